"""A grid's truncation and aliasing errors, from the decay of its coefficients.

Both estimates give two arrays of shape (d, columns): the share of variance truncated along each
input, and how far that input's own share may be off.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import unique_rows
from pce_sa.surrogate.tuning import ROUNDING

SHELLS = 4  # degrees inside the edge of the basis from which decay is judged
# Empirical; docs/benchmarks.md has the coverage of the intervals without each.
MAX_RATIO = 0.8  # between successive terms of a tail, so that it has a sum
SLOWING = 0.7  # the power of the last ratio that holds further out, as decay often slows
TAIL_FACTOR = 1.5  # on the extrapolated tail
UNBOUNDED_FACTOR = 4.0  # few nodes of an unbounded input lie where its probability is
LINEAR_TAIL = 0.75  # of the linear part, where two nodes show no decay at all
QUADRATIC_TAIL = (3.0, 0.15, 1.5)  # with three nodes: the factor, and the limits of the result
RESIDUAL_FACTOR = 30.0  # the most by which the true error is taken to exceed that at the nodes
# How much of the tail Gauss rules fold onto the last two degrees, and at most further in where
# decay is slow; and how much interpolation folds onto every degree.
ALIASING = (0.5, 0.4, 0.6)
NESTED_TAIL = (0.05, 0.7, 1.5)  # of the last refinement: least; least if it is the first; most


def gauss_shifts(expansion: Expansion, residual: Array | None) -> tuple[Array, Array]:
    """For Gauss rules. `residual` is the share missed at the nodes, if they outnumber the terms."""
    shells = _shares(_shell_variances(expansion), expansion)
    shells[shells < ROUNDING] = 0
    tops = expansion.indices.max(axis=0)
    tails = [_tail_along(along, top, expansion.variance) for along, top in zip(shells, tops)]
    missing, rate = np.moveaxis(np.array(tails), 1, 0)
    bounded = np.array([np.isfinite(v.bounds).all() for v in expansion.variables])
    missing = missing * np.where(bounded, 1, UNBOUNDED_FACTOR)[:, None]
    if residual is not None:
        # The nodes would show a large error, unless it is in more inputs than any node varies.
        most = expansion.order.max()
        by_order = expansion.variance_in(expansion.order == [[most], [most - 1]])
        widest, before = _shares(by_order, expansion)
        unseen = widest * _series(_ratio(widest, before, expansion.variance)) * (most < len(tops))
        missing *= np.fmin(1, share(RESIDUAL_FACTOR * residual + 2 * unseen, missing.sum(axis=0)))
    # Aliasing shifts a coefficient, and so changes its square in proportion to its size.
    inner = np.clip(rate ** np.maximum(tops[:, None] / 5, 0.75), 0, ALIASING[1])
    edge, totals = shells[:, 0] + shells[:, 1], _shares(expansion.partial_variances[1], expansion)
    aliasing = ALIASING[0] * np.sqrt(missing * edge) + inner * np.sqrt(missing * totals)
    return missing, missing + aliasing


def nested_shifts(
    expansion: Expansion, coarser: Expansion, coarsest: Expansion
) -> tuple[Array, Array]:
    """For nested rules, from what the last two refinements changed."""
    steps = (a.coefficients - b.coefficients for a, b in pairwise([expansion, coarser, coarsest]))
    changes = (expansion.with_coefficients(step).partial_variances[1] for step in steps)
    last, before = (_shares(change, expansion) for change in changes)
    least = NESTED_TAIL[0 if coarsest.coefficients[1:].any() else 1]
    missing = last * _series(_ratio(last, before, expansion.variance)).clip(least, NESTED_TAIL[2])
    totals = _shares(expansion.partial_variances[1], expansion)
    return missing, missing + ALIASING[2] * np.sqrt(missing * totals)


def _tail_along(shells: Array, top: int, variance: Array) -> tuple[Array, Array]:
    """The share beyond the basis along one input, and the rate of decay there."""
    last, second, third, fourth = shells
    if top <= 1:
        return LINEAR_TAIL * last, np.full(len(last), MAX_RATIO)
    if top == 2:
        rate = _ratio(last, second, variance)
        return last * np.clip(QUADRATIC_TAIL[0] * np.sqrt(rate), *QUADRATIC_TAIL[1:]), rate
    # Odd and even degrees are extrapolated apart, since symmetry often empties one of them.
    same = _ratio(last, third, variance)
    other = _ratio(second, fourth if top > 3 else third, variance)
    other = other if top > 3 else np.maximum(same, other)
    rate = _ratio(last + second, third + fourth, variance)
    algebraic = 1 + top * rate * (top > 4)  # slow decay has a longer tail than a geometric one
    return TAIL_FACTOR * (last * _series(same) + second * _series(other)) * algebraic, rate


def _ratio(later: Array, earlier: Array, variance: Array) -> Array:
    """A coefficient that passes through zero in time does not mean slow decay: temper by all."""
    local = np.minimum(later / np.maximum(earlier, 1e-200), MAX_RATIO)
    weights = variance / max(variance.max(), 1e-300)
    overall = np.minimum(later @ weights / np.maximum(earlier @ weights, 1e-200), MAX_RATIO)
    return np.minimum(local, np.sqrt(local * overall[..., None]))


def _series(ratio: Array) -> Array:
    """The sum of a geometric series after its first term, at most about 3."""
    slowed = ratio**SLOWING
    return slowed / (1 - np.minimum(slowed, 0.7))


def _shares(variances: Array, expansion: Expansion) -> Array:
    return share_or_zero(variances, expansion.variance)


def _shell_variances(expansion: Expansion) -> Array:
    """Variance of the terms in input i that lie 0, 1, 2, 3 degrees inside the edge of the basis."""
    groups, terms = [], []
    for i, variable in enumerate(expansion.variables):
        having = np.flatnonzero(expansion.involves[:, i])
        if not len(having):
            continue
        rest = expansion.indices[having]
        degree = rest[:, i].copy()
        rest[:, i] = 0
        fibre = unique_rows(rest)[1]
        top = np.zeros(fibre.max() + 1, int)
        np.maximum.at(top, fibre, degree)
        depth = top[fibre] - degree
        # A line that holds all of a discrete input's values has nothing beyond its end.
        finished = np.array([variable.exhausted_at(k) for k in range(top.max() + 1)])[top[fibre]]
        near = (depth < SHELLS) & ~finished
        groups.append(i * SHELLS + depth[near])
        terms.append(having[near])
    rows, columns = (np.concatenate([np.zeros(0, int), *parts]) for parts in (groups, terms))
    shape = (len(expansion.variables) * SHELLS, len(expansion.indices))
    picks = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    return expansion.variance_in_with_totals(picks).reshape(len(expansion.variables), SHELLS, -1)
