"""First-order and total indices of dependent inputs (Kucherenko, Tarantola and Annoni 2012)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.errors import InputError
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.common import T_95
from pce_sa.sensitivity.conditioning import Conditioning, Explained
from pce_sa.sensitivity.sobol import Decomposition, bounds_around, closed_share, interaction_share
from pce_sa.surrogate.fit import Fit

_NO_INTERACTIONS = (
    "Interaction indices have no meaning for dependent inputs; use shapley(), or "
    "closed(names) and total(names) for a group."
)


class Kucherenko(Decomposition):
    def __init__(self, space: Space, fit: Fit, seed: int):
        self.space, self._expansion, self._seed = space, fit.expansion, seed
        self.variance = fit.expansion.variance
        self._conditioning = Conditioning(space, fit)
        dependent, everything = space.dependent, set(range(len(space)))
        groups = [[i] for i in dependent] + [sorted(everything - {i}) for i in dependent]
        closed, error = (part.reshape(2, len(dependent), -1) for part in self._sampled(groups))
        self.shares = share(fit.expansion.partial_variances, self.variance)
        self.shares[:, dependent] = np.clip([closed[0], 1 - closed[1]], 0, 1)
        margins = fit.margins.copy()
        margins[:, :, dependent] += (T_95 * error + self._conditioning.bias)[:, None]
        self.bounds = bounds_around(self.shares, margins[:, 0], margins[:, 1])

    def closed(self, members: Sequence[int]) -> Array:
        if all(len({i in members for i in block}) == 1 for block, _ in self.space.blocks):
            return closed_share(self._expansion, members)
        return np.clip(self._sampled([members])[0][0], 0, 1)

    def interaction(self, members: Sequence[int]) -> Array:
        if set(members) & set(self.space.dependent):
            raise InputError(_NO_INTERACTIONS)
        return interaction_share(self._expansion, members)

    def pairs(self) -> Array:
        raise InputError(_NO_INTERACTIONS)

    def _sampled(self, groups: Sequence[Sequence[int]]) -> tuple[Array, Array]:
        conditioning = self._conditioning

        def combine(explained: Explained, _: np.random.Generator) -> Array:
            found = []
            for group in groups:
                held = np.isin(np.arange(len(self.space)), group)
                within = ~conditioning.involves[:, ~held].any(axis=1)
                found.append(explained(held[conditioning.dependent])[within].sum(axis=0))
            return np.array(found)

        return conditioning.estimate(combine, len(groups), self._seed)
