"""What in a study's runs deserves a look, though the result may be sound."""

from collections.abc import Mapping, Sequence

import numpy as np

from pce_sa.designs.budget import MIN_RUNS
from pce_sa.designs.points import Points
from pce_sa.diagnostics.outliers import far_runs
from pce_sa.diagnostics.unconnected import unconnected
from pce_sa.errors import ModelError, listing
from pce_sa.inputs.space import Space
from pce_sa.instants import as_text
from pce_sa.report.statements import sentence
from pce_sa.results.fitting import Setting
from pce_sa.runs.failed_values import likely_marker
from pce_sa.runs.outcome import FailedRun
from pce_sa.runs.outputs import shown
from pce_sa.runs.series import ENDS_EARLY
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit
from pce_sa.trust.statements import Step

AFTER = sentence(Step.SAY_WHAT_FOLLOWS())
SEEN = 0.01  # of the variance, from which a fit shows that an input matters elsewhere


def failure_findings(table: RunTable, failed: Sequence[FailedRun]) -> list[str]:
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


def value_findings(
    setting: Setting,
    points: Points,
    table: RunTable,
    fits: Mapping[str, Fit],
    names: Mapping[str, str],
) -> list[str]:
    space = setting.space
    findings = [f"{fault} It was not applied." for fault in setting.bounds.faults(table)]
    for key, output in table.outputs.items() if not space.seeds else ():
        if marker := output.flat.shape[1] == 1 and likely_marker(output.flat):
            findings.append(
                f"Output {names[key]!r} is exactly {marker[0]:g} in {marker[1]} runs, far from all "
                f"others. If that marks a failure, declare it (`failed_values=[{marker[0]:g}]`)."
            )
        elif far := far_runs(space, points, output.flat, fits[key]):
            findings.append(
                f"Output {names[key]!r} lies far off the surrogate in run {listing(far, 8)} "
                "(`result.table()`), unlike the runs around it. It stays in the fit, as it should "
                "if it is correct; mark it as failed only if the solver's own output shows a fault."
            )
    if space.seeds and len(np.unique(points.x, axis=0)) == table.runs:
        findings.append(
            "No point was run twice, so whatever the surrogate misses is counted as noise. "
            "Repeat some points with other seeds to tell the two apart."
        )
    return findings


def unconnected_inputs(
    space: Space, points: Points, table: RunTable, fits: Mapping[str, Fit]
) -> list[str]:
    if not any(fit.surrogate.variance.any() for fit in fits.values()):
        return []
    found = unconnected(points.x, [output.flat for output in table.outputs.values()])
    found = [i for i in found if space.names[space.owners[i]] not in space.fields]
    for fit in fits.values() if found else ():
        chaos = fit.surrogate.polynomial
        totals = chaos.expansion.importance(fit.layout.weights)
        found = [i for i in found if totals[i] <= SEEN * (chaos.variance @ fit.layout.weights)]
    return [space.names[i] for i in found]


def lacking_node_notes(setting: Setting, points: Points) -> list[str]:
    if isinstance(points.node_rows, slice) or not (count := int(np.sum(points.node_rows < 0))):
        return []
    return [f"The table lacks {count} of the {len(points.node_rows):,} nodes of {setting.design}."]


def inferred_time_notes(table: RunTable) -> list[str]:
    """For a study that named no instants."""
    notes = []
    for time in (o.time for o in table.outputs.values() if o.time and o.steps):
        first, last = (as_text(t, time.kind) for t in time.values[[0, -1]])
        notes.append(
            f"The runs differ in their steps, so they are compared at {len(time)} instants from "
            f"{first} to {last}. Others can be chosen (`time=`)."
        )
    return list(dict.fromkeys(notes))
