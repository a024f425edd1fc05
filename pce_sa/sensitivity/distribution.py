"""The output's distribution, from a large quasi-random sample of the surrogate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import ndimage, sparse

from pce_sa.arrays import Array, blocks
from pce_sa.errors import whole_number
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.sensitivity.levels import LevelError
from pce_sa.surrogate.chaos.components import principal_directions
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.variance.decomposition import REPLICATES


@dataclass(frozen=True, eq=False)
class OutputSample:
    """A series is rebuilt from its components a few columns at a time."""

    components: Array  # (rank, samples), in REPLICATES independent parts
    loadings: Array  # (rank, columns)
    offset: Array
    limits: tuple[float, float]
    error: LevelError

    @classmethod
    def of(cls, fit: Fit, samples: int | None, seed: int) -> Self:
        tolerance = float(np.clip(1e-3 * fit.error.min(), 1e-12, 1e-6))
        function, loadings, offset, cost = _outcomes(fit.surrogate, tolerance)
        rank, columns = loadings.shape
        if samples is None:
            affordable = min(2**26 / columns, 2**23 / rank, 2**30 / cost)
            samples = 2 ** int(np.log2(np.clip(affordable, min(2**13, 2**26 / rank), 2**19)))
        each = whole_number("samples", samples, 64, 2**26 // rank) // REPLICATES
        rng, width = np.random.default_rng(seed), len(fit.surrogate.space)
        parts = [function(sobol_scores(each, width, rng)) for _ in range(REPLICATES)]
        return cls(np.vstack(parts).T, loadings, offset, fit.surrogate.limits, LevelError.of(fit))

    def columns(self, columns: Array) -> Self:
        return replace(
            self,
            loadings=self.loadings[:, columns],
            offset=self.offset[columns],
            error=self.error.columns(columns),
        )

    def smooth(self, levels: Array) -> Array:
        """The samples are not rounded; they pass these where the model passes `levels`."""
        floor, cap = self.limits
        smooth = self.error.smooth(levels).clip(floor, np.nextafter(cap, -np.inf))
        return np.where((floor <= levels) & (levels < cap), smooth, levels)

    def returned(self, values: Array) -> Array:
        """As the model would give them."""
        within = (self.limits[0] < values) & (values < self.limits[1])
        return np.where(within, self.error.rounded(values), values).clip(*self.limits)[()]

    def measured(self, measure: Callable[[Array, int], Array], ordered: bool) -> Array:
        """`measure` of each column's values and number, stacked on a last axis."""
        rows = map(np.sort, self._rows()) if ordered else self._rows()
        if ordered and len(self.offset) == 1:
            rows = iter([self._only_row])
        return np.stack([measure(row, column) for column, row in enumerate(rows)], axis=-1)

    def _rows(self) -> Iterator[Array]:
        for columns in blocks(len(self.offset), self.components.shape[1], 2**22):
            rows = self.loadings[:, columns].T @ self.components + self.offset[columns, None]
            yield from _snapped(rows, self.limits)

    @cached_property
    def _only_row(self) -> Array:
        return np.sort(next(self._rows()))


def _outcomes(
    surrogate: Surrogate, tolerance: float
) -> tuple[Callable[[Array], Array], Any, Array, float]:
    """As `Surrogate.low_rank`, with any noise drawn too."""
    function, loadings, offset, cost = surrogate.low_rank(tolerance)
    noise, space = surrogate.noise, surrogate.space
    if noise is None:
        return function, loadings, offset, cost
    directions = principal_directions(noise.residuals, 1e-4)
    scores, rng = noise.residuals @ directions.T, np.random.default_rng(0)

    def drawn(w: Array) -> Array:
        picks = rng.permutation(max(len(w), len(scores)))[: len(w)] % len(scores)
        sizes = noise.size(space.at_scores(w), space)
        return np.hstack([function(w), scores[picks] * np.sqrt(sizes)])

    dense = loadings.toarray() if sparse.issparse(loadings) else loadings
    both = np.vstack([dense, directions * np.sqrt(noise.variance)])
    return drawn, both, offset, cost + 300 * len(space)


def _snapped(rows: Array, limits: tuple[float, float]) -> Array:
    """Within the limits, and at them where only rounding says otherwise."""
    for end, sign in zip(limits, (1, -1)):
        if np.isfinite(end):
            rows[sign * (rows - end) < 1e-13 * abs(rows).max(axis=1, keepdims=True)] = end
    return rows


def density(ordered: Array, at: Array, limits: tuple[float, float]) -> Array:
    """What the kernel spreads beyond the `limits` is mirrored back."""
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
    places = [at, *(2 * end - at for end in limits if np.isfinite(end))]
    density = np.interp(places, edges[:-1] + width / 8, smooth, left=0, right=0).sum(axis=0)
    return density * (at == at.clip(*limits))
