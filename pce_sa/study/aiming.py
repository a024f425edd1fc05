"""Spend a budget on a question: a fair start, and then batches where it is decided."""

import hashlib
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

LEAST_SUCCESSES = 10  # from which runs are aimed
LEAST_BATCHES = 2  # that are aimed before a study may stop


class Aiming:
    """Each batch is decided once, and kept in the store, so a resumed study takes the same path."""

    def __init__(self, setting: Setting, budget: Budget, tolerance: float | None):
        self._setting, self._budget, self._tolerance = setting, budget.runs, tolerance
        self.notes: list[str] = []
        self.fits: dict[str, Fit] = {}  # of all its runs, if it has made them on the way

    def run(self, stream: Stream, store: Store | None) -> Runs:
        space, questions = self._setting.space, self._setting.questions
        x, table, kinds = np.zeros((0, len(space))), None, list[str]()
        # Inputs are known by some of their points, whose digits the store then holds fixed.
        marks = Batch.at(space, stream.known.snapped(self._sequence(4)))
        if store:
            store.plan(marks)
        asked = [[*map(codec.run_id, marks)], questions.identity(), self._setting.align]

        def remembered(what: Any, decide: Callable[[], Any]) -> Any:
            name = "aim " + digest([what, asked, x.tolist()])
            return store.remembered(name, decide) if store else decide()

        met, batches = False, 0
        while len(x) < self._budget and not met:
            kind, batch = remembered("batch", partial(self._next, x, table, stream, store))
            if not (batch := batch[: self._budget - len(x)]):
                break
            table = stream.extend(new := stream.known.snapped(np.array(batch)))
            x, kinds, batches = (
                np.vstack([x, new]),
                kinds + [kind] * len(new),
                batches + (kind == "aimed"),
            )
            if self._tolerance and batches >= LEAST_BATCHES:
                values = [
                    hashlib.sha256(o.values.tobytes()).hexdigest() for o in table.outputs.values()
                ]
                met = remembered([self._tolerance, values], partial(self._is_known, x, table))
        assert table
        self._note(kinds, met)
        return Points(x), table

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
            return "reused", stored.tolist()
        lacking, known = fair_start(space.width) - len(x), {*map(bytes, x)}
        if lacking <= 0 and table and (experiment := self._usable(x, table)):
            rng = np.random.default_rng([self._setting.seed, len(x)])
            with sampling():
                w = next_points(experiment, self._setting.questions, count, rng)
            points = distinct(stream.known.snapped(space.at_scores(w)))
            if space.seeds:
                return "aimed", with_replicates(points).tolist()
            if new := [row.tolist() for row in points if bytes(row) not in known]:
                return "aimed", new
        sequence = stream.known.snapped(self._sequence(4 * (len(x) + count + max(lacking, 0))))
        return "fair", [row.tolist() for row in sequence if bytes(row) not in known][
            : max(lacking, count)
        ]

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

    def _is_known(self, x: Array, table: RunTable) -> bool:
        """The full fits are made only to confirm what quicker ones say."""
        setting, points, tolerance = self._setting, Points(x), self._tolerance or 0
        experiment = self._usable(x, table)
        if not experiment or not are_known(experiment, setting, tolerance):
            return False
        fits = fits_of(setting, points, table)
        experiment = experiment_of_runs(setting, x, table, reviewed(setting, points, table, fits))
        if met := are_known(experiment, setting, tolerance):
            self.fits = fits
        return met

    def _note(self, kinds: list[str], met: bool) -> None:
        reused, aimed, tolerance = kinds.count("reused"), kinds.count("aimed"), self._tolerance
        parts = [f"{reused} stored runs were reused."] * bool(reused)
        if aimed:
            parts.append(f"{aimed} runs were placed where {self._setting.questions.subject}.")
        elif len(kinds) == self._budget:
            parts.append("The budget left no run to place for the question; raise it for that.")
            warn(" ".join(parts), StudyWarning)
        if tolerance and met:
            parts.append(f"The tolerance of {tolerance:g} was met after {len(kinds)} runs.")
        elif tolerance:
            parts.append(f"The budget was spent before the tolerance of {tolerance:g} was reached.")
        self.notes = [" ".join(parts)] * bool(parts)
