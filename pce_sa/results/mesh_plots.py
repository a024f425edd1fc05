"""The maps of one output that is a field."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.report import maps, style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import instant_label
from pce_sa.sensitivity.on_mesh import MeshPooling, instant_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pooling(info: OutputInfo, variance: Array, time: object) -> tuple[MeshPooling, str]:
    """With words for a title."""
    layout = info.layout
    if not layout.places:
        raise InputError(f"This map needs a mesh; let the model return {info.output!r} as a Field.")
    instant = instant_at(layout, time)
    when = ", over all time" * (layout.time is not None)
    if instant is not None and layout.time is not None:
        when = f" at {instant_label(layout.over_time(), instant)}"
    return MeshPooling(layout, variance, instant), when


def on_places(info: OutputInfo, pooled: MeshPooling) -> OutputInfo:
    """A place is in doubt if most of its variance is."""
    if info.doubtful is None:
        return info
    return replace(info, doubtful=pooled.share_of(info.doubtful * pooled.variance) > 0.5)


def share_map(
    ax: Axes | None, info: OutputInfo, variance: Array, shares: Array, title: str, time: object
) -> Axes:
    """Of one input's `shares` by column, or of who leads among those of all."""
    pooled, when = pooling(info, variance, time)
    assert info.layout.places
    draw = maps.leader_map if shares.ndim > 1 else maps.value_map
    values = pooled.share_of(np.nan_to_num(shares) * variance)
    return draw(ax, on_places(info, pooled), info.layout.places, values, title + when)


def moment_map(
    ax: Axes | None, info: OutputInfo, variance: Array, mean: Array | None, time: object
) -> Axes:
    """Of the `mean`, or without it of the sd. Of a vector, their magnitudes."""
    pooled, when = pooling(info, variance, time)
    assert info.layout.places
    if mean is None:
        values, what = np.sqrt(pooled.summed(variance)), "Standard deviation"
    elif (values := pooled.moment(mean)).ndim > 1:
        values, what = np.linalg.norm(values.reshape(len(values), -1), axis=1), "Size of the mean"
    else:
        what = "Mean"
    title = f"{what} of {info.output}{when}"
    shown = on_places(info, pooled)
    return maps.value_map(ax, shown, info.layout.places, values, title, style.quantity(info))
