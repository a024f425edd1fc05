"""Instants: numbers, or dates and durations as seconds."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError

DURATION, DATE = "duration", "date"  # a date with a time zone is "date ZONE", and counts from UTC
_TEMPORAL = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


@dataclass(frozen=True, eq=False)
class Time:
    values: Array
    kind: str = ""

    def __len__(self) -> int:
        return len(self.values)


def read_time(given: Any) -> Time:
    """Raises TypeError or ValueError if these are not instants."""
    if isinstance(given, Time):
        return given
    kind = getattr(getattr(given, "dtype", None), "kind", "O")
    first = next(iter(given), None) if kind == "O" and np.ndim(given) == 1 else None
    if kind not in "mM" and not (isinstance(first, _TEMPORAL) or hasattr(first, "to_timestamp")):
        return Time(np.array(given, float))
    import pandas as pd

    index = pd.Index(given)
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.TimedeltaIndex):
        return Time(np.array(index / pd.Timedelta(1, "s")), DURATION)
    dates = pd.DatetimeIndex(index)
    seconds = (dates - pd.Timestamp(0, tz=dates.tz and "UTC")) / pd.Timedelta(1, "s")
    return Time(np.array(seconds), f"{DATE} {_zone(dates)}".strip())


def _zone(dates: Any) -> str:
    if dates.tz is None:
        return ""
    offset = dates[0].strftime("%z")
    return (
        getattr(dates.tz, "key", None)
        or getattr(dates.tz, "zone", None)
        or f"UTC{offset[:3]}:{offset[3:5]}"
    )


def as_time(time: Any) -> Time | None:
    """The instants that a study asks for."""
    if time is None:
        return None
    try:
        found = read_time(time)
    except (TypeError, ValueError):
        raise InputError(
            f"time must be numbers, dates or durations, one an instant; got {time!r:.60}."
        ) from None
    instants = found.values
    if instants.ndim != 1 or not len(instants) or not np.isfinite(instants).all():
        raise InputError(f"time must be finite and of shape (T,); got shape {instants.shape}.")
    if (np.diff(instants) <= 0).any():
        raise InputError(
            "time must increase from each instant to the next; sort it and drop repeats."
        )
    return found


def in_words(kind: str) -> str:
    """Instants can be compared when this is the same for both. Durations count as seconds."""
    if not kind.startswith(DATE):
        return "numbers"
    return "dates with no time zone" if kind == DATE else "dates in a time zone"


def as_shown(seconds: Array, kind: str) -> Any:
    """Instants as the user gave them: an array, or a pandas index of dates or durations."""
    if not kind:
        return seconds
    import pandas as pd

    micro = np.round(np.asarray(seconds) * 1e6).astype("int64")
    if kind == DURATION:
        return pd.to_timedelta(micro, unit="us")
    dates, zone = pd.to_datetime(micro, unit="us"), kind.removeprefix(DATE).strip()
    return dates.tz_localize("UTC").tz_convert(zone) if zone else dates


def as_text(seconds: float, kind: str) -> str:
    if not kind:
        return f"{seconds:.6g}"
    shown = as_shown(np.array([seconds]), kind)[0]
    if kind == DURATION:
        return str(shown).removeprefix("0 days ")
    return str(shown.tz_localize(None)).removesuffix(":00").removesuffix(" 00:00")
