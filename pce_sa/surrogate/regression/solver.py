"""The one Gaussian solver, under any kernel (Rasmussen and Williams 2006, 2.7 and 5.4)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack

from pce_sa.arrays import Array
from pce_sa.surrogate.tuning import MOST_STEPS

IMPOSSIBLE = 1e8


class Solver:
    """Conditions on values of the covariance `gram`, whose mean has a flat prior.

    Unless `strict`, a matrix that rounding has made singular gets more noise.
    """

    def __init__(self, gram: Array, strict: bool = False):
        self.gram, jitter = gram, 1e-13 * gram.diagonal().max()
        self._factor, failed = lapack.dpotrf(gram, lower=True)
        while failed and not strict and 0 < jitter < np.diag(gram).max():
            self._factor, failed = lapack.dpotrf(gram + jitter * np.eye(len(gram)), lower=True)
            jitter *= 4
        if failed or not np.isfinite(self._factor).all():
            raise np.linalg.LinAlgError("The covariance is singular.")

    def solve(self, y: Array) -> Array:
        return linalg.cho_solve((self._factor, True), y, check_finite=False)

    @cached_property
    def inverse(self) -> Array:
        inverse = lapack.dpotri(self._factor, lower=True)[0]
        inverse += inverse.T  # dpotrf has cleared the other triangle
        inverse.flat[:: len(inverse) + 1] /= 2
        return inverse

    @cached_property
    def _to_mean(self) -> Array:
        return self.inverse.sum(axis=1)

    @cached_property
    def precision(self) -> Array:
        """P = K^-1 - K^-1 1 1^T K^-1 / 1^T K^-1 1: the inverse, with the mean integrated out."""
        return self.inverse - np.outer(self._to_mean, self._to_mean / self._to_mean.sum())

    def mean(self, y: Array) -> Array:
        return self._to_mean @ y / self._to_mean.sum()

    def left_out(self, y: Array) -> Array:
        """y_i - (P y)_i / P_ii: each row as predicted from the others (eq. 5.12)."""
        return y - self.precision @ (y - y.mean(axis=0)) / np.diag(self.precision)[:, None]

    def variance(self, cross: Array, prior: Array) -> Array:
        """k** - k*^T K^-1 k* + (1 - 1^T K^-1 k*)^2 / 1^T K^-1 1 (eq. 2.42), for k* the `cross`
        covariance (runs, n) and k** the `prior` one."""
        whitened = linalg.solve_triangular(self._factor, cross, lower=True, check_finite=False)
        of_mean = (1 - self._to_mean @ cross) ** 2 / self._to_mean.sum()
        return prior - np.einsum("ij,ij->j", whitened, whitened) + of_mean

    def covariance(self, cross: Array, prior: Array) -> Array:
        """The same between every two of those points."""
        whitened = linalg.solve_triangular(self._factor, cross, lower=True, check_finite=False)
        of_mean = (1 - self._to_mean @ cross) / np.sqrt(self._to_mean.sum())
        return prior - whitened.T @ whitened + np.outer(of_mean, of_mean)

    def deviance(self, y: Array) -> tuple[float, Array, Array]:
        """Minus the log marginal likelihood, and its gradients by K and by y (eq. 2.45, 5.9).

        At each column's best scale, it is (ln |K| + ln 1^T K^-1 1 + (n - 1) ln y^T P y) / 2.
        """
        solved, free = self.precision @ y, len(y) - 1
        squares = np.einsum("nc,nc->c", y, solved)
        if not (squares > 0).all() or not self._to_mean.sum() > 0:
            raise np.linalg.LinAlgError("The covariance is singular.")
        value = np.log(self._factor.diagonal()).sum() + np.log(self._to_mean.sum()) / 2
        by_y = free / len(squares) * (solved / squares)
        by_gram = (self.precision - by_y.dot(solved.T)) / 2  # matmul is slow on one column
        return float(value + free / 2 * np.log(squares).mean()), by_gram, by_y

    def completed(self, table: Array) -> Array:
        """Fill rows that end early in NaN, each column from the rows that have it.

        With the longest rows first, one Cholesky factor conditions on every prefix of them: a
        missing cell is one whose innovation is zero.
        """
        missing = np.isnan(table)
        if not missing.any():
            return table
        order, mean = np.argsort(missing.sum(axis=1), kind="stable"), np.nanmean(table, axis=0)
        # A large constant stands in for the flat prior of the mean.
        factor = Solver(self.gram[np.ix_(order, order)] + 10 * np.diag(self.gram).mean())._factor
        known = np.where(missing, 0, table - mean)[order]
        innovations = linalg.solve_triangular(factor, known, lower=True, check_finite=False)
        return (factor @ (innovations * ~missing[order]))[np.argsort(order)] + mean

    def uncensored(self, y: Array, side: Array) -> Array:
        """argmin f^T P f, for f >= y where `side` is 1, f <= y where -1, and else f = y."""
        likeliest = y.copy()
        for k in np.flatnonzero(side.any(axis=0) & ~side.all(axis=0)):
            rows = np.flatnonzero(side[:, k])
            pulls = self.precision[rows] * side[rows, k, None]
            factor = Solver(pulls[:, rows] * side[rows, k])._factor
            target = linalg.solve_triangular(factor, pulls @ (y[:, k].mean() - y[:, k]), lower=True)
            excess = optimize.nnls(factor.T, target, maxiter=30 * len(y))[0]
            likeliest[rows, k] += side[rows, k] * excess
        return likeliest


def minimised(
    function: Callable[[Array], tuple[float, Array]], start: Array
) -> tuple[Array, float]:
    """`function` gives its gradient too. At a singular matrix the search turns back."""

    def guarded(theta: Array) -> tuple[float, Array]:
        try:
            return function(theta)
        except np.linalg.LinAlgError:
            return IMPOSSIBLE + float(theta @ theta), 2 * theta

    options = {"maxiter": MOST_STEPS, "maxfun": 3 * MOST_STEPS // 2, "ftol": 1e-5, "maxcor": 20}
    optimum = optimize.minimize(guarded, start, jac=True, method="L-BFGS-B", options=options)
    return optimum.x, float(optimum.fun)
