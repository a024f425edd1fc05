"""A field's moments and indices with one value at each place: components and time are pooled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.errors import InputError
from pce_sa.instants import as_time, in_words
from pce_sa.meshes.mesh import Places
from pce_sa.surrogate.layout import Layout


@dataclass(frozen=True, eq=False)
class MeshPooling:
    """At one `instant`, by its number, or over all."""

    layout: Layout
    variance: Array  # (columns,)
    instant: int | None = None

    def moment(self, columns: Array) -> Array:
        """(..., places, components) of values by column, as their mean over time."""
        layout, values = self.layout, self.layout.unfold(columns)
        axis = layout.place_axis - len(layout.shape)
        if layout.time is not None:
            along = layout.time_axis - len(layout.shape)
            values = (
                np.average(values, along, layout.time_weights)
                if self.instant is None
                else values.take(self.instant, along)
            )
        return np.moveaxis(values, axis, columns.ndim - 1)

    def summed(self, columns: Array) -> Array:
        """The same, summed over components."""
        moments = self.moment(columns)
        return moments.reshape(*moments.shape[: columns.ndim], -1).sum(axis=-1)

    def share_of(self, parts: Array) -> Array:
        """(..., places) of parts of the variance by column."""
        return share(self.summed(parts), self.summed(self.variance))


@dataclass(frozen=True, eq=False)
class OnMesh:
    places: Places
    mean: Array  # (places, components)
    sd: Array
    #: By kind, such as "total_order": the values and their intervals' ends, (3, d, places).
    indices: dict[str, Array]
    trusted: Array

    @cached_property
    def leader(self) -> Array:
        """The position of the input with the largest share of the last kind; -1 if none varies."""
        shares = [*self.indices.values()][-1][0]
        return np.where(np.isnan(shares[0]), -1, np.nan_to_num(shares).argmax(axis=0))


def instant_at(layout: Layout, time: object) -> int | None:
    """The number of the instant that is nearest to `time`."""
    if (wanted := as_time(None if time is None else [time])) is None:
        return None
    if layout.time is None or in_words(wanted.kind) != in_words(layout.time_kind):
        how = "has no time" if layout.time is None else f"is timed in {in_words(layout.time_kind)}"
        raise InputError(f"This output {how}; got time={time!r}.")
    slack = 1e-6 * np.ptp(layout.time)
    if not layout.time[0] - slack <= wanted.values[0] <= layout.time[-1] + slack:
        ends = layout.instants[[0, -1]]
        raise InputError(f"time must lie from {ends[0]} to {ends[1]}; got {time!r}.")
    return int(abs(layout.time - wanted.values[0]).argmin())
