"""What a grid misses, judged from how fast its coefficients fall off towards its edge."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pce_sa.arrays import Array, share
from pce_sa.surrogate.expansion import Expansion, unique_rows

SHELLS = 4
ROUNDING = 1e-26


@dataclass(frozen=True)
class Tails:
    """Shares of variance per input and column, each (d, columns)."""

    missing: Array  # beyond the basis, or folded into it by aliasing
    edge: Array  # in the last two shells of the basis
    rate: Array  # the factor by which variance falls over two degrees


def tails(expansion: Expansion, cross_checked: bool) -> Tails:
    """Extrapolate odd and even degrees apart, since symmetry often empties one of them.

    `cross_checked` says that the surrogate is also tested on runs it does not interpolate.
    """
    shells = np.nan_to_num(share(_shell_variances(expansion), expansion.variance))
    shells[shells < ROUNDING] = 0
    missing, rate = np.zeros((2, *shells[:, 0].shape))
    for i, top in enumerate(expansion.indices.max(axis=0)):
        last, second, third, fourth = shells[i]
        if top <= 1:
            missing[i], rate[i] = last / 2, 0.8
        elif top == 2:
            rate[i] = _ratio(last, second)
            missing[i] = last * np.clip(2 * np.sqrt(rate[i]), 0.1, 1)
            if not cross_checked:  # three points cannot tell a line from an odd curve
                missing[i] += 0.1 * second * (last < 1e-9 * second)
        else:
            own = _ratio(last, third)
            other = _ratio(second, fourth) if top > 3 else np.maximum(own, _ratio(second, third))
            missing[i] = last * _tail(own) + second * _tail(other)
            rate[i] = _ratio(last + second, third + fourth)
            missing[i] *= 1 + top * rate[i]  # slow decay is algebraic, and its tail is longer
    return Tails(1.5 * missing, shells[:, 0] + shells[:, 1], rate)


def gauss_shifts(expansion: Expansion, cross_checked: bool) -> tuple[Array, Array]:
    """Per input and column: the share of variance missed, and how far its own share may be off."""
    tail = tails(expansion, cross_checked)
    totals = np.nan_to_num(share(expansion.partial_variances[1], expansion.variance))
    tops = expansion.indices.max(axis=0)[:, None]
    # Aliasing shifts a coefficient, and so changes its square in proportion to its size.
    # While decay is fast, Gauss rules shift only those at the edge.
    inner = np.clip(tail.rate ** np.maximum(tops / 5, 0.75), 0, 0.4)
    aliasing = 0.5 * np.sqrt(tail.missing * tail.edge) + inner * np.sqrt(tail.missing * totals)
    return tail.missing, tail.missing + aliasing


def nested_shifts(expansion: Expansion, coarser: Expansion, coarsest: Expansion) -> tuple[Array, Array]:
    """The same for nested rules, from what the last two refinements changed."""
    last, before = (
        np.nan_to_num(share(fine.with_coefficients(fine.coefficients - rough.coefficients).partial_variances[1], expansion.variance))
        for fine, rough in ((expansion, coarser), (coarser, coarsest))
    )
    rate = _ratio(last, before)
    # With only a constant to compare with, one step of decay proves little.
    least = 0.05 if coarsest.coefficients[1:].any() else 0.7
    missing = last * np.clip(_tail(rate), least, 1.5)
    totals = np.nan_to_num(share(expansion.partial_variances[1], expansion.variance))
    # Interpolation folds what it misses into coefficients of every degree.
    return missing, missing + 0.6 * np.sqrt(missing * totals)


def _ratio(later: Array, earlier: Array) -> Array:
    return np.minimum(later / np.maximum(earlier, 1e-300), 0.8)


def _tail(ratio: Array) -> Array:
    """The sum of a geometric series after its first term. Decay often slows, hence the power."""
    slowed = ratio**0.7
    return slowed / (1 - np.minimum(slowed, 0.7))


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
    return expansion.variance_in(picks).reshape(len(expansion.variables), SHELLS, -1)
