"""The largest or smallest of a few smooth functions, as of several utilisations."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.pilot import Pilot
from pce_sa.surrogate.training import Fitted, Learner, Training
from pce_sa.surrogate.tuning import SWEEPS
from pce_sa.surrogate.wrappers.pieces import best_planes

COUNTS = (2, 3)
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
        (sign, count): best_planes(pilot.linear, sign * y, count, rng)[0]
        for sign, count in itertools.product((1, -1), COUNTS)
        if len(y) > 2 * count * MIN_RUNS
    }
    misfits = {key: np.mean((key[0] * y - z.max(axis=1)) ** 2) for key, z in planes.items()}
    side = min(misfits, key=misfits.__getitem__)[0] if planes else 0
    for (sign, count), values in planes.items():
        refined = _refined(pilot, sign * y, values.argmax(axis=1), count) if sign == side else None
        if refined and refined[0] < least:
            best, least = refined[1], 0.5 * refined[0]  # a further piece must earn its place
    return best, side


def _refined(pilot: Pilot, y: Array, labels: Array, count: int) -> tuple[float, Array] | None:
    """A run belongs to the piece that is likeliest to meet it while the others stay below."""
    best = None
    for _ in range(SWEEPS):
        if np.bincount(labels, minlength=count).min() <= MIN_RUNS:
            break
        mean, variance = np.swapaxes([pilot.fit(y, labels == k)[1:] for k in range(count)], 0, 1)
        error, z = float(np.mean((y - mean.max(axis=0)) ** 2)), (y - mean) / np.sqrt(variance)
        best = min(best or (np.inf, labels), (error, labels), key=lambda each: each[0])
        misfit = z**2 / 2 + np.log(variance) / 2 + special.log_ndtr(z)
        labels, before = misfit.argmin(axis=0), labels
        if (labels == before).all():
            break
    return best
