"""Runs made under other inputs as the start of a budget, with new ones where they leave a gap."""

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.designs.lattice import shared_values
from pce_sa.inputs.points import is_outside, mismatches
from pce_sa.inputs.space import Space

FARTHEST_SCORE = 4.0  # of an unbounded input; a run further out says little about the rest
FREED_SHARE = 0.5  # of runs that must vary an input which the stored ones hold fixed


def lies_within(space: Space, x: Array) -> Array:
    unbounded = [not np.isfinite(law.support).all() for law in space.laws]
    far = (abs(space.scores(x)) > FARTHEST_SCORE) & unbounded
    return np.asarray(~(is_outside(space, x, 1e-9) | far).any(axis=1))


def holds_an_input_fixed(space: Space, x: Array) -> bool:
    """As runs do that were made before it was taken to be uncertain."""
    return len(x) >= MIN_RUNS and not np.ptp(x[:, space.continuous], axis=0).all()


def are_fair(space: Space, x: Array) -> Array:
    """Which runs may vouch for all of the inputs: none on a grid's lines, or under other laws."""
    fair = np.asarray(~shared_values(space, x).any(axis=1))
    return fair & (fair.sum() < MIN_RUNS or not mismatches(space, x[fair]))


def mixed_start(space: Space, stored: Array, pool: Array) -> list[int]:
    """Rows of `[*stored, *pool]` in the order of use; any first part of them is a fair design.

    Points of the pool come in where the stored runs leave part of an input's range uncovered, as
    often as that part is likely.
    """
    ranks, wanted = (special.ndtr(space.scores(x)) for x in (stored, pool))
    uncovered, least = np.zeros(len(pool), bool), 0.0
    for i, variable in enumerate(space.variables):
        low, high = ranks[:, i].min(), ranks[:, i].max()
        if variable.discrete and len(variable.law.atoms[0]) <= len(stored) / 2:
            uncovered |= ~np.isin(pool[:, i], stored[:, i])
        elif np.ptp(stored[:, i]) == 0:
            least = FREED_SHARE
        else:  # n runs leave about 1 / n at either end in any case
            gap = 1 / len(stored)
            uncovered |= (wanted[:, i] < low) & (low > gap) | (wanted[:, i] > high) & (
                1 - high > gap
            )
    share = max(uncovered.mean(), least)
    fill = (len(stored) + np.flatnonzero(uncovered | bool(least))).tolist()
    order: list[int] = []
    reused = 0
    while reused < len(stored) and len(order) < 2 * len(stored):
        is_due = len(order) - reused < share * (len(order) + 1) and len(order) - reused < len(fill)
        order.append(fill[len(order) - reused] if is_due else reused)
        reused += not is_due
    return order
