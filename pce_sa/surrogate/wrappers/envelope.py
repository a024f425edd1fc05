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

COUNTS, FACET_COUNTS = (2, 3), (2, 3, 4, 6, 8)
FURTHER_FACET = 0.7  # of the error with fewer, that more facets must stay below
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
        words = _in_words(sign, len(parts))
        function = Envelope(tuple(part.function for part in parts), sign)
        left_out = sign * np.max([part.left_out for part in parts], axis=0)
        return Fitted(function, left_out, f"was fitted as {words}", f"is {words}")

    return learn


def facets(runs: Training) -> Fitted | None:
    """Of up to eight pilot polynomials, which are quick on any number of runs."""
    pilot, rng, centre, sd = Pilot(runs), np.random.default_rng(0), runs.y.mean(), runs.y.std()
    y = (runs.y[:, 0] - centre) / sd

    def planes(sign: int, count: int) -> Array:
        return best_planes(pilot.linear, sign * y, count, rng)[0]

    sign = min((1, -1), key=lambda s: np.mean((s * y - planes(s, COUNTS[-1]).max(axis=1)) ** 2))
    least, best = np.inf, np.zeros(0, int)
    for count in FACET_COUNTS:
        refined = _refined(pilot, sign * y, planes(sign, count).argmax(axis=1), 2)
        has_more = refined and refined[1].max() > best.max(initial=0)
        if refined and refined[0] < (FURTHER_FACET * least if has_more else least):
            least, best = refined
    if not len(best):
        return None
    fits = [pilot.fit(sign * y, best == k) for k in range(best.max() + 1)]
    offset = sign * centre * np.eye(1, len(pilot.indices))[0]
    function = Envelope(tuple(pilot.expansion(sd * fit[0] + offset) for fit in fits), sign)
    left_out = centre + sign * sd * np.max([fit[1] for fit in fits], axis=0)
    return Fitted(function, left_out[:, None], f"was fitted as {_in_words(sign, len(fits))}")


def _in_words(sign: int, count: int) -> str:
    return f"the {'largest' if sign > 0 else 'smallest'} of {count} smooth functions"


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


def _refined(pilot: Pilot, y: Array, labels: Array, fewest: int) -> tuple[float, Array] | None:
    """A run belongs to the piece that is likeliest to meet it while the others stay below.

    Pieces of too few runs are dropped, down to the `fewest`. Their runs have the label -1.
    """
    best = None
    for _ in range(SWEEPS):
        is_kept = np.bincount(labels) > MIN_RUNS
        if (count := int(is_kept.sum())) < fewest:
            break
        labels = np.where(is_kept, np.cumsum(is_kept) - 1, -1)[labels]
        mean, variance = np.swapaxes([pilot.fit(y, labels == k)[1:] for k in range(count)], 0, 1)
        error, z = float(np.mean((y - mean.max(axis=0)) ** 2)), (y - mean) / np.sqrt(variance)
        best = min(best or (np.inf, labels), (error, labels), key=lambda each: each[0])
        misfit = z**2 / 2 + np.log(variance) / 2 + special.log_ndtr(z)
        labels, before = misfit.argmin(axis=0), labels
        if (labels == before).all():
            break
    return best
