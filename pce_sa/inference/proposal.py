"""A mixture of Gaussians that is fitted to points in normal scores, to draw more like them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from scipy.spatial import distance

from pce_sa.arrays import Array
from pce_sa.surrogate.tuning import PRUNED, ROUGH_SWEEPS

MOST_COMPONENTS = 8
POINTS_A_DIMENSION = 8  # that a component needs
NARROWED = 0.25  # a sd of the points at which none of their features is taken for chance
EFFECTIVE = 0.35  # the share of resampled points that differ
BORROWED = 0.05  # of all components' covariance, which keeps a small one's from being singular


@dataclass(frozen=True, eq=False)
class Proposal:
    weights: Array
    means: Array  # (components, d)
    axes: Array  # (components, d, d)
    sds: Array  # (components, d) along the axes

    @classmethod
    def of(
        cls,
        w: Array,
        rng: np.random.Generator,
        most: int = MOST_COMPONENTS,
        rounds: int = ROUGH_SWEEPS,
    ) -> Self:
        """By expectation maximisation, from k-means++ centres (Arthur and Vassilvitskii 2007)."""
        count = np.clip(len(w) // (POINTS_A_DIMENSION * (w.shape[1] + 2)), 1, most)
        squares = distance.cdist(w[:1], w, "sqeuclidean")
        while len(squares) < count and (nearest := squares.min(axis=0)).any():
            centre = w[[rng.choice(len(w), p=nearest / nearest.sum())]]
            squares = np.vstack([squares, distance.cdist(centre, w, "sqeuclidean")])
        mixture = cls._weighted(w, np.eye(len(squares))[squares.argmin(axis=0)].T)
        for _ in range(rounds * (len(squares) > 1)):
            mixture = cls._weighted(w, special.softmax(mixture._log_parts(w), axis=0))
        return mixture

    @classmethod
    def mixed(cls, parts: Sequence[Self], shares: Array) -> Self:
        each = [
            (part.weights * share, part.means, part.axes, part.sds)
            for part, share in zip(parts, shares)
            if share >= PRUNED * shares.max()
        ]
        weights, *others = map(np.concatenate, zip(*each))
        return cls(weights / weights.sum(), *others)

    @classmethod
    def _weighted(cls, w: Array, shares: Array) -> Self:
        """What chance could give of a standard normal is left out, or many inputs would drown the
        few that matter."""
        shares, width = shares[shares.sum(axis=1) > 1], w.shape[1]
        counts = shares.sum(axis=1)[:, None]
        means = shares @ w / counts
        scatter = np.array([(w - m).T * r @ (w - m) for m, r in zip(means, shares)])
        prior = BORROWED * scatter.sum(axis=0) / len(w) * width
        variances, axes = np.linalg.eigh((scatter + prior) / (counts + BORROWED * width)[..., None])
        sds, effective = np.sqrt(variances.clip(1e-16)), EFFECTIVE * counts
        sds[abs(sds - 1) < np.sqrt(width / effective).clip(max=0.5)] = 1  # Marchenko and Pastur
        errors = np.diagonal(scatter, axis1=1, axis2=2) / counts / effective
        means *= (means**2 > 2 * np.log(width) * errors) | (errors * effective < 0.5)
        return cls(counts[:, 0] / counts.sum(), means, axes, sds)

    def _log_parts(self, w: Array) -> Array:
        parts = zip(self.means, self.axes / self.sds[:, None])
        squares = np.array([(((w - mean) @ whiten) ** 2).sum(axis=1) for mean, whiten in parts])
        return (np.log(self.weights) - np.log(self.sds).sum(axis=1))[:, None] - squares / 2

    def log_ratio(self, w: Array) -> Array:
        """Of the standard normal density to its own."""
        return -(w**2).sum(axis=1) / 2 - np.logaddexp.reduce(self._log_parts(w))

    def at(self, scores: Array) -> Array:
        """A draw for each row of standard normal `scores`, which have one column more."""
        chosen = np.searchsorted(np.cumsum(self.weights)[:-1], special.ndtr(scores[:, 0]))
        return self.means[chosen] + self._spread(chosen, scores[:, 1:])

    def step(self, w: Array, size: float, rng: np.random.Generator) -> Array:
        """Crank and Nicolson's, within a point's own component; it leaves the mixture as it is."""
        chosen = (self._log_parts(w) + rng.gumbel(size=(len(self.means), len(w)))).argmax(axis=0)
        centres, fresh = self.means[chosen], self._spread(chosen, rng.normal(size=w.shape))
        return centres + np.sqrt(1 - size**2) * (w - centres) + size * fresh

    def _spread(self, chosen: Array, scores: Array) -> Array:
        offsets = np.empty(scores.shape)
        for k, (axes, sds) in enumerate(zip(self.axes, self.sds)):
            offsets[chosen == k] = scores[chosen == k] * sds @ axes.T
        return offsets
