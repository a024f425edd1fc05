"""GEMSEO's datasets, whose three header rows are each column's group, variable and component."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pce_sa.tables.columns import SheetColumn, find_columns
from pce_sa.tables.numbers import as_text
from pce_sa.tables.rows import Row

LEVELS = ["group", "variable", "component"]  # above the index, if it is written
IS_INPUT = {
    **dict.fromkeys(("inputs", "designs"), True),
    **dict.fromkeys(("outputs", "functions", "objectives", "observables", "gradients"), False),
    **dict.fromkeys(("constraints", "equality_constraints", "inequality_constraints"), False),
}


def header_start(rows: Sequence[Row]) -> int | None:
    for start in range(min(len(rows) - 3, 10)):
        lines = [_texts(row) for row in rows[start : start + 3]]
        is_indexed = [line[0].casefold() for line in lines] == LEVELS
        groups, _, components = (line[is_indexed:] for line in lines)
        are_groups = {group.casefold() for group in groups} <= {*IS_INPUT, "parameters", ""}
        if (is_indexed or are_groups) and "".join(components).isdecimal() and groups[:1] != [""]:
            # Without the index, only their count from 0 tells components from a first run.
            counted = Counter(components)
            if is_indexed or all(str(k) in counted for k in range(len(counted.keys() - {""}))):
                return start
    return None


def dataset_columns(
    path: Path, rows: list[Row], start: int, separator: str, wanted: Sequence[Any]
) -> list[SheetColumn]:
    groups, variables, components = (_texts(row) for row in rows[start : start + 3])
    while not components[-1]:
        components.pop()
    groups, variables = (_filled(line)[: len(components)] for line in (groups, variables))
    sizes = Counter(zip(groups, variables))
    names = [
        f"{variable}[{component}]" if sizes[group, variable] > 1 else variable
        for group, variable, component in zip(groups, variables, components)
    ]
    if groups[0].casefold() == LEVELS[0]:
        names[0] = "index"
    header = Row(rows[start + 2].line, list(names))
    roles = {name: IS_INPUT.get(group.casefold()) for name, group in zip(names, groups)}
    columns = find_columns(path, [header, *rows[start + 3 :]], separator, wanted, None, None)
    return [replace(column, is_input=roles.get(column.name)) for column in columns]


def _filled(texts: list[str]) -> list[str]:
    """A workbook merges equal cells."""
    return list(itertools.accumulate(texts, lambda before, text: text or before))


def _texts(row: Row) -> list[str]:
    return [as_text(cell) for cell in row.cells]
