"""A Gaussian process that keeps its posterior covariance (Rasmussen and Williams 2006, 2.2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.space import Space
from pce_sa.surrogate.regression.prior import Prior, features
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.regression.stationary import stationary_kernel


@dataclass(frozen=True, eq=False)
class PolynomialKernel:
    space: Space
    prior: Prior

    def coordinates(self, x: Array) -> Array:
        return features(self.space.variables, self.space.standardise(x))

    def __call__(self, first: Array, second: Array) -> Array:
        return self.prior.kernel(first, second)

    def diagonal(self, at: Array) -> Array:
        return self.prior.kernel_diagonal(at)


@dataclass(frozen=True, eq=False)
class StationaryKernel:
    space: Space
    centre: Array
    metric: Array  # (d, coordinates)
    roughness: float

    def coordinates(self, x: Array) -> Array:
        return (self.space.standardise(x) - self.centre) @ self.metric

    def __call__(self, first: Array, second: Array) -> Array:
        return stationary_kernel(first, second, self.roughness)

    def diagonal(self, at: Array) -> Array:
        return np.ones(len(at))


@dataclass(frozen=True, eq=False)
class Process:
    """Of runs at the physical points `x`. Its variances are in the kernel's own unit."""

    kernel: PolynomialKernel | StationaryKernel
    noise: float
    x: Array

    @cached_property
    def _at(self) -> Array:
        return self.kernel.coordinates(self.x)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.kernel(self._at, self._at) + self.noise * np.eye(len(self.x)))

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The mean (n, columns) given the runs' values `y`, and the variance with the noise."""
        solver, mean = self.solver, self.solver.mean(y)
        weights, at = solver.solve(y - mean), self.kernel.coordinates(x)
        values, variance = np.empty((len(x), y.shape[1])), np.empty(len(x))
        for rows in blocks(len(x), len(self.x), 2**15):
            own = at[..., rows, :]
            cross = self.kernel(self._at, own)
            values[rows] = cross.T @ weights + mean
            variance[rows] = solver.variance(cross, self.kernel.diagonal(own))
        return values, variance.clip(0) + self.noise

    def left_out(self, x: Array, y: Array, rows: Array) -> tuple[Array, Array]:
        """The same at all runs `x`, of which its own `rows` are each predicted from the others."""
        values, variance = self(x, y)
        values[rows], variance[rows] = self.solver.left_out(y), 1 / np.diag(self.solver.precision)
        return values, variance.clip(self.noise)

    def covariance(self, x: Array) -> Array:
        """Without the noise."""
        at = self.kernel.coordinates(x)
        return self.solver.covariance(self.kernel(self._at, at), self.kernel(at, at))
