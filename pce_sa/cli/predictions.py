"""A table of inputs, with the surrogate's predictions beside it."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, warn
from pce_sa.files.authorship import Kind
from pce_sa.files.export import headers
from pce_sa.files.run_tables import check_units, input_column
from pce_sa.files.spreadsheets import csv_bytes, xlsx_bytes
from pce_sa.files.writing import PathLike, check_target, write
from pce_sa.inputs.changes import EDGE_SCORE
from pce_sa.inputs.points import as_points, breaks_dependence, field_headers, is_outside
from pce_sa.inputs.space import Space
from pce_sa.record import Record
from pce_sa.report.plain import plain
from pce_sa.results.result import Result, parts_of
from pce_sa.tables.header import name_key
from pce_sa.tables.sheets import MAX_CELLS
from pce_sa.tables.table import Table

SHEET_ROWS, SHEET_COLUMNS = 2**20, 2**14  # Excel's limits
ENDS = ("", "_low", "_high")
_CODE = re.compile(r"0\d|\d{16}")  # digits that would not survive as a number


def check_output(target: PathLike) -> None:
    if Path(target).suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"--output writes .csv or .xlsx; got {target}.")
    check_target(target, Kind.TABLE_OR_PLOT)


def write_table(target: PathLike, header: list[str], rows: list[list[Any]]) -> None:
    if Path(target).suffix.lower() == ".csv":
        return write(target, Kind.TABLE_OR_PLOT, csv_bytes(header, rows))
    if len(header) > SHEET_COLUMNS or len(rows) >= SHEET_ROWS:
        raise InputError(
            f"{len(rows):,} rows by {len(header):,} columns do not fit a sheet; write a .csv, or "
            "choose outputs with --outputs."
        )
    return write(target, Kind.TABLE_OR_PLOT, xlsx_bytes(header, rows))


def predicted_table(
    result: Result, path: Path, outputs: Sequence[str], level: float, reading: Mapping[str, Any]
) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows: the table's own columns, then each output's value and interval."""
    record = parts_of(result)[0]
    space, chosen = record.space, [result._of(name) for name in outputs] or result._shown
    scalars = [name for name in space.names if name not in space.fields]
    table = Table.read([path], scalars, **reading)
    units = {name: unit for name, unit in record.annotations.units.items() if name in scalars}
    check_units(table, units, path, in_headers=True)
    x = _points(table, space, path)
    cells = len(x) * len(ENDS) * sum(len(found.fit.error) for found in chosen)
    if cells > MAX_CELLS:
        raise InputError(
            f"The predictions would take {cells:,} cells, over the limit of {MAX_CELLS:,}; give "
            "fewer rows, or choose outputs with --outputs."
        )
    header = [str(name) for name in table.names]
    columns = [_as_given(table, name) for name in table.names]
    points, taken = space.columns(x), {name_key(re.split(r"@|\[\d", own)[0]) for own in header}
    for found in chosen:
        name = found.output
        while any(name_key(name + end) in taken for end in ENDS):  # as of measured values
            name += "_predicted"
        ends = result.prediction_interval(points, found.output, level=level)
        for end, own in zip(ENDS, (result.predict(points, found.output), *ends)):
            header += headers(name + end, found.layout)
            columns += own.reshape(len(x), -1).T.tolist()
    caveats = [plain(own).rstrip(".") for found in chosen for own in found.fit.caveats]
    if any(cautions := _cautions(table, record, x, list(dict.fromkeys(caveats)))):
        header.append("caution" + "_" * ("caution" in header))
        columns.append(cautions)
        warn(f"See the column {header[-1]!r} in {sum(map(bool, cautions)):,} of the rows.")
    return header, [list(row) for row in zip(*columns)]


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


def _as_given(table: Table, name: Any) -> list[Any]:
    texts = table.texts(name)
    if table.is_numeric(name) and not table.unit(name) and not any(map(_CODE.match, texts)):
        with contextlib.suppress(InputError):
            numbers = table.numbers(name).tolist()
            return [int(v) if v.is_integer() and abs(v) < 1e15 else v for v in numbers]
    return texts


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
        for row, given in enumerate(_as_given(table, own)):
            are_numbers = isinstance(given, int | float) and isinstance(value, int | float)
            same = np.isclose(given, value, 1e-6, 0) if are_numbers else str(given) == str(value)
            found[row] += [f"the study has {name!r} fixed at {value}"] * (not same)
    return ["; ".join(own) for own in found]
