"""Several fits of the same runs, each of which counts where its held-out errors say it is best.

It serves a question that a small part of the inputs decides. Its error has the shape of its
members', and the size of the held-out errors of the runs that bear on that question.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.inputs.space import Space
from pce_sa.surrogate.posterior.interface import FREEDOM, Posterior
from pce_sa.surrogate.regression.leverage import LEVERAGE_POWER
from pce_sa.surrogate.regression.process import Process
from pce_sa.surrogate.tuning import KERNEL_POINTS, ROUNDING

NEAREST = 1 / 3  # the share of the runs whose errors stand for those where a question is decided


class Rival(NamedTuple):
    """Another fit of the same values, which has no covariance of its own."""

    function: Callable[[Array], Array]
    held_out: Array  # each run as predicted without it, or NaN


@dataclass(frozen=True, eq=False)
class Member(Posterior):
    """k(x, x) = scale v(x)^power, where v is the variance of a `process` on `space`."""

    space: Space
    process: Process
    scale: float = 1.0
    power: float = 1.0
    function: Callable[[Array], Array] | None = None  # if its mean is not the process's own

    def __call__(self, x: Array) -> tuple[Array, Array]:
        mean, variance = self.process(self.space.standardise(x))
        return self.function(x) if self.function else mean, self.scale * variance**self.power

    def covariance(self, x: Array) -> tuple[Array, Array]:
        return self.process.covariance_of_size(self.space.standardise(x), self(x)[1])


@dataclass(frozen=True, eq=False)
class Entrant:
    member: Member
    held_out: Array  # (all runs, columns)
    variance: Array  # of its process there
    optimism: float = 1.0  # how much larger its mean square error is at new runs

    @classmethod
    def of(cls, space: Space, process: Process, x: Array, rows: Array | slice) -> Self:
        """`process` is of these `rows` of the runs at `x`."""
        mean, variance = process(space.standardise(x))
        mean[rows], variance[rows] = process.left_out()
        return cls(Member(space, process), mean, variance)

    def with_rival(self, rival: Rival) -> Self:
        """The rival's error follows this one's leverage, and is this one's where unknown."""
        member = replace(self.member, function=rival.function, power=LEVERAGE_POWER)
        held_out = np.where(np.isfinite(rival.held_out), rival.held_out, self.held_out)
        return replace(self, member=member, held_out=held_out, optimism=1.0)


@dataclass(frozen=True, eq=False)
class Blend(Posterior):
    members: tuple[Member, ...]
    errors: Array  # (runs, columns) held-out ones, scaled to serve as the `loadings`
    typical: float  # the median variance at the runs that bear on the question
    held_out: tuple[Array, Array]  # its mean and variance at each run, without that
    check: Member | None = None  # by which a rival is known to have run off

    @classmethod
    def of(
        cls, entrants: Sequence[Entrant], y: Array, relevance: Array, *, checks_rival: bool
    ) -> Self:
        """`relevance` is how much each run bears on the question. A rival comes last."""
        weights, members, variances, residuals = relevance / relevance.sum(), [], [], []
        for entrant in entrants:
            residuals.append((y - entrant.held_out) * np.sqrt(entrant.optimism))
            shape = entrant.variance**entrant.member.power
            scale = weights @ (((residuals[-1] ** 2).mean(axis=1) + ROUNDING) / shape)
            members.append(replace(entrant.member, scale=float(scale)))
            variances.append(scale * shape)
        shares, variance = _shares(np.array(variances))
        errors = np.einsum("kn,knc->nc", shares, residuals) * np.sqrt(weights / variance)[:, None]
        held_out = np.einsum("kn,knc->nc", shares, [entrant.held_out for entrant in entrants])
        typical = float(np.quantile(variance, 0.5, weights=weights, method="inverted_cdf"))
        used = [member for member, share in zip(members, shares) if share.max() > 1e-3]
        check = None
        if checks_rival and used[-1].function:
            check = next(m for m in members if m.process is used[-1].process and not m.function)
        return cls(tuple(used), errors[weights > 1e-6], typical, (held_out, variance), check)

    @property
    def loadings(self) -> Array:  # type: ignore[override]
        return self.errors

    @property
    def effective_runs(self) -> float:
        squares = (self.errors**2).sum(axis=1)
        return float(2 * squares.sum() ** 2 / (squares @ squares + 1e-300)) + 1e-300

    def _each(self, x: Array) -> tuple[Array, Array]:
        means, variances = map(np.array, zip(*(member(x) for member in self.members)))
        if self.check:
            # A polynomial runs off far from the runs, where a process's variance stays bounded.
            expected, doubt = self.check(x)
            plausible = special.stdtrit(FREEDOM, 0.998) * np.sqrt(doubt)
            variances[-1] += (abs(means[-1] - expected)[:, 0] - plausible).clip(0) ** 2
        return means, variances

    def __call__(self, x: Array) -> tuple[Array, Array]:
        means, variances = self._each(x)
        shares, variance = _shares(variances)
        return np.einsum("kn,knc->nc", shares, means), variance

    def covariance(self, x: Array) -> tuple[Array, Array]:
        variances = self._each(x)[1]
        parts = [
            member.process.covariance_of_size(member.space.standardise(x), variance)
            for member, variance in zip(self.members, _shares(variances)[0] * variances)
        ]
        covariances, noises = zip(*parts)
        return np.sum(covariances, axis=0), np.sum(noises, axis=0)


def _shares(variances: Array) -> tuple[Array, Array]:
    """Each counts by the square of its precision. They err alike, so no variance is gained."""
    shares = special.softmax(-2 * np.log(variances), axis=0)
    return shares, (shares * variances).sum(axis=0)


def kept_runs(x: Array, y: Array, distance: Array) -> Array:
    """No run twice; and of very many, the nearest to what is asked and a fair part of the rest."""
    rows = np.sort(np.unique(np.column_stack([x, y]), axis=0, return_index=True)[1])
    near = 3 * KERNEL_POINTS // 4
    nearest, others = np.split(rows[np.argsort(distance[rows], kind="stable")], [near])
    return np.sort(np.append(nearest, np.random.default_rng(0).permutation(others))[:KERNEL_POINTS])


def nearness(distance: Array) -> Array:
    """A weight for each run, which is notable for the `NEAREST`."""
    return np.exp(-((stats.rankdata(distance) / (NEAREST * len(distance) + MIN_RUNS)) ** 2))
