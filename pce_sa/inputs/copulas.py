"""Gaussian, Student and Archimedean copulas."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.inputs.blocks import Copula, is_normal
from pce_sa.inputs.laws import MAX_SCORE, Law, Spec, scipy_from_score, scipy_to_score
from pce_sa.inputs.roots import design_score_at


class GaussianCopula(Copula):
    def __init__(self, laws: Sequence[Law], correlation: Array):
        super().__init__(laws)
        self.correlation = np.asarray(correlation, float)
        # Unlike a Cholesky factor, the symmetric root does not depend on the inputs' order.
        sizes, directions = np.linalg.eigh(self.correlation)
        self.root = (directions * np.sqrt(sizes)) @ directions.T
        self.inverse_root = (directions / np.sqrt(sizes)) @ directions.T

    @property
    def nonlinear(self) -> bool:
        return not all(map(is_normal, self.laws))

    @property
    def cost(self) -> float:
        return (300.0 if self.has_discrete else 30.0) * len(self.laws)

    def couple(self, w: Array) -> Array:
        return np.einsum("ni,ij->nj", w, self.root)  # BLAS would round by the size of the batch

    def uncouple(self, z: Array) -> Array:
        return z @ self.inverse_root

    def redraw(self, w: Array, keep: Array, fresh: Array) -> Array:
        span = np.linalg.qr(self.root[:, keep])[0]
        return fresh + (self._blurred(w, keep, fresh) - fresh) @ span @ span.T

    def subset(self, members: Sequence[int]) -> GaussianCopula:
        rows = list(members)
        return GaussianCopula([self.laws[i] for i in rows], self.correlation[np.ix_(rows, rows)])

    def spec(self) -> Spec:
        laws = [law.spec() for law in self.laws]
        return {"kind": "gaussian", "laws": laws, "correlation": self.correlation.tolist()}


class StudentCopula(Copula):
    def __init__(self, laws: Sequence[Law], correlation: Array, df: float):
        super().__init__(laws)
        self.correlation, self.df = np.asarray(correlation, float), float(df)
        self._factor = np.linalg.cholesky(self.correlation)

    def _spread(self, earlier: Array) -> Array:
        """Scale of the next whitened component, which is Student's t with df + k degrees."""
        return np.sqrt((self.df + (earlier**2).sum(axis=1)) / (self.df + earlier.shape[1]))

    def couple(self, w: Array) -> Array:
        white = np.empty(w.shape)
        for k in range(w.shape[1]):
            step = scipy_from_score(stats.t, [self.df + k], w[:, k])
            white[:, k] = step * self._spread(white[:, :k])
        return scipy_to_score(stats.t, [self.df], np.einsum("nj,ij->ni", white, self._factor))

    def uncouple(self, z: Array) -> Array:
        white = np.linalg.solve(self._factor, scipy_from_score(stats.t, [self.df], z).T).T
        steps = (white[:, k] / self._spread(white[:, :k]) for k in range(z.shape[1]))
        return np.column_stack(
            [scipy_to_score(stats.t, [self.df + k], t) for k, t in enumerate(steps)]
        )

    def subset(self, members: Sequence[int]) -> StudentCopula:
        rows = list(members)
        laws = [self.laws[i] for i in rows]
        return StudentCopula(laws, self.correlation[np.ix_(rows, rows)], self.df)

    def spec(self) -> Spec:
        laws = [law.spec() for law in self.laws]
        return {
            "kind": "student",
            "laws": laws,
            "correlation": self.correlation.tolist(),
            "df": self.df,
        }


class ArchimedeanCopula(Copula):
    """C(u) = g(sum of g^-1(u_i)), for the generators g of Clayton, Gumbel and Joe.

    Given k earlier members whose g^-1 sum to s, the next has the distribution function
    g^(k)(s + g^-1(u)) / g^(k)(s).
    """

    def __init__(self, laws: Sequence[Law], family: str, theta: float):
        super().__init__(laws)
        self.family, self.theta = family, float(theta)
        if not (0 < theta <= 20 if family == "clayton" else 1 <= theta <= 18):
            allowed = "above 0 and up to 20" if family == "clayton" else "from 1 to 18"
            raise InputError(f"theta of a {family} copula must be {allowed}; got {theta}.")

    def _inverse_generator(self, z: Array) -> Array:
        z = np.clip(z, -MAX_SCORE, MAX_SCORE)
        if self.family == "clayton":
            return np.expm1(-self.theta * special.log_ndtr(z))
        if self.family == "gumbel":
            return (-special.log_ndtr(z)) ** self.theta
        return -_log_one_minus_exp(-self.theta * special.log_ndtr(-z))

    def _log_derivative(self, t: Array, order: int) -> Array:
        """log |g^(order)(t)|, up to a constant."""
        a = 1 / self.theta
        if self.family == "clayton":
            return -(a + order) * np.log1p(t)
        # Both others are a prefactor times a polynomial with positive weights in one quantity.
        weights, power = np.zeros(order + 1), np.arange(order + 1)
        weights[1] = 1
        for k in range(1, order):
            stay, rise = (k - a * power, a) if self.family == "gumbel" else (power, power - a)
            weights = stay * weights + np.roll(rise * weights, 1)
        if self.family == "gumbel":
            prefactor, quantity = -(t**a) - order * np.log(t), a * np.log(t)
        else:
            prefactor, quantity = a * _log_one_minus_exp(t), -t - _log_one_minus_exp(t)
        terms = [np.log(weights[j]) + j * quantity for j in power if weights[j] > 0]
        return prefactor + np.logaddexp.reduce(terms)

    def couple(self, w: Array) -> Array:
        z, edge = w.copy(), np.full(len(w), MAX_SCORE)
        for k in range(1, w.shape[1]):
            total = self._inverse_generator(z[:, :k]).sum(axis=1)

            def rising(score: Array, total: Array = total, k: int = k) -> Array:
                return self._log_derivative(total + self._inverse_generator(score), k)

            target = special.log_ndtr(w[:, k]) + self._log_derivative(total, k)
            z[:, k] = design_score_at(rising, target, -edge, edge)
        return z

    def uncouple(self, z: Array) -> Array:
        w, totals = z.copy(), np.cumsum(self._inverse_generator(z), axis=1)
        for k in range(1, z.shape[1]):
            before, after = self._log_derivative(totals[:, k - 1 : k + 1], k).T
            w[:, k] = special.ndtri_exp(np.minimum(after - before, 0))
        return np.clip(w, -MAX_SCORE, MAX_SCORE)

    def subset(self, members: Sequence[int]) -> ArchimedeanCopula:
        return ArchimedeanCopula([self.laws[i] for i in members], self.family, self.theta)

    def spec(self) -> Spec:
        laws = [law.spec() for law in self.laws]
        return {"kind": "archimedean", "laws": laws, "family": self.family, "theta": self.theta}


def _log_one_minus_exp(t: Array) -> Array:
    """log(1 - exp(-t)), accurate at both ends."""
    return np.where(t < 0.7, np.log(-np.expm1(-t)), np.log1p(-np.exp(-np.maximum(t, 0.7))))
