"""A wrapper that hides a random field's small modes from a learner that cannot take hundreds."""

from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.training import Fitted, FittedInOtherVariables, Learner, Training


@dataclass(frozen=True, eq=False)
class OfColumns(Function):
    inner: Function
    columns: Array

    def __call__(self, xi: Array) -> Array:
        return self.inner(xi[:, self.columns])

    @property
    def cost(self) -> float:
        return self.inner.cost

    def extremes(self, xi: Array) -> tuple[Array, Array]:
        return self.inner.extremes(xi[:, self.columns])


def on_leading_modes(inner: Learner) -> Learner:
    def learn(runs: Training) -> Fitted | None:
        kept = np.flatnonzero([not variable.is_minor for variable in runs.variables])
        if len(kept) == len(runs.variables):
            return inner(runs)
        variables = tuple(runs.variables[i] for i in kept)
        importance = None if runs.importance is None else runs.importance[kept]
        leading = replace(runs, variables=variables, xi=runs.xi[:, kept], importance=importance)
        if (fitted := inner(leading)) is None:
            return None
        again = fitted.again and on_leading_modes(fitted.again)
        described = fitted.left_out, fitted.how, fitted.fact, again
        function = OfColumns(fitted.function, kept)
        return FittedInOtherVariables(
            function, *described, inner=fitted, to_inner=lambda xi: xi[:, kept]
        )

    return learn
