"""Which columns of a table of measurements are values, errors, instants and places."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.runs.outputs import TIME_NAMES
from pce_sa.tables.column_units import stated_unit
from pce_sa.tables.columns import Declared
from pce_sa.tables.header import bare_key, name_key, without_unit
from pce_sa.tables.table import Table

SD_NAMES = ("sd", "std", "sigma")


def columns_of_table(
    table: Table, output: str | None, units: Mapping[str, str], only: str | None
) -> list[dict[str, Any]]:
    """For each output, the arguments of its `Reading`, in the study's `units`.

    A table has a column for each output, or else the columns `output` and `value`. A lone column
    is of the `only` output, whatever its name.
    """
    table.refuse_namesakes()
    clock = next(iter(table.find_all([*TIME_NAMES, "date"])), None)
    common_sd = next(iter(table.find_all(SD_NAMES)), None)
    numeric = [n for n in table.names if n not in (clock, common_sd) and table.is_numeric(n)]
    sds = {name: _sd_column(table, name) for name in numeric}
    numeric = [name for name in numeric if name not in sds.values()]
    axes = table.find_all("xyz") if table.find("x") is not None else []
    axes = axes[: len(numeric) - 1]  # an output may be called y too
    values = [name for name in numeric if name not in axes]
    about: dict[str, Any] = {}
    if clock is not None:
        in_time = {clock: Declared(units["time"], "time")} if "time" in units else {}
        about["time"] = table.in_units(in_time).instants(clock)
    if axes:
        about["points"] = np.column_stack([table.numbers(name, required=True) for name in axes])

    def part(name: Any, label: str, rows: Any = slice(None)) -> dict[str, Any]:
        keys = {name_key(label), bare_key(label)}
        of = next((known for known in units if name_key(known) in keys), "")
        of = output or of or (only if len(values) == 1 and only else "")
        sd, declared = sds.get(name) or common_sd, Declared(units.get(of, ""), of)
        arguments = {key: column[rows] for key, column in about.items()}
        arguments |= _values_and_sds(table, name, sd, np.arange(len(table.lines))[rows], declared)
        # Where rows of several outputs share a table, a scalar's have no instant.
        if np.isnan(arguments.get("time", np.nan)).all():
            arguments["time"] = None
        return arguments | {"label": label}

    if len(long := table.find_all(["output", "value"])) == 2 and not table.is_numeric(long[0]):
        names = np.array(table.texts(long[0]))
        if output is not None and output not in names:
            raise InputError(f"No row of the measurements is of {output!r}.")
        wanted = dict.fromkeys(names.tolist()) if output is None else [output]
        return [part(long[1], name, names == name) for name in wanted]
    if not values:
        raise InputError("The table of measurements has no column of values.")
    if output is not None:
        return [part(values[0] if len(values) == 1 else table.require(output), output)]
    if len(values) > 1 and any(isinstance(name, int) for name in values):
        raise InputError(
            f"The columns {listing(values)} of the measurements have no names; head them with "
            "time and the outputs' names."
        )
    return [part(name, "" if isinstance(name, int) else name) for name in values]


def _values_and_sds(
    table: Table, name: Any, sd: Any, rows: Array, declared: Declared
) -> dict[str, Array]:
    """A column `unit` gives each row's. An sd that states none is in that of its value."""
    columns = {"values": name} if sd is None else {"values": name, "sd": sd}
    unit_column = table.find("unit") if len(table.find_all(["output", "value"])) == 2 else None
    in_rows = np.array(table.texts(unit_column) if unit_column else [""] * len(table.lines))[rows]
    numbers = {key: np.empty(len(rows)) for key in columns}
    for in_row in dict.fromkeys(in_rows.tolist()):
        part = table.taken(dict.fromkeys(columns.values(), rows[in_rows == in_row]))
        of_values = in_row or part.unit(name) or stated_unit(part.column(name), declared)
        # With no unit declared, the sd must still be in that of the values.
        unit = declared.unit or (of_values if sd is not None else "")
        for key, column in columns.items():
            wanted = Declared(unit, declared.asked, is_difference=key == "sd", assumed=of_values)
            in_unit = part.in_units({column: wanted}) if unit else part
            numbers[key][in_rows == in_row] = in_unit.numbers(column, strict=True)
    return numbers


def _sd_column(table: Table, name: Any) -> Any:
    bare = without_unit(name)
    options = (form for sd in SD_NAMES for form in (f"{bare}_{sd}", f"{sd}_{bare}"))
    return next(iter(table.find_all(options)), None)
