"""Principal components, so that a long series costs little more than a few outputs."""

import numpy as np

from pce_sa.arrays import Array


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
            # A random sketch of the range is far cheaper than the SVD of a long series.
            span = np.linalg.qr(table @ (table.T @ generator.normal(size=(len(table), size))))[0]
            sketch = span.T @ table
            captured = float(np.vdot(sketch, sketch))
        if total - captured <= tolerance * total:
            break
    _, sizes, directions = np.linalg.svd(sketch, full_matrices=False)
    beyond = np.cumsum(sizes[::-1] ** 2)[::-1]
    return directions[: max(1, int((beyond > tolerance * total).sum()))]
