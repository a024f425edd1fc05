"""First-order and total indices of dependent inputs (Kucherenko, Tarantola and Annoni 2012)."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.variance.conditioning import Conditioning, Explained
from pce_sa.surrogate.variance.decomposition import (
    T_95,
    Coefficients,
    Decomposition,
    refuse_interactions,
)
from pce_sa.surrogate.variance.shapley import dependent_shapley


class Kucherenko(Decomposition):
    def __init__(self, space: Space, expansion: Expansion, function: Expansion):
        self.space, self.variance = space, expansion.variance
        self._exact = Coefficients(space, expansion)  # right for whole blocks
        self._conditioning = Conditioning(space, expansion, function)
        dependent, everything = space.dependent, set(range(len(space.names)))
        groups = [[i] for i in dependent] + [sorted(everything - {i}) for i in dependent]
        closed, error = (part.reshape(2, len(dependent), -1) for part in self._sampled(groups))
        self.shares, margins = self._exact.shares.copy(), np.zeros(self._exact.shares.shape)
        self.shares[:, dependent] = np.clip([closed[0], 1 - closed[1]], 0, 1)
        margins[:, dependent] = T_95 * error + self._conditioning.bias
        self.sampling_margins = margins

    def shapley(self, seed: int) -> tuple[Array, Array]:
        return dependent_shapley(self._conditioning, seed)

    def closed(self, members: Sequence[int]) -> Array:
        if all(len({i in members for i in block}) == 1 for block, _ in self.space.blocks):
            return self._exact.closed(members)
        return np.clip(self._sampled([members])[0][0], 0, 1)

    def interaction(self, members: Sequence[int]) -> Array:
        refuse_interactions(self.space, members)
        return self._exact.interaction(members)

    def _sampled(self, groups: Sequence[Sequence[int]]) -> tuple[Array, Array]:
        conditioning = self._conditioning

        def combine(explained: Explained, _: np.random.Generator) -> Array:
            closed = []
            for group in groups:
                given = np.isin(np.arange(len(self.space.names)), group)
                within = ~conditioning.involves[:, ~given].any(axis=1)
                closed.append(explained(given[conditioning.dependent])[within].sum(axis=0))
            return np.array(closed)

        return conditioning.estimate(combine, len(groups), seed=0)
