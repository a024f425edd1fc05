"""A budget's later runs: what the runs so far say of where the next ones would help most."""

import itertools
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.arrays import Array, blocks
from pce_sa.designs.informative import most_informative, nearest_boundary
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.components import principal_directions
from pce_sa.surrogate.chaos.terms import Basis
from pce_sa.surrogate.regression.pilot import Pilot
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.regression.stacking import best_prior
from pce_sa.surrogate.scattered import LEAST_RUNS, MOST_INPUTS
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import LARGEST_SOLVE
from pce_sa.surrogate.wrappers.regimes import find_regimes


def next_runs(
    variables: Sequence[Variable], pool: Array, taken: list[int], outputs: list[Array], count: int
) -> list[int]:
    """Rows of `pool`. `outputs` hold the values at the first of the rows `taken`, NaN for failed
    runs; the others are under way.

    Where outputs jump, most runs go to the boundaries, spread evenly over the batch.
    """
    general = _for_the_indices(variables, pool, taken, outputs, count)
    scalars = [values[:, 0] for values in outputs if values.shape[1] == 1]
    jumps = [rows for y in scalars if (rows := _near_a_jump(variables, pool, taken, y, count))]
    near = (row for rows in zip(*jumps) for row in rows)
    mixed = itertools.chain.from_iterable(zip(near, near, near, general))
    return list(dict.fromkeys([*mixed, *general]))[:count]


def _for_the_indices(
    variables: Sequence[Variable],
    pool: Array,
    taken: Sequence[int],
    outputs: Sequence[Array],
    count: int,
) -> list[int]:
    known = [~np.isnan(values[:, 0]) for values in outputs] or [np.zeros(len(taken), bool)]
    # An output that many runs lack would cost the others those runs.
    counts = np.sum(known, axis=1)
    outputs = [values for values, count in zip(outputs, counts) if count >= 0.8 * counts.max()]
    succeeded = np.all(known, axis=0, where=(counts >= 0.8 * counts.max())[:, None])
    targets = _targets(outputs, succeeded) if succeeded.sum() >= 12 else None
    if targets is None:
        return sorted(set(range(len(pool))) - set(taken))[:count]
    with threadpool_limits(1, user_api="blas"):
        xi = pool[taken[: len(succeeded)]][succeeded]
        prior = best_prior(Training(tuple(variables), xi, targets))
        terms = prior.likeliest_terms(2 * LARGEST_SOLVE)
        variances, kept = prior.variances(terms), np.insert(terms[:LARGEST_SOLVE], 0, 0, axis=0)
        noise = (prior.noise + variances[LARGEST_SOLVE:].sum()) / variances.sum() + 1e-9
        variances = np.insert(variances[:LARGEST_SOLVE] / variances.sum(), 0, 1)
        scaled = Basis(variables, kept)(pool).T * np.sqrt(variances)
        # Runs under way count as made, and failed ones too, or we would keep returning to them.
        made = scaled[taken]
        solver = Solver(made @ made.T + noise * np.eye(len(made)))
        cross = scaled - scaled @ made.T @ solver.solve(made)
        variances[0] = 0  # the mean is in no index
        return most_informative(scaled, cross, variances, noise, taken, count)


def _targets(outputs: Sequence[Array], rows: Array) -> Array | None:
    """The leading components of every output that varies among these `rows`."""
    targets = []
    for values in outputs:
        parts = list(blocks(values.shape[1], len(values)))
        spread, size = np.max([_extents(values[rows, part]) for part in parts], axis=0)
        if spread > 1e-14 * size:
            centred = (
                block - block.mean(axis=0) for block in (values[rows, part] for part in parts)
            )
            table = next(centred) / spread
            for block in centred:  # a long output becomes a square table of the same row products
                table = np.transpose(np.linalg.qr(np.hstack([table, block / spread]).T, mode="r"))
            targets.append(table @ principal_directions(table, 0.01)[:3].T)
    return np.hstack(targets) if targets else None


def _extents(values: Array) -> tuple[float, float]:
    return abs(values - values.mean(axis=0)).max(), abs(values).max()


def _near_a_jump(
    variables: Sequence[Variable], pool: Array, taken: Sequence[int], y: Array, count: int
) -> list[int]:
    """None if the output does not seem to jump."""
    good = ~np.isnan(y)
    if good.sum() < LEAST_RUNS[0] or len(variables) > MOST_INPUTS or not np.ptp(y[good]):
        return []
    xi, free = pool[taken[: len(y)]][good], np.setdiff1d(np.arange(len(pool)), taken)
    slopes = np.linalg.lstsq(xi - xi.mean(axis=0), y[good] - y[good].mean())[0]
    pilot = Pilot(Training(tuple(variables), xi, y[good, None], importance=slopes**2))
    try:
        split = find_regimes(pilot, y[good])
    except np.linalg.LinAlgError:
        return []
    if split is None:
        return []
    terms = pilot.at(pool[free])
    return free[
        nearest_boundary(terms, split.mean, split.covariance, min(count, len(free)))
    ].tolist()
