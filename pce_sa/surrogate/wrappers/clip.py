"""A floor or a cap: a value that many runs share, and none goes beyond."""

from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.function import UNLIMITED, Function, Limits
from pce_sa.surrogate.training import Fitted, Learner, Training

LEAST_RUNS = 3


@dataclass(frozen=True, eq=False)
class Clipped(Function):
    inner: Function
    low: float
    high: float

    def __call__(self, xi: Array) -> Array:
        return np.clip(self.inner(xi), self.low, self.high)

    @property
    def cost(self) -> float:
        return self.inner.cost


def limits_of(values: Array, rows: Array, fair: Array | None = None) -> Limits:
    """`values` is (runs, columns), and its `rows` lie at different points.

    Rounded values repeat anyway. Then only the `fair` rows count, against the values beside.
    """
    parts = list(blocks(values.shape[1], len(rows)))
    ranges = np.hstack([[values[rows, p].min(axis=0), values[rows, p].max(axis=0)] for p in parts])
    varies = ranges[0] < ranges[1]
    if not varies.any():
        return UNLIMITED
    ends = np.array([ranges[0, varies].min(), ranges[1, varies].max()])
    rows = rows if fair is None else fair
    shared = np.hstack([(values[rows, p] == ends[:, None, None]).sum(1) for p in parts]) * varies
    column = values[rows, np.argmax(shared[0] + shared[1])]
    # Where other values repeat as often, as counts do, the ends are nothing special.
    others = np.unique(column[~np.isin(column, ends)], return_counts=True)[1]
    least: Array | float = max(LEAST_RUNS, 2 * np.median(others) if len(others) else 0)
    if fair is not None and len(others):
        least = LEAST_RUNS * (1 + np.array([others[:3].max(), others[-3:].max()]))
    low, high = np.where(shared.max(axis=1) >= least, ends, UNLIMITED).tolist()
    return low, high


def clipped(inner: Learner) -> Learner:
    """Runs at a limit are censored: they only bound the inner function."""

    def learn(runs: Training) -> Fitted | None:
        side = (runs.y >= runs.limits[1]).astype(int) - (runs.y <= runs.limits[0])
        if not side[:, ~side.all(axis=0)].any() or np.sum(side == 0) < LEAST_RUNS:
            return None
        if (fitted := inner(replace(runs, side=side))) is None:
            return None
        function, words = Clipped(fitted.function, *runs.limits), "a smooth function, clipped"
        left_out = fitted.left_out.clip(*runs.limits)
        return Fitted(function, left_out, f"was fitted as {words}", f"is {words}")

    return learn
