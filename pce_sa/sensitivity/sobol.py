"""Sobol' indices: sums of squared coefficients."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, share
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.common import About, Pooling, Values
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.fit import Fit


class Decomposition(ABC):
    """Shares of variance for groups of inputs. Every array has the columns on its last axis."""

    space: Space
    variance: Array
    shares: Array  # (first | total, d, columns)
    bounds: Array  # (first | total, low | high, d, columns)

    @abstractmethod
    def closed(self, members: Sequence[int]) -> Array:
        """Var(E[Y | the members]) / Var(Y)."""

    def total(self, members: Sequence[int]) -> Array:
        others = [i for i in range(len(self.space)) if i not in members]
        return 1 - self.closed(others) if others else np.ones(len(self.variance))

    def interaction(self, members: Sequence[int]) -> Array:
        found = np.zeros(len(self.variance))
        for size in range(1, len(members) + 1):
            for subset in itertools.combinations(members, size):
                found += (-1) ** (len(members) - size) * self.closed(subset)
        return found

    def pairs(self) -> Array:
        """Second-order shares, (d (d - 1) / 2, columns), in the order of `np.triu_indices`."""
        pairs = list(itertools.combinations(range(len(self.space)), 2))
        return np.array([self.interaction(pair) for pair in pairs]).reshape(
            len(pairs), len(self.variance)
        )


class Coefficients(Decomposition):
    def __init__(self, space: Space, fit: Fit):
        self.space, self._expansion = space, fit.expansion
        self.variance = fit.expansion.variance
        self.shares = share(fit.expansion.partial_variances, self.variance)
        self.bounds = bounds_around(self.shares, fit.margins[:, 0], fit.margins[:, 1])

    def closed(self, members: Sequence[int]) -> Array:
        return closed_share(self._expansion, members)

    def total(self, members: Sequence[int]) -> Array:
        return _share_of(self._expansion, self._expansion.involves[:, members].sum(axis=1) > 0)

    def interaction(self, members: Sequence[int]) -> Array:
        return interaction_share(self._expansion, members)

    def pairs(self) -> Array:
        expansion, width = self._expansion, len(self.space)
        terms = np.flatnonzero(expansion.order == 2)
        i, j = np.nonzero(expansion.involves[terms])[1].reshape(-1, 2).T
        rows = i * width - i * (i + 1) // 2 + j - i - 1
        shape = (width * (width - 1) // 2, len(expansion.indices))
        picks = sparse.csr_array((np.ones(len(terms)), (rows, terms)), shape)
        return share(expansion.variance_in(picks), self.variance)


def closed_share(expansion: Expansion, members: Sequence[int]) -> Array:
    inside = expansion.involves[:, list(members)].sum(axis=1)
    return _share_of(expansion, (inside == expansion.order) & (inside > 0))


def interaction_share(expansion: Expansion, members: Sequence[int]) -> Array:
    exactly = expansion.involves[:, list(members)].all(axis=1) & (expansion.order == len(members))
    return _share_of(expansion, exactly)


def _share_of(expansion: Expansion, terms: Array) -> Array:
    return share(expansion.variance_in(terms[None])[0], expansion.variance)


def bounds_around(shares: Array, below: Array, above: Array) -> Array:
    """Intervals within [0, 1], on a new axis after the first."""
    pad = 1e-14  # for the rounding of the sums themselves
    low, high = np.clip(shares - below - pad, 0, 1), np.clip(shares + above + pad, 0, 1)
    return np.stack([np.minimum(low, shares), np.maximum(high, shares)], axis=1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolValues(Values):
    first_order: Array
    total_order: Array
    first_order_interval: Array
    total_order_interval: Array
    method: str
    _source: Decomposition
    _pooling: Pooling

    @classmethod
    def of(cls, about: About, source: Decomposition, method: str, **more: Any) -> Self:
        pooling = Pooling(about.layout, source.variance)
        return cls(about=about, method=method, _source=source, **_pooled(source, pooling), **more)

    @cached_property
    def second_order(self) -> Array:
        """Each pair's interaction, (d, d, ...): symmetric, with 0 on the diagonal."""
        width, upper = len(self.names), np.triu_indices(len(self.names), 1)
        table = np.zeros((width, width, len(self._source.variance)))
        table[upper] = table[upper[::-1]] = self._source.pairs()
        return self._pooling(table)

    def interaction(self, names: str | Iterable[str]) -> Array:
        """The share of the terms in exactly these inputs."""
        return self._pooling(self._source.interaction(self._members(names)))

    def closed(self, names: str | Iterable[str]) -> Array:
        """The share that these inputs explain by themselves, together."""
        return self._pooling(self._source.closed(self._members(names)))

    def total(self, names: str | Iterable[str]) -> Array:
        """The share of all terms in which any of these inputs takes part."""
        return self._pooling(self._source.total(self._members(names)))

    def aggregated(self) -> Self:
        """One index an input for a whole series or field, weighted by variance and time step."""
        return self._as("aggregated")

    def cumulative(self) -> Self:
        """At each instant t, the aggregated indices over [t0, t]."""
        return self._as("cumulative")

    def _as(self, mode: Literal["aggregated", "cumulative"]) -> Self:
        if self._pooling.mode == "aggregated" or not self.about.layout.shape:
            return self
        pooling = replace(self._pooling, mode=mode)
        return replace(self, about=pooling.about(self.about), **_pooled(self._source, pooling))

    def _members(self, names: str | Iterable[str]) -> list[int]:
        return sorted(set(self._source.space.positions(names)))


def _pooled(source: Decomposition, pooling: Pooling) -> dict[str, Any]:
    shares, bounds = pooling(source.shares), pooling(source.bounds)
    return {
        "first_order": shares[0],
        "total_order": shares[1],
        "first_order_interval": bounds[0],
        "total_order_interval": bounds[1],
        "_pooling": pooling,
    }
