"""What every way of fitting takes and gives: `Learner`, from `Training` runs to a `Fitted` one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.lattice import FEW_LEVELS
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.function import UNLIMITED, Function, Limits
from pce_sa.surrogate.layout import Layout

Steps = list[tuple[Array, Array]]  # each run's own times, and its values at them
COMPONENTS = 6


def is_coarse(variable: Variable, column: Array) -> bool:
    count = len(np.unique(column))
    return count <= FEW_LEVELS and not variable.exhausted_at(count - 1)


@dataclass(frozen=True, eq=False)
class Training:
    variables: tuple[Variable, ...]
    xi: Array  # (runs, d) standardised
    y: Array  # (runs, columns)
    layout: Layout | None = None
    steps: Steps | None = None
    limits: Limits = UNLIMITED
    importance: Array | None = None  # a rough share of variance for each input
    side: Array | None = None  # 1 where the function is at least `y`, and -1 where at most

    def rows(self, rows: Array | slice) -> Training:
        steps = self.steps and [self.steps[k] for k in np.arange(len(self.y))[rows]]
        side = None if self.side is None else self.side[rows]
        return replace(self, xi=self.xi[rows], y=self.y[rows], steps=steps, side=side)

    def with_values(self, y: Array, side: Array | None = None) -> Training:
        """The same points with other values, of which nothing more is known."""
        return Training(self.variables, self.xi, y, importance=self.importance, side=side)

    def mapped(self, function: Callable[[Array], Array]) -> Training:
        """With every value passed through `function`."""
        steps = self.steps and [(time, function(values)) for time, values in self.steps]
        return replace(self, y=function(self.y), steps=steps, limits=UNLIMITED)

    @cached_property
    def weights(self) -> Array:
        return self.layout.weights if self.layout else np.ones(self.y.shape[1])

    @property
    def components(self) -> Array:
        """The leading principal components of the values, from which a kernel is learnt."""
        centred = self.y - self.y.mean(axis=0)
        if self.y.shape[1] == 1:
            return centred
        sizes, vectors = np.linalg.eigh(centred @ centred.T)
        count = min(np.sum(sizes > 1e-4 * sizes[-1]), COMPONENTS)
        return vectors[:, -count:] * np.sqrt(sizes[-count:])

    def mse(self, predicted: Array) -> float:
        return float(((predicted - self.y) ** 2).mean(axis=0) @ self.weights)

    @cached_property
    def variance(self) -> float:
        return self.mse(self.y.mean(axis=0))


@dataclass(frozen=True, eq=False)
class Fitted:
    function: Function
    left_out: Array  # each run as predicted from the others, with all settings as they are
    how: str = ""  # it was fitted, to follow the output's name in a sentence
    fact: str = ""  # what may be said instead, if it predicts held-out runs almost exactly
    again: Learner | None = None  # repeats it on other runs, where its own learner would be slower

    def residuals(self, xi: Array, y: Array) -> Array:
        """At other runs, less what a misplaced jump adds."""
        return y - self.function(xi)

    def jump_error(self, probes: Array) -> float:
        """The mean square error from misplacing a jump."""
        return 0.0

    def unseen_error(self, probes: Array) -> Array | float:
        """The mean square error by column that no held-out run can show."""
        return 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedInOtherVariables(Fitted):
    inner: Fitted
    to_inner: Callable[[Array], Array]  # from the usual standardised points

    def residuals(self, xi: Array, y: Array) -> Array:
        return self.inner.residuals(self.to_inner(xi), y)

    def jump_error(self, probes: Array) -> float:
        return self.inner.jump_error(self.to_inner(probes))

    def unseen_error(self, probes: Array) -> Array | float:
        return self.inner.unseen_error(self.to_inner(probes))


#: None if the runs show no sign of what it fits.
Learner = Callable[[Training], Fitted | None]


def tried(learner: Learner, runs: Training) -> Fitted | None:
    """A way of fitting that breaks down on these runs is not theirs."""
    try:
        fitted = learner(runs) if np.ptp(runs.y, axis=0).any() else None
    except (np.linalg.LinAlgError, RuntimeError):  # the latter from non-negative least squares
        return None
    return fitted if fitted and np.isfinite(fitted.left_out).all() else None
