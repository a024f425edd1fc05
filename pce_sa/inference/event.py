"""Which inputs drive an event, such as a failure or an output's exceeding a threshold."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array, blocks, share, share_or_zero
from pce_sa.inference.probability import Probability
from pce_sa.inference.sampler import resampled
from pce_sa.inputs.sampling import probe_scores, sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.tuning import PRUNED, SAMPLE, WORK
from pce_sa.surrogate.variance.decomposition import (
    REPLICATES,
    T_95,
    Decomposition,
    refuse_interactions,
)
from pce_sa.surrogate.verdict import IndexVerdict, judge_shares
from pce_sa.trust.statements import Caveat, Doubt, Grounds, Remedy

MAX_HALF_WIDTH = 0.1  # of an index; an event's total indices are large and far apart


class EventShares(Decomposition):
    """Of the variance p (1 - p) of an event's indicator (Wei, Lu and Yuan 2012).

    With F its `chance` at a point, the inputs u hold E[F(x) (F(x_u, x') - F(x'))] of that, and are
    part of E[F(x) (F(x) - F(x'_u, x))]. So only points with F > 0 are needed: `scores` has those
    and a fresh one for each, and `weights` how much of the inputs each stands for.
    """

    def __init__(
        self, space: Space, chance: Callable[[Array], Array], scores: Array, weights: Array
    ):
        at_first = chance(space.at_scores(scores[0]))
        self.space, self._chance, self.probability = space, chance, weights @ at_first
        rows = np.flatnonzero(at_first.any(axis=1))
        self._parts = np.eye(REPLICATES)[rows * REPLICATES // len(weights)].T * weights[rows]
        self._mixed, self._first = space.mixer(*scores[:, rows]), at_first[rows]
        self.variance = (self.probability * (1 - self.probability)).clip(0)
        self.variance[np.ptp(at_first, axis=0) + abs(self.probability - at_first[0]) < 1e-12] = 0
        self._fresh, inputs = self._at([]), range(len(space.names))
        parts = np.array([[of([i]) for i in inputs] for of in (self._closed, self._total)])
        self.shares = parts.sum(axis=2).clip(0, 1)
        scatter = np.nan_to_num(parts).std(axis=2, ddof=1) * REPLICATES**0.5
        self.sampling_margins = T_95 * scatter + space.redraw_bias
        self.margins = np.ones((2, *self.shares.shape))

    @classmethod
    def plain(cls, space: Space, chance: Callable[[Array], Array], cost: float) -> Self:
        """On Sobol' points. One `chance` takes about `cost` multiplications."""
        cost = (cost + 300 * len(space)) * len(space.names)
        count = 2 ** int(np.log2(np.clip(WORK / cost, SAMPLE, 2**16)))
        parts = [sobol_scores(count // REPLICATES, 2 * len(space), k) for k in range(REPLICATES)]
        scores = np.array(np.hsplit(np.vstack(parts), 2))
        return cls(space, chance, scores, np.full(count, 1 / count))

    @classmethod
    def of_failure(cls, answer: Probability, seed: int) -> Self:
        experiment, sample, rng = answer.experiment, answer.sample, np.random.default_rng(seed)
        space = experiment.space
        if sample is None or sample.fails.all() or not sample.fails.any():
            return cls(space, lambda x: 0 * x[:, :1], np.zeros((2, 1, len(space))), np.ones(1))
        is_common = sample.probability > 0.5  # then its absence has the same indices

        def chance(x: Array) -> Array:
            failing = sample.failure.chance(experiment.as_original(x))[:, None]
            return 1 - failing if is_common else failing

        if not np.ptp(sample.weights):
            shares = cls.plain(space, chance, sample.failure.cost)
        else:
            rarer = sample.weights * (sample.fails != is_common)
            w = sample.w[np.sort(resampled(rarer, SAMPLE, rng))]
            weights = np.full(len(w), rarer.sum() / len(w))
            shares = cls(space, chance, np.array([w, rng.normal(size=w.shape)]), weights)
        beyond = sum(int(np.sum(mode.at_runs > 0)) for mode in sample.failure.modes)
        fits = [experiment.fits[name] for name in answer.outputs if name in experiment.fits]
        misplaced = sample.weights @ sample.misclassification(1)
        return shares.with_margins(misplaced, min(beyond, abs(len(experiment.x) - beyond)), fits)

    @classmethod
    def of_columns(cls, fit: Fit, level: float) -> Self:
        """Of each column's exceeding a level, which is that of the values before any rounding."""
        surrogate, columns = fit.surrogate.simplified(PRUNED * fit.error.min()), len(fit.error)
        cost = surrogate.low_rank(1e-6)[3] + 50 * columns
        shares = cls.plain(surrogate.space, lambda x: surrogate.chance_above(x, level), cost)
        x = surrogate.space.at_scores(probe_scores(len(surrogate.space), columns))
        mean, error, _ = fit.posterior.by_column(x)
        misplaced = special.ndtr(-abs(mean - level) / np.sqrt(error + 1e-300)).mean(axis=0)
        if level in surrogate.limits:  # the points at a floor are no nearer to it than any others
            misplaced = np.minimum(misplaced, np.sqrt(fit.error))
        rarer = np.minimum(shares.probability, 1 - shares.probability)
        return shares.with_margins(misplaced, rarer * (fit.local.runs if fit.local else 0), [fit])

    def with_margins(self, misplaced: Array, beyond: Array | float, fits: Sequence[Fit]) -> Self:
        """The surrogate puts the probability `misplaced` on the wrong side, and so many runs lie on
        the rarer one. The inputs' records are taken to move it as they move the `fits`' indices."""
        error = np.minimum(share_or_zero(misplaced, self.variance), 1)
        of_records = [fit.of_records.margins.max(axis=(0, 1, 3)) for fit in fits if fit.of_records]
        more = np.max(of_records, axis=0)[:, None] if of_records else 0.0
        self.margins = index_margins(self.shares, error, 1.0 + beyond, more=more)
        return self

    def verdict(
        self, layout: Layout, caveats: Sequence[Caveat], remedies: Sequence[Remedy]
    ) -> IndexVerdict:
        if not self.variance.any():
            caveats, remedies = [Doubt.NEVER_CROSSED()], []
        margins = self.margins + np.expand_dims(self.sampling_margins, 1)
        verdict = judge_shares(self.variance, layout, margins, caveats, tolerance=MAX_HALF_WIDTH)
        assurance = Grounds.INDICES(half_width=verdict.half_width)
        return replace(verdict, assurance=assurance, remedies=tuple(remedies))

    def _at(self, kept: Sequence[int]) -> Array:
        x = self._mixed(np.isin(np.arange(len(self.space.names)), kept))
        parts = [self._chance(x[rows]) for rows in blocks(len(x), self._first.shape[1])]
        return np.vstack([self._first[:0], *parts])

    def _closed(self, members: Sequence[int]) -> Array:
        """(replicates, columns), to be summed."""
        return share(self._parts @ (self._first * (self._at(members) - self._fresh)), self.variance)

    def _total(self, members: Sequence[int]) -> Array:
        others = [i for i in range(len(self.space.names)) if i not in members]
        return share(self._parts @ (self._first * (self._first - self._at(others))), self.variance)

    @property
    def noise(self) -> Array:
        left = share(self._parts.sum(axis=0) @ (self._first * (1 - self._first)), self.variance)
        reach = self.margins.max(axis=(0, 1, 2)) * bool(self.space.seeds)
        return np.clip([left, left - reach, left + reach], 0, 1)

    def closed(self, members: Sequence[int]) -> Array:
        return self._closed(members).sum(axis=0).clip(0, 1)

    def total(self, members: Sequence[int]) -> Array:
        return self._total(members).sum(axis=0).clip(0, 1)

    def interaction(self, members: Sequence[int]) -> Array:
        refuse_interactions(self.space, members)
        return super().interaction(members).clip(0, 1)
