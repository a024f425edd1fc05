"""Whether a fit can be trusted."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.surrogate.fit import Fit

MAX_HALF_WIDTH = 0.04
MAX_ERROR = 0.05
# Instants with less than this share of the largest variance do not decide the verdict.
MINOR_VARIANCE = 0.01


@dataclass(frozen=True)
class Verdict:
    error: float  # the share of variance missed, over the whole output
    half_width: float  # of the widest interval, minor instants aside
    trusted: bool
    reasons: tuple[str, ...]  # for distrust
    wide_minor: Array  # minor instants whose intervals are wide


def judge(fit: Fit) -> Verdict:
    variance = fit.surrogate.variance
    weights = variance * fit.layout.weights
    error = float(share(fit.error @ weights, weights.sum()) if weights.any() else fit.error.max())
    widths = np.where(variance > 0, fit.margins.mean(axis=1).max(axis=(0, 1)), 0)
    major = variance >= MINOR_VARIANCE * variance.max()
    half_width = float(min(widths[major].max(), 0.5))
    reasons = list(fit.caveats)
    if not error <= MAX_ERROR:
        reasons.append(f"The surrogate misses about {error:.0%} of the variance.")
    if not half_width <= MAX_HALF_WIDTH:
        reasons.append(
            f"An index may be off by {half_width:.2f}{' or more' if half_width == 0.5 else ''}."
        )
    wide_minor = np.flatnonzero(~major & (widths > MAX_HALF_WIDTH))
    return Verdict(error, half_width, not reasons, tuple(reasons), wide_minor)
