"""Sobol' indices and Shapley effects, with their intervals."""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.variance.decomposition import T_95, Decomposition


def sobol_bounds(fit: Fit) -> Array:
    """(first | total, low | high, d, columns), for the surrogate's and the sampling error."""
    return share_bounds(fit.surrogate.decomposition, fit.whole_margins)


def share_bounds(source: Decomposition, margins: Array) -> Array:
    below, above = np.moveaxis(margins, 1, 0) + source.sampling_margins
    return _bounds(source.shares, below, above)


def shapley_effects(fit: Fit, seed: int) -> Array:
    """(effect | low | high | standard error, d, columns)."""
    effects, error = fit.surrogate.decomposition.shapley(seed)
    margin = T_95 * error + fit.whole_margins.max(axis=(0, 1))
    return np.array([effects, *_bounds(effects[None], margin, margin)[0], error])


def outranks(shares: Array, bounds: Array) -> Array:
    """Whether share i exceeds share j by more than their margins allow.

    Margins of 1.96 standard errors in quadrature leave a one-sided 95% even at a correlation of
    -0.4, as between two inputs that compete for the variance.
    """
    below, above = shares - bounds[0], bounds[1] - shares
    return np.subtract.outer(shares, shares) > np.hypot.outer(below, above) + 1e-12


def _bounds(shares: Array, below: Array, above: Array) -> Array:
    """Intervals within [0, 1], on a new axis after the first."""
    pad = 1e-14  # for the rounding of the sums themselves
    low, high = np.clip(shares - below - pad, 0, 1), np.clip(shares + above + pad, 0, 1)
    return np.stack([np.minimum(low, shares), np.maximum(high, shares)], axis=1)
