"""The columns of the table in a file that has the wanted names."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import coordinates_of
from pce_sa.errors import InputError, StudyWarning, listing, warn
from pce_sa.tables import titles
from pce_sa.tables.blocks import Block, Misfit, find_blocks
from pce_sa.tables.header import bare_key, component_names, components, name_key
from pce_sa.tables.names import may_be_time
from pce_sa.tables.numbers import VECTOR, as_text, spelling
from pce_sa.tables.rows import Row
from pce_sa.tables.sheets import RECORDS

T = TypeVar("T")
_PROGRESS = re.compile(r"(?i)iter|index|inc\b|increment|cycle|freq|epoch")


@dataclass(frozen=True, eq=False)
class Whole:
    """An array with a row for each of the table's, which several columns are cut from."""

    name: str
    values: Array
    unit: str = ""

    @property
    def is_series(self) -> bool:
        own = coordinates_of(self.values)
        return bool(own and own.of_one_run().find_time(any_name=False))


@dataclass(frozen=True)
class Declared:
    """The unit that a column's numbers are wanted in."""

    unit: str
    asked: Any  # the name or position by which it was asked for
    is_difference: bool = False
    assumed: str = ""  # for a column that states none


@dataclass(frozen=True)
class SheetColumn:
    path: Path
    name: Any  # its position, in a table with no header
    lines: Array
    cells: Array  # of text and numbers, or of numbers alone
    separator: str = ""
    aliases: Sequence[str] = ()
    whole: Whole | None = None
    unit: str = ""  # that the file states apart from the name and the cells
    declared: Declared | None = None
    is_input: bool | None = None  # where the file says so

    @property
    def described(self) -> Sequence[str]:
        """Its long name, if its own is only a letter and a number."""
        return self.aliases[:1] if re.fullmatch(r"P\d+", str(self.name)) else ()

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.path}, row {self.lines[row]}, column {self.name!r}: "
            f"{self.cells.item(row)!r} {problem}."
        )


def sample_of(cells: Array) -> list[Any]:
    return cells[:: len(cells) // 40 + 1].tolist()


def find_columns(
    path: Path,
    rows: list[Row],
    separator: str,
    wanted: Sequence[Any],
    table: int | str | None,
    ends: bool | None,
) -> list[SheetColumn]:
    """The arguments are those of a `Query`. With `ends`, unlike tables may be joined."""
    if separator == RECORDS:
        names = [[as_text(cell)] for cell in rows[0].cells]
        return _columns(path, Block(separator, [], 1, 1, 1, None, names), rows[1:])
    blocks = find_tables(path, rows, separator, wanted, table, ends)
    return columns_of_tables(path, rows, blocks, wanted, ends)


def find_tables(
    path: Path,
    rows: list[Row],
    separator: str,
    wanted: Sequence[Any],
    table: int | str | None,
    ends: bool | None,
) -> list[Block]:
    blocks = find_blocks(rows, separator, wanted, instants=ends is None)
    if not blocks:
        raise InputError(
            f"{path} holds no table of numbers; it needs a header row and a row a run."
        )
    if isinstance(table, str):
        blocks, table = titles.with_title(path, blocks, table), None
    if ends is None and table is None:
        blocks = _without_settings(blocks)
    return _chosen(path, blocks, wanted, table, bool(ends))


def columns_of_tables(
    path: Path,
    rows: list[Row],
    chosen: list[Block],
    wanted: Sequence[Any],
    ends: bool | None,
    every_row: bool = False,
) -> list[SheetColumn]:
    parts = []
    for block in chosen:
        try:
            parts.append(_columns(path, block, block.runs(rows, every_row)))
        except Misfit as misfit:
            raise InputError(
                "{}, row {}: it has {} values for the {} columns ".format(path, *misfit.args)
                + f"of {_described(block)}. Put NaN where a value is missing, and quote text that "
                "holds the separator."
            ) from None
        title = block.title
        if title and ends is None and len(title.cells) > 1 and "n" not in title.kinds:
            warn(
                f"{path}, row {title.line}: it does not fit the columns, so it is no header.",
                StudyWarning,
            )
    for (first, before), (second, after) in itertools.pairwise(zip(chosen, parts)):
        if first.names and not _are_pages(first, second, before[0], after[0], bool(ends)):
            raise titles.several_titles(path, chosen)
    return (
        parts[0]
        if len(parts) == 1
        else _joined(parts, by_name=not ends or any(isinstance(n, str) for n in wanted))
    )


def _without_settings(blocks: list[Block]) -> list[Block]:
    """One row of values under names of their own, above a table of runs, as NetLogo writes."""
    largest = max(blocks, key=lambda block: block.size)
    return [
        block
        for block in blocks
        if not (block.names and block.size == 1 < largest.size / 5 and block.line < largest.line)
        or set(block.identity) & set(largest.identity)
    ]


def _are_pages(
    first: Block, second: Block, before: SheetColumn, after: SheetColumn, ends: bool
) -> bool:
    """Whether two tables with the same names are one. `before` and `after` are their first columns.

    Under another title, a table goes on only if it is a log whose steps carry on rising. Titles
    that differ in numbers alone may also head the steps of a solver, of which one end is wanted.
    """
    differences = titles.differences(first.titles, second.titles)
    in_numbers = all(only_numbers for _, only_numbers in differences)
    if not differences or (in_numbers and (ends or len(before.cells) == len(after.cells) == 1)):
        return True
    cells = [before.cells[0], before.cells[-1], after.cells[0], after.cells[-1]]
    steps = np.array([spelling(as_text(cell).replace(",", ".")).point for cell in cells], float)
    is_log = may_be_time(before.name) or _PROGRESS.search(str(before.name))
    same_title = (0, False) not in differences
    return bool((np.diff(steps) >= 0).all() and steps[0] < steps[-1] and (is_log or same_title))


def numbered(path: Path, tables: Sequence[T], number: int) -> T:
    if not -len(tables) <= number < len(tables):
        raise InputError(f"{path} has tables 0 to {len(tables) - 1}, so none at {number}.")
    return tables[number]


def _described(block: Block) -> str:
    names = (
        listing((own[0] for own in block.names), 6) or f"{len(block.numeric)} columns, no header"
    )
    return f"the table at row {block.line} ({names})"


def _chosen(
    path: Path, blocks: list[Block], wanted: Sequence[Any], table: int | None, ends: bool
) -> list[Block]:
    """Those with most of the wanted names. None is left out without a word."""
    keys, largest = (
        {name_key(n) for n in wanted if isinstance(n, str)},
        max(blocks, key=lambda b: b.size),
    )
    have = {
        block: keys & {form(n) for own in block.names for n in own for form in (name_key, bare_key)}
        for block in blocks
    }
    blocks = [block for block in blocks if have[block] or block.is_substantial or block is largest]
    best = max(have.values(), key=len)
    chosen = [block for block in blocks if have[block] == best]
    if table is not None:
        return [numbered(path, chosen, table)]
    first, by_name = chosen[0], all(isinstance(name, str) for name in wanted)
    for block in blocks:
        same_width = len(block.numeric) == len(first.numeric)
        shared = set(block.identity) & set(first.identity) if block.names else set()
        if block.identity == first.identity or (ends and same_width and not best):
            continue
        if by_name and shared == set(block.identity) == set(first.identity):
            continue  # the same columns in another order
        unclear = block.abrupt and same_width and not shared
        if unclear or (block in chosen and not (best and by_name)):
            raise InputError(
                f"{path} has {_described(first)} and also {_described(block)}. Ask for columns by "
                "names that they have, or pick one with table=, by its title or its number from 0."
            )
        what = (
            "is joined by the names that it shares with" if block in chosen else "is left out for"
        )
        warn(
            f"{path}: {_described(block)} {what} {_described(first)}. "
            "To read one alone, give table=.",
            StudyWarning,
        )
    return chosen


def _columns(path: Path, block: Block, runs: list[Row]) -> list[SheetColumn]:
    if not runs:
        raise InputError(f"{path} has a header but no runs below it.")
    lines = np.array([row.line for row in runs])
    found: list[tuple[list[str], Array, str]] = []
    cells = list(np.array([row.cells for row in runs], object).T)
    for k, row in enumerate(runs):
        if row.following:
            count = len(row.following[0])
            lines = np.insert(lines, k + 1, row.line + 1 + np.arange(count))
            for j, own in enumerate(cells):
                more = row.following[j] if j < len(row.following) else np.full(count, "", object)
                same = more.dtype if all(isinstance(cell, float) for cell in own) else object
                cells[j] = np.insert(own.astype(same), k + 1, more)
    units = itertools.chain(block.units, itertools.repeat(""))
    for names, own, unit in zip(block.names or [[""]] * len(cells), cells, units):
        vectors = [components(cell) for cell in own] if VECTOR.fullmatch(str(own[0])) else [[]]
        if len(sizes := set(map(len, vectors))) == 1 and (size := sizes.pop()):
            parts = zip(component_names(names[0], size), np.array(vectors, object).T)
            found += [([name], part, unit) for name, part in parts]
        elif names[0] or (own != "").any() or block.separator in (",", ";"):
            found.append((names, own, unit))
    while len(found) > 1 and not found[-1][0][0] and (found[-1][1] == "").all():
        found.pop()
    # A name with a comma in it, and no quotes, would move all names after it.
    text = block.header.text.strip() if block.header and block.separator == "," else ""
    if 0 < text.count(", ") < text.count(",") and '"' not in text and (found[-1][1] == "").all():
        raise InputError(
            f"{path}: {_described(block)} has more names than values; quote its names."
        )
    return [
        SheetColumn(
            path, names[0] if block.names else k, lines, own, block.separator, names[1:], unit=unit
        )
        for k, (names, own, unit) in enumerate(found)
    ]


def _joined(parts: list[list[SheetColumn]], by_name: bool) -> list[SheetColumn]:
    """The columns that all parts have, and describe in the same way."""
    keys = [[name_key(column.name) for column in part] for part in parts]
    alike = not by_name or all(own == keys[0] for own in keys)
    keyed: list[dict[Any, SheetColumn]] = [
        dict(enumerate(part) if alike else zip(own, part)) for own, part in zip(keys, parts)
    ]
    lines, found = np.concatenate([part[0].lines for part in parts]), []
    for key, first in keyed[0].items():
        same = [own[key] for own in keyed if key in own]
        described = {column.aliases[0] for column in same if column.aliases and by_name}
        if len(same) == len(parts) and len(described) < 2:
            found.append(replace(first, lines=lines, cells=np.hstack([c.cells for c in same])))
    if not found:
        raise InputError(f"{first.path} has tables whose names or units differ; give table=.")
    return found
