"""Separate a stochastic model's noise from its mean response (Marrel et al. 2012)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from pce_sa.arrays import Z_95, Array, blocks, share_or_zero
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import Basis
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.noisy import NoisySurrogate
from pce_sa.surrogate.noise import Noise, probes, rescaled
from pce_sa.surrogate.regression.solver import Solver

LACK_OF_FIT = 2.5  # standard errors, from which it counts
JACKKNIFE_SD = 0.5  # of the jackknife's estimate of an error, over that estimate
SIZE_PENALTIES = (3.0, 30.0)  # on linear and quadratic terms of the logarithm of the noise's size


def _repeats(x: Array, values: Array) -> tuple[Array, Array]:
    """The values of each pair of runs at one point; none if they are too few to go by."""
    order = np.lexsort(x.T)
    again = np.flatnonzero((x[order[1:]] == x[order[:-1]]).all(axis=1))
    again = again[: len(again) * (len(again) >= MIN_RUNS)]
    return values[order[again]], values[order[again + 1]]


def noise_share(x: Array, residuals: Array) -> Array:
    """Of the mean square, by the repeats. They are no fair sample, so only their ratio is used."""
    first, second = _repeats(x, residuals)
    return share_or_zero(((first - second) ** 2).sum(axis=0), (first**2 + second**2).sum(axis=0))


def split_noise(
    response: Surrogate, x: Array, residuals: Array, estimation: Array, weights: Array, runs: int
) -> tuple[NoisySurrogate, Array, Callable[[Array], Array]]:
    """The surrogate with its noise, its own mean square error, and the margins that noise adds.

    The noise is what held-out `residuals` have beyond the fit's own `estimation` error, and also
    the pure error. Each counts by its precision; only the second can tell noise from a misfit.
    """
    squares, pairs = residuals**2, _repeats(x, residuals)
    mse, noise = squares.mean(axis=0), noise_like(response.space, x, residuals, weights)
    estimation = np.minimum(estimation, mse)
    relative = np.sqrt(share_or_zero(squares.var(axis=0), mse**2))  # a square's sd over its mean
    of_rest = np.hypot(relative * mse / np.sqrt(len(x)), JACKKNIFE_SD * estimation)
    weight, pure, of_pure = 1.0, mse * noise_share(x, residuals), 0 * mse
    if count := len(pairs[0]):
        if lacks_fit := bool(response.space.fields) or _lacks_fit(*pairs, estimation, weights):
            pure = ((pairs[0] - pairs[1]) ** 2).mean(axis=0) / 2
        size = pure if lacks_fit else np.maximum(pure, mse - estimation)
        of_pure = size * np.maximum(relative, 2**0.5) / count**0.5
        sizes = np.array([of_pure @ weights, of_rest @ weights]) ** 2
        weight = 0.0 if lacks_fit else float(share_or_zero(sizes[0], sizes.sum()))
    fair = 1 / noise.size(x).mean()  # runs need not sample the inputs fairly, as on a grid
    variance = fair * (weight * (mse - estimation) + (1 - weight) * pure)
    misfit = weight * estimation + (1 - weight) * np.maximum(mse - pure, 0)
    # By the delta method, from the standard errors of the two variances.
    whole, inflation = response.variance + variance, _inflation(noise)
    share, error = share_or_zero(variance, whole), share_or_zero(misfit, whole)
    of_noise = share_or_zero(fair * (weight * of_rest + (1 - weight) * of_pure), whole)
    of_response = 2 * np.sqrt(inflation * (1 - share + error) * (share + error) / runs)
    spread = Z_95 * np.hypot((1 - share) * of_noise, share * of_response) + share * error
    skew = 1 + 2 * share_or_zero(of_noise, share)  # a variance is more often too low than too high

    def margins(shares: Array) -> Array:
        of_fit = 4 * inflation * share * shares * (1 - shares) / runs
        return Z_95 * np.sqrt(of_fit + (shares * of_noise) ** 2)

    noise = replace(noise, variance=variance, margins=np.array([spread, spread * skew]))
    return NoisySurrogate(response, noise), misfit, margins


def _lacks_fit(first: Array, second: Array, estimation: Array, weights: Array) -> bool:
    """Two runs at one point share the surrogate's error there, but not their noise."""
    shared, apart = (first * second - estimation) @ weights, (first - second) ** 2 @ weights / 2
    # Signs and ranks are proof against the few large residuals that decide both means.
    ranks = stats.rankdata(abs(shared)) @ np.sign(shared) / np.sqrt(len(shared) ** 3 / 3)
    return bool(ranks > LACK_OF_FIT or apart.mean() <= 0.1 * (first**2 @ weights).mean())


def noise_like(space: Space, x: Array, residuals: Array, weights: Array) -> Noise:
    """Of no variance yet. Its size is a gamma regression of the squares, with a log link."""
    tops = [0 if v.field else v.degree_up_to(2) for v in space.variables]
    squares = np.einsum("nc,nc,c->n", residuals, residuals, weights)
    unit = np.eye(len(space), dtype=np.int16)
    powers = [k * one for one, top in zip(unit, tops) for k in range(1, top + 1)]
    indices = np.array([0 * unit[0], *powers])
    curved = (indices > 1) @ ~np.array([v.categorical for v in space.variables])
    penalties = np.where(curved, *SIZE_PENALTIES[::-1]) * indices.any(axis=1)
    design, slopes = Basis(space.variables, indices)(space.standardise(x)).T, np.zeros(len(indices))
    solver = Solver(design.T @ design / 2 + np.diag(penalties))
    slopes[0] = np.log(squares.mean() or 1)
    for _ in range(30 if squares.any() else 0):  # Fisher scoring, in steps that cannot overshoot
        gradient = design.T @ (squares * np.exp(-design @ slopes) - 1) / 2 - penalties * slopes
        step = solver.solve(gradient)
        slopes += step / max(abs(design @ step).max(), 1)
    # Terms that chance could give would only add to the error.
    slopes[1:] *= np.maximum(1 - 2 * np.diag(solver.inverse) / (slopes**2 + 1e-300), 0)[1:] ** 0.5
    logs = design @ slopes
    kept = slice(max(next(blocks(*residuals.shape)).stop, 30))  # a long output has room for few
    standard = residuals[kept] / np.exp(logs / 2)[kept, None]
    standard = share_or_zero(standard - standard.mean(axis=0), standard.std(axis=0))
    none, ends = np.zeros(residuals.shape[1]), (float(logs.min()), float(logs.max()))
    log_size = Expansion(space.variables, indices, slopes[:, None])
    noise = Noise(space, none, np.array([none, none]), standard, log_size, ends)
    return rescaled(noise, float(noise.size(probes(space)).mean()))


def _inflation(noise: Noise) -> float:
    """Noise that is largest at the ends of a range weighs more in the coefficients."""
    x = probes(noise.space)
    weighted = (noise.size(x) * noise.space.standardise(x) ** 2).mean(axis=0)
    return float(max(weighted.max(), 1))
