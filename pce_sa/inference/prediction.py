"""Every output under the posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.designs.points import Points, distinct
from pce_sa.inference.draws import Draws
from pce_sa.inference.posterior_inputs import candidates
from pce_sa.inputs.changes import original_points
from pce_sa.inputs.space import Space
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.function import Limits
from pce_sa.surrogate.kinds.noisy import noisy_like
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.posterior.blend import Blend, Rival
from pce_sa.surrogate.posterior.nearby import fit_nearby
from pce_sa.surrogate.selection import fit_output
from pce_sa.surrogate.tuning import FEW_RUNS, ROUGH_SAMPLE, SAMPLE
from pce_sa.surrogate.validation import DECIDING_RUNS
from pce_sa.surrogate.variance.decomposition import MINOR_VARIANCE
from pce_sa.trust.statements import Doubt, Step

VALUES = 2**24  # points times columns, that are held at once
# A quantile that is off by e sd moves an index S by about this times e S (1 - S).
SHARE_SHIFT = 0.8
MATCHED = 0.12  # of an output's sd over the draws, by which its mean and sd may differ from theirs


@dataclass(frozen=True, eq=False)
class Prediction:
    """Of one output, by a surrogate that is best near the posterior."""

    blend: Blend
    centre: Array
    size: float
    limits: Limits

    @classmethod
    def of(cls, draws: Draws, name: str) -> Self | None:
        """None if too few runs gave both it and what was measured."""
        experiment, misfit = draws.posterior.experiment, draws.posterior.misfit
        rows, output = experiment.succeeded([name]) & ~np.isnan(misfit), experiment.outputs[name]
        if rows.sum() < MIN_RUNS:
            return None
        centre = output.values[np.flatnonzero(rows)[misfit[rows].argmin()]]
        y, rival = output.values[rows] - centre, experiment.fitted(name)
        size = float(y.std()) or 1.0
        if fit := rival:
            held_out = (fit.held_out[rows] - centre) / size
            rival = Rival(lambda x: (fit.function(x) - centre) / size, held_out)
        blend = fit_nearby(experiment.original, experiment.x[rows], y / size, misfit[rows], rival)
        return cls(blend, centre, size, output.bounds)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Its values, and its mean square error by column over all these points."""
        values, variance = self.blend(x)
        mse = variance.mean() * self.blend.column_shares * self.size**2
        return (self.centre + self.size * values).clip(*self.limits), mse

    def drawn(self, x: Array, rng: np.random.Generator) -> Array:
        """Its values, each with a draw of its error."""
        return (self.centre + self.size * self.blend.marginal_draws(x, rng)).clip(*self.limits)

    def few(self, x: Array) -> Array:
        """As many of the points as its length allows."""
        return x[: max(min(SAMPLE, VALUES // len(self.centre)), ROUGH_SAMPLE)]


def under_posterior(
    draws: Draws, predictions: Mapping[str, Prediction], seed: int
) -> tuple[Space, dict[str, Fit]]:
    """The inputs, and each output as fitted anew to its prediction at points of those."""
    experiment, rng = draws.posterior.experiment, np.random.default_rng(seed)
    x = experiment.as_original(draws.x)
    right = {name: _moments(near, x) for name, near in predictions.items()}
    tried = []
    for space in candidates(experiment.space, draws.x, rng):
        at = space.at_scores(space.design_scores(SAMPLE, rng))
        x = original_points(experiment.original, space, at)
        gaps = {name: _gap(_moments(near, x), right[name]) for name, near in predictions.items()}
        tried.append((max(gaps.values()), space, at, gaps))
        if tried[-1][0] <= MATCHED:
            break
    _, space, at, gaps = min(tried, key=lambda each: each[0])
    at = distinct(at)[:FEW_RUNS]
    x, fits = original_points(experiment.original, space, at), {}
    for name, near in predictions.items():
        (values, mse), old = near(x), experiment.fits[name]
        output = Output(values, old.layout, None, near.limits)
        fit = fit_output(replace(space, seeds=()), Points(at), output, seed, align=False)
        fit = _with_error(fit, old, mse)
        shares = fit.surrogate.decomposition.shares.clip(0, 1)[:, None]
        moved = SHARE_SHIFT * min(max(draws.error, gaps[name]), 1) * (shares * (1 - shares) + 0.02)
        fit = replace(fit, caveats=old.caveats, margins=np.hypot(fit.margins, moved), remedies=())
        if gaps[name] > MATCHED:
            caveats = (*fit.caveats, Doubt.POSTERIOR_SHAPE())
            fit = replace(fit, caveats=caveats, remedies=(Step.PREDICT_AT_DRAWS(),))
        fits[name] = fit
    return space, fits


def _moments(prediction: Prediction, x: Array) -> Array:
    values = prediction(prediction.few(x))[0]
    return np.array([values.mean(axis=0), values.std(axis=0)])


def _gap(moments: Array, right: Array) -> float:
    major = right[1] ** 2 >= MINOR_VARIANCE * right[1].max() ** 2
    squares = share_or_zero(moments - right, right[1])[:, major] ** 2
    return float(np.sqrt(squares.mean(axis=1).max()))


def _with_error(fit: Fit, old: Fit, mse: Array) -> Fit:
    """`fit` is to a prediction of that mean square error, and `old` has the model's noise."""
    surrogate, local = fit.surrogate, fit.local
    of_refit = fit.error * surrogate.variance
    if noise := old.surrogate.noise:
        surrogate = noisy_like(surrogate, noise, old.surrogate.variance)
        mse = np.maximum(mse - surrogate.noise.variance, mse / 10)
    error = share_or_zero(of_refit + mse, surrogate.variance).clip(max=1)
    if local:
        scale = local.scale * (1 + share_or_zero(mse, of_refit))
        local = replace(local, scale=scale, runs=DECIDING_RUNS)
        local = replace(local, standard=np.zeros(0)) if (of_refit > 1e-6 * mse).any() else None
    margins = index_margins(surrogate.decomposition.shares, error, DECIDING_RUNS)
    fit = replace(fit, surrogate=surrogate, error=error, local=local, held_out=None)
    return replace(fit, margins=np.maximum(margins, fit.margins))
