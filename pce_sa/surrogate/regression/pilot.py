"""A pilot fit: a low-degree polynomial that takes a millisecond, for sorting runs into pieces."""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import Basis
from pce_sa.surrogate.regression.prior import largest_products
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import NEGLIGIBLE, ROUGH_SWEEPS

TERMS = 48
DECAY = 0.1  # of a term's prior variance, with each further degree or input


class Pilot:
    def __init__(self, runs: Training):
        variables, xi = runs.variables, runs.xi
        importance = np.ones(xi.shape[1]) if runs.importance is None else runs.importance + 1e-300
        tops = np.array([v.degree_up_to(3) for v in variables])
        steps = np.arange(tops.max()) * np.array([[not v.categorical] for v in variables])
        factors = DECAY ** (steps + 1) * (np.arange(tops.max()) < tops[:, None])
        weights = np.sqrt(importance / importance.max() + 0.05)[:, None]
        self.indices = largest_products(factors * weights, TERMS + len(variables))
        self.variables = variables
        self.design = self.at(xi)
        padded = np.insert(factors, 0, 1, axis=1)[np.arange(len(tops)), self.indices]
        self.neutral = padded.prod(axis=1) / DECAY / len(tops)
        self.neutral[0] = 10
        self.linear = self.design[:, self.neutral >= 0.5 / len(tops)]

    def at(self, xi: Array) -> Array:
        return Basis(self.variables, self.indices)(xi).T

    def expansion(self, coefficients: Array) -> Expansion:
        return Expansion(self.variables, self.indices, coefficients[:, None])

    def posterior(self, variances: Array, precisions: Array, targets: Array) -> tuple[Array, Array]:
        """Of the coefficients, given each run's precision and its value times that."""
        root = np.sqrt(variances)
        scaled = self.design * root
        inverse = Solver((scaled.T * precisions) @ scaled + np.eye(len(root))).inverse
        return root * (inverse @ (targets @ scaled)), root[:, None] * inverse * root

    def relevances(self, variances: Array, mean: Array, covariance: Array) -> Array:
        """MacKay's (1992) v = m^2 / (1 - S / v), held towards one weight for each input."""
        determined = np.clip(1 - np.diag(covariance) / variances, 1e-9, 1)
        involves = self.indices > 0
        size = np.sum(mean[1:] ** 2) + 1e-12
        totals = mean**2 @ involves + 0.1 * np.diag(covariance) @ involves
        weights = np.minimum(totals / size * involves.shape[1], 1.5) + 1e-4
        usual = size * self.neutral * np.where(involves, weights, 1).prod(axis=1)
        updated = (mean**2 + 0.1 * usual) / (determined + 0.1)
        updated[0] = 10 * max(size, 1)
        return updated

    def fit(self, y: Array, rows: Array) -> tuple[Array, Array, Array]:
        """On the `rows` (a mask) of `y`, of unit variance. Gives the coefficients, and at every
        run the mean and variance as predicted without it."""
        variances, noise = self.neutral, 0.01
        for _ in range(ROUGH_SWEEPS):
            mean, covariance = self.posterior(variances, rows / noise, rows * y / noise)
            spread = np.einsum("nt,nt->n", self.design @ covariance, self.design).clip(0)
            kept, residual = np.maximum(1 - rows * spread / noise, 1e-9), y - self.design @ mean
            fitted = mean, y - residual / kept, np.where(rows, noise / kept, noise + spread)
            variances = self.relevances(variances, mean, covariance)
            noise = max(residual[rows] @ residual[rows] / kept[rows].sum(), NEGLIGIBLE)
        return fitted
