"""What to try when a result is not trusted."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pce_sa.designs.adaptive import MAX_BUDGET, AdaptiveGrid
from pce_sa.designs.budget import Budget
from pce_sa.designs.fixed import FullGrid, Sample, SparseGrid
from pce_sa.designs.grid import Grid
from pce_sa.errors import listing
from pce_sa.inputs.space import Space

_REUSE = ", which reuses these runs given a store"
_ROUGH = "If that does not help, the output may be noisy or have a jump"


def remedy_for(
    space: Space, design: object, grid: Grid | None, runs: int, unresolved: Sequence[int]
) -> str:
    match design:
        case Budget() | Sample():
            return f"Try {type(design)(2 * runs)}{_REUSE}. {_ROUGH}."
        case AdaptiveGrid():
            larger = AdaptiveGrid(min(2 * runs, MAX_BUDGET))
            return f"Try {larger}{_REUSE}. {_ROUGH}, which budget= copes with better."
        case SparseGrid():
            finer = f"{replace(design, level=design.level + 1)}{_REUSE * (design.rule != 'gauss')}"
        case FullGrid() if grid:
            finer = _finer_full_grid(space, grid, unresolved)
        case _:
            return f"Try about {max(2 * runs, 10 * len(space))} runs. {_ROUGH}."
    budget = min(max(2 * runs, 50), 400)
    most = listing((space.names[i] for i in unresolved), 4)
    where = f" Most is missed along {most}." if most else ""
    return f"Try {finer}, or budget={budget} to have the runs placed for you.{where}"


def _finer_full_grid(space: Space, grid: Grid, unresolved: Sequence[int]) -> str:
    tops = grid.indices.max(axis=0).tolist()
    orders = [
        k if variable.exhausted_at(k) else max(k + 2 * (i in unresolved and k > 2), 3)
        for i, (k, variable) in enumerate(zip(tops, space.variables))
    ]
    if orders == tops:
        orders = [k + 2 for k in tops]
    count = math.prod(k + 1 for k in orders)
    if count > max(30 * len(grid.xi), 1000):
        return "SparseGrid(3)"
    return f"{FullGrid(orders[0] if len(set(orders)) == 1 else orders)} ({count:,} runs)"
