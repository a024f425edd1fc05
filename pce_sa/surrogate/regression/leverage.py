"""How little some runs say of each point, whatever their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.regression.process import Process
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import LARGEST_SOLVE

LEVERAGE_POWER = 0.6  # 1 if the neutral prior were true; held-out errors follow 0.5 to 0.8


@dataclass(frozen=True, eq=False)
class Leverage:
    """The variance that runs at `xi` leave of a smooth function of unit variance."""

    variables: tuple[Variable, ...]
    xi: Array
    importance: Array | None  # a rough share of variance for each input

    @classmethod
    def of(cls, variables: Sequence[Variable], xi: Array, importance: Array | None = None) -> Self:
        first = np.sort(np.unique(xi, axis=0, return_index=True)[1])
        return cls(tuple(variables), xi[first[:LARGEST_SOLVE]], importance)

    @cached_property
    def process(self) -> Process:
        runs = Training(self.variables, self.xi, self.xi[:, :0], importance=self.importance)
        return Process.polynomial(runs, learn=False)

    def __call__(self, xi: Array) -> Array:
        return self.process(xi)[1]

    def left_out(self, xi: Array) -> Array:
        """The same; but at one of its runs, without that."""
        at_runs = dict(zip(map(bytes, self.xi), self.process.left_out()[1]))
        leverage = np.array([at_runs.get(bytes(row), np.nan) for row in xi])
        leverage[np.isnan(leverage)] = self(xi[np.isnan(leverage)])
        return leverage
