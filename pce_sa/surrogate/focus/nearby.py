"""A surrogate of several columns, which is best near the runs that match some measurements."""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.focus.blend import Blend, Entrant, Rival
from pce_sa.surrogate.focus.learning import kept_runs, nearby_process, nearness, polynomial_process

NEAREST = 0.25  # the share of the runs whose errors stand for those in the posterior
SUBSETS = (1, 0.65, 0.4)  # shares of the runs, the best first, that each have a process


def fit_nearby(space: Space, x: Array, y: Array, misfit: Array, rival: Rival | None) -> Blend:
    """`misfit` (runs,) ranks the runs."""
    kept, space = kept_runs(misfit), space.in_direct_form()
    x, y, misfit, everything = x[kept], y[kept], misfit[kept], np.arange(len(kept))
    varies = np.ptp(y, axis=0).any()
    entrants = [Entrant.of(polynomial_process(space, x, y if varies else None), x, y, everything)]
    if rival:
        neutral = Entrant.of(polynomial_process(space, x, None), x, y, everything)
        entrants.append(neutral.as_rival(rival[0], rival[1][kept]))
    for share in SUBSETS:
        rows = np.argsort(misfit, kind="stable")[: int(share * len(x))]
        if len(rows) >= 2 * space.width + 6 and np.ptp(y[rows], axis=0).any():
            entrants.append(Entrant.of(nearby_process(space, x[rows], y[rows]), x, y, rows))
    return Blend.of(entrants, y, nearness(misfit, NEAREST))
