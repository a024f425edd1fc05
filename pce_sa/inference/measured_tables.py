"""Which columns of a table of measurements are values, errors, instants and places."""

from typing import Any

import numpy as np

from pce_sa.errors import InputError, listing
from pce_sa.runs.outputs import TIME_NAMES
from pce_sa.tables.table import Table

SD_NAMES = ("sd", "std", "sigma")


def columns_of_table(table: Table, output: str | None) -> list[dict[str, Any]]:
    """For each output, the arguments of its `Reading`.

    A table has a column for each output, or else the columns `output` and `value`.
    """
    table.refuse_namesakes()
    clock = next(iter(table.found([*TIME_NAMES, "date"])), None)
    common_sd = next(iter(table.found(SD_NAMES)), None)
    numeric = [n for n in table.names if n not in (clock, common_sd) and table.is_numeric(n)]
    sds = {name: _sd_column(table, name) for name in numeric}
    numeric = [name for name in numeric if name not in sds.values()]
    axes = table.found("xyz") if table.find("x") is not None else []
    axes = axes[: len(numeric) - 1]  # an output may be called y too
    values = [name for name in numeric if name not in axes]
    about: dict[str, Any] = {}
    if clock is not None:
        about["time"] = table.instants(clock)
    if axes:
        about["points"] = np.column_stack([table.numbers(name, required=True) for name in axes])

    def part(name: Any, label: str, rows: Any = slice(None)) -> dict[str, Any]:
        own, sd = about | {"values": table.numbers(name)}, sds.get(name) or common_sd
        own |= {} if sd is None else {"sd": table.numbers(sd)}
        own = {key: column[rows] for key, column in own.items()}
        # Where rows of several outputs share a table, a scalar's have no instant.
        own["time"] = None if "time" not in own or np.isnan(own["time"]).all() else own["time"]
        return own | {"label": label}

    if len(long := table.found(["output", "value"])) == 2 and not table.is_numeric(long[0]):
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


def _sd_column(table: Table, name: Any) -> Any:
    bare = str(name).split(" (")[0].split(" [")[0]
    options = (form for sd in SD_NAMES for form in (f"{bare}_{sd}", f"{sd}_{bare}"))
    return next(iter(table.found(options)), None)
