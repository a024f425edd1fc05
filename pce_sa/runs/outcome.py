"""What one run gave, and whether that is usable."""

import enum
import errno
import traceback
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.instants import Time
from pce_sa.runs.outputs import Missing, Outputs, RunFailure, Value, shown
from pce_sa.runs.series import LARGEST, Trace, series_fault, usable

LOG_CHARACTERS = 8000
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EIO, errno.ESTALE)


class Outage(enum.Enum):
    """A failure that is not the model's. A resume tries the run again."""

    RETRY = "retry"  # as of a killed worker: it is also tried once more now
    STOP = "stop"  # as of a full disk: other runs would meet it too


def outage_of(error: BaseException | None) -> Outage | None:
    """For an error in a model or its reader: whether the machine is at fault."""
    number = getattr(error, "errno", None)
    if number in (errno.ENOSPC, errno.EDQUOT):
        return Outage.STOP
    if number in _SHORTAGES or isinstance(error, MemoryError):
        return Outage.RETRY
    return None if error is None else outage_of(error.__context__)


@dataclass(slots=True)
class Outcome:
    """`outputs` are as the model gave them, and are kept even where `reason` rejects some."""

    outputs: Outputs | None
    reason: str | None = None
    log: str = ""
    duration: float = 0.0
    finished: float = 0.0  # when it was stored, in seconds since 1970
    place: int = -1  # its row in a vectorized call
    partial: bool = False  # some outputs are usable despite `reason`
    outage: Outage | None = None
    folder: str = ""  # the name of its run folder, if it was a job
    readers: dict[str, str] | None = None  # digests by output, if a program ran to its end

    @property
    def failed(self) -> bool:
        """Whether it gave nothing of use."""
        return self.reason is not None and not self.partial

    def judge(self, time: Time | None) -> "Outcome":
        """Set `reason` anew, since the instants wanted may have changed."""
        if self.outputs:
            found = faults(self.outputs, time)
            self.reason = next(iter(found.values()), None)
            self.partial = 0 < len(found) < len(self.outputs)
        return self


def failure(error: BaseException) -> Outcome:
    if isinstance(error, RunFailure):
        return Outcome(None, str(error), outage=outage_of(error))
    log = "".join(traceback.format_exception(error))[-LOG_CHARACTERS:]
    return Outcome(None, f"{type(error).__name__}: {error}"[:500], log, outage=outage_of(error))


def own_fault(error: BaseException) -> Outcome:
    """For an error outside the model, which is never held against it."""
    why = failure(error)
    reason = f"pce_sa could not make or read it ({why.reason})"
    return Outcome(None, reason, why.log, outage=Outage.STOP)


@dataclass(frozen=True)
class FailedRun:
    """A run that gave no output, or not all. `Result.failed` lists them.

    Attributes
    ----------
    index
        Its row among all runs.
    point
        Its inputs, by name.
    reason
        Why it failed.
    log
        Its traceback, or what the program printed.
    outputs
        Those that it lacks, if it gave others.

    Examples
    --------
    >>> [(run.point, run.reason) for run in result.failed]
    []
    """

    index: int
    point: dict[str, Any]
    reason: str
    log: str = ""
    outputs: tuple[str, ...] = ()

    def __str__(self) -> str:
        values = (
            f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.point.items()
        )
        return f"run {self.index} ({', '.join(values)}): {self.reason}"


def faults(outputs: Outputs, time: Time | None) -> dict[str, str]:
    """Why each output that cannot be used cannot, judged on its own."""
    found = {name: why for name, value in outputs.items() if (why := fault(name, value, time))}
    if not found and (problem := time_fault(outputs, time)):
        return dict.fromkeys(outputs, problem)
    return found


def fault(name: str, value: Value, time: Time | None) -> str | None:
    if isinstance(value, Missing):
        return value.reason
    if isinstance(value, Trace):
        problem = series_fault(value, time)
    elif usable(value).all():
        return None
    else:
        problem = "is NaN" if np.isnan(value).any() else f"is infinite or beyond {LARGEST:g}"
    return problem and f"output {shown(name)!r} {problem}"


def time_fault(outputs: Outputs, time: Time | None) -> str | None:
    arrays = {n: v for n, v in outputs.items() if not isinstance(v, Trace | Missing)}
    if (
        time is None
        or len(arrays) < len(outputs)
        or any(len(time) in v.shape for v in arrays.values())
    ):
        return None
    shapes = ", ".join(f"{shown(name)!r} has shape {v.shape}" for name, v in arrays.items())
    return (
        f"time has {len(time)} instants but {shapes}; return one value an instant, or "
        "pce_sa.Series(time, values), or leave time= out"
    )
