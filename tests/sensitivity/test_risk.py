import chaospy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, indices, uniform

import pce_sa
from pce_sa import AccuracyWarning, FullGrid, InputError, SparseGrid, models


@pytest.fixture(scope="module")
def lognormal():
    """exp(0.3 a + 0.4 b) is lognormal with sigma 0.5."""
    return pce_sa.analyze(
        lambda a, b: np.exp(0.3 * a + 0.4 * b), {"a": cp.Normal(), "b": cp.Normal()}, FullGrid(8)
    )


def test_the_distribution_matches_its_closed_form(lognormal):
    found, exact, y = lognormal.distribution(), stats.lognorm(0.5), np.array([0.5, 1, 2, 4])
    assert_allclose(found.quantile([0.01, 0.5, 0.99]), exact.ppf([0.01, 0.5, 0.99]), rtol=2e-3)
    assert_allclose(found.cdf(y), exact.cdf(y), atol=3e-4)
    assert_allclose(found.pdf(y), exact.pdf(y), atol=5e-3)
    assert_allclose([found.skewness, found.kurtosis], exact.stats("sk"), rtol=0.05)
    assert (abs(found.exceedance(y) - exact.sf(y)) < 5 * found.exceedance_error(y)).all()
    low, high = found.exceedance_interval(4.0)
    assert low < exact.sf(4) < high < 1.1 * low


def test_a_tail_beyond_the_runs_warns(lognormal):
    with pytest.warns(AccuracyWarning, match="beyond what the runs support"):
        lognormal.distribution().exceedance(40)
    with pytest.raises(InputError, match="from 0 to 1"):
        lognormal.distribution().quantile(95)


def test_bands_over_time():
    time = np.linspace(0, 2, 9)
    result = pce_sa.analyze(
        lambda a, b: 1 + time * a + time**2 * b,
        {"a": cp.Normal(), "b": cp.Normal()},
        FullGrid(3),
        time=time,
    )
    sd, found = np.hypot(time, time**2), result.distribution()
    assert_allclose(
        found.quantile([0.05, 0.5]), 1 + np.outer(stats.norm.ppf([0.05, 0.5]), sd), atol=0.01
    )
    assert_allclose(found.exceedance(2.0), [0, *stats.norm.sf(1 / sd[1:])], atol=1e-3)


def test_main_effects_and_surfaces_of_ishigami(ishigami):
    curve, surface = ishigami.main_effect("x2"), ishigami.response_surface("x3", "x1")
    assert_allclose(curve.values, 7 * np.sin(curve.axes[0]) ** 2, atol=2e-3)
    assert_allclose(
        surface.values,
        3.5 + np.outer(1 + 0.1 * surface.axes[0] ** 4, np.sin(surface.axes[1])),
        atol=2e-3,
    )


def test_what_if_matches_closed_forms(ishigami):
    fixed = ishigami.what_if({"x3": 2.0})
    assert fixed.names == ["x1", "x2"]
    assert_allclose(fixed.variance(), 2.6**2 / 2 + 49 / 8)
    narrowed = ishigami.what_if({"x3": cp.Uniform(-np.pi / 2, np.pi / 2)})
    assert_allclose(indices(narrowed), models.ishigami_indices(b=0.1 / 16), atol=1e-8)
    assert f"{narrowed.std() / ishigami.std() - 1:.1%}" in str(ishigami)


@pytest.mark.parametrize(
    "new",
    [cp.LogNormal(0.1, 0.3), cp.Uniform(0.5, 2), cp.Triangle(1, 2, 3), cp.DiscreteUniform(1, 3)],
)
def test_what_if_equals_a_new_study_with_no_new_run(new):
    model = Recorder(lambda a, b: np.log(a) ** 2 * b + np.log(a))
    inputs = {"a": cp.LogNormal(0, 1), "b": cp.Uniform(1, 2)}
    changed = pce_sa.analyze(model, inputs, FullGrid(4)).what_if({"a": new})
    assert len(model.points) == 25
    again = pce_sa.analyze(model, inputs | {"a": new}, FullGrid([16, 3]))
    assert_allclose([changed.mean(), changed.std()], [again.mean(), again.std()], rtol=1e-6)
    assert_allclose(indices(changed), indices(again), atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [{"a": cp.Normal(0, 2)}, {"a": 5.0}, {"b": cp.Uniform(0, 1.5)}, {"b": cp.Normal(0.5, 0.3)}],
)
def test_what_if_warns_outside_the_old_inputs(change):
    result = pce_sa.analyze(lambda a, b: a + b, {"a": cp.Normal(), "b": cp.Uniform()}, FullGrid(3))
    with pytest.warns(AccuracyWarning, match="reaches outside"):
        assert not result.what_if(change).quality().trusted


def test_what_if_takes_a_whole_joint():
    result = pce_sa.analyze(lambda x: x.sum(), cp.Iid(cp.Normal(), 2), FullGrid(3))
    narrower = result.what_if(cp.J(cp.Normal(0, 0.5), cp.Normal()))
    assert_allclose(narrower.sobol().first_order, [0.2, 0.8])


def test_the_summary_names_what_can_be_fixed_and_what_to_measure():
    text = " ".join(
        str(
            pce_sa.analyze(lambda a, b, c: a + 0.01 * (b + c), uniform(*"abc"), FullGrid(3))
        ).split()
    )
    assert "b and c can be fixed" in text
    assert "Halving the spread of a would cut the sd of y by 50%" in text


def test_compare_runs_shared_nodes_once():
    model = Recorder(lambda a, b: np.exp(a / 3 + b / 2))
    found = pce_sa.compare(model, uniform("a", "b"), [FullGrid(4), SparseGrid(4)])
    assert (
        len(model.points) == len(set(model.points)) == found.total_runs < sum(found.runs.values())
    )
    full, sparse = map(indices, found.results.values())
    assert found.largest_difference() == abs(full - sparse).max() > 0
    assert list(found.to_frame()["runs"]) == [25, 53]
    assert "SparseGrid(4)" in str(found)
