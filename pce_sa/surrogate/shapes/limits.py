"""A floor or a cap: a value that many runs share, and none goes beyond."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.fit import UNLIMITED
from pce_sa.surrogate.shapes.latent import Fitted, Function, fit_censored

LEAST_RUNS = 3


@dataclass(frozen=True, eq=False)
class Clipped:
    inner: Function
    low: float
    high: float

    def __call__(self, xi: Array) -> Array:
        return np.clip(self.inner(xi), self.low, self.high)

    @property
    def cost(self) -> float:
        return self.inner.cost


def limits_of(values: Array, rows: Array) -> tuple[float, float]:
    """`values` is (runs, columns), and its `rows` lie at different points."""
    parts = list(blocks(values.shape[1], len(rows)))
    ranges = np.hstack(
        [[extreme(values[rows, part], axis=0) for extreme in (np.min, np.max)] for part in parts]
    )
    varies = ranges[0] < ranges[1]
    if not varies.any():
        return UNLIMITED
    ends = np.array([ranges[0, varies].min(), ranges[1, varies].max()])
    shared = [
        np.hstack([(values[rows, part] == end).sum(axis=0) for part in parts]) * varies
        for end in ends
    ]
    column = values[rows, np.argmax(shared[0] + shared[1])]
    # Where other values repeat as often, as counts do, the ends are nothing special.
    others = np.unique(column[~np.isin(column, ends)], return_counts=True)[1]
    least = max(LEAST_RUNS, 2 * np.median(others) if len(others) else 0)
    low, high = (
        float(end) if own.max() >= least else none
        for end, own, none in zip(ends, shared, UNLIMITED)
    )
    return low, high


def fit_clipped(
    variables: Sequence[Variable], xi: Array, y: Array, limits: tuple[float, float]
) -> Fitted:
    inner = fit_censored(variables, xi, y, (y >= limits[1]).astype(int) - (y <= limits[0]))
    return Fitted(
        Clipped(inner.function, *limits),
        inner.left_out.clip(*limits),
        "is a smooth function, clipped",
    )
