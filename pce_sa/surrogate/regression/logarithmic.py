"""An output whose logarithm is the simpler function, as with products and power laws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.expansion import Expansion, weighted_sum
from pce_sa.surrogate.chaos.terms import Basis, unique_rows
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.bayesian import COMPONENT_TERMS, LinearModel
from pce_sa.surrogate.regression.prior import DEGREE, largest_products
from pce_sa.surrogate.tuning import SAMPLE, TERMS


@dataclass(frozen=True, eq=False)
class Exponential(Function):
    """shift + scale * exp(logarithm), where `logarithm` has variables of its own."""

    space: Space  # of the points that it is given
    logarithm: Expansion
    scale: float
    shift: float
    limits: Array  # (2, d) of the logarithm's variables among the runs

    @property
    def cost(self) -> float:
        return self.logarithm.cost

    def __call__(self, xi: Array) -> Array:
        xi = in_variables(xi, self.space, self.logarithm.variables)
        # The exponential of an extrapolated polynomial is wild, so go on in a straight line.
        inside = np.clip(xi, *self.limits)
        exponent = self.logarithm(inside)[:, 0]
        for i in np.flatnonzero((inside != xi).any(axis=0)).tolist():
            exponent += self._main_effect(i, xi[:, i]) - self._main_effect(i, inside[:, i])
        return self.shift + self.scale * np.exp(np.clip(exponent, -300, 300))[:, None]

    def _main_effect(self, axis: int, xi: Array) -> Array:
        main = self.logarithm.involves[:, axis] & (self.logarithm.order == 1)
        degrees, variable = self.logarithm.indices[main, axis], self.logarithm.variables[axis]
        if not main.any():
            return np.zeros(len(xi))

        def effect(at: Array) -> Array:
            psi = variable.polynomials(at, degrees.max())
            return self.logarithm.coefficients[main, 0] @ psi[degrees]

        inside = np.clip(xi, *self.limits[:, axis])
        inward = np.sign(inside - xi) / 2
        return effect(inside) + 2 * abs(xi - inside) * (effect(inside) - effect(inside + inward))

    def expanded(self, likely: Array) -> tuple[Expansion, float]:
        """The polynomial expansion, and the mean square that it leaves out.

        The main effects make a product of one-input factors, whose coefficients are exact. What
        the interactions add is fitted on many cheap points, from those terms and `likely` ones.
        """
        space, factors = self.space, np.zeros((len(self.space), DEGREE + 1))
        for i, (source, target) in enumerate(zip(self.logarithm.variables, space.variables)):
            values, mass = target.law.atoms
            top = min(DEGREE, target.max_degree)
            factor = np.exp(np.clip(self._main_effect(i, source.standardise(values)), -300, 300))
            psi = target.polynomials(target.standardise(values), top)
            factors[i, : top + 1] = psi @ (mass * factor)
        relative = factors / factors[:, :1]
        indices = largest_products(relative[:, 1:] ** 2, TERMS)
        mean = self.scale * np.exp(self.logarithm.mean[0]) * factors[:, 0].prod()
        coefficients = mean * relative[np.arange(len(space)), indices].prod(axis=1)
        order = np.argsort(indices.any(axis=1), kind="stable")
        if indices[order[0]].any():
            return Expansion(space.variables, indices[:1] * 0, np.zeros((1, 1))), np.inf
        product = Expansion(space.variables, indices[order], coefficients[order, None])
        product = product.pruned(1e-14)

        count = 2 * SAMPLE
        xi = space.from_scores(sobol_scores(count + count // 4, len(space)))
        rest = self(xi) - self.shift - product(xi)
        both = np.vstack([product.indices[:COMPONENT_TERMS], likely[:COMPONENT_TERMS]])
        terms = unique_rows(both)[0][1:]
        design = Basis(space.variables, terms)(xi[:count]).T
        # Shrinking each term by its fourth moment damps the ones that few points decide.
        squares = design * design
        fourth = np.einsum("nt,nt->t", squares, squares) / count
        variances = 1 / np.maximum(fourth, 1) ** 2 / np.maximum(1, 1 / squares.mean(axis=0)) ** 4
        model = LinearModel(space.variables, terms, design, variances, np.full(count, 1e-4))
        correction = model.fit(rest[:count])
        checks = rest[count:], rest[count:] - correction(xi[count:])
        errors = [float(np.mean(error**2)) for error in checks]
        whole = mean**2 * np.prod((relative**2).sum(axis=1))
        truncated = max(whole - mean**2 - product.variance[0], 0)
        expansion = weighted_sum([product, correction], [1, int(np.argmin(errors))])
        expansion.coefficients[0] += self.shift
        return expansion, max(min(errors), truncated / 4)


def in_variables(xi: Array, space: Space, variables: Sequence[Variable]) -> Array:
    """Standardised points of `space`, where some inputs are warped differently."""
    rewarped = xi.copy()
    for i, (old, other) in enumerate(zip(space.variables, variables)):
        if old.warp != other.warp:
            rewarped[:, i] = other.standardise(old.physical(xi[:, i]))
    return rewarped
