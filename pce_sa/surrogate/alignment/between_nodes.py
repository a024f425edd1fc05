"""What an aligned fit may miss between a grid's nodes.

A node that is held out is easy to predict from its neighbours. So an ensemble fills in the clock
and the aligned curve between the nodes once more, and the two series are compared.
"""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.lattice import beyond_reach
from pce_sa.surrogate.alignment.fit import Aligned
from pce_sa.surrogate.projection.fit import ENOUGH_PROBES
from pce_sa.surrogate.projection.switches import switchable
from pce_sa.surrogate.regression.bayesian import GROUP_EDGES, LowRank
from pce_sa.surrogate.regression.ensemble import fit_ensemble
from pce_sa.surrogate.training import Training


def error_between_nodes(aligned: Aligned, runs: Training, probes: Array, scattered: int) -> Array:
    """The mean square by column. So many of the runs are `scattered` off the grid."""
    fitted = aligned.registration
    clock, shape = (_refitted(part, runs, probes) for part in (fitted.clock, fitted.shape))
    other = fitted.from_scores(clock, shape, aligned.at).reshape(len(probes), -1)[:, aligned.order]
    expected = aligned(probes)
    error = ((other - expected) ** 2).mean(axis=0)
    if scattered < ENOUGH_PROBES:  # both fits leave out an input that the nodes show as idle
        x = np.column_stack([v.physical(xi) for v, xi in zip(runs.variables, runs.xi.T)])
        idle = switchable(x, runs.y, aligned.aspects(runs.xi)["timing"])[0]
        error += idle * beyond_reach(runs.xi) * expected.var(axis=0)
    return error


def _refitted(part: LowRank, runs: Training, probes: Array) -> Array:
    """Its scores at the `probes`, with the leading ones by an ensemble."""
    at_runs, scores = part.scores(runs.xi), part.scores(probes)
    for group in filter(len, np.split(np.arange(scores.shape[1]), GROUP_EDGES)[:-1]):
        if fitted := fit_ensemble(runs.with_values(at_runs[:, group]), probes):
            scores[:, group] = fitted.function(probes)
    return scores
