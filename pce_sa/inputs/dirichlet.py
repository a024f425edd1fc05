"""Fractions that sum to one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from pce_sa.arrays import Array
from pce_sa.inputs.blocks import ChainBlock
from pce_sa.inputs.laws import Law, ScipyLaw, Spec, scipy_from_score, scipy_to_score


class Dirichlet(ChainBlock):
    """Each member takes a beta-distributed share of what the earlier ones leave (stick breaking).

    `rest` is the weight of fractions that are no members. Without any, the last member takes all
    that is left, and its score decides nothing.
    """

    def __init__(self, alpha: Sequence[float], rest: float = 0.0):
        self.alpha, self.rest = np.array(alpha, float), float(rest)
        later = np.append(np.cumsum(self.alpha[:0:-1])[::-1], 0) + self.rest
        self._shapes = [(a, b) for a, b in zip(self.alpha, later) if b > 0]

    @property
    def determined(self) -> list[int]:
        return list(range(len(self._shapes), len(self.alpha)))

    def physical(self, w: Array) -> Array:
        x, left = np.empty(w.shape), np.ones(len(w))
        for k, shapes in enumerate(self._shapes):
            x[:, k] = left * scipy_from_score(stats.beta, shapes, w[:, k])
            left = np.maximum(left - x[:, k], 0)
        x[:, self.determined] = left[:, None]
        return x

    def scores(self, x: Array) -> Array:
        w, left = np.zeros(x.shape), np.maximum(1 - np.cumsum(x, axis=1) + x, 1e-300)
        for k, shapes in enumerate(self._shapes):
            w[:, k] = scipy_to_score(stats.beta, shapes, x[:, k] / left[:, k])
        return w

    def subset(self, members: Sequence[int]) -> Dirichlet:
        others = np.delete(self.alpha, list(members)).sum()
        return Dirichlet(self.alpha[list(members)].tolist(), self.rest + others)

    def marginals(self) -> list[Law]:
        return [ScipyLaw("beta", (a, self.alpha.sum() + self.rest - a)) for a in self.alpha]

    def hidden_laws(self) -> list[Law]:
        shares: list[Law] = [ScipyLaw("beta", shapes) for shapes in self._shapes]
        return shares + [ScipyLaw("uniform")] * len(self.determined)

    def spec(self) -> Spec:
        return {"kind": "dirichlet", "alpha": self.alpha.tolist(), "rest": self.rest}
