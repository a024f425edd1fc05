"""Measured records of a random field, from a table."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.files.run_tables import only_labels
from pce_sa.tables.columns import Declared
from pce_sa.tables.names import are_months, is_dated, may_be_time, without_totals
from pce_sa.tables.table import Table


def read_records(path: Path, points: Any, unit: str, time_unit: str) -> tuple[Array, Any]:
    """(records, points), and where those lie. Each row is a record, or each column is."""
    table = Table.read([path], [])
    table.refuse_namesakes()
    clocks = [n for n in table.names if isinstance(n, str) and (may_be_time(n) or is_dated(n))]
    names = [name for name in table.names if name not in clocks and table.is_numeric(name)]
    names = without_totals([name for name in names if not only_labels(table, name)])
    if not names or (points is None and (not clocks or are_months(names))):
        raise InputError(
            f"{path.name} needs a column of times and one for each record; or a row for each "
            "record, and then give mesh, points or stop too."
        )
    declared = {name: Declared(unit, "") for name in names if unit}
    declared |= {name: Declared(time_unit, "") for name in clocks[:1] if time_unit}
    table = table.in_units(declared)
    if clocks and not are_months(names) and _runs_down(path, table, clocks[0], names, points):
        if table.is_numeric(clocks[0]):
            table.numbers(clocks[0], required=True)
        values = np.array([table.numbers(name, required=True) for name in names])
        return values, table.instants(clocks[0]) if points is None else points
    numbered = [re.fullmatch(r"(\D*)(\d+\.?\d*)(\D*)", str(name)) for name in names]
    if all(numbered) and len({(m[1], m[3]) for m in numbered if m}) == 1:
        # Such as h1, h10, h2, which a sort by name leaves.
        names = [names[k] for k in np.argsort([float(m[2]) for m in numbered if m], kind="stable")]
    values = np.array([table.numbers(name, required=True) for name in names])
    # A header of bare numbers looks like a record.
    is_header = np.shape(points) == (len(values),) and np.allclose(values[:, 0], points, 1e-3)
    return values.T[int(is_header) :], points


def _runs_down(path: Path, table: Table, clock: Any, names: list[Any], points: Any) -> bool:
    """Whether each column is a record over the `clock`; else that only dates each row's record."""
    if points is None:
        return True
    if isinstance(points, Path):
        return not is_dated(clock)
    fits_rows, fits_columns = len(points) == len(table.lines), len(points) == len(names)
    if not (fits_rows and fits_columns):
        return fits_rows or not (fits_columns or is_dated(clock))
    if not is_dated(clock) or np.array_equal(table.instants(clock), points):
        return True
    raise InputError(
        f"{path.name} has {len(names)} rows and as many columns, {listing(names, 3)}, so either "
        f"could be the records. If each row is one, remove the column {clock!r}; if each column "
        "is, remove points or stop."
    )
