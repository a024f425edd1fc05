"""Var(E[Y | some dependent inputs]), by sampling the surrogate.

Write Y = sum_b g_b(dependent inputs) Psi_b(independent inputs). The Psi_b are orthonormal, so
only the variance of E[g_b | the inputs held] needs sampling; the rest is in the coefficients.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array
from pce_sa.inputs.blocks import is_normal
from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.expansion import Basis, Expansion, unique_rows

REPLICATES = 8
TARGET_ERROR = 4e-4
# Roughly the multiplications that one estimate may spend: some seconds.
WORK = 2.5e9

#: Takes which dependent inputs are held, and gives a covariance of components for each Psi_b.
Explained = Callable[[Array], Array]


class Conditioning:
    def __init__(self, space: Space, expansion: Expansion):
        self.space, self.dependent = space, space.dependent
        self.bias = max(block.redraw_bias for _, block in space.blocks)
        small, self._loadings = expansion.compressed(1e-6)
        self._rank = small.coefficients.shape[1]
        outer = small.indices.copy()
        outer[:, self.dependent] = 0
        outer, outer_of = unique_rows(outer)
        #: For each Psi_b, the independent inputs that it involves.
        self.involves = outer > 0
        inner = small.indices[:, self.dependent]
        self._variables = [small.variables[i] for i in self.dependent]
        self._blocks = [([self.dependent.index(i) for i in m], block) for m, block in space.blocks]

        def covariances(terms: Array) -> Array:
            found, picked = (
                np.zeros((len(outer), self._rank, self._rank)),
                small.coefficients[terms],
            )
            np.add.at(found, outer_of[terms], picked[:, :, None] * picked[:, None])
            return found

        # In a Gaussian block the terms of degree one have a closed form, and mix with no others.
        self._gaussian = [
            (members, block)
            for members, block in self._blocks
            if isinstance(block, GaussianCopula)
            and all(is_normal(self._variables[k].law) for k in members)
        ]
        exact = [k for members, _ in self._gaussian for k in members]
        linear = (inner.sum(axis=1) == 1) & inner[:, exact].any(axis=1)
        self._slopes = np.zeros((len(outer), self._rank, len(self.dependent)))
        self._slopes[outer_of[linear], :, inner[linear].argmax(axis=1)] = small.coefficients[linear]
        sampled = inner.any(axis=1) & ~linear
        self._steady, self._all_sampled = covariances(inner.sum(axis=1) == 0), covariances(sampled)
        self._total = self.per_column(covariances(np.ones(len(inner), bool)).sum(axis=0))
        terms, term_of = (
            unique_rows(inner[sampled]) if sampled.any() else (inner[:0], np.zeros(0, int))
        )
        self._basis = Basis(self._variables, terms)
        self._mixed, mixed_of = np.unique(outer_of[sampled], return_inverse=True)
        rows = (mixed_of[:, None] * self._rank + np.arange(self._rank)).ravel()
        entries = small.coefficients[sampled].ravel(), (rows, np.repeat(term_of, self._rank))
        self._to_parts = sparse.csr_array(entries, (len(self._mixed) * self._rank, len(terms)))
        slow = sum(0 if isinstance(b, GaussianCopula) else 3000 * len(m) for m, b in self._blocks)
        self._cost = 2 * len(terms) + self._to_parts.nnz + 30 * len(self.dependent) + slow

    def per_column(self, covariance: Array) -> Array:
        return np.einsum("...rc,rc->...c", covariance @ self._loadings, self._loadings)

    def estimate(
        self, combine: Callable[[Explained, np.random.Generator], Array], subsets: int, seed: int
    ) -> tuple[Array, Array]:
        """Shares of variance per column and their standard errors, from independent replicates.

        `combine` makes covariances (..., rank, rank) from about `subsets` calls of its argument.
        """
        rng = np.random.default_rng(seed)
        affordable = WORK / (self._cost * subsets * REPLICATES)
        roomy = 2**24 / max(1, *self._to_parts.shape)
        most = 2 ** int(np.log2(np.clip(min(affordable, roomy), 64, 2**16)))
        count = most // 16 if most >= 2**12 else most  # a trial, which often suffices
        while True:
            found = np.array([combine(self._replicate(count, rng), rng) for _ in range(REPLICATES)])
            shares = self.per_column(found) / np.where(self._total > 0, self._total, np.inf)
            error = shares.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
            if count == most or error.max() < TARGET_ERROR:
                return shares.mean(axis=0), error
            count = most

    def _replicate(self, count: int, rng: np.random.Generator) -> Explained:
        w, fresh = np.hsplit(sobol_scores(count, 2 * len(self.dependent), rng), 2)
        own, other = self._parts(w), self._parts(fresh)

        def explained(held: Array) -> Array:
            found = self._steady.copy()
            for members, block in self._gaussian:
                projector = block.redraw(
                    np.eye(len(members)), held[members], np.zeros((len(members),) * 2)
                )
                slopes = self._slopes[..., members] @ projector
                found += slopes @ slopes.transpose(0, 2, 1)
            if held.all():
                return found + self._all_sampled
            if held.any() and len(self._mixed):
                again = self._parts(self._redraw(w, held, fresh))
                # The mean of Saltelli's estimate (good for small shares) and Jansen's (for large).
                gap = own - again
                products = (
                    own @ (again - other).transpose(0, 2, 1) - gap @ gap.transpose(0, 2, 1) / 2
                ) / count
                found[self._mixed] += (products + self._all_sampled[self._mixed]) / 2
            return found

        return explained

    def _redraw(self, w: Array, held: Array, fresh: Array) -> Array:
        drawn = np.where(held, w, fresh)
        for members, block in self._blocks:
            if held[members].any() and not held[members].all():
                drawn[:, members] = block.redraw(w[:, members], held[members], fresh[:, members])
        return drawn

    def _parts(self, w: Array) -> Array:
        xi = np.column_stack([v.from_score(z) for v, z in zip(self._variables, w.T)])
        return (self._to_parts @ self._basis(xi)).reshape(len(self._mixed), self._rank, len(w))
