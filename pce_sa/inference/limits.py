"""Limit states as limits on the margins of a study's outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inference.experiment import Experiment
from pce_sa.inference.limit_state import Event, parts_of
from pce_sa.inference.modes import Margins
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.posterior.blend import Rival
from pce_sa.surrogate.wrappers.clip import limits_of

NAMED_LIMITS = 4


@dataclass(frozen=True)
class Limit:
    """One side of a limit state, on one output."""

    output: str
    sign: int  # 1 for a failure above the level
    level: float

    def __str__(self) -> str:
        return f"{self.output} {'>' if self.sign > 0 else '<'} {self.level:.12g}"

    def worst(self, values: Array) -> Array:
        """Of each row of `values`, times the sign."""
        return (self.sign * values).max(axis=1)

    def worst_of_runs(self, output: Output) -> Array:
        """A solver's own steps show a peak between two instants."""
        worst, time = self.worst(output.values), output.layout.time
        for row, (steps, values) in enumerate(output.steps or ()):
            if time is not None and (inside := (steps >= time[0]) & (steps <= time[-1])).any():
                worst[row] = np.maximum(worst[row], (self.sign * values[inside]).max())
        return worst

    def is_passed(self, experiment: Experiment) -> Array:
        """By each run."""
        return self.worst_of_runs(experiment.outputs[self.output]) > self.sign * self.level

    def smooth_level(self, experiment: Experiment) -> float:
        """Times the sign, before the output is clipped and rounded."""
        return self.sign * experiment.outputs[self.output].smooth_level(self.level, self.sign)

    def margins(self, experiment: Experiment) -> Margins | None:
        """None if they are the same in every run."""
        output, level = experiment.outputs[self.output], self.smooth_level(experiment)
        worst = self.worst_of_runs(output)
        rows = np.flatnonzero(~np.isnan(worst))
        x, worst, rival = experiment.x[rows], worst[rows], None
        if np.ptp(worst) <= 1e-13 * abs(worst - level).max():
            return None
        low, high = (self.sign * end for end in output.bounds[:: self.sign])
        if not output.rounding and not all(v.discrete for v in experiment.original.variables):
            # The worst of a series may have a floor of its own, such as the value it starts at.
            low, high = limits_of(worst[:, None], np.unique(x, axis=0, return_index=True)[1])
        if fitted := experiment.fitted(self.output):
            held_out = self.worst(fitted.held_out[rows]) - level
            rival = Rival(lambda at: self.worst(fitted.function(at)) - level, held_out)
        step = float(output.rounding.step(level)) if output.rounding else 0.0
        side = (worst >= high).astype(int) - (worst <= low)
        seeks_modes = experiment.is_aimed and not experiment.stated.seeds
        return Margins(x, worst - level, side, step, rival, seeks_modes)


#: Any of several events. Each needs all of its parts, and a part any of its limits.
Logic = list[list[list[Limit]]]


def logic_of(experiment: Experiment, events: Sequence[Event]) -> Logic:
    return [
        [
            [
                Limit(name, sign, level)
                for name in experiment.names(part.output)
                for sign, level in ((1, part.above), (-1, part.below))
                if level is not None
            ]
            for part in parts_of(event)
        ]
        for event in events
    ]


def limits_in(logic: Logic) -> list[Limit]:
    return list(dict.fromkeys(limit for event in logic for part in event for limit in part))


def failing_runs(experiment: Experiment, logic: Logic) -> Array:
    passed = {limit: limit.is_passed(experiment) for limit in limits_in(logic)}
    events = [[np.any([passed[one] for one in part], 0) for part in event] for event in logic]
    return np.any([np.all(parts, axis=0) for parts in events], axis=0)


def label_of(logic: Logic) -> str:
    """Such as "a > 1 or (b > 2 and c < 0)"."""

    def any_of(labels: list[str]) -> str:
        labels = list(dict.fromkeys(labels))
        return " or ".join([*labels[:NAMED_LIMITS], *["others"][: len(labels) > NAMED_LIMITS]])

    labels = []
    for parts in ([[*map(str, part)] for part in event] for event in logic):
        if len(parts) == 1:
            labels += parts[0]
        else:
            both = " and ".join(f"({any_of(part)})" if part[1:] else part[0] for part in parts)
            labels.append(f"({both})" if len(logic) > 1 else both)
    return any_of(labels)
