"""Failure as a target of the sampler, and an importance sample of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.limit_state import Limit
from pce_sa.inference.proposal import Proposal
from pce_sa.inference.sampler import sampled
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.focus.blend import Blend
from pce_sa.surrogate.focus.margin import fit_margin

CAUTION = 2.0  # times the surrogate's error, within which points are sampled and runs are sought
SOFT = 0.02  # of a margin's sd: the sampler's limit is never sharper
LEAST_SD = 0.8  # of the importance density along any axis, which keeps the weights bounded


@dataclass(frozen=True, eq=False)
class Failure:
    """The points at which some margin may be above 0."""

    experiment: Experiment
    margins: tuple[Blend, ...]
    limits: tuple[Limit, ...]  # of those margins; a limit on a constant output has none

    @classmethod
    def of(cls, experiment: Experiment, limits: Sequence[Limit]) -> Self:
        found = {}
        for limit in limits:
            margin = limit.of_runs(experiment.outputs[limit.output])
            rows = np.flatnonzero(~np.isnan(margin))
            if np.ptp(margin[rows]) > 1e-13 * abs(margin[rows]).max():
                runs = experiment.x[rows], margin[rows], limit.rival(experiment, rows)
                found[limit] = fit_margin(experiment.original, *runs)
        return cls(experiment, tuple(found.values()), tuple(found))

    @property
    def width(self) -> int:
        return len(self.experiment.space)

    def at(self, x: Array) -> Array:
        """(n, value | variance, margins), at points as the runs count them."""
        return np.stack([np.column_stack(margin(x)) for margin in self.margins], axis=-1)

    def state(self, w: Array) -> Array:
        return self.at(self.experiment.points(w))

    def log_likelihood(self, state: Array, sharpness: float) -> Array:
        """As in sequential importance sampling (Papaioannou, Papadimitriou and Straub 2016)."""
        variance = CAUTION**2 * state[:, 1] + SOFT**2 / sharpness
        return special.log_ndtr((state[:, 0] / np.sqrt(variance)).max(axis=1))


@dataclass(frozen=True, eq=False)
class Sample:
    """The mean of a function over the inputs is its values times the `weights`."""

    w: Array
    state: Array
    weights: Array

    @classmethod
    def of(cls, failure: Failure, particles: int, count: int, rng: np.random.Generator) -> Self:
        proposal = Proposal.of(sampled(failure, particles, rng).w, rng)
        proposal = replace(proposal, sds=proposal.sds.clip(LEAST_SD))
        w = proposal.at(sobol_scores(count, failure.width + 1, rng))
        return cls(w, failure.state(w), np.exp(proposal.log_ratio(w)) / count)

    @property
    def fails(self) -> Array:
        return self.state[:, 0].max(axis=1) > 0

    @property
    def certainty(self) -> Array:
        """(n, margins): each margin over its error."""
        return self.state[:, 0] / np.sqrt(self.state[:, 1])

    def doubt(self, caution: float = CAUTION) -> Array:
        """The chance that each point is on the other side of the limit."""
        return special.ndtr(-abs(self.certainty.max(axis=1)) / caution)
