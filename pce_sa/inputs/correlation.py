"""Stated correlations between inputs, as a Gaussian copula."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest

SINGULAR = 1e-10


def pairs_of(matrix: Any, names: Sequence[str]) -> dict[tuple[str, str], float]:
    """From an array in the order of `names`, or a DataFrame with its own names."""
    if hasattr(matrix, "columns") and list(matrix.columns) != list(range(len(matrix.columns))):
        names = list(matrix.columns)
        matrix = matrix.loc[names] if set(matrix.index) == set(names) else matrix
    try:
        table = np.array(matrix, float)
    except (TypeError, ValueError):
        table = np.zeros(())
    if table.shape != (len(names),) * 2:
        raise InputError(
            'correlation must be a dict of pairs, such as {("a", "b"): 0.7}, or a square matrix '
            f"with a row for each of {listing(names)}; got shape {table.shape}."
        )
    if not np.allclose(np.diag(table), 1) or not np.allclose(table, table.T, rtol=0, atol=1e-6):
        raise InputError(
            "A correlation matrix must be symmetric, with 1 on its diagonal; fill in both halves, "
            "and divide a covariance by the standard deviations."
        )
    pairs = itertools.combinations(range(len(names)), 2)
    return {(names[i], names[j]): float(table[i, j]) for i, j in pairs if table[i, j]}


def correlation_matrix(given: Any, names: Sequence[str]) -> Array:
    """The matrix of correlations between the inputs' normal scores, checked."""
    pairs = given if isinstance(given, Mapping) else pairs_of(given, names)
    matrix = np.eye(len(names))
    stated: set[tuple[int, int]] = set()
    for pair, value in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"Each key of correlation must be two different names; got {pair!r}.")
        for name in pair:
            if name not in names:
                raise InputError(
                    f"correlation names {name!r}, which is no uncertain "
                    f"input. {suggest(name, names)}"
                )
        if not isinstance(value, numbers.Real) or not abs(float(value)) < 1:
            raise InputError(
                f"The correlation of {pair!r} must lie strictly between -1 and 1; got {value!r}. "
                "If one input decides the other, compute it in the model."
            )
        i, j = sorted(names.index(name) for name in pair)
        if (i, j) in stated and matrix[i, j] != value:
            raise InputError(f"The correlation of {pair!r} is given twice, with different values.")
        stated.add((i, j))
        matrix[i, j] = matrix[j, i] = value
    if not _possible(matrix, range(len(names))):
        raise InputError(_contradiction(matrix, names))
    return matrix


def _possible(matrix: Array, rows: Sequence[int]) -> bool:
    return bool(np.linalg.eigvalsh(matrix[np.ix_(rows, rows)])[0] > SINGULAR)


def _contradiction(matrix: Array, names: Sequence[str]) -> str:
    """Name a smallest set of inputs whose correlations cannot all hold."""
    rows = list(range(len(names)))
    for row in list(rows):
        others = [other for other in rows if other != row]
        if not _possible(matrix, others):
            rows = others
    pairs = ", ".join(
        f"({names[i]!r}, {names[j]!r}) = {matrix[i, j]:g}"
        for i, j in itertools.combinations(rows, 2)
    )
    return (
        f"These correlations cannot all hold, as their matrix is not positive definite: {pairs}. "
        "Weaken them, or state the pairs that were left at 0."
    )
