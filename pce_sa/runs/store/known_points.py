"""The points that a store knows, found without recomputing them to the last digit."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space

# Of an input's spread. Quantiles differ by up to 1e-8 of it between versions of scipy.
TOLERANCE = 1e-6


class KnownPoints:
    """Those of `points` (by id) that have the inputs and the fixed values of `space`."""

    def __init__(self, space: Space, points: Iterable[tuple[str, Mapping[str, Any]]]):
        self._space, self.ids, rows = space, [], []
        labels = [space.labels(i) for i in range(len(space))]
        names, columns = {*space.all_names, *space.column_names}, space.column_names
        fixed = {**space.fixed, **{name: own.label for name, own in space.fields.items()}}
        for key, point in points:
            if point.keys() != names or any(point[n] != value for n, value in fixed.items()):
                continue
            try:
                row = [
                    own.index(point[n]) if own else point[n] + 0.0
                    for n, own in zip(columns, labels)
                ]
            except (ValueError, TypeError):  # a label that is gone, or text for a number
                continue
            self.ids.append(key)
            rows.append(row)
        self.x = np.array(rows, float).reshape(len(rows), len(space))

    @cached_property
    def _scale(self) -> Array:
        ends = [law.from_score(np.array([-1.0, 1.0])) for law in self._space.laws]
        return np.array([np.ptp(pair) or 1.0 for pair in ends])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.x / self._scale, balanced_tree=False)

    def rows(self, x: Array) -> Array:
        """For each point the known one that it stands for, or -1."""
        if not len(self.x):
            return np.full(len(x), -1)
        distance, rows = self._tree.query(x / self._scale, p=np.inf, distance_upper_bound=TOLERANCE)
        return np.where(np.isfinite(distance), rows, -1)

    def snapped(self, x: Array) -> Array:
        """With the very digits of the known points that they stand for."""
        rows = self.rows(x)
        return np.where(rows[:, None] >= 0, self.x[rows], x) if len(self.x) else x
