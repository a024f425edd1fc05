"""Wrappers that show a learner skewed inputs by their values, or by their normal scores.

The two differ most beyond the runs. A sum goes on straight in a long-tailed input's value, and a
power law in its score; a fit in the other variable levels off, and loses that variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.laws import MAX_SCORE
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.training import Fitted, FittedInOtherVariables, Learner, Training

SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, 2**10)


@dataclass(frozen=True, eq=False)
class Rewarped(Function):
    inner: Function
    columns: Array
    knots: Array  # (columns, usual | inner, SCORES) the two variables of the same input

    def __call__(self, xi: Array) -> Array:
        return self.inner(rewarp(xi, self.columns, self.knots))

    @property
    def cost(self) -> float:
        return self.inner.cost + 200 * len(self.columns)


def rewarp(xi: Array, columns: Array, knots: Array) -> Array:
    moved = xi.copy()
    for i, table in zip(columns, knots):
        moved[:, i] = np.interp(xi[:, i], *table)
    return moved


def in_values(inner: Learner) -> Learner:
    """For inputs whose usual variable is their score."""
    return _rewarped(inner, lambda v: v.warp == "score" and v.law.has_variance, Variable.unwarped)


def in_scores(inner: Learner) -> Learner:
    """For inputs with one end, near which a Gauss rule has no node."""

    def has_one_end(variable: Variable) -> bool:
        return bool(np.isfinite(variable.bounds).sum() == 1)

    return _rewarped(inner, has_one_end, Variable.scored)


def _rewarped(
    inner: Learner, applies: Callable[[Variable], bool], other: Callable[[Variable], Variable]
) -> Learner:
    """It gives no fit where it `applies` to no input."""

    def learn(runs: Training) -> Fitted | None:
        usual, variables = runs.variables, list(runs.variables)
        columns = np.flatnonzero([not (v.discrete or v.field) and applies(v) for v in usual])
        if not len(columns):
            return None
        for i in columns:
            variables[i] = other(usual[i]).limited(usual[i].max_degree)
        knots = np.array([[v[i].from_score(SCORES) for v in (usual, variables)] for i in columns])
        to_inner = partial(rewarp, columns=columns, knots=knots)
        moved = replace(runs, variables=tuple(variables), xi=to_inner(runs.xi))
        if (fitted := inner(moved)) is None:
            return None
        described = Rewarped(fitted.function, columns, knots), fitted.left_out, fitted.how
        return FittedInOtherVariables(*described, inner=fitted, to_inner=to_inner)

    return learn
