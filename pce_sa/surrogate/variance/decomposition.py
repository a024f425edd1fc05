"""Shares of variance for groups of inputs, and the closed forms of an expansion (Sudret 2008)."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, share
from pce_sa.errors import InputError
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion

# Independent samples behind a standard error, and Student's t at 95% for that many.
REPLICATES = 8
T_95 = 2.36


class Decomposition(ABC):
    """Shares of variance for groups of inputs. Every array has the columns on its last axis."""

    space: Space
    variance: Array
    shares: Array  # (first | total, d, columns)
    sampling_margins: Array | float = 0.0  # of `shares`, at 95%
    method = "samples of the surrogate"

    @property
    def noise(self) -> Array:
        """E[Var(Y | all inputs)] / Var(Y) with the ends of its interval, (3, columns)."""
        return np.zeros((3, len(self.variance)))

    @abstractmethod
    def closed(self, members: Sequence[int]) -> Array:
        """Var(E[Y | the members]) / Var(Y)."""

    def shapley(self, seed: int) -> tuple[Array, Array]:
        """Shapley effects (d, columns), and their standard errors from sampling."""
        raise NotImplementedError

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
        refuse_interactions(self.space, range(len(self.space)))
        pairs = itertools.combinations(range(len(self.space)), 2)
        return np.reshape([self.interaction(pair) for pair in pairs], (-1, len(self.variance)))


class Coefficients(Decomposition):
    method = "the coefficients"

    def __init__(self, space: Space, expansion: Expansion):
        self.space, self._expansion, self.variance = space, expansion, expansion.variance
        self.shares = share(expansion.partial_variances, self.variance)

    def shapley(self, seed: int) -> tuple[Array, Array]:
        """A term's variance is split evenly among its inputs (Owen 2014)."""
        expansion = self._expansion
        parts = expansion.variance_in(expansion.involves.T / np.maximum(expansion.order, 1))
        return share(parts, self.variance), np.zeros(parts.shape)

    def closed(self, members: Sequence[int]) -> Array:
        inside = self._expansion.involves[:, list(members)].sum(axis=1)
        return self._share_of((inside == self._expansion.order) & (inside > 0))

    def total(self, members: Sequence[int]) -> Array:
        return self._share_of(self._expansion.involves[:, members].sum(axis=1) > 0)

    def interaction(self, members: Sequence[int]) -> Array:
        having_all = self._expansion.involves[:, list(members)].all(axis=1)
        return self._share_of(having_all & (self._expansion.order == len(members)))

    def pairs(self) -> Array:
        expansion, width = self._expansion, len(self.space)
        terms = np.flatnonzero(expansion.order == 2)
        i, j = np.nonzero(expansion.involves[terms])[1].reshape(-1, 2).T
        rows = i * width - i * (i + 1) // 2 + j - i - 1
        shape = (width * (width - 1) // 2, len(expansion.indices))
        picks = sparse.csr_array((np.ones(len(terms)), (rows, terms)), shape)
        return share(expansion.variance_in(picks), self.variance)

    def _share_of(self, terms: Array) -> Array:
        return share(self._expansion.variance_in(terms[None])[0], self.variance)


def refuse_interactions(space: Space, members: Sequence[int]) -> None:
    if set(members) & set(space.dependent):
        raise InputError(
            "Interaction indices have no meaning for dependent inputs; use shapley(), or "
            "closed(names) and total(names) for a group."
        )
