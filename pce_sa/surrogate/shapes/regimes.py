"""Two smooth regimes with a jump between them, and a classifier for where each holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.shapes.latent import Fitted, Function, fit_censored, polynomial_of
from pce_sa.surrogate.shapes.sketch import Sketch

LEAST_RUNS = 4  # in each regime
ROUNDS = 6
SMOOTH = 5e-3  # the error of one polynomial that leaves no room for a jump that matters
CLEARLY = 0.1  # of one polynomial's error, that two must stay below
JUMP = 3.0  # times the error within the regimes
MISPLACED = 0.6  # of the runs of the smaller regime, that the classifier may get wrong
OVERCONFIDENCE = 1.5  # of a posterior whose prior was learnt from the same runs
BLUR = 0.02  # of the boundary, in the classifier's units; it keeps the iteration stable


@dataclass(frozen=True, eq=False)
class Regimes:
    boundary: Function  # positive in the second
    first: Function
    second: Function

    def __call__(self, xi: Array) -> Array:
        found, second = np.empty(len(xi)), self.boundary(xi) > 0
        for part, rows in (self.first, ~second), (self.second, second):
            found[rows] = part(xi[rows]) if rows.any() else 0
        return found

    @property
    def cost(self) -> float:
        return self.boundary.cost + (self.first.cost + self.second.cost) / 2


@dataclass(frozen=True, eq=False)
class Split:
    labels: Array
    mean: Array  # of the classifier's coefficients
    covariance: Array
    left_out: Array  # each run's chance of the second regime, judged without it


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedRegimes(Fitted):
    """Runs crowd the boundary, so how often they are misplaced says little; the posterior does."""

    regimes: Regimes
    sketch: Sketch
    split: Split

    def misfit(self, xi: Array, y: Array) -> Array:
        return np.minimum((self.regimes.first(xi) - y) ** 2, (self.regimes.second(xi) - y) ** 2)

    def doubt(self, probes: Array) -> float:
        design = self.sketch.at(probes)
        sd = np.sqrt(np.einsum("nt,nt->n", design @ self.split.covariance, design))
        jumps = self.regimes.second(probes) - self.regimes.first(probes)
        return OVERCONFIDENCE * float(
            np.mean(special.ndtr(-abs(design @ self.split.mean) / sd) * jumps**2)
        )


def find_regimes(sketch: Sketch, y: Array) -> Split | None:
    """By classification EM (Celeux and Govaert 1992), starting from gaps in the values."""
    y = (y - y.mean()) / y.std()
    _, alone, _ = sketch.fit(y, np.ones(len(y), bool))
    if np.mean((y - alone) ** 2) < SMOOTH:
        return None
    trend = sketch.linear @ np.linalg.lstsq(sketch.linear, y)[0]
    starts = [_above_widest_gap(y), _above_widest_gap(y - trend), y > alone]
    best, least = None, CLEARLY * float(np.mean((y - alone) ** 2))
    for k, labels in enumerate(starts):
        if k:  # at first the regimes share their trend
            labels = _with_shared_trend(sketch, y, labels)
        for _ in range(ROUNDS):
            if min(labels.sum(), (~labels).sum()) < LEAST_RUNS:
                break
            mean, variance = np.swapaxes(
                [sketch.fit(y, own)[1:] for own in (~labels, labels)], 0, 1
            )
            error = float(np.mean((y - np.where(labels, mean[1], mean[0])) ** 2))
            if error < least:
                best, least, gaps = labels, error, mean[1] - mean[0]
            misfit = (y - mean) ** 2 / variance + np.log(variance)
            labels, before = misfit[1] < misfit[0], labels
            if (labels == before).all():
                break
    if best is None:
        return None
    split = _classified(sketch, best)
    wrong = np.sum(np.where(best, 1 - split.left_out, split.left_out) > 0.6)
    nearest = np.argsort(abs(sketch.design @ split.mean))[: max(len(y) // 10, 5)]
    jumps = np.median(abs(gaps[nearest])) > JUMP * np.sqrt(least)
    return split if jumps and wrong <= MISPLACED * min(best.sum(), (~best).sum()) + 1 else None


def _above_widest_gap(values: Array) -> Array:
    inner = np.sort(values)[LEAST_RUNS - 1 : len(values) - LEAST_RUNS + 1]
    below = LEAST_RUNS + np.arange(len(inner) - 1)
    return values > inner[np.argmax(np.diff(inner) * np.sqrt(below * (len(values) - below)))]


def _with_shared_trend(sketch: Sketch, y: Array, labels: Array) -> Array:
    design = sketch.design[:, : max(len(y) // 4, sketch.linear.shape[1])]
    for _ in range(ROUNDS):
        *slopes, jump = np.linalg.lstsq(np.column_stack([design, labels]), y)[0]
        labels = (y - design @ slopes - jump / 2) * jump > 0
    return labels


def _classified(sketch: Sketch, labels: Array) -> Split:
    """A probit model by expectation propagation (Rasmussen and Williams 2006, 3.6)."""
    signs, variances = 2.0 * labels - 1, sketch.start()
    precisions, targets = np.zeros((2, len(labels)))
    for step in range(60):
        mean, covariance = sketch.posterior(variances, precisions, targets)
        spread = np.einsum("nt,nt->n", sketch.design @ covariance, sketch.design)
        without = 1 / np.maximum(1 / spread - precisions, 1e-6)
        centre = without * (sketch.design @ mean / spread - targets)
        width = np.sqrt(without + BLUR**2 * np.sum(mean[1:] ** 2) + 1e-12)
        z = signs * centre / width
        ratio = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        narrowed = without * np.maximum(1 - without * ratio * (z + ratio) / width**2, 1e-6)
        moved = centre + signs * without * ratio / width
        precisions += 0.4 * (1 / narrowed - 1 / without - precisions)
        targets += 0.4 * (moved / narrowed - centre / without - targets)
        if step % 6 == 5 and 10 < step < 50:
            variances = sketch.relevances(variances, mean, covariance)
    return Split(labels, mean, covariance, special.ndtr(centre / width))


def fit_regimes(
    variables: Sequence[Variable], xi: Array, y: Array, sketch: Sketch
) -> Fitted | None:
    if (split := find_regimes(sketch, y)) is None:
        return None
    parts, left_out = [], np.empty(len(y))
    for own in ~split.labels, split.labels:
        part = fit_censored(variables, xi[own], y[own], np.zeros(own.sum(), int))
        left_out[own] = part.left_out
        parts.append(part.function)
    boundary = polynomial_of(sketch.expansion(split.mean), xi, 1e-6)
    found = Regimes(boundary, *parts)
    return FittedRegimes(
        found, left_out, "jumps between two regimes", regimes=found, sketch=sketch, split=split
    )


def nearest_boundary(split: Split, pool: Array, count: int) -> list[int]:
    """Rows of `pool` (a design in the sketch's terms) whose regime is most in doubt.

    Each pick is taken to lie on the boundary, which keeps the next ones away from it.
    """
    centre, cross = pool @ split.mean, pool @ split.covariance
    spread = np.einsum("nt,nt->n", cross, pool)
    picks: list[int] = []
    for _ in range(count):
        doubt = (
            abs(centre) / np.sqrt(np.maximum(spread, 1e-300))
            - np.log(np.maximum(spread, 1e-300)) / 4
        )
        doubt[picks] = np.inf
        picks.append(pick := int(doubt.argmin()))
        shared = cross @ pool[pick]
        gain = 0.6 * shared / shared[pick]  # a label removes 2 / pi of the variance
        spread, cross = spread - gain * shared, cross - np.outer(gain, cross[pick])
    return picks
