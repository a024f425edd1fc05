"""Wrappers for a series or field that is smooth in the inputs once its values are rescaled."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.training import Fitted, Learner, Training

ROOTS = {2: "square root", 3: "cube root", 0: "logarithm"}
GROWTH = 2.0  # beyond the runs' largest logarithm, up to which an exponential is followed


@dataclass(frozen=True, eq=False)
class Power(Function):
    """origin + sign * inner^degree, or the exponential at degree 0."""

    inner: Function
    degree: int
    origin: float
    sign: float
    most: float  # of `inner`

    def __call__(self, xi: Array) -> Array:
        return self.undo(self.inner(xi))

    def undo(self, z: Array) -> Array:
        z = z.clip(0 if self.degree else None, self.most)
        power = z * z * z if self.degree == 3 else z * z if self.degree else np.exp(z)
        return self.origin + self.sign * power

    @property
    def cost(self) -> float:
        return 2 * self.inner.cost


def rooted(inner: Learner, degree: int) -> Learner:
    """Through a root of the distance from a limit or from zero, as suits flows and rates."""

    def learn(runs: Training) -> Fitted | None:
        ends = [(end, sign) for end, sign in zip(runs.limits, (1, -1)) if np.isfinite(end)]
        origin, sign = ends[0] if ends else (0.0, float(np.sign(runs.y.mean())))
        distances = sign * (runs.y - origin)
        if not (distances >= 0 if degree else distances > 0).all():
            return None

        def root(y: Array) -> Array:
            distance = np.maximum(sign * (y - origin), 0 if degree else distances.min())
            return distance ** (1 / degree) if degree else np.log(distance)

        if (fitted := inner(runs.mapped(root))) is None:
            return None
        most = np.inf if degree else np.log(distances.max()) + GROWTH
        function = Power(fitted.function, degree, origin, sign, most)
        how = f"was fitted through its {ROOTS[degree]}"
        return Fitted(function, function.undo(fitted.left_out), how)

    return learn


@dataclass(frozen=True, eq=False)
class Scaled(Function):
    level: Function
    log_size: Function
    shape: Function

    def __call__(self, xi: Array) -> Array:
        return self.level(xi) + np.exp(self.log_size(xi)) * self.shape(xi)

    @property
    def cost(self) -> float:
        return self.level.cost + self.log_size.cost + self.shape.cost


def scaled(inner: Learner) -> Learner:
    """Each run's level, size and shape apart, as where the inputs multiply one pattern."""

    def learn(runs: Training) -> Fitted | None:
        weights = runs.weights[:, None] / runs.weights.sum()
        level = runs.y @ weights
        size = np.sqrt((runs.y - level) ** 2 @ weights)
        if not size.all():
            return None
        # The level often moves with the size, and that part belongs to the shape.
        slope = np.polyfit(size[:, 0], level[:, 0], 1)[0]
        level = level - slope * size
        values = level, np.log(size), (runs.y - level) / size
        parts = [part for y in values if (part := inner(runs.with_values(y)))]
        if len(parts) < len(values):
            return None
        function = Scaled(*(part.function for part in parts))
        left_out = parts[0].left_out + np.exp(parts[1].left_out) * parts[2].left_out
        return Fitted(function, left_out, "was fitted with its size and its shape apart")

    return learn


@dataclass(frozen=True, eq=False)
class Patched(Function):
    """`inner`, but for some `columns`, where a plain fit is the better."""

    inner: Function
    columns: Array
    plain: Function

    def __call__(self, xi: Array) -> Array:
        values = self.inner(xi)
        values[:, self.columns] = self.plain(xi)
        return values

    @property
    def cost(self) -> float:
        return self.inner.cost + self.plain.cost

    def aspects(self, xi: Array) -> dict[str, Array]:
        return self.inner.aspects(xi)
