"""What is linear in a long output's runs is saved as weights on them, and takes no room."""

from typing import Any

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.factored import FactoredExpansion

ACCURACY = 1e-9  # of a column's spread over the runs


def packed(values: Array, expansion: Expansion, held_out: Array | None) -> dict[str, Array]:
    """The arrays that stand in for the coefficients and `held_out`; none if that is not exact."""
    basis, varies = _Basis(values, expansion.mean), expansion.variance > 0
    if isinstance(expansion, FactoredExpansion):
        factors = expansion.components.coefficients[1:]
        scales = np.linalg.norm(factors, axis=0)
        found = basis.weights(expansion.loadings, scales, np.zeros(len(varies)), varies)
        weights = None if found is None else factors @ found
    else:
        table = expansion.coefficients[1:]
        weights = basis.weights(table, np.ones(len(table)), np.zeros(len(varies)), varies)
    if weights is None:
        return {}
    arrays = {"term_weights": weights, "mean": expansion.mean, "varies": varies}
    if held_out is not None:
        if (own := basis.weights(held_out, np.ones(len(held_out)), expansion.mean, varies)) is None:
            return {}
        arrays["held_out_weights"] = own
    return arrays


def unpacked(
    values: Array, components: Expansion, mean: Array, varies: Array, held_out: Array | None
) -> tuple[Expansion, Array | None]:
    """`components` has the terms' weights as coefficients, and `held_out` are weights too."""
    basis = _Basis(values, mean).part(slice(None))
    basis *= varies
    return FactoredExpansion(
        components, basis, mean
    ), None if held_out is None else mean + held_out @ basis


def rounded_up(margins: Array) -> Array:
    short = margins.astype(np.float16)
    return np.where(short < margins, np.nextafter(short, np.float16(2)), short)


class _Basis:
    """The successful runs, less the mean."""

    def __init__(self, values: Array, mean: Array):
        self._values, self._mean, self._rows = values, mean, ~np.isnan(values[:, 0])

    def part(self, columns: slice) -> Array:
        return self._values[self._rows, columns] - self._mean[columns]

    def weights(self, table: Array, scales: Array, offset: Array, varies: Array) -> Array | None:
        """W with table = offset + W @ basis, each row judged at its scale. Rows of NaN stay so."""
        count, known = int(self._rows.sum()), ~np.isnan(table[:, 0])
        parts = list(blocks(table.shape[1], count + len(table)))

        def both(columns: slice) -> Array:
            basis = self.part(columns)
            spread = np.where(varies[columns], np.linalg.norm(basis, axis=0), np.inf)
            return np.vstack([basis, table[known, columns] - offset[columns]]) / spread

        root: Any = np.zeros((0, count + known.sum()))
        for columns in parts:
            root = np.linalg.qr(np.vstack([root, both(columns).T]), mode="r")
        found = np.full((len(table), count), np.nan)
        found[known] = np.linalg.lstsq(root[:count, :count], root[:count, count:], rcond=1e-13)[0].T
        for own in map(both, parts):
            if (
                not abs((found[known] @ own[:count] - own[count:]) * scales[known, None]).max(
                    initial=0
                )
                < ACCURACY
            ):
                return None
        return found
