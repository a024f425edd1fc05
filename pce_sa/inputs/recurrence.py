"""Orthonormal polynomials by three-term recurrence.

beta[k] psi[k+1](t) = (t - alpha[k]) psi[k](t) - beta[k-1] psi[k-1](t),    psi[0] = 1
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from pce_sa.arrays import Array

MAX_DEGREE = 128


@dataclass(frozen=True, eq=False)
class Recurrence:
    alpha: Array  # (degree + 1,)
    beta: Array  # (degree,)

    @property
    def degree(self) -> int:
        return len(self.beta)

    def values(self, t: Array, degree: int) -> Array:
        """psi[0..degree] at `t`, shape (degree + 1, n)."""
        psi = np.empty((degree + 1, len(t)))
        psi[0] = 1
        for k in range(degree):
            row = np.subtract(t, self.alpha[k], out=psi[k + 1])
            row *= psi[k]
            if k:
                row -= self.beta[k - 1] * psi[k - 1]
            row /= self.beta[k]
        return psi

    def derivative_matrix(self, degree: int) -> Array:
        """D with psi[k]' = sum_j D[k, j] psi[j]."""
        size = degree + 1
        times_t = np.diag(self.alpha[:size]) + np.diag(self.beta[:degree], 1)
        times_t += np.diag(self.beta[:degree], -1)
        matrix, unit = np.zeros((size, size)), np.eye(size)
        for k in range(degree):
            lower = self.beta[k - 1] * matrix[k - 1] if k else 0
            row = unit[k] + matrix[k] @ times_t - self.alpha[k] * matrix[k] - lower
            matrix[k + 1] = row / self.beta[k]
        return matrix

    def gauss_nodes(self, count: int) -> Array:
        return eigvalsh_tridiagonal(self.alpha[:count], self.beta[: count - 1])

    def standardised(self) -> tuple[Recurrence, float, float]:
        """The recurrence of (t - mean) / sd, with that mean and sd."""
        mean, sd = float(self.alpha[0]), float(self.beta[0])
        return Recurrence((self.alpha - mean) / sd, self.beta / sd), mean, sd


def hermite() -> Recurrence:
    """For the standard normal law."""
    return Recurrence(np.zeros(MAX_DEGREE + 1), np.sqrt(np.arange(1.0, MAX_DEGREE + 1)))


def laguerre(shape: float) -> Recurrence:
    """For the gamma law of unit scale."""
    k = np.arange(MAX_DEGREE + 1.0)
    return Recurrence(2 * k + shape, np.sqrt(k[1:] * (k[1:] + shape - 1)))


def jacobi(p: float, q: float) -> Recurrence:
    """For the beta law on [0, 1] with shapes p and q."""
    k = np.arange(1.0, MAX_DEGREE + 1)
    s = 2 * k + p + q - 2
    alpha = np.append(p / (p + q), 0.5 + (p - q) * (p + q - 2) / (2 * s * (s + 2)))
    k, s = k[1:], s[1:]
    squares = k * (k + p - 1) * (k + q - 1) * (k + p + q - 2) / (s**2 * (s**2 - 1))
    variance = p * q / ((p + q) ** 2 * (p + q + 1))
    return Recurrence(alpha, np.sqrt(np.append(variance, squares)))


def stieltjes(t: Array, mass: Array) -> Recurrence:
    """For a discrete measure, up to the degree at which orthonormality is still exact."""
    degree = min(MAX_DEGREE, len(np.unique(t)) - 1)
    alpha, beta = np.zeros(degree + 1), np.zeros(degree)
    rows = np.zeros((degree + 1, len(t)))
    rows[0] = np.sqrt(mass)
    for k in range(degree + 1):
        alpha[k] = rows[k] ** 2 @ t
        if k < degree:
            following = (t - alpha[k]) * rows[k] - (beta[k - 1] * rows[k - 1] if k else 0)
            beta[k] = np.linalg.norm(following)
            rows[k + 1] = following / (beta[k] or 1)
    drift = np.tril(abs(rows @ rows.T - np.eye(degree + 1))).max(axis=1)
    exact = int(np.logical_and.accumulate(drift < 1e-9).sum()) - 1
    return Recurrence(alpha[: exact + 1], beta[:exact])
