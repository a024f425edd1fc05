"""The smooth function inside a composed one: a polynomial, or a stationary Gaussian process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, optimize

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.regression.evidence import minimised
from pce_sa.surrogate.regression.kernel import Kernel, LowRank, sampled_limits
from pce_sa.surrogate.regression.posterior import LinearModel
from pce_sa.surrogate.regression.prior import Likelihood, neutral_prior
from pce_sa.surrogate.regression.stacking import prior_runs

TERMS = 1000
LEAST_RUNS = 6  # from which a prior is learnt


class Function(Protocol):
    def __call__(self, xi: Array) -> Array:
        """Values (n,) at standardised points."""

    @property
    def cost(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Fitted:
    function: Function
    left_out: Array  # each run as predicted from the others, with all settings as they are
    description: str = ""

    def misfit(self, xi: Array, y: Array) -> Array:
        """The squared errors at other runs."""
        return (self.function(xi) - y) ** 2

    def doubt(self, probes: Array) -> float:
        """The part of its mean square error that `misfit` and `left_out` do not show."""
        return 0.0

    def extrapolation(self, probes: Array) -> float:
        """The mean square of the growth that it assumes beyond the runs, where none can check."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Polynomial:
    inner: LowRank

    def __call__(self, xi: Array) -> Array:
        return self.inner(xi)[:, 0]

    @property
    def cost(self) -> float:
        return 10.0 * len(self.inner.expansion.indices)


def polynomial_of(expansion: Expansion, xi: Array, tolerance: float) -> Polynomial:
    limits = sampled_limits(expansion.variables, xi)
    return Polynomial(LowRank(expansion.pruned(tolerance), np.ones((1, 1)), np.zeros(1), limits))


class Engine(Protocol):
    """A prior with settings to learn from the values `y`, which may be replaced meanwhile."""

    y: Array
    by_y: Array

    def start(self) -> Array: ...

    def __call__(self, theta: Array) -> tuple[float, Array]: ...

    def fitted(self, theta: Array, xi: Array, y: Array) -> Fitted: ...


class PolynomialEngine(Likelihood):
    def __init__(self, variables: Sequence[Variable], xi: Array, y: Array):
        few = prior_runs(len(variables))
        super().__init__(variables, xi[:few], y[:few, None])
        self._variables = variables

    def start(self) -> Array:
        return np.zeros(self.size)

    def model(self, theta: Array, xi: Array) -> LinearModel:
        return LinearModel.of(self.prior(theta, 0), self._variables, xi, TERMS)

    def fitted(self, theta: Array, xi: Array, y: Array) -> Fitted:
        model = self.model(theta, xi)
        return _fitted(model, xi, y, Kernel(model).left_out(y[:, None])[:, 0])


def _fitted(model: LinearModel, xi: Array, y: Array, left_out: Array) -> Fitted:
    # Terms far below the fit's own error only slow down its sampling.
    error = np.mean((left_out - y) ** 2) / (y.var() or 1)
    return Fitted(polynomial_of(model.fit(y[:, None]), xi, 0.01 * min(error, 1e-3)), left_out)


def fit_censored(variables: Sequence[Variable], xi: Array, y: Array, side: Array) -> Fitted:
    """The function is `y` where `side` is 0, at least that where it is 1, and at most where -1.

    The bounded values are set to their posterior mode, by non-negative least squares.
    """
    exact, bounded = side == 0, np.flatnonzero(side)
    if exact.sum() >= LEAST_RUNS and np.ptp(y[exact]) > 0:
        engine = PolynomialEngine(variables, xi[exact], y[exact])
        model = engine.model(minimised(engine, engine.start())[0], xi)
    else:
        model = LinearModel.of(neutral_prior(variables), variables, xi, TERMS)
    values, active = y.copy(), exact.copy()
    if len(bounded):
        factor = np.linalg.cholesky(Kernel(model).matrix)
        whiten = linalg.solve_triangular(factor, np.eye(len(y)), lower=True)
        moves, centred = whiten[:, bounded] * side[bounded], y - y[exact].mean()
        slack = optimize.nnls(moves, -whiten @ centred, maxiter=30 * len(y))[0]
        values[bounded] += side[bounded] * slack
        active[bounded] = slack == 0
    # A bound that holds by itself tells nothing, so such a run is predicted without it already.
    left_out = values.copy()
    left_out[active] = Kernel(model.on(active)).left_out(values[active, None])[:, 0]
    return _fitted(model, xi, values, left_out)
