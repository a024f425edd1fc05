"""`LimitState`: what counts as a failure."""

import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pce_sa.errors import InputError

MOST_LIMITS = 40  # each has a surrogate of its own


@dataclass(frozen=True)
class LimitState:
    """A failure: an output that goes above one limit, or below another.

    A series or field fails if it does so at any instant or place. In a list of limit states, any
    one of them is a failure. ``first & second`` is a failure that needs both, as with redundant
    parts; it may stand in such a list.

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

    def __and__(self, other: "Event") -> "AllOf":
        return AllOf((self,)) & other


@dataclass(frozen=True, repr=False)
class AllOf:
    """A failure that needs all of its `parts`. A series or field need not pass them at once."""

    parts: tuple[LimitState, ...]

    def __and__(self, other: "Event") -> "AllOf":
        if not isinstance(other, LimitState | AllOf):
            raise InputError(f"& joins a LimitState to another one; got {other!r:.60}.")
        return AllOf((*self.parts, *parts_of(other)))

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))


Event = LimitState | AllOf


def parts_of(event: Event) -> tuple[LimitState, ...]:
    return event.parts if isinstance(event, AllOf) else (event,)


def as_limit_states(given: Any) -> tuple[Event, ...]:
    events = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(event, Event) for event in events):
        raise InputError(
            "limit_state must be a LimitState, such as LimitState(above=0.1), or a list of them; "
            f"got {given!r:.60}."
        )
    if (count := sum(len(parts_of(event)) for event in events)) > MOST_LIMITS:
        raise InputError(
            f"There may be {MOST_LIMITS} limit states; got {count}. Let the model return "
            "their utilisations as one array, with one limit."
        )
    return events
