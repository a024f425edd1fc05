"""Which inputs move each aspect of an output, such as the timing of its events."""

import numpy as np

from pce_sa.arrays import Array, share
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.interface import Surrogate

SAMPLES = 512


def drivers(surrogate: Surrogate) -> dict[str, Array]:
    """Jansen's (1999) total indices of each aspect, with each input moved on its own."""
    space, totals = surrogate.space, {}
    first, second = map(space.at_scores, np.hsplit(sobol_scores(SAMPLES, 2 * len(space)), 2))
    if not (whole := surrogate.aspects(first)):
        return {}
    each = (space.owners == i for i in range(len(space.names)))
    moved = [surrogate.aspects(np.where(one, second, first)) for one in each]
    for name, values in whole.items():
        squares = np.array([np.sum((each[name] - values) ** 2) for each in moved])
        totals[name] = share(squares, 2 * SAMPLES * values.var(axis=0).sum())
    return totals
