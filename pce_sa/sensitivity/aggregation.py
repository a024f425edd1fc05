"""Indices of a whole series or field (Alexanderian, Gremaud and Smith 2020)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.errors import InputError
from pce_sa.surrogate.layout import Layout


@dataclass(frozen=True, eq=False)
class Aggregation:
    """Takes shares of variance per column to the output's shape, or sums them over it."""

    layout: Layout
    variance: Array  # (columns,)
    mode: Literal["instant", "aggregated", "cumulative"] = "instant"

    def __post_init__(self) -> None:
        if self.mode == "cumulative" and self.layout.places and self.layout.time is None:
            raise InputError("This field has no time to accumulate over; use aggregated().")

    def __call__(self, shares: Array) -> Array:
        if self.mode == "instant" or not self.layout.shape:
            return self.layout.unfold(np.where(self.variance > 0, shares, np.nan))
        parts = np.nan_to_num(shares) * self.variance
        if self.mode == "aggregated":
            return share(parts @ self.layout.weights, self.variance @ self.layout.weights)
        return share(self.layout.accumulate(parts), self.layout.accumulate(self.variance))

    def by_instant(self, shares: Array) -> tuple[Array, Array]:
        """At each instant, a field's shares aggregated over its mesh, and its mean variance."""
        layout = self.layout
        others = tuple(
            k - len(layout.shape) for k in range(len(layout.shape)) if k != layout.time_axis
        )
        parts, whole, sizes = (
            layout.unfold(part * layout.weights).sum(axis=others)
            for part in (np.nan_to_num(shares) * self.variance, self.variance, 1)
        )
        return share(parts, whole), whole / sizes
