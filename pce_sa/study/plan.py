"""Take a design from its first batch to its last, whoever makes the runs."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.adaptive import AdaptiveGrid, GridSearch
from pce_sa.designs.budget import Budget, default_budget
from pce_sa.designs.fixed import FixedDesign, FullGrid, Sample, refuse_fields, run_limit
from pce_sa.designs.points import Points, distinct
from pce_sa.designs.replicates import with_replicated_nodes, with_replicates
from pce_sa.errors import InputError, positive_number, whole_number
from pce_sa.inference.questions import Questions
from pce_sa.inputs.space import Space
from pce_sa.instants import Time
from pce_sa.results.bounds import Bounds
from pce_sa.results.experiment import experiment_of_runs
from pce_sa.results.fitting import Setting
from pce_sa.runs.failed_values import as_failed_values, without_failed_values
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.store.database import Store
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import RunTable, tabulate
from pce_sa.study.spending import Runs, spend
from pce_sa.study.stream import Source, Stream
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.projection.fit import ENOUGH_PROBES, fit_projection
from pce_sa.surrogate.verdict import judge

Design = FixedDesign | AdaptiveGrid | Budget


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
        bounds: Any = None,
        questions: Questions | None = None,
    ):
        if tolerance is not None and design is not None:
            raise InputError(
                "tolerance= ends a budget early; leave the design out, or give the tolerance to "
                "AdaptiveGrid itself."
            )
        if tolerance is not None and positive_number("tolerance", tolerance) >= 1:
            of = "the probability or the posterior's sd, such as 0.1" if questions else ""
            raise InputError(
                f"tolerance is a share of {of or 'the variance, such as 0.02'}; got {tolerance}."
            )
        if space.seeds and isinstance(design, AdaptiveGrid):
            raise InputError("An AdaptiveGrid would chase the noise of a RandomSeed; use budget=.")
        if isinstance(design, AdaptiveGrid):
            refuse_fields(space)
        if design is None:
            budget = default_budget(space.width) if budget is None else budget
            design = Budget(budget)
            whole_number("budget", budget, 1, run_limit(space))
        elif not isinstance(design, FixedDesign | AdaptiveGrid):
            raise InputError(
                "design must be FullGrid(order), SparseGrid(level), AdaptiveGrid(budget) or "
                f"Sample(runs); got {design!r}. For a number of runs, write budget=."
            )
        if budget is not None and isinstance(design, AdaptiveGrid):
            left = max(whole_number("budget", budget, 1) - design.extra, 1)
            design = replace(design, budget=min(design.budget, left))
        if isinstance(design, Budget | Sample) and not space.seeds:
            design = _every_point(space, design.runs) or design
        self.space, self.seed, self.failed_values = space, seed, as_failed_values(failed_values)
        self.design: Design = design
        self.notes: list[str] = []  # for the result, once it has run
        tolerance = tolerance if isinstance(design, Budget) else None
        self._tolerance, questions = tolerance, questions or Questions()
        tolerance = None if questions else tolerance  # which then is not one on the indices
        self._setting = Setting(
            space, design, seed, bool(align), Bounds.of(bounds), tolerance, questions=questions
        )
        self.fits: dict[str, Fit] = {}  # those of all its runs that it has made on the way
        if isinstance(design, FixedDesign):
            self._points = _fixed_points(space, design, seed)
            self.runs = len(self._points.x)
        else:
            self.runs = design.runs if isinstance(design, Budget) else design.budget + design.extra
        if budget is not None and self.runs > whole_number("budget", budget, 1):
            raise InputError(
                f"{design} takes {self.runs:,} runs, over the budget of {budget:,}. Choose a "
                "smaller design, or leave the design out."
            )
        if isinstance(design, Sample):
            whole_number("The runs of a Sample", design.runs, 5)

    @property
    def setting(self) -> Setting:
        """With what it has found on its way."""
        return replace(self._setting, notes=self.notes, fits=self.fits)

    def run(self, source: Source, time: Time | None, store: Store | None) -> Runs:
        known = KnownPoints(self.space, store.points() if store else ())
        questions, tabulate = self._setting.questions, partial(self.tabulate, time=time)
        stream = Stream(
            source, self.space, self.seed, known, tabulate, self.check if questions else None
        )
        if isinstance(self.design, AdaptiveGrid):
            return self._adapt(self.design, stream.extend)
        if isinstance(self.design, Budget):
            spent = spend(self._setting, self.design, self._tolerance, stream, store)
            self.notes, self.fits = spent.notes, spent.fits
            return spent.runs
        return self._points, stream.extend(self._points.x)

    def check(self, first: RunTable) -> None:
        """Whether the questions fit the outputs of one run, if that has them all."""
        if first.outputs and not first.failures and not first.undefined:
            experiment = experiment_of_runs(
                self._setting, Points(np.zeros((1, len(self.space)))), first
            )
            if not experiment.undefined:
                self._setting.questions.outputs(experiment)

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
        else:
            if len(xi := search.propose_extra()):
                x = np.vstack([x, self.space.physical(xi)])
                table = extend(x[-len(xi) :])
        points, kept = Points(x, *search.grid(), search.probe_rows).without_repeats()
        return points, table.rows(kept)

    def _is_within(self, tolerance: float, points: Points, table: RunTable) -> bool:
        """Whether every output is trusted, with no interval wider than +-`tolerance`."""
        for output in table.outputs.values():
            layout = Layout.of(output.values.shape[1:], output.time, output.coordinates)
            if not judge(fit_projection(self.space, points, output.flat, layout)).meets(tolerance):
                return False
        return True


def _fixed_points(space: Space, design: FixedDesign, seed: int) -> Points:
    xi, grid = design._plan(space, seed)
    x = space.physical(xi)
    if space.seeds:
        return Points(with_replicated_nodes(x) if grid else with_replicates(x))
    if not grid:
        return Points(distinct(x))
    points = Points(x, grid, slice(len(grid.xi)), range(len(grid.xi), len(x)))
    return points.without_repeats()[0] if points.probe_rows else points


def _every_point(space: Space, runs: int) -> FullGrid | None:
    """The grid of all that discrete inputs can be, if `runs` cover it."""
    if not all(v.discrete and v.exhausted_at(v.max_degree) for v in space.variables):
        return None
    orders = [variable.max_degree for variable in space.variables]
    return FullGrid(orders) if math.prod(k + 1 for k in orders) <= runs else None
