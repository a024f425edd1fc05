"""Array aliases and the small array helpers that every room uses."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator | None
LONG = 4096  # columns, beyond which an output is kept in its principal components
Z_95 = 1.96  # standard errors on either side of a normal 95% interval
EPSILON = np.finfo(float).eps


def blocks(count: int, width: int = 1, cells: int = 2**19) -> Iterator[slice]:
    """Slices over `count` items, so that a block of `width` numbers an item stays in cache."""
    step = max(1, cells // max(width, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def dense_ranks(columns: Iterable[ArrayLike]) -> Array:
    """A row for each column: the place of each number or label among its distinct values."""
    return np.array([np.unique(column, return_inverse=True)[1] for column in columns])


def share(part: Array, whole: Array) -> Array:
    """`part / whole`, and NaN where there is no whole to share."""
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


def share_or_zero(part: Array, whole: Array) -> Array:
    found = share(part, whole)
    return found if np.isfinite(found).all() else np.nan_to_num(found)
