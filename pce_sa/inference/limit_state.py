"""`LimitState`: what counts as a failure."""

import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.inference.experiment import Experiment
from pce_sa.surrogate.focus.blend import Rival
from pce_sa.surrogate.selection import Output

MOST_LIMITS = 40  # each has a surrogate of its own


@dataclass(frozen=True)
class LimitState:
    """A failure: an output that goes above one limit, or below another.

    A series or field fails if it does so at any instant or place. In a list of limit states, any
    one of them is a failure.

    Parameters
    ----------
    output
        Which output, if there are several.
    above, below
        The limits; give either or both.

    Examples
    --------
    >>> too_high = LimitState(above=10)
    >>> round(result.reliability(too_high).probability, 2)
    0.04
    """

    output: str | None = None
    _: KW_ONLY
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.output, str | None):
            raise InputError(
                f"output must be an output's name; got {self.output!r:.60}. Give the limit by "
                "keyword, as in LimitState(above=0.1)."
            )
        if self.above is None and self.below is None:
            raise InputError("A LimitState needs above= or below=, such as LimitState(above=0.1).")
        for side in "above", "below":
            if (limit := getattr(self, side)) is None:
                continue
            is_number = isinstance(limit, numbers.Real) and not isinstance(limit, bool)
            if not is_number or not np.isfinite(float(limit)):
                raise InputError(f"{side} must be one finite number; got {limit!r:.60}.")
            object.__setattr__(self, side, float(limit))
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise InputError(
                f"Every value is above {self.above:g} or below {self.below:g}. A LimitState says "
                "what fails, so above must be the larger."
            )


def as_limit_states(given: Any) -> tuple[LimitState, ...]:
    found = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(own, LimitState) for own in found):
        raise InputError(
            "limit_state must be a LimitState, such as LimitState(above=0.1), or a list of them; "
            f"got {given!r:.60}."
        )
    if len(found) > MOST_LIMITS:
        raise InputError(
            f"There may be {MOST_LIMITS} limit states; got {len(found)}. Let the model return "
            "their utilisations as one array, with one limit."
        )
    return found


@dataclass(frozen=True)
class Limit:
    """One side of a limit state, on one output."""

    output: str
    sign: int  # 1 for a failure above the level
    level: float

    def __str__(self) -> str:
        return f"{self.output} {'>' if self.sign > 0 else '<'} {self.level:.12g}"

    def margin(self, values: Array) -> Array:
        """By how much each row of `values` passes it at worst."""
        return (self.sign * (values - self.level)).max(axis=1)

    def of_runs(self, output: Output) -> Array:
        """A solver's own steps show a peak between two instants."""
        found, time = self.margin(output.values), output.layout.time
        for row, (steps, values) in enumerate(output.steps or ()):
            if time is not None and (inside := (steps >= time[0]) & (steps <= time[-1])).any():
                found[row] = np.maximum(found[row], self.margin(values[inside].reshape(1, -1))[0])
        return found

    def rival(self, experiment: Experiment, rows: Array) -> Rival | None:
        if not (found := experiment.fitted(self.output)):
            return None
        return lambda x: self.margin(found[0](x)), self.margin(found[1][rows])


def limits_of(experiment: Experiment, limit_states: Sequence[LimitState]) -> list[Limit]:
    found = (
        Limit(name, sign, level)
        for own in limit_states
        for name in experiment.names(own.output)
        for sign, level in ((1, own.above), (-1, own.below))
        if level is not None
    )
    return list(dict.fromkeys(found))
