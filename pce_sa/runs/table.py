"""Many outcomes as one table of outputs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.runs.outcome import (
    DEFAULT_OUTPUT,
    Outcome,
    Outputs,
    Series,
    resampled,
    time_fault,
    usable,
)
from pce_sa.text import parse_number


@dataclass(frozen=True, eq=False)
class RunTable:
    values: dict[str, Array]  # each (runs, ...), NaN in the rows of failed runs
    failures: dict[int, tuple[str, str]]  # row: reason and log
    runs: int

    @property
    def succeeded(self) -> Array:
        return ~np.isin(np.arange(self.runs), list(self.failures))

    def flat(self, name: str) -> Array:
        return self.values[name].reshape(self.runs, -1)

    def rows(self, rows: Array) -> RunTable:
        failures = {
            k: self.failures[row] for k, row in enumerate(rows.tolist()) if row in self.failures
        }
        return RunTable({name: v[rows] for name, v in self.values.items()}, failures, len(rows))


def _shapes(outputs: Outputs, time: Array | None) -> frozenset[tuple[str, tuple[int, ...]]]:
    instants = 0 if time is None else len(time)
    return frozenset(
        (name, (instants, *v.values.shape[1:]) if isinstance(v, Series) else v.shape)
        for name, v in outputs.items()
    )


def faults(outcomes: Sequence[Outcome], time: Array | None) -> dict[int, str]:
    """Each failed run's reason. The shapes that most runs agree on count as right."""
    found, rows_by_shapes = {}, defaultdict(list)
    for row, one in enumerate(outcomes):
        if one.reason is not None:
            found[row] = one.reason
        elif one.outputs:
            rows_by_shapes[_shapes(one.outputs, time)].append(row)
    ranked = sorted(rows_by_shapes, key=lambda shapes: -len(rows_by_shapes[shapes]))
    for odd in ranked[1:]:
        own, usual = (dict(sorted(shapes)) for shapes in (odd, ranked[0]))
        reason = f"outputs have shapes {own}, where other runs have {usual}"
        found |= dict.fromkeys(rows_by_shapes[odd], reason)
    return dict(sorted(found.items()))


def tabulate(outcomes: Sequence[Outcome], time: Array | None) -> RunTable:
    if tables := _one_calls_tables(outcomes):
        return RunTable(tables, {}, len(outcomes))
    reasons = faults(outcomes, time)
    good = [one.outputs for row, one in enumerate(outcomes) if one.outputs and row not in reasons]
    values = {}
    for name in good[0] if good else ():
        rows = [resampled(outputs[name], time) for outputs in good]
        for row in reasons:
            rows.insert(row, np.full(rows[0].shape, np.nan))
        values[name] = np.array(rows)
    failures = {row: (why, outcomes[row].log) for row, why in reasons.items()}
    return RunTable(values, failures, len(outcomes))


def _one_calls_tables(outcomes: Sequence[Outcome]) -> dict[str, Array]:
    """The outputs of a single vectorized call are tables already, and may be too large to copy."""
    first = outcomes[0].outputs or {}
    tables: dict[str, Any] = {name: getattr(row, "base", None) for name, row in first.items()}
    for name, table in tables.items():
        whole = table is not None and len(table) == len(outcomes)
        if not whole or not all(
            one.place == row
            and one.reason is None
            and getattr((one.outputs or {}).get(name), "base", None) is table
            for row, one in enumerate(outcomes)
        ):
            return {}
    return tables


def table_of(y: Any, runs: int, time: Array | None) -> RunTable:
    """From users' outputs: an array with a row a run, a dict of those, or a DataFrame.

    A DataFrame's columns are separate outputs, unless they are the instants of a series.
    """
    if hasattr(y, "columns") and not _is_one_series(list(y.columns), time):
        if len(set(y.columns)) < len(y.columns):
            raise InputError("y has two columns of the same name; rename one.")
        y = {name: y[name] for name in y.columns}
    elif not isinstance(y, Mapping):
        name = getattr(y, "name", None)
        y = {name if isinstance(name, str) else DEFAULT_OUTPUT: y}
    values = {str(name): _checked(str(name), given, runs) for name, given in y.items()}
    if not values:
        raise InputError("y holds no output.")
    if problem := time_fault({name: table[0] for name, table in values.items()}, time):
        raise InputError(f"In each run of y, {problem.split(';')[0]}; give one column an instant.")
    failures = {}
    for name, table in values.items():
        for row in np.flatnonzero(~usable(table.reshape(runs, -1)).all(axis=1)).tolist():
            failures[row] = (f"output {name!r} is empty, NaN or infinite", "")
    for table in values.values():
        table[list(failures)] = np.nan
    return RunTable(values, dict(sorted(failures.items())), runs)


def _is_one_series(headers: list[Any], time: Array | None) -> bool:
    if time is not None:
        return len(headers) == len(time)
    return len(headers) > 10 and all(parse_number(str(header)) is not None for header in headers)


def _checked(name: str, given: Any, runs: int) -> Array:
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        if hasattr(given, "to_numpy"):
            given = given.astype(float).to_numpy()
        table: Array = np.ma.filled(np.ma.array(given, float, copy=True, order="C"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Output {name!r} must be real numbers, as many in each run ({error})."
        ) from None
    if table.shape[:1] != (runs,) or not table.size:
        hint = " Transpose it." if table.shape[-1:] == (runs,) else ""
        raise InputError(
            f"Output {name!r} must have shape ({runs}, ...), a row for each row of x; "
            f"got {table.shape}.{hint}"
        )
    return table
