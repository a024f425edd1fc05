"""How fast the intervals narrow with more runs, and how many a given width needs."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.arrays import Array
from pce_sa.surrogate.chaos.components import principal_directions
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.regression.bayesian import LinearModel
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.validation import shuffled
from pce_sa.surrogate.verdict import MAX_ERROR, MAX_HALF_WIDTH, judge

LEAST_RUNS, MOST_RUNS, MOST_COLUMNS = 24, 600, 200
# A rate is the power of the runs by which the width falls. benchmarks/stopping.py checks these.
NOISE_RATE, USUAL_RATE = 0.5, 1.0
RATE_LINE = (0.5, 0.5)  # that of a plain fit, as a line in the rate of its error
# With few runs an input, the fit has yet to find the output's structure. That narrows the intervals
# by a further exp(gain), where the gain is this many times inputs over runs, up to a limit.
EARLY_GAIN, MOST_GAIN = 14, 2.0
FLAT = 0.3  # a rate of the error below which it has stopped falling,
FLAT_RUNS = 15  # given this many runs an input
MOST_NEEDED = 1_000_000


def learning_rate(fit: Fit, x: Array | None, values: Array) -> float:
    """From the leave-one-out errors of all runs and of their halves. 0 if the error has a floor."""
    space = fit.surrogate.space
    if space.seeds:
        return NOISE_RATE
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    if (
        x is None
        or fit.held_out is None
        or not fit.surrogate.is_polynomial
        or len(rows) < LEAST_RUNS
    ):
        return USUAL_RATE
    rows = shuffled(x, rows, np.random.default_rng(0))[:MOST_RUNS]
    table = values[rows, :: values.shape[1] // MOST_COLUMNS + 1]
    if not np.ptp(table, axis=0).any():
        return USUAL_RATE
    table = (table - table.mean(axis=0)) / np.ptp(table, axis=0).max()
    with threadpool_limits(1, user_api="blas"):
        leading = table @ principal_directions(table, 0.01)[:3].T
        model = LinearModel.learnt(
            Training(space.variables, space.standardise(x[rows]), leading), leading
        )
        every = np.arange(len(rows))
        parts = [every, every[::2], every[1::2], *np.array_split(every, 2)]
        whole, *halves = (
            np.mean((model.on(p).solver.left_out(table[p]) - table[p]) ** 2) for p in parts
        )
    falling = float(np.log2((np.mean(halves) + 1e-30) / (whole + 1e-30)))
    if falling < FLAT and len(rows) >= FLAT_RUNS * max(space.width, 4) and not space.fields:
        return 0.0
    return RATE_LINE[0] + RATE_LINE[1] * float(np.clip(falling, 0, 4))


def _of_records(fit: Fit) -> float:
    """The half-width that no number of runs removes."""
    return judge(replace(fit, margins=0 * fit.margins)).half_width if fit.of_records else 0.0


def runs_needed(fit: Fit, rate: float, runs: int, tolerance: float) -> int | None:
    """For a trusted result with no interval wider than `tolerance` on either side."""
    verdict = judge(fit)
    excess = max(
        max(verdict.precision, _of_records(fit)) / tolerance,
        verdict.half_width / MAX_HALF_WIDTH,
        verdict.error / MAX_ERROR,
    )
    if excess <= 1:
        return runs
    if not rate or _of_records(fit) > min(tolerance, MAX_HALF_WIDTH):
        return None
    space = fit.surrogate.space
    gain = 0 if space.seeds else min(EARLY_GAIN * len(space.names) / runs, MOST_GAIN)
    growth = np.geomspace(1, MOST_NEEDED, 600)
    needed = runs * np.interp(
        np.log(excess), rate * np.log(growth) + gain * (1 - 1 / growth), growth
    )
    step = 10 ** int(np.log10(max(needed, 10)) - 1)
    return step * int(np.ceil(needed / step)) if needed <= MOST_NEEDED else None
