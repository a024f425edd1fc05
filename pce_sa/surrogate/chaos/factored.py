"""An expansion of a long output, kept as that of its few components."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.expansion import Expansion


class FactoredExpansion(Expansion):
    """offset + components @ loadings. Its `coefficients` are multiplied out only on demand."""

    components: Expansion
    loadings: Array  # (rank, columns)
    offset: Array

    def __init__(self, components: Expansion, loadings: Array, offset: Array):
        vars(self).update(components=components, loadings=loadings, offset=offset)
        vars(self).update(variables=components.variables, indices=components.indices)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return FactoredExpansion, (self.components, self.loadings, self.offset)

    @cached_property
    def coefficients(self) -> Array:
        return self.of_terms(np.ones(len(self.indices), bool))

    def of_terms(self, terms: Array) -> Array:
        coefficients = self.components.coefficients[terms] @ self.loadings
        coefficients[:1] += self.offset * terms[0]
        return coefficients

    @cached_property
    def mean(self) -> Array:
        return self.offset + self.components.mean @ self.loadings

    @cached_property
    def variance(self) -> Array:
        return self.variance_in((self.order > 0)[None])[0]

    def variance_in(self, groups: Array | sparse.csr_array) -> Array:
        picks, factors = sparse.csr_array(groups, dtype=float), self.components.coefficients
        variances = np.zeros((picks.shape[0], len(self.offset)))
        for k, (start, stop) in enumerate(zip(picks.indptr, picks.indptr[1:].tolist())):
            weighted = factors[picks.indices[start:stop]] * np.sqrt(picks.data[start:stop, None])
            root = np.linalg.qr(weighted, "r") if stop > start else weighted
            for part in blocks(len(self.offset), len(self.loadings)):
                variances[k, part] = np.square(root @ self.loadings[:, part]).sum(axis=0)
        return variances

    def term_variances(self, weights: Array) -> Array:
        parts = blocks(len(weights), len(self.loadings))
        metric = sum(self.loadings[:, k] * weights[k] @ self.loadings[:, k].T for k in parts)
        factors = self.components.coefficients
        return np.einsum("tr,tr->t", factors @ metric, factors).clip(0)

    def __call__(self, xi: Array) -> Array:
        values = self.components(xi) @ self.loadings
        values += self.offset
        return values

    def compressed(self, tolerance: float = 1e-12) -> tuple[Expansion, Array]:
        centred = self.components.coefficients * (self.order > 0)[:, None]
        return self.components.with_coefficients(centred), self.loadings

    def mapped(self, axis: int, matrix: Array, variable: Variable) -> Expansion:
        constant = self.offset * matrix[0, 0]  # psi[0] is only ever mapped to a multiple of itself
        components = self.components.mapped(axis, matrix, variable)
        return FactoredExpansion(components, self.loadings, constant)
