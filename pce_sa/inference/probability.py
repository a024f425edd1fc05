"""The probability of failure, how far it may be off, and the verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.failure import Failure, Sample
from pce_sa.inference.limit_state import Limit
from pce_sa.inference.sampler import resampled
from pce_sa.surrogate.focus.blend import FREEDOM, plausible_errors
from pce_sa.surrogate.focus.margin import fit_modes
from pce_sa.surrogate.training import is_coarse
from pce_sa.surrogate.verdict import judge
from pce_sa.trust.statements import (
    Caveat,
    Doubt,
    Grounds,
    Step,
)
from pce_sa.trust.verdict import Verdict

PARTICLES, SAMPLES, PARTS = 1000, 2**15, 8
SURROGATES, DOUBTFUL_POINTS = 1000, 350
# The next four are set for 95% of the intervals to hold on benchmarks/problems/zoo.py.
SYSTEMATIC = 0.25  # of the surrogate's error, that is common to all points
UNSAMPLED = 4.0  # by which that grows where no run has crossed the limit
UNFOUND = 0.03  # a relative error for regions that were missed, up to 10 runs an input
POOR, POOR_POWER = (1.8, 100.0), 0.8  # an interval's upper end over its lower: from, and at most
MAX_FACTOR = 1.4  # from the probability to either end of its interval
RAREST = 1e-9  # below, the tails of few distributions are known; so it is only a bound
FAR_OUT = 4.0  # a normal score that some run must have, for a limit to count as out of reach
# The same for `Mode.clearance` of an unreached limit: so large an error has the chance RAREST.
CLEARANCE = -special.stdtrit(FREEDOM, RAREST) * np.sqrt(1 - 2 / FREEDOM)
COARSE_ERROR = 1e-3  # of a grid's fit, below which it shows what lies between its nodes too
NOISE_FACTOR = 3.0  # by which noise may raise the probability, before its tail's shape decides it


@dataclass(frozen=True, eq=False)
class Probability:
    limits: tuple[Limit, ...]
    failure: Failure
    sample: Sample | None  # None if no output varies
    value: float
    interval: tuple[float, float]
    failing_runs: Array  # whether each is beyond a limit
    caveats: tuple[Caveat, ...]

    @classmethod
    def of(cls, experiment: Experiment, limits: Sequence[Limit], seed: int) -> Self:
        rng, failure = np.random.default_rng(seed), Failure.of(experiment, limits)
        margins = np.array([own.of_runs(experiment.outputs[own.output]) for own in limits])
        names, beyond = [own.output for own in limits], np.sum(margins > 0, axis=0) > 0
        fails = np.any(margins > 0, axis=1)
        # A solver that breaks down only beyond the limit changes nothing.
        caveats = experiment.caveats(names, failure.surely_fails if failure.modes else None)
        constant = np.array([own not in failure.limits for own in limits])
        reach = min(3 / len(experiment.x), 1)  # of what no run shows, by the rule of three
        if constant.all() or fails[constant].any():
            value = float(fails.any())
            caveats.append(Doubt.CONSTANT_OUTPUT())
            interval = (1 - reach, 1.0) if value else (0.0, reach)
            return cls(tuple(limits), failure, None, value, interval, beyond, tuple(caveats))
        known = failure.learnt if failure.learnt.modes else failure
        sample = Sample.of(known, PARTICLES, SAMPLES, rng)
        low, value, high = np.quantile(_plausible(known, sample, rng), [0.025, 0.5, 0.975]).tolist()
        high = min(high * _for_poor_fit(low, high), 1)
        if len(known.modes) < len(failure.modes):  # a mode of unknown shape only raises the bound
            rough = Sample.of(failure, PARTICLES // 2, SAMPLES // 8, rng)
            high = max(high, float(np.quantile(_plausible(failure, rough, rng), 0.975)))
        if experiment.space.seeds and value > NOISE_FACTOR * sample.probability:
            caveats.append(Doubt.NOISE_TAIL())
        unseen = _unseen(failure, known, sample, high)
        if high < RAREST:
            low, high = 0.0, reach if unseen else RAREST
        low = min(low, 1 - 3 / SAMPLES)
        crashed = ~experiment.succeeded(names)
        if caveats and crashed.sum() > 1 and (more := _with(failure, crashed, rng)) > high:
            high = more
            caveats.append(Doubt.FAILED_RUNS_MAY_FAIL(probability=more))
        caveats += _coarseness(experiment, names) + unseen
        return cls(tuple(limits), known, sample, value, (low, high), beyond, tuple(caveats))

    @property
    def is_negligible(self) -> bool:
        return self.interval[1] <= RAREST

    @property
    def factor(self) -> float:
        """From it to the further end of its interval."""
        low, high = self.interval
        return max(high / self.value, self.value / low) if low > 0 else np.inf

    @property
    def beyond(self) -> int:
        return int(self.failing_runs.sum())

    @property
    def verdict(self) -> Verdict:
        factor, caveats = 1.0 if self.is_negligible else self.factor, self.caveats
        if factor > MAX_FACTOR:
            caveats += (Doubt.WIDE_PROBABILITY(factor=factor),)
        assurance = Grounds.PROBABILITY(factor=factor)
        if self.is_negligible:
            assurance = Grounds.NEGLIGIBLE(reached=bool(self.beyond))
        verdict = Verdict(precision=factor - 1, assurance=assurance, caveats=caveats)
        if verdict.has(Doubt.WIDE_PROBABILITY, Doubt.UNREACHED):
            return replace(verdict, remedies=(Step.AIM_AT_LIMIT(),))
        return verdict

    def failing_points(self, rng: np.random.Generator) -> Array:
        """Physical ones, each as likely as the next."""
        space, sample = self.failure.experiment.space, self.sample
        if sample is None or not sample.fails.any():
            return np.zeros((0, len(space)))
        return space.at_scores(sample.w[resampled(sample.weights * sample.fails, PARTICLES, rng)])


def _for_poor_fit(low: float, high: float) -> float:
    """A factor on the upper end. A poor surrogate has missed more regions of failure."""
    ratio = high / max(low, high / POOR[1], 1e-300)
    return float(max(ratio / POOR[0], 1) ** POOR_POWER)


def _plausible(failure: Failure, sample: Sample, rng: np.random.Generator) -> Array:
    """The probability under each of many surrogates that the runs allow.

    They differ only at doubtful points.
    """
    runs = failure.experiment.x
    beyond = (failure.at_runs > 0).sum(axis=0)
    growth = 1 + UNSAMPLED / (1 + np.minimum(beyond, len(runs) - beyond))
    rows, weights = _doubtful(sample, 2 * growth.max(), rng)
    if not len(rows):
        return np.zeros(SURROGATES)
    x, safe = failure.experiment.points(sample.w[rows]), np.ones((SURROGATES, len(rows)))
    for mode, values, size in zip(failure.modes, sample.state[rows, 0].T, growth):
        covariance, noise = mode.blend.covariance(x)
        # What looks like noise in a model that has none is detail, which may be systematic too.
        unresolved = noise * (not failure.experiment.space.seeds)
        errors = plausible_errors(covariance, unresolved, SYSTEMATIC, SURROGATES, rng)
        scatter = np.sqrt(noise - unresolved + 1e-300) * mode.blend.plausible_sizes(SURROGATES, rng)
        systematic = errors.mean(axis=1, keepdims=True)
        safe *= special.ndtr(-(values + errors + (size - 1) * systematic) / scatter)
    found = (1 - safe) @ weights
    parts = (sample.weights * sample.fails).reshape(PARTS, -1).sum(axis=1)
    sampling = parts.std(ddof=1) / PARTS**0.5 / (parts.mean() or 1)
    unfound = UNFOUND * np.sqrt(min(10 * failure.experiment.space.width / len(runs), 1))
    unfound *= (1 - min(sample.probability, 1)) * rng.standard_t(3, SURROGATES)
    return (found * np.exp(sampling * rng.standard_t(PARTS - 1, SURROGATES) + unfound)).clip(0, 1)


def _doubtful(sample: Sample, caution: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some rows of the sample, and weights by which they stand for all.

    Failing points are drawn apart from safe ones, so that no more can be lost than there is.
    """
    chances = sample.weights * (np.sqrt(sample.misclassification(caution)) + 0.1 * sample.fails)
    weights = np.zeros(len(chances))
    for own in chances * sample.fails, chances * ~sample.fails:
        if own.any():
            rows = resampled(own, DOUBTFUL_POINTS, rng)
            np.add.at(weights, rows, sample.weights[rows] / own[rows] * own.sum() / len(rows))
    weights[sample.fails] *= sample.probability / (weights[sample.fails].sum() or 1)
    return np.flatnonzero(weights), weights[weights > 0]


def _with(failure: Failure, crashed: Array, rng: np.random.Generator) -> float:
    """The probability, if the region in which runs give no output counts too."""
    experiment = failure.experiment
    region = fit_modes(experiment.original, experiment.x, crashed - 0.5)
    both = replace(failure, modes=(*failure.modes, *region))
    return Sample.of(both, PARTICLES // 2, SAMPLES // 8, rng).probability


def _unseen(failure: Failure, known: Failure, sample: Sample, high: float) -> list[Caveat]:
    """However well a surrogate fits, the model may do anything where no run has been."""
    if any(mode.lacking or mode.strays is not None for mode in failure.modes):
        return [Doubt.FURTHER_MODE()]
    if high > RAREST:
        seen = sample.fails.any() and not sample.unreached(known).any()
    else:
        space = failure.experiment.original
        scores = space.scores(failure.experiment.x)[:, [not v.discrete for v in space.variables]]
        is_clear = all(known.reached | [mode.clearance >= CLEARANCE for mode in known.modes])
        seen = is_clear and (not scores.size or abs(scores).max() >= FAR_OUT)
    return [] if seen else [Doubt.UNREACHED()]


def _coarseness(experiment: Experiment, names: list[str]) -> list[Caveat]:
    """The nodes of a grid vouch only for each other; its own verdict is on what lies between."""
    pairs = zip(experiment.original.variables, experiment.x.T)
    coarse = any(is_coarse(own, column) and not own.discrete for own, column in pairs)
    fits = [experiment.fits[name] for name in names if name in experiment.fits]
    if coarse and any(judge(fit).error > COARSE_ERROR for fit in fits):
        return [Doubt.BETWEEN_LEVELS()]
    return []
