"""The verdict on a fit's indices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.variance.decomposition import MINOR_VARIANCE
from pce_sa.trust.statements import Caveat, Doubt, Grounds, Step
from pce_sa.trust.verdict import Verdict, shortages

MAX_HALF_WIDTH = 0.04
MAX_ERROR = 0.07  # what is missed dilutes a leading index by up to that much of itself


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
    variance, records = fit.surrogate.variance, fit.of_records
    sampling = fit.surrogate.sampling_margins
    margins = fit.margins + (sampling if np.isscalar(sampling) else np.expand_dims(sampling, 1))
    of_records = (records.margins, records.inputs.counts) if records else None
    verdict = judge_shares(variance, fit.layout, margins, fit.caveats, fit.error, of_records)
    remedies = fit.remedies if verdict.needs_runs else ()
    return replace(verdict, remedies=(*remedies, *verdict.remedies))


def judge_shares(
    variance: Array,
    layout: Layout,
    margins: Array,
    caveats: Sequence[Caveat],
    errors: Array | None = None,
    of_records: tuple[Array, Mapping[str, int]] | None = None,
    tolerance: float = MAX_HALF_WIDTH,
) -> IndexVerdict:
    """`margins` and `errors` are as in a `Fit`; `of_records` are further margins, with counts."""
    weights, major = variance * layout.weights, variance >= MINOR_VARIANCE * variance.max()
    error = 0.0
    if errors is not None:
        error = float(share(errors @ weights, weights.sum()) if weights.any() else errors.max())

    def half_widths(sides: Array) -> Array:
        return np.where(variance > 0, sides.mean(axis=1), 0)

    def widest(sides: Array) -> float:
        return float(min(half_widths(sides)[..., major].max(), 0.5))

    whole = np.hypot(margins, of_records[0]) if of_records else margins
    halves, half_width = half_widths(whole), widest(whole)
    aggregated = float(min((halves @ weights).max() / (weights.sum() or 1), 0.5))
    is_wide = ~(halves.max(axis=(0, 1)) <= tolerance)
    wide, caveats, remedies = np.flatnonzero(major & is_wide), list(caveats), []
    if not error <= MAX_ERROR:
        caveats.append(Doubt.MISSED_VARIANCE(error=error))
    aggregated_trusted = not caveats and aggregated <= tolerance
    by_records = widest(of_records[0]) if of_records else 0.0
    few_runs, few_records = shortages(widest(margins), by_records)
    if len(wide) and few_runs:
        caveats.append(Doubt.WIDE_INDEX(half_width=half_width, columns=wide.tolist()))
    if len(wide) and few_records and of_records:
        remedies.append(Step.MORE_RECORDS(times=(by_records / tolerance) ** 2, alone=not caveats))
        caveats.append(Doubt.FEW_RECORDS(counts=of_records[1], half_width=by_records))
    if not (caveats or aggregated_trusted):
        caveats.append(Doubt.WIDE_AGGREGATE(half_width=aggregated))
    longest = float(min(np.where(variance > 0, margins, 0)[..., major].max(), 1))
    return IndexVerdict(
        precision=longest if few_runs else 0.0,
        assurance=Grounds.FIT(error=error, half_width=half_width),
        caveats=tuple(caveats),
        remedies=tuple(remedies),
        error=error,
        half_width=half_width,
        aggregated_half_width=aggregated,
        aggregated_trusted=aggregated_trusted,
        wide=wide,
        wide_minor=np.flatnonzero(~major & is_wide),
    )
