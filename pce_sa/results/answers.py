"""From the runs to the answers of a study's questions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.inference.draws import Draws
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.limit_state import LimitState, limits_of
from pce_sa.inference.measurements import Reading
from pce_sa.inference.observation import observations_of
from pce_sa.inference.probability import Probability
from pce_sa.results.fitting import Setting


@contextmanager
def sampling() -> Iterator[None]:
    """Its many small products are faster on one thread, and far points overflow harmlessly."""
    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        yield


@sampling()
def probability(
    experiment: Experiment, limit_states: Sequence[LimitState], seed: int
) -> Probability:
    return Probability.of(experiment, limits_of(experiment, limit_states), seed)


@sampling()
def draws(experiment: Experiment, readings: Sequence[Reading], seed: int) -> Draws:
    return Draws.of(experiment, observations_of(experiment, readings), seed)


def are_known(experiment: Experiment, setting: Setting, tolerance: float) -> bool:
    limit_states, readings = setting.questions.limit_states, setting.questions.readings
    seed = setting.seed
    if limit_states and not probability(experiment, limit_states, seed).verdict.meets(tolerance):
        return False
    return not readings or draws(experiment, readings, seed).verdict.meets(tolerance)
