"""What one run gave, and whether that is usable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, PceSaError

DEFAULT_OUTPUT = "y"
LOG_CHARACTERS = 8000
LARGEST = 1e140  # a solver has blown up, and the square would overflow


@dataclass(frozen=True, eq=False)
class Series:
    """An output on the run's own time steps. It is interpolated to the study's `time`.

    `values` has one row for each of `time`, which may repeat but not go back.
    """

    time: Any
    values: Any


Outputs = dict[str, Array | Series]


class RunFailure(PceSaError):
    """Fails one run, with this message as the reason."""


@dataclass(slots=True)
class Outcome:
    """`outputs` are as the model gave them, and are kept even where `reason` rejects them."""

    outputs: Outputs | None
    reason: str | None = None
    log: str = ""
    duration: float = 0.0
    finished: float = 0.0  # when it was stored, in seconds since 1970
    place: int = -1  # its row in a vectorized call


@dataclass(frozen=True)
class FailedRun:
    """`index` is the run's row among all runs, and `log` its traceback or program output."""

    index: int
    point: dict[str, Any]
    reason: str
    log: str = ""

    def __str__(self) -> str:
        values = (
            f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.point.items()
        )
        return f"run {self.index} ({', '.join(values)}): {self.reason}"


def as_time(time: Any) -> Array | None:
    if time is None:
        return None
    try:
        instants = np.array(time, float)
    except (TypeError, ValueError):
        raise InputError(f"time must be numbers, one an instant; got {time!r:.60}.") from None
    if instants.ndim != 1 or not len(instants) or not np.isfinite(instants).all():
        raise InputError(f"time must be finite and of shape (T,); got shape {instants.shape}.")
    if (np.diff(instants) <= 0).any():
        raise InputError(
            "time must increase from each instant to the next; sort it and drop repeats."
        )
    return instants


def as_outputs(returned: Any) -> Outputs:
    """Copies, as floats, of what a model returned."""
    named = returned if isinstance(returned, Mapping) else {DEFAULT_OUTPUT: returned}
    if not named:
        raise RunFailure("the model returned an empty dict")
    return {
        str(name): Series(_floats(name, value.time), _floats(name, value.values))
        if isinstance(value, Series)
        else _floats(name, value)
        for name, value in named.items()
    }


def _floats(name: str, value: Any) -> Array:
    if isinstance(value, tuple) and len(value) == 2 and all(np.ndim(part) == 1 for part in value):
        raise RunFailure(
            f"output {name!r} is a pair of arrays; return pce_sa.Series(time, values) for a series "
            "on its own time steps, or a dict for several outputs"
        )
    try:
        array = (
            np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
        )
        if value is not None and array.size and array.dtype.kind in "biufO":
            return array.astype(float, order="C")
    except (TypeError, ValueError):
        pass
    raise RunFailure(
        f"output {name!r} must be a real number or an array of them; got {value!r:.80}"
    )


def usable(values: Array) -> Array:
    return abs(values) < LARGEST


def fault(outputs: Outputs, time: Array | None) -> str | None:
    """Why these outputs cannot be used, judged on their own."""
    for name, value in outputs.items():
        if isinstance(value, Series):
            if problem := _series_fault(value, time):
                return f"output {name!r} {problem}"
        elif not usable(value).all():
            problem = "NaN" if np.isnan(value).any() else f"infinite or beyond {LARGEST:g}"
            return f"output {name!r} is {problem}"
    return time_fault(outputs, time)


def time_fault(outputs: Outputs, time: Array | None) -> str | None:
    if time is None or any(isinstance(v, Series) or len(time) in v.shape for v in outputs.values()):
        return None
    shapes = ", ".join(f"{name!r} has shape {np.shape(v)}" for name, v in outputs.items())  # type: ignore[arg-type]
    return (
        f"time has {len(time)} instants but {shapes}; return one value an instant, or "
        "pce_sa.Series(time, values), or leave time= out"
    )


def _series_fault(series: Series, time: Array | None) -> str | None:
    own = series.time
    if time is None:
        return "is a series on its own time steps; give the study the instants to use, with time="
    if own.ndim != 1 or series.values.shape[:1] != own.shape:
        return f"has times of shape {own.shape} but values of shape {series.values.shape}"
    if not (np.diff(own) >= 0).all() or not np.isfinite(own).all():
        return "has times that are not finite and rising"
    slack = 1e-6 * np.ptp(time) + 1e-12 * abs(time).max()  # printed times are rounded
    if own[0] > time[0] + slack or own[-1] < time[-1] - slack:
        return f"covers only t = {own[0]:.6g} to {own[-1]:.6g} of {time[0]:.6g} to {time[-1]:.6g}"
    return None if usable(resampled(series, time)).all() else "is NaN or infinite"


def resampled(value: Array | Series, time: Array | None) -> Array:
    if not isinstance(value, Series):
        return value
    assert time is not None
    columns = value.values.reshape(len(value.time), -1).T
    flat = np.column_stack([np.interp(time, value.time, column) for column in columns])
    return flat.reshape(len(time), *value.values.shape[1:])
