"""The same surrogate under narrower or fixed inputs, by an exact change of basis."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.designs.rules import gauss, values_to_coefficients
from pce_sa.errors import InputError
from pce_sa.inputs.declaration import Inputs, space_of
from pce_sa.inputs.from_chaospy import is_a
from pce_sa.inputs.laws import DiscreteLaw, Law
from pce_sa.inputs.points import as_column
from pce_sa.inputs.reading import blaming, fixed_value, read_law
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable, variable_for
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.fit import EPSILON, Fit, margins_for

EDGE_SCORE = 3.1  # an unbounded input's runs say little beyond its outer 0.1%


def read_changes(space: Space, changed: Any) -> dict[int, Any]:
    """By position: a law, or a fixed value."""
    if isinstance(changed, Inputs) or is_a(changed, "Distribution"):
        whole = space_of(changed)
        whole.require_independent("what_if")
        if not whole.named and len(whole) != len(space):
            raise InputError(f"The new joint needs {len(space)} inputs; got {len(whole)}.")
        changed = dict(zip(whole.names if whole.named else space.names, whole.laws), **whole.fixed)
    if not isinstance(changed, Mapping):
        raise InputError(
            f"what_if takes a dict of name to distribution or value; got {changed!r:.60}."
        )
    changes: dict[int, Any] = {}
    for name, value in changed.items():
        if name in space.fixed and value == space.fixed[name]:
            continue
        (position,) = space.positions([name])
        if position in space.dependent:
            space.require_independent("Changing one dependent input on its own")
        with blaming(name):
            is_fixed = isinstance(value, numbers.Real | str)
            changes[position] = new = fixed_value(name, value) if is_fixed else read_law(value)
            if not is_fixed and bool(_labels(new)) != space.variables[position].categorical:
                raise InputError(
                    "a Choice changes only to a label or a Choice, and nothing else does."
                )
    if sum(not isinstance(new, Law) for new in changes.values()) == len(space):
        raise InputError("what_if must leave an input uncertain; for one point, use predict().")
    return changes


def reaching_outside(space: Space, changes: Mapping[int, Any]) -> list[str]:
    """The inputs whose new values go where the old ones did not."""
    names = []
    for position, new in changes.items():
        old = space.laws[position]
        values, mass = _atoms(space, position, new)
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


def changed_fit(space: Space, fit: Fit, changes: Mapping[int, Any]) -> tuple[Space, Fit]:
    expansion, direct, growth = fit.expansion, fit.direct, 1.0
    for position, new in changes.items():
        expansion, matrix = _changed(space, expansion, position, new)
        direct = direct and _changed(space, direct, position, new)[0]
        growth *= max(1.0, float(matrix[-1] @ matrix[-1]))  # the error is like the highest degrees
    fixed = {i: new for i, new in changes.items() if not isinstance(new, Law)}
    kept = [i for i in range(len(space)) if i not in fixed]
    variables = tuple(expansion.variables[i] for i in kept)
    coefficients = expansion.coefficients
    missed = growth * fit.error * fit.expansion.variance
    vanished = expansion.variance <= (64 * EPSILON) ** 2 * (
        fit.expansion.variance + fit.expansion.mean**2
    )
    coefficients = np.vstack([coefficients[:1], coefficients[1:] * ~vanished])
    expansion = Expansion(variables, expansion.indices[:, kept], coefficients)
    direct = direct and Expansion(variables, direct.indices[:, kept], direct.coefficients)
    error = np.minimum(share_or_zero(missed, expansion.variance), 1)
    margins = np.minimum(
        margins_for(share(expansion.partial_variances, expansion.variance), error), 1
    )
    changed = replace(
        space,
        names=tuple(space.names[i] for i in kept),
        variables=variables,
        blocks=tuple(([kept.index(i) for i in members], block) for members, block in space.blocks),
        fixed={**space.fixed, **{space.names[i]: value for i, value in fixed.items()}},
    )
    return changed, replace(
        fit,
        expansion=expansion,
        direct=direct,
        error=error,
        margins=np.stack([margins] * 2, axis=1),
        unresolved=(),
    )


def spread_after_halving(space: Space, fit: Fit) -> Array:
    """For each input, the output's sd with that input's spread halved, over its sd now.

    NaN for discrete and dependent inputs.
    """
    small, loadings = fit.expansion.compressed(1e-6)
    weighted = (loadings * fit.layout.weights) @ loadings.T

    def pooled(expansion: Expansion) -> float:
        return float(np.sum(expansion.coefficients[1:] @ weighted * expansion.coefficients[1:]))

    ratios = np.full(len(space), np.nan)
    for i, variable in enumerate(space.variables):
        if variable.discrete or i in space.dependent or not pooled(small) > 0:
            continue
        values, mass = variable.law.atoms
        centre = variable.centre if variable.warp == "none" else variable.law.median
        psi = variable.polynomials(
            variable.standardise((values + centre) / 2), int(small.indices[:, i].max())
        )
        # Orthonormalise under the narrower law; the first column stays the constant.
        matrix = np.linalg.qr((psi * np.sqrt(mass)).T).R.T
        ratios[i] = np.sqrt(pooled(small.mapped(i, matrix, variable)) / pooled(small))
    return ratios


def _labels(law: Law) -> tuple[Any, ...] | None:
    return law.labels if isinstance(law, DiscreteLaw) else None


def _atoms(space: Space, position: int, new: Any) -> tuple[Array, Array]:
    """The new input's values, as the old input counts them, and their probabilities."""
    if not isinstance(new, Law):
        return as_column(space, position, np.array([new], object)), np.ones(1)
    labels = _labels(new)
    return (
        (as_column(space, position, np.array(labels, object)), new.atoms[1])
        if labels
        else new.atoms
    )


def _changed(
    space: Space, expansion: Expansion, position: int, new: Any
) -> tuple[Expansion, Array]:
    """Also returns the old polynomials in terms of the new ones."""
    old, top = expansion.variables[position], int(expansion.indices[:, position].max())
    if not isinstance(new, Law):
        matrix = old.polynomials(old.standardise(_atoms(space, position, new)[0]), top)
        return expansion.mapped(position, matrix, old), matrix
    variable = _variable_like(old, new)
    if variable.categorical:
        nodes, x = variable.standardise(new.atoms[0]), _atoms(space, position, new)[0]
        xi = old.standardise(x)
    else:
        nodes = gauss(variable, min(top, variable.max_degree) + 1)
        xi = (variable.centre + variable.scale * nodes - old.centre) / old.scale
    matrix = old.polynomials(xi, top) @ values_to_coefficients(variable, nodes).T
    if not variable.categorical:
        matrix = np.tril(matrix)
    return expansion.mapped(position, matrix, variable), matrix


def _variable_like(old: Variable, law: Law) -> Variable:
    own = variable_for(law)
    return own if own.warp == old.warp == "none" else old.under(law)
