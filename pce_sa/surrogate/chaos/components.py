"""Principal components, so that a long series costs little more than a few outputs."""

import numpy as np

from pce_sa.arrays import LONG, Array, blocks

MAX_COMPONENTS = 60


def is_long(columns: int, runs: int) -> bool:
    """Whether an output is kept in its components."""
    return columns > max(LONG, 2 * runs)


class Components:
    """The `rows` of values are mean + sd * standard, and standard is close to scores @ loadings.

    Every column gets the same weight, so that those of small variance are fitted well too. A long
    output is gone through in `parts`, and never copied whole.
    """

    def __init__(self, values: Array, rows: Array, constant: Array):
        self.values, self.rows, self.constant = values, rows, constant
        width = values.shape[1]
        self.is_long = is_long(width, len(rows))
        self.parts = list(blocks(width, len(rows))) if self.is_long else [slice(None)]
        self.mean, self.sd = np.empty((2, width))
        for part in self.parts:
            first, offsets = values[rows[0], part], self._offsets(part)
            unit = np.where(constant[part], 1, abs(offsets).max(axis=0))
            self.mean[part] = first + offsets.mean(axis=0)
            self.sd[part] = np.where(constant[part], 0, (offsets / unit).std(0) * unit)
        if self.is_long:
            scores = self._by_gram_matrix()
        else:
            standard = self.standard(slice(None))
            self.directions = principal_directions(standard, 1e-14)[:MAX_COMPONENTS]
            scores = standard @ self.directions.T
        self.spread = scores.std(axis=0)
        self.scores = scores / self.spread

    def _offsets(self, part: slice) -> Array:
        return self.values[self.rows, part] - self.values[self.rows[0], part]

    def standard(self, part: slice) -> Array:
        offsets, sd = self._offsets(part), np.where(self.constant[part], np.inf, self.sd[part])
        return (offsets - offsets.mean(axis=0)) / sd

    def loadings(self, part: slice) -> Array:
        return self.directions[:, part] * self.spread[:, None]

    def _by_gram_matrix(self) -> Array:
        """The method of snapshots (Sirovich 1987). It resolves variances down to about 1e-13."""
        gram = sum(block @ block.T for block in map(self.standard, self.parts))
        squares, vectors = np.linalg.eigh(gram)
        count = min(int((squares > 1e-13 * squares.sum()).sum()), MAX_COMPONENTS)
        sizes, vectors = np.sqrt(squares[::-1][:count]), vectors[:, ::-1][:, :count]
        self.directions = np.empty((count, len(self.sd)))
        for part in self.parts:
            self.directions[:, part] = (vectors / sizes).T @ self.standard(part)
        return vectors * sizes


def principal_directions(table: Array, tolerance: float, most: int = 256) -> Array:
    """Orthonormal rows that span all but `tolerance` of the table's sum of squares."""
    if table.shape[1] == 1:
        return np.ones((1, 1))
    total, generator = float(np.vdot(table, table)), np.random.default_rng(0)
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
