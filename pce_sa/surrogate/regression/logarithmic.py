"""An output whose logarithm is the simpler function, as with products and power laws."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.expansion import Expansion, weighted_sum
from pce_sa.surrogate.regression.posterior import LinearModel
from pce_sa.surrogate.regression.prior import largest_products
from pce_sa.surrogate.terms import Basis, unique_rows

PRODUCT_TERMS = 4000
CORRECTION_TERMS = 700
POINTS = 8192
DEGREE = 16


@dataclass(frozen=True, eq=False)
class Exponential:
    """sign * exp(logarithm), where `logarithm` is an expansion in the variables of `space`."""

    space: Space
    logarithm: Expansion
    sign: float
    sampled: Array  # (2, d) the lowest and highest standardised value among the runs

    def __call__(self, xi: Array) -> Array:
        # The exponential of an extrapolated polynomial is wild, so go on in a straight line.
        inside = np.clip(xi, *self._limits)
        exponent = self.logarithm(inside)[:, 0]
        for i in np.flatnonzero((inside != xi).any(axis=0)).tolist():
            exponent += self._main_effect(i, xi[:, i]) - self._main_effect(i, inside[:, i])
        return self.sign * np.exp(np.clip(exponent, -300, 300))[:, None]

    @property
    def _limits(self) -> Array:
        ends = np.array([variable.bounds for variable in self.space.variables]).T
        return np.where(abs(ends - self.sampled) < 0.5, ends, self.sampled)

    def _main_effect(self, axis: int, xi: Array) -> Array:
        own = self.logarithm.involves[:, axis] & (self.logarithm.order == 1)
        degrees, variable = self.logarithm.indices[own, axis], self.space.variables[axis]
        if not own.any():
            return np.zeros(len(xi))

        def effect(at: Array) -> Array:
            return (
                self.logarithm.coefficients[own, 0]
                @ variable.polynomials(at, degrees.max())[degrees]
            )

        inside = np.clip(xi, *self._limits[:, axis])
        inward = np.sign(inside - xi) / 2
        return effect(inside) + 2 * abs(xi - inside) * (effect(inside) - effect(inside + inward))

    def expanded(
        self, space: Space, likely: Array, rng: np.random.Generator
    ) -> tuple[Expansion, float]:
        """The polynomial expansion in the variables of `space`, and the mean square it leaves out.

        The main effects make a product of one-input factors, whose coefficients are exact. What
        the interactions add is fitted on many cheap points, from those terms and `likely` ones.
        """
        factors = np.zeros((len(space), DEGREE + 1))
        for i, (own, target) in enumerate(zip(self.space.variables, space.variables)):
            values, mass = target.law.atoms
            top = min(DEGREE, target.max_degree)
            factor = np.exp(np.clip(self._main_effect(i, own.standardise(values)), -300, 300))
            factors[i, : top + 1] = target.polynomials(target.standardise(values), top) @ (
                mass * factor
            )
        relative = factors / factors[:, :1]
        indices = largest_products(relative[:, 1:] ** 2, PRODUCT_TERMS)
        mean = self.sign * np.exp(self.logarithm.mean[0]) * factors[:, 0].prod()
        coefficients = mean * relative[np.arange(len(space)), indices].prod(axis=1)
        order = np.argsort(indices.any(axis=1), kind="stable")
        if indices[order[0]].any():
            return Expansion(space.variables, indices[:1] * 0, np.zeros((1, 1))), np.inf
        product = Expansion(space.variables, indices[order], coefficients[order, None]).pruned(
            1e-14
        )

        scores = sobol_scores(POINTS + POINTS // 4, len(space), rng)
        xi = space.from_scores(scores)
        rest = self(self.space.from_scores(scores)) - product(xi)
        half = CORRECTION_TERMS // 2
        terms = unique_rows(np.vstack([product.indices[:half], likely[:half]]))[0][1:]
        design = Basis(space.variables, terms)(xi[:POINTS]).T
        # Shrinking each term by its fourth moment damps the ones that few points decide.
        squares = design * design
        fourth = np.einsum("nt,nt->t", squares, squares) / POINTS
        variances = 1 / np.maximum(fourth, 1) ** 2 / np.maximum(1, 1 / squares.mean(axis=0)) ** 4
        model = LinearModel(space.variables, terms, design, variances, np.full(POINTS, 1e-4))
        correction = model.fit(rest[:POINTS])
        errors = [
            float(np.mean((rest[POINTS:] - w * correction(xi[POINTS:])) ** 2)) for w in (0, 1)
        ]
        whole = mean**2 * np.prod((relative**2).sum(axis=1))
        truncated = max(whole - mean**2 - product.variance[0], 0)
        return weighted_sum([product, correction], [1, int(np.argmin(errors))]), max(
            min(errors), truncated / 4
        )
