"""Plots of a failure and of a posterior."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.report import style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pce_sa.inference.experiment import Experiment

MOST_PANELS, MOST_PAIRED, MOST_SERIES = 12, 5, 3
MOST_LABELS = 24
DOTS = 1000
BLUE, RED = style.COLOURS[0], style.COLOURS[3]


@dataclass(frozen=True, eq=False)
class Band:
    """The model under the posterior: over all instants of a series, or else at each measurement."""

    info: OutputInfo
    ends: Array  # (low | median | high, ...)
    time: Array | None
    values: Array
    sd: Array


def failures(
    ax: Axes | None,
    info: OutputInfo,
    experiment: Experiment,
    shown: Sequence[int],
    failing: Array,
    beyond: Array,
    design: Array | None,
) -> Axes:
    """`failing` and `design` are physical points, and `beyond` marks the runs that fail.

    With one input to show, the other axis only spreads the dots.
    """
    ax, space = style.axes(ax), experiment.space
    own = experiment.original.positions([space.names[i] for i in shown])

    def dots(x: Array, columns: Sequence[int], label: str, **look: Any) -> None:
        across = np.random.default_rng(0).uniform(-1, 1, len(x)) * (len(x) > 1)
        ax.scatter(*[*x[:, columns].T, across][:2], label=label, **look)

    dots(failing[:DOTS], shown, "failures of the surrogate", s=6, color=style.GREY, linewidths=0)
    dots(experiment.x[~beyond][:DOTS], own, "safe runs", s=14, color=BLUE, linewidths=0)
    dots(experiment.x[beyond][:DOTS], own, "runs beyond the limit", s=16, color=RED, marker="x")
    if design is not None:
        dots(design, shown, "likeliest failure", s=150, color=style.INK, marker="*", edgecolors="w")
    for axis, i in zip((ax.xaxis, ax.yaxis), shown):
        _label(axis, info, space, i)
    ax.yaxis.set_visible(len(shown) > 1)
    style.legend_below(ax, 2)
    style.title(ax, f"Where {info.output}", info)
    return ax


def _label(axis: Any, info: OutputInfo, space: Space, i: int, small: bool = False) -> None:
    """A `small` panel has no room for a long label, nor for a common factor beside it."""
    name = info.names[i]
    text = style.quantity(info, style.key(name), name)
    text = style.label(f"first mode of {name}", 30) if name in space.fields else text
    axis.set_label_text(text.replace(" (", "\n(") if small else text)
    if labels := space.labels(i):
        axis.set_ticks(range(len(labels)), [style.label(own, 10) for own in labels])
    elif small:

        def tick(at: float, _: Any = None) -> str:
            return number(at, np.ptp(axis.get_view_interval()), 2).replace("e-0", "e-")

        axis.set_major_formatter(tick)
        if axis.axis_name == "x" and max(map(len, map(tick, axis.get_majorticklocs()))) > 4:
            axis.set_tick_params(labelrotation=30)


def grid(count: int) -> tuple[int, int]:
    """The rows and columns for so many inputs."""
    rows = math.ceil(min(count, MOST_PANELS) / 4)
    return rows, math.ceil(min(count, MOST_PANELS) / rows)


def _panels(
    ax: Axes | None, rows: int, columns: int, gaps: tuple[float, float]
) -> tuple[Axes, Any]:
    """Hidden axes, and a function that makes the panel in a row and column within them.

    `gaps` are the room left of a panel and below it, as shares of its cell.
    """
    whole = style.axes(ax, max(2.8, min(1.0 + 1.25 * rows, 6)))
    whole.set_axis_off()

    def panel(row: int, column: int) -> Axes:
        corner = (column + gaps[0]) / columns, 1 - (row + 1 - gaps[1]) / rows
        found = style.axes(
            whole.inset_axes((*corner, (1 - gaps[0]) / columns, (1 - gaps[1]) / rows))
        )
        found.locator_params(nbins=3)
        found.tick_params(labelsize="x-small")
        for axis in found.xaxis, found.yaxis:
            axis.label.set_fontsize("small")
            axis.get_offset_text().set_fontsize("x-small")
        return found

    return whole, panel


def marginals(
    ax: Axes | None,
    info: OutputInfo,
    space: Space,
    shown: list[int],
    prior: Array,
    posterior: Array,
) -> Axes:
    """Each density is scaled to its own height, or a narrow posterior would flatten its prior."""
    shown = shown[:MOST_PANELS]
    rows, columns = grid(len(shown))
    ax, panel = _panels(ax, rows, columns, (0.14, 0.52))
    for k, i in enumerate(shown):
        own = panel(*divmod(k, columns))
        if space.variables[i].discrete:
            gap = np.diff(space.laws[i].atoms[0]).min(initial=np.inf)
            for x, colour, width in (prior, style.GREY, 0.8), (posterior, BLUE, 0.45):
                values, counts = np.unique(x[:, i], return_counts=True)
                own.bar(values, counts / len(x), width * gap, color=colour)
        else:
            before, after = _density(prior[:, i]), _density(posterior[:, i])
            own.stairs(*before, fill=True, color=style.GREY, alpha=0.8)
            own.stairs(*after, fill=True, color=BLUE, alpha=0.55)
            own.stairs(*after, color=BLUE, linewidth=0.8)
        own.spines["left"].set_visible(False)
        own.set_yticks([])
        _label(own.xaxis, info, space, i, small=True)
    style.title(ax, "Prior (grey) and posterior (blue)", info)
    return ax


def _density(x: Array) -> tuple[Array, Array]:
    counts, edges = np.histogram(x, 24, tuple(np.quantile(x, [0.002, 0.998])))
    return counts / np.quantile(counts[counts > 0], 0.9), edges


def pairs(
    ax: Axes | None, info: OutputInfo, space: Space, shown: list[int], posterior: Array
) -> Axes:
    shown = shown[:MOST_PAIRED]
    ax, panel = _panels(ax, len(shown) - 1, len(shown) - 1, (0.08, 0.08))
    for row, j in enumerate(shown[1:]):
        for column, i in enumerate(shown[: row + 1]):
            own = panel(row, column)
            own.locator_params(prune="both")
            own.scatter(*posterior[:DOTS, [i, j]].T, s=3, color=BLUE, alpha=0.35, linewidths=0)
            for axis, k, outer in (own.xaxis, i, row == len(shown) - 2), (own.yaxis, j, not column):
                _label(axis, info, space, k, small=True)
                axis.set_visible(outer)
    style.title(ax, "The posterior, two inputs at a time", info)
    return ax


def fit(ax: Axes | None, info: OutputInfo, bands: Sequence[Band]) -> Axes:
    """A panel for each of a few series, and one for all other measurements."""
    series = [
        own for own in bands if own.time is not None and own.ends.shape[1:] == own.info.layout.shape
    ]
    series = series[:MOST_SERIES]
    others = [own for own in bands if own not in series]
    if (count := len(series) + bool(others)) == 1:
        panels = [ax := style.axes(ax)]
    else:
        ax, panel = _panels(ax, count, 1, (0.0, 0.3))
        panels = [panel(k, 0) for k in range(count)]
    for own, band in zip(panels, series):
        assert band.time is not None and band.info.layout.time is not None
        t = style.abscissa(own, band.info)
        own.fill_between(t, *band.ends[::2], color=BLUE, alpha=0.3, linewidth=0)
        own.plot(t, band.ends[1], color=BLUE, linewidth=1)
        _measured(own, np.interp(band.time, band.info.layout.time, t), band.values, band.sd)
        own.margins(x=0.02)
        own.set_ylabel(style.quantity(band.info))
    if others:
        _standardised(panels[-1], others)
    style.title(ax, "Model (blue) and measurements, each with 95%", info)
    return ax


def _measured(ax: Axes, at: Array, values: Array, sd: Array) -> None:
    size = 3 if len(at) < 100 else 1
    ax.errorbar(at, values, 1.96 * sd, fmt="o", color=style.INK, markersize=size, elinewidth=0.7)


def _standardised(ax: Axes, bands: Sequence[Band]) -> None:
    """Outputs of any units share an axis, as distances from their measurements."""
    ends = np.hstack([(own.ends - own.values) / own.sd for own in bands])
    at = np.arange(1, ends.shape[1] + 1)
    ax.axhspan(-1.96, 1.96, color="#EEEEEE", linewidth=0)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.errorbar(
        at, ends[1], abs(ends[::2] - ends[1]), fmt="o", color=BLUE, markersize=3, elinewidth=1.5
    )
    ax.set(ylabel="miss, in sd", xlim=(0.5, len(at) + 0.5))
    if len(bands) == len(at) <= MOST_LABELS:
        names = [style.key(own.info.output) for own in bands]
        ax.set_xticks(at, names, rotation=45, ha="right", fontsize="small")
    else:
        ax.set_xlabel("measurement")
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
