"""Points that are run again with other seeds, which tells noise from what a surrogate misses."""

import numpy as np

from pce_sa.arrays import Array

EVERY = 5  # one run in so many is a repeat
GRID_REPEATS = (8, 60)


def with_replicates(x: Array) -> Array:
    """As many rows of a sequence, so that a longer one extends a shorter."""
    rows = np.arange(len(x))
    return x[rows - (rows + 1) // EVERY]


def with_replicated_nodes(x: Array) -> Array:
    count = np.clip(len(x) // EVERY, *GRID_REPEATS)
    return np.vstack(
        [x, x[np.random.default_rng(0).permutation(max(len(x), count))[:count] % len(x)]]
    )
