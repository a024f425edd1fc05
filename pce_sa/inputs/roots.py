"""Where rising functions take given values, for whole arrays at once."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from pce_sa.arrays import Array

SCORE_TOLERANCE = 1e-14  # a few spacings of doubles at the largest scores


def score_at(
    rising: Callable[..., Array],
    target: Array,
    low: Array | float,
    high: Array | float,
    *args: Array,
) -> Array:
    """The least z in [low, high] with rising(z, *args) >= target, or else `high`; elementwise."""

    def excess(z: Array, target: Array, *args: Array) -> Array:
        difference = rising(z, *args) - target
        # Never zero, or the search would end anywhere on a flat stretch.
        return np.where(difference < 0, difference, np.fmax(difference, 1e-300))

    tolerances = {"xatol": SCORE_TOLERANCE, "xrtol": 0, "fatol": 0}
    with np.errstate(all="ignore"):
        root = elementwise.find_root(
            excess, (low, high), args=(target, *args), tolerances=tolerances
        )
    return np.where(root.success, root.x, np.where(root.f_bracket[0] > 0, low, high))


def design_score_at(
    rising: Callable[[Array], Array], target: Array, low: Array, high: Array
) -> Array:
    """The same by halving, where the very digits are part of a store's format.

    Far out in a copula, or between a mixture's modes, the last bit of a score moves a point by more
    than its stored run is looked for.
    """
    for _ in range(np.finfo(float).nmant):
        middle = (low + high) / 2
        short = rising(middle) < target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
