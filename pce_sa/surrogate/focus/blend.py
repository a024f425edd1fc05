"""Several fits of the same runs, of which each counts where its held-out errors say it is best.

The error of the blend is a Gaussian process: the members' own in shape, and in size that of the
held-out errors of the runs that bear on the question.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.surrogate.error.local import LEVERAGE_POWER
from pce_sa.surrogate.focus.process import Process

DECISIVE = 2.0  # the power of its precision by which a member counts
FREEDOM = 8  # errors follow Student's law, since their size is itself an estimate
ROUNDING = 1e-24  # the least mean square error, for values of a size near 1

#: Another fit of the same values: its function, and each run as predicted without it, or NaN.
Rival = tuple[Callable[[Array], Array], Array]


@dataclass(frozen=True, eq=False)
class Member:
    """Its mean square error is `scale` times a `power` of the variance of its `process`."""

    process: Process
    y: Array  # (the process's runs, columns)
    function: Callable[[Array], Array] | None = None  # if its values are not the process's own
    power: float = 1.0
    scale: float = 1.0

    def __call__(self, x: Array) -> tuple[Array, Array]:
        values, variance = self.process(x, self.y)
        return self.function(x) if self.function else values, self.scale * variance**self.power


@dataclass(frozen=True, eq=False)
class Entrant:
    member: Member
    held_out: Array  # (all runs, columns)
    variance: Array  # of its process there
    optimism: float = 1.0  # how much larger its mean square error is at new runs

    @classmethod
    def of(cls, process: Process, x: Array, y: Array, rows: Array, optimism: float = 1.0) -> Self:
        """`process` is of these `rows` of the runs."""
        return cls(Member(process, y[rows]), *process.left_out(x, y[rows], rows), optimism)

    def as_rival(self, function: Callable[[Array], Array], held_out: Array) -> Self:
        """Another fit, whose error follows this one's leverage, and is this one's where unknown."""
        member = Member(self.member.process, self.member.y[:, :0], function, LEVERAGE_POWER)
        held_out = np.where(np.isfinite(held_out), held_out, self.held_out)
        return replace(self, member=member, held_out=held_out, optimism=1.0)


@dataclass(frozen=True, eq=False)
class Blend:
    members: tuple[Member, ...]
    errors: Array  # (runs, columns); at a point they covary as its variance times errors.T @ errors
    typical: float  # the median variance at the runs that bear on the question

    @classmethod
    def of(cls, entrants: Sequence[Entrant], y: Array, relevance: Array) -> Self:
        """`relevance` is how much each run bears on the question."""
        weights, members, variances, residuals = relevance / relevance.sum(), [], [], []
        for each in entrants:
            residuals.append((y - each.held_out) * np.sqrt(each.optimism))
            shape = each.variance**each.member.power
            scale = weights @ (((residuals[-1] ** 2).mean(axis=1) + ROUNDING) / shape)
            members.append(replace(each.member, scale=float(scale)))
            variances.append(scale * shape)
        shares, variance = _shares(np.array(variances))
        errors = np.einsum("kn,knc->nc", shares, residuals) * np.sqrt(weights / variance)[:, None]
        used = shares.max(axis=1) > 1e-3
        typical = float(np.quantile(variance, 0.5, weights=weights, method="inverted_cdf"))
        members = [own for own, kept in zip(members, used) if kept]
        return cls(tuple(members), errors[weights > 1e-6], typical)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The values (n, columns) at physical points, and the variance (n,)."""
        values, variances = zip(*(member(x) for member in self.members))
        shares, variance = _shares(np.array(variances))
        return np.einsum("kn,knc->nc", shares, values), variance

    @property
    def column_shares(self) -> Array:
        """Each column's mean square error, for a variance of 1."""
        return (self.errors**2).sum(axis=0)

    def drawn(self, x: Array, rng: np.random.Generator) -> Array:
        """Its values, each with a draw of its error."""
        values, variance = self(x)
        scores = np.sqrt(variance)[:, None] * rng.normal(size=(len(x), len(self.errors)))
        return values + scores @ self.errors

    def covariance(self, x: Array) -> tuple[Array, Array]:
        """Of the error that further runs would remove; and the variance of the rest, the noise."""
        variances = np.array([member(x)[1] for member in self.members])
        found, noise = np.zeros((len(x), len(x))), np.zeros(len(x))
        for member, part in zip(self.members, _shares(variances)[0] * variances):
            own, white = member.process.covariance(x), member.process.noise
            factors = np.sqrt(part / (own.diagonal().clip(0) + white))
            found += factors[:, None] * own * factors
            noise += factors**2 * white
        return found, noise

    def plausible_sizes(self, count: int, rng: np.random.Generator) -> Array:
        """Factors (count, 1) on its error's sd, which only so many runs have shown."""
        squares = (self.errors**2).sum(axis=1)
        spread = np.sqrt(squares @ squares) / (squares.sum() or 1) / 2
        return np.exp(spread * rng.normal(size=(count, 1)))


def _shares(variances: Array) -> tuple[Array, Array]:
    """Members err alike, so blending them is not taken to lower the variance."""
    shares = special.softmax(-DECISIVE * np.log(variances), axis=0)
    return shares, (shares * variances).sum(axis=0)


def square_root(covariance: Array) -> Array:
    """(n, rank), which times its transpose gives the matrix."""
    sd = np.sqrt(covariance.diagonal().clip(1e-300))
    sizes, vectors = np.linalg.eigh((covariance / sd / sd[:, None]).clip(-1, 1))
    kept = sizes > 1e-9 * sizes[-1]
    return sd[:, None] * vectors[:, kept] * np.sqrt(sizes[kept])


def plausible_errors(
    covariance: Array, white: Array, systematic: float, count: int, rng: np.random.Generator
) -> Array:
    """Draws (count, n), with the variance `white` at each point on its own.

    Besides, `systematic` times each point's sd is common to them all.
    """
    common = systematic * np.sqrt(covariance.diagonal().clip(0) + white)
    root = np.column_stack([square_root(covariance + np.diag(white)), common])
    sizes = np.sqrt((FREEDOM - 2) / rng.chisquare(FREEDOM, (count, 1)))
    return sizes * (rng.normal(size=(count, root.shape[1])) @ root.T)
