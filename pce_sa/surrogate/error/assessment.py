"""From what a cross-validation found to a `Fit`, whichever way of fitting has won it."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import EPSILON, Array, blocks, share_or_zero
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.designs.points import Points
from pce_sa.surrogate.error.evidence import Evidence
from pce_sa.surrogate.error.local import local_error, standard_sizes
from pce_sa.surrogate.error.margins import FOR_COMPONENTS, NODES_WORTH, index_margins
from pce_sa.surrogate.error.noise import split_noise
from pce_sa.surrogate.error.unresolved import field_margins, optimism, with_unresolved
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.layout import Layout, constant_columns
from pce_sa.surrogate.tuning import ROUNDING

# One polynomial for many columns is tuned to none, so its held-out error follows each as with
# this many times fewer runs. More makes smooth fields untrusted; transients.py has what holds.
SHARED_PRIOR = 6


def assess(evidence: Evidence, points: Points, values: Array, rows: Array, layout: Layout) -> Fit:
    """`evidence` is of these `rows` of the runs."""
    surrogate, some, x = evidence.surrogate, checked_columns(values.shape[1]), points.x
    tested, vouching = ~np.isnan(evidence.held_out[:, 0]), points.fair[rows]
    vouching |= np.sum(tested & vouching) < MIN_RUNS
    runs = (vouching.sum() + len(rows)) // 2  # aimed ones pin a fit down too, but crowd
    # The noise is the same in any run, and its size has a model of its own.
    tested = tested if surrogate.space.seeds else tested & vouching
    at, predicted, weights = x[rows[tested]], evidence.held_out[:, some][tested], layout.weights

    def residuals_in(columns: slice) -> Array:
        if evidence.residuals is not None:
            return evidence.residuals[tested, columns]
        return values[rows[tested], columns] - evidence.held_out[:, columns][tested]

    checked, space = residuals_in(some), surrogate.space
    local, leverage, fair = local_error(surrogate, x[rows], tested, predicted, checked, weights)
    if space.seeds:
        # By the jackknife, the variance of the fit is that many times its folds' disagreement.
        estimation, every = (evidence.folds - 1) * evidence.disagreement, residuals_in(slice(None))
        surrogate, mse, of_noise = split_noise(surrogate, at, every, estimation, weights, runs)
    else:  # a long output has no room for all its residuals at once
        parts = map(residuals_in, blocks(values.shape[1], runs))
        mse, of_noise = np.concatenate([fair @ part**2 for part in parts]) / len(at), None
    if space.fields:
        mse, every = mse * optimism(space, runs), residuals_in(slice(None))
        surrogate = with_unresolved(surrogate, evidence, at, every, mse, weights)
    # Few runs reach the corners and tails, where only the folds' disagreement shows the error.
    mse = np.maximum(mse, evidence.disagreement) + evidence.unseen
    local = replace(local, scale=local.scale * mse)
    expected = local.columns(some).at(leverage[:, None], predicted)
    expected += np.asarray(surrogate.random_variance(at))[:, some] if of_noise else 0
    standard = share_or_zero(checked, np.sqrt(expected))[:, checked.any(axis=0)]
    local = replace(local, standard=standard_sizes(standard))

    variance, shares = surrogate.variance, surrogate.decomposition.shares
    error = share_or_zero(mse + evidence.jump, variance).clip(max=1)
    if not variance.all():  # a flat fit misses everything, unless the runs are flat too
        error[(variance == 0) & ~constant_columns(values[rows], layout, ROUNDING**0.5)] = 1
    shifts = None if evidence.shifts is None else share_or_zero(evidence.shifts, variance)
    more = evidence.inexact + (of_noise(np.nan_to_num(shares)) if of_noise else 0)
    held_out = np.full(values[:, some].shape, np.nan)
    held_out[rows] = evidence.held_out[:, some].clip(*surrogate.limits)
    seen = share_or_zero(mse - evidence.unseen, mse) + EPSILON  # `shifts` allow for the rest
    is_shared = surrogate.is_polynomial and len(error) > 1
    effective = runs / (SHARED_PRIOR * seen if is_shared else 1)
    margins = index_margins(shares, error, effective, shifts, more)
    if evidence.between_nodes is not None:
        between = share_or_zero(evidence.between_nodes, variance).clip(max=1)
        worth = (NODES_WORTH + points.probes_among(rows)) / FOR_COMPONENTS
        margins = np.hypot(margins, index_margins(shares, between, worth)).clip(max=1)
        error = np.maximum(error, between)
        # Only now, or the nodes' small `standard` errors would undo it.
        growth = share_or_zero(evidence.between_nodes, mse).clip(1)
        local = replace(local, scale=local.scale * growth)
    if space.fields:
        margins = (margins + field_margins(surrogate, error, runs)).clip(0, 1)
    return Fit(surrogate, layout, evidence.method, error, margins, local, held_out=held_out)
