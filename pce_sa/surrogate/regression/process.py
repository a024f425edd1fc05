"""A Gaussian process given its runs (Rasmussen and Williams 2006, 2.2), under any kernel."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.regression.prior import (
    Prior,
    features,
    learn_prior,
    neutral_prior,
    prior_runs,
)
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import ROUNDING, SWEEPS


class Kernel(ABC):
    """k(x, x'), by way of coordinates that are worth finding once for each point."""

    @abstractmethod
    def coordinates(self, xi: Array) -> Array:
        """With the points on their last axis but one."""

    @abstractmethod
    def __call__(self, first: Array, second: Array) -> Array: ...

    @abstractmethod
    def diagonal(self, at: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class PolynomialKernel(Kernel):
    variables: tuple[Variable, ...]
    prior: Prior

    def coordinates(self, xi: Array) -> Array:
        return features(self.variables, xi)

    def __call__(self, first: Array, second: Array) -> Array:
        return self.prior.kernel(first, second)

    def diagonal(self, at: Array) -> Array:
        return self.prior.kernel_diagonal(at)


@dataclass(frozen=True, eq=False)
class Process:
    """Of the values `y` (runs, columns) at `xi`. Its variances are in the kernel's own unit."""

    kernel: Kernel
    noise: float
    xi: Array
    y: Array
    slack: Array | float = 0.0  # a further variance of each run that is only a bound

    @classmethod
    def polynomial(cls, runs: Training, learn: bool = True) -> Self:
        """Under the prior that suits the runs, or else the neutral one."""
        prior, few = neutral_prior(runs.variables, runs.importance), prior_runs(runs.variables)
        if learn and np.ptp(runs.y[:few], axis=0).any():
            prior = learn_prior(runs.variables, runs.xi[:few], runs.rows(slice(few)).components)
        return cls(PolynomialKernel(runs.variables, prior), prior.noise, runs.xi, runs.y)

    @cached_property
    def _at(self) -> Array:
        return self.kernel.coordinates(self.xi)

    @cached_property
    def _gram(self) -> Array:
        return self.kernel(self._at, self._at)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self._gram + (self.noise + self.slack) * np.eye(len(self.xi)))

    @cached_property
    def weights(self) -> Array:
        """alpha = K^-1 (y - mean)."""
        return self.solver.solve(self.y - self.solver.mean(self.y))

    def __call__(self, xi: Array) -> tuple[Array, Array]:
        """The mean (n, columns), and the variance (n,) with the noise: eq. 2.25 and 2.26."""
        at, level = self.kernel.coordinates(xi), self.solver.mean(self.y)
        mean, variance = np.empty((len(xi), self.y.shape[1])), np.empty(len(xi))
        for rows in blocks(len(xi), len(self.xi), 2**15):
            cross = self.kernel(self._at, at[..., rows, :])
            mean[rows] = cross.T @ self.weights + level
            variance[rows] = self.solver.variance(cross, self.kernel.diagonal(at[..., rows, :]))
        return mean, variance.clip(0) + self.noise

    def left_out(self) -> tuple[Array, Array]:
        """The same at each of its runs, given the others: eq. 5.12."""
        variance = 1 / np.diag(self.solver.precision) - self.slack
        return self.solver.left_out(self.y), variance.clip(self.noise)

    def covariance_of_size(self, xi: Array, variance: Array) -> tuple[Array, Array]:
        """Its covariance and its noise, scaled so that they add up to `variance` at each point."""
        at = self.kernel.coordinates(xi)
        covariance = self.solver.covariance(self.kernel(self._at, at), self.kernel(at, at))
        factors = np.sqrt(variance / (covariance.diagonal().clip(0) + self.noise))
        return factors[:, None] * covariance * factors, factors**2 * self.noise

    @property
    def scale(self) -> float:
        """The likeliest variance of the values, in that of the kernel."""
        centred = self.y - self.y.mean(axis=0)
        return float(np.vdot(centred, self.solver.precision @ centred) / self.y.size) + ROUNDING

    def given(self, runs: Training, scale: float) -> Self:
        """Of these runs instead, some of which may only bound their one column.

        By expectation propagation (Minka 2001), a bound becomes a value with a `slack` of its own.
        """
        process, values = replace(self, xi=runs.xi, y=runs.y), runs.y.copy()
        if runs.side is None or not len(rows := np.flatnonzero(runs.side)):
            return process
        gram, sign = process._gram + self.noise * np.eye(len(values)), runs.side[rows, 0]
        slack = np.zeros(len(values))
        slack[rows] = gram.diagonal()[rows] * (1 if runs.side.all() else 1e3)
        for _ in range(SWEEPS):
            # The cavity of each bound, N(mean, scale variance), and its moments once truncated.
            solver = Solver(gram + np.diag(slack))
            mean = solver.left_out(values)[rows, 0]
            variance = (1 / solver.precision.diagonal() - slack)[rows].clip(self.noise)
            sd = np.sqrt(scale * variance)
            z = (sign * (mean - runs.y[rows, 0]) / sd).clip(max=30)
            hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / 2**0.5)  # phi(z) / Phi(z)
            cut = np.where(z < -30, 1, hazard * (hazard + z)).clip(1e-6, 0.999)
            old, new = 1 / slack[rows], cut / (1 - cut) / variance  # half of each is kept
            moved = mean + sign * sd * hazard / cut
            values[rows, 0] = (old * values[rows, 0] + new * moved) / (old + new)
            slack[rows] = 2 / (old + new)
        return replace(process, y=values, slack=slack)

    def within(self, runs: Training, rows: Array, scale: float) -> Self:
        """With the same mean, and the bounds at these `rows` at least three sd from that.

        A normal law reaches beyond a bound that the true posterior keeps to. That matters for a
        small chance, though not for a mean.
        """
        mean = self(self.xi)[0]
        gaps = (runs.y - mean)[:, 0]
        more = np.where(rows, scale / (gaps**2 / 9 + scale * self.noise), 0)
        kept = 1 / (1 + self.slack * more)
        return replace(self, y=mean + (self.y - mean) * kept[:, None], slack=self.slack * kept)
