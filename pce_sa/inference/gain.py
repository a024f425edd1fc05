"""What the data have told of the inputs, from points of the prior and of the posterior."""

import itertools

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inference.proposal import NARROWED, Proposal
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import variable_for

TRADE_OFF = 0.6  # the correlation from which two inputs trade off
# Several may trade off together with no strong pair; each is then pinned down given the others.
PARTIAL_TRADE_OFF = 0.9
SOLUTIONS = (4, 20)  # the most that are told apart, and the rounds for that
NEW = 0.3  # the least change of Fisher's z, for a correlation to be the data's doing


def spreads_and_shifts(space: Space, prior: Array, posterior: Array) -> tuple[Array, Array]:
    """Each input's sd and the shift of its mean, in its prior sd. A field's modes are pooled.

    Both are in its own normal scores, where any shape of distribution is alike.
    """
    before, after = (
        np.transpose([law.to_score(column) for law, column in zip(space.laws, x.T)])
        for x in (prior, posterior)
    )
    shares = np.array([variable.share for variable in space.variables])
    squares = before.var(axis=0), after.var(axis=0), (after.mean(axis=0) - before.mean(axis=0)) ** 2
    whole, left, moved = (space.by_input(square * shares) for square in squares)
    return np.sqrt(share_or_zero(left, whole)), np.sqrt(share_or_zero(moved, whole))


def trade_offs(space: Space, prior: Array, posterior: Array) -> dict[tuple[str, str], float]:
    """Pairs of inputs with their correlation, the strongest first."""
    names, varies = space.names, np.ptp(posterior, axis=0) > 0
    kept = [
        i for i, n in enumerate(names) if varies[i] and not (n in space.fields or space.labels(i))
    ]
    if len(kept) < 2:
        return {}
    # A ridge is straighter in the values than in scores, which stretch the ends of a range.
    variables = {i: variable_for(space.laws[i]) for i in kept}
    old, new = (
        np.transpose([v.standardise(x[:, i]) for i, v in variables.items()])
        for x in (prior, posterior)
    )
    # Separate solutions each have a ridge of their own, which their distance would hide.
    parts = Proposal.of(NARROWED * new / new.std(axis=0), np.random.default_rng(0), *SOLUTIONS)
    roots = parts.axes * parts.sds[:, None]
    within = _correlation(np.tensordot(parts.weights, roots @ roots.mT, 1))
    before, after = _correlation(np.cov(old.T)), _correlation(np.cov(new.T))
    partial = partial_correlations(after)
    after = np.where(abs(within) > abs(after).clip(PARTIAL_TRADE_OFF), within, after)
    pairs = [
        pair
        for pair in itertools.combinations(range(len(kept)), 2)
        if abs(after[pair]) >= TRADE_OFF or partial[pair] >= PARTIAL_TRADE_OFF
        if abs(np.arctanh(after[pair]) - np.arctanh(before[pair])) > NEW
    ]
    pairs.sort(key=lambda pair: -abs(after[pair]))
    return {(names[kept[i]], names[kept[j]]): float(after[i, j]) for i, j in pairs}


def partial_correlations(correlation: Array) -> Array:
    """The size of each pair's correlation, with all other inputs held."""
    precision = np.linalg.pinv(correlation)
    return abs(precision) / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))


def _correlation(covariance: Array) -> Array:
    """Never quite singular."""
    sd = np.sqrt(covariance.diagonal())
    return 0.9999 * covariance / np.outer(sd, sd) + 1e-4 * np.eye(len(sd))
