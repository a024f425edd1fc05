"""Tables with a row for each variable, and a column for each run."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.tables.columns import SheetColumn
from pce_sa.tables.header import bare_key, hits, name_key
from pce_sa.tables.header_units import units_below
from pce_sa.tables.names import may_be_time, may_name_runs
from pce_sa.tables.numbers import Cell, as_text, kind
from pce_sa.tables.rows import WHITESPACE, Row, split
from pce_sa.text import LEADER

LEAST_RUNS = 10  # for a table to be turned unasked

Line = tuple[str, list[Cell]]  # a label, and the values beside it


def lines_of(rows: Sequence[Row], separator: str) -> list[Line]:
    found: list[Line] = []
    for row in rows:
        cells = row.cells
        if separator == WHITESPACE and ("n" in row.kinds or re.search(LEADER, row.text)):
            (row,) = list(split([re.sub(rf"{LEADER}|[=:]\s", " ", row.text)], separator)) or [row]
            words = len(row.kinds) - len(row.kinds.lstrip("w"))
            cells = [" ".join(map(str, row.cells[:words])), *row.cells[words:]]
        if not row.comment:
            found.append((as_text(cells[0]), cells[1:]))
    for row in rows:
        found += [(as_text(first), rest) for first, *rest in zip(*row.following)]
    return found


def has_names_in_rows(rows: Sequence[Row], separator: str, wanted: Sequence[Any]) -> bool:
    """Whether more of the `wanted` names begin a row of numbers than stand in any header."""
    keys = {name_key(name) for name in wanted if isinstance(name, str)}
    in_header = 0
    for row in rows if keys else ():
        if "w" in row.kinds[1:] and ("n" not in row.kinds or row.kinds.rfind("w") > 3):
            in_header = max(in_header, hits(row, wanted) * (not re.search(LEADER, row.text)))
        elif row.kinds == "w":
            in_header = max(in_header, hits(row, wanted))
        if in_header == len(keys):
            return False
    labels = [label for label, values in lines_of(rows, separator) if "n" in map(kind, values)]
    return len(keys & {form(n) for n in labels for form in (name_key, bare_key)}) > in_header


def looks_transposed(rows: Sequence[Row], separator: str) -> bool:
    """Whether its rows, fewer than its columns, are headed by names that are not those of runs."""
    if len(rows) >= max((len(row.cells) for row in rows), default=0) - 1:
        return False
    lines = _of_one_width(lines_of(rows, separator), [])
    if len(lines) < 2 or len(lines[0][1]) < max(LEAST_RUNS, len(lines)):
        return False
    labels, header = [label for label, _ in lines[1:] if label], lines[0][1]
    if not labels or any(kind(label) != "w" for label in labels) or len(set(labels)) < len(labels):
        return False
    words = [str(cell) for cell in header if kind(cell) == "w"]
    return not _are_runs(labels) and (2 * len(words) < len(header) or _are_runs(words))


def _are_runs(names: Sequence[str]) -> bool:
    stem, count = Counter(re.sub(r"[\W\d_]+$", "", name) for name in names).most_common(1)[0]
    return 2 * count > len(names) and (stem.casefold() in ("r", "s") or may_name_runs(stem))


def _of_one_width(lines: list[Line], wanted: Sequence[Any]) -> list[Line]:
    """That of the `wanted` lines, or of most. A header may lack its first cell."""
    keys = {name_key(name) for name in wanted}
    numeric = [line for line in lines if "n" in map(kind, line[1])]
    asked = [line for line in numeric if {name_key(line[0]), bare_key(line[0])} & keys]
    widths = Counter(len(values) for _, values in asked or numeric)
    width, found = max(widths, key=widths.__getitem__, default=0), []
    for label, values in lines:
        if len(values) == width and any(cell != "" for cell in values[width > 1 :]):
            found.append((label, values))
        elif len(values) == width - 1 > 1 and not found and (label, values) not in numeric:
            found.append(("", [label, *values]))
    return found


def turned_rows(
    path: Path, rows: Sequence[Row], separator: str, wanted: Sequence[Any]
) -> list[SheetColumn]:
    return _as_columns(path, _of_one_width(lines_of(rows, separator), wanted), separator)


def turned(columns: Sequence[SheetColumn]) -> list[SheetColumn]:
    """The first column gives the names, if it holds words or is a time."""
    first, headed = columns[0], isinstance(columns[0].name, str) and not columns[0].whole
    named = (headed and may_be_time(first.name)) or kind(first.cells.item(-1)) == "w"
    rest = columns[named:]
    labels = list(map(as_text, first.cells.tolist())) if named else range(len(first.cells))
    table = np.array([column.cells for column in rest], object).T.tolist()
    lines: list[Any] = [("", [column.name for column in rest])] * headed
    return _as_columns(first.path, [*lines, *zip(labels, table)], first.separator)


def _as_columns(path: Path, lines: list[Any], separator: str) -> list[SheetColumn]:
    """Columns of units and remarks are no runs."""
    cells = np.array([values for _, values in lines], object)
    kinds = np.vectorize(kind)(cells)
    numeric = (kinds == "n").any(axis=1)
    runs = np.flatnonzero((kinds[numeric] == "n").any(axis=0))
    before = [list(map(as_text, cells[numeric, k])) for k in range(runs[0] if len(runs) else 0)]
    after = [list(map(as_text, cells[numeric, -1]))] if cells.shape[1] - 1 not in runs else []
    units = dict(zip(np.flatnonzero(numeric).tolist(), units_below(before + after)))
    return [
        SheetColumn(
            path,
            "run" if label == "" else label,
            runs + 1,
            own[runs],
            separator,
            unit=units.get(k, ""),
        )
        for k, ((label, _), own) in enumerate(zip(lines, cells))
        if label != "" or k == 0
    ]
