"""`Measurements`: what was observed, in the forms in which users have it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.inference.measured_tables import columns_of_table
from pce_sa.instants import read_time
from pce_sa.runs.field import Field
from pce_sa.runs.series import Series
from pce_sa.tables.table import CAUSES, Table

MOST_VALUES = 5000


@dataclass(frozen=True, eq=False)
class Reading:
    """The measurements of one output. A NaN among the `values` was not measured."""

    output: str | None
    values: Array
    sd: Array | None  # like `values`
    time: Array | None = None
    time_kind: str = ""
    points: Array | None = None  # (n, 1 to 3)
    label: str = ""  # the name that they came with, which a study of one output need not share


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """What was observed of an output, with errors that are normal and independent.

    Parameters
    ----------
    values
        A number, or several for repeated measurements; a series, or a `Series` or `Field`; a dict
        of those by output; or a table, as a DataFrame or the path of a file. A NaN is left out.
    sd
        The standard deviation of their errors: one number, one for each value, or a dict by
        output. It is in the output's unit, to which a table's values are converted. With None it is
        estimated too, unless the table has it.
    output
        Which output, if there are several.
    time
        The instant of each value, if they are not the output's own instants.
    points
        Where on a field each value was measured, (n, 1 to 3).

    Examples
    --------
    >>> seen = Measurements([4.1, 7.2], 0.1, time=[1, 2])
    >>> series.calibrate(seen).pinned
    ['span']
    """

    values: Any
    sd: Any = None
    _: KW_ONLY
    output: str | None = None
    time: Any = None
    points: Any = None
    _table: Table | None = field(init=False)
    _readings: tuple[Reading, ...] = field(init=False)
    _converted: dict[Any, tuple[Reading, ...]] = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.output, str | None):
            raise InputError(f"output must be an output's name; got {self.output!r:.60}.")
        _refuse_words(self.values)
        object.__setattr__(self, "_converted", {})
        object.__setattr__(self, "_table", self._as_table())
        object.__setattr__(self, "_readings", self._read(self._table))

    def _in_units(self, units: Mapping[str, str], outputs: Sequence[str]) -> tuple[Reading, ...]:
        if self._table is None or not units:
            return self._readings
        only = outputs[0] if len(outputs) == 1 else None
        # A result knows by the same readings that it has sampled their posterior already.
        if (key := (only, *units.items())) not in self._converted:
            self._converted[key] = self._read(self._table, units, only)
        return self._converted[key]

    def _read(
        self, table: Table | None, units: Mapping[str, str] | None = None, only: str | None = None
    ) -> tuple[Reading, ...]:
        readings = []
        parts = columns_of_table(table, self.output, units or {}, only) if table else self._parts()
        for arguments in parts:
            name, sd = arguments.pop("label", ""), self.sd
            if _is_by_name(sd):
                if (name or self.output) not in sd:
                    raise InputError(f"sd has no entry for {name or self.output!r}; add one.")
                sd = sd[name or self.output]
            given = {"sd": sd, "time": self.time, "points": self.points}
            arguments |= {key: value for key, value in given.items() if value is not None}
            readings.append(_reading(self.output, name, **arguments))
        return as_readings(readings)

    def _as_table(self) -> Table | None:
        values = self.values
        if isinstance(values, str | os.PathLike):
            return Table.read([values], [self.output] if self.output else [])
        if not hasattr(values, "columns"):
            return None
        has_instants = values.index.name not in (None, "row") or values.index.dtype.kind in "fmM"
        named = values.rename_axis(values.index.name or "time")
        return Table.of_frame(named.reset_index() if has_instants else values)

    def _parts(self) -> list[dict[str, Any]]:
        """For each output, its values and what they say of themselves."""
        values = self.values
        if not _is_by_name(values):
            return [_described(values)]
        if self.output is not None or not len(values):
            raise InputError("Measurements by name need some values, and no output= beside them.")
        if not (self.sd is None or _is_by_name(self.sd) or np.ndim(self.sd) == 0):
            raise InputError("For values by name, sd must be one number or a dict by name too.")
        return [_described(part) | {"label": str(name)} for name, part in values.items()]

    def __repr__(self) -> str:
        return (
            f"Measurements({sum(np.isfinite(one.values).sum() for one in self._readings)} measured)"
        )


def as_readings(
    given: Any, units: Mapping[str, str] | None = None, outputs: Sequence[str] = ()
) -> tuple[Reading, ...]:
    """Tables come in the study's `units`. `outputs` are its own, as far as they are known."""
    each = () if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(one, Measurements | Reading) for one in each):
        raise InputError(
            f"measurements must be Measurements(values, sd), or a list of them; got {given!r:.60}."
        )
    readings: list[Reading] = []
    for one in each:
        readings += [one] if isinstance(one, Reading) else one._in_units(units or {}, outputs)
    if (count := sum(np.isfinite(one.values).sum() for one in readings)) > MOST_VALUES:
        raise InputError(
            f"There may be {MOST_VALUES:,} measured values; got {count:,}. Average neighbours, "
            "whose errors are seldom independent anyway."
        )
    return tuple(readings)


def _refuse_words(values: Any) -> None:
    """`read_table` makes them NaN, but to leave out a "below detection" would bias the answer."""
    if _is_by_name(values) and not hasattr(values, "columns"):
        for _, column in values.items():
            _refuse_words(column)
    elif hasattr(values, "iloc"):
        frame = values if hasattr(values, "columns") else values.to_frame()
        for name, causes in values.attrs.get(CAUSES, {}).items():
            if name in frame and frame[name].isna().any(axis=None):
                words = listing(dict.fromkeys(causes.values()))
                raise InputError(
                    f"The measurements of {name!r} had {words} in place of a number; correct that, "
                    "or drop those rows."
                )


def _is_by_name(given: Any) -> bool:
    """A dict, or a pandas Series with text as its index."""
    if isinstance(given, Mapping):
        return True
    return hasattr(given, "items") and all(isinstance(key, str) for key, _ in given.items())


def _described(values: Any) -> dict[str, Any]:
    if isinstance(values, Field):
        return {"values": values.values, "time": values.time, "points": values.points}
    if isinstance(values, Series):
        return {"values": values.values, "time": values.time}
    index = getattr(values, "index", None)
    is_timed = hasattr(index, "dtype") and (index.name or index.dtype.kind in "fmM")  # type: ignore[union-attr]
    return {"values": values, "time": index if is_timed else None}


def _numbers(name: str, given: Any) -> Array:
    try:
        return np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers; got {given!r:.60}.") from None


def _reading(
    output: str | None,
    label: str,
    values: Any,
    sd: Any = None,
    time: Any = None,
    points: Any = None,
) -> Reading:
    values, kind = _numbers("values", values), ""
    measured, of = np.isfinite(values), f" of {label or output!r}" * bool(label or output)
    if np.isinf(values).any() or not measured.any():
        raise InputError(f"The measured values{of} must be finite, and not all missing.")
    if sd is not None:
        sd = _numbers("sd", sd)
        try:
            sd = np.broadcast_to(sd, values.shape).copy()
        except ValueError:
            raise InputError(
                f"sd must be one number, or have the values' shape {values.shape}; got {sd.shape}."
            ) from None
        if not ((sd > 0) & np.isfinite(sd))[measured].all():
            raise InputError(
                f"Each sd{of} must be a number above 0; give None to have it estimated."
            )
    if time is not None:
        try:
            instants = read_time(time if np.ndim(time) else [time])
        except (TypeError, ValueError):
            raise InputError(
                f"time must be numbers, dates or durations; got {time!r:.60}."
            ) from None
        time, kind = instants.values, instants.kind
        if time.ndim != 1 or not np.isfinite(time).all():
            raise InputError(f"The instants of the measurements{of} must be finite, one a value.")
        if len(time) > 1 and values.shape[:1] != time.shape:
            raise InputError(f"There are {len(time)} instants for values of shape {values.shape}.")
    if points is not None:
        points = np.atleast_1d(_numbers("points", points))
        if points.ndim == 1:  # along a line; or else one point
            points = points[:, None] if len(points) in values.shape else points[None]
        if points.ndim != 2 or points.shape[1] > 3 or not np.isfinite(points).all():
            raise InputError(f"points must be finite, of shape (n, 1 to 3); got {points.shape}.")
    return Reading(output, values, sd, time, kind, points, label)
