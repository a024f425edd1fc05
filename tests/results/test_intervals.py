"""Intervals on predictions, probabilities and rankings, against the model itself."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import any_trust, uniform

import pce_sa
from pce_sa import InputError, RandomSeed, Sample
from pce_sa.report.text import with_interval
from pce_sa.surrogate.error.local import standard_quantile, standard_sizes

pytestmark = any_trust
INPUTS = dict.fromkeys("abcdef", stats.norm())
NEW = pce_sa.Inputs(INPUTS).sample(2**16, rng=3)


def model(a, b, c, d, e, f):
    return (
        3 * a
        + 1.5 * (b + c)
        + 0.2 * d
        + 1.5 * abs(a - e / 2 + 0.3 * b * c)
        + 0.4 * np.sin(5 * f * d)
    )


@pytest.fixture(scope="module")
def rough():
    with pytest.warns(pce_sa.AccuracyWarning):
        return pce_sa.analyze(model, INPUTS, budget=40, vectorized=True)


def within(result, x, y, *output, **options):
    low, high = result.prediction_interval(x, *output, **options)
    return np.mean((low <= y) & (y <= high))


@pytest.mark.slow
def test_new_runs_lie_within_their_intervals_as_often_as_asked(rough):
    x, y = NEW[:2048], model(*NEW[:2048].T)
    assert 0.9 < within(rough, x, y) < 0.995 and 0.35 < within(rough, x, y, level=0.5) < 0.7
    near, far = np.ptp(rough.prediction_interval([[0] * 6, [3] * 6]), axis=0)
    assert far > 3 * near


@pytest.mark.slow
def test_intervals_widen_enough_beyond_runs_that_keep_to_the_centre():
    def steep(a, b, c):
        return np.exp(a * b) + abs(a + c) ** 3 / (3 + b)

    x = pce_sa.Inputs(uniform(*"abc")).sample(500, rng=1)
    inner, outer = np.split(x[np.argsort((x**2).sum(axis=1))], [60])
    result = pce_sa.fit(uniform(*"abc"), inner, steep(*inner.T))
    assert within(result, outer, steep(*outer.T)) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.2, 0.45])
def test_an_index_near_1_allows_for_all_that_is_missed(size):
    def ripple(a, b, c):
        return size * np.sin(40 * a * b) + 2 * c

    result = pce_sa.analyze(ripple, uniform(*"abc"), budget=100)
    truth = 4 / 3 / (4 / 3 + ripple(*np.random.default_rng(0).uniform(-1, 1, (2, 10**5)), 0).var())
    sobol = result.sobol()
    assert max(sobol.first_order_interval[0, 2], sobol.total_order_interval[0, 2]) < truth


def test_an_exact_fit_has_tight_intervals_in_the_outputs_shape(oscillator, ishigami):
    x = pce_sa.Inputs(pce_sa.models.oscillator_inputs()).sample(3)
    low, high = oscillator.prediction_interval(x)
    assert low.shape == (3, 201) and 0 <= (high - low).min() <= (high - low).max() < 1e-3
    x = pce_sa.Inputs(pce_sa.models.ishigami_inputs()).sample(200)
    assert within(ishigami, x, pce_sa.models.ishigami(*x.T)) > 0.9


@pytest.mark.slow
def test_a_stochastic_models_interval_follows_its_noise():
    def noisy(a, b, seed):
        return 2 * a + np.exp(b) * np.random.default_rng(seed).normal()

    result = pce_sa.analyze(noisy, uniform("a", "b") | {"seed": RandomSeed()}, budget=400)
    low, high = result.prediction_interval([[0, -0.8], [0, 0.8]])
    law = stats.norm(0, np.exp([-0.8, 0.8]))
    assert (law.cdf(high) - law.cdf(low) > 0.88).all() and high[1] > 2.5 * high[0]
    assert (high - low < 1.5 * np.ptp(law.interval(0.95), axis=0)).all()


@pytest.mark.slow
def test_near_a_jump_the_interval_spans_both_sides():
    result = pce_sa.analyze(lambda a, b: b + 5 * (a > 0.3 * b), uniform("a", "b"), budget=50)
    assert "two regimes" in str(result)
    near, far = np.ptp(result.prediction_interval([[0.0, 0], [0.8, 0]]), axis=0)
    assert far < 0.5 and near > 4.9


@pytest.mark.slow
def test_the_columns_of_a_table_and_a_what_if_keep_their_intervals(rough):
    x = Sample(30).points(uniform("a", "b"))
    table = pce_sa.analyze(
        lambda a, b: pd.DataFrame({"u": [abs(a) * b, a], "v": [b, a]}),
        uniform("a", "b"),
        Sample(30),
    )
    assert_allclose(table.prediction_interval(x)[..., 0], table.prediction_interval(x, "u"))
    fixed = rough.what_if({"a": 0.5})
    whole = rough.prediction_interval(np.insert(NEW[:5, 1:], 0, 0.5, axis=1))
    assert_allclose(fixed.prediction_interval(NEW[:5, 1:]), whole, rtol=1e-6)


@pytest.mark.parametrize("level", [0, 1, 95, "high", True, None])
def test_a_level_must_be_a_probability(ishigami, level):
    with pytest.raises(InputError, match="between 0 and 1"):
        ishigami.prediction_interval([0, 0, 0], level=level)


@given(st.integers(0, 2**32), st.floats(0.3, 0.97))
def test_many_errors_decide_their_own_quantile(seed, level):
    sizes = standard_sizes(np.random.default_rng(seed).normal(size=(5000, 4)))
    assert_allclose(standard_quantile(sizes, level), stats.norm.ppf((1 + level) / 2), rtol=0.06)


@pytest.mark.slow
def test_probabilities_and_quantiles_have_intervals_that_hold(rough):
    levels = np.array([0.001, 0.1, 0.5, 0.99, 0.999])
    truth, spread = np.quantile(model(*NEW.T), levels), rough.distribution()
    low, high = spread.quantile_interval(levels)
    assert ((low < truth) & (truth < high)).all()
    assert high[2] - low[2] < 0.5 * spread.std and high[-1] - low[-1] > 2 * (high[2] - low[2])
    low, high = spread.exceedance_interval(truth)
    assert ((low < 1 - levels) & (1 - levels < high)).all() and high[2] - low[2] < 0.2


def test_an_untrusted_result_says_what_it_settles(rough):
    above, text = rough.sobol().outranks, " ".join(str(rough).split())
    assert above.shape == (6, 6) and above[0, 1:].all() and not (above & above.T).any()
    assert not above[1, 2] and not above[2, 1]
    assert re.search(r"a leads, then [bc] and [bc] \(tied\); .*d.* below 5%", text)


def test_equal_inputs_never_outrank_each_other_and_a_series_is_aggregated(oscillator):
    result = pce_sa.analyze(lambda a, b, c: a + b + c / 2, uniform(*"abc"), pce_sa.FullGrid(3))
    assert result.sobol().outranks.tolist() == [[False, False, True]] * 2 + [[False] * 3]
    total = oscillator.sobol().aggregated().total_order
    assert np.array_equal(oscillator.sobol().outranks, np.greater.outer(total, total))


@given(st.floats(0.2, 0.8), st.floats(1e-6, 0.2))
def test_a_share_is_printed_to_the_digits_that_its_interval_supports(share, margin):
    value, ends = with_interval(share, np.array([share - margin, share + margin]))
    low, high = map(float, ends.strip("[]").split(","))
    assert low <= share - margin + 1e-7 and share + margin - 1e-7 <= high
    unit = 10.0 ** (2 - len(value.strip()))
    assert unit in (0.01, 0.0001) or unit <= margin * 1.001 < 10.1 * unit
    assert unit > margin / 10.1 or unit == 0.01
