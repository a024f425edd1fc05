"""Derivative-based global measures (Sobol' and Kucherenko 2009)."""

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.surrogate.interface import Surrogate


def derivative_measures(surrogate: Surrogate) -> Array:
    """E[dY/dx], E[(dY/dx)^2] and Poincare's bound on the total index (Lamboni et al. 2013)."""
    surrogate.space.require_independent("DGSM")
    measures = np.full((3, len(surrogate.space.names), len(surrogate.mean)), np.nan)
    for i in surrogate.space.continuous:
        (mean, square), variable = surrogate.gradient_moments(i), surrogate.space.variables[i]
        factor = variable.derivative_moments(surrogate.polynomial.expansion.degree(i))[1]
        poincare = np.linalg.norm(np.linalg.inv(factor), 2) ** 2
        measures[:, i] = mean, square, share(poincare * square, surrogate.variance)
    return measures
