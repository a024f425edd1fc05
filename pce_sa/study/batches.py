"""A budget's next batch, for each kind of question. The names under which a store remembers them
belong to its format."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import (
    FIRST_BATCH,
    MAX_CHOSEN,
    MAX_FITTED_RUNS,
    POOL,
    Budget,
    aimed_batch,
    fair_start,
    overlap,
)
from pce_sa.designs.fixed import Sample
from pce_sa.designs.points import Points, distinct
from pce_sa.designs.replicates import with_replicates
from pce_sa.designs.reuse import are_fair, holds_an_input_fixed, lies_within, mixed_start
from pce_sa.errors import StudyWarning, warn
from pce_sa.inference.next_points import next_points
from pce_sa.inputs.points import is_outside
from pce_sa.results.answers import sampling
from pce_sa.results.experiment import usable_experiment
from pce_sa.results.fitting import Setting
from pce_sa.runs.batch import Batch
from pce_sa.runs.models.sources import digest
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import RunTable
from pce_sa.study.next_runs import next_runs
from pce_sa.study.stream import Stream

REUSED, FAIR, AIMED = "reused", "fair", "aimed"  # the kinds of batch for a question


@dataclass
class Batches(ABC):
    setting: Setting
    budget: Budget
    tolerance: float | None
    stream: Stream
    store: Store | None
    may_stop = True  # after the last batch

    @abstractmethod
    def extended(self, points: Points) -> Points:
        """With the next batch, within the budget."""

    def notes(self, points: Points, met: bool) -> list[str]:
        return []

    def remembered(self, name: str, decide: Callable[[], Any]) -> Any:
        return self.store.remembered(name, decide) if self.store else decide()

    def name_of_stop(self, points: Points, table: RunTable) -> str:
        known = points.x.tolist(), table.digests(), self.tolerance, self.setting.align
        return "stop " + digest(list(known))

    def _sequence(self, count: int, seed: int | None = None) -> Array:
        space, seed = self.setting.space, self.setting.seed if seed is None else seed
        return space.physical(Sample(count)._plan(space, seed)[0])

    def _ids(self, x: Array) -> list[str]:
        return [*map(codec.run_id, Batch.at(self.setting.space, x, self.setting.seed))]

    def _marks(self, x: Array) -> list[str]:
        """Inputs are known by some of their points, whose digits the store then holds fixed."""
        marks = Batch.at(self.setting.space, self.stream.known.snapped(x))
        if self.store:
            self.store.plan(marks)
        return [*map(codec.run_id, marks)]

    def _next_stage(self, runs: int) -> int:
        stages = self.budget.stages(self.setting.space.width, bool(self.tolerance))
        return next((stage for stage in stages if stage > runs), self.budget.runs)


class ForNoise(Batches):
    """The indices of a stochastic model. Choosing points would gain little, and bias its noise."""

    def extended(self, points: Points) -> Points:
        runs = self._next_stage(len(points.x)) if self.tolerance else None
        return Points(with_replicates(self._sequence(self.budget.runs))[:runs])


class ForIndices(Batches):
    """Beside a random field the points stay a fair sample, which its unresolved part needs."""

    def __init__(self, *arguments: Any):
        super().__init__(*arguments)
        sequence = self.stream.known.snapped(self._sequence(max(POOL, self.budget.runs)))
        self._stored = self._reusable(self.store, sequence) if self.store else sequence[:0]
        # Rows count from the sequence's start in a store, so reused runs come after the pool.
        self._pool = distinct(np.vstack([distinct(sequence[:POOL]), self._stored]))
        self._x, self._taken = distinct(np.vstack([self._pool, sequence])), list[int]()
        rows = {row.tobytes(): k for k, row in enumerate(self._pool)}
        self._reused = [rows[row.tobytes()] for row in self._stored]

    def extended(self, points: Points) -> Points:
        space, taken, pool = self.setting.space, self._taken, self._pool
        count = self._next_stage(len(taken)) - len(taken)
        if self._reused and not taken:
            rows = [*self._reused, *range(len(pool))]
            batch = [*dict.fromkeys(rows[k] for k in mixed_start(space, self._stored, pool[:POOL]))]
        elif 0 < len(taken) < min(MAX_CHOSEN, len(pool)) and not space.fields:
            name = "batch " + digest([sorted(space.names), points.x.tolist()])
            batch = self.remembered(name, partial(self._chosen, min(count, len(pool) - len(taken))))
        else:
            batch = sorted(set(range(len(self._x))) - set(taken))[:count]
        self._taken = (taken + batch)[: self.budget.runs]
        return Points(self._x[self._taken])

    def notes(self, points: Points, met: bool) -> list[str]:
        if not (count := len({*self._taken} & {*self._reused})):
            return []
        return [
            f"{count} stored runs that lie within these inputs were reused, and "
            f"{len(self._taken) - count} were made for them."
        ]

    def _chosen(self, count: int) -> list[int]:
        """From a fixed number of the runs before it, whichever of them is slow."""
        stream, taken, space = self.stream, self._taken, self.setting.space.in_direct_form()
        # Under a tolerance, any run that is started early may turn out not to be needed.
        lag, count = overlap(1 if self.tolerance else stream.source.workers, count)
        table = stream.table(len(taken) - lag) if len(taken) > lag else None
        outputs = [output.flat for output in table.outputs.values()] if table else []
        xi = space.standardise(self._pool)
        return stream.meanwhile(partial(next_runs, space.variables, xi, taken, outputs, count))

    def _reusable(self, store: Store, sequence: Array) -> Array:
        """The runs of other studies in the store that lie within these inputs."""
        space, seed = self.setting.space, self.setting.seed
        finished = KnownPoints(space, store.points(finished=True))
        name = "inputs " + digest(self._marks(self._sequence(4, 0)))

        def decide() -> list[str]:
            stored_rows = finished.rows(sequence)
            # Another seed asks for other runs, and a study's own runs are found by replaying it.
            other_seed = store.remembered(name, lambda: seed) != seed
            if other_seed or not finished.ids or (stored_rows[:FIRST_BATCH] >= 0).all():
                return []
            nominal = finished.rows(space.at_scores(np.zeros((1, len(space)))))
            rows = np.setdiff1d(np.flatnonzero(lies_within(space, finished.x)), nominal).tolist()
            rows = [row for row in rows if (run := store.get(finished.ids[row])) and not run.outage]
            rows = [row for row in rows if not store.was_aimed(finished.ids[row])]
            if set(rows) <= set(stored_rows.tolist()):
                return []
            return [finished.ids[row] for row in rows[:MAX_FITTED_RUNS]]

        rows = {key: row for row, key in enumerate(finished.ids)}
        kept = store.remembered(f"{name} {seed}", decide)
        return finished.x[[rows[key] for key in kept if key in rows]]


class ForQuestions(Batches):
    """Stored runs first, since they cost nothing; a fair start; then runs where it is decided."""

    def __init__(self, *arguments: Any):
        super().__init__(*arguments)
        self._runs, self._aimed_batches = Counter[str](), 0

    @cached_property
    def _asked(self) -> list[Any]:
        return [self._marks(self._fair(4)), self.setting.questions.identity(), self.setting.align]

    def _name(self, what: Any, points: Points) -> str:
        return "aim " + digest([what, self._asked, points.x.tolist()])

    def name_of_stop(self, points: Points, table: RunTable) -> str:
        return self._name([self.tolerance, table.digests()], points)

    def extended(self, points: Points) -> Points:
        """The store notes the aimed runs, which no later study may take for a fair sample."""
        before, store, space = len(points.x), self.store, self.setting.space
        table = self.stream.table() if before else None
        kind, batch = self.remembered(
            self._name("batch", points), partial(self._next, points, table)
        )
        if not batch:
            return points
        new = self.stream.known.snapped(np.array(batch[: self.budget.runs - before]))
        x, aimed = np.vstack([points.x, new]), np.full(len(new), kind == AIMED)
        if store:
            ids = self._ids(x)[before:]
            store.note_aimed(ids if kind == AIMED else ())
            aimed = np.array([*map(store.was_aimed, ids)])
        if kind == REUSED:
            aimed[~aimed] = ~are_fair(space, new[~aimed])
        self._runs[kind] += len(new)
        self._aimed_batches += kind == AIMED
        self.may_stop = self._aimed_batches > 1 or kind == REUSED  # one batch may be lucky
        return Points(
            x, aimed_rows=[*points.aimed_rows, *(before + np.flatnonzero(aimed)).tolist()]
        )

    def _fair(self, count: int) -> Array:
        x = self._sequence(count)
        return with_replicates(x) if self.setting.space.seeds else distinct(x)

    def _next(self, points: Points, table: RunTable | None) -> tuple[str, list[list[float]]]:
        setting, space, known, x = self.setting, self.setting.space, self.stream.known, points.x
        if self.store and len(stored := self._stored(x, self.store)):
            return REUSED, stored.tolist()
        count, taken = aimed_batch(len(x), self.stream.source.workers), {*map(bytes, x)}
        lacking = fair_start(space.width) - int(points.fair.sum())
        if lacking <= 0 and table and (experiment := usable_experiment(setting, points, table)):
            rng = np.random.default_rng([setting.seed, len(x)])
            with sampling():
                chosen = distinct(
                    known.snapped(next_points(experiment, setting.questions, count, rng))
                )
            if space.seeds:
                return AIMED, with_replicates(chosen).tolist()
            if new := [row.tolist() for row in chosen if bytes(row) not in taken]:
                return AIMED, new
        sequence = known.snapped(self._fair(4 * (len(x) + count + max(lacking, 0))))
        fresh = [row.tolist() for row in sequence if bytes(row) not in taken]
        return FAIR, fresh[: max(lacking, count)]

    def _stored(self, x: Array, store: Store) -> Array:
        """Finished runs that lie within the inputs, are not among `x`, and would be found again."""
        space, taken = self.setting.space, {*self._ids(x)}
        others = (pair for pair in dict(store.points()).items() if pair[0] not in taken)
        known = KnownPoints(space, others)
        inside = np.flatnonzero(~is_outside(space, known.x, 1e-9).any(axis=1))
        rows = [row for row in inside if (run := store.get(known.ids[row])) and not run.outage]
        if holds_an_input_fixed(space, known.x[rows]):  # they would use up the budget to no avail
            return x[:0]
        ids, again = {known.ids[row] for row in rows}, self._ids(np.vstack([x, known.x[rows]]))
        return known.x[[row for row, key in zip(rows, again[len(x) :]) if key in ids]]

    def notes(self, points: Points, met: bool) -> list[str]:
        runs, tolerance = self._runs, self.tolerance
        parts = [f"{runs[REUSED]} of the runs were kept from before."] if runs[REUSED] else []
        if runs[AIMED]:
            parts.append(f"{runs[AIMED]} runs were placed where {self.setting.questions.subject}.")
        elif runs.total() == self.budget.runs and not (met or self._has_aimed(points)):
            parts.append("The budget left no run to place for the question; raise it for that.")
            warn(" ".join(parts), StudyWarning)
        if tolerance and met:
            parts.append(f"The tolerance of {tolerance:g} was met after {runs.total()} runs.")
        elif tolerance:
            parts.append(f"The budget was spent before the tolerance of {tolerance:g} was reached.")
        return [" ".join(parts)] if parts else []

    def _has_aimed(self, points: Points) -> bool:
        return bool(self.store and any(map(self.store.was_aimed, self._ids(points.x))))
