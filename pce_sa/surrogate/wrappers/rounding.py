"""The rounding of an output that a solver has printed, or that counts something."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.surrogate.tuning import LARGE_SAMPLE

OFF_STEP = 1e-3  # of a step, by which single precision or a change of unit may move a value


@dataclass(frozen=True, eq=False)
class Rounding:
    """Values are origin + k step. With significant digits, each decade has a step of its own."""

    origin: float
    decades: Array  # floor(log10 |y|), rising
    steps: Array

    @classmethod
    def of(cls, values: Array, rows: Array) -> Self | None:
        """None if no two of these `rows` are within a few steps, as then it hardly matters."""
        distinct = np.unique(values[rows, :: values.size // LARGE_SAMPLE + 1])
        inner = distinct[1:-1]  # a floor or cap may be any number
        if len(inner) < MIN_RUNS:
            step = _common_step(distinct) if 1 < len(distinct) <= len(rows) / 3 else None
            return cls(float(distinct[0]), np.zeros(1), np.array([step])) if step else None
        decades, finest = _decade(inner), _common_step(inner)
        steps = {
            decade: _common_step(inner[decades == decade]) or finest
            for decade in np.unique(decades).tolist()
            if np.sum(decades == decade) >= MIN_RUNS
        }
        coarsest = max((step for step in steps.values() if step), default=0)
        if finest and coarsest < 9.5 * finest:
            return cls(float(inner[0]), np.zeros(1), np.array([finest]))
        if not (known := {decade: step for decade, step in steps.items() if step}):
            return None
        # To so many digits, the step is ten times larger in each further decade.
        ratio = min(step / 10.0**decade for decade, step in known.items())
        every = np.arange(decades.min() - 3, decades.max() + 4)
        digits = cls(0.0, every, np.maximum(ratio * 10.0**every, finest or 0))
        on_steps = abs(digits(inner) - inner) <= OFF_STEP * digits.step(inner)
        return digits if on_steps.all() else None

    def step(self, y: Array | float) -> Array:
        return self.steps[np.searchsorted(self.decades, _decade(y)).clip(max=len(self.steps) - 1)]

    def __call__(self, y: Array) -> Array:
        step = self.step(y)
        return self.origin + step * np.rint((y - self.origin) / step)

    def threshold(self, level: Array | float, sign: int = 1) -> Array:
        """Values above it are rounded to above `level`; with `sign` -1, those below it to below."""
        step = self.step(level + sign * 1e-9 * np.abs(level))
        steps = np.floor(sign * (level - self.origin) / step + OFF_STEP) + 0.5
        return self.origin + sign * steps * step


def _decade(y: Array | float) -> Array:
    return np.floor(np.log10(np.abs(y) + 1e-300))


def _common_step(distinct: Array) -> float | None:
    gaps = np.diff(distinct)
    if gaps.min() < 1e-9 * abs(distinct).max():  # the last bits of a double are no rounding
        gaps = gaps[gaps >= 1e-9 * abs(distinct).max()]
    for parts in range(1, 11) if len(gaps) else ():
        counts = gaps / (gaps.min() / parts)
        are_whole = abs(counts - np.rint(counts)) < OFF_STEP * np.sqrt(counts)
        if are_whole.all() and counts.max() < 1e5:
            return float(gaps.sum() / np.rint(counts).sum())
    return None
