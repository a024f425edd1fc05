"""A Gaussian process that keeps its posterior covariance (Rasmussen and Williams 2006, 2.2)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.space import Space
from pce_sa.surrogate.regression.prior import Prior, features
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.regression.stationary import stationary_kernel

SWEEPS = 12
LEAST_CUT = 1e-6  # of the variance at a run, that its bound is taken to remove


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
    slack: Array | float = 0.0  # a further variance of each run that is only a bound

    @cached_property
    def _at(self) -> Array:
        return self.kernel.coordinates(self.x)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self._gram + (self.noise + self.slack) * np.eye(len(self.x)))

    @cached_property
    def _gram(self) -> Array:
        return self.kernel(self._at, self._at)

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
        values[rows] = self.solver.left_out(y)
        variance[rows] = 1 / np.diag(self.solver.precision) - self.slack
        return values, variance.clip(self.noise)

    def covariance(self, x: Array) -> Array:
        """Without the noise."""
        at = self.kernel.coordinates(x)
        return self.solver.covariance(self.kernel(self._at, at), self.kernel(at, at))

    def scale(self, y: Array) -> float:
        """The likeliest variance of the values, in that of the kernel."""
        centred = y - y.mean(axis=0)
        return float(np.vdot(centred, self.solver.precision @ centred) / y.size) + 1e-24

    def bounded(self, x: Array, y: Array, side: Array, scale: float) -> tuple[Self, Array]:
        """Of runs whose one column is at least `y` where `side` is 1, and at most where it is -1;
        and the values that stand for those bounds. By expectation propagation (Minka 2001)."""
        if not len(rows := np.flatnonzero(side)):
            return self, y
        found, values, sign = replace(self, x=x), y.copy(), side[rows]
        gram, slack = found._gram + self.noise * np.eye(len(x)), np.zeros(len(x))
        slack[rows] = gram.diagonal()[rows] * (1 if side.all() else 1e3)
        for _ in range(SWEEPS):
            solver = Solver(gram + np.diag(slack))
            mean = solver.left_out(values)[rows, 0]
            variance = (1 / solver.precision.diagonal() - slack)[rows].clip(self.noise)
            sd = np.sqrt(scale * variance)
            depth = (sign * (mean - y[rows, 0]) / sd).clip(max=30)
            pull = np.sqrt(2 / np.pi) / special.erfcx(-depth / 2**0.5)
            cut = np.where(depth < -30, 1, pull * (pull + depth)).clip(LEAST_CUT, 0.999)
            old, new = 1 / slack[rows], cut / (1 - cut) / variance  # half of each is kept
            values[rows, 0] = (old * values[rows, 0] + new * (mean + sign * sd * pull / cut)) / (
                old + new
            )
            slack[rows] = 2 / (old + new)
        return replace(found, slack=slack), values
