"""Principal components, so that a long series costs little more than a few outputs."""

import numpy as np

from pce_sa.arrays import Array

MAX_COMPONENTS = 60


class Components:
    """values = mean + sd * standard, and standard is close to scores @ loadings.

    Every column gets the same weight, so that those of small variance are fitted well too.
    """

    def __init__(self, values: Array, constant: Array):
        self.values, self.constant, offsets = values, constant, values - values[0]
        unit, mean = np.where(constant, 1, abs(offsets).max(axis=0)), offsets.mean(axis=0)
        self.mean, self.sd = values[0] + mean, np.where(constant, 0, (offsets / unit).std(0) * unit)
        self.standard = (offsets - mean) / np.where(constant, np.inf, self.sd)
        self.directions = principal_directions(self.standard, 1e-14)[:MAX_COMPONENTS]
        scores = self.standard @ self.directions.T
        self.spread = scores.std(axis=0)
        self.scores, self.loadings = scores / self.spread, self.directions * self.spread[:, None]


def principal_directions(table: Array, tolerance: float, most: int = 256) -> Array:
    """Orthonormal rows that span all but `tolerance` of the table's sum of squares."""
    if table.shape[1] == 1:
        return np.ones((1, 1))
    total = float(np.vdot(table, table))
    generator = np.random.default_rng(0)
    for size in (32, 96, most):
        if 2 * size >= min(table.shape):
            sketch, captured = table, total
        else:
            # A random sketch of the range is far cheaper than the SVD (Halko et al. 2011).
            span = np.linalg.qr(table @ (table.T @ generator.normal(size=(len(table), size))))[0]
            sketch = span.T @ table
            captured = float(np.vdot(sketch, sketch))
        if total - captured <= tolerance * total:
            break
    _, sizes, directions = np.linalg.svd(sketch, full_matrices=False)
    beyond = np.cumsum(sizes[::-1] ** 2)[::-1]
    return directions[: max(1, int((beyond > tolerance * total).sum()))]
