"""Measured records of a random field, from a table."""

import calendar
import re
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.files.run_tables import only_labels
from pce_sa.tables.blocks import SUMMARY
from pce_sa.tables.columns import Declared
from pce_sa.tables.header import bare_key
from pce_sa.tables.names import may_be_time
from pce_sa.tables.table import Table

_OF_A_YEAR = re.compile(r"ann(ual)?|year(ly)?|win(ter)?|spr(ing)?|sum(mer)?|aut(umn)?|fall")
_MONTHS = [name.casefold() for name in calendar.month_abbr[1:]]
_DATED = re.compile(r"(water_)?years?|yr|dates?|months?|days?")


def read_records(path: Path, points: Any, unit: str, time_unit: str) -> tuple[Array, Any]:
    """(records, points), and where those lie. Each row is a record, or each column is."""
    table = Table.read([path], [])
    table.refuse_namesakes()
    clocks = [n for n in table.names if isinstance(n, str) and (may_be_time(n) or _is_dated(n))]
    names = [name for name in table.names if name not in clocks and table.is_numeric(name)]
    names = [name for name in names if not (only_labels(table, name) or _is_summary(name))]
    are_months = [str(name)[:3].casefold() for name in names[:3]] == _MONTHS[:3]
    if are_months:
        names = [name for name in names if not _OF_A_YEAR.fullmatch(bare_key(name))]
    if not names or (points is None and (not clocks or are_months)):
        raise InputError(
            f"{path.name} needs a column of times and one for each record; or a row for each "
            "record, and then give mesh, points or stop too."
        )
    declared = {name: Declared(unit, "") for name in names if unit}
    declared |= {name: Declared(time_unit, "") for name in clocks[:1] if time_unit}
    table = table.in_units(declared)
    if clocks and not are_months and _runs_down(path, table, clocks[0], names, points):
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


def _is_dated(name: Any) -> bool:
    return bool(_DATED.fullmatch(bare_key(name)))


def _is_summary(name: Any) -> bool:
    """Such as Total, or "annual mean"; but max_1 may be a record."""
    words = bare_key(name).split("_")
    is_numbered = any(character.isdigit() for character in "".join(words))
    return not is_numbered and (words == ["annual"] or any(map(SUMMARY.fullmatch, words)))


def _runs_down(path: Path, table: Table, clock: Any, names: list[Any], points: Any) -> bool:
    """Whether each column is a record over the `clock`; else that only dates each row's record."""
    if points is None:
        return True
    if isinstance(points, Path):
        return not _is_dated(clock)
    fits_rows, fits_columns = len(points) == len(table.lines), len(points) == len(names)
    if not (fits_rows and fits_columns):
        return fits_rows or not (fits_columns or _is_dated(clock))
    if not _is_dated(clock) or np.array_equal(table.instants(clock), points):
        return True
    raise InputError(
        f"{path.name} has {len(names)} rows and as many columns, {listing(names, 3)}, so either "
        f"could be the records. If each row is one, remove the column {clock!r}; if each column "
        "is, remove points or stop."
    )
