"""What a study is asked beside its indices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any, Self

import numpy as np

from pce_sa.errors import InputError, suggest
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.limit_state import Event, LimitState, as_limit_states, parts_of
from pce_sa.inference.limits import limits_in, logic_of
from pce_sa.inference.measurements import Reading, as_readings
from pce_sa.inference.observation import check_instants, observations_of
from pce_sa.instants import Time
from pce_sa.tables.named_arrays import PARTS


@dataclass(frozen=True, eq=False)
class Questions:
    limit_states: tuple[Event, ...] = ()
    readings: tuple[Reading, ...] = ()
    #: A study file's derived outputs: for each, its source and the function of that.
    features: Mapping[str, tuple[str, Callable[[Any], Any]]] = field(default_factory=dict)

    @classmethod
    def of(cls, limit_state: Any, measurements: Any) -> Self:
        """A study file passes all of its own as the `limit_state`."""
        given = limit_state if isinstance(limit_state, cls) else cls(as_limit_states(limit_state))
        return given.overridden(cls(readings=as_readings(measurements)))

    def overridden(self, other: Self) -> Self:
        limit_states = other.limit_states or self.limit_states
        return replace(self, limit_states=limit_states, readings=other.readings or self.readings)

    def __bool__(self) -> bool:
        return bool(self.limit_states or self.readings)

    @property
    def single_limit_states(self) -> list[LimitState]:
        return [part for event in self.limit_states for part in parts_of(event)]

    @property
    def subject(self) -> str:
        parts = {"the failure is decided": self.limit_states, "the posterior lies": self.readings}
        return " and where ".join(words for words, asked in parts.items() if asked)

    @property
    def named(self) -> set[str]:
        """The outputs that they ask for by name."""
        names = [each.output for each in self.single_limit_states]
        return {*filter(None, names + [each.output or each.label for each in self.readings])}

    def outputs(self, experiment: Experiment) -> list[str]:
        """Those that they are about. Raises InputError if they do not fit them."""
        limits = [each.output for each in limits_in(logic_of(experiment, self.limit_states))]
        return limits + [each.output for each in observations_of(experiment, self.readings)]

    def check(self, outputs: Sequence[str], time: Time | None) -> None:
        """What can be told before a run, from those of a study's `outputs` that are known."""
        known = [*outputs, *self.features]
        each: list[LimitState | Reading] = [*self.single_limit_states, *self.readings]
        for asked in each if outputs else ():
            if asked.output and not {asked.output, asked.output.partition(".")[0]} & {
                *known,
                *PARTS,
            }:
                raise InputError(
                    f"There is no output {asked.output!r}. {suggest(asked.output, known)}"
                )
        if time:
            for reading in self.readings:
                check_instants(reading, time)

    def identity(self) -> Any:
        """Plain data that differs between any two questions."""
        readings = [[np.asarray(part).tolist() for part in astuple(one)] for one in self.readings]
        return [*(list(astuple(event)) for event in self.limit_states), *readings]
