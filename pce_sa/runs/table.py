"""Many outcomes as one table of outputs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.runs.outcome import DEFAULT_OUTPUT, Outcome, Outputs, Series, resampled, time_fault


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


def _shapes(outputs: Outputs, time: Array | None) -> dict[str, tuple[int, ...]]:
    return {
        name: (*np.shape(time), *v.values.shape[1:]) if isinstance(v, Series) else v.shape  # type: ignore[arg-type]
        for name, v in outputs.items()
    }


def faults(outcomes: Sequence[Outcome], time: Array | None) -> dict[int, str]:
    """Each failed run's reason. The shapes that most runs agree on count as right."""
    found = {row: one.reason for row, one in enumerate(outcomes) if one.reason is not None}
    shapes = {
        row: tuple(sorted(_shapes(one.outputs, time).items()))
        for row, one in enumerate(outcomes)
        if one.outputs and row not in found
    }
    if shapes:
        usual = Counter(shapes.values()).most_common(1)[0][0]
        for row, own in shapes.items():
            if own != usual:
                found[row] = f"outputs have shapes {dict(own)}, where other runs have {dict(usual)}"
    return dict(sorted(found.items()))


def tabulate(outcomes: Sequence[Outcome], time: Array | None) -> RunTable:
    reasons = faults(outcomes, time)
    good = {
        row: one.outputs for row, one in enumerate(outcomes) if one.outputs and row not in reasons
    }
    values = {}
    for name, shape in _shapes(next(iter(good.values()), {}), time).items():
        values[name] = table = np.empty((len(outcomes), *shape))
        table[list(reasons)] = np.nan
        for row, outputs in good.items():
            table[row] = resampled(outputs[name], time)
    return RunTable(
        values, {row: (why, outcomes[row].log) for row, why in reasons.items()}, len(outcomes)
    )


def table_of(y: Any, runs: int, time: Array | None) -> RunTable:
    """From users' outputs: an array with a row a run, a dict of those, or a DataFrame.

    A DataFrame's columns are separate outputs, unless there is one for each instant of `time`.
    """
    if hasattr(y, "columns") and not (time is not None and len(y.columns) == len(time)):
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
        for row in np.flatnonzero(~np.isfinite(table.reshape(runs, -1)).all(axis=1)).tolist():
            failures[row] = (f"output {name!r} is empty, NaN or infinite", "")
    for table in values.values():
        table[list(failures)] = np.nan
    return RunTable(values, dict(sorted(failures.items())), runs)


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
