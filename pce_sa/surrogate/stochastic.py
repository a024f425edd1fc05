"""Separate a stochastic model's noise from its mean response (Marrel et al. 2012)."""

from dataclasses import replace

import numpy as np
from scipy import stats

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inputs.space import Space
from pce_sa.surrogate.copula import fit_copula
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.fit import Fit, margins_for
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.noisy import Noise, NoisySurrogate, probes, rescaled
from pce_sa.surrogate.regression.fit import MAX_FITTED_RUNS, fit_regression
from pce_sa.surrogate.terms import Basis

KEPT_VALUES = 2**18  # of the residuals
LEAST_PAIRS = 5
LACK_OF_FIT = 2.5  # standard errors, from which it counts
Z = 2.2  # in place of 1.96, as standard errors of variances are themselves too small as a rule
SIZE_PENALTIES = (3.0, 30.0)  # on linear and quadratic terms of the logarithm of the noise's size
MAX_INFLATION = 4.0


def fit_stochastic(space: Space, x: Array, values: Array, layout: Layout, seed: int) -> Fit:
    """`values` has NaN for failed runs."""
    good, direct = np.flatnonzero(~np.isnan(values[:, 0])), space.in_direct_form()
    fit = (fit_regression if direct is space else fit_copula)(
        direct, x, values, layout, seed, MAX_FITTED_RUNS, noisy=True
    )
    assert fit.held_out is not None
    response, held_out = fit.surrogate, fit.held_out
    tested = ~np.isnan(held_out[:, 0])
    x, residuals = x[tested], (values - held_out)[tested]
    squares, total = residuals**2, np.nanvar(values, axis=0)
    estimation = np.minimum(
        fit.error * total, squares.mean(axis=0)
    )  # the mean response's own error
    weights = layout.weights / (squares.mean(axis=0) @ layout.weights or 1)
    lacking = _lack_of_fit(x, residuals, estimation, weights)
    noise = _noise(response.space, x, residuals, squares @ weights)
    # Runs need not sample the inputs fairly, as on a grid.
    fair = 1 / noise.size(x).mean()
    unexplained = fair * np.maximum(squares.mean(axis=0) - estimation, 0)
    variance = unexplained * (1 - lacking)
    whole = response.variance + variance
    share, error = (
        share_or_zero(variance, whole),
        share_or_zero(estimation + unexplained * lacking, whole),
    )
    # By the delta method, from the standard errors of the two variances.
    inflation = _inflation(noise)
    of_noise = fair * squares.std(axis=0) / np.sqrt(len(squares))
    of_response = 2 * np.sqrt(
        inflation * (response.variance + estimation) * unexplained / len(good)
    )
    sd = share_or_zero(np.hypot((1 - share) * of_noise, share * of_response), whole)
    spread = Z * sd + error / 2
    missed = share_or_zero(unexplained * lacking, whole)
    skew = 1 + 2 * share_or_zero(
        of_noise, unexplained
    )  # a variance is more often too low than too high
    surrogate = NoisySurrogate(
        response,
        replace(noise, variance=variance, margins=np.array([spread + missed, spread * skew])),
    )
    shares = np.nan_to_num(surrogate.decomposition.shares)
    own = fit.margins * (1 - share) * np.sqrt(inflation)
    margins = np.hypot(own, (share_or_zero(shares, 1 - share) * spread)[:, None])
    margins += margins_for(shares, missed, 0.25)[:, None]
    return replace(
        fit,
        surrogate=surrogate,
        error=error.clip(max=1),
        margins=margins.clip(max=1),
    )


def _lack_of_fit(x: Array, residuals: Array, estimation: Array, weights: Array) -> float:
    """The share of the unexplained variance that is no noise, where the repeats show any.

    Two runs at one point share the surrogate's error there, but not their noise.
    """
    order = np.lexsort(x.T)
    again = np.flatnonzero((x[order[1:]] == x[order[:-1]]).all(axis=1))
    if len(again) < LEAST_PAIRS:
        return 0.0
    first, second = residuals[order[again]], residuals[order[again + 1]]
    shared, apart = (first * second - estimation) @ weights, (first - second) ** 2 @ weights / 2
    if not apart.any():
        return 1.0
    # Signs and ranks are proof against the few large residuals that decide both means.
    clear = (
        stats.rankdata(abs(shared)) @ np.sign(shared) / np.sqrt(len(shared) ** 3 / 3) > LACK_OF_FIT
    )
    lacking = max(shared.mean(), 0) / (max(shared.mean(), 0) + apart.mean())
    return float(lacking) if clear or apart.mean() < 0.1 * (first**2 @ weights).mean() else 0.0


def _noise(space: Space, x: Array, residuals: Array, squares: Array) -> Noise:
    """Its size by a gamma regression of the squared residuals, with a logarithmic link."""
    singles = [
        (i, k)
        for i, v in enumerate(space.variables)
        for k in range(1, 1 + (v.max_degree if v.categorical else min(v.max_degree, 2)))
    ]
    indices = np.zeros((1 + len(singles), len(space)), np.int16)
    penalties = np.zeros(len(indices))
    for row, (i, k) in enumerate(singles, start=1):
        indices[row, i], penalties[row] = (
            k,
            SIZE_PENALTIES[k > 1 and not space.variables[i].categorical],
        )
    design, slopes = Basis(space.variables, indices)(space.standardise(x)).T, np.zeros(len(indices))
    information = design.T @ design / 2 + np.diag(penalties)
    for _ in range(
        30 if squares.any() else 0
    ):  # Fisher scoring, in steps that cannot overshoot far
        step = np.linalg.solve(
            information,
            design.T @ (squares * np.exp(-design @ slopes) - 1) / 2 - penalties * slopes,
        )
        slopes += step / max(abs(design @ step).max(), 1)
    # Terms that chance could give would only add to the error.
    slopes[1:] *= (
        np.maximum(1 - 2 * np.diag(np.linalg.inv(information))[1:] / (slopes[1:] ** 2 + 1e-300), 0)
        ** 0.5
    )
    logs = design @ slopes
    standard = (residuals / np.exp(logs / 2)[:, None])[: max(KEPT_VALUES // residuals.shape[1], 30)]
    standard = share_or_zero(standard - standard.mean(axis=0), standard.std(axis=0))
    none = np.zeros(residuals.shape[1])
    noise = Noise(
        space,
        none,
        none,
        standard,
        Expansion(space.variables, indices, slopes[:, None]),
        (float(logs.min()), float(logs.max())),
    )
    return rescaled(noise, float(noise.size(probes(space)).mean()))


def _inflation(noise: Noise) -> float:
    """Noise that is largest at the ends of a range weighs more in the coefficients."""
    x = probes(noise.space)
    return float(
        np.clip(
            (noise.size(x) * noise.space.standardise(x) ** 2).mean(axis=0).max(), 1, MAX_INFLATION
        )
    )
