"""What narrower or fixed inputs would give, with no new run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.noisy import PROBES


def changed_fit(fit: Fit, changes: Mapping[int, Any]) -> Fit:
    new, growth = fit.surrogate.under(changes)
    error = np.minimum(share_or_zero(growth * fit.error * fit.surrogate.variance, new.variance), 1)
    margins = index_margins(new.decomposition.shares, error)
    return replace(fit, surrogate=new, error=error, margins=margins, unresolved=())


def sd_if_halved(fit: Fit) -> Array:
    """The output's sd with each input's spread halved, over its sd now; NaN if it cannot be."""
    space, ratios = fit.surrogate.space, np.full(len(fit.surrogate.space), np.nan)
    free = [i for i, v in enumerate(space.variables) if not (v.discrete or i in space.dependent)]
    surrogate, response, weights = fit.surrogate, fit.surrogate.mean_response, fit.layout.weights
    if surrogate.is_polynomial:
        pooled = _exact_variances(surrogate.polynomial.expansion, free, weights)
    else:
        pooled = np.array([response(x).var(axis=0) @ weights for x in _halved(response, free)])
    ratios[free] = share(pooled[1:], pooled[0])
    if space.seeds:
        samples = _halved(surrogate, free, PROBES)
        noise = np.array([np.mean(surrogate.noise_variance(x)) for x in samples])
        kept = share_or_zero(response.variance @ weights, surrogate.variance @ weights)
        ratios[free] = kept * np.nan_to_num(ratios[free])
        ratios[free] += (1 - kept) * share_or_zero(noise[1:], noise[0])
    return np.sqrt(ratios)


def _halved(surrogate: Surrogate, positions: list[int], most: int = 2**15) -> Iterator[Array]:
    """A sample of the inputs, and then the same with each one's spread halved in turn."""
    yield (x := surrogate.sample(most))
    for i in positions:
        narrower = x.copy()
        narrower[:, i] = surrogate.space.variables[i].halved(x[:, i])
        yield narrower


def _exact_variances(expansion: Expansion, positions: list[int], weights: Array) -> Array:
    """`weights @ variance` in the same order, from the coefficients."""
    small, loadings = expansion.compressed(1e-6)
    metric, parts = (loadings * weights) @ loadings.T, [small]
    for i in positions:
        variable = expansion.variables[i]
        values, mass = variable.law.atoms
        psi = variable.polynomials(variable.standardise(variable.halved(values)), small.degree(i))
        # Orthonormalise under the narrower law; the first column stays the constant.
        parts.append(small.mapped(i, np.linalg.qr((psi * np.sqrt(mass)).T).R.T, variable))
    return np.array([np.sum(p.coefficients[1:] @ metric * p.coefficients[1:]) for p in parts])
