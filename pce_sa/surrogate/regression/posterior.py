"""Coefficients under a Gaussian prior on a finite basis (Rasmussen and Williams 2006, 2.1)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.regression.prior import Prior, features
from pce_sa.surrogate.terms import Basis


@dataclass(frozen=True, eq=False)
class LinearModel:
    """y = mean + design @ c + noise, with c ~ N(0, variances) and a flat prior on the mean."""

    variables: tuple[Variable, ...]
    indices: Array  # (terms, d), without the constant
    design: Array  # (n, terms)
    variances: Array  # (terms,)
    noise: Array  # (n,)

    @classmethod
    def of(cls, prior: Prior, variables: Sequence[Variable], xi: Array, terms: int) -> LinearModel:
        indices = prior.likeliest_terms(terms)
        design, variances = Basis(variables, indices)(xi).T, prior.variances(indices)
        # The terms left out act as noise, more of it far from the centre.
        whole = prior.kernel_diagonal(features(variables, xi))
        left_out = np.maximum(whole - design**2 @ variances, 0)
        return cls(
            tuple(variables), indices, design, variances, left_out + prior.noise + 1e-13 * whole
        )

    def on(self, rows: Array) -> LinearModel:
        return replace(self, design=self.design[rows], noise=self.noise[rows])

    def fit(self, y: Array) -> Expansion:
        return Expansion(self.variables, np.insert(self.indices, 0, 0, axis=0), Solver(self)(y))

    def sample_prior(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Coefficients (terms, count) drawn from the prior, and the runs they would give."""
        truth = np.sqrt(self.variances)[:, None] * rng.normal(size=(len(self.variances), count))
        noise = np.sqrt(self.noise)[:, None] * rng.normal(size=(len(self.noise), count))
        return truth, self.design @ truth + noise


class Solver:
    """The posterior mean as a linear map, factorised in the smaller of runs and terms."""

    def __init__(self, model: LinearModel):
        self._model = model
        self._weights = 1 / np.sqrt(model.noise)
        self._to_mean = self._weights**2 / (self._weights**2).sum()
        self._centre = self._to_mean @ model.design
        self._scaled = (
            (model.design - self._centre) * self._weights[:, None] * np.sqrt(model.variances)
        )
        self._wide = self._scaled.shape[0] < self._scaled.shape[1]
        gram = self._scaled @ self._scaled.T if self._wide else self._scaled.T @ self._scaled
        gram[np.diag_indices_from(gram)] += 1 + 1e-14 * np.diag(gram)
        while True:
            try:
                self._factor = linalg.cho_factor(gram, lower=True, check_finite=False)
                return
            except linalg.LinAlgError:  # rounding has outgrown the noise: act as if there were more
                gram[np.diag_indices_from(gram)] += 1e-13 * np.diag(gram).max()

    def __call__(self, y: Array) -> Array:
        """Coefficients (1 + terms, columns), the constant first."""
        mean = self._to_mean @ y
        target = (y - mean) * self._weights[:, None]
        if self._wide:
            unit = self._scaled.T @ linalg.cho_solve(self._factor, target, check_finite=False)
        else:
            unit = linalg.cho_solve(self._factor, self._scaled.T @ target, check_finite=False)
        coefficients = unit * np.sqrt(self._model.variances)[:, None]
        return np.vstack([mean - self._centre @ coefficients, coefficients])
