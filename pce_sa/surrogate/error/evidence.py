"""What a cross-validation has found out about its winner: all that the error model is given."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.regression.tails import STEP
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import ROUGH_SAMPLE


@dataclass(frozen=True, eq=False)
class FactoredTable:
    """offset + scores @ loadings, of which only the cells that are asked for are computed."""

    scores: Array
    loadings: Array
    offset: Array

    def __getitem__(self, cells: tuple[slice, slice | int]) -> Array:
        rows, columns = cells
        return self.offset[columns] + self.scores[rows] @ self.loadings[:, columns]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Errors are mean squares in the output's own units, by column."""

    surrogate: Surrogate
    method: str
    held_out: Array | FactoredTable  # each run as predicted without it; NaN if never left out
    folds: int
    disagreement: Array  # of a fold's fit with the whole, over the inputs' distribution
    unseen: Array  # what no held-out run can show, such as the error in a tail beyond them
    shifts: Array | None = None  # (d, columns) how far that may move each input's own variance
    jump: float = 0.0  # from misplacing a jump
    residuals: Array | None = None  # the held-out ones less that, where there is a jump
    between_nodes: Array | None = None  # the error there, which a grid's held-out nodes hide
    inexact: float = 0.0  # the error of an index that integration leaves
    in_fields: Array = field(default_factory=lambda: np.zeros(0))  # each one's share of the error


def tail_shifts(function: Function, runs: Training, probes: Array) -> Array:
    """How far each input's variance would move, if `function` went on beyond the outermost runs as
    the parabola through its last values: (d, columns)."""
    shifts, mean = np.zeros((len(runs.variables), runs.y.shape[1])), function(probes).mean(axis=0)
    depths = (np.arange(ROUGH_SAMPLE) + 0.5) / ROUGH_SAMPLE
    for (i, variable), side in itertools.product(enumerate(runs.variables), (-1, 1)):
        edge = side * (side * runs.xi[:, i]).max()
        if variable.discrete or variable.is_minor or abs(variable.bounds[side > 0] - edge) < STEP:
            continue
        # The cube crowds the points far out, where little probability may hold much variance.
        mass = special.ndtr(-side * variable.law.to_score(variable.physical(np.array([edge]))))
        beyond = variable.from_score(-side * special.ndtri(mass * depths**3 + 1e-300))
        at = np.repeat(probes[None, :ROUGH_SAMPLE], 4, axis=0)
        at[..., i] = [beyond, *(edge - side * STEP * np.arange(3)[:, None] + 0 * beyond)]
        fitted, last, second, third = np.split(function(at.reshape(4 * ROUGH_SAMPLE, -1)), 4)
        t = side * (beyond - edge)[:, None] / STEP
        parabola = last + t * (last - second) + t * (t + 1) / 2 * (last - 2 * second + third)
        change = abs((parabola - mean) ** 2 - (fitted - mean) ** 2)
        shifts[i] += mass * 3 * depths**2 @ change / ROUGH_SAMPLE
    return shifts
