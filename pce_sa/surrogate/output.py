"""One output of the runs, with what they show of how its values were observed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import FIRST_BATCH
from pce_sa.designs.points import Points
from pce_sa.inputs.space import Space
from pce_sa.surrogate.function import UNLIMITED, Limits
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.training import Steps, is_coarse
from pce_sa.surrogate.wrappers.clip import limits_of
from pce_sa.surrogate.wrappers.rounding import Rounding


@dataclass(frozen=True, eq=False)
class Output:
    """The model returns round(clip(f)), for some function f that is smoother."""

    values: Array  # (runs, columns), NaN for failed runs
    layout: Layout
    steps: Steps | None = None
    bounds: Limits = UNLIMITED
    rounding: Rounding | None = None
    is_listed: bool = False  # in a user's table, which may hold a run twice

    def rows(self, x: Array) -> Array:
        """Of the runs that gave it. One that is listed again would vouch for itself.

        Runs at one point may tie by chance, though, where others differ and values are rounded.
        """
        good = np.flatnonzero(~np.isnan(self.values[:, 0]))
        _, first, point = np.unique(x[good], axis=0, return_index=True, return_inverse=True)
        earlier = good[first[point.ravel()]]
        pairs = zip(good.tolist(), earlier.tolist())
        differs = np.array([a != b and (self.values[a] != self.values[b]).any() for a, b in pairs])
        if not self.is_listed or (self.rounding and differs.any()):
            return good
        return good[differs | (good == earlier)]

    def as_observed(self, space: Space, points: Points) -> Self:
        """With any floor, cap and rounding that the runs show."""
        # On a grid or at discrete inputs, runs that differ in idle inputs share their values too.
        only_nodes = points.grid and len(points.probe_rows) < FIRST_BATCH
        if only_nodes or all(variable.discrete for variable in space.variables):
            return self
        good = np.flatnonzero(~np.isnan(self.values[:, 0]))
        good = np.intersect1d(good, points.probe_rows) if points.grid else good
        if not len(rows := good[np.unique(points.x[good], axis=0, return_index=True)[1]]):
            return self
        pairs = zip(space.variables, points.x[rows].T)
        scattered = any(not (v.discrete or is_coarse(v, column)) for v, column in pairs)
        rounding = Rounding.of(self.values, rows) if scattered else None
        # Runs that are aimed at one value share it once it is rounded, with no cap there.
        fair = rows[points.fair[rows]]
        low, high = limits_of(self.values, rows, fair if rounding and len(fair) else None)
        bounds = max(low, self.bounds[0]), min(high, self.bounds[1])
        return replace(self, bounds=bounds, rounding=rounding)

    def smooth_level(self, level: float, sign: int) -> float:
        """The level that f passes where the model's value passes `level`: upwards for `sign` 1.

        It is infinite where the bounds decide that, whatever f is.
        """
        near, far = (sign * end for end in self.bounds[::sign])
        if not near <= sign * level < far:
            return sign * (np.inf if sign * level >= far else -np.inf)
        if not self.rounding:
            return level
        smooth = sign * self.rounding.threshold(level, sign)
        return float(sign * np.clip(smooth, near, far))
