"""Many outcomes as one table of outputs. A run may fail for some outputs and serve the others."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of, in_common, labelled
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.instants import Time
from pce_sa.runs.meshes import on_one_mesh
from pce_sa.runs.outcome import Outcome, fault
from pce_sa.runs.outputs import COLUMN, Missing, Outputs, Value, shown
from pce_sa.runs.series import Trace, common_time, own_steps, resampled


@dataclass(frozen=True, eq=False)
class Output:
    values: Array  # (runs, ...), NaN in the rows that failed
    time: Time | None = None
    reasons: dict[int, str] = field(default_factory=dict)  # by failed row
    steps: list[tuple[Array, Array]] | None = None  # each run's own, where they are not `time`
    coordinates: Coordinates | None = None
    note: str = ""  # on how the runs were brought onto one mesh

    @property
    def flat(self) -> Array:
        return self.values.reshape(len(self.values), -1)


@dataclass(frozen=True, eq=False)
class RunTable:
    outputs: dict[str, Output]
    runs: int
    logs: dict[int, tuple[str, str]] = field(default_factory=dict)  # reason and log of a bad run
    undefined: dict[str, str] = field(default_factory=dict)  # outputs that too few runs gave

    @property
    def failures(self) -> dict[int, str]:
        """By row, the first reason why a run lacks an output."""
        if not self.outputs:
            return {row: reason for row, (reason, _) in self.logs.items()}
        found = {
            row: why for o in reversed(self.outputs.values()) for row, why in o.reasons.items()
        }
        return dict(sorted(found.items()))

    def digests(self) -> list[str]:
        return [hashlib.sha256(own.values.tobytes()).hexdigest() for own in self.outputs.values()]

    def rows(self, rows: Array) -> "RunTable":
        def moved(by_row: dict[int, Any]) -> dict[int, Any]:
            return {k: by_row[row] for k, row in enumerate(rows.tolist()) if row in by_row}

        outputs = {
            name: replace(
                o,
                values=o.values[rows],
                reasons=moved(o.reasons),
                steps=o.steps and [o.steps[r] for r in rows],
            )
            for name, o in self.outputs.items()
        }
        return replace(self, outputs=outputs, runs=len(rows), logs=moved(self.logs))


def tabulate(outcomes: Sequence[Outcome], time: Time | None) -> RunTable:
    if tables := _one_calls_tables(outcomes):
        first = outcomes[0].outputs or {}
        whole = {
            n: Output(v, time, coordinates=coordinates_of(first[n])) for n, v in tables.items()
        }
        return RunTable(whole, len(outcomes))
    names = list(dict.fromkeys(name for one in outcomes for name in one.outputs or ()))
    runs = [_in_columns(one.outputs or {}, names) for one in outcomes]
    # The order of the run that has most, so that an odd first run does not decide it.
    names = list(dict.fromkeys([*max(runs, key=len), *(name for run in runs for name in run)]))
    found = {name: _output(name, outcomes, runs, time) for name in names}
    logs = {row: (one.reason or "", one.log) for row, one in enumerate(outcomes) if one.reason}
    return of_outputs(found, len(outcomes), logs)


def of_outputs(found: dict[str, Output], runs: int, logs: dict[int, tuple[str, str]]) -> RunTable:
    """Set aside the outputs that too few runs gave."""
    good = {name: runs - len(output.reasons) for name, output in found.items()}
    enough = max(min(MIN_RUNS, max(good.values(), default=0)), 1)
    outputs = {name: output for name, output in found.items() if good[name] >= enough}
    undefined = {}
    for name, output in found.items():
        # A name that only runs with nothing else gave is a symptom of their failure.
        gave = [row for row in range(runs) if row not in output.reasons]
        stray = gave and all(row in other.reasons for row in gave for other in outputs.values())
        if name not in outputs and not stray:
            reason = Counter(output.reasons.values()).most_common(1)[0][0]
            undefined[name] = f"{good[name]} of {runs} runs gave it ({reason})"
    if not outputs:
        reasons = next(iter(found.values())).reasons if found else {}
        logs = {row: (why, "") for row, why in reasons.items()} | logs
    return RunTable(outputs, runs, logs, undefined)


def _in_columns(run: Outputs, names: list[str]) -> Outputs:
    """Stores of format 1 hold a table as one array, without the names of its columns."""
    found: Outputs = {}
    for name, value in run.items():
        columns = [own for own in names if own.startswith(name + COLUMN)]
        if isinstance(value, np.ndarray) and value.shape[-1:] == (len(columns),):
            found |= zip(columns, np.moveaxis(value, -1, 0))
        else:
            found[name] = value
    return found


def _output(
    name: str, outcomes: Sequence[Outcome], runs: list[Outputs], time: Time | None
) -> Output:
    given: dict[int, Any] = {}
    reasons: dict[int, str] = {}
    for row, (one, run) in enumerate(zip(outcomes, runs)):
        value = run.get(name)
        if value is None or one.failed:
            own = None if value is None else fault(name, value, time)
            reasons[row] = own or (one.reason if one.failed else None) or ""
        elif one.partial and (why := fault(name, value, time)):
            reasons[row] = why
        else:
            given[row] = value
    if traces := [value for value in given.values() if isinstance(value, Trace)]:
        asked, time = time, time or common_time(traces)
        on_time = all(np.array_equal(each.time, time.values) for each in traces)
        for row, value in given.items():
            if isinstance(value, Trace):
                why = None if asked else fault(name, value, time)
            else:  # as a pandas Series was in stores of format 1
                why = (
                    None
                    if on_time
                    else f"output {shown(name)!r} lacks the times that other runs give"
                )
            reasons |= {row: why} if why else {}
    good = on_one_mesh({row: _at_instants(given[row], time) for row in given if row not in reasons})
    reasons |= {row: f"output {shown(name)!r} {why}" for row, why in good.refused.items()}
    each, coordinates = in_common(list(good.runs.values()))
    rows = dict(zip(good.runs, each))
    shape = Counter(np.shape(v) for v in rows.values()).most_common(1)[0][0] if rows else ()
    values = np.full((len(runs), *shape), np.nan)
    for row in range(len(runs)):
        if row in rows and np.shape(rows[row]) == shape:
            values[row] = rows[row]
        elif not reasons.get(row):
            shapes = {shown(key): _shape(value) for key, value in runs[row].items()}
            reasons[row] = (
                f"outputs have shapes {shapes}, where other runs have { {shown(name): shape} }"
            )
    steps = None
    # Own steps are kept as they came, with time first and in each run's own order.
    as_they_came = coordinates is None or len(shape) == 1
    if traces and time and not on_time and len(reasons) < len(runs) and as_they_came:
        steps = own_steps([None if r in reasons else given[r] for r in range(len(runs))], time)
    note = good.note and f"Output {shown(name)!r} {good.note}"
    return Output(values, time, dict(sorted(reasons.items())), steps, coordinates, note)


def _at_instants(value: Array | Trace, time: Time | None) -> Array:
    """With its dimensions in the order in which the model gave them."""
    values = resampled(value, time)
    if isinstance(value, Trace) and (own := coordinates_of(value.values)):
        return labelled(np.moveaxis(values, 0, own.time_axis), own)
    return values


def _shape(value: Value) -> tuple[int, ...] | None:
    if isinstance(value, Missing):
        return None
    return np.shape(value.values if isinstance(value, Trace) else value)


def _one_calls_tables(outcomes: Sequence[Outcome]) -> dict[str, Array]:
    """The outputs of a single vectorized call are tables already, and may be too large to copy."""
    first = outcomes[0].outputs or {}
    tables: dict[str, Any] = {name: _table_of(row) for name, row in first.items()}
    for name, table in tables.items():
        if table is None or len(table) != len(outcomes):
            return {}
        for row, one in enumerate(outcomes):
            value = (one.outputs or {}).get(name)
            is_row = getattr(value, "base", None) is table or _table_of(value) is table
            if not is_row or one.place != row or one.reason is not None:
                return {}
    return tables


def _table_of(row: Any) -> Array | None:
    """The array that it is a row of; with labels, through a second view."""
    table = row
    while isinstance(getattr(table, "base", None), np.ndarray):
        table = table.base
    return None if table is row or table.shape[1:] != row.shape else table
