"""Where the model itself would lie at given points."""

import numpy as np

from pce_sa.arrays import EPSILON, Array
from pce_sa.surrogate.error.local import standard_quantile
from pce_sa.surrogate.fit import Fit


def prediction_bounds(fit: Fit, x: Array, level: float) -> Array:
    """(low | high, n, columns)."""
    surrogate, local = fit.surrogate, fit.local
    low, high = surrogate.extremes(x)
    mse = fit.posterior.mean_square_error(x, (low + high) / 2)
    reach = standard_quantile(local.standard if local else np.zeros(0), level)
    rounding = 64 * EPSILON * (abs(low) + np.sqrt(surrogate.variance))
    reach = reach * np.sqrt(mse + surrogate.random_variance(x)) + rounding
    return np.array([low - reach, high + reach]).clip(*surrogate.limits)
