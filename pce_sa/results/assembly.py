"""From finished runs to the record of a study: fit each output, and say what deserves a look."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.designs.points import Points
from pce_sa.designs.recognition import recognise
from pce_sa.designs.refinement import next_design
from pce_sa.errors import ModelError, StudyWarning, listing, warn
from pce_sa.inputs.points import mismatches
from pce_sa.inputs.space import Space
from pce_sa.instants import as_text
from pce_sa.parallel import run_all
from pce_sa.report.verdict import AFTER, remedy
from pce_sa.results.record import Record
from pce_sa.runs.batch import Batch
from pce_sa.runs.failed_values import likely_marker
from pce_sa.runs.outcome import FailedRun
from pce_sa.runs.outputs import COLUMN, shown
from pce_sa.runs.series import ENDS_EARLY
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.diagnostics import far_runs, unsound_variance
from pce_sa.surrogate.failures import failure_caveat
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.learning_curve import learning_rate, runs_needed
from pce_sa.surrogate.quality import MAX_HALF_WIDTH, judge
from pce_sa.surrogate.selection import fit_output

SENT_VALUES = 2**20  # of an output, up to which another process may fit it


@dataclass(frozen=True)
class Setting:
    """All about a study but its runs."""

    space: Space
    design: Any  # None for a table at points of the user's own
    seed: int
    align: bool = True
    groups: Mapping[str, list[str]] = field(default_factory=dict)
    model: str = ""
    notes: Sequence[str] = ()
    caveat: str = ""  # against every output, which more runs of the same study will lift
    fits: Mapping[str, Fit] = field(default_factory=dict)  # that are known already


def origin_of(space: Space, x: Any) -> tuple[Points, Any]:
    """The structure of a table's points, and the design that has it, if any."""
    found = None if space.seeds else recognise(space, x)
    return (Points(x, *found[1:]), found[0]) if found else (Points(x), None)


def record_of(setting: Setting, points: Points, table: RunTable) -> Record:
    space, names = setting.space, _names(list(table.outputs))
    failed = _failed_runs(setting, points, table, names)
    findings = _failure_findings(table, failed)
    fits = _fits(setting, points, table)
    for key, output in table.outputs.items():
        if space.seeds:
            continue
        if marker := output.flat.shape[1] == 1 and likely_marker(output.flat):
            findings.append(
                f"Output {names[key]!r} is exactly {marker[0]:g} in {marker[1]} runs, far from all "
                f"others. If that marks a failure, give failed_values=[{marker[0]:g}]."
            )
        elif far := far_runs(space, points, output.flat, fits[key]):
            findings.append(
                f"Output {names[key]!r} lies far off the surrogate in run {listing(far, 8)} (see "
                "result.table()). Check for a solver that failed silently, and make it return NaN."
            )
    if space.seeds and len(np.unique(points.x, axis=0)) == table.runs:
        findings.append(
            "No point was run twice, so whatever the surrogate misses is counted as noise. "
            "Repeat some points with other seeds to tell the two apart."
        )
    for finding in findings:
        warn(finding, StudyWarning)
    return Record(
        space,
        {names[key]: fit for key, fit in _with_caveats(setting, points, table, fits).items()},
        points.x,
        {names[key]: output.flat for key, output in table.outputs.items()},
        failed,
        design=str(setting.design or "a table"),
        seed=setting.seed,
        palette=space.names,
        model=setting.model,
        notes=(*setting.notes, *findings),
        groups=setting.groups,
        tables=_tables(table, names),
        undefined={shown(key): why for key, why in table.undefined.items()},
        steps={names[key]: o.steps for key, o in table.outputs.items() if o.steps},
        align=setting.align,
        origin=(points, setting.design),
    )


def _fits(setting: Setting, points: Points, table: RunTable) -> dict[str, Fit]:
    tasks = {
        key: partial(
            fit_output,
            setting.space,
            points,
            output.flat,
            Layout.of(output.values.shape[1:], output.time),
            setting.seed,
            setting.align,
            output.steps,
        )
        for key, output in table.outputs.items()
        if key not in setting.fits
    }
    light = all(output.values.size < SENT_VALUES for output in table.outputs.values())
    found = {**setting.fits, **dict(zip(tasks, run_all(list(tasks.values()), light)))}
    return {key: found[key] for key in table.outputs}


def inferred_time_notes(table: RunTable) -> list[str]:
    """For a study that named no instants."""
    notes = []
    for time in (o.time for o in table.outputs.values() if o.time and o.steps):
        first, last = (as_text(t, time.kind) for t in time.values[[0, -1]])
        notes.append(
            f"The runs differ in their steps, so they are compared at {len(time)} instants from "
            f"{first} to {last}; choose others with time=."
        )
    return list(dict.fromkeys(notes))


def _names(keys: list[str]) -> dict[str, str]:
    """A table's column goes by its own name, unless another output has that too."""
    counts = Counter(key.rpartition(COLUMN)[2] for key in keys)
    counts.update({key.partition(COLUMN)[0] for key in keys if COLUMN in key})
    return {
        key: own if counts[own := key.rpartition(COLUMN)[2]] == 1 else key.replace(COLUMN, ".")
        for key in keys
    }


def _tables(table: RunTable, names: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Those that still make one array: every column is fitted, and all have one shape."""
    found: dict[str, dict[str, str]] = {}
    for key in [*table.outputs, *table.undefined]:
        whole, is_column, label = key.partition(COLUMN)
        if is_column:
            found.setdefault(whole, {})[label] = key
    return {
        whole: {label: names[key] for label, key in keys.items()}
        for whole, keys in found.items()
        if all(key in names for key in keys.values())
        and len({table.outputs[key].values.shape for key in keys.values()}) == 1
    }


def _failed_runs(
    setting: Setting, points: Points, table: RunTable, names: Mapping[str, str]
) -> tuple[FailedRun, ...]:
    failures, found = table.failures, []
    # The seeds of runs made by others are not known.
    space = setting.space if setting.model else replace(setting.space, seeds=())
    batch = Batch.at(space, points.x[: max(failures, default=-1) + 1], setting.seed)
    for (row, reason), point in zip(failures.items(), batch.select(failures)):
        lacking = tuple(names[key] for key, o in table.outputs.items() if row in o.reasons)
        log = table.logs.get(row, ("", ""))[1]
        found.append(FailedRun(row, point, reason, log, lacking * (len(lacking) < len(names))))
    return tuple(found)


def _failure_findings(table: RunTable, failed: Sequence[FailedRun]) -> list[str]:
    findings = []
    if failed:
        most = max((table.runs - len(o.reasons) for o in table.outputs.values()), default=0)
        hint = f" {AFTER}" * any(ENDS_EARLY in run.reason for run in failed)
        if most < MIN_RUNS and all(o.reasons for o in table.outputs.values()):
            raise ModelError(
                f"Only {most} of {table.runs} runs succeeded, and a fit needs {MIN_RUNS}.{hint} "
                f"The first to fail was {failed[0]}\n{failed[0].log}".rstrip()
            )
        lacking = dict.fromkeys(name for run in failed for name in run.outputs)
        which = f" for {listing(lacking, 4)}" if all(run.outputs for run in failed) else ""
        findings.append(
            f"{len(failed)} of {table.runs} runs failed{which}; the rest were fitted by "
            f"regression.{hint} The first was {failed[0]}"
        )
    for key, why in table.undefined.items():
        hint = f" {AFTER}" * (ENDS_EARLY in why)
        findings.append(f"Output {shown(key)!r} is left out: {why}.{hint}")
    return findings


def _remedy(setting: Setting, points: Points, values: Array, fit: Fit) -> str:
    verdict, needed = judge(fit), None
    forecast = not (verdict.trusted or verdict.caveats or points.grid)
    if forecast:
        needed = runs_needed(fit, learning_rate(fit, points.x, values), len(values), MAX_HALF_WIDTH)
    more = next_design(
        setting.space, setting.design, points.grid, len(values), fit.unresolved, needed
    )
    return remedy(fit, more, setting.align, needed, forecast)


def _with_caveats(
    setting: Setting, points: Points, table: RunTable, fits: Mapping[str, Fit]
) -> dict[str, Fit]:
    space, filled, found = setting.space, {}, {}
    problems = [] if setting.design else mismatches(space, points.x)[:4]
    mismatch = f"The runs do not follow the declared inputs: {'; '.join(problems)}." * bool(
        problems
    )
    for key, output in table.outputs.items() if table.failures else ():
        some = checked_columns(output.flat.shape[1])
        filled[shown(key)], rows = output.flat[:, some].copy(), list(output.reasons)
        if rows:
            filled[shown(key)][rows] = fits[key].surrogate(points.x[rows])[:, some]
    for key, output in table.outputs.items():
        fit, failed = fits[key], np.isin(np.arange(table.runs), list(output.reasons))
        systematic = failure_caveat(space, points.x, failed, filled)
        early = sum(ENDS_EARLY in reason for reason in output.reasons.values())
        if early > 1:  # whatever ends a run early is part of the output
            systematic = f"{early} runs end early and are left out, which biases the rest."
        unsound = unsound_variance(
            space, filled[shown(key)][~failed] if failed.any() else output.flat
        )
        if unsound or setting.caveat:
            advice = ""
        elif early > 1:
            advice = AFTER
        elif mismatch or systematic:
            advice = "Mend that, or declare the inputs as the usable runs cover them."
        else:
            advice = _remedy(setting, points, output.flat, fit)
        caveats = filter(None, [setting.caveat, mismatch, systematic, *fit.caveats, unsound])
        found[key] = replace(fit, caveats=tuple(caveats), remedy=advice)
    return found
