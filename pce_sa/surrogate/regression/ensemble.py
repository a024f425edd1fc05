"""An average of Gaussian processes and wrappers, for runs on a grid's axes and planes.

Such runs leave most polynomial terms undecided, and one that is left out is easy to predict from
its neighbours. So held-out errors are scaled up by a posterior's variance, which knows where the
runs are not, and how far the members disagree there is added.
"""

from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.lattice import nearness
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.bayesian import Bayesian
from pce_sa.surrogate.regression.stationary import GaussianProcess, Stationary
from pce_sa.surrogate.training import Fitted, Learner, Training, tried
from pce_sa.surrogate.tuning import LARGEST_SOLVE, ROUNDING
from pce_sa.surrogate.wrappers.clip import clipped
from pce_sa.surrogate.wrappers.envelope import envelope, facets
from pce_sa.surrogate.wrappers.regimes import regimes
from pce_sa.surrogate.wrappers.rewarped import Rewarped, in_scores, in_values, rewarp
from pce_sa.surrogate.wrappers.transform import Transformed, transformed

MOST_RUNS = 2 * LARGEST_SOLVE
LEAST_WEIGHT = 0.1  # of a member that is worth its time


def _on_fewer(inner: Learner) -> Learner:
    """For a learner that is slow on many runs. It predicts the others."""

    def learn(runs: Training) -> Fitted | None:
        if (fitted := inner(runs.rows(slice(LARGEST_SOLVE)))) is None:
            return None
        others = runs.xi[LARGEST_SOLVE:]
        more = [fitted.function(others)] if len(others) else []
        return replace(fitted, left_out=np.vstack([fitted.left_out, *more]))

    return learn


OF_ANY_WIDTH: list[Learner] = [
    *(Stationary(directions) for directions in (0, 1, 2)),
    *(wrapper(Stationary(k)) for wrapper in (in_values, in_scores) for k in (0, 1)),
]
OF_ONE_COLUMN: list[Learner] = [
    transformed(Stationary()),
    transformed(Stationary(1)),
    facets,
    in_values(facets),
    in_scores(transformed(Stationary())),
    *(_on_fewer(wrapper(Bayesian())) for wrapper in (envelope, clipped, regimes)),
]


@dataclass(frozen=True, eq=False)
class Ensemble(Function):
    members: tuple[Function, ...]
    weights: Array

    def __call__(self, xi: Array) -> Array:
        return np.tensordot(self.weights, [member(xi) for member in self.members], 1)

    @property
    def cost(self) -> float:
        return sum(member.cost for member in self.members)

    def thinned(self, xi: Array) -> "Ensemble":
        """Quicker to sample, and nearly the same at the fair sample `xi`."""
        return replace(self, members=tuple(_thinned(member, xi) for member in self.members))


def _thinned(function: Function, xi: Array) -> Function:
    if isinstance(function, Transformed):
        return replace(function, inner=_thinned(function.inner, xi))
    if isinstance(function, Rewarped):
        moved = rewarp(xi, function.columns, function.knots)
        return replace(function, inner=_thinned(function.inner, moved))
    return function.thinned(xi) if isinstance(function, GaussianProcess) else function


@dataclass(frozen=True, eq=False)
class FittedEnsemble:
    function: Ensemble
    left_out: Array
    how: str  # it was fitted, to follow the output's name in a sentence
    mse: Array  # (columns,) over the inputs' distribution


def fit_ensemble(runs: Training, probes: Array) -> FittedEnsemble | None:
    """Members weigh as the inverse of their errors (Bates and Granger 1969)."""
    learners = OF_ANY_WIDTH + (OF_ONE_COLUMN if runs.y.shape[1] == 1 else [])
    fits = (tried(learner, runs) for learner in learners)
    pairs = [(fitted, fitted.function(probes)) for fitted in fits if fitted]
    if not (pairs := [pair for pair in pairs if np.isfinite(pair[1]).all()]):
        return None
    members, values = [fitted for fitted, _ in pairs], np.array([at for _, at in pairs])
    # mse = E[s^2(x)] sum_i w_i r_i^2 / sum_i w_i s_i^2, for held-out errors r of variance s^2.
    process, near = Stationary().process(runs.with_values(runs.y[:, :1])), nearness(runs.xi)
    scaled = near * process(probes)[1].mean() / (near @ process.left_out()[1])
    unseen = np.array([np.sum(m.unseen_error(probes)) + m.jump_error(probes) for m in members])
    left_out = np.array([member.left_out for member in members])
    errors = (scaled @ (left_out - runs.y) ** 2).sum(axis=1) + unseen + ROUNDING * runs.variance
    weights = 1 / errors / np.sum(1 / errors)
    kept = np.flatnonzero(weights >= min(LEAST_WEIGHT, weights.max()))
    shares = weights[kept] / weights[kept].sum()
    mean, held_out = (np.tensordot(shares, table[kept], 1) for table in (values, left_out))
    # A member that has run wild says only that nothing is known.
    gaps = np.minimum(((values - mean) ** 2).mean(axis=1), mean.var(axis=0))
    mse = scaled @ (held_out - runs.y) ** 2 + weights @ gaps + shares @ unseen[kept]
    how = members[int(weights.argmax())].how
    how = f"{how}, and averaged with other fits" if len(kept) > 1 else how
    function = Ensemble(tuple(members[k].function for k in kept), shares)
    return FittedEnsemble(function, held_out, how, mse)
