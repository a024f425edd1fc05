"""Where a failure is likeliest, and which inputs drive it."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from pce_sa.arrays import Z_95, Array
from pce_sa.inference.failure import Failure, Sample
from pce_sa.inference.probability import Probability
from pce_sa.inference.sampler import resampled
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.variance.decomposition import Decomposition, refuse_interactions

STARTS = 5
STEP = 0.01  # of a finite difference, in normal scores
ON_THE_LIMIT = 1e-3  # of a margin's sd
FAILING_POINTS = 2**11


def design_scores(failure: Failure, sample: Sample) -> Array | None:
    """The failing point that is nearest to the medians in normal scores (Hasofer and Lind 1974)."""
    space, origin = failure.experiment.space, np.zeros((1, failure.width))
    if failure.state(origin)[0, 0].max() > 0:
        return origin[0]
    if not len(failing := sample.w[sample.fails]):
        return None
    free = np.array([not variable.discrete for variable in space.variables])
    starts = [
        own[(own**2).sum(axis=1).argmin()] for own in np.array_split(failing, STARTS) if len(own)
    ]
    found = np.array([*starts, *(_nearest(failure, w, free) for w in starts if free.any())])
    found = found[failure.state(found)[:, 0].max(axis=1) > -ON_THE_LIMIT]
    # A discrete value is as far out as its own middle.
    scores = np.where(free, found, space.scores(space.at_scores(found)))
    return found[(scores**2).sum(axis=1).argmin()]


def _nearest(failure: Failure, start: Array, free: Array) -> Array:
    steps = STEP * np.eye(len(start))[free]
    which = failure.state(start[None])[0, 0].argmax()

    def whole(own: Array) -> Array:
        return start * ~free + own @ steps / STEP

    def margin(w: Array) -> Array:
        return failure.modes[which].blend(failure.experiment.points(np.atleast_2d(w)))[0][:, 0]

    def slopes(own: Array) -> Array:
        return np.subtract(*np.split(margin(whole(own) + np.vstack([steps, -steps])), 2)) / STEP / 2

    limit = {"type": "ineq", "fun": lambda own: margin(whole(own)), "jac": slopes}
    found = optimize.minimize(
        lambda own: (own @ own / 2, own),
        start[free],
        jac=True,
        method="SLSQP",
        constraints=limit,
        options={"maxiter": 30, "ftol": 1e-5},
    )
    return whole(found.x) if np.isfinite(found.x).all() else start


class EventShares(Decomposition):
    """Of the variance of a failure's indicator (Wei, Lu and Yuan 2012), from failing points alone.

    If a share q of them still fails once all but some inputs are drawn anew, those inputs have the
    closed index (q - p) / (1 - p).
    """

    method = "failing points of the surrogate"

    def __init__(self, found: Probability, seed: int):
        self._failure, sample, rng = found.failure, found.sample, np.random.default_rng(seed)
        self.space = space = found.failure.experiment.space
        self.shares = np.full((2, len(space.names), 1), np.nan)
        self.margins, self.variance = np.ones((2, *self.shares.shape)), np.zeros(1)
        self._chance = chance = sample.probability if sample else 0.0
        if sample is None or not 0 < chance < 1 or sample.fails.all():
            return
        rows = resampled(sample.weights * sample.fails, FAILING_POINTS, rng)
        self._mixed = space.mixer(sample.w[rows], rng.normal(size=(len(rows), len(space))))
        self.variance = np.array([chance * (1 - chance)])
        inputs = range(len(space.names))
        self.shares = np.array([[of([i]) for i in inputs] for of in (self.closed, self.total)])
        # A point of large weight is drawn several times, and counts less than as many others.
        effective = 1 / np.sum((np.bincount(rows) / len(rows)) ** 2)
        spread = (self.shares + 1 / effective) * (1 - self.shares + 1 / effective) / (1 - chance)
        self.sampling_margins = Z_95 * np.sqrt(spread / effective) + space.redraw_bias
        misplaced = np.minimum(sample.weights @ sample.misclassification(1) / self.variance, 1)
        self.margins = index_margins(self.shares, misplaced, 1.0 + found.beyond)

    def closed(self, members: Sequence[int]) -> Array:
        if not self.variance.any():
            return np.full(1, np.nan)
        x = self._mixed(np.isin(np.arange(len(self.space.names)), members))
        still = np.mean(self._failure.at(self._failure.experiment.as_original(x))[:, 0].max(1) > 0)
        return np.clip([(still - self._chance) / (1 - self._chance)], 0, 1)

    def interaction(self, members: Sequence[int]) -> Array:
        refuse_interactions(self.space, members)
        return super().interaction(members).clip(0, 1)
