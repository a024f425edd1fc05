"""Whether runs would have shown a further way of failing, and where one would show best.

One that matters is a plane about as far out as the known ones, beta, in any direction a. It is
hidden if it is the steeper. At `STEEPER` times their slope s it shows at a point w, where their
margin is g, once a.w > beta + g / (STEEPER s).
"""

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.failure import Failure
from pce_sa.surrogate.tuning import PARTICLES

STEEPER = 3.0


def reliability_index(probability: float) -> float:
    """Within the range in which modes are sought."""
    return float(np.clip(-special.ndtri(probability), 2, 5))


def exposures(failure: Failure, index: float, w: Array) -> Array:
    """(n, directions): by how many normal scores a mode in each direction would show, up to 1."""
    directions = np.random.default_rng(0).normal(size=(failure.width, PARTICLES))
    directions /= np.linalg.norm(directions, axis=0)
    middle, *margins = failure.margin(failure.state(np.vstack([0 * w[:1], w]))[:, 0])
    depths = np.clip(np.array(margins) / (abs(middle) or 1), -1.5, 1) * index
    return (w @ directions - index - depths[:, None] / STEEPER).clip(max=1)


def exposure_of_runs(failure: Failure, index: float) -> Array:
    return exposures(failure, index, failure.experiment.scores(failure.experiment.x)).max(axis=0)
