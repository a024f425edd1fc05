"""The variance of a random field that the runs hold but do not resolve. It counts to that field."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inputs.space import Space
from pce_sa.surrogate.error.noise import noise_like
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.noisy import NoisySurrogate
from pce_sa.surrogate.regression.bayesian import LinearModel
from pce_sa.surrogate.regression.prior import Prior

NEGLIGIBLE = 1e-6  # of the variance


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
    whole = np.array(
        [
            -np.exp(factors.sum()) * np.expm1(-factors[k].sum()) + prior.extra[k].sum()
            for k in columns
        ]
    )
    missed, of_all = (whole - known @ involves).clip(0), max(everything - known.sum(), 0)
    missed *= min(1, of_all / (missed.sum() or 1))  # a term in two fields counts once
    return (missed + prior.noise * whole / whole.sum()) / (of_all + prior.noise)


def with_unresolved(
    surrogate: Surrogate, x: Array, residuals: Array, weights: Array, variance: Array
) -> Surrogate:
    """With the fields' unresolved `variance` (fields, columns) on top, like a model's own noise."""
    response, added = surrogate.mean_response, variance.sum(axis=0)
    if (added <= NEGLIGIBLE * surrogate.variance).all():
        return surrogate
    noise = surrogate.noise or noise_like(response.space, x, residuals, weights)
    whole = noise.variance + added
    return NoisySurrogate(
        response, replace(noise, variance=whole, of_fields=share_or_zero(variance, whole))
    )
