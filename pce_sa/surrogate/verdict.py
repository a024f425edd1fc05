"""Whether a fit can be trusted."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.surrogate.fit import Fit

MAX_HALF_WIDTH = 0.04
MAX_ERROR = 0.07  # what is missed dilutes a leading index by up to that much of itself
# Instants with less than this share of the largest variance do not decide the verdict.
MINOR_VARIANCE = 0.01


@dataclass(frozen=True)
class Verdict:
    error: float  # the share of variance missed, over the whole output
    half_width: float  # of the widest interval, minor instants aside
    longest_side: float  # the same, from an index to either end of its interval
    aggregated_half_width: float
    caveats: tuple[str, ...]
    wide: Array  # the columns whose intervals are too wide
    wide_minor: Array  # the same among the minor ones

    @property
    def aggregated_trusted(self) -> bool:
        within = self.error <= MAX_ERROR and self.aggregated_half_width <= MAX_HALF_WIDTH
        return within and not self.caveats

    @property
    def trusted(self) -> bool:
        return self.aggregated_trusted and self.half_width <= MAX_HALF_WIDTH

    def meets(self, tolerance: float) -> bool:
        """Whether it is trusted, with no interval wider than `tolerance` on either side."""
        return self.trusted and self.longest_side <= tolerance


def doubtful_columns(fit: Fit, verdict: Verdict) -> Array | None:
    """Of an untrusted series or field, a mask of those that break either limit by themselves.

    None where the distrust is not confined to some of them.
    """
    variance = fit.surrogate.variance
    doubtful = (fit.error > MAX_ERROR) & (variance > 0)
    doubtful[np.concatenate([verdict.wide, verdict.wide_minor])] = True
    is_partial = doubtful.any() and (variance[~doubtful] > 0).any()
    return doubtful if is_partial and not (verdict.trusted or verdict.caveats) else None


def judge(fit: Fit) -> Verdict:
    variance = fit.surrogate.variance
    weights = variance * fit.layout.weights
    error = float(share(fit.error @ weights, weights.sum()) if weights.any() else fit.error.max())
    margins = np.where(variance > 0, fit.margins.mean(axis=1) + fit.surrogate.sampling_margins, 0)
    widths, major = margins.max(axis=(0, 1)), variance >= MINOR_VARIANCE * variance.max()
    half_width = float(min(widths[major].max(), 0.5))
    aggregated = float(min((margins @ weights).max() / (weights.sum() or 1), 0.5))
    wide = [np.flatnonzero(which & ~(widths <= MAX_HALF_WIDTH)) for which in (major, ~major)]
    sides = np.where(variance > 0, fit.margins.max(axis=1) + fit.surrogate.sampling_margins, 0)
    longest = float(min(sides[..., major].max(), 1))
    return Verdict(error, half_width, longest, aggregated, fit.caveats, *wide)
