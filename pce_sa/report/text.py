"""Tables that show as aligned text in a terminal and as HTML in a notebook or report."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.instants import DATE, as_text
from pce_sa.report.output_info import OutputInfo
from pce_sa.surrogate.layout import Layout

if TYPE_CHECKING:
    from pandas import DataFrame

WIDTH = 96


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        lines = [[printable(cell) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*lines)]
        aligned = [
            "  ".join(
                cell.rjust(w) if k else cell.ljust(w)
                for k, (cell, w) in enumerate(zip(line, widths))
            )
            for line in lines
        ]
        body = ["  " + line.rstrip() for line in aligned] if self.rows else []
        return "\n".join(filter(None, [wrapped(self.title), *body, *map(wrapped, self.notes)]))

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        table = f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes if note)
        # The classes stop a notebook from reading a name such as $cost as mathematics.
        title = f"<p><b>{escape(self.title)}</b></p>"
        return (
            '<div class="tex2jax_ignore '
            f'mathjax_ignore">{title}{table if self.rows else ""}{notes}</div>'
        )


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, break_long_words=False, break_on_hyphens=False)


def decimals(half_width: float) -> int:
    """Of a share: down to the first that its interval leaves open, from 2 to 4."""
    return int(np.clip(np.ceil(-np.log10(half_width + 1e-300)), 2, 4))


def fraction(value: Any, places: int = 4) -> str:
    return "-" if np.isnan(value) else f"{round(float(value), places) + 0.0:.{places}f}"


def with_interval(value: Any, bounds: Array) -> list[str]:
    """The interval is rounded outwards, so that it never looks narrower than it is."""
    places = decimals(float(np.nan_to_num(bounds[1] - bounds[0])) / 2)
    low, high = np.floor(bounds[0] * 10**places + 1e-6), np.ceil(bounds[1] * 10**places - 1e-6)
    ends = ", ".join(fraction(end / 10**places, places) for end in (low, high))
    return [fraction(value, places).ljust(6), "-" if np.isnan(low) else f"[{ends}]"]


def number(value: Any, spread: float = 0.0, digits: int = 4) -> str:
    """So many `digits`, or as many as it takes to show a variation of `spread`."""
    if np.isnan(value):
        return "-"
    if abs(value) < 1e-9 * spread:
        return "0"
    extra = np.log10(abs(value) / spread) if 0 < spread < abs(value) < np.inf else 0
    digits = min(digits + int(extra), 15)
    return f"{float(f'{float(value):.{digits}g}'):.{max(digits, 4)}g}"


def percent(value: float) -> str:
    if 0 < value < 1e-6:
        return "under 0.0001%"
    return f"{value:.0%}" if value >= 0.095 else f"{100 * value:.2g}%"


def in_words(items: Sequence[str], most: int = 8) -> str:
    shown = [*items[:most], f"{len(items) - most} more"] if len(items) > most + 1 else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def ranking(values: Array) -> list[int]:
    return np.argsort(-np.nan_to_num(np.round(values, 12)), kind="stable").tolist()


def _when(layout: Layout, first: int, last: int | None = None) -> str:
    """An instant or a stretch of them: "t = 1 to 2 s"."""
    assert layout.time is not None
    ends = dict.fromkeys([first, first if last is None else last])
    text = " to ".join(as_text(layout.time[k], layout.time_kind) for k in ends)
    unit = "" if layout.time_kind else layout.time_unit
    return "t = " * (not layout.time_kind.startswith(DATE)) + f"{text} {unit}".rstrip()


def instant_label(layout: Layout, column: int) -> str:
    place = [int(k) for k in np.unravel_index(column, layout.shape)]
    if not layout.places and (layout.time is None or len(place) > 1):
        return f"index {', '.join(map(str, place))}"
    words = {axis: f"component {k}" for axis, k in enumerate(place)}
    if layout.time is not None:
        words[layout.time_axis] = _when(layout, place[layout.time_axis])
    where = [layout.places.label(place[layout.place_axis])] if layout.places else []
    return ", ".join(
        [*where, *(own for k, own in words.items() if not where or k != layout.place_axis)]
    )


def stretches(layout: Layout, columns: Array, most: int = 3) -> str:
    """Where some columns lie, with neighbours along a series joined: "t = 1 to 2 and t = 5"."""
    if layout.places and len(columns) > 2:
        return _region(layout, columns)
    if not layout.is_series:
        if len(columns) > most:
            return f"{len(columns):,} of its {int(np.prod(layout.shape)):,} values"
        return in_words([instant_label(layout, k) for k in columns.tolist()])

    def span(own: Array) -> str:
        if layout.time is not None:
            return _when(layout, own[0], own[-1])
        return "index " + " to ".join(map(str, dict.fromkeys(own[[0, -1]].tolist())))

    apart = np.flatnonzero(np.diff(columns) > max(1, layout.shape[0] // 50)) + 1
    if len(apart) < most:
        return in_words([span(own) for own in np.split(columns, apart)])
    what = "values" if layout.time is None else "instants"
    return f"{len(columns):,} of the {layout.shape[0]:,} {what}, within {span(columns)}"


def _region(layout: Layout, columns: Array) -> str:
    """How many places of a mesh these are, and the box around them."""
    assert layout.places
    index = np.unravel_index(columns, layout.shape)
    places, own = layout.places, np.unique(index[layout.place_axis])
    ends = places.points[own].min(axis=0), places.points[own].max(axis=0)
    box = " to ".join(dict.fromkeys(map(places.in_words, ends)))
    found = f"{len(own):,} of the {len(places):,} {places.on}s, within {box}"
    if layout.time is not None and len(np.unique(index[layout.time_axis])) < len(layout.time):
        found += f", at {stretches(layout.over_time(), np.unique(index[layout.time_axis]))}"
    return found


def most_variable(layout: Layout, spread: Array) -> tuple[int, str]:
    """The column to show of a series that cannot be pooled, and words that say which it is."""
    column = int(np.nan_to_num(np.ravel(spread)).argmax())
    return (
        column,
        f" at {instant_label(layout, column)}, where it varies most" if layout.shape else "",
    )


def position_columns(layout: Layout) -> dict[str, Array]:
    """Where each column lies: its time, its coordinates, or its index along each axis."""
    found = {}
    for axis, index in enumerate(
        np.indices(layout.shape).reshape(len(layout.shape), -1) if layout.shape else ()
    ):
        if layout.time is not None and axis == layout.time_axis:
            found["time"] = layout.instants[index]
        elif layout.places and axis == layout.place_axis:
            found[layout.places.on] = index
            found |= zip("xyz", layout.places.points[index].T[: layout.places.width])
        elif layout.places and axis == len(layout.shape) - 1:
            found["component"] = index
        else:
            found["index" if len(layout.shape) == 1 else f"index_{axis}"] = index
    return found


def dimensions(info: OutputInfo) -> tuple[list[str], dict[str, Any]]:
    """The names of an output's dimensions, and its coordinates as xarray takes them."""
    layout, own = info.layout, info.layout.coordinates
    dims = [f"index_{k}" if len(layout.shape) > 1 else "index" for k in range(len(layout.shape))]
    found: dict[str, Any] = {}
    if own:
        dims, found = list(own.dims), dict(own.values)
    if places := layout.places:
        found |= {name: (places.on, at) for name, at in zip("xyz", places.points.T[: places.width])}
    if layout.time is not None:
        dims[layout.time_axis] = dims[layout.time_axis] if own else "time"
        found[dims[layout.time_axis]] = layout.instants
    if info.columns and dims:
        dims[-1], found["column"] = "column", list(info.columns)
    return dims, found


def input_frame(info: OutputInfo, columns: Mapping[str, Array]) -> DataFrame:
    """A row an input, and for a series a row an input and instant. Each array is (d, ...)."""
    import pandas as pd

    size, places = int(np.prod(info.layout.shape)), position_columns(info.layout)
    keys = {"input": np.repeat(np.array(info.names, object), size)}
    keys |= {
        name: values[np.tile(np.arange(size), len(info.names))] for name, values in places.items()
    }
    return pd.DataFrame(
        keys | {name: np.ravel(values) for name, values in columns.items()}
    ).set_index(list(keys))
