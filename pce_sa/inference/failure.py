"""Failure as a target of the sampler, and an importance sample of it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.limits import Limit, Logic, limits_in
from pce_sa.inference.modes import Margins, Mode, fit_modes
from pce_sa.inference.proposal import Proposal
from pce_sa.inference.sampler import sampled
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.posterior.interface import Posterior
from pce_sa.surrogate.posterior.of_fit import FitPosterior
from pce_sa.surrogate.scattered import MOST_INPUTS
from pce_sa.surrogate.tuning import PRUNED

CAUTION = 2.0  # times the surrogate's error, within which points are sampled and runs are sought
SOFT = 0.02  # of a margin's sd: the sampler's limit is never sharper
LEAST_SD = 0.8  # of the importance density along any axis, which keeps the weights bounded
MATTERS = 0.2  # of the probability
WIDEST = 2.5  # times the inputs' spread; a region of probability 1e-7 then has 2%

Cut = tuple[int, ...]  # modes, which all must be above 0 for it to fail


@dataclass(frozen=True, eq=False)
class _MarginOfFit(Posterior):
    """sign y / size - level, of a fit of one column."""

    inner: FitPosterior
    points: Callable[[Array], Array]  # the fit's, from those that the runs count
    sign: float
    size: float
    level: float

    def __call__(self, x: Array) -> tuple[Array, Array]:
        mean, variance = self.inner(self.points(x))
        return (self.sign * mean - self.level) / self.size, variance / self.size**2 + 1e-30

    def covariance(self, x: Array) -> tuple[Array, Array]:
        covariance, noise = self.inner.covariance(self.points(x))
        return covariance / self.size**2, noise / self.size**2

    @property
    def effective_runs(self) -> float:
        return self.inner.effective_runs

    def chance(self, x: Array) -> Array:
        above = self.inner.surrogate.chance_above(self.points(x), self.sign * self.level)[:, 0]
        return above if self.sign > 0 else 1 - above


def focused_modes(
    experiment: Experiment, _: Limit, margins: Margins, patience: int = 1
) -> list[Mode]:
    """Fitted anew, to be best at the limit."""
    return fit_modes(experiment.original, margins, patience)


def fitted_mode(experiment: Experiment, limit: Limit, margins: Margins) -> list[Mode]:
    """From the output's own fit."""
    inner, size = experiment.fits[limit.output].posterior, float(margins.values.std())
    inner = replace(inner, surrogate=inner.surrogate.simplified(PRUNED * inner.error[0]))
    level = limit.smooth_level(experiment)
    posterior = _MarginOfFit(inner, experiment.as_changed, limit.sign, size, level)
    return [Mode(posterior, margins.x, margins.values / size, step=margins.step / size)]


@dataclass(frozen=True, eq=False)
class Failure:
    """The points at which any of the `cuts` may fail. An empty one always does."""

    experiment: Experiment
    modes: tuple[Mode, ...]
    cuts: tuple[Cut, ...]
    has_constant: bool = False  # some output is the same in every run, and taken to stay so

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        logic: Logic,
        modes_of: Callable[[Experiment, Limit, Margins], list[Mode]] = focused_modes,
    ) -> Self:
        modes: list[Mode] = []
        ways, has_constant = dict[Limit, list[Cut]](), False
        for limit in limits_in(logic):
            if np.isinf(level := limit.smooth_level(experiment)):
                ways[limit] = [()] if level < 0 else []
            elif margins := limit.margins(experiment):
                first = len(modes)
                modes += modes_of(experiment, limit, margins)
                ways[limit] = [(k,) for k in range(first, len(modes))]
            else:
                ways[limit], has_constant = [()] if limit.is_passed(experiment).any() else [], True
        cuts = {
            tuple(sorted({*itertools.chain(*choice)}))
            for event in logic
            for choice in itertools.product(*([c for k in part for c in ways[k]] for part in event))
        }
        minimal = [cut for cut in sorted(cuts) if not any({*other} < {*cut} for other in cuts)]
        return cls(experiment, tuple(modes), (), has_constant).through(minimal)

    def through(self, cuts: list[Cut]) -> Self:
        """With only these cuts, and the modes that they need."""
        kept = sorted({*itertools.chain(*cuts)})
        renumbered = tuple(tuple(map(kept.index, cut)) for cut in cuts)
        return replace(self, modes=tuple(self.modes[k] for k in kept), cuts=renumbered)

    @property
    def width(self) -> int:
        return len(self.experiment.space)

    @property
    def is_split(self) -> bool:
        return any(mode.is_piece for mode in self.modes)

    @property
    def split_cuts(self) -> Array:
        return np.array([any(self.modes[k].is_piece for k in cut) for cut in self.cuts], bool)

    @property
    def learnt(self) -> Self:
        """Without the modes that have too few runs."""
        return self.through([c for c in self.cuts if not any(self.modes[k].lacking for k in c)])

    def by_cut(self, margins: Array) -> Array:
        """From the last axis being the modes, to its being the cuts."""
        return np.stack([margins[..., list(cut)].min(axis=-1) for cut in self.cuts], axis=-1)

    def margin(self, margins: Array) -> Array:
        """Of the whole, from those of the modes on the last axis."""
        return self.by_cut(margins).max(axis=-1)

    def at(self, x: Array) -> Array:
        """(n, mean | variance, modes), at points as the runs count them."""
        return np.stack([np.column_stack(mode.posterior(x)) for mode in self.modes], axis=-1)

    def chance(self, x: Array) -> Array:
        """That the surrogates fail at these points: 1 or 0, unless their fit has noise."""
        posteriors = (mode.posterior for mode in self.modes)
        each = [
            p.chance(x) if isinstance(p, _MarginOfFit) else p(x)[0][:, 0] > 0 for p in posteriors
        ]
        return self.margin(np.array(each, float).T)

    @property
    def cost(self) -> float:
        """Roughly the multiplications of `chance` at one point, for fits of their own."""
        fits = (mode.posterior for mode in self.modes if isinstance(mode.posterior, _MarginOfFit))
        return sum(margin.inner.surrogate.low_rank(1e-6)[3] for margin in fits)

    def surely_fails(self, x: Array) -> bool:
        means, variances = np.moveaxis(self.at(x), 1, 0)
        return bool((self.margin(means / np.sqrt(variances)) > CAUTION).all())

    def state(self, w: Array) -> Array:
        return self.at(self.experiment.points(w))

    def log_likelihood(self, state: Array, sharpness: float) -> Array:
        """As in sequential importance sampling (Papaioannou, Papadimitriou and Straub 2016)."""
        variance = CAUTION**2 * state[:, 1] + SOFT**2 / sharpness
        return special.log_ndtr(self.margin(state[:, 0] / np.sqrt(variance)))


@dataclass(frozen=True)
class _Widened:
    """The failures of inputs that are spread wider, and less so as it sharpens.

    Unlike a limit that is moved, this keeps a region that the output only leaps into at the last.
    """

    failure: Failure

    @property
    def width(self) -> int:
        return self.failure.width

    def state(self, w: Array) -> Array:
        return np.column_stack([self.failure.state(w).reshape(len(w), -1), (w**2).sum(axis=1)])

    def log_likelihood(self, state: Array, sharpness: float) -> Array:
        wider = (1 - WIDEST**-2) * (1 - sharpness) * state[:, -1] / 2
        return self.failure.log_likelihood(state[:, :-1].reshape(len(state), 2, -1), 1) + wider


@dataclass(frozen=True, eq=False)
class Sample:
    """The mean of a function over the inputs is its values times the `weights`."""

    failure: Failure
    w: Array
    state: Array
    weights: Array

    @classmethod
    def plain(cls, failure: Failure, count: int, rng: np.random.Generator) -> Self:
        w = sobol_scores(count, failure.width, rng)
        return cls(failure, w, failure.state(w), np.full(count, 1 / count))

    @classmethod
    def of(cls, failure: Failure, particles: int, count: int, rng: np.random.Generator) -> Self:
        """Each cut is sought on its own, or a gentle one would crowd out a steep one."""
        proposals, masses = [], []
        for cut in failure.cuts:
            alone = failure.through([cut])
            clouds = [sampled(alone, particles, rng).w]
            if failure.width <= MOST_INPUTS:
                clouds.append(sampled(_Widened(alone), particles // 2, rng, spread=WIDEST).w)
            for cloud in clouds:
                proposal = Proposal.of(cloud, rng)
                proposals.append(proposal := replace(proposal, sds=proposal.sds.clip(LEAST_SD)))
                w = proposal.at(rng.normal(size=(particles // 2, failure.width + 1)))
                logs = alone.log_likelihood(alone.state(w), 1) + proposal.log_ratio(w)
                masses.append(special.logsumexp(logs))
        proposal = Proposal.mixed(proposals, special.softmax(np.array(masses) / 2))
        w = proposal.at(sobol_scores(count, failure.width + 1, rng))
        return cls(failure, w, failure.state(w), np.exp(proposal.log_ratio(w)) / count)

    @cached_property
    def fails_by_cut(self) -> Array:
        return self.failure.by_cut(self.state[:, 0]) > 0

    @cached_property
    def fails(self) -> Array:
        return np.asarray(self.fails_by_cut.any(axis=1))

    @property
    def probability(self) -> float:
        """Of the surrogate itself, with no error. The rarer outcome has the smaller scatter."""
        failing = float(self.weights @ self.fails)
        return failing if failing < 0.5 else max(1 - float(self.weights @ ~self.fails), 0.5)

    @cached_property
    def certainties(self) -> Array:
        """(n, modes): each margin over its error."""
        return self.state[:, 0] / np.sqrt(self.state[:, 1])

    @cached_property
    def certainty(self) -> Array:
        return self.failure.margin(self.certainties)

    @property
    def deciding_modes(self) -> Array:
        return (self.certainties == self.certainty[:, None]).argmax(axis=1)

    @cached_property
    def reached_cuts(self) -> Array:
        modes = range(len(self.failure.modes))
        return self.failure.by_cut(np.array([self._is_reached(k) for k in modes]))

    def _is_reached(self, k: int) -> bool:
        """Two modes that are taken for one piece seem to fail between them, where no run has been.

        So one of a piece's higher runs must be as near to its failing points' centre as those are:
        |w - centre|^2 is chi-squared, with a mean of d and a variance of 2 d.
        """
        mode, weights = self.failure.modes[k], self.weights * (self.state[:, 0, k] > 0)
        if not (mode.is_piece and weights.any()):
            return mode.is_reached
        margins, width = mode.posterior(mode.x)[0][:, 0], self.failure.width
        runs = self.failure.experiment.scores(mode.x[margins >= np.median(margins)])
        squares = ((runs - weights @ self.w / weights.sum()) ** 2).sum(axis=1)
        return mode.is_reached and bool(squares.min() <= width + np.sqrt(2 * width))

    @cached_property
    def unreached_cuts(self) -> Array:
        """Those that matter, and have a mode that no run has shown to fail."""
        matters = self.weights @ self.fails_by_cut > MATTERS * self.probability
        return matters & ~self.reached_cuts

    @property
    def unreached(self) -> Array:
        """Which points fail by those."""
        return self.fails_by_cut @ self.unreached_cuts

    def misclassification(self, caution: float = CAUTION) -> Array:
        """The chance that each point is on the other side of the limit."""
        return special.ndtr(-abs(self.certainty) / caution)
