"""Surrogates of the margin by which an output passes a limit, which are best where that is 0."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.focus.blend import ROUNDING, Blend, Entrant, Member, Rival
from pce_sa.surrogate.focus.learning import (
    enough_runs,
    kept_runs,
    nearness,
    polynomial_process,
    stationary_process,
    unlearnt_process,
)
from pce_sa.surrogate.focus.modes import modes_of
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.wrappers.clip import limits_of
from pce_sa.surrogate.wrappers.transform import transformation

NEAREST = 0.4  # the share of the runs whose errors stand for those at the limit
FAR = 0.05  # the weight of any other run
# A split into modes is clear if it leaves the first this share of its held-out error. Leaving out
# the runs that fit worst leaves about half on a smooth output.
CLEAR_SPLIT = 0.3
BETTER = 0.8  # the same for all modes together
MIXED = 0.1  # the error of a mode, in its sd, from which its runs may be of several
APART = 15.0  # errors of the first mode; other runs that lie so far above it are strays
SLOPE_STEP = 1e-3  # of the runs' range; over a shorter step, the last run alone would set a slope
PLAUSIBLE = 4.0  # errors of a process; Student's law gives a larger one a chance of 0.2%


@dataclass(frozen=True, eq=False)
class Mode:
    """One way of failing. Its `blend` has the margin's sign, and an sd of about 1."""

    blend: Blend
    x: Array  # the runs that give its value; the others only bound it
    lacking: int = 0  # how many more it takes to learn its shape
    strays: Array | None = None  # runs that seem to be of another mode, but not clearly
    clearance: float = 0.0  # from the nearest run to the limit, in held-out errors of the margin


@dataclass(frozen=True, eq=False, kw_only=True)
class _Checked(Member):
    """A rival. Its error follows a stationary process's and so is bounded, but a polynomial runs
    off far from the runs. So the gap to that process counts too, less the process's own error."""

    check: Blend

    def __call__(self, x: Array) -> tuple[Array, Array]:
        (values, variance), (expected, doubt) = super().__call__(x), self.check(x)
        excess = abs(values - expected)[:, 0] - PLAUSIBLE * np.sqrt(doubt)
        return values, variance + excess.clip(0) ** 2


def fit_modes(space: Space, x: Array, margin: Array, rival: Rival | None = None) -> list[Mode]:
    """`margin` (runs,) is above 0 at a failure, and varies."""
    kept, space, size = kept_runs(abs(margin)), space.in_direct_form(), np.std(margin)
    x, y = x[kept], margin[kept] / size
    low, high = limits_of(y[:, None], np.unique(x, axis=0, return_index=True)[1])
    continuous = not all(variable.discrete for variable in space.variables)
    side = ((y >= high).astype(int) - (y <= low)) * continuous
    scaled = rival and ((lambda at: rival[0](at) / size), rival[1][kept] / size)
    whole, errors, _ = _mode(space, x, y, side, None if side.any() else scaled)
    if not continuous or len(parts := modes_of(space, x, y, np.flatnonzero(side == 0))) == 1:
        return [whole]
    # A run of another mode is only a bound, as one at a floor is.
    sides = [np.where(side > 0, 1, -1) * ~np.isin(range(len(y)), rows) for rows in parts]
    first, own, above = _mode(space, x, y, sides[0])
    left = own[parts[0]].sum() / errors[parts[0]].sum()
    if left < CLEAR_SPLIT:
        others = [_mode(space, x, y, each) for each in sides[1:]]
        split = np.hstack([own[parts[0]], *(fit[1][rows] for fit, rows in zip(others, parts[1:]))])
        if np.nansum(split) < BETTER * errors[np.hstack(parts)] @ ~np.isnan(split):
            return [first, *(fit[0] for fit in others[:-1]), _last(space, others[-1][0])]
    if left < 1 and np.median(above[strays := np.hstack(parts[1:])]) > APART:
        return [replace(whole, strays=x[strays])]
    return [whole]


def _last(space: Space, mode: Mode) -> Mode:
    """It has the runs that are left, which may be of several modes that more runs would part."""
    if mode.lacking or mode.blend.typical < MIXED**2 or len(mode.x) > 2.5 * enough_runs(space):
        return mode
    return replace(mode, lacking=enough_runs(space) // 3)


def _transformation(runs: Training) -> Callable[[Array], Array]:
    """Beyond safe runs it gets no steeper, or an asymptote could put the limit out of reach."""
    learnt, top = transformation(runs, 0.0), runs.y.max()
    if top >= 0:
        return learnt
    step = SLOPE_STEP * np.ptp(runs.y)
    before, at = learnt(np.array([top - step, top]))
    return lambda y: np.minimum(
        learnt(y), np.where(y > top, at + (at - before) * (y - top) / step, np.inf)
    )


def _mode(
    space: Space, x: Array, y: Array, side: Array, rival: Rival | None = None
) -> tuple[Mode, Array, Array]:
    """`side` is as in `Process.bounded`. Also each run's held-out error, and by how many of the
    mode's errors it lies above it."""
    scored, own = [space, *space.alternatives()][-1], side == 0
    lacking = max(enough_runs(space) - int(own.sum()), 0)
    if side.any() and (lacking or not np.ptp(y[own])):
        process, scale = unlearnt_process(scored, x)
        member = Member(*process.bounded(x, y[:, None], side, scale), scale=scale)
        blend, unknown = Blend((member,), np.ones((1, 1)), 1), np.full(len(y), np.nan)
        return Mode(blend, x[own], lacking * bool(own.any())), unknown, unknown
    transform = _transformation(Training(space.variables, space.standardise(x[own]), y[own, None]))
    zero, sd = transform(np.zeros(1)), transform(y[own]).std()

    def scaled(margins: Array) -> Array:
        return (transform(margins.reshape(-1, 1)) - zero) / sd

    z, entrants, directions = scaled(y), [], range(1 + (space.width > 2))
    processes = [polynomial_process(space, x[own], z[own])]
    processes += [stationary_process(scored, x[own], z[own], count) for count in directions]
    # About as many parameters as inputs were learnt from the runs that are then held out.
    optimism = (own.sum() / max(own.sum() - enough_runs(space), own.sum() / 3)) ** 2
    for process in processes:
        process, values = process.bounded(x, z, side, process.scale(z[own]))
        entrants.append(Entrant.of(process, x, values, np.arange(len(y)), optimism))
    relevance, order = np.zeros(len(y)), np.argsort(y)
    relevance[own] = nearness(abs(z[own, 0]), NEAREST) + FAR
    if rival:
        function, held_out = rival
        other = entrants[1].as_rival(lambda at: scaled(function(at)), scaled(held_out))
        check = Blend.of(entrants[1:2], z, relevance)
        entrants.append(replace(other, member=_Checked(**vars(other.member), check=check)))
    blend = Blend.of(entrants, z, relevance)
    errors = [abs(np.interp(e.held_out[:, 0], z[order, 0], y[order]) - y) for e in entrants]
    least, (values, variance) = min(errors, key=lambda each: each[own].sum()), blend(x)
    clearance = -y[own].max() / np.sqrt(optimism * np.mean(least[own] ** 2) + ROUNDING)
    return Mode(blend, x[own], clearance=clearance), least, (z - values)[:, 0] / np.sqrt(variance)
