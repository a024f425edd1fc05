"""A Gaussian prior on all coefficients, learnt from the runs by marginal likelihood.

A term's prior variance is the product of lam[input, degree] over its inputs; a term in one input
gets extra[input, degree] on top. The sum over all terms then factorises into an n x n kernel,

    prod_i (1 + sum_k lam[i, k] psi_k(x_i) psi_k(x_i')) - 1 + sum_i sum_k extra[i, k] psi_k psi_k'.

log lam has a level and a decay with degree for each input, and penalised offsets.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.regression.solver import Solver, minimised

DEGREE = 12
LEAST_NOISE = 1e-11
UNEXPECTED = 0.1  # of the variance, that may belong to any input whatever its importance


@dataclass(frozen=True, eq=False)
class Prior:
    lam: Array  # (d, degrees)
    extra: Array  # (d, degrees)
    noise: float
    deviance: float  # minus the log posterior of the parameters; lower is better

    def variances(self, indices: Array) -> Array:
        inputs = np.arange(len(self.lam))
        product = np.insert(self.lam, 0, 1, axis=1)[inputs, indices].prod(axis=1)
        alone = np.insert(self.extra, 0, 0, axis=1)[inputs, indices].sum(axis=1)
        return product + alone * ((indices > 0).sum(axis=1) == 1)

    def likeliest_terms(self, count: int) -> Array:
        """Every term in one input that matters, and the `count` products of largest variance."""
        terms = largest_products(self.lam, count)
        axis, degree = np.nonzero(self.lam + self.extra > 1e-14 * (self.lam + self.extra).max())
        alone = np.zeros((len(axis), len(self.lam)), np.int16)
        alone[np.arange(len(axis)), axis] = degree + 1
        terms = np.vstack([alone, terms[(terms > 0).sum(axis=1) > 1]])
        order = np.argsort(-self.variances(terms), kind="stable")[:count]
        return terms[order]

    def kernel(self, psi: Array, other: Array) -> Array:
        """Prior covariance between two sets of points, given by their features."""
        product, additive = np.ones((psi.shape[1], other.shape[1])), 0.0
        for left, right, lam, extra in zip(psi, other, self.lam, self.extra):
            product *= 1 + (left * lam) @ right.T
            additive += (left * extra) @ right.T
        return product - 1 + additive

    def kernel_diagonal(self, psi: Array) -> Array:
        """Prior variance of the whole sum at points with features `psi` (d, n, degrees)."""
        own = np.einsum("ink,ik->in", psi**2, self.lam)
        return np.expm1(np.log1p(own).sum(axis=0)) + np.einsum("ink,ik->n", psi**2, self.extra)


def features(variables: Sequence[Variable], xi: Array) -> Array:
    """psi[1..] of every input at every point, (d, n, degrees); 0 beyond an input's last degree."""
    tops = _tops(variables)
    psi = np.zeros((len(variables), len(xi), max(tops)))
    for i, (variable, top) in enumerate(zip(variables, tops)):
        psi[i, :, :top] = variable.polynomials(xi[:, i], top)[1:].T
    return psi


def _tops(variables: Sequence[Variable]) -> list[int]:
    return [v.degree_up_to(DEGREE) for v in variables]


def prior_runs(width: int) -> int:
    """How many runs the prior is learnt on; its cost grows with their square times the inputs."""
    return int(np.clip(1600 / np.sqrt(width), 120, 400))


def learn_prior(
    variables: Sequence[Variable], xi: Array, y: Array, hint: Expansion | None = None
) -> Prior:
    """`y` is (n, columns); the columns share the prior but for a scale of their own.

    The search starts from a neutral prior, or from one that resembles the expansion `hint`.
    """
    problem = Likelihood(variables, xi, y)
    start = problem.start if hint is None else problem.resembling(hint)
    return problem.prior(*minimised(problem, start))


def neutral_prior(variables: Sequence[Variable], importance: Array | None = None) -> Prior:
    """For a smooth output of which nothing else is known, but perhaps each input's `importance`."""
    tops = np.array(_tops(variables))[:, None]
    degree = np.arange(tops.max()) * np.array([not v.categorical for v in variables])[:, None]
    lam = 0.3 / len(tops) * 0.12**degree * (np.arange(tops.max()) < tops)
    if importance is not None and importance.any():
        weights = importance / importance.mean()
        lam *= ((1 - UNEXPECTED) * weights + UNEXPECTED)[:, None]
    return Prior(lam, 2 * lam, 1e-5, np.inf)


def neutral_terms(variables: Sequence[Variable], count: int) -> Array:
    """Terms of low degree and few inputs first, knowing nothing of the output."""
    return _neutral_terms(tuple(_tops(variables)), tuple(v.categorical for v in variables), count)


@lru_cache(16)
def _neutral_terms(degrees: tuple[int, ...], categorical: tuple[bool, ...], count: int) -> Array:
    tops, ordered = np.array(degrees)[:, None], ~np.array(categorical)[:, None]
    degree = np.arange(tops.max())
    factors = 0.5 / len(tops) * 0.3 ** (degree * ordered) * (degree < tops)
    return largest_products(factors, count + 1)[1:]


class Likelihood:
    """Minus the log posterior and its gradient, in parameters of standard normal prior."""

    # Prior standard deviations, in log variance, of what is common and what is each input's own.
    LEVEL, DECAY, BOOST, NOISE = (3.0, 2.5), (1.5, 0.8), (3.0, 2.0), 8.0
    OFFSET = (1.2, 1.2)
    SPREADS = np.array([LEVEL, DECAY, BOOST, (1.0, 1.5)])  # the last is of odd degrees against even

    def __init__(self, variables: Sequence[Variable], xi: Array, y: Array):
        self.psi, self.y = features(variables, xi), (y - y.mean(axis=0)) / y.std(axis=0)
        self.by_y = np.zeros(y.shape)  # the gradient at the last call
        d, n, p = self.psi.shape
        ordered = np.array([not variable.categorical for variable in variables])[:, None]
        self.exists = np.arange(p) < np.array(_tops(variables))[:, None]
        self.steps, self.ordered = np.arange(p) * ordered, ordered
        self.parity = (np.arange(p) % 2 - 0.5) * ordered
        self.size = 1 + 4 * (d + 1) + (d + 1) * p
        self.start = np.zeros(self.size)
        self._own, self._before = np.empty((2, d, n, n))
        self._flat = self.psi.transpose(1, 0, 2).reshape(n, -1)

    def unpack(self, theta: Array) -> tuple[Array, Array, float]:
        d, _, p = self.psi.shape
        rows, sd = theta[1 : 4 * d + 5].reshape(4, -1, 1), self.SPREADS[..., None]
        level, decay, boost, parity = sd[:, :1] * rows[:, :1] + sd[:, 1:] * rows[:, 1:]
        offsets = theta[4 * d + 5 :].reshape(d + 1, p)
        log_lam = level - np.log(2 * d) - (1.5 + decay) * self.steps + parity * self.parity
        log_lam += self.OFFSET[0] * offsets[0] * self.ordered + self.OFFSET[1] * offsets[1:]
        lam = np.exp(log_lam.clip(-80, 12)) * self.exists
        noise = LEAST_NOISE + np.exp(min(self.NOISE * theta[0] - 9, 12))
        return lam, lam * np.exp((boost - 1).clip(-40, 40)), float(noise)

    def prior(self, theta: Array, value: float) -> Prior:
        lam, extra, noise = self.unpack(theta)
        return Prior(lam, extra, float(noise * (lam.sum() + extra.sum())), value)

    def resembling(self, hint: Expansion) -> Array:
        d, _, p = self.psi.shape
        shares = (hint.coefficients**2 / np.maximum(hint.variance, 1e-300)).mean(axis=1)
        by_degree = np.array([np.bincount(k, shares, p + 1)[1 : p + 1] for k in hint.indices.T])
        theta = np.zeros(self.size)
        theta[0] = 0.3
        theta[2 : d + 2] = np.log(2 * d * (by_degree.sum(axis=1) + 1e-3)) / self.LEVEL[1]
        lacking = np.log(np.maximum(by_degree / np.maximum(self.unpack(theta)[0], 1e-300), 1))
        theta[-d * p :] = np.minimum(lacking, 4).ravel() / self.OFFSET[1]
        return theta

    def __call__(self, theta: Array) -> tuple[float, Array]:
        psi, flat, own, before = self.psi, self._flat, self._own, self._before
        d, n, _ = psi.shape
        lam, extra, noise = self.unpack(theta)
        np.matmul(psi * lam[:, None], psi.transpose(0, 2, 1), out=own)
        product = own[0].copy()  # kept less 1, or small terms would be lost
        with np.errstate(over="ignore", invalid="ignore"):
            for i in range(1, d):
                np.add(product, 1, out=before[i])
                product += before[i] * own[i]
        size = lam.sum() + extra.sum()
        kernel = product + (flat * extra.ravel()) @ flat.T
        kernel.flat[:: n + 1] += noise * size
        value, by_kernel, self.by_y = Solver(kernel / size, strict=True).deviance(self.y)
        by_kernel /= size

        by_extra = np.einsum("nj,nj->j", flat, by_kernel @ flat).reshape(lam.shape)
        by_noise, by_lam = by_kernel.trace(), np.empty(lam.shape)
        for i in range(d - 1, 0, -1):
            before[i] *= by_kernel
            by_lam[i] = np.einsum("nk,nk->k", psi[i], before[i] @ psi[i])
            own[i] += 1
            by_kernel *= own[i]
        by_lam[0] = np.einsum("nk,nk->k", psi[0], by_kernel @ psi[0])
        by_boost = (by_extra + noise * by_noise) * extra
        by_log = (by_lam + noise * by_noise) * lam + by_boost
        per_input = [by_log, -by_log * self.steps, by_boost, by_log * self.parity]
        parts = [[self.NOISE * by_noise * size * (noise - LEAST_NOISE)]]
        for by_part, (common, each) in zip(per_input, self.SPREADS):
            parts += [[common * by_part.sum()], each * by_part.sum(axis=1)]
        parts += [self.OFFSET[0] * (by_log * self.ordered).sum(axis=0), *self.OFFSET[1] * by_log]
        return float(value + theta @ theta / 2), np.concatenate(parts) + theta


def largest_products(factors: Array, count: int) -> Array:
    """The multi-indices of largest product of factors[i, degree - 1], taking 1 at degree 0."""
    with np.errstate(divide="ignore"):
        logs = np.log(np.insert(factors, 0, 1, axis=1))
    ranked = np.argsort(-logs, axis=1, kind="stable")
    costs = logs.max(axis=1, keepdims=True) - np.take_along_axis(logs, ranked, axis=1)
    axes, totals, choices = np.argsort(costs[:, 1], kind="stable"), np.zeros(1), []
    # The best over some inputs extend the best over all but the last. The k-th rank of an input
    # has k better ones, so only the first count / k of those can take it.
    for cost in costs[axes]:
        worst = totals[-1] if len(totals) == count else np.inf
        sizes = np.searchsorted(totals, worst - cost[1:][cost[1:] < worst])
        if not sizes.any():
            break
        sizes = np.append(len(totals), np.minimum(sizes, count // np.arange(2, len(sizes) + 2)))
        rank = np.repeat(np.arange(len(sizes)), sizes)
        parent = np.concatenate([*map(np.arange, sizes)])
        kept = np.argsort(totals[parent] + cost[rank], kind="stable")[:count]
        totals = totals[parent[kept]] + cost[rank[kept]]
        choices.append((parent[kept], rank[kept]))
    ranks, rows = np.zeros((len(totals), len(axes)), int), np.arange(len(totals))
    for axis, (parent, rank) in reversed(list(zip(axes, choices))):
        ranks[:, axis], rows = rank[rows], parent[rows]
    return ranked[np.arange(len(axes)), ranks].astype(np.int16)
