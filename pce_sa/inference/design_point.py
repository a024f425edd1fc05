"""The failing point that is nearest to the medians in normal scores (Hasofer and Lind 1974)."""

import numpy as np
from scipy import optimize

from pce_sa.arrays import Array
from pce_sa.inference.failure import Failure, Sample
from pce_sa.surrogate.tuning import STARTS

STEP = 0.01  # of a finite difference, in normal scores
ON_THE_LIMIT = 1e-3  # of a margin's sd


def design_scores(sample: Sample) -> Array | None:
    failure = sample.failure
    space, origin = failure.experiment.space, np.zeros((1, failure.width))
    if failure.margin(failure.state(origin)[0, 0]) > 0:
        return origin[0]
    if not len(failing := sample.w[sample.fails]):
        return None
    free = np.array([not variable.discrete for variable in space.variables])
    starts = [w[(w**2).sum(axis=1).argmin()] for w in np.array_split(failing, STARTS) if len(w)]
    points = np.array([*starts, *(_nearest(failure, w, free) for w in starts if free.any())])
    points = points[failure.margin(failure.state(points)[:, 0]) > -ON_THE_LIMIT]
    # A discrete value is as far out as its own middle.
    scores = np.where(free, points, space.scores(space.at_scores(points)))
    return points[(scores**2).sum(axis=1).argmin()]


def _nearest(failure: Failure, start: Array, free: Array) -> Array:
    """min |w|^2 / 2, with no margin of the start's cut below 0."""
    steps = STEP * np.eye(len(start))[free]
    cut = failure.through([failure.cuts[failure.by_cut(failure.state(start[None])[0, 0]).argmax()]])

    def whole(varied: Array) -> Array:
        return start * ~free + varied @ steps / STEP

    def margins(varied: Array) -> Array:
        return cut.state(whole(varied)[None])[0, 0]

    def slopes(varied: Array) -> Array:
        ahead, behind = np.split(cut.state(whole(varied) + np.vstack([steps, -steps]))[:, 0], 2)
        return (ahead - behind).T / STEP / 2

    solution = optimize.minimize(
        lambda varied: (varied @ varied / 2, varied),
        start[free],
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": margins, "jac": slopes},
        options={"maxiter": 30, "ftol": 1e-5},
    )
    return whole(solution.x) if np.isfinite(solution.x).all() else start
