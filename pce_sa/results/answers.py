"""From the runs to the answers of a study's questions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.inference.draws import Draws
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.limit_state import Event
from pce_sa.inference.limits import logic_of
from pce_sa.inference.measurements import Reading
from pce_sa.inference.observation import observations_of
from pce_sa.inference.probability import Probability
from pce_sa.results.fitting import Setting
from pce_sa.trust.verdict import Verdict


@contextmanager
def sampling() -> Iterator[None]:
    """Its many small products are faster on one thread, and far points overflow harmlessly."""
    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        yield


@sampling()
def probability(experiment: Experiment, limit_states: Sequence[Event], seed: int) -> Probability:
    return Probability.of(experiment, logic_of(experiment, limit_states), seed)


@sampling()
def draws(experiment: Experiment, readings: Sequence[Reading], seed: int) -> Draws:
    return Draws.of(experiment, observations_of(experiment, readings), seed)


def verdicts(experiment: Experiment, setting: Setting) -> Iterator[Verdict]:
    """On each of the study's questions, found only as it is needed."""
    if limit_states := setting.questions.limit_states:
        yield probability(experiment, limit_states, setting.seed).verdict
    if readings := setting.questions.readings:
        yield draws(experiment, readings, setting.seed).verdict
