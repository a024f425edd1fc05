"""The one loop that spends a budget, batch by batch, on whatever the study asks."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pce_sa.designs.budget import Budget
from pce_sa.designs.points import Points
from pce_sa.results.fitting import Setting
from pce_sa.runs.store.database import Store
from pce_sa.runs.table import RunTable
from pce_sa.study.batches import ForIndices, ForNoise, ForQuestions
from pce_sa.study.stopping import StoppingRule
from pce_sa.study.stream import Stream
from pce_sa.surrogate.fit import Fit

Runs = tuple[Points, RunTable]


@dataclass(frozen=True)
class Spent:
    runs: Runs
    notes: list[str]
    fits: dict[str, Fit]  # of all the runs, if they were made on the way


def spend(
    setting: Setting, budget: Budget, tolerance: float | None, stream: Stream, store: Store | None
) -> Spent:
    """Each decision is made once and kept in the store, so a resumed study takes the same path."""
    kind = ForQuestions if setting.questions else ForNoise if setting.space.seeds else ForIndices
    batches, rule = kind(setting, budget, tolerance, stream, store), StoppingRule(setting)
    points, met = Points(np.zeros((0, len(setting.space)))), False
    while not met and (before := len(points.x)) < budget.runs:
        points = batches.extended(points)
        if len(points.x) == before:
            break
        stream.start(points.x[before:])
        if tolerance and batches.may_stop:
            table = stream.table()
            decide = partial(rule.is_met, points, table, before, tolerance)
            met = batches.remembered(batches.name_of_stop(points, table), decide)
    fits = rule.fits if rule.runs == len(points.x) else {}
    return Spent((points, stream.table()), batches.notes(points, met), fits)
