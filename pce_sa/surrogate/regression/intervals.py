"""Intervals on the indices of a regression, from draws of the coefficients' error."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array, blocks, share_or_zero
from pce_sa.surrogate.expansion import Expansion, on_common_terms

# Empirical; docs/methods.md has the coverage of the intervals without each.
INFLATION = 1.6  # held-out errors are themselves a noisy guide
NOISY_INFLATION = 1.15  # true noise is what the posterior assumes
SHORTEST_SIDE = 0.25  # of an interval's width, so that none ends at its estimate


def regression_margins(
    components: Expansion,
    loadings: Array,
    draws: Sequence[tuple[Expansion, Array]],
    unresolved: Array,
    noisy: bool,
) -> Array:
    """Shape (first | total, below | above, d, columns).

    The output is `components` times `loadings` (components, columns). Each of `draws` is a
    pattern of errors (terms, draws) and its size in each column, and `unresolved` is the variance
    per column that no term holds.
    """
    fitted, *patterns = on_common_terms([components, *(pattern for pattern, _ in draws)])
    errors = np.stack([pattern.coefficients for pattern in patterns])  # (patterns, terms, draws)
    sizes = (NOISY_INFLATION if noisy else INFLATION) * np.array([size for _, size in draws])
    groups = [*(fitted.involves.T & (fitted.order == 1)), *fitted.involves.T, fitted.order > 0]
    own, cross, square = [], [], []
    for group in groups:
        inside, perturbed = fitted.coefficients[group], errors[:, group]
        own.append(((inside.T @ inside @ loadings) * loadings).sum(axis=0))
        cross.append(
            (perturbed.transpose(0, 2, 1) @ inside).transpose(1, 0, 2).reshape(errors.shape[2], -1)
        )
        square.append(np.einsum("ptd,ptd->dp", perturbed, perturbed))
    crosses, squares, owns = np.array(cross), np.array(square), np.array(own)
    width = len(components.variables)
    margins = np.empty((2, 2, width, loadings.shape[1]))
    for columns in blocks(loadings.shape[1], len(groups) * errors.shape[2], 2**21):
        mixed = (sizes[:, None, columns] * loadings[:, columns]).reshape(crosses.shape[2], -1)
        quadratic = owns[:, None, columns] + squares @ sizes[:, columns] ** 2
        linear = 2 * crosses @ mixed
        variances = np.concatenate([quadratic + linear, quadratic - linear], axis=1)
        low, high = np.quantile(
            share_or_zero(variances[:-1], variances[-1]), [0.025, 0.975], axis=1
        )
        estimate = share_or_zero(owns[:-1, columns], owns[-1, columns]).clip(0, 1)
        # What no term holds may be noise, or belong to any input.
        unassigned = share_or_zero(unresolved[columns], unresolved[columns] + owns[-1, columns])
        below = np.maximum(estimate - low, 0) + unassigned * estimate
        above = np.maximum(high - estimate, 0) + unassigned * np.sqrt(estimate + unassigned) * (
            1 - estimate
        )
        sides = np.maximum([below, above], SHORTEST_SIDE * (below + above))
        margins[..., columns] = sides.reshape(2, 2, width, -1).transpose(1, 0, 2, 3)
    return margins
