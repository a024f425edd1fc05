"""Pair the rows of a file of inputs with those of a file of outputs."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import coordinates_of, labelled
from pce_sa.errors import InputError, StudyWarning, listing, warn
from pce_sa.tables.columns import SheetColumn
from pce_sa.tables.header import name_key
from pce_sa.tables.names import may_name_runs
from pce_sa.tables.numbers import as_text, kind

Columns = list[SheetColumn]
SHARED = 5  # columns of both files that are tried as names
OF_THE_FILE = ("", "row", "index", "unnamed:_0")  # these count rows, wherever the runs went


def run_names(column: SheetColumn) -> list[str]:
    """In a form that survives a spreadsheet: Run_007 is run_7, and 3.0 is 3.

    A name that is written once holds for the empty cells below it.
    """
    names = [""]
    for cell in column.cells.tolist():
        name = re.sub(r"(?<![\d.,])0+(?=\d)|[.,]0+$", "", name_key(as_text(cell)))
        names.append(name or names[-1])
    return names[1:]


def can_be_joined(inputs: Columns, outputs: Columns) -> bool:
    return len(inputs[0].cells) == len(outputs[0].cells) or bool(_keys(inputs, outputs))


def joined(inputs: Columns, outputs: Columns) -> Columns:
    """By the runs' names, else by position. A run may have several rows of outputs, or none."""
    first, second = inputs[0], outputs[0]
    keys, alike = _keys(inputs, outputs), len(first.cells) == len(second.cells)
    if not keys and not alike:
        raise InputError(
            f"{first.path} has {len(first.cells)} runs but {second.path} has {len(second.cells)}. "
            "Give both a column with the runs' names, or the same runs in the same order."
        )
    labels = {column.name for column in inputs if may_name_runs(column.name)}
    rest = [c for c in outputs if c.name not in labels and not (keys and c is keys[1])]
    if not keys:
        if _named(inputs) and _named(outputs):
            _warn_of_position(first, second, "name their runs differently")
        return [*inputs, *rest]
    left, right = map(run_names, keys)
    if left == right:
        return [*inputs, *rest]
    if alike and _are_counted_apart(left, right):
        _warn_of_position(first, second, "count their runs from 0 and from 1")
        return [*inputs, *rest]
    if twice := [name for name, count in Counter(left).items() if count > 1]:
        raise InputError(
            f"{first.path} has several rows for the run {listing(twice, 4)}; give each run a name "
            f"of its own in the column {keys[0].name!r}."
        )
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(right):
        rows.setdefault(name, []).append(row)
    if stray := sorted(rows.keys() - set(left)):
        message = f"{first.path} has no inputs for the runs {listing(stray, 6)} of {second.path}"
        warn(f"{message}, which are left out.", StudyWarning)
    own, other = np.array([(k, j) for k, name in enumerate(left) for j in rows.get(name, [-1])]).T
    inputs, rest = at_rows(inputs, own), at_rows(rest, other)
    known, back = {column.name: column.cells for column in inputs}, other >= 0
    # The second file may repeat the inputs, but for the runs that it lacks.
    return inputs + [
        c for c in rest if c.name not in known or (known[c.name][back] != c.cells[back]).any()
    ]


def at_rows(columns: Columns, rows: Array) -> Columns:
    """Row -1 is empty."""

    def taken(cells: Array) -> Array:
        found = np.asarray(cells)[rows]
        found[rows < 0] = "" if found.dtype == object else np.nan
        return labelled(found, coordinates_of(cells))

    wholes = {
        own: replace(own, values=taken(own.values)) for own in {c.whole for c in columns} if own
    }
    return [
        replace(c, cells=taken(c.cells), lines=c.lines[rows], whole=c.whole and wholes[c.whole])
        for c in columns
    ]


def _named(columns: Columns) -> Columns:
    return [c for c in columns if may_name_runs(c.name) and name_key(c.name) not in OF_THE_FILE]


def _keys(inputs: Columns, outputs: Columns) -> tuple[SheetColumn, SheetColumn] | None:
    """The two columns that share most names."""
    pairs, both = (
        [],
        {c.name for c in inputs if isinstance(c.name, str)} & {c.name for c in outputs},
    )
    candidates = [[(c, run_names(c)) for c in _candidates(own, both)] for own in (inputs, outputs)]
    for a, left in candidates[0]:
        for b, right in candidates[1]:
            named = may_name_runs(a.name) and may_name_runs(b.name)
            same = name_key(a.name) == name_key(b.name) and isinstance(a.name, str)
            shared, words = len(set(left) & set(right)), kind(left[0]) == "w"
            distinct = left == right or 2 * len(set(left)) > len(left)
            if (named or same or words) and distinct and 2 * shared > len(set(right)) > 1:
                # Beside a column that only counts rows, one that does more is the true name.
                true = sum(name_key(c.name) not in OF_THE_FILE for c in (a, b)) + named / 2
                pairs.append(((len(set(left)), true, left != right, shared, same), (a, b)))
    return max(pairs, key=lambda pair: pair[0])[1] if pairs else None


def _candidates(columns: Columns, both: set[Any]) -> Columns:
    """Those named like runs or in `both` files; and the first, if it holds words or counts."""
    found = [column for column in columns if may_name_runs(column.name)]
    found += [c for c in columns if c.name in both and not (c.whole or may_name_runs(c.name))][
        :SHARED
    ]
    if len(columns) > 1 and not columns[0].whole and all(c is not columns[0] for c in found):
        names = run_names(columns[0])
        if all(name.isdecimal() or kind(name) == "w" for name in names):
            found.append(columns[0])
    return found


def _are_counted_apart(left: list[str], right: list[str]) -> bool:
    counts = [[str(k + start) for k in range(len(left))] for start in (0, 1)]
    return [left, right] in (counts, counts[::-1])


def _warn_of_position(first: SheetColumn, second: SheetColumn, why: str) -> None:
    warn(f"{first.path} and {second.path} {why}, so rows are paired in order.", StudyWarning)
