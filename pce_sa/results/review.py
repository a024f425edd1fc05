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
from pce_sa.results.fitting import Setting
from pce_sa.runs.outputs import shown
from pce_sa.runs.series import ENDS_EARLY
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.verdict import MAX_ERROR, MAX_HALF_WIDTH, judge
from pce_sa.trust.statements import Doubt, Remedy, Step


def reviewed(
    setting: Setting, points: Points, table: RunTable, fits: Mapping[str, Fit]
) -> dict[str, Fit]:
    space, filled, found = setting.space, {}, {}
    problems = [] if setting.design else mismatches(space, points.x)
    mismatch = Doubt.OTHER_INPUTS(mismatches=problems) if problems else None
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
            systematic = Doubt.ENDED_EARLY(runs=early)
        unsound = unsound_variance(
            space, filled[shown(key)][~failed] if failed.any() else output.flat
        )
        faults = setting.faults_of(key)
        if unsound or faults or setting.caveat:
            remedies = []
        elif early > 1:
            remedies = [Step.SAY_WHAT_FOLLOWS()]
        elif mismatch or systematic:
            remedies = [Step.REDECLARE()]
        elif unsupported and setting.design is None:
            remedies = [Step.SPREAD_OUT()]
        else:
            remedies = _further_runs(setting, points, output.flat, fit)
        caveats = [setting.caveat, *faults, mismatch, systematic, *fit.caveats, unsound]
        found[key] = replace(fit, caveats=tuple(filter(None, caveats)), remedies=tuple(remedies))
    return found


def _further_runs(setting: Setting, points: Points, values: Array, fit: Fit) -> list[Remedy]:
    if len(points.aimed_rows):
        return [Step.DROP_THE_AIM()]
    verdict, needed, is_series = judge(fit), None, fit.layout.time is not None
    if forecast := verdict.needs_runs and not (fit.caveats or points.grid):
        fit = replace(fit, of_records=None)
        needed = runs_needed(fit, learning_rate(fit, points.x, values), len(values), MAX_HALF_WIDTH)
    more = next_design(
        setting.space, setting.design, points.grid, len(values), fit.unresolved, needed
    )
    if forecast and needed is None:
        more = [Step.SUSPECT_NOISE()]
    elif not forecast and (not is_series or fit.caveats):
        return [*more, Step.SUSPECT_ROUGHNESS()]
    if is_series and verdict.error > MAX_ERROR:
        return [Step.DERIVE() if setting.align else Step.ALLOW_ALIGNMENT(), *more]
    return [Step.USE_AGGREGATED(), *more] if is_series and verdict.aggregated_trusted else more
