"""Grids as weighted sums of tensor grids (Smolyak's combination)."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.rules import values_to_coefficients
from pce_sa.inputs.variable import Variable

#: A multi-index without its zeros: ((axis, level), ...) in order of axis.
Sparse = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Tensor:
    """One tensor grid: `matrices`, one per varied axis, take values at `rows` to `terms`."""

    weight: int
    matrices: tuple[Array, ...]
    rows: Array
    terms: Array


@dataclass(frozen=True, eq=False)
class Grid:
    xi: Array  # (n, d) standardised nodes
    indices: Array  # (terms, d) the basis that the grid resolves; the constant comes first
    tensors: Sequence[Tensor]
    #: For nested rules, the tensors of the next two coarser grids, on the same rows and terms.
    coarser: Sequence[Sequence[Tensor]] = ()

    @property
    def most_lacking(self) -> int:
        """The nodes that runs may lack, and still be fitted as this grid."""
        return len(self.xi) // 10


class Axis:
    """The rules of one input by level. Equal nodes share a number, and level 0's is 0."""

    def __init__(self, variable: Variable, levels: Iterable[Array]):
        numbers: dict[float, int] = {}
        self.variable = variable
        self.levels = [[numbers.setdefault(x, len(numbers)) for x in n.tolist()] for n in levels]
        self.nodes = np.array(list(numbers))
        self._matrices: dict[int, Array] = {}

    def matrix(self, level: int) -> Array:
        if level not in self._matrices:
            nodes = self.nodes[self.levels[level]]
            self._matrices[level] = values_to_coefficients(self.variable, nodes)
        return self._matrices[level]


def tensor_grid(variables: Sequence[Variable], nodes: Sequence[Array]) -> Grid:
    varied = [i for i, along in enumerate(nodes) if len(along) > 1]
    shape = [len(nodes[i]) for i in varied]
    indices = np.zeros((int(np.prod(shape)), len(nodes)), np.int16)
    if varied:
        indices[:, varied] = np.indices(shape, np.int16).reshape(len(shape), -1).T
    xi = np.column_stack([along[k] for along, k in zip(nodes, indices.T)])
    matrices = tuple(values_to_coefficients(variables[i], nodes[i]) for i in varied)
    everything = np.arange(len(xi))
    return Grid(xi, indices, [Tensor(1, matrices, everything, everything)])


def smolyak_grid(axes: Sequence[Axis], levels: Sequence[Sparse], nested: bool) -> Grid:
    """Combine the tensor grids of a downward-closed set of levels."""
    node_rows: dict[Sparse, int] = {}
    term_rows: dict[Sparse, int] = {(): 0}

    @cache
    def tensor(level: Sparse) -> tuple[tuple[Array, ...], Array, Array]:
        numbers = [(i, axes[i].levels[k]) for i, k in level]
        rows = [node_rows.setdefault(node, len(node_rows)) for node in product(numbers)]
        degrees = [(i, range(len(along))) for i, along in numbers]
        terms = [term_rows.setdefault(term, len(term_rows)) for term in product(degrees)]
        return tuple(axes[i].matrix(k) for i, k in level), np.array(rows), np.array(terms)

    sums = []
    for _ in range(3 if nested else 1):
        weights = _combination_weights(levels)
        sums.append([Tensor(weight, *tensor(level)) for level, weight in weights.items() if weight])
        inner = {moved(level, i, -1) for level in levels for i, _ in level} | {()}
        levels = [level for level in levels if level in inner]
    return Grid(
        nodes_at(axes, list(node_rows)), dense(list(term_rows), len(axes)), sums[0], sums[1:]
    )


def moved(index: Sparse, axis: int, step: int) -> Sparse:
    degrees = dict(index)
    degrees[axis] = degrees.get(axis, 0) + step
    return tuple(sorted(item for item in degrees.items() if item[1]))


def nodes_at(axes: Sequence[Axis], numbers: Sequence[Sparse]) -> Array:
    return np.column_stack([axis.nodes[k] for axis, k in zip(axes, dense(numbers, len(axes)).T)])


def product(options: Sequence[tuple[int, Iterable[int]]]) -> list[Sparse]:
    """Every sparse multi-index that takes one of the options on each axis, last axis fastest."""
    found: list[Sparse] = [()]
    for axis, values in options:
        tails = [((axis, value),) if value else () for value in values]
        found = [head + tail for head in found for tail in tails]
    return found


def dense(sparse: Sequence[Sparse], width: int) -> Array:
    table = np.zeros((len(sparse), width), np.int16)
    entries = [(row, axis, value) for row, index in enumerate(sparse) for axis, value in index]
    if entries:
        rows, axes, values = np.array(entries).T
        table[rows, axes] = values
    return table


def _combination_weights(levels: Sequence[Sparse]) -> Counter[Sparse]:
    """Each level is a product of differences between a rule and the one before it."""
    weights: Counter[Sparse] = Counter()
    for level in levels:
        signs = itertools.product((1, -1), repeat=len(level))
        for lower, sign in zip(product([(i, (k, k - 1)) for i, k in level]), signs):
            weights[lower] += -1 if sign.count(-1) % 2 else 1
    return weights
