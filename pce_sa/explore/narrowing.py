"""One value of an output under narrower inputs, sampled in steps so that a page never waits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse, special

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.sensitivity.distribution import OutputSample
from pce_sa.sensitivity.levels import LevelError
from pce_sa.sensitivity.what_if import error_under, margins_under
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.kinds.composed import MOST_GROWTH
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.tuning import LARGE_SAMPLE, NEGLIGIBLE, ROUGH_SAMPLE, SAMPLE
from pce_sa.surrogate.variance.decomposition import REPLICATES, T_95
from pce_sa.surrogate.variance.pick_freeze import pick_freeze_sums
from pce_sa.surrogate.verdict import MAX_HALF_WIDTH, IndexVerdict, judge_shares
from pce_sa.trust.statements import Grounds

#: By position, the parts (n, low | high) of an input's cumulative probability that are kept.
Ranges = Mapping[int, Array]

MOST_ROWS = 1024  # of each replicate
# A step's work, in multiplications. It takes about 20 ms, so that a move is taken up at once.
STEP_WORK = 2.5e7


@dataclass(frozen=True, eq=False)
class Sampled:
    """What all narrowings of one output share."""

    fit: Fit

    @cached_property
    def low_rank(self) -> tuple[Callable[[Array], Array], Any, Array, float]:
        return self.fit.surrogate.low_rank(NEGLIGIBLE)

    @cached_property
    def level_error(self) -> LevelError:
        return LevelError.of(self.fit)


class Narrowing:
    """Pick-freeze sampling of `column`, with the spread of the `band` columns beside it.

    A dependent input is narrowed by dropping samples, which leaves no indices.
    """

    def __init__(self, source: Sampled, ranges: Ranges, column: int, band: Array):
        self._source, self._surrogate, self._column = source, source.fit.surrogate, column
        self._space = space = self._surrogate.space
        self._free = {i: parts for i, parts in ranges.items() if i not in space.dependent}
        self._tied = {i: parts for i, parts in ranges.items() if i in space.dependent}
        self._function, loadings, offset, _ = source.low_rank
        picked = loadings[:, [column, *band]]
        self._loadings = picked.toarray() if sparse.issparse(picked) else picked
        self._offset, self._shown = offset[[column, *band]], band
        self.has_indices = bool(self._free) and not self._tied
        self.rows = 0  # of each replicate
        self._sums = np.zeros((REPLICATES, 3, len(space.names)))
        self._values = np.zeros((0, REPLICATES))  # NaN where dropped
        self._band, self._probes = np.zeros((0, len(band))), np.zeros((0, len(space)))
        self._centre: float | None = None

    def step(self) -> None:
        """Sample a little more. How much depends on the surrogate alone, as the numbers must."""
        space = self._space
        evaluations = REPLICATES * (2 + 2 * len(space.names) * self.has_indices)  # of a row
        _, loadings, _, cost = self._source.low_rank
        if 1 < loadings.shape[0] < loadings.shape[1]:  # principal components; `cost` is of one
            cost *= 2
        cost += 100 * len(space)  # for drawing a point
        cost += sum(3 * block.cost for _, block in space.blocks)
        rows = 2 ** int(
            np.log2(max(STEP_WORK / (cost * evaluations), ROUGH_SAMPLE / evaluations, 2))
        )
        to_power_of_two = (1 << self.rows.bit_length()) - self.rows
        self.extend(min(rows, to_power_of_two) if self.rows else rows)

    def extend(self, rows: int) -> None:
        """By so many more `rows` of each replicate."""
        space, rows = self._space, min(rows, MOST_ROWS - self.rows)
        drawn = _scores(len(space))[:, self.rows : self.rows + rows].reshape(2, -1, len(space))
        points = [_within(w, self._free) for w in drawn]
        if self.has_indices:
            alone = np.eye(len(space.names), dtype=bool)
            points += list(space.mixtures(points[0], points[1], np.vstack([alone, ~alone])))
        w, pair = np.vstack(points), 2 * rows * REPLICATES
        kept, values = self._is_kept(w), np.full(len(w), np.nan)
        if kept.any():
            components = self._function(w[kept])
            values[kept] = components @ self._loadings[:, 0] + self._offset[0]
            room = min(kept[:pair].sum(), SAMPLE // 2 - len(self._band))
            band = components[:room] @ self._loadings[:, 1:] + self._offset[1:]
            self._band = np.vstack([self._band, band.clip(*self._surrogate.limits)])
            self._probes = np.vstack([self._probes, w[kept][: ROUGH_SAMPLE - len(self._probes)]])
        sets = values.clip(*self._surrogate.limits).reshape(-1, rows, REPLICATES)
        if self.has_indices:
            self._add_sums(sets)
        # Every point follows the narrowed inputs, so all serve the spread while they are few.
        serving = len(sets) if self._values.size < LARGE_SAMPLE else 2
        self._values = np.vstack([self._values, *sets[:serving]])
        self.rows += rows

    def _is_kept(self, w: Array) -> Array:
        kept = np.ones(len(w), bool)
        x = self._space.at_scores_quickly(w) if self._tied else w
        for i, parts in self._tied.items():
            u = special.ndtr(self._space.laws[i].to_score(x[:, i]))[:, None]
            kept &= ((parts[:, 0] <= u) & (u <= parts[:, 1])).any(axis=1)
        return kept

    def _add_sums(self, values: Array) -> None:
        self._centre = float(values[0].mean()) if self._centre is None else self._centre
        by_replicate = (values - self._centre).transpose(2, 1, 0)
        width = len(self._space.names)
        a, b, p, q = np.split(by_replicate, [1, 2, 2 + width], axis=-1)
        a, b = (np.broadcast_to(base, p.shape) for base in (a, b))
        self._sums += np.stack(pick_freeze_sums(not self._space.blocks, a, b, p, q), axis=1)

    @property
    def is_settled(self) -> bool:
        """Sobol' points are even only at powers of two, so it stops at one."""
        if self.rows >= MOST_ROWS:
            return True
        if self.rows & (self.rows - 1) or np.isfinite(self._values).sum() < 2 * SAMPLE:
            return False
        return self.has_indices and self._shares()[1].max() <= MAX_HALF_WIDTH / 10

    @property
    def is_too_rare(self) -> bool:
        return bool(np.isfinite(self._values).sum() < ROUGH_SAMPLE)

    @property
    def probability(self) -> float:
        """That the inputs lie in these ranges."""
        free = np.prod([np.ptp(parts, axis=1).sum() for parts in self._free.values()])
        return float(free * np.isfinite(self._values).mean())

    def band(self, levels: Array) -> Array:
        """Quantiles (levels, band columns)."""
        return np.quantile(self._band + self._noise(len(self._band), self._shown), levels, axis=0)

    def _noise_variance(self, columns: Array | int) -> Array:
        if (noise := self._surrogate.noise) is None:
            return np.zeros(np.shape(columns))
        size = noise.size(self._space.at_scores(self._probes), self._space).mean()
        return size * noise.variance[columns]

    def _noise(self, count: int, columns: Array | int) -> Array | float:
        if (noise := self._surrogate.noise) is None:
            return 0.0
        drawn = np.random.default_rng(0).choice(noise.residuals[:, columns], count)
        return drawn * np.sqrt(self._noise_variance(columns))

    def _mean_square_error(self) -> float:
        """Of the surrogate, within these ranges."""
        fit, column, x = self._source.fit, self._column, self._space.at_scores(self._probes)
        growth = min(1 / self.probability, MOST_GROWTH ** (len(self._free) + len(self._tied)))
        values = self._function(self._probes) @ self._loadings[:, :1] + self._offset[0]
        return float(error_under(fit, self._space, x, values, growth, slice(column, column + 1))[0])

    def _shares(self) -> tuple[Array, Array]:
        """Of the mean response (first | total, d), and their sampling margins."""
        whole = self._sums.sum(axis=0)
        shares = share(whole[:2], whole[2])
        errors = np.nan_to_num(share(self._sums[:, :2] - shares * self._sums[:, 2:], whole[2]))
        margins = T_95 * errors.std(axis=0, ddof=1) * np.sqrt(REPLICATES)
        return shares.clip(0, 1), margins + self._space.redraw_bias

    def estimate(self) -> "Estimate":
        fit, column, noise = self._source.fit, self._column, self._surrogate.noise
        mse, noise_variance = self._mean_square_error(), float(self._noise_variance(column))
        values = self._values.T[np.isfinite(self._values.T)]
        values = values[: len(values) // REPLICATES * REPLICATES]
        response = values.var() * bool(np.ptp(values) > 1e-12 * abs(values).max())
        variance = np.array([response + noise_variance])
        values = values + self._noise(len(values), column)
        level = self._source.level_error.columns(slice(column, column + 1))
        local = level.local and replace(
            level.local, runs=round(level.local.runs * self.probability)
        )
        level = replace(level, mse=np.array([mse]), noise=np.array([noise_variance]), local=local)
        limits = self._surrogate.limits
        sample = OutputSample(values[None], np.ones((1, 1)), np.zeros(1), limits, level)
        error = np.minimum(share_or_zero(np.array([mse]), variance), 1)
        if not self.has_indices or not variance[0]:
            verdict = judge_shares(variance, Layout(()), np.zeros((2, 2, 1, 1)), fit.caveats, error)
            return Estimate(
                sample, None, replace(verdict, assurance=Grounds.SPREAD(error=error[0]))
            )
        shares, sampling = self._shares()
        shares, more = np.nan_to_num(shares) * response / variance, 0.0
        if noise:  # its share is known no better than over the whole ranges
            more = noise.margins[:, column].max() * noise_variance / (noise.variance[column] or 1)
            more *= self._surrogate.variance[column] / variance[0]
        if noise and noise.of_fields is not None:
            fields = self._space.positions(self._space.fields)
            shares[:, fields] += noise.of_fields[:, column] * noise_variance / variance
        margins = margins_under(fit, shares[..., None], error, self.probability, more)
        margins, records = margins + sampling[:, None, :, None], fit.of_records
        # The records are taken to leave as much open as over the whole ranges.
        of_records = (records.margins[..., [column]], records.inputs.counts) if records else None
        verdict = judge_shares(variance, Layout(()), margins, fit.caveats, error, of_records)
        below, above = np.hypot(margins, of_records[0] if of_records else 0)[..., 0].swapaxes(0, 1)
        indices = np.array([shares, shares - below, shares + above]).clip(0, 1)
        return Estimate(sample, indices, verdict)


@dataclass(frozen=True, eq=False)
class Estimate:
    sample: OutputSample
    indices: Array | None  # (value | low | high, first | total, d)
    verdict: IndexVerdict


@lru_cache(1)
def _scores(width: int) -> Array:
    """(first | second, rows, replicates, width)."""
    each = [sobol_scores(MOST_ROWS, 2 * width, rng=k) for k in range(REPLICATES)]
    return np.array(np.split(np.stack(each, axis=1), 2, axis=-1))


def _within(w: Array, ranges: Ranges) -> Array:
    """Normal scores, moved into the kept parts of their inputs."""
    w = w.copy()
    for i, parts in ranges.items():
        sizes = np.ptp(parts, axis=1)
        ends, along = sizes.cumsum(), special.ndtr(w[:, i]) * sizes.sum()
        part = np.minimum(np.searchsorted(ends, along), len(ends) - 1)
        w[:, i] = special.ndtri((parts[part, 1] - ends[part] + along).clip(1e-15, 1 - 1e-15))
    return w
