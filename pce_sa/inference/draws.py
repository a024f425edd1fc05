"""Draws from a posterior, how far they may be off, and whether the model matches the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Z_95, Array, share_or_zero
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.observation import Observation
from pce_sa.inference.posterior import Posterior
from pce_sa.inference.sampler import MOVES, Particles, moved, sampled
from pce_sa.surrogate.posterior.interface import error_draws
from pce_sa.surrogate.tuning import LARGEST_SOLVE, PARTICLES, ROUGH_SAMPLE
from pce_sa.trust.statements import Caveat, Doubt, Grounds, Step
from pce_sa.trust.verdict import Verdict

DRAWS = 4 * PARTICLES  # from two samplers
ROUNDS = (3, 10)  # of further moves: always, and while they are still short
LONG_STEP = 0.9
LEVELS = (0.05, 0.5, 0.95)
MAX_ERROR = 0.4  # in posterior sd
CHANCE = 1e-3  # of rejecting a model that is right, by each of two tests
LEAST_FOR_SD = 3
RULED_OUT = (2, 25)  # times and plus the worst draw's misfit: no posterior lies at such a point


@dataclass(frozen=True, eq=False)
class Match:
    """Of the model and the measurements, each judged by its sd and the surrogate's error."""

    squares: float  # follows chi-square with `count` degrees, if the model is right
    count: int
    serial: float  # the sum of products of neighbours in time, which is then standard normal
    correlation: float  # of those neighbours
    worst: str  # the measurement that is missed most surely
    miss: float  # by so many of its own sd

    @property
    def is_too_far(self) -> bool:
        return bool(stats.chi2.sf(self.squares, self.count) < CHANCE)

    @property
    def holds(self) -> bool:
        return not self.is_too_far and special.ndtr(-self.serial) >= CHANCE

    @property
    def worth(self) -> float:
        """What measurements with such residuals tell, as a share of what they claim to."""
        independent = max((1 - self.correlation) / (1 + self.correlation), 1 / self.count)
        return min(independent, 1) / max(self.squares / self.count, 1)


@dataclass(frozen=True, eq=False)
class Draws:
    posterior: Posterior
    w: Array
    x: Array  # the same as physical points
    error: float  # of any input's 5%, 50% or 95% point, in posterior sd
    match: Match
    caveats: tuple[Caveat, ...]

    @classmethod
    def of(cls, experiment: Experiment, observations: Sequence[Observation], seed: int) -> Self:
        rng, posterior = np.random.default_rng(seed), Posterior.of(experiment, observations)
        runs = [sampled(posterior, PARTICLES, rng) for _ in range(2)]
        if not (match := _match(posterior, _joined(runs))).holds:
            runs = [sampled(posterior, PARTICLES, rng, match.worth) for _ in runs]
        particles = _joined(runs).rows(np.arange(DRAWS) % (2 * PARTICLES))
        for k in range(ROUNDS[1]):
            if k < ROUNDS[0] or particles.step < LONG_STEP:
                particles = moved(posterior, particles, MOVES, rng)
        x = experiment.space.at_scores(particles.w[:, : len(experiment.space)])
        # The two samplers' descendants are still apart where the moves have not mixed them.
        first = np.arange(DRAWS) // PARTICLES % 2 == 0
        sampling = _shift(x, first / first.sum(), ~first / first.sum()) / 2
        order = rng.permutation(DRAWS)
        shifts = _model_shifts(posterior, particles.rows(order[:LARGEST_SOLVE]), rng)
        names = [seen.output for seen in observations]
        caveats = experiment.caveats(names, partial(_are_ruled_out, posterior, x))
        caveats += [
            Doubt.UNKNOWN_SD(output=seen.output)
            for seen in observations
            if seen.sd is None and len(seen.values) < LEAST_FOR_SD
        ][:1]
        # The quantile p of n independent draws has the standard error sqrt(p (1 - p) / n) / f(x_p).
        p = LEVELS[0]
        least = Z_95 * np.sqrt(p * (1 - p) / DRAWS) / stats.norm.pdf(special.ndtri(p))
        error = float(np.hypot(np.quantile(shifts, 0.9), max(sampling, least)))
        return cls(posterior, particles.w[order], x[order], error, match, tuple(caveats))

    @property
    def verdict(self) -> Verdict:
        caveats, match = list(self.caveats), self.match
        if not match.holds:
            how = {"is_too_far": match.is_too_far, "worst": match.worst, "miss": match.miss}
            caveats.append(Doubt.NO_MATCH(**how))
        if is_wide := self.error > MAX_ERROR:
            caveats.append(Doubt.WIDE_POSTERIOR(error=self.error))
        return Verdict(
            precision=self.error,
            assurance=Grounds.POSTERIOR(error=self.error),
            caveats=tuple(caveats),
            remedies=(Step.AIM_AT_POSTERIOR(),) if is_wide else (),
        )

    def predicted(self, x: Array) -> Array:
        """The model at each measurement, with a draw of the surrogate's error."""
        posterior = self.posterior
        values = np.concatenate([seen.values for seen in posterior.observations])
        misses = posterior.blend.marginal_draws(x, np.random.default_rng(0))
        return values + posterior.units * misses

    def sds(self) -> dict[str, float]:
        """The posterior medians of those that were unknown."""
        posterior, medians = self.posterior, dict[str, float]()
        sds = np.median(posterior.factors(self.w), axis=0)[posterior.groups] * posterior.units
        for seen, part in zip(posterior.observations, posterior.parts(sds)):
            medians |= {seen.output: float(part[0])} if seen.sd is None else {}
        return medians


def _joined(runs: list[Particles]) -> Particles:
    w, state = (np.concatenate([getattr(run, key) for run in runs]) for key in ("w", "state"))
    return replace(runs[0], w=w, state=state)


def _are_ruled_out(posterior: Posterior, draws: Array, runs: Array) -> bool:
    worst = posterior.misfit_at(posterior.experiment.as_original(draws[::10])).max()
    return bool(posterior.misfit_at(runs).min() > RULED_OUT[0] * worst + RULED_OUT[1])


def _match(posterior: Posterior, particles: Particles) -> Match:
    """For a linear model, the mean of both sums of squares less their number of scores is the
    least that they can be together, which follows chi-square (Tarantola 2005)."""
    residuals, error, noise = np.moveaxis(particles.state, -2, 0)
    squares = (residuals**2 / (noise + error)).sum(axis=1) + (particles.w**2 - 1).sum(axis=1)
    w = particles.w[:: len(particles.w) // 200]
    values, variance = posterior.predicted(w)
    gaps, noise = values.mean(axis=0), (posterior.factors(w)[:, posterior.groups] ** 2).mean(axis=0)
    standard = gaps / np.sqrt(noise + variance.mean() * posterior.blend.column_shares)
    k = abs(standard).argmax()
    worst = [name for each in posterior.observations for name in each.labels()][k]
    series = [
        part[np.argsort(each.time, kind="stable")]
        for each, part in zip(posterior.observations, posterior.parts(standard))
        if each.time is not None and len(part) >= 2 * MIN_RUNS
    ]
    products = sum(part[1:] @ part[:-1] for part in series)
    serial = products / np.sqrt(sum(map(len, series)) or 1)
    correlation = products / (sum(part @ part for part in series) or 1)
    tests = float(squares.mean()), len(gaps), float(serial), float(correlation)
    return Match(*tests, worst, float(abs(gaps[k]) / np.sqrt(noise[k])))


def _shift(x: Array, weights: Array, others: Array) -> float:
    """The largest by which other weights move a quantile of `x`, in its sd.

    Each is a mean over nearby levels, which steadies it and serves for discrete inputs too.
    """
    order = np.argsort(x, axis=0)
    ordered, quantiles = np.take_along_axis(x, order, 0), []
    for mass in weights[order], others[order]:
        above = np.cumsum(mass, axis=0) - np.reshape(LEVELS, (-1, 1, 1))
        window = special.ndtr(above / 0.015) - special.ndtr((above - mass) / 0.015)
        quantiles.append((window * ordered).sum(axis=1) / window.sum(axis=1))
    sds = x.std(axis=0) * (np.ptp(x, axis=0) > 0)
    return float(share_or_zero(abs(quantiles[0] - quantiles[1]), sds).max())


def _model_shifts(posterior: Posterior, particles: Particles, rng: np.random.Generator) -> Array:
    """How far each of many surrogates that the runs allow would move the posterior."""
    experiment, state = posterior.experiment, particles.state
    x = experiment.points(particles.w)
    covariance, noise = posterior.blend.covariance(x)
    sizes, random = posterior.axes.sizes, noise * bool(experiment.space.seeds)
    errors = error_draws(covariance, noise - random, ROUGH_SAMPLE * len(sizes), rng)
    before, other, shifts = posterior.log_likelihood(state, particles.sharpness), state.copy(), []
    shown = x[:, [not variable.is_minor for variable in experiment.original.variables]]
    for draw in np.split(errors, ROUGH_SAMPLE):
        other[:, 0], other[:, 1] = state[:, 0] + draw.T * np.sqrt(sizes), np.outer(random, sizes)
        weights = special.softmax(posterior.log_likelihood(other, particles.sharpness) - before)
        shifts.append(_shift(shown, np.full(len(x), 1 / len(x)), weights))
    return np.array(shifts)
