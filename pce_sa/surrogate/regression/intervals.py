"""Intervals on the indices of a regression, from draws of the coefficients' error."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array, blocks, share_or_zero
from pce_sa.surrogate.expansion import Expansion, on_common_terms

# Empirical; docs/methods.md has the coverage of the intervals without each.
INFLATION = 1.6  # held-out errors are themselves a noisy guide
NOISY_INFLATION = 1.15  # true noise is what the posterior assumes
SHORTEST_SIDE = 0.25  # of an interval's width, so that none ends at its estimate
# For a long output, so many draws give a mean and an sd in place of quantiles.
FEW_DRAWS, FEW_DRAWS_WIDTH = 24, 2.2


class IndexSpread:
    """`patterns` are draws (terms, draws) of the errors in the coefficients of `components`."""

    def __init__(self, components: Expansion, patterns: Sequence[Expansion], few: bool):
        fitted, *patterns = on_common_terms([components, *patterns])
        errors = np.stack([own.coefficients[:, : FEW_DRAWS if few else None] for own in patterns])
        groups = [*(fitted.involves.T & (fitted.order == 1)), *fitted.involves.T, fitted.order > 0]
        own, cross, square = [], [], []
        for group in groups:
            inside, perturbed = fitted.coefficients[group], errors[:, group]
            own.append(inside.T @ inside)
            cross.append(
                (perturbed.transpose(0, 2, 1) @ inside)
                .transpose(1, 0, 2)
                .reshape(errors.shape[2], -1)
            )
            square.append(np.einsum("ptd,ptd->dp", perturbed, perturbed))
        self._own, self._cross, self._square = np.array(own), np.array(cross), np.array(square)
        self._few, self._width = few, len(components.variables)

    def margins(
        self, loadings: Array, sizes: Array, unresolved: Array, noisy: bool
    ) -> tuple[Array, Array]:
        """The indices (first | total, d, columns), and their margins, with below | above next.

        The output is the components times `loadings`. `sizes` are those of each pattern in each
        column, and `unresolved` is the variance per column that no term holds.
        """
        sizes = (NOISY_INFLATION if noisy else INFLATION) * sizes
        owns = np.array([(own @ loadings * loadings).sum(axis=0) for own in self._own])
        estimate = share_or_zero(owns[:-1], owns[-1]).clip(0, 1)
        low, high = np.empty((2, *estimate.shape))
        for columns in blocks(loadings.shape[1], self._square[..., 0].size, 2**18):
            mixed = (sizes[:, None, columns] * loadings[:, columns]).reshape(
                self._cross.shape[2], -1
            )
            quadratic = owns[:, None, columns] + self._square @ sizes[:, columns] ** 2
            linear = 2 * (self._cross.reshape(-1, len(mixed)) @ mixed).reshape(quadratic.shape)
            variances = np.concatenate([quadratic + linear, quadratic - linear], axis=1)
            drawn = variances[:-1] / np.maximum(variances[-1], 1e-300)
            if self._few:
                centre, reach = drawn.mean(axis=1), FEW_DRAWS_WIDTH * drawn.std(axis=1)
                low[:, columns], high[:, columns] = centre - reach, centre + reach
            else:
                low[:, columns], high[:, columns] = np.quantile(drawn, [0.025, 0.975], axis=1)
        # What no term holds may be noise, or belong to any input.
        unassigned = share_or_zero(unresolved, unresolved + owns[-1])
        below = np.maximum(estimate - low, 0) + unassigned * estimate
        above = np.maximum(high - estimate, 0) + unassigned * np.sqrt(estimate + unassigned) * (
            1 - estimate
        )
        sides = np.maximum([below, above], SHORTEST_SIDE * (below + above))
        return estimate.reshape(2, self._width, -1), sides.reshape(2, 2, self._width, -1).transpose(
            1, 0, 2, 3
        )
