"""A fitted output: its surrogate, and how far that may be off.

The constants of all error estimates are measured, with and without each, in docs/methods.md.
"""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import LONG, Array
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.layout import Layout

# 1 to first order. Less leaves a margin to an input that holds nearly all the variance.
SHIFT_CANCELLATION = 0.8
HELD_OUT_INFLATION = 2.0  # few held-out runs reach the corners, where most of the error lies
UNLIMITED = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Fit:
    surrogate: Surrogate
    layout: Layout
    method: str
    error: Array  # (columns,) mean square error over variance
    margins: Array  # (first | total, below | above, d, columns) from an index to its 95% bounds
    caveats: tuple[str, ...] = ()  # reasons for distrust that the numbers do not show
    unresolved: tuple[int, ...] = ()  # inputs that most need more points
    remedy: str = ""  # what to try if the fit is not trusted
    held_out: Array | None = None  # each run as predicted without it; see `checked_columns`
    error_by_input: Array | None = None  # (d, columns) the part of `error` due to each alone
    limits: tuple[float, float] = UNLIMITED  # a floor and a cap that the runs show

    def __call__(self, x: Array) -> Array:
        return self.surrogate(x).clip(*self.limits)


def checked_columns(count: int) -> slice:
    """Those that are checked against the runs: of a long output, only some."""
    return slice(None, None, count // LONG + 1)


def margins_from_shifts(shares: Array, shift: Array) -> Array:
    """Margins of shares (..., d, columns) if each V_i / V may be off by `shift`.

    From the differential of S_i = V_i / V: dS_i = (1 - S_i) dV_i / V - S_i sum_j!=i dV_j / V.
    """
    known = np.nan_to_num(shares)
    return (1 - SHIFT_CANCELLATION * known) * shift + known * (shift.sum(axis=0) - shift)


def margins_for(shares: Array | float, error: Array, correlation: Array | float = 0.5) -> Array:
    """Margins of shares if the surrogate misses `error` of the variance, in no known direction.

    If Y = f + e, a part of the variance changes by Var(e) + 2 Cov(f, e) within that part.
    `correlation` is the share of the Cauchy-Schwarz bound on that covariance to allow for.
    """
    known = np.clip(np.nan_to_num(shares), 0, 1)
    return error + 2 * correlation * np.sqrt(error * known * (1 - known))


def two_sided(margins: Array) -> Array:
    """As a `Fit` holds them: the same below and above, and no wider than a share can be."""
    return np.stack([np.minimum(margins, 1)] * 2, axis=1)
