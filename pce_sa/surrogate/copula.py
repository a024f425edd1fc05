"""Regression in the dependent inputs themselves.

A model is smooth in its own inputs, but seldom in the independent variables underneath a copula.
So we fit in the marginals' polynomials, and then make those orthonormal under the joint law.
"""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inputs.space import Space
from pce_sa.surrogate.fit import HELD_OUT_INFLATION, Fit, margins_for
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.orthonormal import with_orthonormal_basis
from pce_sa.surrogate.regression.fit import fit_regression


def fit_copula(
    space: Space,
    x: Array,
    values: Array,
    layout: Layout,
    seed: int,
    most: int,
    *,
    noisy: bool = False,
) -> Fit:
    """`space` is in its direct form. At most `most` runs are used."""
    fit = fit_regression(space, x, values, layout, seed, most, noisy=noisy)
    assert fit.held_out is not None and fit.error_by_input is not None
    fitted = fit.surrogate.polynomial.expansion
    space, mse = (
        replace(space, variables=fitted.variables),
        np.nanmean((fit.held_out - values) ** 2, 0),
    )
    # Terms far below the fit's own error only slow down what follows.
    function = fitted.pruned(1e-3 * min(share_or_zero(mse, fitted.variance).max(), 1e-3))
    chaos, integration_error = with_orthonormal_basis(space, function)
    # The regression's own estimate counts combinations that the copula never produces.
    error = fit.error if noisy else share_or_zero(HELD_OUT_INFLATION * mse, chaos.variance)
    error = np.minimum(error + fit.error_by_input.sum(axis=0), 1)
    margins = np.minimum(margins_for(0.5, error) + integration_error, np.ones(fit.margins.shape))
    return replace(fit, surrogate=chaos, error=error, margins=margins)
