"""The reasons to distrust each fit that its own numbers do not show, and what to try next."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.points import Points
from pce_sa.designs.refinement import next_design
from pce_sa.diagnostics.failures import failure_caveat
from pce_sa.diagnostics.forecast import learning_rate, runs_needed
from pce_sa.diagnostics.support import Support, unsound_variance
from pce_sa.inputs.points import mismatches
from pce_sa.report.verdict import AFTER, SPREAD_OUT, UNAIMED, remedy
from pce_sa.results.fitting import Setting
from pce_sa.runs.outputs import shown
from pce_sa.runs.series import ENDS_EARLY
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.verdict import MAX_HALF_WIDTH, judge


def reviewed(
    setting: Setting, points: Points, table: RunTable, fits: Mapping[str, Fit]
) -> dict[str, Fit]:
    space, filled, found = setting.space, {}, {}
    problems = [] if setting.design else mismatches(space, points.x)[:4]
    mismatch = f"The runs do not follow the declared inputs: {'; '.join(problems)}."
    mismatch = mismatch if problems else ""
    support = Support(space, points, chosen=setting.design is not None)
    for key, output in table.outputs.items() if table.failures else ():
        some = checked_columns(output.flat.shape[1])
        filled[shown(key)], rows = output.flat[:, some].copy(), list(output.reasons)
        if rows:
            filled[shown(key)][rows] = fits[key].surrogate(points.x[rows])[:, some]
    for key, output in table.outputs.items():
        fit, failed = fits[key], np.isin(np.arange(table.runs), list(output.reasons))
        if unsupported := support.caveats(output.flat, fit):
            # Held-out runs then say nothing of the error, and so neither can an interval.
            fit = replace(fit, margins=np.ones(fit.margins.shape))
        own = unsupported or support.weak_points(output.flat, fit)
        fit = replace(fit, caveats=(*fit.caveats, *own))
        systematic = failure_caveat(space, points.x, failed, filled)
        early = sum(ENDS_EARLY in reason for reason in output.reasons.values())
        if early > 1:  # whatever ends a run early is part of the output
            systematic = f"{early} runs end early and are left out, which biases the rest."
        unsound = unsound_variance(
            space, filled[shown(key)][~failed] if failed.any() else output.flat
        )
        fault = setting.fault_of(key)
        if unsound or fault or setting.caveat:
            advice = ""
        elif early > 1:
            advice = AFTER
        elif mismatch or systematic:
            advice = "Mend that, or declare the inputs as the usable runs cover them."
        elif unsupported and setting.design is None:
            advice = SPREAD_OUT
        else:
            advice = _remedy(setting, points, output.flat, fit)
        caveats = filter(None, [setting.caveat, fault, mismatch, systematic, *fit.caveats, unsound])
        found[key] = replace(fit, caveats=tuple(caveats), remedy=advice, missing=systematic)
    return found


def _remedy(setting: Setting, points: Points, values: Array, fit: Fit) -> str:
    if len(points.aimed_rows):
        return UNAIMED
    verdict, needed = judge(fit), None
    forecast = not (verdict.trusted or verdict.caveats or points.grid)
    if forecast:
        needed = runs_needed(fit, learning_rate(fit, points.x, values), len(values), MAX_HALF_WIDTH)
    more = next_design(
        setting.space, setting.design, points.grid, len(values), fit.unresolved, needed
    )
    return remedy(fit, more, setting.align, needed, forecast)
