"""The variance of a random field that the runs hold but do not resolve. It counts to that field."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import Z_95, Array, blocks, share_or_zero
from pce_sa.inputs.space import Space
from pce_sa.surrogate.error.evidence import Evidence
from pce_sa.surrogate.error.margins import CROSS
from pce_sa.surrogate.error.noise import noise_like
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.noisy import NoisySurrogate
from pce_sa.surrogate.regression.bayesian import LinearModel
from pce_sa.surrogate.regression.prior import Prior
from pce_sa.surrogate.tuning import RESOLVED

# These three were fitted on the tuning seeds of benchmarks/random_fields.py.
TYPICAL = 0.73  # the quantile of a field's squared residuals that is their mean; 0.68 if normal
DIRECTION_COST = 25  # runs, for choosing one direction among thousands
MISPLACED = 0.3  # of the unresolved variance


def missed_in_fields(space: Space, prior: Prior, model: LinearModel) -> Array:
    """Each field's share of what a fit misses, by the posterior (Oakley and O'Hagan 2004).

    What the prior takes for noise is the fields' too: nothing else in the runs is that rough.
    """
    if not space.fields:
        return np.zeros(0)
    design, variances = model.design, model.variances
    known = variances**2 * np.einsum("nt,nt->t", design, model.solver.precision @ design)
    involves = space.by_input(model.indices > 0)[:, space.positions(space.fields)]
    factors = np.log1p(prior.lam.sum(axis=1))
    for pool in prior.pools:
        factors[pool] = np.log1p(prior.lam[pool].sum()) / len(pool)
    everything = np.expm1(factors.sum()) + prior.extra.sum()
    columns = [space.columns_of(name) for name in space.fields]
    logs, extra = np.transpose([(factors[k].sum(), prior.extra[k].sum()) for k in columns])
    whole = extra - np.exp(factors.sum()) * np.expm1(-logs)
    missed, of_all = (whole - known @ involves).clip(0), max(everything - known.sum(), 0)
    missed *= min(1, of_all / (missed.sum() or 1))  # a term in two fields counts once
    return (missed + prior.noise * whole / whole.sum()) / (of_all + prior.noise)


def optimism(space: Space, runs: int) -> float:
    """How many times too small held-out errors are, as all runs chose the fields' directions."""
    columns = (k for name in space.rotations for k in space.columns_of(name))
    return 1 + DIRECTION_COST * sum(not space.variables[k].field for k in columns) / runs


def with_unresolved(
    surrogate: Surrogate, evidence: Evidence, x: Array, residuals: Array, mse: Array, weights: Array
) -> Surrogate:
    """With the fields' part of its mean square error on top, like a model's own noise.

    What many small modes add is nearly normal. So a few large residuals, as at a jump along another
    input, do not count; nor does the scatter of the fit, which is in its variance already.
    """
    parts = blocks(residuals.shape[1], len(residuals))
    typical = np.concatenate([np.quantile(residuals[:, k] ** 2, TYPICAL, axis=0) for k in parts])
    missed = (np.minimum(mse, typical) - evidence.disagreement).clip(0)
    response, variance = surrogate.mean_response, np.outer(evidence.in_fields, missed)
    if (variance.sum(axis=0) <= RESOLVED * surrogate.variance).all():
        return surrogate
    noise = surrogate.noise or noise_like(response.space, x, residuals, weights)
    whole = noise.variance + variance.sum(axis=0)
    noise = replace(noise, variance=whole, of_fields=share_or_zero(variance, whole))
    return NoisySurrogate(response, noise)


def field_margins(surrogate: Surrogate, error: Array, runs: int) -> Array:
    """What adds to the usual margins, in their shape.

    A field's error is independent from run to run, so it moves the coefficients by more than a
    misfit does. And some of what was counted to a field may be another input's.
    """
    space, noise = surrogate.space, surrogate.noise
    shares = np.nan_to_num(surrogate.decomposition.shares).clip(0, 1)
    independent = (2 * Z_95 - CROSS) * np.sqrt(error * shares * (1 - shares) / runs)
    margins = np.stack([independent, independent], axis=1)
    if noise and noise.of_fields is not None:
        each = np.zeros(shares.shape[1:])
        each[space.positions(space.fields)] = noise.of_fields * noise.variance
        each = MISPLACED * share_or_zero(each, surrogate.variance)
        margins += np.array([each, each.sum(axis=0) - each])
    return margins
