"""Spend a budget batch by batch: which points come next, and when to stop."""

import hashlib
from collections.abc import Callable
from functools import partial

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import FIRST_BATCH, MAX_CHOSEN, MAX_REUSED, POOL, Budget
from pce_sa.designs.fixed import Sample
from pce_sa.designs.points import Points, distinct
from pce_sa.designs.replicates import with_replicates
from pce_sa.designs.reuse import lies_within, mixed_start
from pce_sa.inputs.space import Space
from pce_sa.runs.batch import Batch
from pce_sa.runs.models.fingerprint import digest
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import RunTable
from pce_sa.study.next_runs import next_runs
from pce_sa.study.stopping import StoppingRule
from pce_sa.surrogate.fit import Fit

Runs = tuple[Points, RunTable]


class Spending:
    def __init__(self, space: Space, budget: Budget, seed: int, rule: StoppingRule | None):
        self.space, self.budget, self.seed, self._rule = space, budget, seed, rule
        self.notes: list[str] = []
        self.fits: dict[str, Fit] = {}  # those of all its runs that it has made on the way

    def run(
        self, extend: Callable[[Array], RunTable], store: Store | None, known: KnownPoints
    ) -> Runs:
        """`extend` makes further runs, and gives the table of all so far."""
        if self.space.seeds:
            return self._with_replicates(extend, store)
        return self._by_choice(extend, store, known)

    def _by_choice(
        self,
        extend: Callable[[Array], RunTable],
        store: Store | None,
        known: KnownPoints,
    ) -> Runs:
        space, direct = self.space, self.space.in_direct_form()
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
        outputs: list[Array] = []
        stages = [n for n in self.budget.stages(len(space), bool(self._rule)) if n > len(start)]
        for stage in [len(start)] * bool(start) + stages + [self.budget.runs]:
            count = min(stage, len(pool)) - len(taken)
            if len(taken) >= min(self.budget.runs, len(points)):
                break
            if start and not taken:
                batch = start
            elif taken and len(taken) < MAX_CHOSEN and count > 0:
                decide = partial(next_runs, direct.variables, xi, taken, outputs, count)
                name = "batch " + digest([sorted(space.names), points[taken].tolist()])
                batch = store.remembered(name, decide) if store else decide()
            else:
                batch = sorted(set(range(len(points))) - set(taken))[: stage - len(taken)]
            batch = batch[: self.budget.runs - len(taken)]
            table = extend(points[batch])
            taken, outputs = taken + batch, [output.flat for output in table.outputs.values()]
            if self._is_known(points[taken], table, len(taken) - len(batch), store):
                break
        if count := len(set(taken) & set(reused)):
            self.notes += [
                f"{count} stored runs that lie within these inputs were reused, and "
                f"{len(taken) - count} were made for them."
            ]
        return Points(points[taken]), table

    def _with_replicates(self, extend: Callable[[Array], RunTable], store: Store | None) -> Runs:
        """Choosing points would gain little, and bias the noise's share."""
        x, before = with_replicates(self._sequence(self.budget.runs, self.seed)), 0
        for stage in (
            [*self.budget.stages(len(self.space), True)] if self._rule else [self.budget.runs]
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
        values = [hashlib.sha256(o.values.tobytes()).hexdigest() for o in table.outputs.values()]
        name = "stop " + digest([x.tolist(), values, rule.tolerance, rule.setting.align])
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
