"""A floor or a cap: a value that many runs share, and none goes beyond."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array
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


def limits_of(values: Array) -> tuple[float, float]:
    """`values` is (runs, columns), at different points. Other values must seldom repeat."""
    varying = values[:, np.ptp(values, axis=0) > 0]
    if not varying.size:
        return UNLIMITED
    ends = np.array([varying.min(), varying.max()])
    shared = [(varying == end).sum(axis=0) for end in ends]
    column = varying[:, np.argmax(shared[0] + shared[1])]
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
