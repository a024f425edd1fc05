"""Tell whether a table's rows are the nodes of a grid, in any order and rounded.

It may lack a few of them, and have further runs off the grid.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pce_sa.arrays import Array
from pce_sa.designs.fixed import RULES, FullGrid, SparseGrid
from pce_sa.designs.grid import Grid
from pce_sa.designs.points import Points
from pce_sa.errors import InputError
from pce_sa.inputs.points import mismatches
from pce_sa.inputs.space import Space

# In standard deviations: how far rounding may move a point that is still taken as a node.
TOLERANCE = 2e-3
LEAST_SAMPLE = 10  # runs off a grid, from which they can be seen to follow the inputs

GridDesign = FullGrid | SparseGrid


def nearest_rows(xi: Array, nodes: Array) -> Array:
    """For each row of `xi` the node that it stands for, or -1."""
    tree = KDTree(nodes, balanced_tree=False)
    distance, rows = tree.query(xi, p=np.inf, distance_upper_bound=TOLERANCE)
    return np.where(np.isfinite(distance), rows, -1)


def recognise(space: Space, x: Array) -> tuple[Points, GridDesign] | None:
    xi = space.standardise(x)
    tied = _tied_rows(space, xi)
    most_values = max(len(np.unique(column)) for column in np.round(xi[tied].T, 6))
    if not tied.any() or (len(space) > 1 and most_values > 0.7 * tied.sum()):
        return None
    matches = []
    for design, grid in _candidates(space, xi[tied]):
        nodes, rows = nearest_rows(xi, grid.xi), np.full(len(grid.xi), -1)
        on_grid = np.flatnonzero(nodes >= 0)
        rows[nodes[on_grid]] = on_grid
        lacking, strays = len(rows) - len(on_grid), int(np.sum(tied & (nodes < 0)))
        if np.sum(rows >= 0) == len(on_grid) and max(lacking, strays) <= grid.most_lacking:
            matches.append((lacking + strays, design, Points(x, grid, rows), nodes < 0))
            if not lacking + strays:
                break
    if not matches:
        return None
    _, design, points, off_grid = min(matches, key=lambda match: match[0])
    probes = np.flatnonzero(off_grid & ~tied)
    if len(probes) < LEAST_SAMPLE:
        return points, design
    if mismatches(space, x[probes]):
        return None
    return replace(points, probe_rows=probes.tolist()), replace(design, extra=len(probes))


def _tied_rows(space: Space, xi: Array) -> Array:
    """Those that may be nodes: they share the value of a continuous input with another row."""
    tied = np.full(len(xi), len(space.continuous) < 2)
    for column in np.round(xi.T[space.continuous], 6):
        _, value, counts = np.unique(column, return_inverse=True, return_counts=True)
        tied |= counts[value] > 1
    return tied


def _candidates(space: Space, xi: Array) -> Iterator[tuple[GridDesign, Grid]]:
    """Grids of about that many nodes."""
    runs, sizes = len(xi), []
    for column in np.sort(xi, axis=0).T:
        edges = np.flatnonzero(np.diff(column, prepend=-np.inf, append=np.inf) > 2 * TOLERANCE)
        sizes.append(np.diff(edges))
    levels = [int(np.sum(2 * counts >= counts.max())) for counts in sizes]
    if runs / 2 < math.prod(levels) < 2 * runs and max(levels) <= 129:
        orders = [count - 1 for count in levels]
        yield from _planned(space, FullGrid(orders[0] if len(set(orders)) == 1 else orders))
    is_discrete = any(variable.discrete for variable in space.variables)
    for rule in RULES:
        for level in range(1, min(max(map(len, sizes)), 30)):
            if math.comb(len(space) + level - 1, level) > runs and not is_discrete:
                break
            planned = _planned(space, SparseGrid(level, rule))
            yield from (each for each in planned if runs / 2 < len(each[1].xi) < 2 * runs)
            if not planned or len(planned[0][1].xi) >= runs:
                break


def _planned(space: Space, design: GridDesign) -> list[tuple[GridDesign, Grid]]:
    try:
        grid = design._plan(space, 0)[1]
    except InputError:  # it does not suit these inputs, so the table is not it
        return []
    return [(design, grid)] if grid else []
