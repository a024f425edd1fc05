"""Within one random field: where along it the output is decided, and by which modes."""

from collections.abc import Callable

import numpy as np

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.variable import LEADING_MODES
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.interface import Surrogate

SAMPLES = 2**12  # the indices of modes are then good to about 0.01
MOST_COLUMNS = 32  # principal components, of a series or field


def _pooling(loadings: Array, weights: Array) -> Array:
    """A matrix of few columns that keeps the weighted sums of squares of `x @ loadings`."""
    sizes, vectors = np.linalg.eigh((loadings * weights) @ loadings.T)
    return (vectors * np.sqrt(sizes.clip(0)))[:, -MOST_COLUMNS:]


def point_shares(fit: Fit, name: str) -> Array:
    """The share of the variance that a straight line in the field's value at each point explains.

    The linear terms of the expansion are the output's covariance with the modes.
    """
    chaos, weights = fit.surrogate.polynomial, fit.layout.weights
    (small, loadings), field = chaos.expansion.compressed(1e-8), chaos.space.fields[name]
    columns = chaos.space.columns_of(name)
    linear = (small.indices.sum(axis=1) == 1)[:, None] * small.indices[:, columns]
    slopes = linear.T @ small.coefficients @ _pooling(loadings, weights)
    if name in chaos.space.rotations:
        slopes = chaos.space.rotations[name] @ slopes
    explained = share_or_zero(((field.shapes @ slopes) ** 2).sum(axis=1), field.scale**2)
    return share(explained, fit.surrogate.variance @ weights)


def mode_indices(fit: Fit, name: str) -> Array:
    """First-order and total indices (2, groups): of each leading mode, and of all others as one.

    By the estimates of Azzini, Mara and Rosati (2021). What the surrogate leaves unresolved of the
    field counts to the last group.
    """
    surrogate, weights = fit.surrogate, fit.layout.weights
    space, values = surrogate.space, _pooled(surrogate.mean_response, weights)
    columns = space.columns_of(name)
    groups = [*columns[:LEADING_MODES, None], columns[LEADING_MODES:]]
    count = SAMPLES // (1 if surrogate.is_polynomial or len(weights) == 1 else 4)
    a, b = map(space.at_scores, np.hsplit(sobol_scores(count, 2 * len(space)), 2))
    at_a, at_b, shares = values(a), values(b), []
    for inside in (np.isin(np.arange(len(space)), group) for group in groups):
        p, q = values(np.where(inside, a, b)), values(np.where(inside, b, a))
        first, other = at_a - q, p - at_b
        whole = np.sum((at_a - at_b) ** 2 + (p - q) ** 2)
        shares.append(
            share(np.array([2 * np.sum(first * other), np.sum(first**2 + other**2)]), whole)
        )
    variances = np.nan_to_num(shares).T.clip(0) * (surrogate.mean_response.variance @ weights)
    if (noise := surrogate.noise) and noise.of_fields is not None:
        unresolved = noise.of_fields[list(space.fields).index(name)] * noise.variance
        variances[:, -1] += unresolved @ weights
    return share(variances, surrogate.variance @ weights)


def _pooled(response: Surrogate, weights: Array) -> Callable[[Array], Array]:
    if not response.is_polynomial:
        return lambda x: response(x) * np.sqrt(weights)
    small, loadings = response.polynomial.function.compressed(1e-4)
    small = small.with_coefficients(small.coefficients @ _pooling(loadings, weights))
    return lambda x: small(response.space.standardise(x))
