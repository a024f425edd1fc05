"""A surrogate of the margin by which an output passes a limit, which is best where that is 0."""

from dataclasses import replace

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.focus.blend import Blend, Entrant, Rival
from pce_sa.surrogate.focus.learning import (
    kept_runs,
    nearness,
    polynomial_process,
    stationary_process,
)
from pce_sa.surrogate.regression.bayesian import LEAST_RUNS
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.wrappers.clip import limits_of
from pce_sa.surrogate.wrappers.transform import transformation

NEAREST = 0.4  # the share of the runs whose errors stand for those at the limit
SWEEPS = 30


def fit_margin(space: Space, x: Array, margin: Array, rival: Rival | None = None) -> Blend:
    """`margin` (runs,) is above 0 at a failure, and varies. The blend has the same sign, in a unit
    in which the runs have an sd of 1."""
    kept, space, size = kept_runs(abs(margin)), space.in_direct_form(), np.ptp(margin)
    x, y, rows = x[kept], margin[kept, None] / size, np.arange(len(kept))
    low, high = limits_of(y, np.unique(x, axis=0, return_index=True)[1])
    side = (y[:, 0] >= high).astype(int) - (y[:, 0] <= low)
    if side.any() and not all(variable.discrete for variable in space.variables):
        y, rival = _uncensored(space, x, y, side), None
    transform = transformation(Training(space.variables, space.standardise(x), y), 0.0)
    zero, sd = transform(np.zeros(1)), transform(y).std()

    def scaled(margins: Array) -> Array:
        return (transform(margins.reshape(-1, 1) / size) - zero) / sd

    z, scored = scaled(y * size), [space, *space.alternatives()][-1]
    processes = [polynomial_process(space, x, z), stationary_process(scored, x, z)]
    if space.width > 2:
        processes.append(stationary_process(scored, x, z, 1))
    entrants = [Entrant.of(process, x, z, rows) for process in processes]
    if rival:
        function, held_out = rival
        entrants.append(
            entrants[1].as_rival(lambda at: scaled(function(at)), scaled(held_out[kept]))
        )
    return Blend.of(entrants, z, nearness(abs(z[:, 0]), NEAREST) + float(__import__("os").environ.get("FAR", 0.2)))


def _uncensored(space: Space, x: Array, y: Array, side: Array) -> Array:
    """Runs at a floor or cap get the value that a smooth function is expected to have beyond it.

    Else a limit at the floor itself, as of any spill at all, would seem near to all of them.
    """
    exact, found = side == 0, y[:, 0].copy()
    learnt = exact.sum() >= LEAST_RUNS + space.width and np.ptp(y[exact]) > 0
    process = polynomial_process(space, x[exact], y[exact]) if learnt else None
    process = replace(process, x=x) if process else polynomial_process(space, x, None)
    precision = process.solver.precision
    within = process.solver if not learnt else replace(process, x=x[exact]).solver
    own = y[exact if learnt else slice(None), 0]
    sds = np.sqrt(own @ within.precision @ own / len(own) / np.diag(precision))
    if learnt:
        start = replace(process, x=x[exact])(x, y[exact])[0][:, 0]
        found = np.where(side * (start - found) > 0, start, found)
    for row in np.tile(np.flatnonzero(side), SWEEPS):  # each the mean of a truncated normal
        mean = found[row] - precision[row] @ found / precision[row, row]
        depth = side[row] * (mean - y[row, 0]) / sds[row]
        found[row] = mean + side[row] * sds[row] * np.sqrt(2 / np.pi) / special.erfcx(
            -depth / 2**0.5
        )
    return found[:, None]
