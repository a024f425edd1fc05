"""What is linear in a long output's runs is saved as weights on them, and takes no room."""

from typing import Any

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.factored import FactoredExpansion

ACCURACY = 1e-9  # of a column's spread over the runs


def packed(values: Array, expansion: Expansion) -> dict[str, Array]:
    """The arrays that stand in for the coefficients; none if that is not exact."""
    basis, varies = _Basis(values, expansion.mean), expansion.variance > 0
    if isinstance(expansion, FactoredExpansion):
        factors = expansion.components.coefficients[1:]
        found = basis.weights(expansion.loadings, np.linalg.norm(factors, axis=0), varies)
        weights = None if found is None else factors @ found
    else:
        weights = basis.weights(
            expansion.coefficients[1:], np.ones(len(expansion.indices) - 1), varies
        )
    return (
        {}
        if weights is None
        else {"term_weights": weights, "mean": expansion.mean, "varies": varies}
    )


def unpacked(values: Array, components: Expansion, mean: Array, varies: Array) -> Expansion:
    """`components` has the terms' weights as coefficients."""
    basis = _Basis(values, mean).part(slice(None))
    basis *= varies
    return FactoredExpansion(components, basis, mean)


def rounded_up(margins: Array) -> Array:
    short = margins.astype(np.float16)
    return np.where(short < margins, np.nextafter(short, np.float16(2)), short)


class _Basis:
    """The successful runs, less the mean."""

    def __init__(self, values: Array, mean: Array):
        self._values, self._mean, self._rows = values, mean, ~np.isnan(values[:, 0])

    def part(self, columns: slice) -> Array:
        return self._values[self._rows, columns] - self._mean[columns]

    def weights(self, table: Array, scales: Array, varies: Array) -> Array | None:
        """W with table = W @ basis, each row judged at its scale."""
        count = int(self._rows.sum())
        parts = list(blocks(table.shape[1], count + len(table)))

        def both(columns: slice) -> Array:
            basis = self.part(columns)
            spread = np.where(varies[columns], np.linalg.norm(basis, axis=0), np.inf)
            return np.vstack([basis, table[:, columns]]) / spread

        root: Any = np.zeros((0, count + len(table)))
        for columns in parts:
            root = np.linalg.qr(np.vstack([root, both(columns).T]), mode="r")
        found = np.linalg.lstsq(root[:count, :count], root[:count, count:], rcond=1e-13)[0].T
        misses = (
            abs(found @ own[:count] - own[count:]) * scales[:, None] for own in map(both, parts)
        )
        return found if all(miss.max(initial=0) < ACCURACY for miss in misses) else None
