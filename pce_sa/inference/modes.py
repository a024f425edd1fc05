"""Posteriors of the margin by which an output passes a limit: one for each way of failing.

One smooth fit takes the few runs of a second mode for a ripple, and misses the region in which that
mode fails. So the runs are split into pieces, wherever those predict them better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.posterior.blend import (
    ROUNDING,
    Blend,
    Entrant,
    Member,
    Rival,
    kept_runs,
    nearness,
)
from pce_sa.surrogate.posterior.interface import Posterior
from pce_sa.surrogate.regression.process import Process
from pce_sa.surrogate.regression.stationary import Stationary, StationaryKernel
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.wrappers.pieces import STRAY, Pieces, find_pieces, least_runs
from pce_sa.surrogate.wrappers.transform import transformation

NEAREST = 0.4  # the share of the runs whose errors stand for those at the limit
FAR = 0.05  # the weight of any other run
REACHED = 0.05  # of a margin's sd; a run so near to the limit has as good as reached it
CLEAR_GAIN = 0.3  # in log density a run, since the pieces were chosen to suit the runs
FLATNESS = 6.0  # the length scale of a mode with few runs, in the spread of all
LOG = []


@dataclass(frozen=True, eq=False)
class Margins:
    """By how much the runs at `x` pass a limit. They vary."""

    x: Array
    values: Array  # (runs,)
    side: Array  # 1 where the smooth margin is at least that, and -1 where at most
    step: float = 0.0  # to which they are rounded at the limit
    rival: Rival | None = None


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

    @property
    def is_reached(self) -> bool:
        return bool(self.at_runs.max(initial=-np.inf) >= -REACHED - self.step)


def fit_modes(space: Space, margins: Margins) -> list[Mode]:
    kept = kept_runs(margins.x, margins.values, abs(margins.values))
    space, size, side = space.in_direct_form(), margins.values.std(), margins.side[kept]
    x, y, rival = margins.x[kept], margins.values[kept] / size, None
    if (other := margins.rival) and not side.any():
        rival = Rival(lambda at: other.function(at) / size, other.held_out[kept] / size)
    scaled = Margins(x, y, side, margins.step / size, rival)
    whole, as_one = _mode(space, scaled)
    exact = side == 0
    if all(v.discrete for v in space.variables) or not as_one or whole.lacking:
        return [whole]
    scored = [space, *space.alternatives()][-1]
    xi = scored.standardise(x[exact])[:, [not v.is_minor for v in space.variables]]
    pieces, labels = find_pieces(xi, y[exact]), np.full(len(y), STRAY - 1)
    labels[exact] = pieces.labels
    least = as_one.log_densities[exact].sum() + CLEAR_GAIN * exact.sum()
    LOG.append(
        dict(
            n=exact.sum(),
            whole=as_one.log_densities[exact].sum(),
            quick=pieces.score,
            labels=labels,
        )
    )
    if len(np.unique(pieces.labels)) == 1 or pieces.score < least - exact.sum():
        return [whole]
    # A run of another mode is only a bound, as one at a floor is.
    bounds = np.where(side > 0, 1, -1)
    fits = [
        _mode(space, replace(scaled, side=bounds * (labels != k), rival=None), k != STRAY)
        for k in np.unique(pieces.labels)[::-1]
    ]
    if not (tested := [own for _, own in fits if own]):
        return [whole]
    split = Pieces(np.vstack([p.gaps for p in tested]), np.vstack([p.sds for p in tested]))
    LOG[-1]["split"] = split.log_densities[exact].sum()
    if max(split.log_densities[exact].sum(), pieces.score) < least:
        return [whole]
    LOG[-1]["taken"] = True
    return [mode for mode, _ in fits]


def _transformation(runs: Training) -> Callable[[Array], Array]:
    """Beyond safe runs it gets no steeper, or an asymptote could put the limit out of reach."""
    learnt, top = transformation(runs, 0.0), runs.y.max()
    if top >= 0:
        return learnt
    slope = _slopes(learnt, runs.y.ravel(), top)
    return lambda y: np.minimum(
        learnt(y), np.where(y > top, learnt(top) + slope * (y - top), np.inf)
    )


def _slopes(function: Callable[[Array], Array], y: Array, at: Array | float) -> Array:
    """From below. Over a much shorter step, the last of the values `y` alone would set one."""
    step = 1e-3 * np.ptp(y)
    return (function(np.asarray(at)) - function(np.asarray(at - step))) / step


def _mode(space: Space, margins: Margins, is_one: bool = True) -> tuple[Mode, Pieces | None]:
    """With its held-out predictions, if it has enough runs and they are sure to be of one mode."""
    x, y, side, exact = margins.x, margins.values, margins.side, margins.side == 0
    scored, enough = [space, *space.alternatives()][-1], least_runs(space.width)
    lacking = max(enough + 2 - int(exact.sum()), 0 if is_one else 2)

    def on(variables: Space, values: Array) -> Training:
        return Training(variables.variables, variables.standardise(x), values, side=side[:, None])

    if side.any() and (exact.sum() < enough or not is_one or not np.ptp(y[exact])):
        posterior = _nearly_a_plane(scored, on(scored, y[:, None]))
        return Mode(posterior, x[exact], y[side >= 0], lacking * bool(exact.any())), None
    transform = _transformation(on(space, y[:, None]).with_values(y[:, None]).rows(exact))
    zero, sd = transform(np.zeros(1)), transform(y[exact]).std()

    def warped(values: Array) -> Array:
        return (transform(values.reshape(-1, 1)) - zero) / sd

    z, entrants = warped(y), []
    learners: list[tuple[Space, Callable[[Training], Process]]] = [(space, Process.polynomial)]
    learners += [(scored, Stationary(count).process) for count in range(1 + (space.width > 2))]
    # About as many parameters as inputs were learnt from the runs that are then held out.
    optimism = (exact.sum() / max(exact.sum() - enough - 2, exact.sum() / 3)) ** 2
    for variables, learn in learners:
        process = learn((runs := on(variables, z)).rows(exact))
        entrant = Entrant.of(variables, process.given(runs, process.scale), x, slice(None))
        entrants.append(replace(entrant, optimism=optimism))
    if rival := margins.rival:
        other = Rival(lambda at: warped(rival.function(at)), warped(rival.held_out))
        entrants.append(entrants[1].with_rival(other))
    relevance = np.zeros(len(y))
    relevance[exact] = nearness(abs(z[exact, 0]), NEAREST) + FAR
    blend = Blend.of(entrants, z, relevance, checks_rival=True)
    slopes = (_slopes(transform, y, y) / sd).clip(1e-9)
    order = np.argsort(y)
    misses = [(np.interp(e.held_out[:, 0], z[order, 0], y[order]) - y)[exact] for e in entrants]
    mse = np.mean(min(misses, key=lambda own: abs(own).sum()) ** 2)
    clearance = -y[exact].max() / np.sqrt(optimism * mse + ROUNDING)
    step = margins.step * float(_slopes(transform, y, 0.0)) / sd
    mode = Mode(blend, x[exact], z[side >= 0, 0], 0, clearance, step**2 / 12, step / 2)
    sds = np.sqrt(blend.held_out[1] / optimism)
    return mode, Pieces(((z - blend.held_out[0])[:, 0] / sds)[None], (sds / slopes)[None])


def _nearly_a_plane(space: Space, runs: Training) -> Member:
    """For values of an sd near 1 that are mostly bounds."""
    frame = np.eye(len(space))[:, [not variable.is_minor for variable in space.variables]]
    length = FLATNESS * np.sqrt((runs.xi @ frame).var(axis=0).sum())
    kernel, scale = (
        StationaryKernel(frame / length, 0.5, runs.xi.mean(axis=0)),
        (1.5 * FLATNESS) ** 2,
    )
    return Member(space, Process(kernel, 1e-7, runs.xi, runs.y).given(runs, scale), scale)
