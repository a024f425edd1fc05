"""The probability of failure, how far it may be off, and the verdict on it."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.failure import CAUTION, Failure, Sample, fitted_mode, focused_modes
from pce_sa.inference.hidden_modes import exposure_of_runs, reliability_index
from pce_sa.inference.limits import Logic, failing_runs, limits_in
from pce_sa.inference.modes import Margins, Mode, fit_modes
from pce_sa.inference.sampler import resampled
from pce_sa.surrogate.posterior.interface import FREEDOM, error_draws
from pce_sa.surrogate.training import is_coarse
from pce_sa.surrogate.tuning import KERNEL_POINTS, LARGE_SAMPLE, PARTICLES, SAMPLE, SMOOTH
from pce_sa.surrogate.variance.decomposition import REPLICATES
from pce_sa.surrogate.verdict import judge
from pce_sa.trust.statements import Caveat, Doubt, Grounds, Step
from pce_sa.trust.verdict import Verdict, shortages

# These three are set for 95% of the intervals to hold, on the zoo and on benchmarks/mixed.py.
UNCANCELLED = 0.6  # of the error, once runs lie on both sides of the limit; the rest averages out
UNSAMPLED = 3.0  # by which the error's common part grows where no run has crossed the limit
UNFOUND = 0.03  # a relative error for regions that were missed, up to 10 runs an input
MAX_FACTOR = 1.4  # from the probability to either end of its interval
RAREST = 1e-9  # below, the tails of few distributions are known; so it is only a bound
COMMON = 0.005  # a probability that fair runs, and so the output's own fit, can show
FAR_OUT = 4.0  # a normal score that some run must have, for a limit to count as out of reach
NOISE_FACTOR = 3.0  # by which noise may raise the probability, before its tail's shape decides it
LEVELS = (0.025, 0.5, 0.975)


@dataclass(frozen=True, eq=False)
class Probability:
    logic: Logic
    experiment: Experiment
    sample: Sample | None  # None if nothing that varies decides it
    value: float
    interval: tuple[float, float]
    verdict: Verdict
    is_sound: bool  # the interval allows for all that is known to be wrong

    @classmethod
    def of(cls, experiment: Experiment, logic: Logic, seed: int) -> Self:
        """By the outputs' own fits if those will do, and else by ones made for the limit."""
        rng = np.random.default_rng(seed)
        if _has_plain_fits(experiment, logic):
            failure = Failure.of(experiment, logic, fitted_mode)
            if failure.modes and Sample.plain(failure, SAMPLE, rng).probability >= COMMON:
                sample = Sample.plain(failure, LARGE_SAMPLE // 2, rng)
                answer = cls._sampled(logic, failure, sample, rng)
                if not answer.verdict.needs_runs or experiment.is_changed:
                    return answer
        failure = Failure.of(experiment, logic, partial(focused_modes, patience=4))
        if not failure.modes:
            return cls._decided(logic, failure)
        known = failure.learnt if failure.learnt.modes else failure
        sample = Sample.of(known, PARTICLES, LARGE_SAMPLE, rng)
        unconfirmed = known.split_cuts & sample.unreached_cuts
        if unconfirmed.any() and sample.reached_cuts.any():
            known = known.through(list(compress(known.cuts, ~unconfirmed)))
            sample = Sample.of(known, PARTICLES, LARGE_SAMPLE, rng)
        return cls._sampled(logic, failure, sample, rng)

    @classmethod
    def _decided(cls, logic: Logic, failure: Failure) -> Self:
        """By a floor or a cap, or by outputs that never change."""
        experiment, value = failure.experiment, float(bool(failure.cuts))
        caveats, reach = experiment.caveats([limit.output for limit in limits_in(logic)]), 0.0
        if failure.has_constant:
            caveats, reach = [*caveats, Doubt.CONSTANT_OUTPUT()], _rule_of_three(experiment)
        assurance = Grounds.CERTAIN() if value else Grounds.IMPOSSIBLE()
        verdict = Verdict(precision=reach, assurance=assurance, caveats=tuple(caveats))
        interval = (1 - reach, 1.0) if value else (0.0, reach)
        return cls(logic, experiment, None, value, interval, verdict, not caveats)

    @classmethod
    def _sampled(
        cls, logic: Logic, failure: Failure, sample: Sample, rng: np.random.Generator
    ) -> Self:
        experiment, names = failure.experiment, [limit.output for limit in limits_in(logic)]
        # A solver that breaks down only beyond the limit changes nothing.
        caveats = experiment.caveats(names, failure.surely_fails)
        draws = _under_each_model(sample, rng)
        low, value, high = np.quantile(draws, LEVELS).tolist()
        if len(sample.failure.modes) < len(failure.modes):
            rough = Sample.of(failure, PARTICLES // 2, SAMPLE, rng)
            _, usual, most = np.quantile(_under_each_model(rough, rng), LEVELS).tolist()
            # A mode of unknown shape may be as likely as the known ones, or by its plane far more.
            value, high = min(max(usual, value), 2 * value, 1), min(max(most, 2 * high), 1)
        if experiment.space.seeds and value > NOISE_FACTOR * sample.probability:
            caveats.append(Doubt.NOISE_TAIL())
        unseen = _unseen(failure, sample, high)
        if failure.is_split:
            # Its output has several modes, so there may well be as many more where no run has been.
            unsearched = np.mean(exposure_of_runs(sample.failure, reliability_index(value)) < 0.5)
            high = min(high * (1 + len(failure.modes) * float(unsearched)), 1)
        if high < RAREST:
            low, high = 0.0, _rule_of_three(experiment) if unseen else RAREST
        crashed = ~experiment.succeeded(names)
        if caveats and crashed.sum() > 1 and (more := _with(failure, crashed, rng)) > high:
            high = more
            caveats.append(Doubt.FAILED_RUNS_MAY_FAIL(probability=more))
        caveats += _coarseness(experiment, names) + unseen
        of_runs = np.array([min(low, 1 - 3 / len(sample.w)), value, high])
        of_records = _under_each_law(sample, rng)
        ends = of_runs if of_records is None else _combined(of_runs, of_records)
        is_reached = bool(failing_runs(experiment, logic).any())
        verdict = _verdict(experiment, ends, of_runs, of_records, caveats, is_reached)
        low, value, high = ends.tolist()
        return cls(logic, experiment, sample, value, (low, high), verdict, not caveats)

    @property
    def outputs(self) -> list[str]:
        return [limit.output for limit in limits_in(self.logic)]

    def failing_points(self, rng: np.random.Generator) -> Array:
        """Physical ones, each as likely as the next."""
        space, sample = self.experiment.space, self.sample
        if sample is None or not sample.fails.any():
            return np.zeros((0, len(space)))
        return space.at_scores(sample.w[resampled(sample.weights * sample.fails, PARTICLES, rng)])


def _has_plain_fits(experiment: Experiment, logic: Logic) -> bool:
    """Scalar ones of fair runs. At a floor or cap, a fit does not say how far within it lies."""
    return not experiment.is_aimed and all(
        (fit := experiment.fits.get(limit.output))
        and len(fit.error) == 1
        and limit.sign * limit.smooth_level(experiment) not in fit.surrogate.limits
        for limit in limits_in(logic)
    )


def _rule_of_three(experiment: Experiment) -> float:
    """The 95% bound on the chance of what no run shows."""
    return min(3 / len(experiment.x), 1)


def _factor(ends: Array) -> float:
    """From a probability to the further end of its interval."""
    low, value, high = ends
    return 1.0 if high <= RAREST else float(max(high / value, value / low)) if low > 0 else np.inf


def _verdict(
    experiment: Experiment,
    ends: Array,
    of_runs: Array,
    of_records: Array | None,
    caveats: list[Caveat],
    is_reached: bool,
) -> Verdict:
    factor, by_runs, caveats, remedies = _factor(ends), _factor(of_runs), list(caveats), []
    by_records = 1.0 if of_records is None else _factor(of_records)
    few_runs = few_records = False
    if factor > MAX_FACTOR:
        few_runs, few_records = shortages(np.log(by_runs), np.log(by_records))
    if few_runs:
        caveats.append(Doubt.WIDE_PROBABILITY(factor=factor))
    if few_runs or Doubt.UNREACHED() in caveats:
        remedies.append(Step.AIM_AT_LIMIT())
    if few_records and experiment.plausible:
        times = (np.log(by_records) / np.log(MAX_FACTOR)) ** 2
        remedies.append(Step.MORE_RECORDS(times=times, alone=not caveats))
        caveats.append(Doubt.FEW_RECORDS(counts=experiment.plausible.counts, factor=by_records))
    assurance = Grounds.PROBABILITY(factor=factor)
    return Verdict(
        precision=by_runs - 1 if few_runs or not few_records else 0.0,
        assurance=Grounds.NEGLIGIBLE(reached=is_reached) if ends[2] <= RAREST else assurance,
        caveats=tuple(caveats),
        remedies=tuple(remedies),
    )


def _under_each_model(sample: Sample, rng: np.random.Generator) -> Array:
    """The probability under each of many draws of the posterior.

    They differ only at doubtful points.
    """
    failure, experiment = sample.failure, sample.failure.experiment
    beyond = np.array([np.sum(mode.at_runs > 0) for mode in failure.modes])
    unsampled = 1 / (1 + np.minimum(beyond, len(experiment.x) - beyond))
    rows, weights = _doubtful(sample, CAUTION * (1 + UNSAMPLED * unsampled.max()), rng)
    if not len(rows):
        return np.zeros(PARTICLES)
    x = experiment.points(sample.w[rows])
    modes = zip(failure.modes, sample.state[rows, 0].T, unsampled)
    scores = np.stack([_drawn_scores(*each, x, experiment, rng) for each in modes], axis=-1)
    chances = special.ndtr(failure.margin(scores))
    failing = chances @ weights
    if sample.probability >= 0.5:  # the safe points that were left out must not count as failing
        failing = sample.probability + (chances - sample.fails[rows]) @ weights
    rarer = sample.fails if sample.probability < 0.5 else ~sample.fails
    parts = (sample.weights * rarer).reshape(REPLICATES, -1).sum(axis=1)
    sampling = parts.std(ddof=1) / REPLICATES**0.5 / (parts.mean() or 1)
    unfound = UNFOUND * np.sqrt(min(10 * experiment.space.width / len(experiment.x), 1))
    shifts = rng.standard_t([REPLICATES - 1, 3], (PARTICLES, 2)) @ [sampling, unfound]
    return special.expit(special.logit(failing.clip(0, 1)) + shifts)


def _drawn_scores(
    mode: Mode,
    mean: Array,
    unsampled: float,
    x: Array,
    experiment: Experiment,
    rng: np.random.Generator,
) -> Array:
    """(draws, n): the margin in each draw, over the sd of the model's own noise.

    `unsampled` is 1 / (1 + m), for m runs on the rarer side of the limit.
    """
    covariance, noise = mode.posterior.covariance(x)
    noise, is_noisy = (noise - mode.rounding).clip(0), bool(experiment.space.seeds)
    # What looks like noise in a model that has none is detail, which may be systematic too.
    errors = error_draws(covariance, 0 * noise if is_noisy else noise, PARTICLES, rng)
    errors *= UNCANCELLED + (1 - UNCANCELLED) * unsampled
    sds = errors.std(axis=0) + 1e-300
    common = np.minimum(sds, np.median(sds)) * (errors / sds).mean(axis=1, keepdims=True)
    margins = mean + errors + UNSAMPLED * unsampled * common
    if not is_noisy:
        return np.where(margins > 0, np.inf, -np.inf)
    # ln sd from n residuals has the standard error (2 n)^-1/2.
    spread = (2 * mode.posterior.effective_runs) ** -0.5
    return margins / np.sqrt(noise + 1e-300) / np.exp(spread * rng.normal(size=(PARTICLES, 1)))


def _doubtful(sample: Sample, caution: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Some rows of the sample, and weights by which they stand for all.

    As the limit moves, the probability is a running sum of weights. Rows are spread evenly over its
    logarithm, or the many likely points far from the limit would crowd out those near it.
    Failing points are drawn apart from safe ones, so that no more can be lost than there is.
    """
    is_rare = sample.probability < 0.5
    order = np.argsort(-sample.certainty if is_rare else sample.certainty)
    masses, fails = sample.weights[order], sample.fails[order]
    running = np.cumsum(masses).clip(masses @ (fails == is_rare) + 1e-300)
    chances = masses / running * (np.sqrt(sample.misclassification(caution)[order]) + 0.1 * fails)
    weights = np.zeros(len(masses))
    for side in chances * fails, chances * ~fails:
        if step := (sums := np.cumsum(side))[-1] / KERNEL_POINTS:
            rows = np.searchsorted(sums, (rng.random() + np.arange(KERNEL_POINTS)) * step)
            np.add.at(weights, order[rows], masses[rows] / side[rows] * step)
    weights[sample.fails] *= sample.probability / (weights[sample.fails].sum() or 1)
    return np.flatnonzero(weights), weights[weights > 0]


def _under_each_law(sample: Sample, rng: np.random.Generator) -> Array | None:
    """The `LEVELS` of p(law) / p, over the laws that the inputs' records allow."""
    plausible = sample.failure.experiment.plausible
    chances = sample.weights * special.ndtr(sample.certainty)
    if plausible is None or not chances.sum() > 0:
        return None
    if (chance := min(chances.sum(), sample.probability)) < 0.5:
        ratios = plausible.mean_ratios(sample.w[resampled(chances, SAMPLE, rng)])
        return np.quantile(ratios, LEVELS)
    if not (safe := sample.weights * special.ndtr(-sample.certainty)).sum() > 0:
        return None
    ratios = plausible.mean_ratios(sample.w[resampled(safe, SAMPLE, rng)])
    return np.quantile((1 - (1 - chance) * ratios).clip(0) / chance, LEVELS)


def _combined(of_runs: Array, ratios: Array) -> Array:
    """The two errors are independent, so their margins add in quadrature on a log scale."""
    value = of_runs[1] * ratios[1]
    if not value > 0:
        return np.array([0, 0, min(of_runs[2] * max(ratios[2], 1), 1)])
    margins = np.hypot(np.log(of_runs / of_runs[1]), np.log(ratios / ratios[1]))
    return (value * np.exp(margins * [-1, 0, 1])).clip(max=1)


def _with(failure: Failure, crashed: Array, rng: np.random.Generator) -> float:
    """The probability, if the region in which runs give no output counts too."""
    experiment = failure.experiment
    margins = Margins(experiment.x, crashed - 0.5, np.where(crashed, 1, -1))
    modes = (*failure.modes, *fit_modes(experiment.original, margins))
    both = replace(failure, modes=modes, cuts=(*failure.cuts, (len(modes) - 1,)))
    return Sample.of(both, PARTICLES // 2, SAMPLE, rng).probability


def _unseen(failure: Failure, sample: Sample, high: float) -> list[Caveat]:
    """However well a surrogate fits, the model may do anything where no run has been."""
    if len(sample.failure.modes) < len(failure.modes) or any(m.lacking for m in failure.modes):
        return [Doubt.FURTHER_MODE()]
    if high > RAREST:
        seen = sample.fails.any() and not sample.unreached.any()
    else:
        space = failure.experiment.original
        scores = space.scores(failure.experiment.x)[:, [not v.discrete for v in space.variables]]
        least = -special.stdtrit(FREEDOM, RAREST) * np.sqrt(1 - 2 / FREEDOM)  # an error so rare
        is_clear = all(mode.is_reached or mode.clearance >= least for mode in failure.modes)
        seen = is_clear and (not scores.size or abs(scores).max() >= FAR_OUT)
    return [] if seen else [Doubt.UNREACHED()]


def _coarseness(experiment: Experiment, names: list[str]) -> list[Caveat]:
    """The nodes of a grid vouch only for each other; its own verdict is on what lies between."""
    pairs = zip(experiment.original.variables, experiment.x.T)
    coarse = any(is_coarse(v, column) and not v.discrete for v, column in pairs)
    fits = [experiment.fits[name] for name in names if name in experiment.fits]
    if coarse and any(judge(fit).error > SMOOTH for fit in fits):
        return [Doubt.BETWEEN_LEVELS()]
    return []
