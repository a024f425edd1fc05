"""New outputs as functions of the stored ones."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest
from pce_sa.instants import DATE, Time
from pce_sa.record import Record
from pce_sa.results.assembly import record_of
from pce_sa.results.bounds import Bounds
from pce_sa.results.fitting import Setting, origin_of
from pce_sa.runs.field import field_at
from pce_sa.runs.outcome import Outcome, failure
from pce_sa.runs.outputs import as_outputs
from pce_sa.runs.series import Series
from pce_sa.runs.table import RunTable, tabulate
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.output import Output

Tables = Mapping[str, Mapping[str, str]]


def derived(
    record: Record, function: Callable[..., Any], own_steps: bool, bounds: Bounds
) -> Record:
    if record.x is None:
        raise InputError("These inputs were changed by what_if; derive first, then use what_if.")
    reasons, outputs = {run.index: run.reason for run in record.failed}, outputs_of(record)
    table = derived_table(outputs, record.tables, reasons, function, own_steps)
    sources = _sources(_arguments(function, [*record.tables, *outputs]), outputs, record.tables)
    points, design = record.origin or origin_of(record.space, record.x)
    faults = [fault for name in sources for fault in record.run_faults.get(name, ())]
    setting = Setting(
        record.space,
        design,
        record.seed,
        record.align,
        bounds,
        groups=record.groups,
        model=record.model,
        run_faults={"": faults} if faults else {},
        is_derived=True,
    )
    found = record_of(setting, points, table)
    # A new output may take an old one's name, but not its unit or threshold.
    notes = record.annotations
    kept: dict[str, Any] = {
        key: {k: v for k, v in getattr(notes, key).items() if k not in record.fits}
        for key in ("units", "descriptions", "thresholds")
    }
    return replace(
        found,
        design=record.design,
        annotations=replace(notes, **kept),
        unconnected=record.unconnected,
        outcomes=record.outcomes,
    )


def outputs_of(record: Record) -> dict[str, Output]:
    return {
        name: Output(
            record.values[name],
            fit.layout,
            record.steps.get(name),
            fit.surrogate.limits,
            fit.rounding,
        )
        for name, fit in record.fits.items()
    }


def derived_table(
    outputs: Mapping[str, Output],
    tables: Tables,
    reasons: Mapping[int, str],
    function: Callable[..., Any],
    own_steps: bool,
) -> RunTable:
    """`reasons` are those of the failed runs, by row."""
    wanted = _arguments(function, [*tables, *outputs])
    sources = _sources(wanted, outputs, tables)
    layouts = (outputs[name].layout for name in sources or outputs)
    timed = next((layout for layout in layouts if layout.time is not None), None)
    time = None if timed is None or timed.time is None else Time(timed.time, timed.time_kind)

    def value(name: str, row: int) -> Any:
        if name not in tables:
            return _value(outputs[name], row, own_steps)
        return np.stack([_value(outputs[n], row, False) for n in tables[name].values()], -1)

    outcomes = []
    for row in range(len(next(iter(outputs.values())).values)):
        if any(np.isnan(outputs[name].values[row, 0]) for name in sources):
            outcomes.append(Outcome(None, reasons[row]))
            continue
        given = {n: value(n, row) for n in wanted if n != "time" or n in sources}
        if "time" in wanted and "time" not in given:
            given["time"] = timed and timed.instants
        try:
            outcomes.append(Outcome(as_outputs(function(**given), time)).judge(None))
        except Exception as error:
            outcomes.append(failure(error))
    is_series = any(isinstance(v, Series) for one in outcomes for v in (one.outputs or {}).values())
    return tabulate(outcomes, None if is_series else time)


def _sources(wanted: list[str], outputs: Mapping[str, Output], tables: Tables) -> list[str]:
    each = (own for name in wanted for own in tables.get(name, {"": name}).values())
    return [name for name in each if name in outputs]


def merged(record: Record, more: Record) -> Record:
    """With the outputs of both, which share their runs."""
    failed = {run.index: run for run in record.failed}
    for run in more.failed:
        failed.setdefault(run.index, replace(run, outputs=run.outputs or tuple(more.fits)))
    joint: Mapping[str, Any] = {
        key: {**getattr(record, key), **getattr(more, key)}
        for key in ("fits", "values", "undefined", "run_faults")
    }
    notes = tuple(dict.fromkeys(record.notes + more.notes))
    return replace(
        record, failed=tuple(failed[row] for row in sorted(failed)), notes=notes, **joint
    )


def _arguments(function: Callable[..., Any], outputs: list[str]) -> list[str]:
    """The outputs that the function takes."""
    if not callable(function):
        raise InputError(
            f"derive takes a function of the outputs {listing(outputs)}; got {function!r:.60}."
        )
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    for parameter in named:
        if parameter.name not in [*outputs, "time"] and parameter.default is parameter.empty:
            raise InputError(
                f"derive passes outputs by name, and there is none called {parameter.name!r}. "
                f"{suggest(parameter.name, outputs)}"
            )
    wanted = [
        p.name for p in named if p.name in outputs or (p.name == "time" and p.default is p.empty)
    ]
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters)
    return list(dict.fromkeys([*wanted, *(outputs if takes_all else ())]))


def _origin(layout: Layout) -> float:
    return layout.time[0] if layout.time is not None and layout.time_kind.startswith(DATE) else 0


def _time_of(layout: Layout, own_steps: bool) -> Any:
    return (
        layout.time - _origin(layout) if own_steps and layout.time is not None else layout.instants
    )


def _value(output: Output, row: int, own_steps: bool) -> Any:
    layout = output.layout
    values = layout.unfold(output.values[row].copy())[()]
    if layout.coordinates and layout.places:
        return field_at(layout.coordinates, values, _time_of(layout, own_steps))
    if not own_steps or layout.time is None:
        return values
    origin = _origin(layout)
    if not output.steps:
        return Series(layout.time - origin, np.moveaxis(values, layout.time_axis, 0))
    time, own = output.steps[row]
    inside: Array = (time > layout.time[0]) & (time < layout.time[-1])
    steps = np.concatenate([layout.time[:1], time[inside], layout.time[-1:]])
    return Series(steps - origin, np.concatenate([values[:1], own[inside], values[-1:]]))
