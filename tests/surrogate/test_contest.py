"""Grids on outputs that a projection fits badly. The references are closed forms or quadrature."""

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from support import any_findings, any_trust, holds, indices, uniform

import pce_sa
from pce_sa import AccuracyWarning, AdaptiveGrid, FullGrid, Sample, SparseGrid, models
from pce_sa.designs.lattice import beyond_reach, in_long_tails, scattered_runs
from pce_sa.designs.points import Points
from pce_sa.inputs.declaration import space_of
from pce_sa.inputs.sampling import scores_with_tails
from pce_sa.surrogate import scattered, selection
from pce_sa.surrogate.regression.stationary import GaussianProcess, StationaryKernel

pytestmark = [any_trust, pytest.mark.slow]

NORMALS = dict.fromkeys("abcde", stats.norm())
SLOPES = np.array([[1.0, 0.6, 0.3, 0.0, 0.2], [0.2, 0.0, 0.5, 1.0, 0.4]])


def larger(**x):
    return (np.stack(list(x.values()), axis=-1) @ SLOPES.T).max(axis=-1)


def indices_of_larger():
    """max(p, q) = (p + q) / 2 + |p - q| / 2, whose two parts are orthogonal given any inputs."""
    mean, half = SLOPES.mean(axis=0), (SLOPES[0] - SLOPES[1]) / 2

    def explained(kept):
        r = half[kept] @ half[kept] / (half @ half)  # Cov(|u|, |v|) for normals of correlation r
        return mean[kept] @ mean[kept] + 2 / np.pi * (half @ half) * (
            r * np.arcsin(r) + np.sqrt(1 - r**2) - 1
        )

    whole, each = explained(np.ones(5, bool)), np.eye(5, dtype=bool)
    return np.array([[explained(one), whole - explained(~one)] for one in each]).T / whole


TRUTH = indices_of_larger()


def error(result):
    return abs(indices(result) - TRUTH).max()


def widths(result):
    sobol = result.sobol()
    return np.ptp([sobol.first_order_interval, sobol.total_order_interval], axis=1).mean()


@pytest.fixture(scope="module")
def kinked():
    return pce_sa.analyze(larger, NORMALS, SparseGrid(3), vectorized=True)


def test_a_regression_beats_the_projection_of_a_kink(kinked):
    assert error(kinked) < 0.01 and error(kinked.projection) > 0.05
    assert kinked.quality().trusted and not kinked.projection.quality().trusted
    assert holds(kinked.sobol(), *TRUTH)
    assert "clearly better than the grid's projection" in kinked.quality().advice


def test_the_projection_keeps_its_coefficients(kinked):
    with pytest.warns(AccuracyWarning, match="coefficients of the grid's projection"):
        terms = kinked.coefficients()
    assert len(terms.degrees) == 56 and terms.degrees.sum(axis=1).max() == 3
    assert_allclose((terms.values[1:] ** 2).sum(), kinked.projection.variance())


def test_both_fits_are_saved(kinked, tmp_path):
    kinked.save(tmp_path / "grid.pcesa")
    loaded = pce_sa.load(tmp_path / "grid.pcesa")
    for new, old in (loaded, kinked), (loaded.projection, kinked.projection):
        assert_allclose(new.sobol().total_order_interval, old.sobol().total_order_interval)
        assert new.quality().advice == old.quality().advice
    assert [each._record.fits["y"].is_contested for each in (loaded, loaded.projection)] == [
        True,
        False,
    ]


def test_a_silent_failure_at_a_node_is_still_pointed_out():
    x = SparseGrid(3).points(NORMALS)
    y = 30 + (x @ SLOPES.T).max(axis=1)
    y[50] = 0.123
    with pytest.warns(pce_sa.StudyWarning, match="far off the surrogate in run 50 "):
        pce_sa.fit(NORMALS, x, y)


def test_a_converged_projection_pays_for_no_contest():
    with mock.patch.object(selection, "contested", side_effect=AssertionError):
        result = pce_sa.analyze(models.ishigami, models.ishigami_inputs(), FullGrid(9))
    assert_array_equal(indices(result), indices(result.projection))


def test_scattered_runs_have_no_projection():
    with pytest.raises(pce_sa.InputError, match="no projection"):
        _ = pce_sa.analyze(lambda a, b: a + b, uniform("a", "b"), Sample(12)).projection


def test_an_adaptive_grid_competes_too():
    result = pce_sa.analyze(larger, NORMALS, AdaptiveGrid(100), vectorized=True)
    assert error(result) < min(0.01, error(result.projection) / 3)


def test_a_field_competes_by_its_components(tmp_path):
    shape = np.linspace(1, 2, 5000)
    result = pce_sa.analyze(
        lambda **x: larger(**x)[:, None] * shape, NORMALS, SparseGrid(3), vectorized=True
    )
    result.save(tmp_path / "field.pcesa")
    loaded = pce_sa.load(tmp_path / "field.pcesa")
    for each, least, most in (result, 0, 0.015), (loaded, 0, 0.015), (loaded.projection, 0.05, 1):
        assert least <= abs(indices(each) - TRUTH[..., None]).max() < most


@pytest.mark.parametrize("columns", [slice(None), slice(2, 3)], ids=["field", "scalar"])
def test_a_long_tail_beyond_the_runs_keeps_its_variance(columns, tmp_path):
    wide, narrow = stats.lognorm(0.5), stats.lognorm(0.2)

    def ends(a, b, c, d):
        larger = np.maximum(a, b)
        return np.column_stack([a, larger + c, larger + c + d])[:, columns]

    def moment(k):  # of the larger
        return integrate.quad(lambda x: k * x ** (k - 1) * (1 - wide.cdf(x) * narrow.cdf(x)), 0, 50)

    inputs = {"a": wide} | dict.fromkeys("bcd", narrow)
    result = pce_sa.analyze(ends, inputs, SparseGrid(2, extra=60), vectorized=True)
    result.save(tmp_path / "ends.pcesa")
    of_sums = moment(2)[0] - moment(1)[0] ** 2 + narrow.var() * np.array([1, 2])
    variance = np.r_[wide.var(), of_sums][columns]
    for each in result, pce_sa.load(tmp_path / "ends.pcesa"):
        assert each.quality().method == "kernel regression"
        assert_allclose(each.variance(), variance, rtol=0.08)
        low, high = each.sobol().total_order_interval[:, 2, -1]
        assert low < narrow.var() / variance[-1] < high


def test_a_long_tail_holds_more_variance_beyond_the_runs_than_a_normal_one():
    inputs = {"a": stats.lognorm(0.5), "b": stats.norm(), "c": stats.uniform()}
    x = np.array([law.ppf(special.ndtr([-2, 2])) for law in inputs.values()]).T

    def beyond(law, ends):
        def square(x, about):
            return (x - about) ** 2 * law.pdf(x)

        sides = zip([(law.support()[0], ends[0]), (ends[1], np.inf)], ends)
        parts = [[integrate.quad(square, *at, (c,))[0] for c in (law.mean(), e)] for at, e in sides]
        return np.sum(parts, axis=0) / law.var()

    excess = beyond(inputs["a"], x[:, 0]) - beyond(inputs["b"], x[:, 1])
    assert_allclose(in_long_tails(space_of(inputs), x), np.outer(excess, [1, 0, 0]), atol=3e-3)


@settings(max_examples=10)
@given(st.integers(1, 60))
def test_points_in_the_tails_weigh_as_a_fair_sample(width):
    scores, weights = scores_with_tails(2**14, width)
    high = special.eval_hermitenorm(10, scores[:, 0]) ** 2 / special.factorial(10)
    moments = np.average([scores[:, -1] ** 2, high], axis=1, weights=weights)
    assert_allclose(moments, 1, atol=0.3)
    assert_allclose(weights.mean(), 1, atol=0.02)


def test_only_the_runs_off_a_grid_vouch_for_an_aligned_series():
    time = np.linspace(0, 10, 40)

    def front(a, b, c, d, e):
        return np.tanh(3 * (time - (5 + a / 2 + (b + c + d + e) / 4)[:, None]))

    with mock.patch.object(scattered, "assess", wraps=scattered.assess) as assess:
        design = SparseGrid(2, extra=40)
        result = pce_sa.analyze(front, NORMALS, design, time=time, vectorized=True)
    evidence, points = assess.call_args_list[0].args[:2]
    assert evidence.method == result.quality().method == "aligned regression"
    assert_array_equal(points.x[points.fair], Sample(40).points(NORMALS))


def front_on_grid(width, delay):
    """A study of a front that arrives so late, with the share of the variance that it misses."""
    time, inputs = np.linspace(0, 10, 40), {f"x{i}": stats.uniform(-1.7, 3.4) for i in range(width)}

    def front(**x):
        return np.tanh(2 * (time - 5 - delay(np.array(list(x.values())))[:, None]))

    result = pce_sa.analyze(front, inputs, SparseGrid(2), time=time, vectorized=True)
    x = Sample(1024).points(inputs)
    y = front(**dict(zip(inputs, x.T)))
    return result, ((result.predict(x) - y) ** 2).mean(axis=0).sum() / y.var(axis=0).sum()


def test_nodes_do_not_hide_what_an_aligned_series_misses_between_them():
    result, missed = front_on_grid(5, lambda x: x[0] / 2 + 0.3 * np.sin(x[1:].sum(0)))
    assert result.quality().method == "aligned regression"
    assert_allclose(result.quality().error, missed, rtol=0.5)


def test_a_series_that_is_timed_by_a_hidden_path_is_not_trusted():
    def longest(x):
        return 0.4 * np.maximum(x[:3].T @ [1, 0.6, 0.4], x[3:].sum(axis=0) - 2.5)

    result, missed = front_on_grid(9, longest)
    assert missed > 0.2 and not result.quality().aggregated_trusted


def test_failed_runs_off_the_grid_do_not_vouch_against_a_hidden_path():
    time, inputs = np.linspace(0, 10, 40), {f"x{i}": stats.uniform(-1.7, 3.4) for i in range(9)}

    def front(**named):
        x = np.array(list(named.values()))
        if (abs(x) > 1e-9).sum() > 2:  # no node of level 2 moves more inputs
            raise RuntimeError("diverged")
        return np.tanh(2 * (time - 5 - 0.4 * max(x[:3] @ [1, 0.6, 0.4], x[3:].sum() - 2.5)))

    with pytest.warns(match="failed"):
        result = pce_sa.analyze(front, inputs, SparseGrid(2, extra=4), time=time)
    assert result.quality().method == "aligned regression"
    assert not result.quality().aggregated_trusted


def test_a_longest_path_that_the_nodes_hardly_reach_is_not_trusted():
    def longest(**x):
        times = np.array(list(x.values()))
        return np.maximum(times[:6].sum(axis=0), times[6:].sum(axis=0) - 2.1)

    inputs = {f"t{i}": stats.norm() for i in range(12)}
    result = pce_sa.analyze(longest, inputs, SparseGrid(2), vectorized=True)
    assert_allclose(result.projection.sobol().total_order[6:], 0, atol=1e-12)
    assert "no effect of 't6'" in result.projection.quality().advice
    assert not result.quality().trusted and not result.projection.quality().trusted
    assert (result.sobol().total_order_interval[1, 6:] > 0.005).all()


def test_unused_inputs_of_a_smoothly_timed_series_raise_no_alarm():
    result, missed = front_on_grid(6, lambda x: 5 * np.expm1(x[0] / 8 + x[1] / 12))
    assert result.quality().method == "aligned regression"
    assert max(missed, result.quality().error) < 1e-3 and result.quality().aggregated_trusted


def test_unused_inputs_of_a_smooth_model_raise_no_alarm():
    inputs = uniform(*"abcdefgh")
    result = pce_sa.analyze(lambda a, b, **_: np.exp(a / 2 + b / 3), inputs, SparseGrid(3))
    assert result.quality().half_width < 0.01 and result.quality().trusted


def test_the_variance_beyond_reach_is_that_of_a_hinge():
    moments = [
        integrate.quad(lambda z, k=k: (z - 1.5) ** k * stats.norm.pdf(z), 1.5, 9)[0] for k in (1, 2)
    ]
    assert_allclose(beyond_reach(np.array([[-1.5], [0], [1.5]])), moments[1] - moments[0] ** 2)


def test_a_process_is_evaluated_as_its_kernel_says():
    rng = np.random.default_rng(0)
    kernel, xi, at = StationaryKernel(np.eye(3) / 3, 0.4), *rng.normal(size=(2, 900, 3))
    process = GaussianProcess(kernel.metric, xi / 3, rng.normal(size=(900, 2)), np.ones(2), 0.4)
    assert_allclose(process(at), kernel(at / 3, xi / 3) @ process.weights + 1, atol=1e-6)
    thinned = process.thinned(rng.normal(size=(1024, 3)))
    assert len(thinned.centres) == 300
    assert np.mean((thinned(at) - process(at)) ** 2) < 1e-3 * process(at).var()


def test_a_table_that_lacks_a_few_nodes_is_nearly_as_good(kinked):
    x = SparseGrid(3).points(NORMALS)[np.random.default_rng(0).permutation(241)[3:]]
    result = pce_sa.fit(NORMALS, x, (x @ SLOPES.T).max(axis=1))
    assert widths(result) < 1.5 * widths(kinked) and holds(result.sobol(), *TRUTH)
    assert "lacks 3 of the 241 nodes of SparseGrid(3)" in " ".join(str(result).split())


@settings(max_examples=12)
@given(st.sampled_from([FullGrid(5), SparseGrid(5), SparseGrid(4, "leja")]), st.integers(0, 2**16))
def test_a_lacking_node_costs_a_converged_grid_little(design, seed):
    rng, inputs = np.random.default_rng(seed), uniform(*"abc")
    x, rates = design.points(inputs), rng.uniform(0.3, 0.8, 3)
    y, kept = np.exp(x @ rates), rng.permutation(len(x))[1:]
    ratios = rates / np.tanh(rates) - 1  # each factor's variance over its squared mean
    truth = np.array([ratios, ratios * np.prod(1 + ratios) / (1 + ratios)]) / (
        np.prod(1 + ratios) - 1
    )
    whole, lacking = pce_sa.fit(inputs, x, y), pce_sa.fit(inputs, x[kept], y[kept])
    quality = lacking.quality()
    assert quality.trusted and abs(indices(lacking) - truth).max() < 2 * quality.half_width
    assert widths(lacking) < max(1.5 * widths(whole), 1e-4)


@any_findings
def test_a_polynomial_comes_back_exactly_past_a_failed_node():
    def model(a, b, c):
        return np.nan if a > 0.5 and b > 0.5 and c > 0.5 else a + a * b**2

    result = pce_sa.analyze(model, uniform(*"abc"), SparseGrid(4))
    assert result.failed and "regression" in result.quality().method
    assert_allclose(result.predict([0.9, 0.8, 0.7]), 0.9 + 0.9 * 0.64)


def star(width, pairs=True):
    """A sparse grid of another program's making."""
    unit = np.eye(width)
    corners = itertools.product(itertools.combinations(unit, 2), (-1.3, 1.3), (-1.3, 1.3))
    planes = [p * a + q * b for (a, b), p, q in corners] if pairs else np.zeros((0, width))
    return np.vstack([np.zeros(width), *(step * unit for step in (-2, -1, 1, 2)), planes])


def test_another_programs_grid_gets_intervals_and_one_at_a_time_does_not():
    grid, axes = (
        pce_sa.fit(NORMALS, x, (x @ SLOPES.T).max(axis=1)) for x in (star(5), star(5, False))
    )
    assert holds(grid.sobol(), *TRUTH) and widths(grid) < 0.15
    assert widths(axes) == 1 and not axes.quality().trusted


def test_a_pattern_that_gets_no_contest_is_not_trusted():
    x = star(5)
    with mock.patch("pce_sa.surrogate.challenger.MOST_INPUTS", 4):
        result = pce_sa.fit(NORMALS, x, np.sin(x @ SLOPES[0] / 2))
    assert not result.quality().trusted and widths(result) == 1


def test_scattered_runs_are_told_from_a_composite_design():
    corners = np.array(list(itertools.product([-1.0, 1], repeat=8)))
    x = np.vstack(
        [corners, 2 * np.eye(8), -2 * np.eye(8), np.random.default_rng(0).normal(size=(9, 8))]
    )
    is_scattered = scattered_runs(space_of(dict.fromkeys("abcdefgh", stats.norm())), Points(x))
    assert_array_equal(np.flatnonzero(is_scattered), range(272, 281))


def test_compare_shows_both_fits_and_names_the_design_to_use():
    comparison = pce_sa.compare(larger, NORMALS, [SparseGrid(1), SparseGrid(3)], vectorized=True)
    frame, text = comparison.to_frame(), " ".join(str(comparison).split())
    assert frame["trusted"].tolist() == [False, True] and not frame["projection trusted"].any()
    assert "fit projection projection regression runs 11 241 241" in text
    assert comparison.recommended == "SparseGrid(3)" and "Use SparseGrid(3): at 241 runs" in text
    assert "its projection" in [t.get_text() for t in comparison.plot().get_legend().get_texts()]
