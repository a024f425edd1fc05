"""The steps at which an FMU is run, the signals that it gets there, and a check of those steps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, StudyWarning, warn
from pce_sa.instants import DATE, read_time
from pce_sa.runs.series import Series, Trace

INTERVALS = 500  # between recorded instants, where neither the user nor the model gives a step
# A default step that gives more than the first figure is widened to FMPy's own limit, the second.
TOO_MANY, AT_MOST = 5000, 1000
FINER, MOST_FINE = 25, 500_000  # the trial's steps to one of the study's, and in all
# Of an output's range. A sine wave at eight steps a period misses its peaks by 0.04.
MISSED = 0.05
SOLVER_NOISE = 1e-4  # of an output's size


@dataclass(frozen=True)
class Steps:
    start: float
    stop: float
    recorded: float  # the time between recorded values
    taken: float  # that of one step, which divides it
    unit: float = 0.0  # the FMU's fixed internal step, if it has one

    @classmethod
    def of(cls, description: Any, start: float, stop: float, step: float, chosen: bool) -> Self:
        """`chosen` says that `step` is the user's."""
        interface, span = description.coSimulation, stop - start
        unit = max(float(getattr(interface, "fixedInternalStepSize", None) or 0), 0)
        stated = getattr(description.defaultExperiment, "stepSize", None)
        base = step
        if unit:
            whole = math.floor(span / unit + 1e-6)
            if not whole:
                raise InputError(f"The FMU takes steps of {unit:g}; give a later stop_time.")
            base = unit * max(round(step / unit), 1) if chosen or stated else unit
            base = step if math.isclose(base, step, rel_tol=1e-9) else base
            stop = stop if math.isclose(whole * unit, span, rel_tol=1e-9) else start + whole * unit
            if chosen and base != step:
                message = f"The FMU takes steps of {unit:g}, so step is {base:g} and not {step:g}."
                warn(message, StudyWarning)
        count = round(span / base)
        recorded = base if chosen or count <= TOO_MANY else base * _stride(count)
        # An FMU that cannot vary its step may insist on the one that it names.
        rigid = interface and not interface.canHandleVariableCommunicationStepSize
        return cls(start, stop, recorded, (unit or base) if rigid else recorded, unit)

    @property
    def stride(self) -> int:
        return round(self.recorded / self.taken)

    def finer(self) -> float | None:
        """The step of a trial; None if there is no finer one."""
        step = max(self.recorded / FINER, (self.stop - self.start) / MOST_FINE)
        if unit := self.unit or self.taken * (self.stride > 1):
            step = unit * max(math.floor(step / unit + 1e-6), 1)
        return step if step < 0.75 * self.recorded else None

    def with_step(self, step: float) -> Self:
        return replace(self, recorded=step, taken=min(self.taken, step))


def _stride(count: int) -> int:
    """One that divides the `count` of steps, if any near does."""
    least = math.ceil(count / AT_MOST)
    return next((k for k in range(least, 2 * least + 1) if count % k == 0), least)


def as_signal(name: str, given: Any, steps: Steps) -> Series:
    """With floats for its times, which cover the run."""
    try:
        time, values = read_time(given.time), np.asarray(given.values)
    except (TypeError, ValueError) as error:
        raise InputError(f"The signal {name!r} needs numbers for its times ({error}).") from None
    t = time.values
    if time.kind.startswith(DATE):
        raise InputError(f"The signal {name!r} is timed in dates; give seconds, as the FMU counts.")
    if t.ndim != 1 or not len(t) or values.shape[:1] != t.shape or not (np.diff(t) >= 0).all():
        raise InputError(
            f"The signal {name!r} needs rising times and a value for each; got shapes {t.shape} "
            f"and {values.shape}."
        )
    slack = 1e-9 * (steps.stop - steps.start)
    if t[0] > steps.start + slack or (t[-1] < steps.stop - slack and given.after is None):
        raise InputError(
            f"The signal {name!r} covers t = {t[0]:g} to {t[-1]:g}, but the FMU runs from "
            f"{steps.start:g} to {steps.stop:g}. Extend it, or say how it goes on, with "
            'after="hold" or a number.'
        )
    if given.after not in (None, "hold"):
        rest = np.full((1, *values.shape[1:]), given.after)
        t, values = np.append(t, t[-1]), np.concatenate([values.astype(object), rest])
    return Series(t, values, after="hold")


def on_one_grid(
    signals: Mapping[str, Series], held: set[str], steps: Steps
) -> tuple[Array, dict[str, Array]]:
    """FMPy takes one table, in which a jump is an instant that comes twice.

    The signals in `held` keep each value until the next, and the others are interpolated. Their
    instants are on the last axis.
    """
    times = {}
    for name, signal in signals.items():
        t = signal.time.copy()
        if steps.unit:  # a jump ends a step, so it must wait for one of the FMU's own
            jumps = np.isin(t, t[1:][np.diff(t) == 0]) | (name in held)
            waits = steps.start + np.ceil((t - steps.start) / steps.unit - 1e-6) * steps.unit
            t = np.maximum.accumulate(np.where(jumps, waits, t))
        times[name] = t
    grid = np.unique(np.concatenate([[steps.start, steps.stop], *times.values()]))
    sides = {}
    for name, signal in signals.items():
        before, after = (
            _at(times[name], signal.values, grid, side, name in held) for side in (0, 1)
        )
        sides[name] = np.stack([after if name in held else before, after], axis=1)
    jumps = np.any(
        [(own[:, 0] != own[:, 1]).reshape(len(grid), -1).any(1) for own in sides.values()], 0
    )
    kept = np.column_stack([jumps, np.ones(len(grid), bool)])
    return np.repeat(grid, 1 + jumps), {
        n: np.moveaxis(own[kept], 0, -1) for n, own in sides.items()
    }


def _at(t: Array, values: Array, grid: Array, after: int, held: bool) -> Array:
    """Just before or just after each instant."""
    k = np.searchsorted(t, grid, "right" if after else "left")
    low, high = np.clip(k - 1, 0, len(t) - 1), np.clip(k, 0, len(t) - 1)
    if held:
        return values[low]
    gap = t[high] - t[low]
    weight = ((grid - t[low]) / np.where(gap > 0, gap, np.inf)).reshape(
        -1, *[1] * (values.ndim - 1)
    )
    return (1 - weight) * values[low] + weight * values[high]


def missed(fine: Trace, coarse: Trace) -> tuple[float, float, float] | None:
    """Where the `fine` run most leaves the range of the `coarse` values around it, if it does.

    Gives the instant, the fine value and the nearest coarse one. Two values on either side count,
    so that a jump which comes one step late is no miss.
    """
    inside = fine.time <= coarse.time[-1]
    t, values = fine.time[inside], fine.values[inside].reshape(inside.sum(), -1)
    known = coarse.values.reshape(len(coarse.time), -1)
    around = np.searchsorted(coarse.time, t) + np.arange(-2, 2)[:, None]
    near = known[around.clip(0, len(known) - 1)]
    nearest = values.clip(near.min(axis=0), near.max(axis=0))
    scale = MISSED * np.ptp(values, axis=0) + SOLVER_NOISE * abs(values).max(axis=0) + 1e-300
    misses = np.nan_to_num(abs(values - nearest) / scale)
    worst = np.unravel_index(misses.argmax(), misses.shape)
    return (t[worst[0]], values[worst], nearest[worst]) if misses[worst] > 1 else None
