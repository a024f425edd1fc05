"""The posterior of several columns, which is best near the runs that match some measurements."""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.posterior.blend import Blend, Entrant, Rival, kept_runs, nearness
from pce_sa.surrogate.regression.process import Process
from pce_sa.surrogate.regression.stationary import Stationary
from pce_sa.surrogate.training import Training

SUBSETS = (1, 0.65, 0.4)  # shares of the runs, the best first, that each have a process


def fit_nearby(space: Space, x: Array, y: Array, misfit: Array, rival: Rival | None) -> Blend:
    """`misfit` (runs,) ranks the runs."""
    kept, space = kept_runs(x, y, misfit), space.in_direct_form()
    x, misfit, every = x[kept], misfit[kept], slice(None)
    runs = Training(space.variables, space.standardise(x), y[kept])
    entrants = [Entrant.of(space, Process.polynomial(runs), x, every)]
    for share in SUBSETS:
        rows = np.argsort(misfit, kind="stable")[: int(share * len(x))]
        if len(rows) >= 2 * space.width + 6 and np.ptp(runs.y[rows], axis=0).any():
            process = Stationary(whitened=True).process(runs.rows(rows))
            entrants.append(Entrant.of(space, process, x, rows))
    if rival:
        neutral = Entrant.of(space, Process.polynomial(runs, learn=False), x, every)
        entrants.append(neutral.with_rival(Rival(rival.function, rival.held_out[kept])))
    return Blend.of(entrants, runs.y, nearness(misfit), checks_rival=False)
