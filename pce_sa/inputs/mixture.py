"""Mixtures of Gaussians, which include kernel density estimates from data."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.blocks import ChainBlock
from pce_sa.inputs.laws import MAX_SCORE, Law, Spec, TabulatedLaw


def mixture_law(means: Array, sds: Array, weights: Array) -> TabulatedLaw:
    """A one-dimensional mixture, tabulated from its exact distribution function."""
    width = sds.min()
    centres = np.unique(np.round(means / width)) * width
    near = np.unique(np.round(centres[:, None] / width + np.arange(-8, 9))) * width
    step = np.linspace(0, width, max(2, min(32, 6000 // len(near))), endpoint=False)
    wide = np.linspace((means - 8 * sds).min(), (means + 8 * sds).max(), 2000)
    x = np.unique(np.append((near[:, None] + step).ravel(), wide))
    z = np.concatenate(
        [_score(x[rows], means, sds, weights) for rows in blocks(len(x), len(means))]
    )
    rising = (abs(z) < MAX_SCORE) & (np.diff(z, prepend=-np.inf) > 1e-12)
    return TabulatedLaw(z[rising], x[rising], (-np.inf, np.inf))


def _score(x: Array, means: Array, sds: Array, weights: Array) -> Array:
    distance = (x[:, None] - means) / sds
    below = (special.ndtr(distance) * weights).sum(axis=1)
    z = special.ndtri(np.minimum(below, 1))
    far = below > 0.999
    above = special.ndtr(-distance[far]) * np.broadcast_to(weights, distance.shape)[far]
    z[far] = -special.ndtri(above.sum(axis=1))
    return np.clip(z, -MAX_SCORE, MAX_SCORE)


class GaussianMixture(ChainBlock):
    def __init__(self, means: Array, covariances: Array, weights: Array):
        self.means, self.covariances = np.asarray(means, float), np.asarray(covariances, float)
        self.weights = np.asarray(weights, float)
        self._factors = np.linalg.cholesky(self.covariances)

    @property
    def cost(self) -> float:
        return 300.0 * self.means.size

    def _chain(self, given: Array, inverse: bool) -> Array:
        """Walk along the members, conditioning every component on the earlier ones."""
        found = np.empty(given.shape)
        for rows in blocks(len(given), self.means.size):
            log_weights = np.log(self.weights) + np.zeros((len(given[rows]), 1))
            white = np.zeros((*log_weights.shape, given.shape[1]))
            for k, column in enumerate(given[rows].T):
                means = self.means[:, k] + np.einsum("ncj,cj->nc", white, self._factors[:, k])
                sds, weights = self._factors[:, k, k], special.softmax(log_weights, axis=1)
                solve = _score if inverse else _quantile
                found[rows, k] = solve(column, means, sds, weights)
                white[..., k] = ((column if inverse else found[rows, k])[:, None] - means) / sds
                log_weights -= white[..., k] ** 2 / 2 + np.log(sds)
        return found

    def physical(self, w: Array) -> Array:
        return self._chain(w, inverse=False)

    def scores(self, x: Array) -> Array:
        return self._chain(x, inverse=True)

    def subset(self, members: Sequence[int]) -> GaussianMixture:
        rows = list(members)
        return GaussianMixture(
            self.means[:, rows], self.covariances[:, rows][:, :, rows], self.weights
        )

    @cached_property
    def _marginals(self) -> list[Law]:
        sds = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
        return [mixture_law(mean, sd, self.weights) for mean, sd in zip(self.means.T, sds.T)]

    def marginals(self) -> list[Law]:
        return self._marginals

    def hidden_laws(self) -> list[Law]:
        return self._marginals

    def spec(self) -> Spec:
        return {
            "kind": "mixture",
            "means": self.means.tolist(),
            "covariances": self.covariances.tolist(),
            "weights": self.weights.tolist(),
        }


def _quantile(z: Array, means: Array, sds: Array, weights: Array) -> Array:
    """Newton's method on the score, which falls back on halving where it leaves its bracket."""
    z = np.clip(z, -8, 8)
    own = means + z[:, None] * sds
    low, high, x = own.min(axis=1), own.max(axis=1), (own * weights).sum(axis=1)
    active = np.arange(len(z))
    for _ in range(60):
        at, centres, mass = x[active], means[active], weights[active]
        score = _score(at, centres, sds, mass)
        miss = score - z[active]
        low[active], high[active] = np.where(miss < 0, [at, high[active]], [low[active], at])
        density = (np.exp(-(((at[:, None] - centres) / sds) ** 2) / 2) / sds * mass).sum(axis=1)
        step = at - miss * np.exp(-(score**2) / 2) / np.maximum(density, 1e-200)
        inside = (step >= low[active]) & (step <= high[active])
        x[active] = np.where(inside, step, (low[active] + high[active]) / 2)
        active = active[abs(miss) > 1e-9]
        if not len(active):
            break
    return x
