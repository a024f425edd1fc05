"""Inputs that do nothing on a grid, but may switch on further out.

Where an output is the largest of several, the inputs of a branch that loses at the centre are
exactly idle there. A sparse grid stays near the centre, so it may look converged.
"""

import numpy as np

from pce_sa.arrays import EPSILON, Array, dense_ranks
from pce_sa.surrogate.fit import checked_columns
from pce_sa.surrogate.tuning import EXACT, SMOOTH

UNUSED = 2  # so many inputs are often left unused, and a branch of so few shows on the grid


def switchable(x: Array, values: Array, timing: Array | None = None) -> tuple[float, list[int]]:
    """The share of the inputs that may switch on, and which, from the runs at physical points `x`.

    An exactly linear output is suspect even with no bend in sight, since a longest path is. So
    is a series whose `timing` (runs, landmarks) is linear, as far as its instants can show.
    """
    some = values[:, checked_columns(values.shape[1])]
    y = some @ np.random.default_rng(0).uniform(1, 2, some.shape[1])
    tolerance = 64 * EPSILON * abs(y).max()
    if not np.ptp(y) or (np.diff(np.sort(y)) > tolerance).all():
        return 0.0, []
    idle, bends = _flat_steps(x, y, tolerance)
    straight = (y, EXACT) if timing is None else (timing.mean(axis=1), SMOOTH)
    if idle.sum() <= UNUSED or not (bends or _is_linear(x, *straight)):
        return 0.0, []
    return float(idle.sum() - UNUSED) / len(idle), np.flatnonzero(idle > 1 / 2).tolist()


def _flat_steps(x: Array, y: Array, tolerance: float) -> tuple[Array, bool]:
    """Each input's share of the steps along it that change nothing.

    Also whether some line of nodes is flat in one part and not in the next, as no smooth one is.
    """
    codes = dense_ranks(x.T)
    keys = np.random.default_rng(0).integers(2**62, size=(len(codes), 1)) * codes
    whole, idle, bends = keys.sum(axis=0), np.zeros(len(codes)), False
    for i, key in enumerate(keys):
        order = np.lexsort([codes[i], whole - key])
        in_line = np.diff((whole - key)[order]) == 0
        flat = in_line & (abs(np.diff(y[order])) <= tolerance)
        idle[i] = flat.sum() / max(in_line.sum(), 1)
        bends |= bool((in_line[1:] & in_line[:-1] & (flat[1:] != flat[:-1])).any())
    return idle, bends


def _is_linear(x: Array, y: Array, tolerance: float) -> bool:
    x, y = (x - x.mean(axis=0)) / (np.ptp(x, axis=0) + 1e-300), (y - y.mean()) / (np.ptp(y) or 1)
    return bool(np.mean((y - x @ np.linalg.lstsq(x, y)[0]) ** 2) <= tolerance * y.var())
