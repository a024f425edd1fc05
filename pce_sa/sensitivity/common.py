"""What all methods' values have in common."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.surrogate.fit import Layout

# Independent samples behind a standard error, and Student's t at 95% for that many.
REPLICATES = 8
T_95 = 2.36


@dataclass(frozen=True, eq=False)
class About:
    """Which output of which study some values describe."""

    names: tuple[str, ...]
    output: str
    layout: Layout
    trust: str = ""  # one sentence on how far the surrogate can be trusted
    palette: tuple[str, ...] = ()  # the study's inputs before any were fixed, for their colours


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Values:
    about: About

    @property
    def names(self) -> list[str]:
        return list(self.about.names)

    @property
    def time(self) -> Array | None:
        return self.about.layout.time


@dataclass(frozen=True, eq=False)
class Pooling:
    """Takes shares of variance per column to the output's shape, or sums them over it."""

    layout: Layout
    variance: Array  # (columns,)
    mode: Literal["instant", "aggregated", "cumulative"] = "instant"

    def __call__(self, shares: Array) -> Array:
        if self.mode == "instant" or not self.layout.shape:
            return self.layout.unfold(np.where(self.variance > 0, shares, np.nan))
        parts = np.nan_to_num(shares) * self.variance
        if self.mode == "aggregated":
            return share(parts @ self.layout.weights, self.variance @ self.layout.weights)
        return share(self.layout.accumulate(parts), self.layout.accumulate(self.variance))

    @property
    def phrase(self) -> str:
        if self.mode == "aggregated":
            return ", aggregated"
        return ", cumulative" if self.mode == "cumulative" else ""

    def about(self, about: About) -> About:
        return replace(about, layout=Layout(())) if self.mode == "aggregated" else about
