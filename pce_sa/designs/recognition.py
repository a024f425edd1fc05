"""Tell whether a table's rows are the nodes of a grid, in any order and rounded."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from pce_sa.arrays import Array
from pce_sa.designs.fixed import RULES, FixedDesign, FullGrid, SparseGrid
from pce_sa.designs.grid import Grid
from pce_sa.errors import InputError
from pce_sa.inputs.space import Space

# In standard deviations: how far rounding may move a point that is still taken as a node.
TOLERANCE = 2e-3


def nearest_rows(xi: Array, nodes: Array) -> Array:
    """For each row of `xi` the node that it stands for, or -1."""
    tree = KDTree(nodes, balanced_tree=False)
    distance, rows = tree.query(xi, p=np.inf, distance_upper_bound=TOLERANCE)
    return np.where(np.isfinite(distance), rows, -1)


def recognise(space: Space, x: Array) -> tuple[FixedDesign, Grid, Array] | None:
    """The design, its grid, and the table's row for each node."""
    xi = space.standardise(x)
    levels = [int((np.diff(np.sort(column)) > 2 * TOLERANCE).sum()) + 1 for column in xi.T]
    if max(len(np.unique(column)) for column in np.round(xi.T, 6)) > (
        0.7 if len(space) > 1 else 1
    ) * len(x):
        return None
    for design, grid in _grids_of_size(space, levels, len(x)):
        nodes = nearest_rows(xi, grid.xi)
        if np.array_equal(np.sort(nodes), np.arange(len(grid.xi))):
            return design, grid, np.argsort(nodes)
    return None


def _grids_of_size(
    space: Space, levels: list[int], runs: int
) -> Iterator[tuple[FixedDesign, Grid]]:
    if np.prod(levels, dtype=float) == runs and max(levels) <= 129:
        orders = [count - 1 for count in levels]
        yield from _planned(space, FullGrid(orders[0] if len(set(orders)) == 1 else orders))
    for rule in RULES:
        for level in range(1, min(max(levels), 30)):
            if math.comb(len(space) + level - 1, level) > runs and not any(
                v.discrete for v in space.variables
            ):
                break
            planned = _planned(space, SparseGrid(level, rule))
            if not planned or len(planned[0][1].xi) >= runs:
                yield from planned
                break


def _planned(space: Space, design: FixedDesign) -> list[tuple[FixedDesign, Grid]]:
    try:
        grid = design._plan(space, 0)[1]
    except InputError:  # it does not suit these inputs, so the table is not it
        return []
    return [(design, grid)] if grid else []
