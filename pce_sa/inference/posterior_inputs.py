"""The posterior as a distribution of the inputs, fitted to its draws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import interpolate, special
from scipy.sparse import csgraph

from pce_sa.arrays import Array
from pce_sa.inference.gain import partial_correlations
from pce_sa.inference.proposal import NARROWED, Proposal
from pce_sa.inputs.blocks import Block
from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.laws import MAX_SCORE, DiscreteLaw, Law, ScipyLaw, TabulatedLaw
from pce_sa.inputs.mixture import GaussianMixture
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import variable_for

KNOTS = np.linspace(-2.6, 2.6, 9)  # the scores of quantiles that the draws show well
DEPENDENT = 0.12  # the least correlation of two inputs, or of their squares, that is kept
COMPONENTS, ROUNDS = (1, 4, 12), 60


def candidates(prior: Space, x: Array, rng: np.random.Generator) -> Iterator[Space]:
    """From the quickest to the most flexible: a Gaussian copula, then mixtures for curved ridges.

    A discrete input that has one value left is fixed.
    """
    varies = np.ptp(x, axis=0) > 0
    values = prior.scalars(x[:1]).items()
    fixed = {name: each.tolist()[0] for (name, each), kept in zip(values, varies) if not kept}
    names, x = tuple(np.array(prior.names)[varies].tolist()), x[:, varies]
    kept = np.flatnonzero(varies)
    laws = [_marginal(prior.laws[i], each, i in prior.conditional) for i, each in zip(kept, x.T)]
    ranks = np.argsort(np.lexsort((rng.random(x.shape), x), axis=0), axis=0)
    z = special.ndtri((ranks + 0.5) / len(x))
    matrix = abs(np.corrcoef(np.hstack([z, z**2]).T)).reshape(2, len(laws), 2, -1).max(axis=(0, 2))
    # A third input may tilt a ridge.
    matrix = np.maximum(matrix, partial_correlations(np.atleast_2d(np.corrcoef(z.T))))
    labels = csgraph.connected_components(matrix > DEPENDENT)[1]
    groups = [np.flatnonzero(labels == k).tolist() for k in np.unique(labels)]
    groups = [members for members in groups if len(members) > 1]

    def space(blocks: list[tuple[list[int], Block]]) -> Space:
        hidden = dict(enumerate(laws))
        for members, block in blocks:
            hidden.update(zip(members, block.hidden_laws()))
        variables = tuple(map(variable_for, hidden.values()))
        fitted = replace(prior, names=names, variables=variables, blocks=tuple(blocks))
        return replace(fitted, fixed={**prior.fixed, **fixed})

    def copula(members: list[int]) -> Block:
        return GaussianCopula([laws[i] for i in members], np.corrcoef(z[:, members].T))

    def mixture(members: list[int], count: int) -> Block:
        if any(isinstance(laws[i], DiscreteLaw) for i in members):
            return copula(members)
        mean, scale = x[:, members].mean(axis=0), x[:, members].std(axis=0) / NARROWED
        fitted = Proposal.of((x[:, members] - mean) / scale, rng, count, ROUNDS)
        roots = scale[:, None] * fitted.axes * fitted.sds[:, None]
        return GaussianMixture(mean + scale * fitted.means, roots @ roots.mT, fitted.weights)

    yield space([(members, copula(members)) for members in groups])
    for count in COMPONENTS if groups else ():
        yield space([(members, mixture(members, count)) for members in groups])


def _marginal(prior: Law, draws: Array, unbounded: bool) -> Law:
    """Beyond the draws, its tails go on as the prior's do, and so keep to the prior's range."""
    if isinstance(prior, DiscreteLaw):
        counts = np.bincount(prior.position(draws), minlength=len(prior.values))
        if prior.labels is None:
            return DiscreteLaw(prior.values, counts)
        return DiscreteLaw(prior.values, counts + 1e-9, prior.labels)  # they keep their positions
    if unbounded:
        prior = ScipyLaw("norm", (), draws.mean(), draws.std())
    scores = np.quantile(prior.to_score(draws), special.ndtr(KNOTS))
    scores += 1e-6 * np.ptp(scores) * KNOTS
    slopes = np.diff(scores[[0, 2, -3, -1]])[::2] / (KNOTS[2] - KNOTS[0])
    ends = scores[[0, -1]] + slopes * [-5.6, 5.6]
    curve = interpolate.PchipInterpolator([-8.2, *KNOTS, 8.2], [ends[0], *scores, ends[1]])
    z = np.linspace(-7.5, 7.5, 301)
    return TabulatedLaw(z, prior.from_score(curve(z).clip(-MAX_SCORE, MAX_SCORE)), prior.support)
