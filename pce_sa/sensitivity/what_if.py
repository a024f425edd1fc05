"""What narrower or fixed inputs would give, with no new run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.inputs.changes import overlap
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.tuning import LARGE_SAMPLE, SAMPLE

ERROR_PROBES = 256


def changed_fit(fit: Fit, changes: Mapping[int, Any]) -> Fit:
    surrogate, growth = fit.surrogate.under(changes)
    x = surrogate.sample(ERROR_PROBES)
    mse = error_under(fit, surrogate.space, x, surrogate(x), growth)
    error = np.minimum(share_or_zero(mse, surrogate.variance), 1)
    near = overlap(fit.surrogate.space, changes)
    margins = margins_under(fit, surrogate.decomposition.shares, error, near)
    local = fit.local and replace(fit.local, runs=round(fit.local.runs * near))
    changed = replace(fit, surrogate=surrogate, error=error, margins=margins, local=local)
    return replace(changed, unresolved=(), of_records=None, projection=None)


def error_under(
    fit: Fit, space: Space, x: Array, values: Array, growth: float, columns: slice = slice(None)
) -> Array:
    """The mean square error of these `columns`, under other inputs of which `x` is a sample.

    `values` are the surrogate's there. A grid's error has no known place, and grows by `growth`.
    """
    if not fit.local:
        return growth * (fit.error * fit.surrogate.variance)[columns]
    return fit.local.columns(columns)(space, x, values).mean(axis=0)


def margins_under(
    fit: Fit, shares: Array, error: Array, near: float, more: Array | float = 0.0
) -> Array:
    """Of the `shares` under other inputs, on which the share `near` of the runs bears."""
    if (fit.margins == 1).all():  # the runs could not show the error at all
        return np.ones((2, *shares.shape))
    untested = index_margins(shares, error, more=more)
    if not fit.local:
        return untested
    return np.minimum(untested, index_margins(shares, error, 1 + fit.local.runs * near, more=more))


def sd_if_halved(fit: Fit) -> Array:
    """The output's sd with each input's spread halved, over its sd now; NaN if it cannot be."""
    surrogate, response, weights = fit.surrogate, fit.surrogate.mean_response, fit.layout.weights
    space, ratios = surrogate.space, np.full(len(surrogate.space.names), np.nan)
    free = [i for i in space.continuous if i not in space.dependent]
    free += (fields := [space.names.index(name) for name in space.fields])
    if surrogate.is_polynomial:
        pooled = _exact_variances(space, surrogate.polynomial.expansion, free, weights)
    else:
        pooled = np.array([response(x).var(axis=0) @ weights for x in _halved(response, free)])
    ratios[free] = share(pooled[1:], pooled[0])
    if noise := surrogate.noise:
        sizes = np.array([noise.size(x, space).mean() for x in _halved(surrogate, free, SAMPLE)])
        left = np.full(len(free), noise.variance @ weights)
        if noise.of_fields is not None:  # as if that were linear in the field
            left[-len(fields) :] -= 0.75 * noise.of_fields @ (noise.variance * weights)
        ratios[free] = np.nan_to_num(ratios[free]) * (response.variance @ weights)
        ratios[free] += left * sizes[1:] / sizes[0]
        ratios[free] = share_or_zero(ratios[free], surrogate.variance @ weights)
    return np.sqrt(ratios)


def _halved(
    surrogate: Surrogate, positions: list[int], most: int = LARGE_SAMPLE
) -> Iterator[Array]:
    """A sample of the inputs, and then the same with each one's spread halved in turn."""
    yield (x := surrogate.sample(most))
    for i in positions:
        narrower, columns = x.copy(), surrogate.space.owners == i
        narrower[:, columns] = surrogate.space.variables[i].halved(x[:, columns])
        yield narrower


def _exact_variances(
    space: Space, expansion: Expansion, positions: list[int], weights: Array
) -> Array:
    """`weights @ variance` in the same order, from the coefficients."""
    small, loadings = expansion.compressed(1e-6)
    metric, parts = (loadings * weights) @ loadings.T, [small]
    for position in positions:
        columns = np.flatnonzero(space.owners == position)
        minor = [i for i in columns if expansion.variables[i].is_minor]
        scales = 0.5 ** small.indices[:, minor].sum(axis=1, keepdims=True)
        part = small.with_coefficients(small.coefficients * scales)
        for i in np.setdiff1d(columns, minor).tolist():
            variable = expansion.variables[i]
            values, mass = variable.law.atoms
            xi = variable.standardise(variable.halved(values))
            psi = variable.polynomials(xi, small.degree(i))
            # Orthonormalise under the narrower law; the first column stays the constant.
            part = part.mapped(i, np.linalg.qr((psi * np.sqrt(mass)).T).R.T, variable)
            part = part.pruned(1e-12) if len(columns) > 1 else part
        parts.append(part)
    return np.array([np.sum(p.coefficients[1:] @ metric * p.coefficients[1:]) for p in parts])
