"""Measured records of some inputs, and the laws and correlations that they leave possible."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array
from pce_sa.inputs.choice import Choice
from pce_sa.inputs.families import law_of_measurements
from pce_sa.inputs.laws import DiscreteLaw, Law, ScipyLaw

DRAWS = 256
SCORES = np.linspace(-8, 8, 321)  # at which a draw's quantiles are kept
MOST_IN_A_TAIL = 60  # records; with more, a tail's shape would be that of the bulk
# The prior sd of a tail's bend c. Against a normal law's, Gumbel's two have 0.3 and -0.3.
BEND_SD = 0.3
FLAT_LAWS = ("uniform", False), ("loguniform", True)


@dataclass(frozen=True, eq=False)
class Marginals:
    """Draws of one law: x = reference.from_score(t), where t is a table over the `SCORES`."""

    reference: Law
    tables: Array  # (draws, scores), rising


@dataclass(frozen=True, eq=False)
class Records:
    """A row of `values` is one record. A label stands as its position."""

    names: tuple[str, ...]
    values: Array

    @cached_property
    def _marginals(self) -> dict[str, Marginals]:
        return {}

    def marginals(self, name: str, law: Law) -> Marginals:
        """`law` is the one that the input was given."""
        if name not in self._marginals:
            column = self.names.index(name)
            values, rng = self.values[:, column], np.random.default_rng(column)
            draw = _of_levels if isinstance(law, DiscreteLaw) else _of_numbers
            self._marginals[name] = draw(np.sort(values[~np.isnan(values)]), law, rng)
        return self._marginals[name]

    def without(self, names: Collection[str]) -> Records:
        kept = [k for k, name in enumerate(self.names) if name not in names]
        if len(kept) == len(self.names):
            return self
        return Records(tuple(self.names[k] for k in kept), self.values[:, kept])

    def count(self, name: str) -> int:
        return int(np.isfinite(self.values[:, self.names.index(name)]).sum())

    def correlations(self, names: list[str]) -> Array:
        """Draws (draws, d, d) of the correlations of their normal scores."""
        columns, rng = [self.names.index(name) for name in names], np.random.default_rng(0)
        estimate, errors, chances = (
            matrix[columns][:, columns] for matrix in dependence(self.values)
        )
        size = DRAWS, len(columns), len(columns)
        # Pairs err together, as in a Wishart draw: R' = L (I + A) (I + A)^T L^T, rescaled.
        drawn = nearest_correlation(np.where(np.triu(chances, 1) > 0, estimate, 0), mirrored=True)
        root = np.linalg.cholesky(drawn)
        factors = root @ (np.eye(len(root)) + np.tril(rng.normal(size=size)) * _bartlett(errors))
        drawn = factors @ factors.mT
        sds = np.sqrt(np.diagonal(drawn, axis1=1, axis2=2))
        drawn /= sds[:, None] * sds[:, :, None]
        return nearest_correlation(drawn * (rng.random(size) < np.triu(chances, 1)), mirrored=True)


def records_of(columns: Mapping[str, Array], laws: Mapping[str, Any]) -> Records:
    """Of those columns that were given a law or a `Choice`, not a fixed value."""
    kept = {
        name: column if isinstance(law, Law) else np.unique(column, return_inverse=True)[1]
        for name, column in columns.items()
        if isinstance(law := laws[name], Law | Choice)
    }
    return Records(tuple(kept), np.array(list(kept.values()), float).T)


def _bartlett(errors: Array) -> Array:
    """The sds of A, by Bartlett's decomposition to first order."""
    return errors / np.sqrt(1 + np.eye(len(errors)))


def dependence(values: Array) -> tuple[Array, Array, Array]:
    """For each two columns: the correlation of their normal scores, the standard error of its
    Fisher's z, and the chance that they are dependent at all.

    That is by a spike and a slab, N(0, 1/2^2) in z. The share of dependent pairs is learnt too,
    which allows for their number (Scott and Berger 2010).
    """
    known = ~np.isnan(values)
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    scores = np.nan_to_num(special.ndtri((ranks - 0.5) / known.sum(axis=0)))
    scores = (scores - scores.sum(axis=0) / known.sum(axis=0)) * known
    squares, pairs = (scores**2).T @ known, known.T.astype(float) @ known
    estimate = (scores.T @ scores / np.sqrt(squares * squares.T + 1e-300)).clip(-0.9999, 0.9999)
    variance, upper = 1 / (pairs - 3).clip(1), np.triu_indices(len(pairs), 1)
    z = np.arctanh(estimate)
    log_odds = stats.norm.logpdf(z, 0, np.sqrt(variance + 0.25)) - stats.norm.logpdf(
        z, 0, variance**0.5
    )
    priors = np.linspace(-8, 8, 33)[:, None]  # the share's log odds, of uniform prior in the share
    evidence = np.logaddexp(special.log_expit(priors) + log_odds[upper], special.log_expit(-priors))
    weights = special.softmax(evidence.sum(axis=1) + stats.logistic.logpdf(priors[:, 0]))
    chances = np.zeros(pairs.shape)
    chances[upper] = weights @ special.expit(priors + log_odds[upper])
    return estimate, np.sqrt(variance), chances + chances.T


def nearest_correlation(matrices: Array, mirrored: bool = False) -> Array:
    """Positive definite, by raising the eigenvalues. If `mirrored`, from the upper triangles."""
    eye = np.eye(matrices.shape[-1])
    matrices = np.triu(matrices, 1) + np.triu(matrices, 1).mT + eye if mirrored else matrices
    sizes, vectors = np.linalg.eigh(matrices)
    raised = (
        vectors * np.where(sizes > 1e-6, sizes, abs(sizes) / 2 + 1e-4)[..., None, :]
    ) @ vectors.mT
    sds = np.sqrt(np.diagonal(raised, axis1=-2, axis2=-1))
    return np.where(
        sizes[..., :1, None] > 1e-6, matrices, raised / sds[..., None] / sds[..., None, :]
    )


def _of_levels(values: Array, law: Law, rng: np.random.Generator) -> Marginals:
    """Their probabilities follow Dirichlet's law, under Jeffreys' prior."""
    assert isinstance(law, DiscreteLaw)
    counts = np.bincount(law.position(values), minlength=len(law.values))
    edges = special.ndtri(rng.dirichlet(counts + 0.5, DRAWS).cumsum(axis=1)[:, :-1].clip(0, 1))
    stated = np.pad(special.ndtri(law.weights.cumsum()[:-1]), 1, constant_values=SCORES[[0, -1]])
    ends = SCORES[:1], SCORES[-1:]
    tables = [
        np.interp(SCORES, np.hstack([ends[0], scores.clip(-7, 7), ends[1]]), stated)
        for scores in edges
    ]
    return Marginals(law, np.array(tables))


def _of_numbers(values: Array, law: Law, rng: np.random.Generator) -> Marginals:
    """Whatever the law, the probabilities between records follow Dirichlet's (Hill 1968).

    Only the tails need a form. Each is fitted to the outer third of the records.
    """
    reference, count = law_of_measurements(values), len(values)
    t = reference.to_score(_untied(values))
    outer = int(np.clip(count // 3, 1, MOST_IN_A_TAIL))
    inner = special.ndtri((outer + 1) / (count + 1))
    levels = special.ndtr(np.linspace(inner, -inner, int(np.ceil(-2 * inner / 0.6)) + 1))
    ranks = np.unique(np.rint(levels * (count + 1)).astype(int))
    below = rng.dirichlet(np.diff([0, *ranks, count + 1]), DRAWS).cumsum(axis=1)[:, :-1]
    tables = np.array(
        [np.interp(SCORES, special.ndtri(chances), t[ranks - 1]) for chances in below]
    )
    tables += _tail(t[ranks[-1] - 1 :], count, 1 - below[:, -1], rng)
    tables -= _tail(-t[: ranks[0]][::-1], count, below[:, 0], rng)[:, ::-1]
    for name, is_log in FLAT_LAWS[: 1 + (values[0] > 0)]:
        # A table that was taken for a uniform design mostly is one. Measurements seldom are.
        prior = 1 if isinstance(law, ScipyLaw) and law.name == name else 1 / 8
        ends = np.log(values) if is_log else values
        is_flat = rng.random(DRAWS) < special.expit(np.log(prior) + _log_odds_of_flat(ends))
        x = _between_ends(ends, rng)[is_flat]
        tables[is_flat] = reference.to_score((np.exp(x) if is_log else x).ravel()).reshape(x.shape)
    return Marginals(reference, np.sort(tables.clip(-30, 30)) + 1e-9 * SCORES)


def _untied(values: Array) -> Array:
    """Records that were rounded to the same value are spread over their step."""
    levels, first, level, counts = np.unique(
        values, return_index=True, return_inverse=True, return_counts=True
    )
    place = (np.arange(len(values)) - first[level] + 0.5) / counts[level] - 0.5
    return values + place * min(np.diff(levels).min(), abs(levels[levels != 0]).min())


def _tail(t: Array, count: int, chances: Array, rng: np.random.Generator) -> Array:
    """How far each draw's quantiles lie beyond t[0], above which it has the probability `chances`.

    There t - t[0] = s (exp(c (z - z0)) - 1) / c in a normal score z, as for a shifted lognormal
    law. The prior is flat in ln s.
    """
    excess, z0 = t[1:] - t[0], -special.ndtri(len(t) / (count + 1))
    typical = excess.mean() / (stats.norm.pdf(z0) / special.ndtr(-z0) - z0)
    bends, logs = (
        np.linspace(-2.01, 1.2, 48),
        np.linspace(-1, 1, 41) * (4 / len(excess) ** 0.5 + 0.5),
    )
    c, s = (axis.reshape(-1, 1) for axis in np.meshgrid(bends, typical * np.exp(logs)))
    growth = 1 + c * excess / s
    rise = np.log(growth.clip(1e-300)) / c
    log_density = (-((z0 + rise) ** 2) / 2 - c * rise - np.log(s)).sum(axis=1)
    prior = stats.t.logpdf(c[:, 0] / BEND_SD, 4)
    weights = special.softmax(np.where((growth > 0).all(axis=1), log_density + prior, -np.inf))
    picks = rng.choice(len(weights), DRAWS, p=weights)
    within = (special.log_ndtr(-SCORES) - np.log(chances)[:, None]).clip(max=0)
    z = -special.ndtri_exp(within + special.log_ndtr(-z0))
    return s[picks] * np.expm1(c[picks] * (z - z0)) / c[picks]


def _log_odds_of_flat(values: Array) -> float:
    """Against a slope or a hump, by Neyman's smooth test with Schwarz's rule (Ledwina 1994)."""
    count = len(values)
    u = (2 * values - values[0] - values[-1]) / np.ptp(values) * (count - 1) / (count + 1)
    means = np.polynomial.legendre.legvander(u, 2)[:, 1:].mean(axis=0) * np.sqrt([3, 5])
    return -float(special.logsumexp(count * means**2 / 2 - np.log(count) / 2))


def _between_ends(values: Array, rng: np.random.Generator) -> Array:
    """Quantiles of uniform laws whose ends lie beyond the records, by about a gap between two."""
    before, within, _ = rng.dirichlet([1, len(values) - 1, 1], DRAWS).T[..., None]
    return values[0] + np.ptp(values) * (special.ndtr(SCORES) - before) / within
