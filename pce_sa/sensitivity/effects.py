"""Main-effect curves and response surfaces: the output's mean given one or two inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, whole_number
from pce_sa.inputs.laws import DiscreteLaw
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.common import About, Values
from pce_sa.surrogate.expansion import Expansion

UNBOUNDED_SCORE = 2.58  # the central 99%


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EffectValues(Values):
    inputs: tuple[str, ...]
    axes: tuple[Array, ...]  # the values of each input, or a Choice's labels
    values: Array  # one axis an input, then the output's shape

    @classmethod
    def of(
        cls, about: About, space: Space, expansion: Expansion, names: Sequence[str], points: int
    ) -> Self:
        members = space.positions(names)
        if len(set(members)) < len(members):
            raise InputError(
                f"A response surface needs two different inputs; got {listing(names)}."
            )
        if set(members) & set(space.dependent):
            space.require_independent("An effect curve of a dependent input")
        axes = [_span(space, i, whole_number("points", points, 2, 1000)) for i in members]
        mesh = np.meshgrid(
            *(space.variables[i].standardise(x) for i, x in zip(members, axes)), indexing="ij"
        )
        own = expansion.involves[:, members].sum(axis=1) == expansion.order
        variables = tuple(space.variables[i] for i in members)
        part = Expansion(variables, expansion.indices[own][:, members], expansion.coefficients[own])
        values = part(np.column_stack([along.ravel() for along in mesh])).reshape(
            *mesh[0].shape, -1
        )
        shown = [
            np.array(labels, object) if (labels := space.labels(i)) else x
            for i, x in zip(members, axes)
        ]
        return cls(
            about=about, inputs=tuple(names), axes=tuple(shown), values=about.layout.unfold(values)
        )


def _span(space: Space, position: int, points: int) -> Array:
    law = space.laws[position]
    if isinstance(law, DiscreteLaw) and (law.labels or len(law.values) <= points):
        return law.values
    inner = law.from_score(np.array([-UNBOUNDED_SCORE, UNBOUNDED_SCORE]))
    near = abs(inner - law.support) < 0.1 * np.ptp(inner)
    variable = space.variables[position]
    ends = np.where(near & (variable.warp != "score"), law.support, inner)
    low, high = variable.standardise(ends)
    return np.unique(variable.physical(np.linspace(low, high, points)))
