"""Changes to some inputs of a finished study: a new law, or a fixed value."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.inputs.declaration import Inputs, space_of
from pce_sa.inputs.from_chaospy import is_a
from pce_sa.inputs.laws import DiscreteLaw, Law
from pce_sa.inputs.points import as_column
from pce_sa.inputs.reading import fixed_value, naming_input, read_law, records_behind
from pce_sa.inputs.records import Records
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable, variable_for

EDGE_SCORE = 3.1  # an unbounded input's runs say little beyond its outer 0.1%
CELLS = 16  # of equal probability, within which runs stand for each other


def read_changes(space: Space, changed: Any) -> dict[int, Any]:
    """By position: a law, or a fixed value."""
    if isinstance(changed, Inputs) or is_a(changed, "Distribution"):
        whole = space_of(changed)
        whole.require_independent("what_if")
        if not whole.named and len(whole) != len(space.names):
            raise InputError(f"The new joint needs {len(space.names)} inputs; got {len(whole)}.")
        changed = dict(zip(whole.names if whole.named else space.names, whole.laws), **whole.fixed)
        changed |= whole.fields
    if not isinstance(changed, Mapping):
        raise InputError(
            f"what_if takes a dict of name to distribution or value; got {changed!r:.60}."
        )
    changes: dict[int, Any] = {}
    for name, value in changed.items():
        if name in space.fixed and value == space.fixed[name]:
            continue
        (position,) = space.positions([name])
        if name in space.fields and getattr(value, "label", "") == space.fields[name].label:
            continue
        remedy = "its total index says what knowing it would gain, or run a new study"
        space.refuse_fields("what_if", remedy, [name])
        if position in space.dependent:
            space.require_independent("Changing one dependent input on its own")
        with naming_input(name):
            is_fixed = isinstance(value, numbers.Real | str)
            changes[position] = new = fixed_value(name, value) if is_fixed else read_law(value)
            if not is_fixed and bool(_labels(new)) != space.variables[position].categorical:
                raise InputError(
                    "a Choice changes only to a label or a Choice, and nothing else does."
                )
    if sum(not isinstance(new, Law) for new in changes.values()) == len(space.names):
        raise InputError("what_if must leave an input uncertain; for one point, use predict().")
    return changes


def records_after(space: Space, changes: Mapping[int, Any], changed: Any) -> tuple[Records, ...]:
    """Those of the inputs that stay as they were, and any behind the `changed` ones."""
    names = [space.names[i] for i in changes]
    records = [table.without(names) for table in space.records]
    if isinstance(changed, Inputs):
        records += space_of(changed).records
    elif isinstance(changed, Mapping):
        records += [table for pair in changed.items() for table in records_behind(*pair)]
    return tuple(table for table in records if table.names)


def reaching_outside(space: Space, changes: Mapping[int, Any]) -> list[str]:
    """The inputs whose new values go where the old ones did not."""
    names = []
    for position, new in changes.items():
        old = space.laws[position]
        values, mass = new_values(space, position, new)
        inner = old.from_score(np.array([-EDGE_SCORE, EDGE_SCORE]))
        slack = 1e-9 * np.ptp(inner)
        impossible = (values < old.support[0] - slack) | (values > old.support[1] + slack)
        rare = ((values < inner[0]) | (values > inner[1])) & (
            abs(values - old.moments[0]) > 3 * old.moments[1]
        )
        if isinstance(old, DiscreteLaw):
            impossible |= abs(old.values[old.position(values)] - values) > slack
        if mass[impossible].sum() > 1e-3 or mass[rare].sum() > 10 * special.ndtr(-EDGE_SCORE):
            names.append(space.names[position])
    return names


def changed_space(space: Space, changes: Mapping[int, Any]) -> Space:
    """Fixed inputs leave the space, and the others keep their warp."""
    fixed = {i: new for i, new in changes.items() if not isinstance(new, Law)}
    kept = [i for i in range(len(space)) if i not in fixed]
    return replace(
        space,
        names=tuple(name for i, name in enumerate(space.names) if i not in fixed),
        variables=tuple(_variable_like(space.variables[i], changes.get(i)) for i in kept),
        blocks=tuple(([kept.index(i) for i in members], block) for members, block in space.blocks),
        fixed={**space.fixed, **{space.names[i]: value for i, value in fixed.items()}},
    )


def original_points(original: Space, changed: Space, x: Array) -> Array:
    """Points of the changed inputs, as the original ones count them."""
    columns = []
    for i, name in enumerate(original.names):
        if name not in changed.names:
            columns.append(np.repeat(new_values(original, i, changed.fixed[name])[0], len(x)))
            continue
        position = changed.names.index(name)
        columns.append(x[:, position])
        if changed.labels(position):
            codes = new_values(original, i, changed.laws[position])[0]
            columns[-1] = codes[x[:, position].astype(int)]
    return np.column_stack([*columns, x[:, len(changed.names) :]])


def changed_points(original: Space, changed: Space, x: Array) -> Array:
    """The inverse, for points that the changed inputs can take."""
    x = x[:, [*original.positions(changed.names), *range(len(original.names), len(original))]]
    for i, name in enumerate(changed.names):
        if changed.labels(i):
            codes = new_values(original, original.names.index(name), changed.laws[i])[0]
            x[:, i] = (x[:, [i]] == codes).argmax(axis=1)
    return x


def overlap(space: Space, changes: Mapping[int, Any]) -> float:
    """The share of a fair sample that bears on the changed inputs: 1 / integral of q^2 / p."""
    share = 1.0
    for position, new in changes.items():
        law, (values, mass) = space.laws[position], new_values(space, position, new)
        if isinstance(law, DiscreteLaw):
            cells, before = law.position(values), law.weights
        else:
            cells = (special.ndtr(law.to_score(values)) * CELLS).astype(int).clip(max=CELLS - 1)
            before = np.full(CELLS, 1 / CELLS)
        share /= np.sum(np.bincount(cells, mass, len(before)) ** 2 / before)
    return float(share)


def _labels(law: Law) -> tuple[Any, ...] | None:
    return law.labels if isinstance(law, DiscreteLaw) else None


def new_values(space: Space, position: int, new: Any) -> tuple[Array, Array]:
    """The new input's values, as the old input counts them, and their probabilities."""
    if not isinstance(new, Law):
        return as_column(space, position, np.array([new], object)), np.ones(1)
    labels = _labels(new)
    return (
        (as_column(space, position, np.array(labels, object)), new.atoms[1])
        if labels
        else new.atoms
    )


def _variable_like(old: Variable, law: Law | None) -> Variable:
    if law is None:
        return old
    own = variable_for(law)
    return own if own.warp == old.warp == "none" else old.under(law)
