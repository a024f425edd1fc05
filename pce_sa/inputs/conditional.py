"""Inputs whose parameters are other inputs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from pce_sa.arrays import Array
from pce_sa.inputs import formula as formulas
from pce_sa.inputs.blocks import Block
from pce_sa.inputs.formula import Formula
from pce_sa.inputs.laws import Law, Spec
from pce_sa.inputs.sampling import sobol_scores

POOL = 2**18


class ConditionalBlock(Block):
    """`heads` are blocks among the members; `steps` give the others, parents first."""

    def __init__(
        self, heads: Sequence[tuple[list[int], Block]], steps: Sequence[tuple[int, Formula]]
    ):
        self.heads, self.steps = list(heads), list(steps)
        self.size = len(self.steps) + sum(len(members) for members, _ in self.heads)
        # The pool's own sampling error, and its squared spacing when all but one member is held.
        self.redraw_bias = float(POOL**-0.5 + POOL ** (-2 / max(self.size - 1, 1)))

    def physical(self, w: Array) -> Array:
        x = np.empty(w.shape)
        for members, block in self.heads:
            x[:, members] = block.physical(w[:, members])
        for member, formula in self.steps:
            x[:, member] = formulas.evaluate(formula, w[:, member], dict(enumerate(x.T)))
        return x

    def scores(self, x: Array) -> Array:
        w = np.empty(x.shape)
        for members, block in self.heads:
            w[:, members] = block.scores(x[:, members])
        for member, formula in self.steps:
            law = None if formulas.parents(formula) else self.marginals()[member]
            w[:, member] = (
                law.to_score(x[:, member])
                if law
                else formulas.invert(formula, x[:, member], dict(enumerate(x.T)))
            )
        return w

    @cached_property
    def _pool(self) -> tuple[Array, Array, Array]:
        w = sobol_scores(POOL, self.size)
        x = self.physical(w)
        return w, np.sort(x, axis=0), rankdata(x, axis=0, method="max") / POOL

    def redraw(self, w: Array, keep: Array, fresh: Array) -> Array:
        ancestors_kept = all(
            keep[list(formulas.parents(formula))].all() for i, formula in self.steps if keep[i]
        )
        if ancestors_kept and all(keep[m].all() or not keep[m].any() for m, _ in self.heads):
            return np.where(keep, w, fresh)
        # A child is held but not its parent: take a pool point that nearly shares what is held.
        pool, ordered, ranks = self._pool
        x = self.physical(w)
        held = np.flatnonzero(keep)
        rank = np.column_stack([np.searchsorted(ordered[:, i], x[:, i], "right") for i in held])
        jitter = 1e-9 * np.random.default_rng(1).normal(size=(POOL, len(held)))
        tree = KDTree(ranks[:, held] + jitter, balanced_tree=False)
        return pool[tree.query(rank / POOL + 1e-9 * fresh[:, held])[1]]

    @cached_property
    def _laws(self) -> dict[int, Law]:
        known = dict(enumerate(self.physical(np.zeros((1, self.size))).T))
        laws = {member: formulas.as_law(formula, known) for member, formula in self.steps}
        for members, block in self.heads:
            laws.update(zip(members, block.marginals()))
        return laws

    def marginals(self) -> list[Law]:
        return [self._laws[member] for member in range(self.size)]

    def hidden_laws(self) -> list[Law]:
        laws = dict(self._laws)
        for members, block in self.heads:
            laws.update(zip(members, block.hidden_laws()))
        return [laws[member] for member in range(self.size)]

    def spec(self) -> Spec:
        heads = [[members, block.spec()] for members, block in self.heads]
        return {"kind": "conditional", "heads": heads, "steps": [list(s) for s in self.steps]}
