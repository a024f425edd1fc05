"""Surrogates of the margin by which an output passes a limit, which are best where that is 0."""

from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.focus.blend import Blend, Entrant, Member, Rival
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
FAR = float(__import__("os").environ.get("FAR", 0.05))  # the weight of any other run


@dataclass(frozen=True, eq=False)
class Mode:
    """One way of failing. Its `blend` has the margin's sign, and an sd of about 1."""

    blend: Blend
    x: Array  # the runs that give its value; the others only bound it
    lacking: int = 0  # how many more it takes to learn its shape


def fit_modes(space: Space, x: Array, margin: Array, rival: Rival | None = None) -> list[Mode]:
    """`margin` (runs,) is above 0 at a failure, and varies."""
    kept, space, size = kept_runs(abs(margin)), space.in_direct_form(), np.std(margin)
    x, y = x[kept], margin[kept] / size
    low, high = limits_of(y[:, None], np.unique(x, axis=0, return_index=True)[1])
    side, parts = (y >= high).astype(int) - (y <= low), [np.arange(len(y))]
    if not all(variable.discrete for variable in space.variables):
        parts = modes_of(space, x, y, np.flatnonzero(side == 0))
    if len(parts[0]) == len(y):
        scaled = rival and ((lambda at: rival[0](at) / size), rival[1][kept] / size)
        return [Mode(_blend(space, x, y, 0 * side, scaled), x)]
    found = []
    for rows in parts:  # a run at a floor or cap, or of another mode, is only a bound
        own = np.where(side > 0, 1, -1) * ~np.isin(np.arange(len(y)), rows)
        lacking = max(enough_runs(space) - len(rows), 0)
        if lacking or not np.ptp(y[rows]):
            process, scale = unlearnt_process(_in_scores(space), x)
            member = Member(*process.bounded(x, y[:, None], own, scale), scale=scale)
            found.append(Mode(Blend((member,), np.ones((1, 1)), 1), x[rows], lacking * bool(len(rows))))
        else:
            found.append(Mode(_blend(space, x, y, own), x[rows]))
    return found


def _in_scores(space: Space) -> Space:
    return [space, *space.alternatives()][-1]


def _blend(space: Space, x: Array, y: Array, side: Array, rival: Rival | None = None) -> Blend:
    scored, own, rows = _in_scores(space), side == 0, np.arange(len(y))
    runs = Training(space.variables, space.standardise(x[own]), y[own, None])
    transform = transformation(runs, 0.0)
    zero, sd = transform(np.zeros(1)), transform(y[own]).std()

    def scaled(margins: Array) -> Array:
        return (transform(margins.reshape(-1, 1)) - zero) / sd

    z, entrants = scaled(y), []
    processes = [polynomial_process(space, x[own], z[own])]
    processes += [stationary_process(scored, x[own], z[own], k) for k in range(1 + (space.width > 2))]
    for process in processes:
        process, values = process.bounded(x, z, side, process.scale(z[own]))
        entrants.append(Entrant.of(process, x, values, rows))
    if rival:
        function, held_out = rival
        entrants.append(entrants[1].as_rival(lambda at: scaled(function(at)), scaled(held_out)))
    relevance = np.zeros(len(y))
    relevance[own] = nearness(abs(z[own, 0]), NEAREST) + FAR
    return Blend.of(entrants, z, relevance)
