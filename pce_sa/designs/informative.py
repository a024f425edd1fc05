"""Which points of a pool to run next, given a Gaussian belief about some coefficients."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array


def most_informative(
    scaled: Array, cross: Array, weights: Array, noise: float, taken: Sequence[int], count: int
) -> list[int]:
    """By greedy Bayesian A-optimality (Chaloner and Verdinelli 1995), the best first.

    Row j of `scaled` holds the terms at point j, and of `cross` the covariance of the output there
    with their coefficients. Each pick removes the most variance from them, counted by `weights`.
    """
    predictive = np.maximum(np.einsum("jt,jt->j", cross, scaled), 0) + noise
    reduction = cross**2 @ weights
    reduction[taken] = -np.inf
    gains = np.zeros((count, scaled.shape[1]))
    covariances = np.zeros((count, len(scaled)))
    picks = []
    for step in range(count):
        picks.append(pick := int((reduction / predictive).argmax()))
        gain = (cross[pick] - covariances[:, pick] @ gains) / np.sqrt(predictive[pick])
        covariance = scaled @ gain
        overlap = cross @ (weights * gain) - (gains @ (weights * gain)) @ covariances
        reduction += covariance**2 * (weights @ gain**2) - 2 * covariance * overlap
        reduction[pick] = -np.inf
        predictive = np.maximum(predictive - covariance**2, noise)
        gains[step], covariances[step] = gain, covariance
    return picks


def nearest_boundary(pool: Array, mean: Array, covariance: Array, count: int) -> list[int]:
    """Those rows of a classifier's terms, `pool`, whose class is least certain.

    Each pick is taken to lie on the boundary, which keeps the next ones away from it.
    """
    centre, cross = pool @ mean, pool @ covariance
    spread = np.einsum("nt,nt->n", cross, pool)
    picks: list[int] = []
    for _ in range(count):
        variance = np.maximum(spread, 1e-300)
        certainty = abs(centre) / np.sqrt(variance) - np.log(variance) / 4
        certainty[picks] = np.inf
        picks.append(pick := int(certainty.argmin()))
        shared = cross @ pool[pick]
        gain = 0.6 * shared / shared[pick]  # a label removes 2 / pi of the variance
        spread, cross = spread - gain * shared, cross - np.outer(gain, cross[pick])
    return picks


def least_variance(root: Array, weights: Array, noise: float, taken: int, count: int) -> list[int]:
    """The points that most lower the sum of all points' variances, times their `weights`.

    `root` times its transpose is their covariance. The first `taken` are as good as run.
    """
    gains, axes = np.linalg.eigh(root.T * weights @ root)
    scaled = root @ axes
    made = scaled[:taken]
    known = np.linalg.solve(made @ made.T + noise * np.eye(taken), made)
    cross = scaled - scaled @ made.T @ known
    return most_informative(scaled, cross, gains.clip(0), noise, list(range(taken)), count)
