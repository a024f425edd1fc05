"""Colours, labels and axes shared by all plots. Nothing here changes matplotlib's settings."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.instants import DATE
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colour-blind safe set less its yellow, then four of Paul Tol's muted set.
COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#332288",
    "#999933",
    "#882255",
    "#117733",
)
DASHES = ("-", "--", ":", "-.")
HATCHES = (None, "///", "...", "xxx")
GREY, INK = "#BBBBBB", "#222222"
VEIL = 0.65  # the white over an untrusted part of a map
WIDTH = 6.0
LEGEND_LETTERS = 16


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    for axis in ax.xaxis, ax.yaxis:  # few and short enough labels not to collide
        if axis.get_scale() == "linear" and not axis.have_units():
            with contextlib.suppress(AttributeError):  # the user's axes may have other formatters
                axis.get_major_formatter().set_powerlimits((-3, 5))  # type: ignore[attr-defined]
                axis.get_major_locator().set_params(nbins=5)  # type: ignore[call-arg]
    return ax


def height_for(rows: int) -> float:
    return max(2.6, 1.5 + 0.26 * rows)


def _place(info: OutputInfo, position: int) -> int:
    return (info.palette or info.names).index(info.names[position])


def colour(info: OutputInfo, position: int) -> str:
    return COLOURS[_place(info, position) % len(COLOURS)]


def dashes(info: OutputInfo, position: int) -> Any:
    """Inputs that share a colour differ in their dashes and hatches."""
    return DASHES[_place(info, position) // len(COLOURS) % len(DASHES)]


def hatch(info: OutputInfo, position: int) -> str | None:
    return HATCHES[_place(info, position) // len(COLOURS) % len(HATCHES)]


def label(text: object, most: int = 22) -> str:
    """Text that matplotlib shows as it is, dollar signs and leading underscores included."""
    plain = printable(str(text))
    if len(plain) > most:
        plain = plain[: most // 2 - 1] + "…" + plain[-(most // 2) :]
    return (" " if plain.startswith("_") else "") + plain.replace("$", r"\$")


def quantity(info: OutputInfo, text: str = "", of: str = "", per: bool = False) -> str:
    """An axis label, with the unit of the input `of`, or else of the output."""
    unit = info.units.get(of or info.output, "")
    return label(text or of or info.output, 34) + f" ({'per ' * per}{label(unit).strip()})" * bool(
        unit
    )


def key(text: object) -> str:
    """A label short enough for a legend of several columns."""
    return label(text, LEGEND_LETTERS)


def title(ax: Axes, text: str, info: OutputInfo | None = None) -> None:
    """A picture travels without its table, so it carries the warning itself."""
    ax.set_title(label(text, 64), loc="left", fontsize="medium")
    if info and not info.trusted:
        ax.set_title(
            "not trusted\n", loc="right", fontsize="medium", color=COLOURS[3], fontweight="bold"
        )


def shade_doubtful(ax: Axes, along: Array, info: OutputInfo) -> OutputInfo:
    """Mark the untrusted parts of a series. Gives the info for its title, which then need not."""
    if info.doubtful is None or info.doubtful.all():
        return info
    edges = np.concatenate([along[:1], (along[1:] + along[:-1]) / 2, along[-1:]])
    steps = np.flatnonzero(np.diff(np.pad(info.doubtful, 1)))
    spans = [(start, end - start) for start, end in edges[steps].reshape(-1, 2)]
    ax.broken_barh(
        spans,
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolor=(1, 1, 1, 0.45),
        edgecolor=(0.35, 0.35, 0.35, 0.7),
        hatch="////",
        linewidth=0,
        zorder=2.5,
        label="not trusted here" * bool(spans),
    )
    return replace(info, trusted=True)


def note_veil(ax: Axes, info: OutputInfo) -> OutputInfo:
    """Say what the pale parts of a map are. Gives the info for its title."""
    ax.set_title("pale parts are not trusted\n\n", loc="right", fontsize="small", color=COLOURS[3])
    return replace(info, trusted=True)


def legend_below(ax: Axes, columns: int = 3, drop: float = 32, **options: Any) -> None:
    from matplotlib.transforms import offset_copy

    under = offset_copy(ax.transAxes, ax.get_figure(), y=-drop, units="points")  # type: ignore[arg-type]
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under,
        ncols=columns,
        frameon=False,
        columnspacing=1.0,
        handlelength=1.5,
        fontsize="small",
        **options,
    )


def legend_columns(names: Sequence[str]) -> int:
    return int(np.clip(66 // (min(max(map(len, names)), LEGEND_LETTERS) + 6), 1, 5))


def abscissa(ax: Axes, info: OutputInfo) -> Array:
    """Label the axis along which a series runs, and give its values."""
    layout = info.layout
    if not layout.is_series:
        what = "lies on a mesh" if layout.places else f"has shape {layout.shape}"
        raise InputError(f"This plot is for a series; the output {what}.")
    ax.margins(x=0)
    if layout.time is None:
        ax.set_xlabel("index")
        return np.arange(layout.shape[0])
    return time_axis(ax.xaxis, info)


def time_axis(axis: Any, info: OutputInfo) -> Array:
    """Label an axis with dates, durations or numbers, and give the places of the instants."""
    from matplotlib import dates

    layout = info.layout
    assert layout.time is not None
    if layout.time_kind.startswith(DATE):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return dates.date2num(layout.instants.tz_localize(None).to_numpy())
    unit, size = label(info.units.get("time", "")).strip(), 1
    if layout.time_kind:
        units = ("days", 86400), ("h", 3600), ("min", 60), ("s", 0)
        unit, size = next(each for each in units if np.ptp(layout.time) >= 3 * each[1])
    axis.set_label_text(f"time ({unit})" if unit else "time")
    return layout.time / (size or 1)
