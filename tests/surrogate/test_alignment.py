import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from support import any_trust, holds, indices, shapley_of

import pce_sa
from pce_sa import AccuracyWarning, Sample, Series
from pce_sa.surrogate.alignment.clock import CommonTime, Warping

TIME = np.linspace(0, 10, 61)
INPUTS = {"when": stats.uniform(3, 4), "size": stats.uniform(1, 0.5), "idle": stats.norm()}


def pulse(when, size, idle=0, time=TIME):
    return np.asarray(size)[..., None] * np.exp(-((time - np.asarray(when)[..., None]) ** 2) / 0.5)


def exact(when=(3, 7), size=(1, 1.5)):
    """Indices (2, 3, T) and the variance of a product of two independent factors."""
    shapes = pulse(np.interp((np.arange(4000) + 0.5) / 4000, [0, 1], when), 1)
    mean, spread = np.mean(size), np.ptp(size) ** 2 / 12
    first = np.array([mean**2 * shapes.var(0), spread * shapes.mean(0) ** 2, 0 * TIME])
    joint = spread * shapes.var(0)
    variance = first.sum(0) + joint
    return np.array([first, first + np.outer([1, 1, 0], joint)]) / variance, variance


def error(found, truth, variance):
    return (abs(np.nan_to_num(found) - truth) @ variance / variance.sum()).max()


def missed(result, model, inputs, **options):
    x = pce_sa.Inputs(inputs).sample(200, rng=9) if isinstance(inputs, dict) else inputs.sample(200)
    y = model(*x.T)
    return ((result.predict(x, **options) - y) ** 2).mean(0).sum() / y.var(0).sum()


@pytest.fixture(scope="module")
def moving():
    return pce_sa.analyze(pulse, INPUTS, Sample(32), time=TIME, vectorized=True)


@pytest.mark.slow
def test_a_moving_pulse_matches_its_closed_form(moving):
    truth, variance = exact()
    assert moving.quality().method == "aligned regression"
    assert error(indices(moving), truth, variance) < 0.002
    assert_allclose(moving.variance(), variance, atol=0.002)
    major, sobol = variance > 0.01 * variance.max(), moving.sobol()
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    assert ((low <= truth + 1e-9) & (truth <= high + 1e-9))[..., major].mean() > 0.95


@pytest.mark.slow
def test_the_summary_names_what_moves_the_timing_and_the_size(moving):
    text = " ".join(str(moving).split())
    assert "y was aligned on its" in text
    assert re.search(r"Its timing is moved by when \((9\d|100)%\)", text)
    assert "Its size is moved by size (" in text


@pytest.mark.slow
def test_every_method_works_on_an_aligned_series(moving, tmp_path):
    (first, total), variance = exact()
    x, k = pce_sa.Inputs(INPUTS).sample(4096), 24
    y, sobol = pulse(*x.T), moving.sobol()
    assert_allclose(sobol.second_order[0, 1, k], total[0, k] - first[0, k], atol=0.004)
    assert_allclose(sobol.closed(["when", "size"])[k], 1, atol=1e-3)
    assert error(moving.shapley().effects, (first + total) / 2, variance) < 0.01
    assert error(moving.monte_carlo_sobol().total_order, total, variance) < 0.01
    assert_allclose(moving.distribution().quantile(0.9), np.quantile(y, 0.9, axis=0), atol=0.02)
    assert_allclose(
        moving.gradient([4.5, 1.2, 0])[0, :2, k], np.array([-2.4, 1]) * pulse(4.5, 1)[k], rtol=0.05
    )
    assert_allclose(moving.dgsm().mean_gradient[1], pulse(x[:, 0], 1).mean(0), atol=0.01)
    effect = moving.main_effect("when", points=9)
    assert_allclose(effect.values, pulse(effect.axes[0], 1.25), atol=0.02)
    surface = moving.response_surface("when", "size", points=3)
    assert_allclose(surface.values, pulse(*np.meshgrid(*surface.axes, indexing="ij")), atol=0.02)
    assert_allclose(
        moving.regression_importance().importance[:, k],
        pce_sa.regression_importance(x, y).importance[:, k],
        atol=0.005,
    )
    assert moving.morris().classes[2, k] == "negligible"
    moving.report(tmp_path / "report.html")
    assert "was aligned on its" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@any_trust
def test_what_if_and_saving(moving, tmp_path):
    narrower = moving.what_if({"when": stats.uniform(4, 1), "idle": 0.5})
    truth, variance = exact(when=(4, 5))
    assert error(indices(narrower), truth[:, :2], variance) < 0.005
    narrower.save(tmp_path / "saved")
    loaded = pce_sa.load(tmp_path / "saved")
    assert str(loaded) == str(narrower)
    assert_allclose(loaded.predict([4.5, 1.2]), moving.predict([4.5, 1.2, 0.5]), atol=1e-12)


@pytest.mark.slow
@any_trust
def test_to_numpoly_gives_the_plain_fit_and_warns(moving):
    plain = pce_sa.analyze(pulse, INPUTS, Sample(32), time=TIME, vectorized=True, align=False)
    assert "aligned" not in plain.quality().method
    assert "align=True" in plain.quality().advice
    assert missed(plain, pulse, INPUTS) > 100 * missed(moving, pulse, INPUTS)
    with pytest.warns(AccuracyWarning, match="This is the plain fit"):
        polynomial = moving.to_numpoly()
    assert_allclose(polynomial(5, 1.2, 0), plain.to_numpoly()(5, 1.2, 0))


@pytest.mark.slow
@any_trust
def test_dependent_inputs_match_conditional_variances_by_quadrature():
    inputs = pce_sa.Inputs(
        {"when": stats.norm(5, 0.7), "size": stats.norm(1, 0.3)},
        correlation={("when", "size"): 0.6},
    )
    result = pce_sa.analyze(pulse, inputs, Sample(32), time=TIME, vectorized=True)
    z = special.ndtri((np.arange(400) + 0.5) / 400)
    other, k = 0.6 * z[:, None] + 0.8 * z, 27
    by_when = pulse(5 + 0.7 * z[:, None], 1 + 0.3 * other, time=TIME[[k]])[..., 0]
    by_size = pulse(5 + 0.7 * other, 1 + 0.3 * z[:, None], time=TIME[[k]])[..., 0]
    first = np.array([by_when.mean(1).var(), by_size.mean(1).var()]) / by_when.var()
    assert result.quality().method == "aligned regression"
    assert_allclose(indices(result)[..., k], [first, 1 - first[::-1]], atol=0.015)
    closed = {(): 0, (0,): first[0], (1,): first[1], (0, 1): 1}
    assert_allclose(result.shapley().effects[:, k], shapley_of(closed.get, 2), atol=0.015)


def ringing(when, size, time=None):
    time = np.linspace(0, 10, 161) if time is None else time
    return size[:, None] * np.exp(-0.1 * time) * np.cos(when[:, None] * time)


def late_or_never(when, size):
    return size[:, None] * special.expit((TIME - 1.55 * when[:, None]) / 0.15)


def sometimes_two(when, size):
    return pulse(when - 1.5, 1) + pulse(when + 1.5, np.maximum(size - 1.2, 0))


def noisy(when, size):
    return pulse(when, size) + 0.01 * np.random.default_rng(len(when)).normal(size=(len(when), 61))


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("model", [ringing, late_or_never, sometimes_two, noisy])
def test_kinds_of_series(model):
    inputs = {name: INPUTS[name] for name in ("when", "size")}
    x = Sample(40).points(inputs)
    y = model(*x.T)
    result = pce_sa.fit(inputs, x, y, time=np.linspace(0, 10, y.shape[1]))
    assert missed(result, model, inputs) < 0.01
    assert result.quality().error < 0.02


@pytest.mark.slow
@any_trust
def test_a_jump_between_two_instants_is_found_in_the_solvers_own_steps():
    def model(when, size):
        return Series([0, when, when, 10], [0, 0.1, size, size])

    inputs = {name: INPUTS[name] for name in ("when", "size")}
    result = pce_sa.analyze(model, inputs, Sample(24), time=np.linspace(0, 10, 13))
    before, after = result.predict([[5.01, 1.2], [4.99, 1.2]])[:, 6]
    assert_allclose([before, after], [0.1, 1.2], atol=0.01)


@pytest.mark.slow
@any_trust
def test_a_grid_is_aligned_only_where_its_projection_misses(oscillator):
    inputs = {name: INPUTS[name] for name in ("when", "size")}
    result = pce_sa.analyze(pulse, inputs, pce_sa.FullGrid(4), time=TIME, vectorized=True)
    truth, variance = exact()
    assert result.quality().method == "aligned regression"
    assert error(indices(result), truth[:, :2], variance) < 0.005
    assert holds(result.sobol().aggregated(), *(truth[:, :2] @ variance / variance.sum()))
    assert oscillator.quality().method == "projection"


@pytest.mark.slow
@any_trust
def test_a_series_that_nothing_aligns_falls_back_and_names_the_instants_in_doubt():
    time = np.linspace(0, 20, 41)
    result = pce_sa.analyze(
        lambda when, size: np.sqrt(when) * time + np.sin(400 * size) * (time == 5),
        {name: INPUTS[name] for name in ("when", "size")},
        Sample(40),
        time=time,
    )
    quality = result.quality()
    assert (quality.trusted, quality.aggregated_trusted) == (False, True)
    assert "aligned" not in quality.method
    assert "at t = 5." in quality.advice


@pytest.mark.slow
def test_a_band_far_outside_the_runs_is_flagged():
    x = Sample(32).points(INPUTS)
    with pytest.warns(AccuracyWarning):
        result = pce_sa.fit(INPUTS, x, (x[:, :1] < TIME) + 1e-3 * x[:, 1:2], time=TIME, align=False)
    with pytest.warns(AccuracyWarning, match="far outside all runs"):
        result.distribution().quantile(0.01)
    assert "far outside all runs" in " ".join(str(result.distribution()).split())


@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_composing_equals_interpolating_each_run(seed, before, after):
    rng, warping = np.random.default_rng(seed), Warping(True, before, after)
    reference = rng.uniform(0.1, 0.3, 3)
    edges = np.unique([0, *np.cumsum(reference), *rng.uniform(0, 1.2, 4)])
    common, at = CommonTime(warping, reference, edges, 3), np.sort(rng.random(20))
    knots = common.knots(np.log(reference) + rng.normal(0, 0.4, (7, 3)))
    curves = rng.normal(size=(7, len(common.nodes), 2))
    expected = [
        np.interp(at, t, c[:, 1]) for t, c in zip(common.own_times(knots, common.nodes), curves)
    ]
    assert_allclose(common.on_own_time(knots, curves.__getitem__, at)[..., 1], expected, atol=1e-6)
