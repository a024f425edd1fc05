"""Let an ensemble compete with the first fit of runs that lie on a grid's axes and planes."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.surrogate.challenger import PROBES, challenger
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.verdict import MAX_ERROR, MAX_HALF_WIDTH

KERNEL = "kernel regression"
CLEARLY = 2.0  # a gap of so many times the ensemble's mse leaves the other fit the larger error
MOST_OVERSTATED = 10  # a projection's own error over its true one


def contested(
    first: Fit, x: Array, output: Output, rows: Array, scattered: int, is_vouched: bool
) -> Fit:
    """On these `rows` of the runs at `x`, the first of which are `scattered`.

    `is_vouched` says that the `first` fit's own error is one over all of the inputs.
    """
    old, weights = first.surrogate, first.layout.weights
    if (rival := challenger(old.polynomial, x, output, rows, scattered)) is None:
        return first
    new, probes = rival.surrogate, old.sample(PROBES)
    gap = ((old(probes) - new(probes)) ** 2).mean(axis=0)
    shift = np.nan_to_num(old.decomposition.shares - new.decomposition.shares)
    to_old = np.stack([-shift, shift], axis=1)  # how far below and above the old indices lie
    sampling = np.broadcast_to(new.sampling_margins, shift.shape)
    stated = first.error * old.variance if is_vouched else np.full(len(gap), np.inf)
    error = share_or_zero(rival.mse, new.variance).clip(max=1)
    margins, bar = rival.margins(error), new.variance if first.error.min() >= 1 else stated
    is_better = rival.mse @ weights < min(bar @ weights, gap @ weights / CLEARLY)
    # A projection's indices are better than its values, so they stay unless they differ too.
    if is_better and (abs(shift) > min(margins.max(), MAX_HALF_WIDTH / 2)).any():
        # Where both fits miss much, either may be the nearer.
        margins = np.maximum(margins, to_old * (error > MAX_ERROR))
        margins = (margins - sampling[:, None]).clip(0)  # a result adds those again
        fit = Fit(new, first.layout, KERNEL, error, margins, held_out=rival.held_out)
        return replace(fit, is_contested=True)
    # The first fit stays, but the ensemble's intervals may be the narrower ones for it.
    mse = np.maximum(gap + rival.mse, stated / MOST_OVERSTATED if is_vouched else 0)
    margins = rival.margins(share_or_zero(mse, new.variance).clip(max=1))
    margins = np.clip(margins - to_old, margins / 2, 1)
    widths = [each.sum(axis=1).max(axis=(0, 1)) for each in (margins, first.margins)]
    is_taken = (widths[0] < widths[1]) & (mse < CLEARLY * stated) & (first.error < 1)
    if not (is_taken := is_taken | (not is_vouched)).any():
        return first
    error = np.where(is_taken, share_or_zero(mse, old.variance).clip(max=1), first.error)
    margins = np.where(is_taken, margins, first.margins)
    return replace(first, error=error, margins=margins, local=None, is_contested=True)
