"""The one Gaussian solver, against the textbook's formulas with a large variance for the mean."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from pce_sa.surrogate.regression.solver import Solver

FLAT = 1e7


def problem(seed, count=9):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, count))
    return rng, root @ root.T / count + 0.3 * np.eye(count), rng.normal(size=(count, 2)) + 5


@given(st.integers(0, 2**32))
def test_leaving_out_equals_conditioning_on_the_rest(seed):
    _, gram, y = problem(seed)
    wide, rest = gram + FLAT, Solver(gram[1:, 1:])
    weights = np.linalg.solve(wide[1:, 1:], wide[1:, 0])
    assert_allclose(Solver(gram).left_out(y)[0], weights @ y[1:], atol=1e-4)
    variance = wide[0, 0] - weights @ wide[1:, 0]
    assert_allclose(rest.variance(gram[1:, :1], gram[0, :1]), variance, rtol=1e-4)
    assert_allclose(1 / Solver(gram).precision[0, 0], variance, rtol=1e-4)


@given(st.integers(0, 2**32))
def test_completing_equals_conditioning_each_column(seed):
    rng, gram, _ = problem(seed, 12)
    lengths = np.append(4, rng.integers(1, 5, 11))[:, None]
    table = np.where(np.arange(4) < lengths, rng.normal(size=(12, 4)), np.nan)
    wide = gram + 10 * np.diag(gram).mean()
    for column, found in zip(table.T, Solver(gram).completed(table).T):
        known, mean = ~np.isnan(column), np.nanmean(column)
        weights = np.linalg.solve(wide[np.ix_(known, known)], column[known] - mean)
        assert_allclose(found, mean + wide[:, known] @ weights, atol=1e-6)


@given(st.integers(0, 2**32))
def test_censored_values_are_the_likeliest_within_their_bounds(seed):
    _, gram, y = problem(seed)
    y, side = y[:, :1], np.array([[1, 1, -1, -1, 0, 0, 0, 0, 0]]).T
    bounds = [(v if s >= 0 else None, v if s <= 0 else None) for v, s in zip(y[:, 0], side[:, 0])]
    precision = np.linalg.inv(gram + FLAT)
    best = optimize.minimize(
        lambda v: (v @ precision @ v, 2 * precision @ v),
        y[:, 0],
        jac=True,
        bounds=bounds,
        tol=1e-14,
    )
    assert_allclose(Solver(gram).uncensored(y, side)[:, 0], best.x, atol=2e-3)
