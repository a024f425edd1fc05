"""A table of inputs, with the surrogate's predictions beside it."""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, warn
from pce_sa.files.authorship import Kind
from pce_sa.files.export import headers
from pce_sa.files.run_tables import in_declared_units, input_column
from pce_sa.files.spreadsheets import csv_bytes, xlsx_bytes
from pce_sa.files.writing import PathLike, check_target, write
from pce_sa.front.result import Result
from pce_sa.inputs.changes import EDGE_SCORE
from pce_sa.inputs.points import as_points, breaks_dependence, field_headers, is_outside
from pce_sa.inputs.space import Space
from pce_sa.record import Record
from pce_sa.report.plain import plain
from pce_sa.report.statements import sentence
from pce_sa.tables.as_written import WrittenTable, read_as_written
from pce_sa.tables.column_units import stated_unit
from pce_sa.tables.columns import Declared
from pce_sa.tables.header import name_key, without_unit
from pce_sa.tables.header_units import unit_in_brackets
from pce_sa.tables.numbers import as_text
from pce_sa.tables.sheets import MAX_CELLS
from pce_sa.tables.table import Table
from pce_sa.tables.units import split_unit

SHEET_ROWS, SHEET_COLUMNS = 2**20, 2**14  # Excel's limits
ENDS = ("", "_low", "_high")
SHEET_DIGITS = 15


@dataclass(frozen=True)
class Predictions:
    """The user's table, and to its right each output's value and interval."""

    given: WrittenTable
    inputs: dict[int, list[float]]  # by position, in the table's own units
    names: list[str]
    columns: list[list[Any]]  # with a cell for each row that holds values

    @property
    def header(self) -> list[Any]:
        return [*self.given.header, *self.names]

    def rows(self, typed: bool) -> list[list[Any]]:
        """If `typed`, an input's text becomes its number, and other text one spelt the same.

        An input's decimal comma always becomes a point, as the predictions have.
        """
        given, blank = self.given, [math.nan] * len(self.names)
        typed = typed and given.is_text
        rows = [list(map(_typed, row) if typed else row) for row in given.rows]
        for position, numbers in self.inputs.items():
            for place, number in zip(given.places, numbers):
                if isinstance(cell := rows[place][position], str) and (typed or "," in cell):
                    rows[place][position] = number if typed else as_text(number)
        added = dict(zip(given.places, zip(*self.columns)))
        return [[*row, *added.get(place, blank)] for place, row in enumerate(rows)]


def check_output(target: PathLike) -> None:
    if Path(target).suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"--output writes .csv or .xlsx; got {target}.")
    check_target(target, Kind.TABLE_OR_PLOT)


def write_table(target: PathLike, predictions: Predictions) -> None:
    is_csv = Path(target).suffix.lower() == ".csv"
    header, rows = predictions.header, predictions.rows(typed=not is_csv)
    if is_csv:
        return write(target, Kind.TABLE_OR_PLOT, csv_bytes(header, rows))
    if len(header) > SHEET_COLUMNS or len(rows) >= SHEET_ROWS:
        raise InputError(
            f"{len(rows):,} rows by {len(header):,} columns do not fit a sheet; write a .csv, or "
            "choose outputs with --outputs."
        )
    return write(target, Kind.TABLE_OR_PLOT, xlsx_bytes(header, rows))


def predicted_table(
    result: Result, path: Path, outputs: Sequence[str], level: float, reading: Mapping[str, Any]
) -> Predictions:
    record = result._record
    space, chosen = record.space, [*map(result._of, outputs)] or result._analysis.shown
    scalars = [name for name in space.names if name not in space.fields]
    given = read_as_written(path, [*scalars, *map(without_unit, scalars)], **reading)
    table = _in_study_units(given.table, record)
    x = _points(table, space, path)
    cells = len(x) * len(ENDS) * sum(len(found.fit.error) for found in chosen)
    if cells > MAX_CELLS:
        raise InputError(
            f"The predictions would take {cells:,} cells, over the limit of {MAX_CELLS:,}; give "
            "fewer rows, or choose outputs with --outputs."
        )
    header: list[str] = []
    columns: list[list[Any]] = []
    points = space.columns(x)
    taken = {name_key(re.split(r"@|\[\d", str(name))[0]) for name in given.table.names}
    for found in chosen:
        name = found.output
        while any(name_key(name + end) in taken for end in ENDS):  # as of measured values
            name += "_predicted"
        ends = result.prediction_interval(points, found.output, level=level)
        for end, own in zip(ENDS, (result.predict(points, found.output), *ends)):
            header += headers(name + end, found.layout)
            columns += own.reshape(len(x), -1).T.tolist()
    caveats = [plain(sentence(own)).rstrip(".") for found in chosen for own in found.fit.caveats]
    if any(cautions := _cautions(table, record, x, list(dict.fromkeys(caveats)))):
        header.append("caution" + "_" * ("caution" in taken))
        columns.append(cautions)
        warn(f"See the column {header[-1]!r} in {sum(map(bool, cautions)):,} of the rows.")
    return Predictions(given, _input_numbers(given, scalars), header, columns)


def _in_study_units(table: Table, record: Record) -> Table:
    """An input that is named load [N], after a header, is found under load [kN] too."""
    units = {n: unit for n, unit in record.annotations.units.items() if n in record.space.all_names}
    for name in record.space.names:
        if table.find(name) is None and (column := table.find(without_unit(name))) is not None:
            if not (unit := units.get(name) or unit_in_brackets(name, "", may_be_name=True)):
                continue
            stated = stated_unit(table.column(column), Declared(unit, without_unit(name)))
            renamed = replace(table.column(column), name=name, unit=stated or unit)
            table, units[name] = table.with_column(column, renamed), unit
    return in_declared_units(table, units)


def _input_numbers(given: WrittenTable, inputs: Sequence[str]) -> dict[int, list[float]]:
    table, headers = given.table, [str(cell).strip() for cell in given.header]
    return {
        headers.index(name): table.numbers(name).tolist()
        for name in filter(table.is_numeric, table.find_all(inputs))
        if name in headers and not any(split_unit(text)[1] for text in table.texts(name))
    }


def _points(table: Table, space: Space, path: Path) -> Array:
    x = np.zeros((len(table.lines), len(space)))
    if not len(x):
        raise InputError(f"{path} has no rows; give one for each set of inputs.")
    for i in (i for i, name in enumerate(space.names) if name not in space.fields):
        x[:, i] = input_column(table, space, i)
    fields = {
        name: np.column_stack(
            [table.numbers(table.require(h), True) for h in field_headers(name, f)]
        )
        for name, f in space.fields.items()
    }
    return as_points(space, space.scalars(x) | fields) if fields else x


def _typed(cell: Any) -> Any:
    """1.10, 007 and 1E5 may be names of parts, and a number would show otherwise."""
    if not isinstance(cell, str) or not re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", cell):
        return cell
    if cell.lstrip("-").isdecimal():
        return int(cell) if len(cell) <= SHEET_DIGITS and str(int(cell)) == cell else cell
    return float(cell) if repr(float(cell)) == cell else cell


def _values(table: Table, name: Any) -> list[Any]:
    """Text, if some cell is no number: that earns a caution, not a refusal."""
    with contextlib.suppress(InputError):
        if table.is_numeric(name):
            return table.numbers(name).tolist()
    return table.texts(name)


def _is_far(record: Record, x: Array) -> Array:
    """Which values lie beyond all runs, in the far tail of an unbounded input."""
    far, runs = np.zeros(x.shape, bool), x[:0] if record.x is None else record.x
    for i in record.space.continuous:
        law = record.space.laws[i]
        edges = law.from_score(np.array([-EDGE_SCORE, EDGE_SCORE]))
        low, high = np.where(np.isfinite(law.support), [-np.inf, np.inf], edges)
        far[:, i] = (x[:, i] < runs[:, i].min(initial=low)) | (
            x[:, i] > runs[:, i].max(initial=high)
        )
    return far


def _cautions(table: Table, record: Record, x: Array, caveats: list[str]) -> list[str]:
    """Why each row's interval may not hold. A warning alone would not travel with the file."""
    space, found = record.space, [list(caveats) for _ in x]
    for row, outside in enumerate(space.by_input(is_outside(space, x) | _is_far(record, x))):
        if outside.any():
            names = listing(np.array(space.names)[outside].tolist(), 3)
            found[row].append(f"outside the range of {names}")
    for row in np.flatnonzero(breaks_dependence(space, x)).tolist():
        found[row].append("the dependent inputs hardly ever combine like this")
    for name, value in space.fixed.items():
        if (own := table.find(name)) is None:
            continue
        for row, given in enumerate(_values(table, own)):
            are_numbers = isinstance(given, int | float) and isinstance(value, int | float)
            same = np.isclose(given, value, 1e-6, 0) if are_numbers else str(given) == str(value)
            found[row] += [f"the study has {name!r} fixed at {value}"] * (not same)
    return ["; ".join(own) for own in found]
