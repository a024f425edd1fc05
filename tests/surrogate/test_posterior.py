"""Every fit gives a posterior, and knows how its values were observed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import any_trust, uniform

import pce_sa
from pce_sa.surrogate.wrappers.pieces import find_pieces
from pce_sa.surrogate.wrappers.rounding import Rounding

pytestmark = any_trust


def ridge(a, b):
    return np.sqrt(1.1 + a) * np.cos(2 * b) + np.tanh(3 * a * b)


def ridges(a, b):
    return ridge(a, b) * np.array([1, 2, 5]) + a


@pytest.mark.slow
@pytest.mark.parametrize("model", [ridge, ridges])
@pytest.mark.parametrize("design", [pce_sa.Sample(40), pce_sa.FullGrid(5), pce_sa.SparseGrid(5)])
def test_joint_draws_have_the_stated_moments_and_hold_the_model(model, design):
    result, rng = pce_sa.analyze(model, uniform("a", "b"), design), np.random.default_rng(0)
    posterior, x = result._of(None).fit.posterior, rng.uniform(-1, 1, (200, 2))
    x[1] = x[0] + 1e-4
    (mean, variance), draws = posterior(x), posterior.draws(x, 4000, rng)
    assert_allclose(mean, result.predict(x).reshape(len(x), -1))
    sds = np.sqrt(np.outer(variance, posterior.column_shares))
    assert_allclose(draws.std(axis=0), sds, rtol=0.12)
    assert (abs(draws.mean(axis=0) - mean) < 0.08 * sds).all()
    correlation = np.corrcoef((draws - mean)[..., 0].T)
    assert correlation[0, 1] > 0.3 + np.median(correlation)  # neighbours err together
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    truth = np.array([model(*point) for point in x]).reshape(mean.shape)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.85


@given(st.integers(0, 10**6), st.sampled_from([0.01, 0.1, 0.25, 5.0]), st.booleans())
def test_a_fixed_step_is_recovered(seed, step, is_single):
    y = 7.3 + step * np.rint(np.random.default_rng(seed).normal(0, 8, (60, 1)))
    rounding = Rounding.of(y.astype(np.float32).astype(float) if is_single else y, np.arange(60))
    assert rounding.step(7.3) == pytest.approx(step, rel=1e-3)
    assert rounding.threshold(7.3) == pytest.approx(7.3 + step / 2, abs=step / 100)
    assert rounding.threshold(7.3, -1) == pytest.approx(7.3 - step / 2, abs=step / 100)


def test_significant_digits_have_a_step_in_each_decade():
    y = np.array([[float(f"{v:.2g}")] for v in np.random.default_rng(0).lognormal(2, 1, 150)])
    assert_allclose(Rounding.of(y, np.arange(150)).step(np.array([5.0, 50.0])), [0.1, 1])


@given(st.integers(0, 10**6), st.integers(8, 200))
def test_values_in_full_precision_show_no_rounding(seed, count):
    assert (
        Rounding.of(np.random.default_rng(seed).normal(size=(count, 1)), np.arange(count)) is None
    )


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 3])
def test_runs_are_sorted_into_the_curved_pieces_that_gave_them(count):
    xi = np.random.default_rng(count).normal(0, 1.5, (90, 4))
    along = xi[:, :count] + 0.2 * xi[:, [3]]
    each = along + 0.04 * along**2 + 0.02 * xi[:, [3]] ** 2
    y, truth = each.max(axis=1), each.argmax(axis=1)
    labels = find_pieces(xi, y / y.std(), patience=4).labels
    assert labels.max() + 1 == count
    agreeing = sum(np.bincount(truth[labels == k]).max() for k in range(count))
    assert agreeing >= 0.93 * len(y)
