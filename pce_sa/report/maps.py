"""Maps on a mesh: curves along a line, and colours on lines, surfaces and the skin of a solid."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.mesh import POINT, Places
from pce_sa.meshes.view import View, view_of
from pce_sa.report import style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARE = "share of variance"
NO_VALUE = "#DDDDDD"
SHADE = 0.45  # the most by which a face that is seen edge-on is darker
LONGEST = 8.0  # times its height; a longer flat mesh is stretched
SPLITS, FINE = 4, 100_000  # of a simplex where the lead changes, unless they are as many as pixels
# The parts of a simplex whose edges are halved, by the weights of its corners at theirs.
_HALVED = {
    1: np.ones((1, 1, 1)),
    2: np.array([[[2, 0], [1, 1]], [[1, 1], [0, 2]]]) / 2,
    3: np.array([*(np.eye(3) + corner for corner in np.eye(3)), 1 - np.eye(3)]) / 2,
}


def value_map(
    ax: Axes | None, info: OutputInfo, places: Places, values: Array, title: str, scale: str = SHARE
) -> Axes:
    """Grey where there is no value. Shares are coloured from 0 to their largest."""
    from matplotlib import cm, colormaps, colors

    ax, view = style.axes(ax, 4.2), view_of(places.mesh)
    known = values[np.isfinite(values) & (places.weights > 0)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    low, high = (0, max(high, 0.01)) if scale == SHARE else (low, high)
    if len(view.axes) == 1:
        _curve(ax, places, view, values, color=style.COLOURS[0])
        info = _shade_curve(ax, info, places, view)
        ax.set(ylabel=scale, ylim=(-0.02, 1.02) if scale == SHARE else None)
    else:
        colours = colormaps["viridis"].with_extremes(bad=NO_VALUE)
        key = cm.ScalarMappable(colors.Normalize(low, high), colours)
        painted = key.to_rgba(_at_corners(places, view, values))
        info = _veil(ax, info, places, view, painted)
        _paint(ax, view, painted)
        ax.figure.colorbar(key, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=scale)
    style.title(ax, title, info)
    return ax


def leader_map(
    ax: Axes | None, info: OutputInfo, places: Places, shares: Array, title: str
) -> Axes:
    """`shares` are (d, places). Along a line, each input that leads somewhere has its curve."""
    from matplotlib import colors
    from matplotlib.patches import Patch

    ax, view = style.axes(ax, 4.2), view_of(places.mesh)
    # Only those that lead somewhere; and a corner where nothing varies goes with its simplex.
    some = np.unique(np.nan_to_num(shares).argmax(axis=0))
    whole = view
    view, inner, rows = _finer(view, np.nan_to_num(_at_corners(places, view, shares[some])))
    varies = inner.any(axis=0)
    leaders = np.where(varies, some[inner.argmax(axis=0)], -1)
    counts = np.bincount(leaders[varies], minlength=len(shares))
    shown = [i for i in ranking(counts) if counts[i]]
    palette = _distinct(info, shown)
    if len(view.axes) == 1:
        for i in shown:
            _curve(ax, places, view, shares[i], color=palette[i])
        ax.set(ylabel=SHARE, ylim=(-0.02, 1.02))
        info = _shade_curve(ax, info, places, view)
    else:
        table = colors.to_rgba_array(
            [*(palette.get(i, NO_VALUE) for i in range(len(shares))), NO_VALUE]
        )
        painted = np.repeat(table[leaders, None], view.simplices.shape[1], axis=1)
        parents = replace(whole, simplices=whole.simplices[rows], cells=whole.cells[rows])
        info = _veil(ax, info, places, parents, painted)
        _paint(ax, view, painted)
    key: list[Any] = [Patch(color=palette[i], label=style.key(info.names[i])) for i in shown]
    key += [Patch(color=NO_VALUE, label="constant")] * (not varies.all())
    key += ax.get_legend_handles_labels()[0]
    style.legend_below(
        ax, style.legend_columns(info.names), drop=32 if view.axes else 4, handles=key
    )
    style.title(ax, title, info)
    return ax


def _distinct(info: OutputInfo, shown: list[int]) -> dict[int, str]:
    """Each input's usual colour, unless another on the map has that too."""
    usual = {i: style.colour(info, i) for i in shown}
    free, found = [own for own in style.COLOURS if own not in usual.values()], dict[int, str]()
    for i, colour in usual.items():
        found[i] = free.pop() if colour in found.values() and free else colour
    return found


def _at_corners(places: Places, view: View, values: Array) -> Array:
    """(..., simplices, corners)."""
    if places.on == POINT:
        return values[..., view.simplices]
    return np.repeat(values[..., view.cells, None], view.simplices.shape[1], axis=-1)


def _curve(ax: Axes, places: Places, view: View, values: Array, **look: Any) -> None:
    order, along = view.along_line(places)
    ax.plot(along, values[order], **look)
    ax.set_xlabel("xyz"[view.axes[0]])
    ax.margins(x=0)


def _shade_curve(ax: Axes, info: OutputInfo, places: Places, view: View) -> OutputInfo:
    if info.doubtful is None:
        return info
    order, along = view.along_line(places)
    info = style.shade_doubtful(ax, along, replace(info, doubtful=info.doubtful[order]))
    style.legend_below(ax, 1)
    return info


def _veil(ax: Axes, info: OutputInfo, places: Places, view: View, colours: Array) -> OutputInfo:
    """Whiten the `colours` of the simplices that are in doubt."""
    if info.doubtful is None:
        return info
    doubtful = _at_corners(places, view, info.doubtful).any(axis=1)
    colours[doubtful] += style.VEIL * (1 - colours[doubtful])
    return style.note_veil(ax, info) if doubtful.any() else replace(info, trusted=True)


def _paint(ax: Axes, view: View, colours: Array) -> None:
    """`colours` are (simplices, corners, 4)."""
    from matplotlib.collections import LineCollection, TriMesh
    from matplotlib.tri import Triangulation

    corners = view.at[view.simplices]
    if view.facing is not None:
        colours[..., :3] *= (1 - SHADE * (1 - view.facing / view.facing.max()))[:, None, None]
    if corners.shape[1] == 1:
        size = float(np.clip(4e4 / len(corners), 1, 30))
        ax.scatter(
            corners[:, 0, 0],
            corners[:, 0, 1],
            s=size,
            c=colours[:, 0],
            linewidths=0,
            rasterized=True,
        )
    elif corners.shape[1] == 2:
        middles = np.repeat(corners.mean(axis=1), 2, axis=0)
        halves = np.stack([corners.reshape(-1, 2), middles], axis=1)
        ax.add_collection(LineCollection(list(halves), colors=colours.reshape(-1, 4), linewidths=4))
    else:
        flat = corners.reshape(-1, 2)
        surface = TriMesh(
            Triangulation(flat[:, 0], flat[:, 1], np.arange(len(flat)).reshape(-1, 3))
        )
        surface.set(facecolor=colours.reshape(-1, 4), rasterized=True)
        ax.add_collection(surface, autolim=False)
    _frame(ax, view)


def _finer(view: View, shares: Array) -> tuple[View, Array, Array]:
    """With simplices split where the lead changes; the mean `shares` of each, and its parent."""
    corners, rows = view.at[view.simplices], np.arange(len(view.simplices))
    parts = _HALVED[view.simplices.shape[1]]
    for _ in range(SPLITS if len(rows) < FINE else 0):
        mixed = np.ptp(shares.argmax(axis=0), axis=1) > 0
        index = np.repeat(np.arange(len(rows)), np.where(mixed, len(parts), 1))
        new = np.tile(np.eye(parts.shape[1]), (len(index), 1, 1))
        new[mixed[index]] = np.tile(parts, (mixed.sum(), 1, 1))
        corners, rows = new @ corners[index], rows[index]
        shares = np.einsum("nij,dnj->dni", new, shares[:, index])
    simplices = np.arange(corners[..., 0].size).reshape(len(rows), -1)
    facing = None if view.facing is None else view.facing[rows]
    finer = replace(view, at=corners.reshape(-1, 2), simplices=simplices, facing=facing)
    return finer, shares.mean(axis=2), rows


def _frame(ax: Axes, view: View) -> None:
    used = view.at[view.simplices.ravel()]
    low, high = used.min(axis=0), used.max(axis=0)
    margin = 0.02 * (high - low) * (view.simplices.shape[1] < 3 or not view.axes)
    ax.set(
        xlim=(low[0] - margin[0], high[0] + margin[0]),
        ylim=(low[1] - margin[1], high[1] + margin[1]),
    )
    if view.directions is None:
        ax.set(xlabel="xyz"[view.axes[0]], ylabel="xyz"[view.axes[1]])
        ax.set_aspect("equal" if max(high - low) < LONGEST * min(high - low) else "auto")
        return
    ax.set_aspect("equal")
    ax.set_axis_off()
    for name, (right, up) in zip("xyz", 20 * view.directions):
        ax.annotate(
            name,
            (-0.1, 0.08),
            (right, up),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0},
            annotation_clip=False,
        )
