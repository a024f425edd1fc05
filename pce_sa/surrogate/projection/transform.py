"""Spectral projection on full and sparse grids."""

import math
from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.designs.grid import Grid
from pce_sa.inputs.variable import Variable
from pce_sa.parallel import for_each_block
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.tuning import ROUGH_SAMPLE

LARGE = 2**20  # values, from which a pass over them is worth sparing


def project(grid: Grid, variables: Sequence[Variable], values: Array, constant: Array) -> Expansion:
    """Project on each tensor grid, then combine, which leaves no internal aliasing.

    Conrad and Marzouk (2013). `values` is (nodes, columns).
    """
    coefficients = np.zeros((len(grid.indices), values.shape[1]))
    # Taking out one central run first keeps a large offset from swamping the variation.
    offset = central = values[np.argmin((grid.xi**2).sum(axis=1))]
    if values.size > LARGE and not _swamps(offset, values, constant):
        offset = np.zeros(len(offset))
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
    coefficients[0] += np.where(constant, central, offset)
    return Expansion(tuple(variables), grid.indices, coefficients)


def _swamps(offset: Array, values: Array, constant: Array) -> bool:
    """Whether leaving it in would cost over two digits, going by a few runs."""
    few = values[np.random.default_rng(0).integers(len(values), size=ROUGH_SAMPLE)]
    return bool((abs(offset) > 100 * np.ptp(few, axis=0))[~constant].any())


def _transform_whole(matrices: Sequence[Array], values: Array, offset: Array, out: Array) -> None:
    """A full grid in few passes over memory, each in pieces that stay in cache."""
    first, middle, last = matrices[0], matrices[1:-1], matrices[-1]
    table = out.reshape(len(first), -1)
    source = (np.subtract(values, offset, out=out) if offset.any() else values).reshape(table.shape)

    def along_first(part: slice) -> None:
        np.matmul(first, source[:, part], out=table[:, part])

    def along_others(slabs: slice) -> None:
        for slab in table[slabs]:
            inner = _apply(middle, slab).reshape(math.prod(map(len, middle)), len(last), -1)
            np.matmul(last, inner, out=slab.reshape(inner.shape))

    for_each_block(along_first, blocks(table.shape[1], len(first)))
    if len(matrices) > 1:
        for_each_block(along_others, blocks(*table.shape))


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
