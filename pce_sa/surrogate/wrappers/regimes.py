"""Two smooth regimes with a jump between them, and a classifier for where each holds."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.bayesian import LowRank
from pce_sa.surrogate.regression.pilot import Pilot
from pce_sa.surrogate.training import Fitted, Learner, Training
from pce_sa.surrogate.tuning import SMOOTH, SWEEPS

LEAST_RUNS = 4  # in each regime
CLEARLY = 0.1  # of one polynomial's error, that two must stay below
JUMP = 3.0  # times the error within the regimes
MISPLACED = 0.6  # of the runs of the smaller regime, that the classifier may get wrong
OVERCONFIDENCE = 1.5  # of a posterior whose prior was learnt from the same runs
BLUR = 0.02  # of the boundary, in the classifier's units; it keeps the iteration stable


@dataclass(frozen=True, eq=False)
class Regimes(Function):
    boundary: Function  # positive in the second
    first: Function
    second: Function
    unsure: float = 0.0  # the values of `boundary` within which either regime may hold

    def __call__(self, xi: Array) -> Array:
        values, second = np.empty((len(xi), 1)), self.boundary(xi)[:, 0] > 0
        for part, rows in (self.first, ~second), (self.second, second):
            values[rows] = part(xi[rows]) if rows.any() else 0
        return values

    def extremes(self, xi: Array) -> tuple[Array, Array]:
        both = np.sort([self.first(xi), self.second(xi)], axis=0)
        low, high = np.where(abs(self.boundary(xi)) < self.unsure, both, self(xi))
        return low, high

    @property
    def cost(self) -> float:
        return self.boundary.cost + (self.first.cost + self.second.cost) / 2


@dataclass(frozen=True, eq=False)
class Split:
    labels: Array
    mean: Array  # of the classifier's coefficients
    covariance: Array
    left_out: Array  # each run's chance of the second regime, judged without it

    def sd(self, design: Array) -> Array:
        return np.sqrt(np.maximum(np.einsum("nt,nt->n", design @ self.covariance, design), 1e-300))


@dataclass(frozen=True, eq=False)
class FittedRegimes(Fitted):
    """Runs crowd the boundary, so how often they are misplaced says little; the posterior does."""

    function: Regimes
    _: KW_ONLY
    pilot: Pilot
    split: Split

    def residuals(self, xi: Array, y: Array) -> Array:
        first, second = y - self.function.first(xi), y - self.function.second(xi)
        return np.where(abs(first) < abs(second), first, second)

    def jump_error(self, probes: Array) -> float:
        design, regimes = self.pilot.at(probes), self.function
        wrong = special.ndtr(-abs(design @ self.split.mean) / self.split.sd(design))
        jumps = regimes.second(probes) - regimes.first(probes)
        return OVERCONFIDENCE * float(np.mean(wrong * jumps[:, 0] ** 2))


def find_regimes(pilot: Pilot, y: Array) -> Split | None:
    """By classification EM (Celeux and Govaert 1992), starting from gaps in the values."""
    y = (y - y.mean()) / y.std()
    _, alone, _ = pilot.fit(y, np.ones(len(y), bool))
    if np.mean((y - alone) ** 2) < SMOOTH:
        return None
    trend = pilot.linear @ np.linalg.lstsq(pilot.linear, y)[0]
    starts = [_above_widest_gap(y), _above_widest_gap(y - trend), y > alone]
    best, least = None, CLEARLY * float(np.mean((y - alone) ** 2))
    for k, labels in enumerate(starts):
        if k:  # at first the regimes share their trend
            labels = _with_shared_trend(pilot, y, labels)
        for _ in range(SWEEPS):
            if min(labels.sum(), (~labels).sum()) < LEAST_RUNS:
                break
            mean, variance = np.stack([pilot.fit(y, rows)[1:] for rows in (~labels, labels)], 1)
            error = float(np.mean((y - np.where(labels, mean[1], mean[0])) ** 2))
            if error < least:
                best, least, gaps = labels, error, mean[1] - mean[0]
            misfit = (y - mean) ** 2 / variance + np.log(variance)
            labels, before = misfit[1] < misfit[0], labels
            if (labels == before).all():
                break
    if best is None:
        return None
    split = _classified(pilot, best)
    wrong = np.sum(np.where(best, 1 - split.left_out, split.left_out) > 0.6)
    nearest = np.argsort(abs(pilot.design @ split.mean))[: max(len(y) // 10, 5)]
    jumps = np.median(abs(gaps[nearest])) > JUMP * np.sqrt(least)
    return split if jumps and wrong <= MISPLACED * min(best.sum(), (~best).sum()) + 1 else None


def _above_widest_gap(values: Array) -> Array:
    inner = np.sort(values)[LEAST_RUNS - 1 : len(values) - LEAST_RUNS + 1]
    below = LEAST_RUNS + np.arange(len(inner) - 1)
    return values > inner[np.argmax(np.diff(inner) * np.sqrt(below * (len(values) - below)))]


def _with_shared_trend(pilot: Pilot, y: Array, labels: Array) -> Array:
    design = pilot.design[:, : max(len(y) // 4, pilot.linear.shape[1])]
    for _ in range(SWEEPS):
        *slopes, jump = np.linalg.lstsq(np.column_stack([design, labels]), y)[0]
        labels = (y - design @ slopes - jump / 2) * jump > 0
    return labels


def _classified(pilot: Pilot, labels: Array) -> Split:
    """A probit model by expectation propagation (Rasmussen and Williams 2006, 3.6)."""
    signs, variances = 2.0 * labels - 1, pilot.neutral
    precisions, targets = np.zeros((2, len(labels)))
    for step in range(60):
        mean, covariance = pilot.posterior(variances, precisions, targets)
        spread = np.einsum("nt,nt->n", pilot.design @ covariance, pilot.design)
        without = 1 / np.maximum(1 / spread - precisions, 1e-6)
        centre = without * (pilot.design @ mean / spread - targets)
        width = np.sqrt(without + BLUR**2 * np.sum(mean[1:] ** 2) + 1e-12)
        z = signs * centre / width
        ratio = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        narrowed = without * np.maximum(1 - without * ratio * (z + ratio) / width**2, 1e-6)
        moved = centre + signs * without * ratio / width
        precisions += 0.4 * (1 / narrowed - 1 / without - precisions)
        targets += 0.4 * (moved / narrowed - centre / without - targets)
        if step % 6 == 5 and 10 < step < 50:
            variances = pilot.relevances(variances, mean, covariance)
    return Split(labels, mean, covariance, special.ndtr(centre / width))


def regimes(inner: Learner) -> Learner:
    def learn(runs: Training) -> Fitted | None:
        pilot, parts, left_out = Pilot(runs), [], np.empty(runs.y.shape)
        if (split := find_regimes(pilot, runs.y[:, 0])) is None:
            return None
        for rows in ~split.labels, split.labels:
            if (part := inner(runs.rows(rows))) is None:
                return None
            left_out[rows] = part.left_out
            parts.append(part.function)
        boundary = LowRank.of(pilot.expansion(split.mean).pruned(1e-6), runs.xi)
        unsure = 2 * OVERCONFIDENCE * float(np.median(split.sd(pilot.design)))
        words = "was fitted as two regimes with a jump between them", "jumps between two regimes"
        function = Regimes(boundary, parts[0], parts[1], unsure)
        return FittedRegimes(function, left_out, *words, pilot=pilot, split=split)

    return learn
