"""The output's distribution, from a large quasi-random sample of the surrogate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import ndimage

from pce_sa.arrays import Array, blocks
from pce_sa.errors import InputError, warn, whole_number
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.common import REPLICATES, T_95, About, Values
from pce_sa.surrogate.fit import Fit, Layout

FEW_HITS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DistributionValues(Values):
    """Results have the argument's shape followed by the output's."""

    mean: Array
    std: Array
    samples: int
    _offset: Array
    _components: Array  # (rank, samples); a series is rebuilt from them a few instants at a time
    _loadings: Array  # (rank, columns)
    _miss: Array  # the surrogate's root mean square error, per column
    _seen: Array  # (2, columns) the lowest and highest value among the runs

    @classmethod
    def of(
        cls, about: About, space: Space, fit: Fit, seen: Array, samples: int | None, seed: int
    ) -> Self:
        small, loadings = fit.function.compressed()
        rank, columns = loadings.shape
        if samples is None:
            affordable = min(
                2**26 / columns,
                2**23 / rank,
                2**30
                / (
                    len(small.indices)
                    + 100 * len(space)
                    + sum(block.cost for _, block in space.direct_blocks)
                ),
            )
            samples = 2 ** int(np.log2(np.clip(affordable, 2**13, 2**19)))
        each = whole_number("samples", samples, 64, 2**26 // rank) // REPLICATES
        rng = np.random.default_rng(seed)
        parts = [
            small(space.from_scores(sobol_scores(each, len(space), rng))) for _ in range(REPLICATES)
        ]
        unfold, sd = about.layout.unfold, np.sqrt(fit.expansion.variance)
        return cls(
            about=about,
            mean=unfold(fit.expansion.mean),
            std=unfold(sd),
            samples=each * REPLICATES,
            _offset=fit.function.mean,
            _components=np.vstack(parts).T,
            _loadings=loadings,
            _miss=np.sqrt(fit.error) * sd,
            _seen=seen,
        )

    def quantile(self, q: Any) -> Array:
        """The value that the output stays below with probability `q`."""
        levels = _numbers("q", q)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"q must be a probability from 0 to 1, such as 0.95; got {q!r}.")
        place = np.clip(levels.ravel() * self.samples - 0.5, 0, self.samples - 1)
        lower = np.minimum(place.astype(int), self.samples - 2)

        def interpolated(row: Array, _: int) -> Array:
            return row[lower] + (place - lower) * (row[lower + 1] - row[lower])

        return self._each_column(levels.shape, interpolated)

    def cdf(self, y: Any) -> Array:
        at = _numbers("y", y)
        return self._each_column(
            at.shape, lambda row, _: np.searchsorted(row, at.ravel(), "right") / len(row)
        )

    def pdf(self, y: Any) -> Array:
        """A kernel estimate of the density; NaN where the output is constant."""
        at = _numbers("y", y)
        return self._each_column(at.shape, lambda row, _: _density(row, at.ravel()))

    def exceedance(self, threshold: Any) -> Array:
        """P(Y > threshold). Warns when the tail lies beyond what the runs support."""
        at = _numbers("threshold", threshold)
        probability = 1 - self.cdf(at)
        if caveat := self._caveat(at, probability):
            warn(caveat)
        return probability

    def exceedance_error(self, threshold: Any) -> Array:
        """The standard error of `exceedance` from sampling alone."""
        at = _numbers("threshold", threshold)

        def error(row: Array, _: int) -> Array:
            shares = [
                np.searchsorted(np.sort(part), at.ravel(), "right") / len(part)
                for part in row.reshape(REPLICATES, -1)
            ]
            return np.maximum(np.std(shares, axis=0, ddof=1) / np.sqrt(REPLICATES), 1 / len(row))

        return self._each_column(at.shape, error, ordered=False)

    def exceedance_interval(self, threshold: Any) -> Array:
        """Low and high on a new first axis, allowing for sampling and the surrogate's error."""
        at = _numbers("threshold", threshold)

        def shifted(row: Array, column: int) -> Array:
            edges = at.ravel() + np.array([[1], [-1]]) * self._miss[column]
            return 1 - np.searchsorted(row, edges.ravel(), "right") / len(row)

        low, high = self._each_column((2, *at.shape), shifted)
        reach = T_95 * self.exceedance_error(at)
        return np.clip([low - reach, high + reach], 0, 1)

    @property
    def skewness(self) -> Array:
        return self._shape[0]

    @property
    def kurtosis(self) -> Array:
        """Excess kurtosis: 0 for a normal distribution."""
        return self._shape[1]

    @cached_property
    def _shape(self) -> Array:
        def moments(row: Array, _: int) -> Array:
            if np.ptp(row) == 0:
                return np.full(2, np.nan)
            z = (row - row.mean()) / row.std()
            return np.array([(z * z) @ z, (z * z) @ (z * z)]) / len(z) - [0, 3]

        return self._each_column((2,), moments, ordered=False)

    def _caveat(self, at: Array, probability: Array) -> str | None:
        """A series is judged at the instant where crossing the threshold is least certain."""
        table = np.reshape(probability, (at.size, -1))
        for threshold, row in zip(at.ravel(), table):
            rarer = np.where(self.std.ravel() > 0, np.minimum(row, 1 - row), -1)
            column = int(rarer.argmax())
            low, high = (
                self._seen[:, column]
                if rarer[column] > 0
                else (self._seen[0].min(), self._seen[1].max())
            )
            if not low <= threshold <= high:
                return (
                    f"The threshold {threshold:g} lies beyond what the runs support: they gave "
                    f"{low:.4g} to {high:.4g}. Its probability is an extrapolation; check it with "
                    "runs in that tail."
                )
            if 0 <= rarer[column] * self.samples < FEW_HITS and table.shape[1] == 1:
                return (
                    f"Fewer than {FEW_HITS} of {self.samples} samples lie beyond {threshold:g}; "
                    "raise samples= to resolve that tail."
                )
        return None

    def _column(self, column: int) -> Self:
        """The distribution at one instant."""
        pick = slice(column, column + 1)
        return replace(
            self,
            about=replace(self.about, layout=Layout(())),
            mean=self.mean.ravel()[column],
            std=self.std.ravel()[column],
            _offset=self._offset[pick],
            _loadings=self._loadings[:, pick],
            _miss=self._miss[pick],
            _seen=self._seen[:, pick],
        )

    def _rows(self) -> Iterator[Array]:
        for columns in blocks(len(self._offset), self.samples, 2**22):
            yield from self._loadings[:, columns].T @ self._components + self._offset[columns, None]

    @cached_property
    def _only_row(self) -> Array:
        return np.sort(next(self._rows()))

    def _each_column(
        self, shape: tuple[int, ...], measure: Callable[[Array, int], Array], ordered: bool = True
    ) -> Array:
        rows: Any = self._rows()
        if ordered:
            rows = [self._only_row] if self.mean.size == 1 else map(np.sort, rows)
        found = np.stack([measure(row, column) for column, row in enumerate(rows)], axis=-1)
        return found.reshape((*shape, *self.about.layout.shape))[()]


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if np.isnan(array).any():
        raise InputError(f"{name} must be a number or an array of numbers; got {value!r:.60}.")
    return array


def _density(ordered: Array, at: Array) -> Array:
    count = len(ordered)
    spread = (ordered[3 * count // 4] - ordered[count // 4]) / 1.35 or ordered.std()
    if ordered[0] == ordered[-1]:
        return np.full(at.shape, np.nan)
    # Narrower than Silverman's rule, since quasi-random samples are less noisy than random ones.
    width = 0.5 * min(spread, ordered.std()) * count**-0.2
    low = max(ordered[0], ordered[count // 2] - 2000 * width) - 5 * width
    high = min(ordered[-1], ordered[count // 2] + 2000 * width) + 5 * width
    edges = low + width / 4 * np.arange(int(4 * (high - low) / width) + 2)
    heights = np.diff(np.searchsorted(ordered, edges)) / (count * width / 4)
    smooth = ndimage.gaussian_filter1d(heights, 4, mode="constant")
    return np.interp(at, edges[:-1] + width / 8, smooth, left=0, right=0)
