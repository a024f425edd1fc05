"""A user's table with every row and cell as it stands in the file, to be handed back with more."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pce_sa.tables import gemseo, transposed
from pce_sa.tables.binary import binary_format
from pce_sa.tables.columns import columns_of_tables, find_tables
from pce_sa.tables.header import hits
from pce_sa.tables.packed import unpacked
from pce_sa.tables.rows import WHITESPACE, Row, brackets_joined, written_cells
from pce_sa.tables.sheets import MAX_BYTES, RECORDS, read_sheet
from pce_sa.tables.table import Table
from pce_sa.text import read_bytes, read_text


@dataclass(frozen=True)
class WrittenTable:
    table: Table  # the rows that hold values
    header: list[Any]
    rows: list[list[Any]]  # with those of units and notes; as wide as the header
    places: list[int]  # of the table's rows among those
    is_text: bool  # else its cells have types of their own


def read_as_written(
    path: Path,
    wanted: Sequence[str],
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: int | str | None = None,
) -> WrittenTable:
    data = unpacked(path, read_bytes(path, MAX_BYTES, "a table"))
    rows, separator = list[Row](), RECORDS
    if not binary_format(path, data):
        rows, separator = read_sheet(path, data, sheet, encoding, wanted, every_row=True)
    if (
        separator == RECORDS
        or gemseo.header_start(rows) is not None
        or transposed.has_names_in_rows(rows, separator, wanted)
    ):
        return _by_columns(Table.read([path], wanted, sheet, decimal, encoding, table))
    if separator and rows:
        lines = read_text(path, data, encoding).split("\n")
        rows = _without_comment_marks(rows, lines, separator, wanted)
    blocks = find_tables(path, rows, separator, wanted, table, None)
    values = Table(columns_of_tables(path, rows, blocks, wanted, None, every_row=True), decimal)
    if separator == WHITESPACE or not (header := blocks[0].header):
        return _by_columns(values, is_text=bool(separator))
    end = max(rows[blocks[-1].stop - 1].line, values.lines.max())
    below = [row for row in rows if header.line < row.line <= end]
    names, *cells = (list(row.written or row.cells) for row in (header, *below))
    width = max(_filled_width(row) for row in (names, *cells))
    names, *cells = ([*row, *[""] * width][:width] for row in (names, *cells))
    places = {row.line: place for place, row in enumerate(below)}
    lines_at = [places[line] for line in values.lines.tolist()]
    return WrittenTable(values, names, cells, lines_at, is_text=bool(separator))


def _without_comment_marks(
    rows: list[Row], lines: list[str], separator: str, wanted: Sequence[str]
) -> list[Row]:
    """Below the header, a # or ! is part of a cell, as in #1, wherever that gives a whole row."""
    header = max(rows, key=lambda row: hits(row, wanted) if "w" in row.kinds else 0)
    before = [row.line for row in rows if row.line < header.line]
    start = header.line if header.comment else max(before, default=0)
    try:
        written = dict(written_cells(lines[start:], separator, first=start + 1))
    except csv.Error:  # a stray quote in a comment, which the rows have got past
        return rows
    by_line = {row.line: row for row in rows}
    kept = [row for row in rows if row.line <= start]
    for line, cells in written.items():
        cells = brackets_joined(cells, separator)
        row, marked = Row(line, [cell.strip() for cell in cells]), by_line.get(line)
        extra = len(cells) - len(header.cells)
        is_whole = extra == 0 or (extra > 0 and separator != WHITESPACE)
        if marked and not (is_whole and row.kinds.count("n") > _numbers_in(marked)):
            row = marked
        if any(cell != "" for cell in row.cells):
            row.written = cells
            kept.append(row)
    return kept


def _numbers_in(row: Row) -> int:
    return 0 if row.comment else row.kinds.count("n")


def _by_columns(table: Table, is_text: bool = False) -> WrittenTable:
    def cell(value: Any) -> Any:
        is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        return int(value) if is_whole else value

    names = ["" if isinstance(c.name, int) else c.name for c in table.columns]
    rows = [list(map(cell, row)) for row in zip(*(c.cells.tolist() for c in table.columns))]
    units = [column.unit for column in table.columns]
    above = [units] if any(units) else []
    places = list(range(len(above), len(above) + len(rows)))
    return WrittenTable(table, names, above + rows, places, is_text)


def _filled_width(row: Sequence[Any]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell != ""), default=0)
