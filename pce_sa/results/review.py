"""The reasons to distrust each fit that its own numbers do not show, and what to try next."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.adaptive import FARTHEST_SCORE
from pce_sa.designs.lattice import scattered_runs
from pce_sa.designs.points import Points
from pce_sa.designs.refinement import next_design, runs_off_the_grid
from pce_sa.diagnostics.failures import failure_caveat
from pce_sa.diagnostics.forecast import learning_rate, runs_needed
from pce_sa.diagnostics.support import Support, unsound_variance
from pce_sa.inputs.points import mismatches
from pce_sa.inputs.space import Space
from pce_sa.results.fitting import Setting
from pce_sa.runs.outputs import shown
from pce_sa.runs.series import ENDS_EARLY
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.verdict import MAX_ERROR, MAX_HALF_WIDTH, judge
from pce_sa.trust.statements import Caveat, Doubt, Remedy, Step

_OFF_THE_GRID = Step.OFF_THE_GRID, Step.ADD_SCATTERED  # which help a rough output too


def reviewed(
    setting: Setting, points: Points, table: RunTable, fits: Mapping[str, Fit]
) -> dict[str, Fit]:
    space, filled, found = setting.space, {}, {}
    scattered = scattered_runs(space, points)
    problems = [] if setting.design else _mismatches(space, points.x, scattered)
    mismatch = Doubt.OTHER_INPUTS(mismatches=problems) if problems else None
    support = Support(space, points, scattered, chosen=setting.design is not None)
    for key, output in table.outputs.items() if table.failures else ():
        some = checked_columns(output.flat.shape[1])
        filled[shown(key)], rows = output.flat[:, some].copy(), list(output.reasons)
        if rows:
            filled[shown(key)][rows] = fits[key].surrogate(points.x[rows])[:, some]
    for key, output in table.outputs.items():
        fit, failed = fits[key], np.isin(np.arange(table.runs), list(output.reasons))
        if unsupported := support.caveats(output.flat, fit):
            fit = support.widened(fit, unsupported)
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
            remedies = _further_runs(setting, points, scattered, output.flat, fit)
        others = [setting.caveat, *faults, mismatch, systematic], unsound
        projection = fit.projection and _with_findings(fit.projection, *others, remedies)
        found[key] = replace(_with_findings(fit, *others, remedies), projection=projection)
    return found


def _with_findings(
    fit: Fit, first: list[Caveat | None], last: Caveat | None, remedies: list[Remedy]
) -> Fit:
    caveats = tuple(filter(None, [*first, *fit.caveats, last]))
    return replace(fit, caveats=caveats, remedies=(*fit.remedies, *remedies))


def _mismatches(space: Space, x: Array, scattered: Array) -> list[dict[str, Any]]:
    """A grid's nodes crowd the centre by design. They need only reach to either side of it."""
    problems = mismatches(space, x)
    if scattered.all():
        return problems
    scores = space.scores(x)
    reach = np.minimum(scores.max(axis=0), -scores.min(axis=0))
    spanned = [
        [name]
        for name, law, z in zip(space.names, space.laws, reach)
        if z >= 1 and (z < FARTHEST_SCORE or np.isfinite(law.support).all())
    ]
    return [each for each in problems if each["what"] != "law" or each["inputs"] not in spanned]


def _further_runs(
    setting: Setting, points: Points, scattered: Array, values: Array, fit: Fit
) -> list[Remedy]:
    if len(points.aimed_rows):
        return [Step.DROP_THE_AIM()]
    verdict, needed, is_series = judge(fit), None, fit.layout.time is not None
    if not (points.grid or scattered.all() or setting.design):
        added = runs_off_the_grid(setting.space, len(values), count := int(scattered.sum()))
        return [Step.ADD_SCATTERED(runs=added, sample=count + added)]
    if forecast := verdict.needs_runs and not fit.caveats and scattered.all() and not points.grid:
        fit = replace(fit, of_records=None)
        needed = runs_needed(fit, learning_rate(fit, points.x, values), len(values), MAX_HALF_WIDTH)
    about = setting.space, setting.design, points.grid, len(values), fit.unresolved, needed
    more = next_design(*about, is_smooth=not fit.beats_projection, is_table=not setting.model)
    if forecast and needed is None:
        more = [Step.SUSPECT_NOISE()]
    elif not forecast and (not is_series or fit.caveats):
        return more if more and more[0].kind in _OFF_THE_GRID else [*more, Step.SUSPECT_ROUGHNESS()]
    if is_series and verdict.error > MAX_ERROR:
        return [Step.DERIVE() if setting.align else Step.ALLOW_ALIGNMENT(), *more]
    return [Step.USE_AGGREGATED(), *more] if is_series and verdict.aggregated_trusted else more
