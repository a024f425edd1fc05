"""Var(E[Y | some dependent inputs]), by sampling the surrogate.

Write Y = sum_b g_b(dependent inputs) Psi_b(independent inputs). The Psi_b are orthonormal, so
only the variance of E[g_b | the inputs given] needs sampling; the rest is in the coefficients.
Under a Gaussian copula the part of g_b that is linear in the scores has a closed form too.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, blocks, share_or_zero
from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.components import principal_directions
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import Basis, unique_rows
from pce_sa.surrogate.tuning import NEGLIGIBLE, WORK
from pce_sa.surrogate.variance.decomposition import REPLICATES

TARGET_ERROR = 4e-4
SLOPE_BIAS = 0.05  # over the root of the samples: allows for slopes that all replicates share

#: Takes which dependent inputs are given, and gives a covariance of components for each Psi_b.
Explained = Callable[[Array], Array]


class Conditioning:
    def __init__(self, space: Space, expansion: Expansion, function: Expansion):
        self.space, self.dependent = space, space.dependent
        self.bias = space.redraw_bias
        self._blocks = [([self.dependent.index(i) for i in m], m, b) for m, b in space.blocks]
        copulas = [(places, b) for places, _, b in self._blocks if isinstance(b, GaussianCopula)]
        self._gaussian = [(places, block) for places, block in copulas if not block.has_discrete]
        whole, function = expansion.pruned(NEGLIGIBLE), function.pruned(NEGLIGIBLE)
        sd = np.sqrt(whole.variance)
        scale = np.where(sd > 0, sd, np.inf)
        centred = [part.coefficients.copy() for part in (whole, function)]
        for coefficients in centred:
            coefficients[0] -= whole.mean
        directions = principal_directions(centred[0] / scale, NEGLIGIBLE)
        orthonormal, plain = (coefficients / scale @ directions.T for coefficients in centred)
        self._loadings, self._rank = directions * sd, len(directions)

        outer = np.vstack([whole.indices, function.indices])
        outer[:, self.dependent] = 0
        outer, outer_of = unique_rows(outer)
        of_whole, of_function = np.split(outer_of, [len(whole.indices)])
        #: For each Psi_b, the independent inputs that it involves.
        self.involves = space.by_input(outer > 0)
        varies = whole.indices[:, self.dependent].sum(axis=1) > 0
        squares = orthonormal[:, :, None] * orthonormal[:, None]
        self._independent_part, varying = np.zeros((2, len(outer), self._rank, self._rank))
        np.add.at(self._independent_part, of_whole[~varies], squares[~varies])
        np.add.at(varying, of_whole[varies], squares[varies])
        self._total = self.per_column((self._independent_part + varying).sum(axis=0))

        # From here on, only the g_b that vary.
        self._mixed = np.unique(of_whole[varies])
        means = np.zeros((len(outer), self._rank))
        means[of_whole[~varies]] = orthonormal[~varies]
        self._means, used = means[self._mixed], np.isin(of_function, self._mixed)
        terms, term_of = unique_rows(function.indices[:, self.dependent])
        self._basis = Basis([space.variables[i] for i in self.dependent], terms)
        rows = np.searchsorted(self._mixed, of_function[used])[:, None] * self._rank
        places = (rows + np.arange(self._rank)).ravel(), np.repeat(term_of[used], self._rank)
        shape = (len(self._mixed) * self._rank, len(terms))
        self._to_parts = sparse.csr_array((plain[used].ravel(), places), shape)
        self._cost = 2 * len(terms) + self._to_parts.nnz + sum(b.cost for _, b in space.blocks)
        self._slopes = self._linear_part(terms)
        self._rest = varying[self._mixed] - self._slopes @ self._slopes.transpose(0, 2, 1)

    def _linear_part(self, terms: Array) -> Array:
        """E[g_b w] for the scores of Gaussian blocks. It mixes with no other part of g_b."""
        slopes = np.zeros((len(self._mixed), self._rank, len(self.dependent)))
        if not (gaussian := self._gaussian) or not len(self._mixed):
            return slopes
        members = [k for places, _ in gaussian for k in places]
        if not self.space.direct and not any(block.nonlinear for _, block in gaussian):
            unit = (terms.sum(axis=1) == 1)[:, None] * terms[:, members]  # Hermite's psi_1 is w
            slopes[..., members] = (self._to_parts @ unit).reshape(*slopes.shape[:2], -1)
            return slopes
        count = 2 ** int(np.log2(np.clip(WORK / 4 / self._cost, 2**13, 2**18)))
        w = sobol_scores(count, len(self.dependent))
        for rows in blocks(count, max(self._to_parts.shape), 2**21):
            slopes[..., members] += self._parts(w[rows]) @ w[rows][:, members]
        slopes[..., members] = slopes[..., members] @ np.linalg.inv(w[:, members].T @ w[:, members])
        self.bias += SLOPE_BIAS / np.sqrt(count)
        return slopes

    @property
    def affordable_subsets(self) -> int:
        """In each replicate. A call costs some hundred points' time, however few it has."""
        points = 64 * self._cost + 2 * self.involves.size * self._rank**2
        return int(4 * WORK / REPLICATES / (points + 3e4 * len(self.dependent)))

    def per_column(self, covariance: Array) -> Array:
        return np.einsum("...rc,rc->...c", covariance @ self._loadings, self._loadings)

    def estimate(
        self, combine: Callable[[Explained, np.random.Generator], Array], subsets: int, seed: int
    ) -> tuple[Array, Array]:
        """Shares of variance per column and their standard errors, from independent replicates.

        `combine` makes covariances (..., rank, rank) from about `subsets` calls of its argument.
        """
        rng = np.random.default_rng(seed)
        in_memory = 2**24 / max(self._to_parts.shape)
        affordable = min(WORK / (self._cost * subsets * REPLICATES), in_memory)
        most = 2 ** int(np.log2(np.clip(affordable, 64, 2**16)))
        count = most // 16 if most >= 2**12 else most  # a trial, which often suffices
        while True:
            replicates = [combine(self._replicate(count, rng), rng) for _ in range(REPLICATES)]
            shares = share_or_zero(self.per_column(np.array(replicates)), self._total)
            error = shares.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
            if count == most or error.max() < TARGET_ERROR:
                return shares.mean(axis=0), error
            count = most

    def _replicate(self, count: int, rng: np.random.Generator) -> Explained:
        w, fresh = np.hsplit(sobol_scores(count, 2 * len(self.dependent), rng), 2)
        first, other = (self._parts(scores) - self._slopes @ scores.T for scores in (w, fresh))
        all_linear = abs(self._rest).max(initial=0) < 1e-14

        def explained(given: Array) -> Array:
            slopes = self._slopes.copy()
            for members, block in self._gaussian:
                unit = np.eye(len(members))
                slopes[..., members] @= block.redraw(unit, given[members], 0 * unit)
            part = slopes @ slopes.transpose(0, 2, 1)
            if given.all():
                part += self._rest
            elif given.any() and not all_linear:
                drawn = self._redraw(w, given, fresh)
                again = self._parts(drawn) - self._slopes @ drawn.T
                # The mean of Saltelli's estimate (good for small shares) and Jansen's (for large).
                gap = first - again
                products = first @ (again - other).mT - gap @ gap.mT / 2
                part += (products / count + self._rest) / 2
            covariance = self._independent_part.copy()
            covariance[self._mixed] += part
            return covariance

        return explained

    def _redraw(self, w: Array, given: Array, fresh: Array) -> Array:
        drawn = np.where(given, w, fresh)
        for members, _, block in self._blocks:
            if given[members].any() and not given[members].all():
                drawn[:, members] = block.redraw(w[:, members], given[members], fresh[:, members])
        return drawn

    def _parts(self, w: Array) -> Array:
        """Each g_b less its mean, (parts, rank, n)."""
        xi = np.empty(w.shape)
        for places, members, block in self._blocks:
            xi[:, places] = self.space.block_variables(members, block, w[:, places])
        values = (self._to_parts @ self._basis(xi)).reshape(len(self._mixed), self._rank, len(w))
        return values - self._means[..., None]
