"""A surrogate that is one expansion, and answers from its coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.arrays import EPSILON, LONG, Array
from pce_sa.designs.rules import gauss, values_to_coefficients
from pce_sa.inputs.changes import changed_space, new_values
from pce_sa.inputs.laws import Law
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.function import UNLIMITED, Limits
from pce_sa.surrogate.interface import Polynomial
from pce_sa.surrogate.variance.decomposition import Coefficients, Decomposition
from pce_sa.surrogate.variance.kucherenko import Kucherenko


class PolynomialChaos(Polynomial):
    def __init__(
        self,
        space: Space,
        expansion: Expansion,
        function: Expansion | None = None,
        limits: Limits = UNLIMITED,
    ):
        self.space = replace(space, variables=expansion.variables, direct=function is not None)
        self.expansion, self.function, self.limits = expansion, function or expansion, limits

    @property
    def mean(self) -> Array:
        return self.expansion.mean.clip(*self.limits)

    @property
    def variance(self) -> Array:
        return self.expansion.variance

    @property
    def polynomial(self) -> PolynomialChaos:
        return self

    @cached_property
    def decomposition(self) -> Decomposition:
        if self.space.blocks:
            return Kucherenko(self.space, self.expansion, self.function)
        return Coefficients(self.space, self.expansion)

    def __call__(self, x: Array) -> Array:
        return self.function(self.space.standardise(x)).clip(*self.limits)

    def simplified(self, tolerance: float) -> PolynomialChaos:
        if self.space.direct or len(self.mean) > LONG:
            return self
        return PolynomialChaos(self.space, self.expansion.pruned(tolerance), limits=self.limits)

    def low_rank(self, tolerance: float) -> tuple[Callable[[Array], Array], Array, Array, float]:
        (small, loadings), space = self.function.compressed(tolerance), self.space
        cost = len(small.indices) + 100 * len(space) + sum(b.cost for _, b in space.direct_blocks)
        return lambda w: small(space.from_scores(w)), loadings, self.function.mean, cost

    def conditional_mean(self, members: Sequence[int], x: Array) -> Array:
        whole, variables = self.expansion, tuple(self.space.variables[i] for i in members)
        within = whole.involves[:, members].sum(axis=1) == whole.order
        part = Expansion(variables, whole.indices[within][:, members], whole.of_terms(within))
        xi = np.column_stack([v.standardise(column) for v, column in zip(variables, x.T)])
        return part(xi).clip(*self.limits)

    def gradient(self, x: Array) -> Array:
        xi, expansion = self.space.standardise(x), self.expansion
        slopes = np.full((len(x), len(self.space.names), len(self.mean)), np.nan)
        for i in self.space.continuous:
            variable = expansion.variables[i]
            matrix = variable.recurrence.derivative_matrix(expansion.degree(i))
            derivative = expansion.mapped(i, matrix, variable)
            slopes[:, i] = derivative(xi) * variable.slope(xi[:, i])[:, None]
        return slopes * ~np.isin(self(x), self.limits)[:, None]

    def gradient_moments(self, position: int) -> tuple[Array, Array]:
        expansion, variable = self.expansion, self.space.variables[position]
        slopes, factor = variable.derivative_moments(expansion.degree(position))
        main = expansion.involves[:, position] & (expansion.order == 1)
        # In a basis where the slopes are orthonormal, the mean square is a sum of squares.
        moved = expansion.mapped(position, np.insert(factor, 0, 0, axis=0), variable)
        mean = slopes[expansion.indices[main, position]] @ expansion.of_terms(main)
        return mean, moved.mean**2 + moved.variance

    def under(self, changes: Mapping[int, Any]) -> tuple[PolynomialChaos, float]:
        """By an exact change of basis. The error grows as the highest degree's norm does."""
        space, growth = changed_space(self.space, changes), 1.0
        parts = [self.expansion, self.function][: 1 + self.space.direct]
        for i, new in changes.items():
            matrices = [self._change_of_basis(space, i, new, part.degree(i)) for part in parts]
            parts = [part.mapped(i, m, part.variables[i]) for part, m in zip(parts, matrices)]
            growth *= max(1.0, float(matrices[0][-1] @ matrices[0][-1]))
        vanished = parts[0].variance <= (64 * EPSILON) ** 2 * (self.variance + self.mean**2)
        parts[0].coefficients[1:, vanished & bool(changes)] = 0
        kept = [*self.space.positions(space.names), *range(len(self.space.names), len(self.space))]
        parts = [Expansion(space.variables, p.indices[:, kept], p.coefficients) for p in parts]
        function = parts[1] if parts[1:] else None
        return PolynomialChaos(space, parts[0], function, self.limits), growth

    def _change_of_basis(self, space: Space, position: int, new: Any, top: int) -> Array:
        """Row k: the old psi_k in the polynomials of the changed `space`."""
        old, x = self.space.variables[position], new_values(self.space, position, new)[0]
        if not isinstance(new, Law):
            return old.polynomials(old.standardise(x), top)
        variable = space.variables[space.names.index(self.space.names[position])]
        if variable.categorical:
            to_basis = values_to_coefficients(variable, variable.standardise(new.atoms[0]))
            return old.polynomials(old.standardise(x), top) @ to_basis.T
        nodes = gauss(variable, min(top, variable.max_degree) + 1)
        xi = (variable.centre + variable.scale * nodes - old.centre) / old.scale
        return np.tril(old.polynomials(xi, top) @ values_to_coefficients(variable, nodes).T)
