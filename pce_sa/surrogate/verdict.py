"""The verdict on a fit's indices."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.surrogate.fit import Fit
from pce_sa.trust.statements import Doubt, Grounds
from pce_sa.trust.verdict import Verdict

MAX_HALF_WIDTH = 0.04
MAX_ERROR = 0.07  # what is missed dilutes a leading index by up to that much of itself
# Instants with less than this share of the largest variance do not decide the verdict.
MINOR_VARIANCE = 0.01


@dataclass(frozen=True, kw_only=True)
class IndexVerdict(Verdict):
    """Its `precision` is from an index to the further end of its interval, minor instants aside."""

    error: float  # the share of variance missed, over the whole output
    half_width: float  # of the widest interval, minor instants aside
    aggregated_half_width: float
    aggregated_trusted: bool
    wide: Array  # the columns whose intervals are too wide
    wide_minor: Array  # the same among the minor ones


def doubtful_columns(fit: Fit, verdict: IndexVerdict) -> Array | None:
    """Of an untrusted series or field, a mask of those that break either limit by themselves.

    None where the distrust is not confined to some of them.
    """
    variance = fit.surrogate.variance
    doubtful = (fit.error > MAX_ERROR) & (variance > 0)
    doubtful[np.concatenate([verdict.wide, verdict.wide_minor])] = True
    is_partial = doubtful.any() and (variance[~doubtful] > 0).any()
    return doubtful if is_partial and not (verdict.trusted or fit.caveats) else None


def judge(fit: Fit) -> IndexVerdict:
    variance = fit.surrogate.variance
    weights = variance * fit.layout.weights
    error = float(share(fit.error @ weights, weights.sum()) if weights.any() else fit.error.max())
    margins = np.where(variance > 0, fit.margins.mean(axis=1) + fit.surrogate.sampling_margins, 0)
    widths, major = margins.max(axis=(0, 1)), variance >= MINOR_VARIANCE * variance.max()
    half_width = float(min(widths[major].max(), 0.5))
    aggregated = float(min((margins @ weights).max() / (weights.sum() or 1), 0.5))
    wide, minor = (np.flatnonzero(some & ~(widths <= MAX_HALF_WIDTH)) for some in (major, ~major))
    sides = np.where(variance > 0, fit.margins.max(axis=1) + fit.surrogate.sampling_margins, 0)
    caveats = list(fit.caveats)
    if not error <= MAX_ERROR:
        caveats.append(Doubt.MISSED_VARIANCE(error=error))
    aggregated_trusted = not caveats and aggregated <= MAX_HALF_WIDTH
    if len(wide):
        caveats.append(Doubt.WIDE_INDEX(half_width=half_width, columns=wide.tolist()))
    elif not (caveats or aggregated_trusted):
        caveats.append(Doubt.WIDE_AGGREGATE(half_width=aggregated))
    return IndexVerdict(
        precision=float(min(sides[..., major].max(), 1)),
        assurance=Grounds.FIT(error=error, half_width=half_width),
        caveats=tuple(caveats),
        remedies=fit.remedies,
        error=error,
        half_width=half_width,
        aggregated_half_width=aggregated,
        aggregated_trusted=aggregated_trusted,
        wide=wide,
        wide_minor=minor,
    )
