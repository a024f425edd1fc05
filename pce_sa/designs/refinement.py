"""The design to try next when a result is not trusted. It is always one that we accept."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pce_sa.designs.adaptive import MAX_BUDGET, AdaptiveGrid
from pce_sa.designs.budget import Budget, default_budget
from pce_sa.designs.fixed import FullGrid, Sample, SparseGrid, run_limit
from pce_sa.designs.grid import Grid
from pce_sa.errors import InputError
from pce_sa.inputs.space import Space
from pce_sa.trust.statements import Remedy, Step

MAX_GROWTH = 30  # of a finer grid's runs over the present ones
MAX_STEP = 4  # from the present runs to those advised
LEAST_ADVISED = 20


def next_design(
    space: Space,
    design: object,
    grid: Grid | None,
    runs: int,
    unresolved: Sequence[int],
    needed: int | None = None,
    *,
    is_smooth: bool = True,
    is_table: bool = False,
) -> list[Remedy]:
    """`needed` is a forecast of the runs. One that is far off is approached in steps.

    A finer grid helps only an output that `is_smooth`, and seldom as cheaply as runs off it.
    """
    wanted = 2 * runs if needed is None else min(max(needed, 1.5 * runs), MAX_STEP * runs)
    more = min(max(10 * math.ceil(wanted / 10), LEAST_ADVISED), run_limit(space))
    further = [Step.FIRST_STEP()] if (needed or 0) > more else []
    if space.seeds and design is not None and not isinstance(design, Sample):
        design = Budget(more)
    if isinstance(design, Budget | Sample):
        return [Step.LARGER_DESIGN(design=str(type(design)(more))), *further] if more > runs else []
    if not grid or design is None:
        return [Step.MORE_RUNS(runs=max(more, 10 * space.width)), *further]
    assert isinstance(design, FullGrid | SparseGrid | AdaptiveGrid)
    added = runs_off_the_grid(space, runs, design.extra)
    if is_table:
        return [Step.ADD_SCATTERED(runs=added, sample=design.extra + added)]
    finer: dict[str, Any] = {}
    if isinstance(design, AdaptiveGrid) and is_smooth and more <= MAX_BUDGET:
        finer = {"grid": str(AdaptiveGrid(more)), "runs": more, "reuses": True}
    elif isinstance(design, SparseGrid):
        finer = _finer_sparse_grid(space, design, design.level + 1, runs)
    elif isinstance(design, FullGrid):
        finer = _finer_full_grid(space, grid, unresolved)
    cost = finer["runs"] - runs * finer.get("reuses", False) if finer else math.inf
    if is_smooth and cost <= added:
        return [Step.FINER_GRID(**finer), *_most_missed(space, unresolved)]
    extended = replace(design, extra=design.extra + added)
    other = {"finer": finer["grid"], "size": finer["runs"]} if finer and not design.extra else {}
    return [Step.OFF_THE_GRID(runs=added, design=str(extended), extra=extended.extra, **other)]


def runs_off_the_grid(space: Space, runs: int, extra: int) -> int:
    """Half as many again, up to a usual budget; and at least as many as are off it already."""
    wanted = max(min(runs // 2, default_budget(space.width)), extra, LEAST_ADVISED)
    return wanted // 10 * 10


def _most_missed(space: Space, unresolved: Sequence[int]) -> list[Remedy]:
    return [Step.MOST_MISSED(inputs=[space.names[i] for i in unresolved])] if unresolved else []


def _finer_sparse_grid(space: Space, design: SparseGrid, level: int, runs: int) -> dict[str, Any]:
    try:
        finer = replace(design, level=level)
        count = finer._size(space)
    except InputError:
        return {}
    if count > max(MAX_GROWTH * runs, 1000):
        return {}
    return {"grid": str(finer), "runs": count, "reuses": design.rule != "gauss"}


def _finer_full_grid(space: Space, grid: Grid, unresolved: Sequence[int]) -> dict[str, Any]:
    tops = grid.indices.max(axis=0).tolist()
    most = [variable.max_degree for variable in space.variables]
    orders = [min(max(k + 2 * (i in unresolved and k > 2), 3), most[i]) for i, k in enumerate(tops)]
    if orders == tops:
        orders = [min(k + 2, top) for k, top in zip(tops, most)]
    count = math.prod(k + 1 for k in orders)
    if count > min(max(MAX_GROWTH * len(grid.xi), 1000), run_limit(space)):
        return _finer_sparse_grid(space, SparseGrid(1), 3, len(grid.xi)) if max(tops) < 3 else {}
    if orders == tops:
        return {}
    return {"grid": str(FullGrid(orders[0] if len(set(orders)) == 1 else orders)), "runs": count}
