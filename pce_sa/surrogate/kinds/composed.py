"""A surrogate that is composed of expansions, and answers by sampling."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.changes import original_points
from pce_sa.inputs.space import Space
from pce_sa.surrogate.function import Function, Limits
from pce_sa.surrogate.interface import SAMPLED_VALUES, Polynomial, Surrogate
from pce_sa.surrogate.variance.pick_freeze import PickFreeze

STEP = 1e-4  # of a finite difference, in standard deviations
MOST_GROWTH = 3.0  # of a mean square error, for each input that is narrowed
SCALAR_TARGETS, SERIES_TARGET = (3e-3, 1e-2), 0.012  # for the sampling error of an index


def sampling_target(error: float) -> float:
    """For a scalar that misses this share of the variance."""
    return float(np.clip(0.1 * np.sqrt(error), *SCALAR_TARGETS))


class Composition(ABC):
    """A function of physical points, which is all that a composed surrogate needs."""

    space: Space

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """Values (n, columns) at physical points of its `space`."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """Roughly the multiplications for one point."""


@dataclass(frozen=True, eq=False)
class Shaped(Composition):
    """What wrappers and a regressor have fitted."""

    space: Space
    function: Function
    found: str  # the surrogate's description
    limits: Limits

    def __call__(self, x: Array) -> Array:
        return self.function(self.space.standardise(x)).clip(*self.limits)

    @property
    def cost(self) -> float:
        return self.function.cost


class ComposedSurrogate(Surrogate):
    """`function` under the inputs of `plain`, which `what_if` may have changed since its fit.

    `target` is the sampling error to aim for in its indices.
    """

    def __init__(self, function: Composition, plain: Polynomial, target: float):
        self.function, self._plain, self.target = function, plain, target
        self.space, self._shaped = plain.space, function if isinstance(function, Shaped) else None
        if self._shaped:
            self.description, self.limits = self._shaped.found, plain.limits

    @property
    def polynomial(self) -> Polynomial:
        return self._plain

    @cached_property
    def decomposition(self) -> PickFreeze:
        return PickFreeze(self.space, self._values, self.function.cost, self.target)

    @property
    def mean(self) -> Array:
        return self.decomposition.mean.clip(*self.limits)

    @property
    def variance(self) -> Array:
        return self.decomposition.variance

    @property
    def sampling_margins(self) -> Array | float:
        return self.decomposition.sampling_margins

    def __call__(self, x: Array) -> Array:
        return self._values(x).clip(*self.limits)

    def _values(self, x: Array) -> Array:
        """Within the limits already, but for a series that was saved in format 2."""
        return self.function(original_points(self.function.space, self.space, x))

    def _standardised(self, x: Array) -> Array:
        fitted = self.function.space
        return fitted.standardise(original_points(fitted, self.space, x))

    def extremes(self, x: Array) -> tuple[Array, Array]:
        if not self._shaped:
            return super().extremes(x)
        low, high = self._shaped.function.extremes(self._standardised(x))
        return low.clip(*self.limits), high.clip(*self.limits)

    def low_rank(self, tolerance: float) -> tuple[Callable[[Array], Array], Any, Array, float]:
        columns, varies = len(self.mean), self.variance > 0

        def centred(w: Array) -> Array:
            return (self(self.space.at_scores(w)) - self.mean) * varies

        return centred, sparse.eye_array(columns, format="csc"), self.mean, self.function.cost

    def conditional_mean(self, members: Sequence[int], x: Array) -> Array:
        sample = self.sample(max(2**17 // len(x) // int(np.sqrt(len(self.mean) / 4) + 1), 32))
        means = []
        for rows in blocks(len(x), len(sample) * len(self.mean), SAMPLED_VALUES):
            points = np.repeat(sample[None], len(x[rows]), axis=0)
            points[..., members] = x[rows, None]
            values = self(points.reshape(-1, len(self.space)))
            means.append(values.reshape(*points.shape[:2], -1).mean(axis=1))
        return np.vstack(means).clip(*self.limits)

    def _derivative(self, x: Array, position: int) -> Array:
        variable, step = self.space.variables[position], np.zeros(x.shape)
        if position not in self.space.continuous:
            return np.full((len(x), len(self._plain.mean)), np.nan)
        step[:, position] = STEP / variable.slope(variable.standardise(x[:, position]))
        return (self(x + step) - self(x - step)) / (2 * step[:, [position]])

    def gradient(self, x: Array) -> Array:
        return np.stack([self._derivative(x, i) for i in range(len(self.space.names))], axis=1)

    def gradient_moments(self, position: int) -> tuple[Array, Array]:
        slopes = self._derivative(self.sample(), position)
        return slopes.mean(axis=0), (slopes**2).mean(axis=0)

    def aspects(self, x: Array) -> dict[str, Array]:
        return self._shaped.function.aspects(self._standardised(x)) if self._shaped else {}

    def under(self, changes: Mapping[int, Any]) -> tuple[ComposedSurrogate, float]:
        """The error is taken to grow as the plain fit's does, but no faster than a density can."""
        plain, growth = self._plain.under(changes)
        growth = min(growth, MOST_GROWTH ** len(changes))
        return ComposedSurrogate(self.function, plain.polynomial, self.target), growth
