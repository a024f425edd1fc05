"""GEMSEO's datasets, whose three header rows are each column's group, variable and component."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pce_sa.tables.columns import SheetColumn, find_columns
from pce_sa.tables.numbers import as_text
from pce_sa.tables.rows import Row

IS_INPUT = {
    **dict.fromkeys(("inputs", "designs"), True),
    **dict.fromkeys(("outputs", "functions", "objectives", "observables", "gradients"), False),
    **dict.fromkeys(("constraints", "equality_constraints", "inequality_constraints"), False),
}


def header_start(rows: Sequence[Row]) -> int | None:
    for start in range(min(len(rows) - 3, 10)):
        if not {"group", *IS_INPUT} & {str(cell).casefold() for cell in rows[start].cells[:100]}:
            continue
        headers = _headers(rows[start : start + 3])
        components: dict[tuple[str, str], list[str]] = {}
        for group, variable, component in headers:
            if group in IS_INPUT:
                components.setdefault((group, variable), []).append(component)
        # Without the index, only their count from 0 tells components from a first run.
        counted = (set(each) == set(map(str, range(len(each)))) for each in components.values())
        if any(map(_is_index, headers)) or (len(components) > 1 and all(counted)):
            return start
    return None


def dataset_columns(
    path: Path, rows: list[Row], start: int, separator: str, wanted: Sequence[Any]
) -> list[SheetColumn]:
    headers = _headers(rows[start : start + 3])
    sizes = Counter(header[:2] for header in headers)
    names, roles = [], {}
    for header in headers:
        group, variable, component = header
        name = f"{variable}[{component}]" if sizes[group, variable] > 1 else variable
        names.append("index" if _is_index(header) else name if component else "")
        roles[names[-1]] = IS_INPUT.get(group)
    names_row = Row(rows[start + 2].line, list(names))
    columns = find_columns(path, [names_row, *rows[start + 3 :]], separator, wanted, None, None)
    return [replace(column, is_input=roles.get(column.name)) for column in columns]


def _headers(rows: Sequence[Row]) -> list[tuple[str, str, str]]:
    groups, variables, components = ([as_text(cell) for cell in row.cells] for row in rows)
    return list(zip(map(str.casefold, _filled(groups)), _filled(variables), components))


def _is_index(header: tuple[str, str, str]) -> bool:
    return (header[0], header[2].casefold()) == ("group", "component")


def _filled(texts: list[str]) -> list[str]:
    """A workbook merges equal cells."""
    filled = [""]
    for text in texts:
        filled.append(text or filled[-1])
    return filled[1:]
