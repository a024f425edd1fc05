"""Shapley effects: each input's fair share of the variance (Owen 2014)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array, share
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.common import T_95, About, Pooling, Values
from pce_sa.sensitivity.conditioning import Conditioning, Explained
from pce_sa.sensitivity.sobol import bounds_around
from pce_sa.surrogate.fit import Fit

MAX_ENUMERATED = 12  # dependent inputs; beyond, their orders are sampled
SAMPLED_SUBSETS = 6000  # per replicate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapleyValues(Values):
    effects: Array
    interval: Array  # (2, d, ...) at 95%: the surrogate's error and the sampling error
    standard_error: Array  # of sampling alone; 0 for independent inputs
    _columns: Array  # effects, low, high and error, before pooling
    _pooling: Pooling

    @classmethod
    def of(cls, about: About, space: Space, fit: Fit, seed: int) -> Self:
        expansion = fit.expansion
        if space.blocks:
            effects, error = _sampled(Conditioning(space, fit), seed)
            reach = T_95 * error + fit.margins.max(axis=(0, 1))
        else:
            # A term's variance is split evenly among its inputs.
            parts = expansion.variance_in(expansion.involves.T / np.maximum(expansion.order, 1))
            effects = share(parts, expansion.variance)
            error, reach = np.zeros(effects.shape), fit.margins.max(axis=(0, 1))
        columns = np.array([effects, *bounds_around(effects[None], reach, reach)[0], error])
        return cls._pooled(about, columns, Pooling(about.layout, expansion.variance))

    @classmethod
    def _pooled(cls, about: About, columns: Array, pooling: Pooling) -> Self:
        pooled = pooling(columns)
        return cls(
            about=pooling.about(about),
            effects=pooled[0],
            interval=pooled[1:3],
            standard_error=pooled[3],
            _columns=columns,
            _pooling=pooling,
        )

    def aggregated(self) -> Self:
        """One effect an input for a whole series or field, weighted by variance and time step."""
        return self._as("aggregated")

    def cumulative(self) -> Self:
        """At each instant t, the aggregated effects over [t0, t]."""
        return self._as("cumulative")

    def _as(self, mode: Literal["aggregated", "cumulative"]) -> Self:
        if not self.about.layout.shape:
            return self
        return self._pooled(self.about, self._columns, replace(self._pooling, mode=mode))


def _sampled(conditioning: Conditioning, seed: int) -> tuple[Array, Array]:
    """Let the inputs arrive in random order, and credit each with the variance it adds.

    A term with `a` independent inputs counts only once they have all arrived. The chance that
    they come before the k-th of m dependent inputs is `early[k]`, so they need no sampling.
    """
    dependent, involves = conditioning.dependent, conditioning.involves
    m, a = len(dependent), involves.sum(axis=1)
    early = special.poch(np.arange(m + 2.0)[:, None], a) / special.poch(m + 1, a)
    early[0] = 0
    last_of_term = np.diff(early, axis=0) / np.maximum(a, 1)

    def credit(held: Array, joined: Array, leaving: Array, chance: float, value: Array) -> Array:
        """`joined` and `leaving`: how often each input was the last to come, or is the next."""
        size = held.sum()
        weights = involves.T * (chance * last_of_term[size])
        weights[dependent] = np.outer(joined, early[size]) - np.outer(leaving, early[size + 1])
        return np.tensordot(weights, value, 1)

    def every_subset(explained: Explained, _: np.random.Generator) -> Array:
        total = np.zeros(())
        for bits in itertools.product((False, True), repeat=m):
            held, size = np.array(bits), sum(bits)
            chance = 1 / special.comb(m, size)
            joined, leaving = held * chance / max(size, 1), ~held * chance / max(m - size, 1)
            total = total + credit(held, joined, leaving, chance, explained(held))
        return total

    orders = max(8, SAMPLED_SUBSETS // (2 * m))  # each is taken in reverse too

    def some_orders(explained: Explained, rng: np.random.Generator) -> Array:
        total, chance = np.zeros(()), 1 / (2 * orders)
        for forward in (rng.permutation(m) for _ in range(orders)):
            for rank, size in itertools.product((forward, m - 1 - forward), range(m + 1)):
                joined, leaving = chance * (rank == size - 1), chance * (rank == size)
                total = total + credit(rank < size, joined, leaving, chance, explained(rank < size))
        return total

    method, subsets = (every_subset, 2**m) if m <= MAX_ENUMERATED else (some_orders, 2 * orders * m)
    effects, error = conditioning.estimate(method, subsets, seed)
    return effects, error + conditioning.bias / T_95
