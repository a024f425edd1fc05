"""The 95% margins of a share of variance, from the share that its surrogate misses.

If Y = f + e, a part of the variance changes by 2 Cov(f, e) + Var(e) within that part. The first
is small, since n runs have pinned down f's own directions. The second may belong to any input.
"""

import numpy as np

from pce_sa.arrays import Array

# benchmarks/constants.py fits these. Most of what is missed is interactions.
CROSS = 2.65  # times sqrt(error S (1 - S) / n); independent errors would give 2 x 1.96
SHARED = 0.38  # times error sqrt(S): an input that matters takes part in what is missed
ANY_FIRST, ANY_TOTAL = 0.16, 0.27  # times the error, even for an input that seems idle
DILUTION = 0.35  # times error S: first-order indices are too high,
CREDIT = 0.15  # and times error (1 - S)^2: small total ones are too low
# 1 to first order. Less leaves a margin to an input that holds nearly all the variance.
SHIFT_CANCELLATION = 0.8
# A grid's nodes keep the error from following the fit as well as so many scattered runs; so many
# times fewer where components are fitted, which suit no one column. Both are empirical.
NODES_WORTH, FOR_COMPONENTS = 25, 2


def index_margins(
    shares: Array,
    error: Array,
    runs: Array | float | None = None,
    shifts: Array | None = None,
    more: Array | float = 0.0,
) -> Array:
    """(first | total, below | above, d, columns), for `shares` (first | total, d, columns).

    Without `runs` that were held out, nothing keeps the error from following f, and half the
    Cauchy-Schwarz bound on their covariance is allowed for. `shifts` (d, columns) say how far
    each input's own share may be off for known reasons, and `more` is an independent margin.
    """
    known = np.clip(np.nan_to_num(shares), 0, 1)
    cross, both = error * known * (1 - known), np.zeros((len(known), 2, *known.shape[1:]))
    if runs is None:
        margins = error + np.sqrt(cross)
    else:
        idle = np.reshape([ANY_FIRST, ANY_TOTAL], (2, 1, 1))
        margins = np.sqrt(CROSS**2 * cross / runs + error**2 * (SHARED**2 * known + idle**2))
        below, above = both.swapaxes(0, 1)  # filled in place, to spare a field's memory
        above[:] = error * -DILUTION * known[0], error * CREDIT * (1 - known[1]) ** 2
        # An index near 1 may lose all that is missed.
        below[:] = (1 - DILUTION) * error * known**4 - above
    if shifts is not None:  # dS_i = (1 - S_i) dV_i / V - S_i sum_j!=i dV_j / V
        margins += (1 - SHIFT_CANCELLATION * known) * shifts + known * (shifts.sum(axis=0) - shifts)
    both += np.hypot(margins, more)[:, None]
    return both.clip(0, 1, out=both)
