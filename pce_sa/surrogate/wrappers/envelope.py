"""The largest or smallest of a few smooth functions, as of several utilisations."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.surrogate.regression.pilot import Pilot
from pce_sa.surrogate.training import Fitted, Function, Learner, Training

COUNTS = (2, 3)
LEAST_RUNS = 6  # of each piece
STARTS, ROUNDS = 12, 10
CLEARLY = 0.2  # of one polynomial's error, that the pieces must stay below


@dataclass(frozen=True, eq=False)
class Envelope(Function):
    pieces: tuple[Function, ...]
    sign: int  # 1 for the largest

    def __call__(self, xi: Array) -> Array:
        return self.sign * np.max([piece(xi) for piece in self.pieces], axis=0)

    @property
    def cost(self) -> float:
        return sum(piece.cost for piece in self.pieces)


def envelope(inner: Learner) -> Learner:
    """Each piece is censored at the runs of the others."""

    def learn(runs: Training) -> Fitted | None:
        labels, sign = _pieces(Pilot(runs), (runs.y[:, 0] - runs.y.mean()) / runs.y.std())
        sides = [np.where(labels == k, 0, -1)[:, None] for k in np.unique(labels)]
        parts = [part for side in sides if (part := inner(runs.with_values(sign * runs.y, side)))]
        if not parts or len(parts) < len(sides):
            return None
        words = f"the {'largest' if sign > 0 else 'smallest'} of {len(parts)} smooth functions"
        function = Envelope(tuple(part.function for part in parts), sign)
        left_out = sign * np.max([part.left_out for part in parts], axis=0)
        return Fitted(function, left_out, f"was fitted as {words}", f"is {words}")

    return learn


def _pieces(pilot: Pilot, y: Array) -> tuple[Array, int]:
    """The piece of each run, if there are any, and the envelope's sign."""
    best, rng = np.zeros(0, int), np.random.default_rng(0)
    least = CLEARLY * np.mean((y - pilot.fit(y, np.ones(len(y), bool))[1]) ** 2)
    planes = {
        (sign, count): largest_of_planes(pilot.linear, sign * y, count, rng)
        for sign, count in itertools.product((1, -1), COUNTS)
        if len(y) >= 2 * count * LEAST_RUNS
    }
    side = min(planes, key=lambda key: np.mean(planes[key][0] ** 2))[0] if planes else 0
    for (sign, count), (_, labels) in planes.items():
        found = _refined(pilot, sign * y, labels, count) if sign == side else None
        if found and found[0] < least:
            best, least = found[1], 0.5 * found[0]  # a further piece must earn its place
    return best, side


def largest_of_planes(
    design: Array, y: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The residuals, and each run's plane, by alternating least squares (Magnani and Boyd 2009)."""
    values = design @ rng.normal(size=(STARTS, design.shape[1], count))
    for _ in range(ROUNDS):
        own = (values.argmax(axis=2)[:, None] == np.arange(count)[:, None])[:, :, None] * design.T
        gram = own @ design + 0.01 * np.eye(design.shape[1])
        slopes = np.linalg.solve(gram, (own @ y)[..., None])
        values = design @ slopes[..., 0].transpose(0, 2, 1)
    best = values[((values.max(axis=2) - y) ** 2).mean(axis=1).argmin()]
    return y - best.max(axis=1), best.argmax(axis=1)


def _refined(pilot: Pilot, y: Array, labels: Array, count: int) -> tuple[float, Array] | None:
    """A run belongs to the piece that is likeliest to meet it while the others stay below."""
    best = None
    for _ in range(ROUNDS):
        if np.bincount(labels, minlength=count).min() < LEAST_RUNS:
            break
        mean, variance = np.swapaxes([pilot.fit(y, labels == k)[1:] for k in range(count)], 0, 1)
        error, z = float(np.mean((y - mean.max(axis=0)) ** 2)), (y - mean) / np.sqrt(variance)
        best = min(best or (np.inf, labels), (error, labels), key=lambda each: each[0])
        misfit = z**2 / 2 + np.log(variance) / 2 + special.log_ndtr(z)
        labels, before = misfit.argmin(axis=0), labels
        if (labels == before).all():
            break
    return best
