"""What a study's result says, scored against the truth."""

import numpy as np
from cases import LEVELS, case
from problems.functions import FLOOR


def interval_score(low, high, truth, se, weights):
    """The mean score of intervals on indices of 0.01 or more, and the share of those that hold.

    The score is Gneiting and Raftery's (2007): the width, plus 40 times any miss beyond the
    reference's own error. Lower is better. Columns count by `weights`.
    """
    miss = np.maximum(np.maximum(low - truth, truth - high) - 2 * se - 2e-4, 0)
    counted = (truth >= 0.01) * weights
    return tuple(np.average(each, weights=counted) for each in (high - low + 40 * miss, miss == 0))


def _indices(sobol):
    """(estimate | low | high, first | total, d, columns)."""
    bounds = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    found = np.array([[sobol.first_order, sobol.total_order], *bounds])
    return np.nan_to_num(found.reshape(*found.shape[:3], -1))


def scored(name):
    """A dict for each output."""
    study, rows = case(name), []
    result = study.run()
    for output, truth in study.truths.items():
        sobol, quality = result.sobol(output), result.quality(output)
        sizes = result._of(output).layout.weights
        weights = truth.variance * sizes / (truth.variance @ sizes)
        estimate, low, high = _indices(sobol)
        score, held = interval_score(low, high, truth.shares, truth.se, weights)
        total, slack = truth.shares[1] @ weights, 2 * truth.se[1] @ weights
        reversed_ = np.subtract.outer(total, total) < -np.hypot.outer(slack, slack)
        found = {
            "name": name,
            "output": output,
            "score": max(score, FLOOR),
            "held": held,
            "error": max((abs(estimate - truth.shares) @ weights).max(), FLOOR),
            "trusted": quality.trusted,
            "stated": quality.error,
            "claims": sobol.outranks.sum(),
            "wrong": (sobol.outranks & reversed_).sum(),
        }
        if truth.y is not None and not result._record.space.seeds:
            residuals = result.predict(truth.x, output).reshape(truth.y.shape) - truth.y
            found["missed"] = (residuals**2).mean(axis=0) @ sizes / (truth.y.var(axis=0) @ sizes)
            low, high = result.prediction_interval(truth.x, output).reshape(2, *truth.y.shape)
            slack = 1e-6 * abs(truth.y)  # some references are in single precision
            found["predicted"] = np.mean((low - slack <= truth.y) & (truth.y <= high + slack))
        if study.quantiles:
            levels, spread = study.quantiles(), result.distribution(samples=2**17)
            for key, (low, high), right in (
                ("exceedance", spread.exceedance_interval(levels), 1 - LEVELS),
                ("quantile", spread.quantile_interval(LEVELS), levels),
            ):
                found[key] = (low <= right) & (right <= high)
        rows.append(found)
    return rows
