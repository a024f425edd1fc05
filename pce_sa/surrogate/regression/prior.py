"""A Gaussian prior on all coefficients, learnt from the runs by marginal likelihood.

A term's prior variance is the product of lam[input, degree] over its inputs; a term in one input
gets extra[input, degree] on top. The sum over all terms then factorises into an n x n kernel,

    prod_i (1 + sum_k lam[i, k] psi_k(x_i) psi_k(x_i')) - 1 + sum_i sum_k extra[i, k] psi_k psi_k'.

log lam has a level and a decay with degree for each input, and penalised offsets.

The modes of a random field share one level and decay, and lam falls with a learnt power of their
own variance. Its small modes are linear, and make one factor of the product together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.regression.solver import Solver, minimised
from pce_sa.surrogate.tuning import EXACT

DEGREE = 12
UNEXPECTED = 0.1  # of the variance, that may belong to any input whatever its importance

# A mode's effect on the variance is its own variance to some power: 1 for the value at a point, and
# 2 or more for a smooth functional. Its prior mean and sd:
MODE_POWER = (1.5, 0.6)

Pools = tuple[Array, ...]  # the positions of each field's small modes


def pools_of(variables: Sequence[Variable]) -> Pools:
    owners = np.array([v.field if v.is_minor else "" for v in variables])
    return tuple(np.flatnonzero(owners == name) for name in dict.fromkeys(owners) if name)


def _singles(width: int, pools: Pools) -> Array:
    return np.setdiff1d(np.arange(width), np.concatenate([[], *pools]))


@dataclass(frozen=True, eq=False)
class Prior:
    lam: Array  # (d, degrees)
    extra: Array  # (d, degrees)
    noise: float
    deviance: float  # minus the log posterior of the parameters; lower is better
    pools: Pools = ()

    def factors(self, table: Array) -> list[Array]:
        """The rows of a table (d, ..., degrees), with a pool's modes as the degrees of one row."""
        pooled = (np.moveaxis(table[pool, ..., 0], 0, -1) for pool in self.pools)
        return [*(table[i] for i in _singles(len(table), self.pools)), *pooled]

    def products(self, count: int) -> Array:
        """The `count` terms of largest variance in the product, the constant among them."""
        if not self.pools:
            return largest_products(self.lam, count)
        rows, singles = self.factors(self.lam), _singles(len(self.lam), self.pools)
        width = max(map(len, rows))
        degrees = largest_products(np.array([np.pad(r, (0, width - len(r))) for r in rows]), count)
        terms = np.zeros((len(degrees), len(self.lam)), np.int16)
        terms[:, singles] = degrees[:, : len(singles)]
        for pool, mode in zip(self.pools, degrees.T[len(singles) :]):
            terms[mode > 0, pool[mode[mode > 0] - 1]] = 1
        return terms

    def variances(self, indices: Array) -> Array:
        inputs = np.arange(len(self.lam))
        product = np.insert(self.lam, 0, 1, axis=1)[inputs, indices].prod(axis=1)
        alone = np.insert(self.extra, 0, 0, axis=1)[inputs, indices].sum(axis=1)
        return product + alone * ((indices > 0).sum(axis=1) == 1)

    def likeliest_terms(self, count: int) -> Array:
        """Every term in one input that matters, and the `count` products of largest variance."""
        terms = self.products(count)
        axis, degree = np.nonzero(self.lam + self.extra > 1e-14 * (self.lam + self.extra).max())
        alone = np.zeros((len(axis), len(self.lam)), np.int16)
        alone[np.arange(len(axis)), axis] = degree + 1
        terms = np.vstack([alone, terms[(terms > 0).sum(axis=1) > 1]])
        order = np.argsort(-self.variances(terms), kind="stable")[:count]
        return terms[order]

    def kernel(self, psi: Array, other: Array) -> Array:
        """Prior covariance between two sets of points, given by their features."""
        product, additive = np.ones((psi.shape[1], other.shape[1])), 0.0
        for left, right, lam, extra in zip(*map(self.factors, (psi, other, self.lam, self.extra))):
            product *= 1 + (left * lam) @ right.T
            additive += (left * extra) @ right.T
        return product - 1 + additive

    def kernel_diagonal(self, psi: Array) -> Array:
        """Prior variance of the whole sum at points with features `psi` (d, n, degrees)."""
        k_i = np.einsum("ink,ik->in", psi**2, self.lam)
        for pool in self.pools:
            k_i[pool[0]], k_i[pool[1:]] = k_i[pool].sum(axis=0), 0
        return np.expm1(np.log1p(k_i).sum(axis=0)) + np.einsum("ink,ik->n", psi**2, self.extra)


def features(variables: Sequence[Variable], xi: Array) -> Array:
    """psi[1..] of every input at every point, (d, n, degrees); 0 beyond an input's last degree."""
    tops = _tops(variables)
    psi = np.zeros((len(variables), len(xi), max(tops)))
    for i, (variable, top) in enumerate(zip(variables, tops)):
        psi[i, :, :top] = variable.polynomials(xi[:, i], top)[1:].T
    return psi


def _tops(variables: Sequence[Variable]) -> list[int]:
    return [v.degree_up_to(DEGREE) for v in variables]


def prior_runs(variables: Sequence[Variable]) -> int:
    """How many runs the prior is learnt on; its cost grows with their square times the inputs."""
    width = sum(not variable.is_minor for variable in variables)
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
    weights = usual = _usual_weights(variables)
    if importance is not None and importance.any():
        weights = (1 - UNEXPECTED) * (importance / importance.mean()) + UNEXPECTED * usual
    lam = 0.3 / len(tops) * (0.12 * _shares(variables)) ** degree * (np.arange(tops.max()) < tops)
    lam *= weights[:, None]
    return Prior(lam, 2 * lam, 1e-5, np.inf, pools_of(variables))


def _shares(variables: Sequence[Variable]) -> Array:
    return np.array([[variable.share] for variable in variables])


def _inputs(variables: Sequence[Variable]) -> Array:
    """A number for each variable, which a field's modes have in common."""
    keys = [variable.field or k for k, variable in enumerate(variables)]
    numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    return np.array([numbers[key] for key in keys])


def _usual_weights(variables: Sequence[Variable]) -> Array:
    """Of mean 1, and equal for all inputs: a field's modes share theirs."""
    inputs, sizes = _inputs(variables), _shares(variables)[:, 0] ** MODE_POWER[0]
    return sizes / np.bincount(inputs, sizes)[inputs] * (len(inputs) / (inputs.max() + 1))


def neutral_terms(variables: Sequence[Variable], count: int) -> Array:
    """Terms of low degree and few inputs first, knowing nothing of the output."""
    if any(variable.field for variable in variables):
        return neutral_prior(variables).products(count + 1)[1:]
    return _neutral_terms(tuple(_tops(variables)), tuple(v.categorical for v in variables), count)


@lru_cache(16)
def _neutral_terms(degrees: tuple[int, ...], categorical: tuple[bool, ...], count: int) -> Array:
    tops, ordered = np.array(degrees)[:, None], ~np.array(categorical)[:, None]
    degree = np.arange(tops.max())
    factors = 0.5 / len(tops) * 0.3 ** (degree * ordered) * (degree < tops)
    return largest_products(factors, count + 1)[1:]


class Likelihood:
    """Minus the log posterior and its gradient, in parameters of standard normal prior."""

    # Prior sds in log variance, of what is common and what is each input's own: of the level, the
    # decay, the boost of main effects, and odd degrees against even.
    SPREADS = np.array([(3.0, 2.5), (1.5, 0.8), (3.0, 2.0), (1.0, 1.5)])
    OFFSET, NOISE = 1.2, 8.0

    def __init__(self, variables: Sequence[Variable], xi: Array, y: Array):
        psi, self.y = features(variables, xi), (y - y.mean(axis=0)) / y.std(axis=0)
        self.by_y = np.zeros(y.shape)  # the gradient at the last call
        d, n, p = psi.shape
        ordered = np.array([not variable.categorical for variable in variables])[:, None]
        self.exists = np.arange(p) < np.array(_tops(variables))[:, None]
        self.steps, self.ordered = np.arange(p) * ordered, ordered
        self.parity = (np.arange(p) % 2 - 0.5) * ordered
        self._inputs, self._pools = _inputs(variables), pools_of(variables)
        self._singles, self._count = _singles(d, self._pools), self._inputs.max() + 1
        self._log_shares = np.log(_shares(variables)) * (1 + np.arange(p))
        self._fields = np.unique(self._inputs[self._log_shares[:, 0] < 0])
        # The noise; level, decay, boost and parity; the offsets; and each field's power.
        self._ends = np.cumsum([1, 4 * (self._count + 1), (len(self._singles) + 1) * p])
        self.start = np.zeros(self._ends[-1] + len(self._fields))
        self._kernels, self._before = np.empty((2, len(self._singles) + len(self._pools), n, n))
        self._psi, self._modes = psi[self._singles], [psi[pool, :, 0].T for pool in self._pools]
        self._flat = self._psi.transpose(1, 0, 2).reshape(n, -1)

    def unpack(self, theta: Array) -> tuple[Array, Array, float]:
        _, rows, offsets, powers = np.split(theta, self._ends)
        rows, sd = rows.reshape(4, -1, 1), self.SPREADS[..., None]
        of_inputs = sd[:, :1] * rows[:, :1] + sd[:, 1:] * rows[:, 1:]
        level, decay, boost, parity = of_inputs[:, self._inputs]
        offsets = offsets.reshape(len(self._singles) + 1, -1)
        of_each = np.zeros(self.exists.shape)
        of_each[self._singles] = self.OFFSET * offsets[1:]
        power = np.zeros(self._count)
        power[self._fields] = MODE_POWER[0] + MODE_POWER[1] * powers
        log_lam = level - np.log(2 * self._count) - (1.5 + decay) * self.steps
        log_lam += parity * self.parity
        log_lam += self.OFFSET * offsets[0] * self.ordered + of_each
        log_lam += power[self._inputs, None] * self._log_shares
        lam = np.exp(log_lam.clip(-80, 12)) * self.exists
        noise = EXACT + np.exp(min(self.NOISE * theta[0] - 9, 12))
        return lam, lam * np.exp((boost - 1).clip(-40, 40)), float(noise)

    def prior(self, theta: Array, value: float) -> Prior:
        lam, extra, noise = self.unpack(theta)
        return Prior(lam, extra, float(noise * (lam.sum() + extra.sum())), value, self._pools)

    def resembling(self, hint: Expansion) -> Array:
        d, p = self._count, self.exists.shape[1]
        shares = (hint.coefficients**2 / np.maximum(hint.variance, 1e-300)).mean(axis=1)
        by_degree = np.array([np.bincount(k, shares, p + 1)[1 : p + 1] for k in hint.indices.T])
        theta = np.zeros(len(self.start))
        theta[0], totals = 0.3, np.bincount(self._inputs, by_degree.sum(axis=1))
        theta[2 : d + 2] = np.log(2 * d * (totals + 1e-3)) / self.SPREADS[0, 1]
        lacking = np.log(np.maximum(by_degree / np.maximum(self.unpack(theta)[0], 1e-300), 1))
        offsets = np.minimum(lacking[self._singles], 4) / self.OFFSET
        theta[self._ends[1] + p : self._ends[2]] = offsets.ravel()
        return theta

    def __call__(self, theta: Array) -> tuple[float, Array]:
        psi, flat, k_i, before = self._psi, self._flat, self._kernels, self._before
        singles, pooled = self._singles, list(zip(self._pools, self._modes))
        lam, extra, noise = self.unpack(theta)
        np.matmul(psi * lam[singles, None], psi.transpose(0, 2, 1), out=k_i[: len(psi)])
        additive = (flat * extra[singles].ravel()) @ flat.T
        for k_pool, (pool, modes) in zip(k_i[len(psi) :], pooled):
            np.matmul(modes * lam[pool, 0], modes.T, out=k_pool)
            additive += extra[pool[0], 0] / lam[pool[0], 0] * k_pool
        product = k_i[0].copy()  # kept less 1, or small terms would be lost
        with np.errstate(over="ignore", invalid="ignore"):
            for i in range(1, len(k_i)):
                np.add(product, 1, out=before[i])
                product += before[i] * k_i[i]
        size, kernel = lam.sum() + extra.sum(), product + additive
        kernel.flat[:: len(kernel) + 1] += noise * size
        value, by_kernel, self.by_y = Solver(kernel / size, strict=True).deviance(self.y)
        by_kernel /= size

        by_noise, (by_lam, by_extra) = by_kernel.trace(), np.zeros((2, *lam.shape))
        by_extra[singles] = np.einsum("nj,nj->j", flat, by_kernel @ flat).reshape(len(psi), -1)
        for pool, modes in pooled:
            by_extra[pool, 0] = np.einsum("nk,nk->k", modes, by_kernel @ modes)
        factors = [*zip(singles, psi), *(((pool, 0), modes) for pool, modes in pooled)]
        before[0] = 1
        for i, (cells, table) in reversed(list(enumerate(factors))):
            before[i] *= by_kernel
            by_lam[cells] = np.einsum("nk,nk->k", table, before[i] @ table)
            k_i[i] += 1
            by_kernel *= k_i[i]
        by_boost = (by_extra + noise * by_noise) * extra
        by_log = (by_lam + noise * by_noise) * lam + by_boost
        per_input = [by_log, -by_log * self.steps, by_boost, by_log * self.parity]
        parts = [[self.NOISE * by_noise * size * (noise - EXACT)]]
        for by_part, (common, each) in zip(per_input, self.SPREADS):
            parts += [[common * by_part.sum()], each * self._by_input(by_part)]
        parts += [self.OFFSET * (by_log * self.ordered).sum(axis=0)]
        parts += [*self.OFFSET * by_log[singles]]
        parts += [MODE_POWER[1] * self._by_input(by_log * self._log_shares)[self._fields]]
        return float(value + theta @ theta / 2), np.concatenate(parts) + theta

    def _by_input(self, table: Array) -> Array:
        return np.bincount(self._inputs, table.sum(axis=1))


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
