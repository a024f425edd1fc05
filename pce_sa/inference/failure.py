"""Failure as a target of the sampler, and an importance sample of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.limit_state import Limit
from pce_sa.inference.proposal import Proposal
from pce_sa.inference.sampler import sampled
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.focus.margin import Mode, fit_modes

CAUTION = 2.0  # times the surrogate's error, within which points are sampled and runs are sought
SOFT = 0.02  # of a margin's sd: the sampler's limit is never sharper
LEAST_SD = 0.8  # of the importance density along any axis, which keeps the weights bounded
REACHED = 0.05  # of a margin's sd; a run so near to the limit has as good as reached it
MATTERS = 0.2  # of the probability
WIDEST = 2.5  # times the inputs' spread; a region of probability 1e-7 then has 2%
MOST_WIDENED = 30  # inputs
PILOT = 256  # points, that show roughly how likely a mode is


@dataclass(frozen=True, eq=False)
class Failure:
    """The points at which some margin may be above 0."""

    experiment: Experiment
    modes: tuple[Mode, ...]
    limits: tuple[Limit, ...]  # that have them; one on a constant output has none

    @classmethod
    def of(cls, experiment: Experiment, limits: Sequence[Limit]) -> Self:
        modes, varying = [], []
        for limit in limits:
            margin = limit.of_runs(experiment.outputs[limit.output])
            rows = np.flatnonzero(~np.isnan(margin))
            if np.ptp(margin[rows]) > 1e-13 * abs(margin[rows]).max():
                runs = experiment.x[rows], margin[rows], limit.rival(experiment, rows)
                modes += fit_modes(experiment.original, *runs)
                varying.append(limit)
        return cls(experiment, tuple(modes), tuple(varying))

    @property
    def width(self) -> int:
        return len(self.experiment.space)

    @property
    def learnt(self) -> Self:
        """Without the modes that have too few runs."""
        return replace(self, modes=tuple(mode for mode in self.modes if not mode.lacking))

    def at(self, x: Array) -> Array:
        """(n, value | variance, margins), at points as the runs count them."""
        return np.stack([np.column_stack(mode.blend(x)) for mode in self.modes], axis=-1)

    @cached_property
    def at_runs(self) -> Array:
        """Each mode's margin, (runs, modes)."""
        return self.at(self.experiment.x)[:, 0]

    @property
    def reached(self) -> Array:
        """For each mode, whether some run has come to its limit."""
        return self.at_runs.max(axis=0) >= -REACHED

    def surely_fails(self, x: Array) -> bool:
        values, variances = np.moveaxis(self.at(x), 1, 0)
        return bool((values > CAUTION * np.sqrt(variances)).any(axis=1).all())

    def state(self, w: Array) -> Array:
        return self.at(self.experiment.points(w))

    def log_likelihood(self, state: Array, sharpness: float) -> Array:
        """As in sequential importance sampling (Papaioannou, Papadimitriou and Straub 2016)."""
        variance = CAUTION**2 * state[:, 1] + SOFT**2 / sharpness
        return special.log_ndtr((state[:, 0] / np.sqrt(variance)).max(axis=1))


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
        return np.column_stack([self.failure.state(w)[..., 0], (w**2).sum(axis=1)])

    def log_likelihood(self, state: Array, sharpness: float) -> Array:
        wider = (1 - WIDEST**-2) * (1 - sharpness) * state[:, 2] / 2
        return self.failure.log_likelihood(state[:, :2, None], 1) + wider


@dataclass(frozen=True, eq=False)
class Sample:
    """The mean of a function over the inputs is its values times the `weights`."""

    w: Array
    state: Array
    weights: Array

    @classmethod
    def of(cls, failure: Failure, particles: int, count: int, rng: np.random.Generator) -> Self:
        """Each mode is sought on its own, or a gentle one would crowd out a steep one."""
        proposals, masses = [], []
        for mode in failure.modes:
            alone = replace(failure, modes=(mode,))
            clouds = [sampled(alone, particles, rng).w]
            if failure.width <= MOST_WIDENED:
                clouds.append(sampled(_Widened(alone), particles // 2, rng, spread=WIDEST).w)
            for cloud in clouds:
                own = Proposal.of(cloud, rng)
                proposals.append(own := replace(own, sds=own.sds.clip(LEAST_SD)))
                w = own.at(rng.normal(size=(PILOT, failure.width + 1)))
                masses.append(
                    special.logsumexp(alone.log_likelihood(alone.state(w), 1) + own.log_ratio(w))
                )
        proposal = Proposal.mixed(proposals, special.softmax(np.array(masses) / 2))
        w = proposal.at(sobol_scores(count, failure.width + 1, rng))
        return cls(w, failure.state(w), np.exp(proposal.log_ratio(w)) / count)

    @cached_property
    def fails(self) -> Array:
        return self.state[:, 0].max(axis=1) > 0

    @property
    def probability(self) -> float:
        """Of the surrogate itself, with no error."""
        return float(self.weights @ self.fails)

    @cached_property
    def certainty(self) -> Array:
        """(n, margins): each margin over its error."""
        return self.state[:, 0] / np.sqrt(self.state[:, 1])

    def unreached(self, failure: Failure) -> Array:
        """Which points fail by a mode that matters, and in which no run has failed."""
        by_mode = self.state[:, 0] > 0
        matters = self.weights @ by_mode > MATTERS * self.probability
        return by_mode @ (matters & ~failure.reached)

    def misclassification(self, caution: float = CAUTION) -> Array:
        """The chance that each point is on the other side of the limit."""
        return special.ndtr(-abs(self.certainty.max(axis=1)) / caution)
