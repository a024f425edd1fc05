"""Users' outputs of runs that already exist, as a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import coordinates_of, is_xarray, labelled
from pce_sa.errors import InputError
from pce_sa.instants import Time, read_time
from pce_sa.runs.field import Field, field_on
from pce_sa.runs.outcome import Outcome, time_fault
from pce_sa.runs.outputs import DEFAULT_OUTPUT, Missing, Outputs, RunFailure, as_outputs
from pce_sa.runs.series import Series, usable
from pce_sa.runs.table import Output, RunTable, of_outputs, tabulate
from pce_sa.tables.names import may_name_runs
from pce_sa.tables.numbers import is_message
from pce_sa.tables.table import CAUSES
from pce_sa.tables.units import as_plain_numbers
from pce_sa.text import parse_number


@dataclass(frozen=True)
class WithCauses:
    """An output of all runs, and by row the words that its table has in place of a number."""

    values: Any
    causes: Mapping[int, str]


def split_causes(given: Any) -> tuple[Any, Mapping[int, str]]:
    """The words may also stand among the numbers, or in the attrs that `read_table` gives."""
    if isinstance(given, WithCauses):
        return given.values, given.causes
    is_column = isinstance(given, list | tuple) or (
        getattr(given, "ndim", 0) == 1 and getattr(given.dtype, "kind", "") in "UO"
    )
    cells = list(given) if is_column else []
    causes = {row: cell for row, cell in enumerate(cells) if is_message(cell)}
    if 0 < len(causes) < len(cells):
        cells = [np.nan if row in causes else cell for row, cell in enumerate(cells)]
        return np.array(cells, object) if all(map(np.isscalar, cells)) else cells, causes
    if hasattr(given, "iloc") and given.ndim == 1:
        noted = given.attrs.get(CAUSES, {}).get(given.name, {})
        gaps = np.flatnonzero(given.isna()).tolist() if noted else []
        return given, {row: noted[given.index[row]] for row in gaps if given.index[row] in noted}
    return given, {}


def _named(y: Any, time: Time | None) -> Mapping[Any, Any]:
    """`y` is an array with a row a run, a list of series, a dict of those, or a DataFrame.

    A DataFrame's columns are separate outputs, unless they are the instants of a series.
    """
    if hasattr(y, "columns") and not _is_one_series(y.columns, time):
        if len(set(y.columns)) < len(y.columns):
            raise InputError("y has two columns of the same name; rename one.")
        y = {name: y[name] for name in y.columns}
    elif not isinstance(y, Mapping):
        name = getattr(y, "name", None)
        y = {name if isinstance(name, str) else DEFAULT_OUTPUT: y}
    if not y:
        raise InputError("y holds no output.")
    return y


def output_names(y: Any, time: Time | None) -> list[Any]:
    """Those that the user gave."""
    is_named = hasattr(y, "columns") or isinstance(y, Mapping) or getattr(y, "name", None)
    return list(_named(y, time)) if is_named else []


def outputs_by_run(y: Any, runs: int, time: Time | None) -> list[Outputs]:
    found: list[Outputs] = [{} for _ in range(runs)]
    for name, given in _named(y, time).items():
        given, causes = split_causes(given)
        each = _by_run(str(name), given, runs) or _checked(str(name), given, runs)
        for outputs, outcome in zip(found, _outcomes(str(name), each, causes, time)):
            outputs |= outcome.outputs or {}
    return found


def table_of(y: Any, runs: int, time: Time | None) -> RunTable:
    found: dict[str, Output] = {}
    undefined: dict[str, str] = {}
    for name, given in _named(y, time).items():
        given, causes = split_causes(given)
        each = _by_run(str(name), given, runs)
        # A steady field is a table already, and may be too large to copy twice.
        is_table = isinstance(given, Field) and given.time is None
        coordinates = given._coordinates(1, len(time) if time else None) if is_table else None
        if each and not is_table:
            table = tabulate(_outcomes(str(name), each, causes, time), time)
            found, undefined = found | table.outputs, undefined | table.undefined
            continue
        values = _checked(str(name), given, runs)
        flat = values.reshape(runs, -1)
        failed = np.flatnonzero(~usable(flat.min(axis=1)) | ~usable(flat.max(axis=1)))
        values[failed] = np.nan
        reason = f"output {str(name)!r} is empty, NaN or infinite"
        reasons = {row: causes.get(row, reason) for row in failed.tolist()}
        found[str(name)] = Output(values, time, reasons, None, coordinates)
    if not found:
        raise InputError(
            f"y holds no usable run: {next(iter(undefined.values()), 'all are empty')}."
        )
    if not undefined and (problem := time_fault({n: o.values[0] for n, o in found.items()}, time)):
        raise InputError(f"In each run of y, {problem.split(';')[0]}; give one column an instant.")
    table = of_outputs(found, runs, {})
    table.undefined.update(undefined)
    return table


def _by_run(name: str, given: Any, runs: int) -> list[Any]:
    """Each run's own value, if the runs bring their times, coordinates or names of columns."""
    if isinstance(given, Field):
        if not given._axis or len(given) != runs:
            raise InputError(
                f"The Field {name!r} must have shape ({runs}, ...), a row for each row of x; "
                f"got {given.shape}."
            )
        return [
            field_on(
                given._places, row, given._axis - 1, given.time, given._after, given._components
            )
            for row in given.values
        ]
    if (own := coordinates_of(given)) and len(own.dims) > 1:
        time = own.find_time(any_name=False)
        fitting = [k for k, dim in enumerate(own.dims) if given.shape[k] == runs and dim != time]
        axis = max(fitting, key=lambda k: may_name_runs(own.dims[k]), default=0)
        table, one = np.moveaxis(np.asarray(given), axis, 0), own.of_one_run(axis)
        return [labelled(row, one) for row in _checked(name, table, runs)]
    if hasattr(given, "columns") and _holds_dates(given.columns):
        given = Series(given.columns, given)
    if isinstance(given, Series):
        steps = read_time(given.time)
        return [Series(steps, row, after=given.after) for row in _checked(name, given.values, runs)]
    if not isinstance(given, list | tuple) or not any(
        isinstance(value, Series | Field) or hasattr(value, "iloc") or is_xarray(value)
        for value in given
    ):
        return []
    if len(given) != runs:
        raise InputError(
            f"Output {name!r} needs an entry for each of the {runs} rows of x; got {len(given)}."
        )
    return list(given)


def _outcomes(name: str, each: Any, causes: Mapping[int, str], time: Time | None) -> list[Outcome]:
    return [
        _outcome(name, Missing(causes[row]) if row in causes else value, time)
        for row, value in enumerate(each)
    ]


def _outcome(name: str, value: Any, time: Time | None) -> Outcome:
    try:
        return Outcome(as_outputs({name: value}, time)).judge(time)
    except RunFailure as error:
        return Outcome({name: Missing(str(error))}, str(error))


def _holds_dates(headers: Any) -> bool:
    return getattr(getattr(headers, "dtype", None), "kind", "O") in "mM"


def _is_one_series(headers: Any, time: Time | None) -> bool:
    if _holds_dates(headers):
        return True
    if time is not None:
        return len(headers) == len(time)
    return len(headers) > 10 and all(parse_number(str(header)) is not None for header in headers)


def _checked(name: str, given: Any, runs: int) -> Array:
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        if getattr(given, "ndim", 0) == 1 and given.dtype.kind in "UO":
            given = as_plain_numbers(np.asarray(given).tolist())
        if hasattr(given, "to_numpy"):
            given = given.astype(float).to_numpy()
        table: Array = np.ma.filled(np.ma.array(given, float, copy=True, order="C"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Output {name!r} must be real numbers, as many in each run ({error})."
        ) from None
    table = table[0] if table.shape == (1, runs) and runs > 1 else table  # as MATLAB's rows
    if table.shape[:1] != (runs,) or not table.size:
        hint = " Transpose it." if table.shape[-1:] == (runs,) else ""
        raise InputError(
            f"Output {name!r} must have shape ({runs}, ...), a row for each row of x; "
            f"got {table.shape}.{hint}"
        )
    return table
