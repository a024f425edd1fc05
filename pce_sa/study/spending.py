"""Spend a budget batch by batch: which points come next, and when to stop."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import FIRST_BATCH, MAX_CHOSEN, MAX_REUSED, POOL, Budget, overlap
from pce_sa.designs.fixed import Sample
from pce_sa.designs.points import Points, distinct
from pce_sa.designs.replicates import with_replicates
from pce_sa.designs.reuse import lies_within, mixed_start
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.runs.batch import Batch
from pce_sa.runs.models.sources import digest
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import RunTable
from pce_sa.study.next_runs import next_runs
from pce_sa.study.stopping import StoppingRule
from pce_sa.study.stream import Stream
from pce_sa.surrogate.fit import Fit

Runs = tuple[Points, RunTable]


class Spending:
    def __init__(self, space: Space, budget: Budget, seed: int, rule: StoppingRule | None):
        self.space, self.budget, self.seed, self._rule = space, budget, seed, rule
        self.notes: list[str] = []
        self.fits: dict[str, Fit] = {}  # those of all its runs that it has made on the way

    def run(self, stream: Stream, store: Store | None) -> Runs:
        if self.space.seeds:
            return self._with_replicates(stream.extend, store)
        return self._by_choice(stream, store)

    def _by_choice(self, stream: Stream, store: Store | None) -> Runs:
        """Beside a random field the points stay a fair sample, which its unresolved part needs."""
        space, direct, known = self.space, self.space.in_direct_form(), stream.known
        sequence = known.snapped(self._sequence(max(POOL, self.budget.runs), self.seed))
        stored = self._reusable(store, known, sequence) if store else sequence[:0]
        # Rows count from the sequence's start in a store, so reused runs come after the pool.
        pool = distinct(np.vstack([distinct(sequence[:POOL]), stored]))
        points, reused = distinct(np.vstack([pool, sequence])), _rows_in(pool, stored)
        start = []
        if len(stored):
            rows = [*reused, *range(len(pool))]
            start = list(dict.fromkeys(rows[k] for k in mixed_start(space, stored, pool[:POOL])))
        xi = direct.standardise(pool)
        taken: list[int] = []
        while len(taken) < min(self.budget.runs, len(points)):
            stages = self.budget.stages(space.width, bool(self._rule))
            count = next((n for n in stages if n > len(taken)), self.budget.runs) - len(taken)
            if start and not taken:
                batch = start
            elif 0 < len(taken) < min(MAX_CHOSEN, len(pool)) and not space.fields:
                count = min(count, len(pool) - len(taken))
                decide = partial(self._choose, stream, direct.variables, xi, taken, count)
                name = "batch " + digest([sorted(space.names), points[taken].tolist()])
                batch = store.remembered(name, decide) if store else decide()
            else:
                batch = sorted(set(range(len(points))) - set(taken))[:count]
            before, taken = len(taken), (taken + batch)[: self.budget.runs]
            stream.start(points[taken[before:]])
            if self._rule and self._is_known(points[taken], stream.table(), before, store):
                break
        if count := len(set(taken) & set(reused)):
            self.notes += [
                f"{count} stored runs that lie within these inputs were reused, and "
                f"{len(taken) - count} were made for them."
            ]
        return Points(points[taken]), stream.table()

    def _choose(
        self, stream: Stream, variables: Sequence[Variable], xi: Array, taken: list[int], count: int
    ) -> list[int]:
        """The next batch, from a fixed number of the runs before it, whichever of them is slow."""
        # Under a tolerance, any run that is started early may turn out not to be needed.
        lag, count = overlap(1 if self._rule else stream.source.workers, count)
        table = stream.table(len(taken) - lag) if len(taken) > lag else None
        outputs = [output.flat for output in table.outputs.values()] if table else []
        return stream.meanwhile(partial(next_runs, variables, xi, taken, outputs, count))

    def _with_replicates(self, extend: Callable[[Array], RunTable], store: Store | None) -> Runs:
        """Choosing points would gain little, and bias the noise's share."""
        x, before = with_replicates(self._sequence(self.budget.runs, self.seed)), 0
        for stage in (
            [*self.budget.stages(self.space.width, True)] if self._rule else [self.budget.runs]
        ):
            table = extend(x[before:stage])
            if self._is_known(x[:stage], table, before, store):
                break
            before = stage
        return Points(x[: table.runs]), table

    def _is_known(self, x: Array, table: RunTable, before: int, store: Store | None) -> bool:
        if not (rule := self._rule):
            return False
        decide = partial(rule.is_met, Points(x), table, before)
        name = "stop " + digest([x.tolist(), table.digests(), rule.tolerance, rule.setting.align])
        met = store.remembered(name, decide) if store else decide()
        self.fits = rule.fits if rule.runs == table.runs else {}
        return bool(met)

    def _sequence(self, count: int, seed: int) -> Array:
        return self.space.physical(Sample(count)._plan(self.space, seed)[0])

    def _reusable(self, store: Store, known: KnownPoints, sequence: Array) -> Array:
        """The runs of other studies in the store that lie within these inputs.

        They are chosen once, so that a resumed study takes the same path.
        """
        space, finished = self.space, KnownPoints(self.space, store.points(finished=True))
        # Inputs are known by some of their points, whose digits the store then holds fixed.
        marks = Batch.at(space, known.snapped(self._sequence(4, 0)))
        store.plan(marks)
        name = "inputs " + digest([codec.run_id(point) for point in marks])

        def decide() -> list[str]:
            own = finished.rows(sequence)
            # Another seed asks for other runs, and a study's own runs are found by replaying it.
            other_seed = store.remembered(name, lambda: self.seed) != self.seed
            if other_seed or not finished.ids or (own[:FIRST_BATCH] >= 0).all():
                return []
            usable = lies_within(space, finished.x)
            nominal = finished.rows(space.at_scores(np.zeros((1, len(space)))))
            rows = np.setdiff1d(np.flatnonzero(usable), nominal).tolist()
            rows = [row for row in rows if (run := store.get(finished.ids[row])) and not run.outage]
            rows = [row for row in rows if not store.was_aimed(finished.ids[row])]
            if set(rows) <= set(own.tolist()):
                return []
            return [finished.ids[row] for row in rows[:MAX_REUSED]]

        rows = {key: row for row, key in enumerate(finished.ids)}
        return finished.x[
            [rows[key] for key in store.remembered(f"{name} {self.seed}", decide) if key in rows]
        ]


def _rows_in(table: Array, x: Array) -> list[int]:
    rows = {row.tobytes(): k for k, row in enumerate(table)}
    return [rows[row.tobytes()] for row in x]
