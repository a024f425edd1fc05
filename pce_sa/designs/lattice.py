"""Runs that lie on a grid's axes and planes, and how little of the inputs they reach."""

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.designs.points import Points, distinct
from pce_sa.inputs.space import Space

FEW_LEVELS = 12  # of an input, up to which runs are on a grid and cannot vouch for values between
DIRECTIONS, LARGE = 64, 2**16


def shared_values(space: Space, x: Array) -> Array:
    """(runs, continuous inputs): whether a run has that input's value in common with many."""
    points, shared = distinct(x), np.zeros((len(x), len(space.continuous)), bool)
    for k, i in enumerate(space.continuous):
        values, counts = np.unique(points[:, i], return_counts=True)
        shared[:, k] = np.isin(x[:, i], values[counts > max(len(points) / FEW_LEVELS, 2)])
    return shared


def scattered_runs(space: Space, points: Points) -> Array:
    """A mask of those off any grid. All are, unless a quarter of a table has a grid's pattern."""
    if points.grid:
        return np.isin(np.arange(len(points.x)), points.probe_rows)
    scattered = np.ones(len(points.x), bool)
    if space.seeds or space.fields or len(points.aimed_rows):
        return scattered
    shared = shared_values(space, points.x)
    if np.mean(2 * shared.sum(axis=1) > shared.shape[1]) < 1 / 4:
        return scattered
    while shared.any():  # the rest may have a pattern of its own, as a composite design's axes do
        scattered[scattered] = ~shared.any(axis=1)
        shared = shared_values(space, points.x[scattered])
    return scattered


def nearness(xi: Array) -> Array:
    """Weights for nodes: far ones stand for little probability, and any fit misses them widely."""
    return np.exp(-(np.maximum(xi**2 - 3, 0)).sum(axis=1) / 2) + 1e-300


def beyond_reach(xi: Array) -> float:
    """The variance of a kink of unit slope that begins just beyond the runs.

    It is Var[max(z - r, 0)] for a normal z, where r is how far the runs go in a random direction.
    """
    directions = np.random.default_rng(0).normal(size=(xi.shape[1], DIRECTIONS))
    xi = xi[:: len(xi) // LARGE + 1]
    r = (xi @ (directions / np.linalg.norm(directions, axis=0))).max(axis=0)
    density, tail = np.exp(-(r**2) / 2) / np.sqrt(2 * np.pi), special.ndtr(-r)
    return float(np.mean((1 + r**2) * tail - r * density - (density - r * tail) ** 2))


def in_long_tails(space: Space, x: Array) -> tuple[Array, Array]:
    """Two shares of each input's variance, less what they would be for a normal input.

    One lies beyond the runs. The other is that of a kink of unit slope that begins where they end.
    """
    excess = np.zeros((2, len(space.names)))
    for i in space.continuous:
        law, ends = space.laws[i], np.array([x[:, i].min(), x[:, i].max()])
        values, mass = law.atoms
        of_values = _tail_shares(values, mass, ends)
        excess[:, i] = of_values - _tail_shares(law.to_score(values), mass, law.to_score(ends))
    return excess[0].clip(0), excess[1].clip(0)


def _tail_shares(values: Array, mass: Array, ends: Array) -> Array:
    centred, beyond = values - mass @ values, values - values.clip(*ends)
    return np.array([centred * (beyond != 0), beyond]) ** 2 @ mass / (centred**2 @ mass)
