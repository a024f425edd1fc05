"""Where further runs would do most for a question."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.informative import least_variance
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.failure import SOFT, Failure, Sample
from pce_sa.inference.limit_state import limits_of
from pce_sa.inference.observation import observations_of
from pce_sa.inference.posterior import Posterior
from pce_sa.inference.questions import Questions
from pce_sa.inference.sampler import resampled, sampled
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.focus.blend import Blend, square_root
from pce_sa.surrogate.focus.learning import stationary_process

_E = lambda k, v: float(os.environ.get(k, v))

PARTICLES, SAMPLES, POOL = 400, 2**11, 300
EXPLORING = int(
    _E("EXP", 4)
)  # one run in so many looks for a region of failure that is not known yet
NEAR_MISS = _E("MISS", 0.5)  # of a margin's sd: how far short of the limit those look
WIDE = 2.0  # times the inputs' own spread, where the runs show no direction at all
# Runs cover a posterior as if the measurements had half their weight, and favour what the surrogate
# leaves open, as in history matching (Vernon, Goldstein and Bower 2010).
SHARPNESS, PENALTY = 0.5, 0.5


def next_points(
    experiment: Experiment, questions: Questions, count: int, rng: np.random.Generator
) -> Array:
    """Normal scores of up to `count` points, the best first."""
    found = []
    if questions.limit_states:
        found.append(_at_the_limit(experiment, questions, count, rng))
    if questions.readings:
        found.append(_in_the_posterior(experiment, questions, count, rng))
    return np.array(_in_turn(found)[:count]).reshape(-1, len(experiment.space))


def _in_turn(lists: Sequence[Sequence[Array]]) -> list[Array]:
    return [w for w in chain(*zip_longest(*lists)) if w is not None]


def _at_the_limit(
    experiment: Experiment, questions: Questions, count: int, rng: np.random.Generator
) -> list[Array]:
    limits = limits_of(experiment, questions.limit_states)
    failure = Failure.of(experiment, limits)
    if not failure.margins:
        return list(WIDE * sobol_scores(count, failure.width, rng))
    chooser = _Chooser(experiment, [own.output for own in limits], rng)
    sample = Sample.of(failure, PARTICLES, SAMPLES, rng)
    which, doubt = sample.certainty.argmax(axis=1), sample.weights * sample.doubt() + 1e-300
    margins = which[resampled(doubt, count, rng)]  # each gets runs as it has doubt
    picks = {
        k: iter(chooser(failure.margins[k], sample.w, doubt * (which == k), np.sum(margins == k)))
        for k in np.unique(margins).tolist()
    }
    found = [w for k in margins.tolist() if (w := next(picks[k], None)) is not None]
    if EXPLORING:
        wider = sampled(failure, PARTICLES, rng, (SOFT / NEAR_MISS) ** 2)
        k = int(wider.state[rng.integers(PARTICLES), 0].argmax())
        others = chooser(failure.margins[k], wider.w, np.ones(PARTICLES), count // EXPLORING, False)
        for place, w in zip(range(EXPLORING - 1, count, EXPLORING), others):
            found.insert(place, w)
    return found


def _in_the_posterior(
    experiment: Experiment, questions: Questions, count: int, rng: np.random.Generator
) -> list[Array]:
    observations = observations_of(experiment, questions.readings)
    posterior = replace(Posterior.of(experiment, observations), penalty=PENALTY)
    w = sampled(posterior, PARTICLES, rng, SHARPNESS).w[:, : len(experiment.space)]
    chooser = _Chooser(experiment, [own.output for own in observations], rng)
    return chooser(posterior.blend, w, np.ones(len(w)), count)


class _Chooser:
    """It keeps away from runs that gave no output, and from its own earlier choices."""

    def __init__(self, experiment: Experiment, names: list[str], rng: np.random.Generator):
        self._experiment, self._rng = experiment, rng
        self._failed = ~experiment.succeeded(names)[:, None]
        self._taken, self._failures = experiment.x[self._failed[:, 0]][-POOL:], None
        if self._failed.sum() > 1:
            space = experiment.original.in_direct_form()
            self._failures = stationary_process(space, experiment.x, self._failed.astype(float))

    def __call__(
        self, blend: Blend, w: Array, weights: Array, count: int, relative: bool = True
    ) -> list[Array]:
        """Those of `w` that most lower the error where the `weights` lie, or its `relative` size."""
        x, taken = self._experiment.points(w), len(self._taken)
        if self._failures:
            chance = self._failures(x, self._failed.astype(float))[0][:, 0]
            weights = weights * (1 - chance.clip(0, 0.99)) ** 4
        drawn = resampled(weights, POOL, self._rng)
        _, first, repeats = np.unique(x[drawn], axis=0, return_index=True, return_counts=True)
        rows = drawn[first]
        covariance, noise = blend.covariance(np.vstack([self._taken, x[rows]]))
        sd = np.sqrt(covariance.diagonal().clip(0) + noise)
        importance = np.append(np.zeros(taken), repeats) * (1 if relative else (sd / sd.max()) ** 2)
        root, white = square_root(covariance) / sd[:, None], np.mean(noise / sd**2) + 1e-6
        picks = least_variance(root, importance, white, taken, min(count, len(rows)))
        rows = rows[np.array(picks, int) - taken]
        self._taken = np.vstack([self._taken, x[rows]])
        return list(w[rows])
