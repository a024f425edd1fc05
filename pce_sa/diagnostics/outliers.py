"""Runs that lie far off the others, as when a solver fails silently."""

import numpy as np
from scipy import stats

from pce_sa.arrays import Array
from pce_sa.designs.points import Points
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.terms import Basis
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.regression.prior import neutral_terms
from pce_sa.surrogate.verdict import judge

FAR = 12  # times the typical residual
STEEP = 0.6  # the quantile of the trend from which a run may be a true extreme
MAX_RUNS = 50_000
SUSPICIOUS_ERROR = 1e-3  # a surrogate this close to all its runs has no run far off it


def far_runs(space: Space, points: Points, values: Array, fit: Fit) -> list[int]:
    too_coarse = points.grid and points.grid.indices.max() < 2
    # The test is a polynomial's, so it cannot speak of an output that needed more.
    first = fit.projection or fit
    if too_coarse or not first.surrogate.is_polynomial or judge(first).error < SUSPICIOUS_ERROR:
        return []
    good = np.flatnonzero(~np.isnan(values[:, 0]) & points.fair)
    some = values[good, :: max(1, values.shape[1] // 16)]
    far = good[_outliers(space.in_direct_form(), points.x[good], some)]
    if len(far) and fit.beats_projection and fit.held_out is not None:
        # A run that a better fit predicts from the others is where it belongs.
        table = values[:, checked_columns(values.shape[1])]
        misses, sizes = (table[far] - at for at in (fit.held_out[far], np.nanmedian(table, axis=0)))
        far = far[~(np.linalg.norm(misses, axis=1) < np.linalg.norm(sizes, axis=1) / 2)]
    return far.tolist()


def _outliers(space: Space, x: Array, values: Array) -> list[int]:
    """Rows far off a fit that single runs cannot drag along, the worst first."""
    runs = len(x)
    if not 12 <= runs <= MAX_RUNS:
        return []
    xi, y = space.standardise(x), values - np.median(values, axis=0)
    terms = neutral_terms(space.variables, min(max(runs // 4, space.width), runs // 2, 150))
    design = np.insert(Basis(space.variables, terms)(xi), 0, 1, axis=0).T
    misses = size = np.linalg.norm(y, axis=1)
    spread = np.quantile(size, 0.75)
    if spread == 0:
        return []
    for step in range(12):  # least absolute deviations, by reweighting
        if step >= 3 and misses.max() < spread:
            return []
        weighted = design.T / (misses + 1e-3 * spread)
        ridge = 1e-8 * np.eye(design.shape[1]) / spread
        trend = design @ np.linalg.solve(weighted @ design + ridge, weighted @ y)
        misses = np.linalg.norm(y - trend, axis=1)
    typical = np.quantile(
        np.sort(misses)[design.shape[1] :], 0.8
    )  # the smallest are fitted exactly
    # Any polynomial misses the far tails; that is no fault of those runs.
    central = (abs(xi).max(axis=1) < 3.8) & (
        (xi**2).sum(axis=1) < stats.chi2.ppf(0.997, len(space))
    )
    # A steep model overshoots its trend where that is extreme already, and in the same direction.
    reach = np.linalg.norm(trend, axis=1)
    onwards = np.einsum("nc,nc->n", y - trend, trend) > 0
    steep = onwards & (reach > np.quantile(reach, STEEP))
    far = (misses > max(FAR * typical, 2 * spread)) & central & ~steep
    return sorted(np.flatnonzero(far).tolist(), key=lambda row: -misses[row])
