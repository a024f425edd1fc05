"""From finished runs to the record of a study."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from pce_sa.designs.budget import Budget
from pce_sa.designs.points import Points
from pce_sa.diagnostics import unconnected
from pce_sa.errors import StudyWarning, warn
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.record import Record
from pce_sa.results.findings import (
    failure_findings,
    lacking_node_notes,
    unconnected_inputs,
    value_findings,
)
from pce_sa.results.fitting import Setting, fits_of
from pce_sa.results.review import reviewed
from pce_sa.runs.batch import Batch, without_modes
from pce_sa.runs.outcome import FailedRun
from pce_sa.runs.outputs import COLUMN, shown
from pce_sa.runs.progress import working
from pce_sa.runs.table import RunTable


@working("Fitting")
def record_of(setting: Setting, points: Points, table: RunTable) -> Record:
    space, names = setting.space, output_names(list(table.outputs))
    failed = _failed_runs(setting, points, table, names)
    findings = failure_findings(table, failed)
    fits = fits_of(setting, points, table)
    findings += value_findings(setting, points, table, fits, names)
    whole = not (setting.is_derived or setting.run_faults)  # else an effect may have been missed
    idle = unconnected_inputs(space, points, table, fits) if whole else []
    # A Python function often leaves an argument out on purpose, so there it is only noted.
    notes = [*setting.notes, *(output.note for output in table.outputs.values() if output.note)]
    notes += lacking_node_notes(setting, points)
    (findings if setting.is_external else notes).extend([unconnected.in_words(idle)] * bool(idle))
    for finding in findings:
        warn(finding, StudyWarning)
    plausible = PlausibleInputs.of(space)
    with_records = {key: fit.with_records(plausible) for key, fit in fits.items()}
    return Record(
        space,
        {names[key]: fit for key, fit in reviewed(setting, points, table, with_records).items()},
        points.x,
        {names[key]: output.flat for key, output in table.outputs.items()},
        failed,
        design=str(setting.design or "a table"),
        seed=setting.seed,
        palette=space.names,
        model=setting.model,
        notes=(*notes, *findings),
        groups=setting.groups,
        tables=tables_of(table, names),
        undefined={shown(key): why for key, why in table.undefined.items()},
        steps={names[key]: o.steps for key, o in table.outputs.items() if o.steps},
        align=setting.align,
        tolerance=setting.tolerance,
        stopped_early=isinstance(setting.design, Budget) and table.runs < setting.design.runs,
        run_faults={name: own for key, name in names.items() if (own := setting.faults_of(key))},
        unconnected=idle * setting.is_external,
        questions=setting.questions,
        origin=(points, setting.design),
    )


def output_names(keys: list[str]) -> dict[str, str]:
    """A table's column goes by its own name, unless another output has that too."""
    counts = Counter(key.rpartition(COLUMN)[2] for key in keys)
    counts.update({key.partition(COLUMN)[0] for key in keys if COLUMN in key})
    return {
        key: own if counts[own := key.rpartition(COLUMN)[2]] == 1 else key.replace(COLUMN, ".")
        for key in keys
    }


def tables_of(table: RunTable, names: Mapping[str, str]) -> dict[str, dict[str, str]]:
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
        lacking *= len(lacking) < len(names)
        log = table.logs.get(row, ("", ""))[1]
        found.append(FailedRun(row, without_modes(point), reason, log, lacking))
    return tuple(found)
