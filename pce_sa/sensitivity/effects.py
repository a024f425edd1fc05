"""Main-effect curves and response surfaces: the output's mean given one or two inputs."""

from collections.abc import Sequence

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, whole_number
from pce_sa.inputs.laws import DiscreteLaw
from pce_sa.inputs.space import Space
from pce_sa.surrogate.interface import Surrogate

UNBOUNDED_SCORE = 2.58  # the central 99%


def effect(surrogate: Surrogate, names: Sequence[str], points: int) -> tuple[list[Array], Array]:
    """The values or labels of each input, and the mean with an axis for each."""
    space, members = surrogate.space, surrogate.space.positions(names)
    space.refuse_fields("An effect curve", "field_sensitivity() shows where it matters", names)
    if len(set(members)) < len(members):
        raise InputError(f"A response surface needs two different inputs; got {listing(names)}.")
    if set(members) & set(space.dependent):
        space.require_independent("An effect curve of a dependent input")
    axes = [_span(space, i, whole_number("points", points, 2, 1000)) for i in members]
    mesh = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = surrogate.conditional_mean(members, mesh.reshape(-1, len(members)))
    shown = [
        np.array(space.labels(i), object) if space.labels(i) else x for i, x in zip(members, axes)
    ]
    return shown, values.reshape(*mesh.shape[:-1], -1)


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
