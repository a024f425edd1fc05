"""Spectral projection on full and sparse grids."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.designs.grid import Grid
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.expansion import Expansion


def project(grid: Grid, variables: Sequence[Variable], values: Array, constant: Array) -> Expansion:
    """Project on each tensor grid, then combine, which leaves no internal aliasing.

    Conrad and Marzouk (2013). `values` is (nodes, columns).
    """
    coefficients = np.zeros((len(grid.indices), values.shape[1]))
    # Taking out one central run first keeps a large offset from swamping the variation.
    offset = values[np.argmin((grid.xi**2).sum(axis=1))]
    factors = [_merged(tensor.matrices) for tensor in grid.tensors]
    whole = len(grid.tensors) == 1 and len(grid.tensors[0].rows) == len(values)  # no reordering
    for columns in blocks(values.shape[1], len(values), 2**18 if whole else 2**22):
        centred = values[:, columns] - offset[columns]
        if whole:
            coefficients[:, columns] = _apply(factors[0], centred)
            continue
        for tensor, matrices in zip(grid.tensors, factors):
            part = _apply(matrices, centred[tensor.rows])
            coefficients[tensor.terms, columns] += tensor.weight * part
    coefficients[:, constant] = 0
    coefficients[0] += offset
    return Expansion(tuple(variables), grid.indices, coefficients)


def _merged(matrices: Sequence[Array]) -> list[Array]:
    """Kronecker products of small neighbours: fewer passes over memory for a few more flops."""
    merged: list[Array] = []
    for matrix in matrices:
        if merged and len(merged[-1]) * len(matrix) <= 16:
            size = len(merged[-1]) * len(matrix)
            merged[-1] = (merged[-1][:, None, :, None] * matrix[:, None]).reshape(size, size)
        else:
            merged.append(matrix)
    return merged


def _apply(matrices: Sequence[Array], values: Array) -> Array:
    """One small matrix along each axis of a tensor of values, whose last axis is the columns."""
    shape, before = values.shape, 1
    for matrix in matrices:
        values = matrix @ values.reshape(before, len(matrix), -1)
        before *= len(matrix)
    return values.reshape(shape)
