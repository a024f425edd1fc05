"""A mean response with noise on top: the surrogate of a stochastic model, or of one whose
random fields have more modes than the runs resolve."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.surrogate.interface import Polynomial, Surrogate
from pce_sa.surrogate.noise import Noise, probes, rescaled
from pce_sa.surrogate.variance.decomposition import Decomposition, Unresolved


class _Diluted(Decomposition):
    """The mean response's shares, with what is unresolved of its fields, of the whole variance."""

    def __init__(self, response: Surrogate, noise: Noise):
        inner = response.decomposition
        self._margins, self._parts = noise.margins, [inner]
        if noise.of_fields is not None:
            expansion, variance = response.polynomial.expansion, noise.of_fields * noise.variance
            self._parts.append(Unresolved(inner.space, expansion, variance))
        self.space, self.method = inner.space, inner.method
        self.variance = inner.variance + noise.variance
        self._random = share(noise.variance * noise.random_share, self.variance)
        self.shares = self._of_whole(part.shares for part in self._parts)
        explained = share_or_zero(inner.variance, self.variance)
        self.sampling_margins = inner.sampling_margins * explained

    def _of_whole(self, shares: Iterable[Array]) -> Array:
        each = zip(shares, self._parts)
        return sum(np.nan_to_num(s) * share(p.variance, self.variance) for s, p in each)  # type: ignore[return-value]

    @property
    def noise(self) -> Array:
        below, above = self._margins
        return np.clip(np.array([0 * self._random, -below, above]) + self._random, 0, 1)

    def closed(self, members: Sequence[int]) -> Array:
        return self._of_whole(part.closed(members) for part in self._parts)

    def total(self, members: Sequence[int]) -> Array:
        return self._of_whole(part.total(members) for part in self._parts)

    def interaction(self, members: Sequence[int]) -> Array:
        return self._of_whole(part.interaction(members) for part in self._parts)

    def pairs(self) -> Array:
        return self._of_whole(part.pairs() for part in self._parts)

    def shapley(self, seed: int) -> tuple[Array, Array]:
        effects, error = zip(*(part.shapley(seed) for part in self._parts))
        return self._of_whole(effects), self._of_whole(error)


class NoisySurrogate(Surrogate):
    """Its values and derivatives are the mean response's; its variance includes the noise."""

    noise: Noise

    def __init__(self, response: Surrogate, noise: Noise):
        self._response, self.noise, self.space = response, noise, response.space
        self.description, self.limits = response.description, response.limits

    @property
    def mean_response(self) -> Surrogate:
        return self._response

    @property
    def mean(self) -> Array:
        return self._response.mean

    @cached_property
    def variance(self) -> Array:
        return self._response.variance + self.noise.variance

    @cached_property
    def decomposition(self) -> Decomposition:
        return _Diluted(self._response, self.noise)

    @property
    def polynomial(self) -> Polynomial:
        return self._response.polynomial

    @property
    def sampling_margins(self) -> Array | float:
        return 0.0 if self.is_polynomial else self.decomposition.sampling_margins

    def __call__(self, x: Array) -> Array:
        return self._response(x)

    def extremes(self, x: Array) -> tuple[Array, Array]:
        return self._response.extremes(x)

    def aspects(self, x: Array) -> dict[str, Array]:
        return self._response.aspects(x)

    def low_rank(self, tolerance: float) -> tuple[Callable[[Array], Array], Any, Array, float]:
        return self._response.low_rank(tolerance)

    def conditional_mean(self, members: Sequence[int], x: Array) -> Array:
        return self._response.conditional_mean(members, x)

    def gradient(self, x: Array) -> Array:
        return self._response.gradient(x)

    def gradient_moments(self, position: int) -> tuple[Array, Array]:
        return self._response.gradient_moments(position)

    def under(self, changes: Mapping[int, Any]) -> tuple[NoisySurrogate, float]:
        response, growth = self._response.under(changes)
        return noisy_like(response, self.noise, self.variance), growth


def noisy_like(response: Surrogate, noise: Noise, before: Array) -> NoisySurrogate:
    """With the `noise` that a model had under other inputs, where its variance was `before`."""
    factor = float(noise.size(probes(response.space), response.space).mean())
    variance = factor * noise.variance
    # The margins are shares: they grow as the whole variance falls.
    margins = noise.margins * factor * share_or_zero(before, response.variance + variance)
    noise = rescaled(replace(noise, variance=variance, margins=margins), factor)
    return NoisySurrogate(response, noise)
