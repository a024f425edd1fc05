"""Plots of shares of variance: bars, lines, stacks, heat maps and maps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.report import style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LINES = 8
MAX_PAIRED = 12
MAX_RUNS, SHOWN_INSTANTS = 50, 2000


def bars(
    ax: Axes | None, info: OutputInfo, series: Mapping[str, tuple[Array, Array | None]], title: str
) -> Axes:
    """One or two sets of values with intervals, ranked by the last. The last is drawn paler."""
    from matplotlib.patches import Patch

    order = ranking(list(series.values())[-1][0])[: info.most_bars]
    ax = style.axes(ax, style.height_for(len(order)))
    thickness, key = 0.8 / len(series), []
    for k, (name, (values, bounds)) in enumerate(series.items()):
        places, alpha = np.arange(len(order)) + (k + 0.5) * thickness - 0.4, 0.45 if k else 1.0
        ax.barh(
            places,
            np.nan_to_num(values[order]),
            thickness,
            color=[style.colour(info, i) for i in order],
            alpha=alpha,
        )
        if bounds is not None:
            reach = np.nan_to_num(abs(bounds - values)[:, order])
            ax.errorbar(
                values[order],
                places,
                xerr=reach,
                fmt="none",
                ecolor=style.INK,
                elinewidth=0.8,
                capsize=2,
                capthick=0.8,
            )
        key.append(Patch(color="#555555", alpha=alpha, linewidth=0, label=name))
    ax.set_yticks(range(len(order)), [style.label(info.names[i]) for i in order])
    ax.set_ylim(len(order) - 0.4, -0.6)
    ax.set_xlim(left=0)
    hidden = len(info.names) - len(order)
    ax.set_xlabel("share of variance" + (f" ({hidden} smaller inputs not shown)" if hidden else ""))
    ax.grid(axis="x", color="#EEEEEE")
    ax.set_axisbelow(True)
    if len(series) > 1:
        style.legend_below(ax, 2, handles=key)
    style.title(ax, title, info)
    return ax


def _leaders(values: Array) -> tuple[list[int], list[int]]:
    order = ranking(np.nan_to_num(values).mean(axis=1) + 0.25 * np.nan_to_num(values).max(axis=1))
    count = len(order) if len(order) <= MAX_LINES + 1 else MAX_LINES
    return sorted(order[:count]), order[count:]


def lines(
    ax: Axes | None,
    info: OutputInfo,
    values: Array,
    bounds: Array | None,
    spread: Array | None,
    title: str,
) -> Axes:
    ax = style.axes(ax, 4.2)
    time = style.abscissa(ax, info)
    leaders, others = _leaders(values)
    for i in leaders:
        colour, marker = style.colour(info, i), "o" if len(time) < 12 else None
        ax.plot(
            time,
            values[i],
            color=colour,
            linestyle=style.dashes(info, i),
            marker=marker,
            label=style.key(info.names[i]),
        )
        if bounds is not None:
            ax.fill_between(time, *bounds[:, i], color=colour, alpha=0.18, linewidth=0)
    for i in others:
        ax.plot(
            time,
            values[i],
            color=style.GREY,
            linewidth=0.6,
            zorder=1,
            label=f"{len(others)} others" if i == others[0] else None,
        )
    ax.set_ylim(-0.02, 1.02)
    return _finish_over_time(ax, info, time, spread, title)


def stack(
    ax: Axes | None,
    info: OutputInfo,
    values: Array,
    spread: Array | None,
    title: str,
    rest: str | None,
) -> Axes:
    """`rest` names the share that the values leave of 1."""
    ax = style.axes(ax, 4.2)
    time, floor = style.abscissa(ax, info), np.zeros(values.shape[1])
    leaders, others = _leaders(values)
    layers = [
        (values[i], info.names[i], style.colour(info, i), style.hatch(info, i)) for i in leaders
    ]
    if others:
        layers.append((values[others].sum(axis=0), f"{len(others)} others", "#888888", None))
    if rest:
        layers.append((1 - values.sum(axis=0), rest, "#DDDDDD", None))
    for height, name, colour, hatch in layers:
        ax.fill_between(
            time,
            floor,
            floor + height,
            facecolor=colour,
            hatch=hatch,
            edgecolor="white",
            linewidth=0,
            label=style.key(name),
        )
        floor = floor + height
    ax.set_ylim(0, 1)
    return _finish_over_time(ax, info, time, spread, title)


def _finish_over_time(
    ax: Axes, info: OutputInfo, time: Array, spread: Array | None, title: str
) -> Axes:
    """A large share of a small spread matters little, so the spread is drawn beside it."""
    ax.set_ylabel("share of variance")
    info = style.shade_doubtful(ax, time, info)
    handles, names = ax.get_legend_handles_labels()
    if spread is not None and spread.any():
        beside = ax.twinx()
        handles += beside.plot(
            time,
            spread,
            color=style.INK,
            linewidth=1,
            linestyle=(0, (1, 1.5)),
            label="sd (right axis)",
        )
        beside.set_ylim(0, 1.05 * spread.max())
        beside.set_ylabel(style.quantity(info, f"sd of {info.output}"))
        beside.spines["top"].set_visible(False)
        beside.margins(x=0)
    style.legend_below(ax, style.legend_columns([*names, "sd (right)"]), handles=handles)
    style.title(ax, title, info)
    return ax


def runs(ax: Axes | None, info: OutputInfo, values: Array) -> Axes:
    """The model's own series, with those of the lowest and highest mean in colour."""
    from matplotlib.collections import LineCollection

    ax, good = style.axes(ax), np.flatnonzero(~np.isnan(values[:, 0]))
    time, means = style.abscissa(ax, info), values.mean(axis=1)
    step = len(time) // SHOWN_INSTANTS + 1
    curves = [np.column_stack([time, values[row]])[::step] for row in good[:MAX_RUNS]]
    ax.add_collection(LineCollection(curves, colors="#777777", linewidths=0.5, alpha=0.5))
    for row, colour, name in (
        (np.nanargmin(means), 0, "lowest"),
        (np.nanargmax(means), 3, "highest"),
    ):
        ax.plot(
            time[::step],
            values[row, ::step],
            color=style.COLOURS[colour],
            label=f"{name} mean: run {row}",
        )
    ax.set_ylabel(style.quantity(info))
    style.legend_below(ax, 2)
    style.title(ax, f"{len(curves)} of the {len(good):,} runs of {info.output}")
    return ax


def heat_map(ax: Axes | None, info: OutputInfo, pairs: Array, title: str) -> Axes:
    notable = int((pairs.max(axis=0) >= 5e-4).sum())
    shown = sorted(ranking(pairs.sum(axis=0))[: min(max(notable, 5), MAX_PAIRED)])
    ax = style.axes(ax, 4.6)
    table = np.where(np.eye(len(shown), dtype=bool), np.nan, pairs[np.ix_(shown, shown)])
    top = max(float(np.nan_to_num(table).max()), 1e-3)
    ax.figure.colorbar(
        ax.imshow(table, cmap="Blues", vmin=0, vmax=top),
        ax=ax,
        label="share of variance",
        shrink=0.8,
    )
    names = [style.key(info.names[i]) for i in shown]
    ax.set_xticks(range(len(shown)), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(shown)), names)
    for row, column in zip(*np.nonzero(table >= 5e-4)) if len(shown) <= 7 else ():
        ink = "white" if table[row, column] > 0.6 * top else style.INK
        ax.text(
            column,
            row,
            f"{table[row, column]:.3f}",
            ha="center",
            va="center",
            color=ink,
            fontsize="small",
        )
    style.title(ax, title + (f" (top {len(shown)})" if len(shown) < len(pairs) else ""), info)
    return ax


def field_map(
    ax: Axes | None, info: OutputInfo, values: Array, title: str, scale: str = "share of variance"
) -> Axes:
    if values.ndim != 2:
        raise InputError(
            f"A map needs a two-dimensional output; this one has shape {info.layout.shape}."
        )
    ax, layout = style.axes(ax, 4.2), info.layout
    along = [np.arange(size) for size in values.shape]
    ax.set(ylabel="row", xlabel="column")
    if layout.time is not None:
        axis = (ax.yaxis, ax.xaxis)[layout.time_axis]
        axis.set_label_text("")
        along[layout.time_axis] = style.time_axis(axis, info)
    top = 1 if scale == "share of variance" else None
    mesh = ax.pcolormesh(
        along[1],
        along[0],
        values,
        cmap="viridis",
        vmin=0,
        vmax=top,
        shading="nearest",
        rasterized=True,
    )
    if info.doubtful is not None:
        veil = np.where(layout.unfold(info.doubtful), 1.0, np.nan)
        ax.pcolormesh(*along[::-1], veil, cmap="gray", vmin=0, vmax=1, alpha=style.VEIL)
        info = style.note_veil(ax, info)
    ax.figure.colorbar(mesh, ax=ax, label=scale)
    style.title(ax, title, info)
    return ax
