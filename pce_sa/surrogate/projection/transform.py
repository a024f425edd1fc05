"""Spectral projection on full and sparse grids."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.designs.grid import Grid
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.expansion import Expansion


def project(grid: Grid, variables: Sequence[Variable], values: Array, constant: Array) -> Expansion:
    """Project on each tensor grid, then combine, which leaves no internal aliasing.

    Conrad and Marzouk (2013). `values` is (nodes, columns).
    """
    coefficients = np.zeros((len(grid.indices), values.shape[1]))
    # Taking out one central run first keeps a large offset from swamping the variation.
    offset = values[np.argmin((grid.xi**2).sum(axis=1))]
    factors = [_merged(tensor.matrices) for tensor in grid.tensors]
    if len(grid.tensors) == 1 and len(grid.tensors[0].rows) == len(values) > 1:
        _transform_whole(factors[0], values, offset, coefficients)
    else:
        for columns in blocks(values.shape[1], len(values), 2**22):
            centred = values[:, columns] - offset[columns]
            for tensor, matrices in zip(grid.tensors, factors):
                part = _apply(matrices, centred[tensor.rows])
                coefficients[tensor.terms, columns] += tensor.weight * part
    coefficients[:, constant] = 0
    coefficients[0] += offset
    return Expansion(tuple(variables), grid.indices, coefficients)


def _transform_whole(matrices: Sequence[Array], values: Array, offset: Array, out: Array) -> None:
    """A full grid in two passes over memory, each in pieces that stay in cache."""
    first, columns = matrices[0], values.shape[1]
    source, target = (table.reshape(len(first), -1, columns) for table in (values, out))
    for rest in blocks(source.shape[1], len(first) * columns, 2**17):
        target[:, rest] = _apply([first], source[:, rest] - offset)
    for slab in target:
        slab[:] = _apply(matrices[1:], slab)


def _merged(matrices: Sequence[Array]) -> list[Array]:
    """Kronecker products of small neighbours: fewer passes over memory for a few more flops."""
    merged: list[Array] = []
    for matrix in matrices:
        if merged and len(merged[-1]) * len(matrix) <= 36:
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
