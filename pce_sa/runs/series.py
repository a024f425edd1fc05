"""Outputs on a run's own time steps, and their values at a study's instants."""

import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import LONG, Array
from pce_sa.errors import InputError
from pce_sa.instants import Time, as_text, in_words

LARGEST = 1e140  # a solver has blown up, and the square would overflow
INFERRED_INSTANTS = (51, 201)
ENDS_EARLY = "ends early"


@dataclass(frozen=True, eq=False)
class Series:
    """An output on the run's own time steps. It is interpolated to the study's `time`.

    Among the inputs of an `FMU`, it is a fixed signal.

    Parameters
    ----------
    time
        Numbers, dates or durations, which may repeat but not go back.
    values
        One row for each of those.
    after
        What the output is once the series has ended: "hold" keeps its last value, and a number
        gives that value. Without it, a series that ends early is a failure.

    Examples
    --------
    >>> def ramp(load, span):
    ...     return Series([0, 1], [0, load * span], after="hold")
    >>> analyze(ramp, inputs, FullGrid(3), time=[0.5, 2]).mean().round(3)
    array([3., 6.])
    """

    time: Any
    values: Any
    _: KW_ONLY
    after: str | float | None = None

    def __post_init__(self) -> None:
        check_after(self.after)


@dataclass(frozen=True, eq=False)
class Trace(Series):
    """A series as floats. `kind` is that of its `Time`."""

    kind: str = ""


def check_after(after: Any) -> None:
    is_number = isinstance(after, numbers.Real) and not isinstance(after, bool)
    if not (np.isfinite(after) if is_number else after is None or str(after) == "hold"):
        raise InputError(f'after must be "hold" or a number; got {after!r:.60}.')


def usable(values: Array) -> Array:
    return abs(values) < LARGEST


def series_fault(series: Trace, time: Time | None) -> str | None:
    own = series.time
    if own.ndim != 1 or series.values.shape[:1] != own.shape:
        return f"has times of shape {own.shape} but values of shape {series.values.shape}"
    if not (np.diff(own) >= 0).all() or not np.isfinite(own).all():
        return "has times that are not finite and rising"
    if time is None:
        return None if usable(series.values).all() else "is NaN or infinite"
    if in_words(series.kind) != in_words(time.kind):
        return (
            f"is timed in {in_words(series.kind)}, and time= in {in_words(time.kind)}; "
            "give both alike, or leave time= out"
        )
    first, last = time.values[[0, -1]]
    slack = 1e-6 * (last - first) + 1e-14 * max(abs(first), abs(last))  # printed times are rounded
    if (late := own[0] > first + slack) or (own[-1] < last - slack and series.after is None):
        ends = [as_text(t, time.kind) for t in (own[0], own[-1], first, last)]
        return (
            "starts late: it" if late else f"{ENDS_EARLY}: it"
        ) + " covers only t = {} to {} of {} to {}".format(*ends)
    return None if usable(resampled(series, time)).all() else "is NaN or infinite"


def resampled(value: Array | Trace, time: Time | None) -> Array:
    if not isinstance(value, Trace):
        return value
    assert time is not None
    if np.array_equal(value.time, time.values):
        return value.values
    after = None if value.after in (None, "hold") else float(value.after or 0)
    # An end that rounding has put just before an instant still reaches it.
    end, columns = value.time[-1], value.values.reshape(len(value.time), -1).T
    at = np.where(abs(time.values - end) < 1e-9 * np.ptp(time.values), end, time.values)
    if len(columns) > LONG:  # a field: all its columns share the same weights
        low, part = np.divmod(np.interp(at, value.time, np.arange(len(value.time))), 1)
        before, behind = (columns.T[k.astype(int)] for k in (low, np.ceil(low + part)))
        flat = before + part[:, None] * (behind - before)
        flat[at > end] = columns[:, -1] if after is None else after
    else:
        flat = np.column_stack([np.interp(at, value.time, own, right=after) for own in columns])
    return flat.reshape(len(time), *value.values.shape[1:])


def common_time(traces: Sequence[Trace]) -> Time:
    """Instants for a study that names none: the runs' own if they agree, else even ones.

    They span what the runs have in common, but for the odd one that stops far short.
    """
    first = traces[0]
    if all(np.array_equal(each.time, first.time) for each in traces):
        return Time(np.unique(first.time), first.kind)
    starts, ends = np.array([each.time[[0, -1]] for each in traces]).T
    start, end = -_usual_least(-starts), _usual_least(ends)
    end = ends.max() if all(each.after is not None for each in traces) else end
    longest = max((each.time for each in traces), key=len)
    if all(np.array_equal(each.time[:-1], longest[: len(each.time) - 1]) for each in traces):
        return Time(np.unique(longest[longest <= end]), first.kind)
    count = int(np.clip(np.median([len(each.time) for each in traces]), *INFERRED_INSTANTS))
    return Time(np.unique(np.linspace(start, max(start, end), count)), first.kind)


def _usual_least(values: Array) -> float:
    """The least value above Tukey's far fence."""
    low, high = np.quantile(values, [0.25, 0.75])
    return float(values[values >= low - 3 * (high - low)].min())


def own_steps(traces: Sequence[Trace | None], time: Time) -> list[tuple[Array, Array]]:
    """Each run's times and values, with what comes after its end; empty for a failed run."""
    ends = [each.time[-1] for each in traces if each]
    # Runs that share the last end were stopped by the solver's limit, not by an event.
    limit = max(ends) if ends.count(max(ends)) > 1 and max(ends) >= time.values[-1] else np.inf
    found = []
    for each in traces:
        t, values = (each.time, each.values) if each else (np.zeros(0), np.zeros(0))
        if each and each.after is not None and t[-1] < limit:
            rest = values[-1] if each.after == "hold" else np.full(values.shape[1:], each.after)
            far = max(t[-1], time.values[-1]) + np.ptp(time.values) / 2
            ends_at = [far] if each.after == "hold" else [t[-1], far]
            t, values = np.append(t, ends_at), np.concatenate([values, [rest] * len(ends_at)])
        known = usable(values).all(axis=tuple(range(1, values.ndim)))
        found.append((t[known], values[known]))
    return found
