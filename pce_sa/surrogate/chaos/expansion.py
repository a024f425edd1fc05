"""A polynomial chaos expansion: multi-indices and one matrix of coefficients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.variable import Variable
from pce_sa.parallel import for_each_block
from pce_sa.surrogate.chaos.components import principal_directions
from pce_sa.surrogate.chaos.terms import Basis, unique_rows
from pce_sa.surrogate.function import Function


@dataclass(frozen=True, eq=False)
class Expansion(Function):
    """Term k is prod_i psi_i[indices[k, i]]. Term 0 is the constant; a column is an instant."""

    variables: tuple[Variable, ...]
    indices: Array  # (terms, d)
    coefficients: Array  # (terms, columns)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Leave the caches behind when a result travels between processes."""
        return Expansion, (self.variables, self.indices, self.coefficients)

    @property
    def mean(self) -> Array:
        return self.coefficients[0]

    @cached_property
    def variance(self) -> Array:
        return np.einsum("ij,ij->j", self.coefficients[1:], self.coefficients[1:])

    @property
    def cost(self) -> float:
        return 10.0 * len(self.indices)

    def degree(self, axis: int) -> int:
        return int(self.indices[:, axis].max())

    @cached_property
    def involves(self) -> Array:
        """Whether each term varies with each input, shape (terms, d)."""
        return self.indices > 0

    @cached_property
    def order(self) -> Array:
        """The number of inputs in each term."""
        return self.involves.sum(axis=1)

    def variance_in(self, groups: Array | sparse.csr_array) -> Array:
        """The variance of the terms that each row of `groups` (groups, terms) picks out."""
        picks = sparse.csc_array(groups, dtype=float)
        variances = np.zeros((picks.shape[0], self.coefficients.shape[1]))
        if picks.shape[0] <= 48:  # few enough for a dense product to be the faster
            picks = picks.toarray()

        def add(columns: slice) -> None:
            coefficients = self.coefficients[:, columns]
            for rows in blocks(*coefficients.shape):
                variances[:, columns] += picks[:, rows] @ np.square(coefficients[rows])

        for_each_block(add, blocks(variances.shape[1], len(self.indices), 2**22))
        return variances

    @cached_property
    def partial_variances(self) -> Array:
        """Of the terms in each input alone, and of all that involve it: (2, d, columns)."""
        return self.variance_in(partial_groups(self.involves)).reshape(2, len(self.variables), -1)

    def term_variances(self, weights: Array) -> Array:
        """Of each term, summed over the columns with these weights."""
        return np.einsum("tc,tc,c->t", self.coefficients, self.coefficients, weights)

    def importance(self, weights: Array) -> Array:
        """The same of all terms that involve each variable."""
        return self.term_variances(weights) @ self.involves

    def variance_in_with_totals(self, groups: sparse.csr_array) -> Array:
        """`variance_in`, which fills `variance` and `partial_variances` in the same pass."""
        usual = sparse.csr_array(np.vstack([self.order > 0, partial_groups(self.involves)]))
        variances = self.variance_in(sparse.vstack([usual, groups]))
        partial = variances[1 : usual.shape[0]].reshape(2, len(self.variables), -1)
        vars(self).update(variance=variances[0], partial_variances=partial)
        return variances[usual.shape[0] :]

    def of_terms(self, terms: Array) -> Array:
        """The coefficients of the terms in a mask."""
        return self.coefficients[terms]

    def with_coefficients(self, coefficients: Array) -> Expansion:
        return Expansion(self.variables, self.indices, coefficients)

    def __call__(self, xi: Array) -> Array:
        """Values at standardised points, shape (n, columns)."""
        values = np.empty((len(xi), self.coefficients.shape[1]))
        width, evaluate = self._evaluator
        for rows in blocks(len(xi), min(width, 2048), 2**18):
            values[rows] = evaluate(xi[rows])
        return values

    @cached_property
    def _evaluator(self) -> tuple[int, Callable[[Array], Array]]:
        """Where terms are products of few left and right halves, a matrix product pairs them."""
        half, columns = len(self.variables) // 2, self.coefficients.shape[1]
        if half and columns <= 4:
            left, left_of = unique_rows(self.indices[:, :half])
            right, right_of = unique_rows(self.indices[:, half:])
            if len(left) * len(right) * columns < 60 * len(self.indices):
                table = np.zeros((columns, len(left), len(right)))
                table[:, left_of, right_of] = self.coefficients.T
                lefts = Basis(self.variables[:half], left)
                rights = Basis(self.variables[half:], right)

                def paired(xi: Array) -> Array:
                    by_left = table @ rights(xi[:, half:])
                    return np.einsum("cln,ln->nc", by_left, lefts(xi[:, :half]))

                return 2 * (len(left) + len(right)), paired
        basis = Basis(self.variables, self.indices)
        return len(self.indices), lambda xi: basis(xi).T @ self.coefficients

    def pruned(self, tolerance: float) -> Expansion:
        """Without the small terms that together hold `tolerance` of any column's variance."""
        scale = np.where(self.variance > 0, self.variance, np.inf)
        parts = (self.coefficients[rows] for rows in blocks(len(self.indices), len(scale)))
        size = np.concatenate([(part**2 / scale).max(axis=1) for part in parts])
        size[0] = np.inf
        order = np.argsort(size, kind="stable")
        kept = np.sort(order[np.cumsum(size[order]) > tolerance])
        return Expansion(self.variables, self.indices[kept], self.coefficients[kept])

    def compressed(self, tolerance: float = 1e-12) -> tuple[Expansion, Array]:
        """A centred expansion of few columns, and the loadings that give back all columns."""
        small = self.pruned(tolerance)
        varying = small.coefficients.copy()
        varying[0] = 0
        sd = np.sqrt(self.variance)
        varying /= np.where(sd > 0, sd, 1)
        directions = principal_directions(varying, tolerance)
        return small.with_coefficients(varying @ directions.T), directions * sd

    def mapped(self, axis: int, matrix: Array, variable: Variable) -> Expansion:
        """Replace psi[k] of one input by sum_j matrix[k, j] psi[j] of `variable`."""
        term, degree = np.nonzero(matrix[self.indices[:, axis]])
        weights = matrix[self.indices[term, axis], degree]
        moved = np.vstack([np.zeros_like(self.indices[:1]), self.indices[term]])
        moved[1:, axis] = degree
        indices, target = unique_rows(moved)
        shape = len(indices), len(self.indices)
        transfer = sparse.csr_array((weights, (target[1:], term)), shape)
        variables = (*self.variables[:axis], variable, *self.variables[axis + 1 :])
        return Expansion(variables, indices, transfer @ self.coefficients)

    def in_variables(self, variables: Sequence[Variable]) -> Expansion:
        """The same function of the same inputs, where some are warped differently."""
        expansion = self
        for i, (old, other) in enumerate(zip(self.variables, variables)):
            if old.warp != other.warp:
                top, (values, mass) = self.degree(i), old.law.atoms
                psi = other.polynomials(other.standardise(values), min(top + 8, other.max_degree))
                matrix = old.polynomials(old.standardise(values), top) * mass @ psi.T
                expansion = expansion.mapped(i, matrix, other).pruned(1e-14)
        return expansion


def on_common_terms(expansions: Sequence[Expansion]) -> list[Expansion]:
    """The same functions, all written on the union of their terms."""
    indices, position = unique_rows(np.vstack([part.indices for part in expansions]))
    padded, start = [], 0
    for part in expansions:
        coefficients = np.zeros((len(indices), part.coefficients.shape[1]))
        coefficients[position[start : start + len(part.indices)]] = part.coefficients
        padded.append(Expansion(part.variables, indices, coefficients))
        start += len(part.indices)
    return padded


def side_by_side(expansions: Sequence[Expansion]) -> Expansion:
    """One expansion with the columns of all, in the variables of the first."""
    parts = on_common_terms([part.in_variables(expansions[0].variables) for part in expansions])
    return parts[0].with_coefficients(np.hstack([part.coefficients for part in parts]))


def weighted_sum(expansions: Sequence[Expansion], weights: Sequence[float]) -> Expansion:
    parts = on_common_terms(expansions)
    return parts[0].with_coefficients(np.tensordot(weights, [p.coefficients for p in parts], 1))


def partial_groups(involves: Array) -> Array:
    """The terms in each column of `involves` alone, and then all that involve each."""
    return np.vstack([involves.T & (involves.sum(axis=1) == 1), involves.T])
