"""Posteriors of the margin by which an output passes a limit: one for each way of failing.

One smooth fit takes the few runs of a second mode for a ripple, and misses the region in which that
mode fails. So the runs are split into pieces, wherever those predict them better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.posterior.blend import Blend, Entrant, Member, Rival, kept_runs, nearness
from pce_sa.surrogate.posterior.interface import Posterior
from pce_sa.surrogate.regression.bent import USUAL_BENDS, Bent, least_runs
from pce_sa.surrogate.regression.process import Process
from pce_sa.surrogate.regression.stationary import Stationary
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import EVIDENCE, ROUNDING
from pce_sa.surrogate.wrappers.pieces import STRAY, Pieces, find_pieces, grouped
from pce_sa.surrogate.wrappers.transform import transformation

FAR = 0.05  # the weight of the errors of runs that are far from the limit
CLEAR_GAIN = 0.5  # in log density a run, that settles it between pieces and one smooth fit
BLUR = 0.05  # of a margin's sd: so near is as good as at the limit, or as good as exact


@dataclass(frozen=True, eq=False)
class Margins:
    """By how much the runs at `x` pass a limit. They vary."""

    x: Array
    values: Array  # (runs,)
    side: Array  # 1 where the smooth margin is at least that, and -1 where at most
    step: float = 0.0  # to which they are rounded at the limit
    rival: Rival | None = None
    seeks_modes: bool = False  # runs were sent far out to show them, and no noise can fake one


@dataclass(frozen=True, eq=False)
class Mode:
    """One way of failing. Its `posterior` has the margin's sign, and an sd of about 1."""

    posterior: Posterior
    x: Array  # the runs that give its value; the others only bound it
    at_runs: Array  # its value at those, and at any that are capped
    lacking: int = 0  # how many more it takes to learn its shape
    clearance: float = 0.0  # from the nearest run to the limit, in held-out errors of the margin
    rounding: float = 0.0  # the part of its noise's variance that is only that
    step: float = 0.0
    is_piece: bool = False  # of an output that is the worst of several

    @property
    def is_reached(self) -> bool:
        return bool(self.at_runs.max(initial=-np.inf) >= -BLUR - self.step)


def fit_modes(space: Space, margins: Margins, patience: int = 1) -> list[Mode]:
    """`patience` is that of `find_pieces`."""
    kept = kept_runs(margins.x, margins.values, abs(margins.values))
    space, size, side = space.in_direct_form(), margins.values.std(), margins.side[kept]
    x, y, rival = margins.x[kept], margins.values[kept] / size, None
    if (other := margins.rival) and not side.any():
        rival = Rival(lambda at: other.function(at) / size, other.held_out[kept] / size)
    scaled = Margins(x, y, side, margins.step / size, rival)
    exact, scored = side == 0, [space, *space.alternatives()][-1]
    if side.any() and (exact.sum() < least_runs(space.width) or not np.ptp(y[exact])):
        return [_bent_mode(scored, scaled, USUAL_BENDS)]
    whole, as_one = _smooth_mode(space, scaled)
    if all(v.discrete for v in space.variables) or exact.sum() < least_runs(space.width):
        return [whole]
    xi = scored.standardise(x[exact])[:, [not v.is_minor for v in space.variables]]
    sds = as_one.sds[:, exact] * np.sqrt(_optimism(space, exact.sum()))  # as at new runs
    least = Pieces(as_one.gaps[:, exact], sds).blurred(BLUR).score_without_strays
    least += EVIDENCE if margins.seeks_modes else CLEAR_GAIN * exact.sum()
    pieces = find_pieces(xi, y[exact], least - exact.sum(), patience)
    labels = np.full(len(y), STRAY)
    labels[exact] = grouped(xi, y[exact], pieces.labels)
    if margins.seeks_modes and _fails_otherwise(pieces, y[exact]):
        least -= CLEAR_GAIN * exact.sum()  # a bowl may explain such runs, and miss their region
    if margins.seeks_modes and _has_young_mode(pieces, y[exact], xi.shape[1]):
        least = -np.inf
    if len(np.unique(pieces.labels)) == 1 or pieces.blurred(BLUR).score < least:
        return [whole]
    # A run of another mode is only a bound, as one at a floor is.
    bounds, modes = np.where(side > 0, 1, -1), []
    for k in np.unique(labels[labels != STRAY])[::-1]:
        piece = replace(scaled, side=bounds * (labels != k))
        modes.append(replace(_bent_mode(scored, piece, pieces.bends, k >= 0), is_piece=True))
    return modes


def _fails_otherwise(pieces: Pieces, y: Array) -> bool:
    """Whether some run is at the limit where the piece with most runs is among the safest."""
    main = np.bincount(pieces.labels[pieces.labels != STRAY], minlength=1).argmax()
    predicted = y - (pieces.gaps * pieces.sds)[main]
    return bool(np.any((y > -BLUR) & (predicted < min(np.quantile(y, 0.1), -BLUR))))


def _has_young_mode(pieces: Pieces, y: Array, width: int) -> bool:
    """Whether some run at the limit lies ten sds above all pieces that have runs to spare.

    A smooth fit can turn a direction to suit so few runs, so its held-out errors then mislead.
    """
    runs = np.sum(pieces.labels == np.arange(len(pieces.gaps))[:, None], axis=1)
    gaps = pieces.blurred(BLUR).gaps[runs >= 2 * least_runs(width)]
    return bool(len(gaps) and np.any((y > -BLUR) & (gaps.min(axis=0) > 10)))


def _optimism(space: Space, runs: int) -> float:
    """Of a mean square error, when about as many parameters as inputs were learnt from the runs
    that are then held out."""
    return float(runs / max(runs - space.width - 5, runs / 3)) ** 2


def _transformation(runs: Training) -> Callable[[Array], Array]:
    """Beyond safe runs it gets no steeper, or an asymptote could put the limit out of reach."""
    learnt, top = transformation(runs, 0.0), runs.y.max()
    if top >= 0:
        return learnt
    slope = _slopes(learnt, runs.y.ravel(), top)
    return lambda y: learnt(y).clip(max=learnt(top) + slope * (y - top).clip(0))


def _slopes(function: Callable[[Array], Array], y: Array, at: Array | float) -> Array:
    """From below. Over a much shorter step, the last of the values `y` alone would set one."""
    step = 1e-3 * np.ptp(y)
    return (function(np.asarray(at)) - function(np.asarray(at - step))) / step


def _smooth_mode(space: Space, margins: Margins) -> tuple[Mode, Pieces]:
    """With its held-out predictions."""
    x, y, side, exact = margins.x, margins.values, margins.side, margins.side == 0
    scored = [space, *space.alternatives()][-1]

    def on(variables: Space, values: Array) -> Training:
        return Training(variables.variables, variables.standardise(x), values, side=side[:, None])

    # Ties would draw an asymptote to themselves, so rounded values are spread over their step.
    levels, level = np.unique(y, return_inverse=True)
    steps = np.minimum(np.gradient(levels), margins.step)[level]
    spread = (y + steps * np.random.default_rng(0).uniform(-0.5, 0.5, len(y)))[:, None]
    transform = _transformation(on(space, spread).with_values(spread).rows(exact))
    zero, sd = transform(np.zeros(1)), transform(y[exact]).std()

    def warped(values: Array) -> Array:
        return (transform(values.reshape(-1, 1)) - zero) / sd

    z, entrants = warped(y), []
    learners: list[tuple[Space, Callable[[Training], Process]]] = [(space, Process.polynomial)]
    learners += [(scored, Stationary(count).process) for count in range(1 + (space.width > 2))]
    optimism = _optimism(space, exact.sum())
    for variables, learn in learners:
        process = learn((runs := on(variables, z)).rows(exact))
        entrant = Entrant.of(variables, process.given(runs, process.scale), x, slice(None))
        entrants.append(replace(entrant, optimism=optimism))
    if rival := margins.rival:
        other = Rival(lambda at: warped(rival.function(at)), warped(rival.held_out))
        entrants.append(entrants[1].with_rival(other))
    relevance = np.zeros(len(y))
    relevance[exact] = nearness(abs(z[exact, 0])) + FAR
    blend = Blend.of(entrants, z, relevance, checks_rival=True)
    slopes = (_slopes(transform, y, y) / sd).clip(1e-9)
    order = np.argsort(y)
    misses = [(np.interp(e.held_out[:, 0], z[order, 0], y[order]) - y)[exact] for e in entrants]
    mse = np.mean(min(misses, key=lambda miss: abs(miss).sum()) ** 2)
    clearance = -y[exact].max() / np.sqrt(optimism * mse + ROUNDING)
    step = margins.step * float(_slopes(transform, y, 0.0)) / sd
    mode = Mode(blend, x[exact], z[side >= 0, 0], 0, clearance, step**2 / 12, step / 2)
    sds = np.sqrt(blend.held_out[1] / optimism)
    return mode, Pieces(((z - blend.held_out[0])[:, 0] / sds)[None], (sds / slopes)[None])


def _bent_mode(space: Space, margins: Margins, bends: Array, is_one: bool = True) -> Mode:
    """Unless its runs are sure to be of one mode, it lacks some."""
    y, side, xi = margins.values, margins.side, space.standardise(margins.x)
    exact, step = side == 0, margins.step
    leading = np.array([not variable.is_minor for variable in space.variables])
    rows = exact if exact.any() else side > 0
    plane = Bent.of(xi[rows], y[rows], leading, bends)
    runs = Training(space.variables, xi, y[:, None], side=side[:, None])
    # Near the limit it matters as much how far below a bound it may lie.
    safe = (side < 0) & (y < np.median(y))
    process = plane.process.given(runs, plane.scale).within(runs, safe, plane.scale)
    lacking = max(least_runs(space.width) - int(exact.sum()), 0 if is_one else 3) * int(exact.any())
    # Its runs were picked because they fit it, so they understate its error.
    optimism = np.sqrt(_optimism(space, exact.sum())) if exact.any() and not lacking else 1.0
    posterior = Member(space, process, plane.scale * optimism)
    return Mode(posterior, margins.x[exact], y[side >= 0], lacking, 0.0, step**2 / 12, step / 2)
