"""Shares of variance for groups of inputs, and the closed forms of an expansion (Sudret 2008)."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.errors import InputError
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion, partial_groups

# Independent samples behind a standard error, and Student's t at 95% for that many.
REPLICATES = 8
T_95 = float(special.stdtrit(REPLICATES - 1, 0.975))
# Instants with less than this share of the largest variance do not decide the verdict.
MINOR_VARIANCE = 0.01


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
        others = [i for i in range(len(self.space.names)) if i not in members]
        return 1 - self.closed(others) if others else np.ones(len(self.variance))

    def interaction(self, members: Sequence[int]) -> Array:
        shares = np.zeros(len(self.variance))
        for size in range(1, len(members) + 1):
            for subset in itertools.combinations(members, size):
                shares += (-1) ** (len(members) - size) * self.closed(subset)
        return shares

    def pairs(self) -> Array:
        """Second-order shares, (d (d - 1) / 2, columns), in the order of `np.triu_indices`."""
        refuse_interactions(self.space, range(len(self.space.names)))
        pairs = itertools.combinations(range(len(self.space.names)), 2)
        return np.reshape([self.interaction(pair) for pair in pairs], (-1, len(self.variance)))


class Coefficients(Decomposition):
    method = "the coefficients"

    def __init__(self, space: Space, expansion: Expansion):
        self.space, self._expansion, self.variance = space, expansion, expansion.variance
        self._involves = space.by_input(expansion.involves)
        # A grid has found these already, and they are by input unless there are fields.
        parts = self._partial_variances() if space.fields else expansion.partial_variances
        self.shares = share(parts, self.variance)

    @property
    def _order(self) -> Array:
        return self._involves.sum(axis=1)

    def _variance_in(self, groups: Array | sparse.csr_array) -> Array:
        return self._expansion.variance_in(groups)

    def _partial_variances(self) -> Array:
        return np.array(np.split(self._variance_in(partial_groups(self._involves)), 2))

    def shapley(self, seed: int) -> tuple[Array, Array]:
        """A term's variance is split evenly among its inputs (Owen 2014)."""
        parts = self._variance_in(self._involves.T / np.maximum(self._order, 1))
        return share(parts, self.variance), np.zeros(parts.shape)

    def closed(self, members: Sequence[int]) -> Array:
        inside = self._involves[:, list(members)].sum(axis=1)
        return self._share_of((inside == self._order) & (inside > 0))

    def total(self, members: Sequence[int]) -> Array:
        return self._share_of(self._involves[:, members].sum(axis=1) > 0)

    def interaction(self, members: Sequence[int]) -> Array:
        having_all = self._involves[:, list(members)].all(axis=1)
        return self._share_of(having_all & (self._order == len(members)))

    def pairs(self) -> Array:
        width, terms = len(self.space.names), np.flatnonzero(self._order == 2)
        i, j = np.nonzero(self._involves[terms])[1].reshape(-1, 2).T
        rows = i * width - i * (i + 1) // 2 + j - i - 1
        shape = (width * (width - 1) // 2, len(self._involves))
        picks = sparse.csr_array((np.ones(len(terms)), (rows, terms)), shape)
        return share(self._variance_in(picks), self.variance)

    def _share_of(self, terms: Array) -> Array:
        return share(self._variance_in(terms[None])[0], self.variance)


class Unresolved(Coefficients):
    """Of the `variance` (fields, columns) that an expansion leaves of its random fields.

    That is taken to interact with other inputs as the field's resolved part does, as far as that
    is the larger. The remainder is one more term, in the field alone.
    """

    def __init__(self, space: Space, expansion: Expansion, variance: Array):
        self.space, self._expansion, self._each = space, expansion, variance
        alone = np.eye(len(space.names), dtype=bool)[space.positions(space.fields)]
        self._involves = np.vstack([space.by_input(expansion.involves), alone])
        self._having = self._involves[: -len(alone)] @ alone.T
        self._scales = share_or_zero(variance, variance + expansion.variance_in(self._having.T))
        self.variance = variance.sum(axis=0)
        self.shares = share(self._partial_variances(), self.variance)

    def _variance_in(self, groups: Array | sparse.csr_array) -> Array:
        picks, count = sparse.csr_array(groups, dtype=float), len(self._having)
        variances = picks[:, count:] @ (self._scales * self._each)
        for having, scale in zip(self._having.T, self._scales):
            with_field = sparse.csr_array(picks[:, :count] * having)
            variances += scale * self._expansion.variance_in(with_field)
        return variances


def refuse_interactions(space: Space, members: Sequence[int]) -> None:
    if set(members) & set(space.dependent):
        raise InputError(
            "Interaction indices have no meaning for dependent inputs; use shapley(), or "
            "closed(names) and total(names) for a group."
        )
