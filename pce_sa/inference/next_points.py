"""Where further runs would do most for a question."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.designs.informative import least_variance
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.failure import WIDEST, Failure, Sample
from pce_sa.inference.hidden_modes import exposure_of_runs, exposures, reliability_index
from pce_sa.inference.limits import limits_in, logic_of
from pce_sa.inference.observation import observations_of
from pce_sa.inference.posterior import EXPLORING_WEIGHT, Posterior
from pce_sa.inference.questions import Questions
from pce_sa.inference.sampler import resampled, sampled
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.posterior import interface
from pce_sa.surrogate.regression.stationary import Stationary
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import KERNEL_POINTS, SAMPLE

# The share of a batch that looks for other regions of failure, by the share of the probability that
# may be misplaced in the known ones.
EXPLORING = ((0.05, 0.15, 0.7), (0.75, 0.25, 0))
REACH = 1.8  # those runs are spread by the reliability index over this
# An input's sds, by which its tail reaches beyond the runs. A normal one seldom does so far, and
# trying both ends of every input would take too many runs.
LONG_TAIL = 2.5
TAILS = 0.25  # the largest share of a batch that tries such tails
LIKELY = 0.8  # to give an output
BESIDE = 0.8  # normal scores; most runs so near to one of a mode are of it too


def next_points(
    experiment: Experiment, questions: Questions, count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` points, the best first."""
    # Runs belong where the inputs are thought to lie, not at the far ends that few records allow.
    experiment, picks = replace(experiment, allows_for_records=False), []
    if questions.limit_states:
        picks.append(_at_the_limit(experiment, questions, count, rng))
    if questions.readings:
        picks.append(_in_the_posterior(experiment, questions, count, rng))
    w = np.array(_in_turn(picks)[:count]).reshape(-1, len(experiment.space))
    return experiment.space.at_scores(w)


def _in_turn(lists: Sequence[Sequence[Array]]) -> list[Array]:
    return [w for w in chain(*zip_longest(*lists)) if w is not None]


def _at_the_limit(
    experiment: Experiment, questions: Questions, count: int, rng: np.random.Generator
) -> list[Array]:
    logic = logic_of(experiment, questions.limit_states)
    failure = Failure.of(experiment, logic)
    if not failure.modes:
        return list(WIDEST * sobol_scores(count, failure.width, rng))
    chooser = _Chooser(experiment, [each.output for each in limits_in(logic)], rng)
    unlearnt = [k for k, mode in enumerate(failure.modes) if mode.lacking]
    new = [w for k in unlearnt[:2] for w in _beside(failure, k, chooser, rng)]
    failure = failure.learnt
    if not failure.modes or (count := count - len(new)) <= 0:
        return new
    sample = Sample.of(failure, KERNEL_POINTS, SAMPLE, rng)
    which, at_stake = sample.deciding_modes, sample.weights * sample.misclassification() + 1e-300
    if (unreached := sample.unreached).any():
        at_stake *= unreached  # some run must show that it does fail
    chance = sample.weights @ special.ndtr(sample.certainty)
    misplaced = sample.weights @ sample.misclassification(1) / (chance + 1e-300)
    index = reliability_index(min(chance, 0.5))
    tails = _long_tails(experiment, chooser, index)[: round(TAILS * count)]
    count -= len(tails)
    share = np.interp(misplaced, *EXPLORING)
    if failure.is_split:  # then there may well be more
        share = max(share, 0.5 * (exposure_of_runs(failure, index).min() < 0.5))
    exploring = round(count * share)
    stakes = np.bincount(which, at_stake)
    # In proportion to those, a mode that is underrated would get no run to show it.
    margins = resampled(np.sqrt(stakes), count - exploring, rng)
    picks = [
        chooser(failure.modes[k].posterior, sample.w, at_stake * (which == k), runs)
        for k, runs in zip(*np.unique(margins, return_counts=True))
    ]
    far = _far_out(failure, chooser, index, exploring, rng)
    return new + _in_turn([_in_turn(picks), far, tails])


def _beside(failure: Failure, k: int, chooser: "_Chooser", rng: np.random.Generator) -> list[Array]:
    """Near the few runs of the new mode `k`, where further ones are likely to be of it too."""
    mode = failure.modes[k]
    centres = failure.experiment.scores(mode.x[np.argsort(-mode.posterior(mode.x)[0][:, 0])])
    centres = centres[rng.integers((len(centres) + 1) // 2, size=SAMPLE)]
    w = centres * rng.uniform(0.5, 1, (SAMPLE, 1)) + BESIDE * rng.normal(size=centres.shape)
    means, variances = np.moveaxis(failure.state(w), 1, 0)
    others = np.delete(means, k, axis=1).max(axis=1, initial=means[:, k].min())
    leads = special.log_ndtr((means[:, k] - others) / np.sqrt(variances[:, k]))
    return chooser(mode.posterior, w, special.softmax(8 * leads), mode.lacking)


def _long_tails(experiment: Experiment, chooser: "_Chooser", index: float) -> list[Array]:
    """Points with one input alone at the reliability index and well beyond all runs, the furthest
    first. An input that did nothing in the runs may cause failure there."""
    axes, runs = np.eye(len(experiment.space)), experiment.x
    low, below, above, high = (experiment.points(z * axes) for z in (-index, -1, 1, index))
    sds = np.where(above > below, (above - below) / 2, np.inf).diagonal()
    gaps = (high - runs.max(axis=0)).diagonal(), (runs.min(axis=0) - low).diagonal()
    beyond = np.ravel(gaps / sds)
    wanted = (beyond > LONG_TAIL) & (chooser.success(np.vstack([high, low])) >= LIKELY)
    order = np.argsort(-beyond)
    return list(index * np.vstack([axes, -axes])[order[wanted[order]]])


def _far_out(
    failure: Failure, chooser: "_Chooser", index: float, count: int, rng: np.random.Generator
) -> list[Array]:
    """Points that seem safe, at which another region of failure, about as likely, would show."""
    w = sobol_scores(KERNEL_POINTS, failure.width, rng) * index / REACH
    w = w.clip(-index - 1, index + 1)
    success = chooser.success(failure.experiment.points(w))
    w = w[success >= LIKELY * success.max()]
    shown, reached, picks = exposures(failure, index, w), exposure_of_runs(failure, index), []
    for _ in range(count):
        picks.append((shown - reached).clip(0).sum(axis=1).argmax())
        reached = np.maximum(reached, shown[picks[-1]])
    return list(w[picks])


def _in_the_posterior(
    experiment: Experiment, questions: Questions, count: int, rng: np.random.Generator
) -> list[Array]:
    observations = observations_of(experiment, questions.readings)
    posterior = replace(Posterior.of(experiment, observations), exploring=True)
    w = sampled(posterior, KERNEL_POINTS, rng, EXPLORING_WEIGHT).w[:, : len(experiment.space)]
    chooser = _Chooser(experiment, [seen.output for seen in observations], rng)
    return chooser(posterior.blend, w, np.ones(len(w)), count)


class _Chooser:
    """It keeps away from runs that gave no output, and from its own earlier choices."""

    def __init__(self, experiment: Experiment, names: list[str], rng: np.random.Generator):
        self._experiment, self._rng = experiment, rng
        self._space = experiment.original.in_direct_form()
        self._failed = ~experiment.succeeded(names)[:, None]
        self._taken, self._failures = experiment.x[self._failed[:, 0]][-KERNEL_POINTS:], None
        if self._failed.sum() > 1:
            xi = self._space.standardise(experiment.x)
            runs = Training(self._space.variables, xi, self._failed.astype(float))
            self._failures = Stationary().process(runs)

    def success(self, x: Array) -> Array:
        """The chance that a run at each point gives an output."""
        if not self._failures:
            return np.ones(len(x))
        return 1 - self._failures(self._space.standardise(x))[0][:, 0].clip(0, 0.99)

    def __call__(
        self, posterior: interface.Posterior, w: Array, weights: Array, count: int
    ) -> list[Array]:
        """Those of `w` that remove the largest share of the error where the `weights` lie."""
        x, taken = self._experiment.points(w), len(self._taken)
        drawn = resampled(weights * self.success(x) ** 4, KERNEL_POINTS, self._rng)
        _, first, repeats = np.unique(x[drawn], axis=0, return_index=True, return_counts=True)
        rows = drawn[first]
        covariance, noise = posterior.covariance(np.vstack([self._taken, x[rows]]))
        sd = np.sqrt(covariance.diagonal().clip(0) + noise)
        importance = np.append(np.zeros(taken), repeats)
        root, white = interface.square_root(covariance) / sd[:, None], np.mean(noise / sd**2) + 1e-6
        picks = least_variance(root, importance, white, taken, min(count, len(rows)))
        rows = rows[np.array(picks, int) - taken]
        self._taken = np.vstack([self._taken, x[rows]])
        return list(w[rows])
