"""What outputs can physically be, as the user states it with `bounds=`."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, suggest
from pce_sa.runs.outputs import COLUMN, shown
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.function import UNLIMITED, Limits

SLACK = 1e-6  # of an output's range, by which a solver's rounding may pass a bound


@dataclass(frozen=True)
class Bounds:
    common: Limits = UNLIMITED
    by_name: Mapping[str, Limits] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> Self:
        if isinstance(given, Mapping):
            return cls(by_name={str(k): as_limits(v, f"bounds[{k!r}]") for k, v in given.items()})
        return cls(as_limits(given, "bounds"))

    def of_output(self, key: str, values: Array) -> Limits:
        """Less any bound that the runs contradict."""
        low, high = self._kept(key, values)
        stated = self._stated(key)
        return stated[0] if low else -np.inf, stated[1] if high else np.inf

    def faults(self, table: RunTable) -> list[str]:
        """Names that are no outputs, and bounds that some run has passed."""
        known = {name for key in [*table.outputs, *table.undefined] for name in _names(key)}
        found = [
            f"bounds names {name!r}, which is no output. {suggest(name, sorted(known))}"
            for name in self.by_name
            if name not in known
        ]
        for key, output in table.outputs.items():
            sides = zip(
                self._kept(key, output.flat), self._stated(key), (np.nanargmin, np.nanargmax)
            )
            for kept, end, extreme in sides:
                if not kept:
                    row, column = divmod(int(extreme(output.flat)), output.flat.shape[1])
                    found.append(
                        f"Output {shown(key)!r} is {output.flat[row, column]:.6g} in run {row}, "
                        f"beyond its bound of {end:g}. Correct bounds, or that run."
                    )
        return found

    def _stated(self, key: str) -> Limits:
        return next(
            (self.by_name[name] for name in _names(key) if name in self.by_name), self.common
        )

    def _kept(self, key: str, values: Array) -> tuple[bool, bool]:
        if (stated := self._stated(key)) == UNLIMITED:
            return True, True
        low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        slack = SLACK * (high - low)
        return not low < stated[0] - slack, not high > stated[1] + slack


def _names(key: str) -> list[str]:
    """A table's column goes by its own name, and by the table's."""
    return [key.replace(COLUMN, "."), *reversed(key.split(COLUMN))]


def as_limits(given: Any, label: str) -> Limits:
    if given is None:
        return UNLIMITED
    pair = (
        list(given) if isinstance(given, tuple | list | np.ndarray) and np.iterable(given) else []
    )
    ends = [none if end is None else end for end, none in zip(pair, UNLIMITED)]
    numeric = all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in ends)
    if len(pair) != 2 or not numeric or not ends[0] < ends[1]:
        raise InputError(
            f"{label} must be (low, high) with low below high. An end may be open, as in "
            f"(0, None), or [0, inf] in a study file; got {given!r:.60}."
        )
    return float(ends[0]), float(ends[1])
