"""Groups of dependent inputs, each written as a function of independent normal scores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inputs.laws import MAX_SCORE, STANDARD_NORMAL, DiscreteLaw, Law, ScipyLaw, Spec

GIBBS_SWEEPS = 6


class Block(ABC):
    """x = physical(w), where the columns of w are independent standard normal scores."""

    #: What the approximation in `redraw`, if any, may add to the error of a share of variance.
    redraw_bias = 0.0

    @property
    def nonlinear(self) -> bool:
        """Whether polynomials do better in the inputs themselves than in the hidden variables."""
        return False

    @property
    def determined(self) -> list[int]:
        """The members that the others leave no choice."""
        return []

    @property
    def has_discrete(self) -> bool:
        return any(isinstance(law, DiscreteLaw) for law in self.marginals())

    @property
    def cost(self) -> float:
        """Roughly the multiplications that `physical` takes for one point."""
        return 3000.0 * len(self.marginals())

    @abstractmethod
    def physical(self, w: Array) -> Array: ...

    @abstractmethod
    def scores(self, x: Array) -> Array: ...

    @abstractmethod
    def redraw(self, w: Array, keep: Array, fresh: Array) -> Array:
        """Scores of points that share the `keep` columns of x and draw the others anew."""

    @abstractmethod
    def marginals(self) -> list[Law]:
        """Each member's own law, or for a conditional one its law at its parents' medians."""

    @abstractmethod
    def spec(self) -> Spec: ...

    @abstractmethod
    def hidden_laws(self) -> list[Law]:
        """Laws to give the independent variables, so that the inputs are smooth in them."""


class ChainBlock(Block):
    """A block that can draw its members one after another in any order."""

    @property
    def nonlinear(self) -> bool:
        return True

    @abstractmethod
    def subset(self, members: Sequence[int]) -> ChainBlock:
        """The joint law of some members, in the order given."""

    def redraw(self, w: Array, keep: Array, fresh: Array) -> Array:
        order = np.argsort(~keep, kind="stable")
        chain = self.subset(order.tolist())
        scores = chain.scores(self.physical(w)[:, order])
        scores[:, keep.sum() :] = fresh[:, ~keep]
        return self.scores(chain.physical(scores)[:, np.argsort(order)])


class Copula(ChainBlock):
    """Marginal laws, joined through their normal scores."""

    def __init__(self, laws: Sequence[Law]):
        self.laws = list(laws)

    @abstractmethod
    def couple(self, w: Array) -> Array:
        """Independent scores to the marginals' scores."""

    @abstractmethod
    def uncouple(self, z: Array) -> Array: ...

    def physical(self, w: Array) -> Array:
        return np.column_stack([law.from_score(z) for law, z in zip(self.laws, self.couple(w).T)])

    def scores(self, x: Array) -> Array:
        return self.uncouple(np.column_stack([law.to_score(v) for law, v in zip(self.laws, x.T)]))

    def redraw(self, w: Array, keep: Array, fresh: Array) -> Array:
        return ChainBlock.redraw(
            self._bare(range(len(keep))), self._blurred(w, keep, fresh), keep, fresh
        )

    def _bare(self, members: Sequence[int]) -> Copula:
        """The copula of some members with no marginals, which cancel and are the slow part."""
        bare = self.subset(members)
        assert isinstance(bare, Copula)
        bare.laws = [STANDARD_NORMAL] * len(members)
        return bare

    def _blurred(self, w: Array, keep: Array, fresh: Array) -> Array:
        """A discrete value tells only the range of its score: draw that anew, by Gibbs' method."""
        held = np.flatnonzero(keep).tolist()
        discrete = {i: law for i in held if isinstance(law := self.laws[i], DiscreteLaw)}
        if not discrete:
            return w
        z, rng = self.couple(w), np.random.default_rng(int(abs(fresh[0, 0]) * 2**40))
        for i, law in list(discrete.items()) * (1 if len(discrete) == 1 else GIBBS_SWEEPS):
            order = [*(k for k in held if k != i), i]
            chain, ends = self._bare(order), []
            for edge in law.score_range(z[:, i]):
                ends.append(chain.uncouple(np.column_stack([z[:, order[:-1]], edge])))
            low, high = (special.ndtr(end[:, -1]) for end in ends)
            drawn = special.ndtri(rng.uniform(low, np.maximum(low, high))).clip(
                -MAX_SCORE, MAX_SCORE
            )
            z[:, i] = chain.couple(np.column_stack([ends[0][:, :-1], drawn]))[:, -1]
        return self.uncouple(z)

    def marginals(self) -> list[Law]:
        return self.laws

    def hidden_laws(self) -> list[Law]:
        """Hermite nodes would crowd the ends of a bounded input's range."""
        return [
            law
            if np.isfinite(law.support).all() and not isinstance(law, DiscreteLaw)
            else STANDARD_NORMAL
            for law in self.laws
        ]


def is_normal(law: Law) -> bool:
    return isinstance(law, ScipyLaw) and law.name == "norm"
