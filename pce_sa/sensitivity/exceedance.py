"""The event that an output exceeds a threshold, as an output of its own (Wei et al. 2012)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.levels import LevelError
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.composed import ComposedSurrogate, Composition
from pce_sa.surrogate.kinds.noisy import NoisySurrogate

SAMPLING_TARGETS = (0.006, 0.02)  # for a scalar; for a plot, or each instant of a series
NEGLIGIBLE = 1e-7  # of the variance; it moves fewer points across than sampling can tell
PROBED_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class _Event(Composition):
    """1 or 0; or, for a stochastic model, its probability given the inputs."""

    space: Space
    fit: Fit
    threshold: float

    def __call__(self, x: Array) -> Array:
        return _chance_above(self.fit.surrogate, x, self.threshold)

    @property
    def cost(self) -> float:
        return 5 * self.fit.surrogate.low_rank(1e-6)[3] + 100 * len(self.fit.error)


def _chance_above(surrogate: Surrogate, x: Array, threshold: Array | float) -> Array:
    """P(Y > threshold | x), (n, columns)."""
    if surrogate.noise is None:
        return (surrogate(x) > threshold).astype(float)
    ordered = np.sort(surrogate.noise.residuals, axis=0)
    levels = np.linspace(1, 0, len(ordered))
    needed = (threshold - surrogate(x)) / (np.sqrt(surrogate.noise_variance(x)) + 1e-300)
    return np.column_stack([np.interp(z, own, levels) for z, own in zip(needed.T, ordered.T)])


def exceedance_fit(fit: Fit, threshold: float, coarse: bool) -> Fit:
    old, columns = fit.surrogate.simplified(NEGLIGIBLE), len(fit.error)
    fit = replace(fit, surrogate=old)
    function = _Event(old.space, fit, threshold)
    chance = ComposedSurrogate(function, old.polynomial, SAMPLING_TARGETS[coarse or columns > 1])
    count = 2 ** int(np.log2(np.clip(PROBED_VALUES / columns, 64, 2**15)))
    x = old.space.at_scores(sobol_scores(count, len(old.space), rng=1))
    mse = fit.local.at(None, np.full(columns, threshold)) if fit.local else fit.error * old.variance
    rmse, whole = np.sqrt(mse) + 1e-300, chance.mean * (1 - chance.mean)
    event: Surrogate = chance
    if old.noise:
        # The noise's distribution is known from so many residuals, and the mean to within rmse.
        moved = _chance_above(old, x, threshold + rmse) - _chance_above(old, x, threshold - rmse)
        mse = (moved**2).mean(axis=0) / 4 + whole / len(old.noise.residuals)
        margins = index_margins(np.full((1, columns), 0.5), share_or_zero(mse, whole))[0]
        rest = np.maximum(whole - chance.variance, 0)
        margins *= old.noise.random_share
        event = NoisySurrogate(chance, replace(old.noise, variance=rest, margins=margins))
    else:  # how often the surrogate's error would put a point on the wrong side
        mse = special.ndtr(-abs(old(x) - threshold) / rmse).mean(axis=0)
        mse += LevelError.of(fit).misplaced(np.array([threshold]))
        if threshold in old.limits:  # the points at a floor are no nearer to it than any others
            mse = np.minimum(mse, np.sqrt(fit.error))
    error = np.minimum(share_or_zero(mse, event.variance), 1)
    # Only the runs near the threshold decide where it is crossed: at most those on its rarer side.
    rarer = np.minimum(chance.mean, 1 - chance.mean)
    runs = 1 + fit.local.runs * rarer if fit.local and not old.space.seeds else None
    margins = index_margins(event.decomposition.shares, error, runs)
    return replace(fit, surrogate=event, error=error, margins=margins, local=None)
