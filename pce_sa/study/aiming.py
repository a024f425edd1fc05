"""Spend a budget on a question: a fair start, and then batches where it is decided."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import Budget, aimed_batch, fair_start
from pce_sa.designs.fixed import Sample
from pce_sa.designs.points import Points, distinct
from pce_sa.designs.replicates import with_replicates
from pce_sa.errors import InputError, StudyWarning, warn
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.next_points import next_points
from pce_sa.inputs.points import is_outside
from pce_sa.results.answers import are_known, sampling
from pce_sa.results.experiment import experiment_of_runs
from pce_sa.results.fitting import Setting, fits_of
from pce_sa.results.review import reviewed
from pce_sa.runs.batch import Batch
from pce_sa.runs.models.sources import digest
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import RunTable
from pce_sa.study.spending import Runs
from pce_sa.study.stream import Stream
from pce_sa.surrogate.fit import Fit

REUSED, FAIR, AIMED = "reused", "fair", "aimed"  # the kinds of batch
LEAST_SUCCESSES = 10  # from which runs are aimed
LEAST_BATCHES = 2  # that are aimed before a study may stop


class Aiming:
    """Each batch is decided once, and kept in the store, so a resumed study takes the same path."""

    def __init__(self, setting: Setting, budget: Budget, tolerance: float | None):
        self._setting, self._budget, self._tolerance = setting, budget.runs, tolerance
        self.notes: list[str] = []
        self.fits: dict[str, Fit] = {}  # of all its runs, if it has made them on the way

    def run(self, stream: Stream, store: Store | None) -> Runs:
        setting, space = self._setting, self._setting.space
        # Inputs are known by some of their points, whose digits the store then holds fixed.
        marks = Batch.at(space, stream.known.snapped(self._sequence(4)))
        asked = [[*map(codec.run_id, marks)], setting.questions.identity(), setting.align]
        points, table, batches = Points(np.zeros((0, len(space)))), None, Counter[str]()
        if store:
            store.plan(marks)

        def remembered(what: Any, decide: Callable[[], Any]) -> Any:
            name = "aim " + digest([what, asked, points.x.tolist()])
            return store.remembered(name, decide) if store else decide()

        met, runs = False, Counter[str]()
        while (left := self._budget - len(points.x)) and not met:
            kind, batch = remembered("batch", partial(self._next, points.x, table, stream, store))
            if not batch:
                break
            new = stream.known.snapped(np.array(batch[:left]))
            points = self._extended(points, new, kind == AIMED, store)
            table = stream.extend(new)
            batches[kind] += 1
            runs[kind] += len(new)
            if self._tolerance and (batches[AIMED] >= LEAST_BATCHES or kind == REUSED):
                what = [self._tolerance, table.digests()]
                met = remembered(what, partial(self._is_known, points, table))
        assert table
        self._note(runs, bool(points.aimed_rows), met)
        return points, table

    def _extended(self, points: Points, new: Array, aimed: bool, store: Store | None) -> Points:
        """The store notes the aimed runs, which no later study may take for a fair sample."""
        x = np.vstack([points.x, new])
        rows = list(range(len(points.x), len(x)))
        if store:
            ids = [*map(codec.run_id, Batch.at(self._setting.space, x, self._setting.seed))]
            if aimed:
                store.note_aimed(ids[row] for row in rows)
            rows = [row for row in rows if store.was_aimed(ids[row])]
        return Points(x, aimed_rows=[*points.aimed_rows, *rows * (aimed or bool(store))])

    def _sequence(self, count: int) -> Array:
        space = self._setting.space
        x = space.physical(Sample(count)._plan(space, self._setting.seed)[0])
        return with_replicates(x) if space.seeds else distinct(x)

    def _next(
        self, x: Array, table: RunTable | None, stream: Stream, store: Store | None
    ) -> tuple[str, list[list[float]]]:
        """Runs that the store has come first, since they cost nothing."""
        space, count = self._setting.space, aimed_batch(len(x), stream.source.workers)
        if store and len(stored := self._stored(x, store)):
            return REUSED, stored.tolist()
        lacking, known = fair_start(space.width) - len(x), {*map(bytes, x)}
        if lacking <= 0 and table and (experiment := self._usable(x, table)):
            rng = np.random.default_rng([self._setting.seed, len(x)])
            with sampling():
                w = next_points(experiment, self._setting.questions, count, rng)
            points = distinct(stream.known.snapped(space.at_scores(w)))
            if space.seeds:
                return AIMED, with_replicates(points).tolist()
            if new := [row.tolist() for row in points if bytes(row) not in known]:
                return AIMED, new
        sequence = stream.known.snapped(self._sequence(4 * (len(x) + count + max(lacking, 0))))
        fresh = [row.tolist() for row in sequence if bytes(row) not in known]
        return FAIR, fresh[: max(lacking, count)]

    def _usable(self, x: Array, table: RunTable) -> Experiment | None:
        """None while too few runs have given what is asked about."""
        if not table.outputs:
            return None
        experiment = experiment_of_runs(self._setting, x, table)
        try:
            names = self._setting.questions.outputs(experiment)
        except InputError:
            if not table.failures and not table.undefined:
                raise
            return None
        return experiment if experiment.succeeded(names).sum() >= LEAST_SUCCESSES else None

    def _stored(self, x: Array, store: Store) -> Array:
        """Finished runs that lie within the inputs, are not among `x`, and would be found again."""
        space, seed = self._setting.space, self._setting.seed
        taken = {*map(codec.run_id, Batch.at(space, x, seed))}
        known = KnownPoints(
            space, (own for own in dict(store.points()).items() if own[0] not in taken)
        )
        inside = np.flatnonzero(~is_outside(space, known.x, 1e-9).any(axis=1))
        rows = [row for row in inside if (run := store.get(known.ids[row])) and not run.outage]
        ids = {known.ids[row] for row in rows}
        again = list(Batch.at(space, np.vstack([x, known.x[rows]]), seed))[len(x) :]
        return known.x[[row for row, point in zip(rows, again) if codec.run_id(point) in ids]]

    def _is_known(self, points: Points, table: RunTable) -> bool:
        """The full fits are made only to confirm what quicker ones say."""
        setting, x, tolerance = self._setting, points.x, self._tolerance or 0
        experiment = self._usable(x, table)
        if not experiment or not are_known(experiment, setting, tolerance):
            return False
        fits = fits_of(setting, points, table)
        experiment = experiment_of_runs(setting, x, table, reviewed(setting, points, table, fits))
        if met := are_known(experiment, setting, tolerance):
            self.fits = fits
        return met

    def _note(self, runs: Counter[str], any_aimed: bool, met: bool) -> None:
        tolerance = self._tolerance
        parts = [f"{runs[REUSED]} of the runs were kept from before."] * bool(runs[REUSED])
        if runs[AIMED]:
            parts.append(f"{runs[AIMED]} runs were placed where {self._setting.questions.subject}.")
        elif runs.total() == self._budget and not (met or any_aimed):
            parts.append("The budget left no run to place for the question; raise it for that.")
            warn(" ".join(parts), StudyWarning)
        if tolerance and met:
            parts.append(f"The tolerance of {tolerance:g} was met after {runs.total()} runs.")
        elif tolerance:
            parts.append(f"The budget was spent before the tolerance of {tolerance:g} was reached.")
        self.notes = [" ".join(parts)] * bool(parts)
