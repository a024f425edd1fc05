"""An output's shape, and its values as columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.arrays import EPSILON, Array, blocks
from pce_sa.coordinates import Coordinates
from pce_sa.instants import Time, as_shown
from pce_sa.meshes.mesh import Places


@dataclass(frozen=True, eq=False)
class Layout:
    """How an output's own shape maps to columns, and which of its axes is time."""

    shape: tuple[int, ...]
    time: Array | None = None
    time_axis: int = 0
    time_kind: str = ""  # dates and durations are held as seconds
    coordinates: Coordinates | None = None
    time_unit: str = ""  # of instants that are plain numbers, for the reader

    @classmethod
    def of(
        cls, shape: tuple[int, ...], time: Time | None, coordinates: Coordinates | None = None
    ) -> Layout:
        is_steady = coordinates and coordinates.places and not coordinates.time
        if time is None or len(time) not in shape or is_steady:
            return cls(shape, coordinates=coordinates)
        axis = coordinates.time_axis if coordinates and coordinates.time else shape.index(len(time))
        return cls(shape, time.values, axis, time.kind, coordinates)

    @property
    def instants(self) -> Any:
        """`time` as the user gave it: numbers, dates or durations."""
        return None if self.time is None else as_shown(self.time, self.time_kind)

    @property
    def places(self) -> Places | None:
        """Of a field on a mesh."""
        return self.coordinates.places if self.coordinates else None

    @property
    def place_axis(self) -> int:
        assert self.coordinates and self.places
        return self.coordinates.dims.index(self.places.on)

    @property
    def is_series(self) -> bool:
        """Whether it has one axis, which is no mesh."""
        return len(self.shape) == 1 and not self.places

    def unfold(self, columns: Array) -> Array:
        return columns.reshape((*columns.shape[:-1], *self.shape))

    @cached_property
    def weights(self) -> Array:
        """Of each column in a sum over the output: the trapezoid rule in time, times the length,
        area or volume on a mesh; else equal."""
        weights = np.ones(self.shape)
        if self.time is not None:
            np.moveaxis(weights, self.time_axis, -1)[:] *= self.time_weights
        if self.places:  # of mean 1, as a volume in cubic metres may be 1e-27
            sizes = self.places.weights
            np.moveaxis(weights, self.place_axis, -1)[:] *= sizes / sizes.mean()
        return weights.ravel()

    @property
    def time_weights(self) -> Array:
        assert self.time is not None
        steps = np.diff(self.time) / 2
        return np.append(steps, 0) + np.append(0, steps) if len(steps) else np.ones(1)

    def over_time(self) -> Layout:
        """That of one number an instant."""
        assert self.time is not None
        return Layout((len(self.time),), self.time, 0, self.time_kind, time_unit=self.time_unit)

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


def constant_columns(values: Array, layout: Layout, spread: float = 16 * EPSILON) -> Array:
    """Columns whose range over the runs is at most that `spread` of their size."""
    # A few runs show most columns to vary; only the others need a look at every run.
    picks = np.random.default_rng(0).integers(len(values), size=64)
    few = values[picks] if len(values) > 256 else values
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
    return high - low <= spread * size
