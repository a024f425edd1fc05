"""A fitted output: its expansion, its layout, and how far it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.expansion import Expansion

EPSILON = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Layout:
    """How an output's own shape maps to columns, and which of its axes is time."""

    shape: tuple[int, ...]
    time: Array | None = None
    time_axis: int = 0

    @classmethod
    def of(cls, shape: tuple[int, ...], time: Array | None) -> Layout:
        if time is None or len(time) not in shape:
            return cls(shape)
        return cls(shape, time, shape.index(len(time)))

    def unfold(self, columns: Array) -> Array:
        return columns.reshape((*columns.shape[:-1], *self.shape))

    @cached_property
    def weights(self) -> Array:
        """Of each column in a sum over the output: the trapezoid rule in time, else equal."""
        if self.time is None or len(self.time) < 2:
            return np.ones(self.shape).ravel()
        steps = np.diff(self.time) / 2
        along = np.append(steps, 0) + np.append(0, steps)
        return np.moveaxis(
            np.moveaxis(np.ones(self.shape), self.time_axis, -1) * along, -1, self.time_axis
        ).ravel()

    def accumulate(self, columns: Array) -> Array:
        """Integrals from the first instant to each, in the output's shape.

        The first instant, whose integral is empty, keeps its own value: the limit of any ratio.
        """
        axis = columns.ndim - 1 + self.time_axis
        values = np.moveaxis(self.unfold(columns), axis, -1)
        if self.time is None:
            return np.moveaxis(np.cumsum(values, axis=-1), -1, axis)
        areas = np.cumsum((values[..., 1:] + values[..., :-1]) * np.diff(self.time) / 2, axis=-1)
        return np.moveaxis(np.concatenate([values[..., :1], areas], axis=-1), -1, axis)


@dataclass(frozen=True, eq=False)
class Fit:
    expansion: Expansion
    layout: Layout
    method: str
    error: Array  # (columns,) the share of variance that the surrogate misses
    margins: Array  # (first | total, below | above, d, columns) the reach of each 95% interval
    doubts: tuple[str, ...] = ()  # reasons for distrust that the numbers do not show
    unresolved: tuple[int, ...] = ()  # inputs that most need more points
    remedy: str = ""  # what to try if the fit is not trusted
    held_out: Array | None = None  # (runs, columns) each run as predicted without it
    missed_along: Array | None = None  # (d, columns) the part of `error` due to each input alone
    #: Under a copula, the polynomial in the inputs themselves. `expansion` is then the same
    #: function in an orthonormal basis, which serves for variances but cannot be evaluated.
    direct: Expansion | None = None

    @property
    def function(self) -> Expansion:
        """The surrogate, to evaluate."""
        return self.direct or self.expansion


def constant_columns(values: Array, layout: Layout) -> Array:
    """Columns whose spread over the runs is only rounding."""
    # A few runs show most columns to vary; only the others need a look at every run.
    few = (
        values[np.random.default_rng(0).integers(len(values), size=64)]
        if len(values) > 256
        else values
    )
    low, high = few.min(axis=0), few.max(axis=0)
    unsure = np.flatnonzero(high - low <= 1e-6 * max(abs(low).max(), abs(high).max()))
    for part in blocks(len(unsure), len(values)):
        columns = values[:, unsure[part]]
        low[unsure[part]], high[unsure[part]] = columns.min(axis=0), columns.max(axis=0)
    size = np.maximum(abs(low), abs(high))
    if layout.time is not None:
        # An instant at zero inherits the rounding of the instants beside it.
        along = np.moveaxis(layout.unfold(size), layout.time_axis, 0)
        padded = np.concatenate([along[:1], along, along[-1:]])
        nearby = np.maximum.reduce([padded[:-2], along, padded[2:]])
        size = np.moveaxis(nearby, 0, layout.time_axis).ravel()
    return high - low <= 16 * EPSILON * size


def margins_from_shifts(shares: Array, shift: Array) -> Array:
    """The reach of (first | total, d, columns) when each input's variance may be off by `shift`."""
    known = np.nan_to_num(shares)
    # An input's own shift moves its share; the others' shifts move the variance it is a share of.
    return (1 - 0.8 * known) * shift + known * (shift.sum(axis=0) - shift)


def margins_for(shares: Array, error: Array) -> Array:
    """How far shares of variance may be off when the surrogate misses `error` of the variance."""
    known = np.clip(np.nan_to_num(shares), 0, 1)
    return error + np.sqrt(error * known * (1 - known))
