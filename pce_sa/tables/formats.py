"""A file of any format as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError
from pce_sa.tables import gemseo, spice, titles, transposed
from pce_sa.tables.binary import COLUMNAR, MODELICA, binary_format, opened
from pce_sa.tables.columns import SheetColumn, find_columns, numbered
from pce_sa.tables.named_arrays import array_columns
from pce_sa.tables.packed import unpacked
from pce_sa.tables.sheets import RECORDS, read_sheet

NETLOGO_SHEET = ("[reporter]", "[all run data]", "[initial & final values]", "[final value]")


@dataclass(frozen=True)
class Query:
    """What is asked of a file."""

    wanted: Sequence[Any] = ()  # names or positions
    table: int | str | None = None
    sheet: str | None = None
    encoding: str | None = None
    #: None for a table of runs. For a solver's file, whether only its first or last row is needed.
    ends: bool | None = None
    may_turn: bool = False  # a table that looks transposed, though no name shows it


def read_columns(path: Path, data: bytes, query: Query) -> list[SheetColumn]:
    data, wanted, of_runs = unpacked(path, data), query.wanted, query.ends is None
    if spice.is_raw(data):
        return _of_plot(path, spice.plots(path, data), query)
    if form := binary_format(path, data):
        with opened(path, data, form, list(wanted), of_runs) as arrays:
            of_runs = of_runs and form != MODELICA
            return array_columns(path, arrays, wanted, of_runs, form not in COLUMNAR)
    rows, separator = read_sheet(path, data, query.sheet, query.encoding, wanted)
    if of_runs and any(row.cells[0] in NETLOGO_SHEET for row in rows[:100]):
        raise InputError(
            f"{path} is the spreadsheet form of a NetLogo experiment; give its table output."
        )
    if of_runs and (start := gemseo.header_start(rows)) is not None:
        return gemseo.dataset_columns(path, rows, start, separator, wanted)
    if separator != RECORDS and (
        transposed.has_names_in_rows(rows, separator, wanted)
        or (query.may_turn and transposed.looks_transposed(rows, separator))
    ):
        return transposed.turned_rows(path, rows, separator, wanted)
    return find_columns(path, rows, separator, wanted, query.table, query.ends)


def _of_plot(path: Path, plots: list[spice.Plot], query: Query) -> list[SheetColumn]:
    """The one that has the wanted variables."""
    tables, errors = {}, []
    if isinstance(query.table, str):
        plots = titles.with_title(path, plots, query.table)
    for k, plot in enumerate(plots):
        try:
            tables[k] = array_columns(
                path, plot.of_one_length(query.wanted), query.wanted, of_runs=False
            )
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[-1]
    if isinstance(query.table, int):
        return numbered(path, list(tables.values()), query.table)
    if len(tables) > 1:
        raise titles.several_titles(path, [plots[k] for k in tables])
    return tables.popitem()[1]
