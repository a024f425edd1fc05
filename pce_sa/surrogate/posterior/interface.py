"""What every posterior offers. A question sees nothing else of a fit."""

from abc import ABC, abstractmethod

import numpy as np

from pce_sa.arrays import Array

FREEDOM = 8  # errors follow Student's law, since their size is itself an estimate
# Held-out errors show how the error varies among the runs, not what all of them share. This much of
# its sd is taken to be common to all points; it is set for 95% to hold in benchmarks/failure.py.
SYSTEMATIC = 0.25


class Posterior(ABC):
    """y(x) = m(x) + e(x) L at physical points x, where e is a Student process (Shah et al. 2014).

    Cov[y_c(x), y_d(x')] = k(x, x') (L^T L)_cd, with L the `loadings`.
    """

    loadings: Array = np.ones((1, 1))  # (sources of error, columns)

    @abstractmethod
    def __call__(self, x: Array) -> tuple[Array, Array]:
        """m(x), (n, columns); and k(x, x) with the noise, (n,)."""

    @abstractmethod
    def covariance(self, x: Array) -> tuple[Array, Array]:
        """k(x, x'), which further runs would remove; and the variance (n,) of the noise."""

    @property
    def effective_runs(self) -> float:
        """How many normal residuals would show the size of its error as well as its own do."""
        return FREEDOM

    @property
    def column_shares(self) -> Array:
        """diag(L^T L): each column's mean square error where k is 1."""
        return (self.loadings**2).sum(axis=0)

    def draws(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """(count, n, columns): in each, the values of one model that the runs allow."""
        errors = error_draws(*self.covariance(x), count * len(self.loadings), rng)
        return self(x)[0] + errors.reshape(count, -1, len(x)).mT @ self.loadings

    def marginal_draws(self, x: Array, rng: np.random.Generator) -> Array:
        """(n, columns), each point from a draw of its own: enough for a distribution of values."""
        mean, variance = self(x)
        scores = rng.normal(size=(len(x), len(self.loadings)))
        return mean + np.sqrt(variance)[:, None] * scores @ self.loadings


def square_root(covariance: Array) -> Array:
    """R (n, rank), with R R^T the matrix."""
    sd = np.sqrt(covariance.diagonal().clip(1e-300))
    sizes, vectors = np.linalg.eigh((covariance / sd / sd[:, None]).clip(-1, 1))
    kept = sizes > 1e-9 * sizes[-1]
    return sd[:, None] * vectors[:, kept] * np.sqrt(sizes[kept])


def error_draws(covariance: Array, white: Array, count: int, rng: np.random.Generator) -> Array:
    """Of e, (count, n), with the variance `white` at each point on its own."""
    common = SYSTEMATIC * np.sqrt(covariance.diagonal().clip(0) + white)
    root = np.column_stack([square_root(covariance + np.diag(white)), common])
    sizes = np.sqrt((FREEDOM - 2) / rng.chisquare(FREEDOM, (count, 1)))
    return sizes * (rng.normal(size=(count, root.shape[1])) @ root.T)
