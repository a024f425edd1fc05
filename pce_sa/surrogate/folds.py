"""The order of the runs in a fit, and their parts in a cross-validation."""

import numpy as np

from pce_sa.arrays import Array


def shuffled(x: Array, rows: Array, rng: np.random.Generator) -> Array:
    """`rows` in an order that depends on their points alone, and not on the table's order."""
    return rows[np.lexsort(x[rows].T)][rng.permutation(len(rows))]


def point_labels(x: Array, rng: np.random.Generator) -> Array:
    """A random number from 0 for each point. Repeats share theirs, or they would vouch for it."""
    point = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    return rng.permutation(point.max() + 1)[point]
