"""Take a design from its first batch to its last, whoever makes the runs."""

import hashlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.adaptive import AdaptiveGrid, GridSearch
from pce_sa.designs.budget import FIRST_BATCH, MAX_CHOSEN, MAX_REUSED, POOL, Budget, default_budget
from pce_sa.designs.fixed import FixedDesign, FullGrid, Sample, run_limit
from pce_sa.designs.points import Points
from pce_sa.designs.replicates import with_replicated_nodes, with_replicates
from pce_sa.designs.reuse import lies_within, mixed_start
from pce_sa.errors import InputError, positive_number, whole_number
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.instants import Time
from pce_sa.runs.batch import Batch
from pce_sa.runs.failed_values import as_failed_values, without_failed_values
from pce_sa.runs.models.fingerprint import digest
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import RunTable, tabulate
from pce_sa.study.stopping import StoppingRule
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.projection.fit import ENOUGH_PROBES
from pce_sa.surrogate.quality import judge
from pce_sa.surrogate.regression.next_runs import most_informative
from pce_sa.surrogate.selection import fit_projection
from pce_sa.surrogate.shapes.fit import near_a_jump

Design = FixedDesign | AdaptiveGrid | Budget
Runs = tuple[Points, RunTable]


class Plan:
    """Making one checks the design against the inputs; no run is spent until `run`."""

    def __init__(
        self,
        space: Space,
        design: Any,
        budget: int | None,
        seed: int,
        failed_values: Any = (),
        tolerance: float | None = None,
        align: bool = True,
    ):
        if tolerance is not None and design is not None:
            raise InputError(
                "tolerance= ends a budget early; leave the design out, or give the tolerance to "
                "AdaptiveGrid itself."
            )
        if tolerance is not None and positive_number("tolerance", tolerance) >= 1:
            raise InputError(
                f"tolerance is a share of the variance, such as 0.02; got {tolerance}."
            )
        if space.seeds and isinstance(design, AdaptiveGrid):
            raise InputError("An AdaptiveGrid would chase the noise of a RandomSeed; use budget=.")
        if design is None:
            budget = default_budget(len(space)) if budget is None else budget
            design = Budget(budget)
            whole_number("budget", budget, 1, run_limit(space))
        elif not isinstance(design, FixedDesign | AdaptiveGrid):
            raise InputError(
                "design must be FullGrid(order), SparseGrid(level), AdaptiveGrid(budget) or "
                f"Sample(runs); got {design!r}. For a number of runs, write budget=."
            )
        if budget is not None and isinstance(design, AdaptiveGrid):
            design = replace(design, budget=min(design.budget, whole_number("budget", budget, 1)))
        if isinstance(design, Budget | Sample) and not space.seeds:
            design = _every_point(space, design.runs) or design
        self.space, self.seed, self.failed_values = space, seed, as_failed_values(failed_values)
        self.design: Design = design
        self.notes: list[str] = []  # for the result, once it has run
        self._rule = StoppingRule(space, tolerance, seed, align) if tolerance else None
        self.fits: dict[str, Fit] = {}  # those of all its runs that it has made on the way
        if isinstance(design, FixedDesign):
            xi, self._grid = design._plan(space, seed)
            self._x = space.physical(xi) if self._grid else _distinct(space.physical(xi))
            if space.seeds:
                repeated = with_replicated_nodes if self._grid else with_replicates
                self._x, self._grid = repeated(space.physical(xi)), None
            self.runs = len(self._x)
        else:
            self.runs = design.runs if isinstance(design, Budget) else design.budget
        if budget is not None and self.runs > whole_number("budget", budget, 1):
            raise InputError(
                f"{design} takes {self.runs:,} runs, over the budget of {budget:,}. Choose a "
                "smaller design, or leave the design out."
            )
        if isinstance(design, Sample):
            whole_number("The runs of a Sample", design.runs, 5)

    def run(
        self, evaluate: Callable[[Batch], list[Outcome]], time: Time | None, store: Store | None
    ) -> Runs:
        outcomes: list[Outcome] = []
        self.notes = []
        known = KnownPoints(self.space, store.points() if store else ())

        made = [np.zeros((0, len(self.space)))]

        def extend(x: Array) -> RunTable:
            made.append(known.snapped(x))
            # A repeat's seed depends on the runs before it.
            batch = Batch.at(
                self.space, np.vstack(made) if self.space.seeds else made[-1], self.seed
            )
            outcomes.extend(evaluate(Batch(batch.names, batch.rows[-len(x) :])))
            return self.tabulate(outcomes, time)

        if isinstance(self.design, AdaptiveGrid):
            return self._adapt(self.design, extend)
        if isinstance(self.design, Budget) and self.space.seeds:
            return self._spend_on_noise(self.design, extend, store)
        if isinstance(self.design, Budget):
            return self._spend(self.design, extend, store, known)
        return Points(self._x, self._grid), extend(self._x)

    def tabulate(self, outcomes: list[Outcome], time: Time | None) -> RunTable:
        return without_failed_values(tabulate(outcomes, time), self.failed_values)

    def _adapt(self, design: AdaptiveGrid, extend: Callable[[Array], RunTable]) -> Runs:
        search = GridSearch(self.space, design, self.seed)
        x = np.zeros((0, len(self.space)))
        while len(xi := search.propose()):
            x = np.vstack([x, self.space.physical(xi)])
            table = extend(x[-len(xi) :])
            search.observe([output.flat for output in table.outputs.values()])
            if design.tolerance and not table.failures and len(search.probe_rows) >= ENOUGH_PROBES:
                so_far = Points(x, *search.grid(), search.probe_rows)
                if self._is_within(design.tolerance, so_far, table):
                    break
        points, kept = Points(x, *search.grid(), search.probe_rows).without_repeats()
        return points, table.rows(kept)

    def _is_within(self, tolerance: float, points: Points, table: RunTable) -> bool:
        """Whether every output is trusted, with no interval wider than +-`tolerance`."""
        for output in table.outputs.values():
            layout = Layout.of(output.values.shape[1:], output.time)
            verdict = judge(fit_projection(self.space, points, output.flat, layout))
            if not verdict.trusted or verdict.half_width > tolerance:
                return False
        return True

    def _spend(
        self,
        budget: Budget,
        extend: Callable[[Array], RunTable],
        store: Store | None,
        known: KnownPoints,
    ) -> Runs:
        space, direct = self.space, self.space.in_direct_form()
        sequence = known.snapped(self._sequence(max(POOL, budget.runs), self.seed))
        stored = self._reusable(store, known, sequence) if store else sequence[:0]
        # Rows count from the sequence's start in a store, so reused runs come after the pool.
        pool = _distinct(np.vstack([_distinct(sequence[:POOL]), stored]))
        points, reused = _distinct(np.vstack([pool, sequence])), _rows_in(pool, stored)
        start = []
        if len(stored):
            rows = [*reused, *range(len(pool))]
            start = list(dict.fromkeys(rows[k] for k in mixed_start(space, stored, pool[:POOL])))
        xi = direct.standardise(pool)
        taken: list[int] = []
        outputs: list[Array] = []
        stages = [n for n in budget.stages(len(space), bool(self._rule)) if n > len(start)]
        for stage in [len(start)] * bool(start) + stages + [budget.runs]:
            count = min(stage, len(pool)) - len(taken)
            if len(taken) >= min(budget.runs, len(points)):
                break
            if start and not taken:
                batch = start
            elif taken and len(taken) < MAX_CHOSEN and count > 0:
                decide = partial(_next_runs, direct.variables, xi, taken, outputs, count)
                name = "batch " + digest([sorted(space.names), points[taken].tolist()])
                batch = store.remembered(name, decide) if store else decide()
            else:
                batch = sorted(set(range(len(points))) - set(taken))[: stage - len(taken)]
            batch = batch[: budget.runs - len(taken)]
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

    def _spend_on_noise(
        self, budget: Budget, extend: Callable[[Array], RunTable], store: Store | None
    ) -> Runs:
        """Choosing points would gain little, and bias the noise's share."""
        x, before = with_replicates(self._sequence(budget.runs, self.seed)), 0
        for stage in [*budget.stages(len(self.space), True)] if self._rule else [budget.runs]:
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
        name = "stop " + digest([x.tolist(), values, rule.tolerance, rule.align])
        met = store.remembered(name, decide) if store else decide()
        self.fits = rule.fits if rule.runs == table.runs else {}
        if met and table.runs < self.runs:
            self.notes = [f"The tolerance of {rule.tolerance:g} was met after {table.runs} runs."]
        elif not met and table.runs >= self.runs:
            self.notes = [
                f"The budget was spent before the tolerance of {rule.tolerance:g} was met."
            ]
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


def _next_runs(
    variables: Sequence[Variable], pool: Array, taken: list[int], outputs: list[Array], count: int
) -> list[int]:
    """Where outputs jump, most runs go to the boundaries, spread evenly over the batch."""
    general = most_informative(variables, pool, taken, outputs, count)
    scalars = [values[:, 0] for values in outputs if values.shape[1] == 1]
    jumps = [rows for y in scalars if (rows := near_a_jump(variables, pool, taken, y, count))]
    near = (row for rows in zip(*jumps) for row in rows)
    mixed = itertools.chain.from_iterable(zip(near, near, near, general))
    return list(dict.fromkeys([*mixed, *general]))[:count]


def _rows_in(table: Array, x: Array) -> list[int]:
    rows = {row.tobytes(): k for k, row in enumerate(table)}
    return [rows[row.tobytes()] for row in x]


def _every_point(space: Space, runs: int) -> FullGrid | None:
    """The grid of all that discrete inputs can be, if `runs` cover it."""
    if not all(v.discrete and v.exhausted_at(v.max_degree) for v in space.variables):
        return None
    orders = [variable.max_degree for variable in space.variables]
    return FullGrid(orders) if math.prod(k + 1 for k in orders) <= runs else None


def _distinct(x: Array) -> Array:
    """Discrete inputs make a sample repeat itself; a repeat is no new run."""
    return x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
