"""Sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), from the inputs' normal scores to
those that a likelihood favours."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inference.proposal import EFFECTIVE, Proposal
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.tuning import MOST_STEPS

MOVES = 3
ACCEPTED = 0.35  # the share of moves to aim for
SHARPNESS = np.geomspace(1e-16, 1, 2**9)


class Target(Protocol):
    @property
    def width(self) -> int: ...

    def state(self, w: Array) -> Array:
        """All that is costly to find at each point, a row each."""

    def log_likelihood(self, state: Array, sharpness: float) -> Array:
        """It is flat at a `sharpness` near 0, and the target's own at 1."""


@dataclass(frozen=True, eq=False)
class Particles:
    w: Array
    state: Array
    sharpness: float = 0.0
    step: float = 0.6  # of a move

    def rows(self, rows: Array) -> Self:
        return replace(self, w=self.w[rows], state=self.state[rows])


def resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: rows, in no order.

    They are shuffled first, since every fourth point of Sobol's sequence lies in the same quarter.
    """
    order = rng.permutation(len(weights))
    marks = (rng.random() + rng.permutation(count)) / count * weights.sum()
    return order[np.searchsorted(np.cumsum(weights[order]), marks).clip(max=len(weights) - 1)]


def sampled(
    target: Target, count: int, rng: np.random.Generator, until: float = 1.0, spread: float = 1.0
) -> Particles:
    """It starts from scores of sd `spread`. Its `sharpness` stays below `until` only if the target
    is beyond any likely point."""
    w = spread * sobol_scores(4 * count, target.width, rng)
    cloud, before = Particles(w, target.state(w)), (1 - spread**-2) * (w**2).sum(axis=1) / 2
    for _ in range(MOST_STEPS):
        options = until * SHARPNESS[until * SHARPNESS > cloud.sharpness]
        while len(options) > 1:  # the sharpest that keeps enough particles
            half = len(options) // 2
            weights = special.softmax(target.log_likelihood(cloud.state, options[half]) - before)
            keeps_enough = EFFECTIVE * count * weights @ weights < 1
            options = options[half:] if keeps_enough else options[:half]
        weights = special.softmax(target.log_likelihood(cloud.state, options[0]) - before)
        cloud = replace(cloud.rows(resampled(weights, count, rng)), sharpness=float(options[0]))
        cloud = moved(target, cloud, MOVES, rng)
        if cloud.sharpness >= until:
            break
        before = target.log_likelihood(cloud.state, cloud.sharpness)
    return cloud


def moved(target: Target, start: Particles, moves: int, rng: np.random.Generator) -> Particles:
    """By Metropolis and Hastings, with the odds L(w') phi(w') q(w) / (L(w) phi(w) q(w')).

    One move in three is a fresh draw from the proposal q, which may change the mode.
    """
    w, state, step = start.w.copy(), start.state.copy(), start.step
    proposal = Proposal.of(w, rng)
    value = target.log_likelihood(state, start.sharpness) + proposal.log_ratio(w)
    for k in range(moves):
        fresh = rng.normal(size=(len(w), target.width + 1))
        to = proposal.step(w, step, rng) if k % 3 else proposal.at(fresh)
        there = target.state(to)
        new = target.log_likelihood(there, start.sharpness) + proposal.log_ratio(to)
        taken = -rng.exponential(size=len(w)) < new - value
        w[taken], state[taken], value[taken] = to[taken], there[taken], new[taken]
        if k % 3:
            step = min(step * np.exp(2 * (taken.mean() - ACCEPTED)), 0.95)
    return Particles(w, state, start.sharpness, step)
