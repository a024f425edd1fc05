"""Gradients and derivative-based global measures (DGSM), from the polynomial itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.common import About, Values
from pce_sa.surrogate.expansion import Expansion


def gradient(space: Space, expansion: Expansion, x: Array) -> Array:
    """dY/dx at physical points, (n, d, columns); NaN for discrete inputs."""
    space.require_independent("A gradient of the surrogate")
    xi = space.standardise(x)
    found = np.full((len(x), len(space), expansion.coefficients.shape[1]), np.nan)
    for i, variable in enumerate(expansion.variables):
        if not variable.discrete:
            matrix = variable.recurrence.derivative_matrix(int(expansion.indices[:, i].max()))
            found[:, i] = (
                expansion.mapped(i, matrix, variable)(xi) * variable.slope(xi[:, i])[:, None]
            )
    return found


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DerivativeValues(Values):
    mean_gradient: Array  # E[dY/dx]
    mean_square: Array  # E[(dY/dx)^2]
    total_order_bound: Array  # Poincare's upper bound on the total index
    _variance: Array

    @classmethod
    def of(cls, about: About, space: Space, expansion: Expansion) -> Self:
        space.require_independent("DGSM")
        mean, square, bound = np.full((3, len(space), expansion.coefficients.shape[1]), np.nan)
        for i, variable in enumerate(expansion.variables):
            if variable.discrete:
                continue
            top = min(max(int(expansion.indices[:, i].max()), 8), variable.max_degree)
            values, mass = variable.law.atoms
            xi = variable.standardise(values)
            slopes = variable.recurrence.derivative_matrix(top) @ variable.polynomials(xi, top)
            slopes *= variable.slope(xi)
            own = expansion.involves[:, i] & (expansion.order == 1)
            mean[i] = (slopes @ mass)[expansion.indices[own, i]] @ expansion.coefficients[own]
            # In a basis where the slopes are orthonormal, the mean square is a sum of squares.
            factor = np.linalg.qr((slopes * np.sqrt(mass))[1:].T).R.T
            moved = expansion.mapped(i, np.insert(factor, 0, 0, axis=0), variable)
            square[i] = moved.mean**2 + moved.variance
            poincare = np.linalg.norm(np.linalg.inv(factor), 2) ** 2
            bound[i] = share(poincare * square[i], expansion.variance)
        unfold = about.layout.unfold
        return cls(
            about=about,
            mean_gradient=unfold(mean),
            mean_square=unfold(square),
            total_order_bound=unfold(bound),
            _variance=expansion.variance,
        )
