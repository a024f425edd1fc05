"""Sets of terms, as rows of multi-indices."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable


class Basis:
    """Evaluates a set of terms, touching only the inputs that each one involves."""

    def __init__(self, variables: Sequence[Variable], indices: Array):
        self._variables, self._tops = variables, indices.max(axis=0, initial=0).astype(int)
        offsets = np.cumsum(self._tops) - self._tops
        term, axis = np.nonzero(indices)
        slot = np.arange(len(term)) - np.searchsorted(term, term)
        # Each factor is a row of the stacked one-dimensional values; row 0 is the constant.
        self._factors = np.zeros((slot.max(initial=0) + 1, len(indices)), np.intp)
        self._factors[slot, term] = offsets[axis] + indices[term, axis]
        self._having = [np.flatnonzero(row) for row in self._factors]

    def __call__(self, xi: Array) -> Array:
        """Shape (terms, n)."""
        each = zip(self._variables, xi.T, self._tops)
        psi = [variable.polynomials(column, top)[1:] for variable, column, top in each if top]
        stacked = np.vstack([np.ones((1, len(xi))), *psi])
        values = stacked[self._factors[0]]
        for factors, having in zip(self._factors[1:], self._having[1:]):
            if 2 * len(having) > len(factors):
                values *= stacked[factors]
            else:
                values[having] *= stacked[factors[having]]
        return values


def unique_rows(indices: Array) -> tuple[Array, Array]:
    """The distinct rows, an all-zero one first, and where each given row went."""
    packed = np.ascontiguousarray(indices, np.uint8)
    keys = packed.view(np.dtype((np.void, packed.shape[1]))).ravel()
    _, first, position = np.unique(keys, return_index=True, return_inverse=True)
    return indices[first], position
