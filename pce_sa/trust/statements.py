"""What a verdict can say: its caveats, their remedies, and the assurance of a trusted answer.

Each is a kind with plain data, made as in `Doubt.FEW_RUNS(runs=8, inputs=12)`. The names of the
kinds and their keys belong to the format of saved results.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Doubt(Enum):
    # The answer's own interval is too wide.
    MISSED_VARIANCE = auto()
    WIDE_INDEX = auto()
    WIDE_AGGREGATE = auto()
    WIDE_PROBABILITY = auto()
    WIDE_POSTERIOR = auto()
    FEW_RECORDS = auto()
    # A grid cannot judge its error.
    FEW_NODES = auto()
    NO_INTERACTIONS = auto()
    CONSTANT_ON_GRID = auto()
    VARIES_OFF_GRID = auto()
    SEEMS_LINEAR = auto()
    DIVERGES = auto()
    # Held-out runs cannot vouch for the fit.
    FEW_RUNS = auto()
    FEW_LEVELS = auto()
    NOT_VARIED_TOGETHER = auto()
    ALIASED = auto()
    CLUSTERED = auto()
    OTHER_INPUTS = auto()
    UNLIKE_VARIANCE = auto()
    EXTRAPOLATED_VARIANCE = auto()
    UNEXPLAINED = auto()
    OUTSIDE_STUDY = auto()
    # Runs are missing, and not at random.
    FAILURES_CLUSTER = auto()
    FAILURES_AT_EXTREME = auto()
    FAILURES_TO_ONE_SIDE = auto()
    MANY_FAILURES = auto()
    ENDED_EARLY = auto()
    # Of the runs themselves.
    TINY_OUTPUT = auto()
    INFINITE_VARIANCE = auto()
    COARSE_STEP = auto()
    PROVISIONAL = auto()
    # Of a failure.
    CONSTANT_OUTPUT = auto()
    UNREACHED = auto()
    BEYOND_RUNS = auto()
    NEVER_CROSSED = auto()
    FURTHER_MODE = auto()
    NOISE_TAIL = auto()
    BETWEEN_LEVELS = auto()
    FAILED_RUNS_MAY_FAIL = auto()
    # Of a posterior.
    UNKNOWN_SD = auto()
    NO_MATCH = auto()
    UNTRUSTED_POSTERIOR = auto()
    POSTERIOR_SHAPE = auto()
    #: One that an earlier release saved as `text`.
    SAVED = auto()

    def __call__(self, **data: Any) -> "Caveat":
        return Caveat(self, data)


class Step(Enum):
    LARGER_DESIGN = auto()
    MORE_RUNS = auto()
    FIRST_STEP = auto()
    FINER_GRID = auto()
    OFF_THE_GRID = auto()
    ADD_SCATTERED = auto()
    MAY_SWITCH_ON = auto()
    MOST_MISSED = auto()
    SUSPECT_ROUGHNESS = auto()
    SUSPECT_NOISE = auto()
    USE_AGGREGATED = auto()
    ALLOW_ALIGNMENT = auto()
    DERIVE = auto()
    SAY_WHAT_FOLLOWS = auto()
    SPREAD_OUT = auto()
    REDECLARE = auto()
    DROP_THE_AIM = auto()
    AIM_AT_LIMIT = auto()
    AIM_AT_POSTERIOR = auto()
    NEW_STUDY = auto()
    MORE_RECORDS = auto()
    READ_INTERVALS = auto()
    PREDICT_AT_DRAWS = auto()
    SEE_CALIBRATION = auto()
    SAVED = auto()

    def __call__(self, **data: Any) -> "Remedy":
        return Remedy(self, data)


class Grounds(Enum):
    FIT = auto()
    INDICES = auto()
    SPREAD = auto()
    PROBABILITY = auto()
    NEGLIGIBLE = auto()
    IMPOSSIBLE = auto()
    CERTAIN = auto()
    POSTERIOR = auto()

    def __call__(self, **data: Any) -> "Assurance":
        return Assurance(self, data)


@dataclass(frozen=True)
class Caveat:
    """A reason for distrust."""

    kind: Doubt
    data: Mapping[str, Any]


@dataclass(frozen=True)
class Remedy:
    """What to try."""

    kind: Step
    data: Mapping[str, Any]


@dataclass(frozen=True)
class Assurance:
    """How good a trusted answer is."""

    kind: Grounds
    data: Mapping[str, Any]


#: The caveats on where runs gave no output. They do not touch an answer that lies elsewhere.
OF_MISSING_RUNS = {
    Doubt.FAILURES_CLUSTER,
    Doubt.FAILURES_AT_EXTREME,
    Doubt.FAILURES_TO_ONE_SIDE,
    Doubt.MANY_FAILURES,
    Doubt.ENDED_EARLY,
}


def without_repeats(caveats: Iterable[Caveat]) -> tuple[Caveat, ...]:
    listed = list(caveats)
    return tuple(caveat for k, caveat in enumerate(listed) if caveat not in listed[:k])
