"""What a model returned, as floats by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of, labelled
from pce_sa.errors import PceSaError
from pce_sa.instants import Time, read_time
from pce_sa.runs.field import Field, field_on
from pce_sa.runs.series import Series, Trace

DEFAULT_OUTPUT = "y"
#: Joins the name of a table to that of its column, which is an output of its own.
COLUMN = "\x1f"
MAX_NAMED_COLUMNS = 50  # more are the nodes of a field, not quantities with units of their own
TIME_NAMES = ("time", "t")


class RunFailure(PceSaError):
    """Fails one run, or one output of it, with this message as the reason."""


@dataclass(frozen=True)
class Missing:
    reason: str


Value = Array | Trace | Missing
Outputs = dict[str, Value]


def as_outputs(returned: Any, time: Time | None = None, vectorized: bool = False) -> Outputs:
    """Copies, as floats. What cannot be read costs only its own output."""
    named = returned if isinstance(returned, Mapping) else {DEFAULT_OUTPUT: returned}
    if not named:
        raise RunFailure("the model returned an empty dict")
    found: Outputs = {}
    for name, value in named.items():
        value, coordinates = along_its_time(value, time, vectorized)
        columns, own = _columns(value, time, vectorized)
        for label, column in columns.items():
            key = str(name) if label is None else f"{name}{COLUMN}{label}"
            try:
                found[key] = column if isinstance(column, Missing) else _value(key, column, own)
            except RunFailure as error:
                found[key] = Missing(str(error))
            found[key] = with_coordinates(found[key], coordinates)
    if all(isinstance(value, Missing) for value in found.values()):
        raise RunFailure(next(v.reason for v in found.values() if isinstance(v, Missing)))
    return found


def along_its_time(value: Any, time: Time | None, runs: bool) -> tuple[Any, Coordinates | None]:
    """A DataArray or `Field` as a series, if it has a time, and its other coordinates.

    With `runs`, those are its first dimension, and the coordinates are those of one run.
    """
    if isinstance(value, Series) and isinstance(field := value.values, Field):
        value = field_on(
            field._places, field.values, field._axis, value.time, value.after, field._components
        )
    if isinstance(value, Field):
        series = Series(value.time, value.values, after=value._after)
        coordinates = value._coordinates(int(runs), len(time) if time else None)
        return value.values if value.time is None else series, coordinates
    found = coordinates_of(value)
    if found is None or len(found.dims) <= runs:
        return value, None
    coordinates = found.of_one_run() if runs else found
    if (dim := coordinates.find_time(any_name=time is None)) is None:
        return np.asarray(value), coordinates
    steps, coordinates = coordinates.values[dim][1], replace(coordinates.without(dim), time=dim)
    if time and not time.kind and steps.dtype.kind == "M" and len(steps) == len(time):
        steps = time.values  # the study gives its dates numbers of its own
    order = np.argsort(steps, kind="stable")
    values = np.moveaxis(np.asarray(value), coordinates.time_axis + runs, int(runs))
    return Series(steps[order], values.take(order, int(runs))), coordinates


def with_coordinates(value: Any, coordinates: Coordinates | None) -> Any:
    if coordinates is None or isinstance(value, Missing):
        return value
    if isinstance(value, Series):
        return replace(value, values=labelled(value.values, coordinates))
    return labelled(value, coordinates)


def whole_outputs(outputs: Outputs) -> Outputs:
    """With the columns of a table in one array again."""
    groups: dict[str, list[Any]] = {}
    for key, value in outputs.items():
        groups.setdefault(key.partition(COLUMN)[0], []).append(value)

    def stacked(columns: list[Any]) -> Value:
        if isinstance(columns[0], Trace):
            return replace(columns[0], values=np.stack([each.values for each in columns], axis=-1))
        return np.stack(columns, axis=-1)

    return {
        name: outputs[name] if name in outputs else stacked(own) for name, own in groups.items()
    }


def shown(name: str) -> str:
    return name.replace(COLUMN, ".").removeprefix(f"{DEFAULT_OUTPUT}." * (COLUMN in name))


def _columns(value: Any, time: Time | None, vectorized: bool) -> tuple[dict[Any, Any], Any]:
    """A table's columns by name, else the whole under None; and the times that it brings."""
    if isinstance(value, Series):
        named = _named(value.values) if np.ndim(value.values) > 1 or _fields(value.values) else {}
        return named or {None: value.values}, value
    is_pandas = type(value).__module__.startswith("pandas") and hasattr(value, "index")
    if vectorized:  # the rows are runs
        times = _index_times(value.columns, time) if hasattr(value, "columns") else None
        named = _named(value) if hasattr(value, "columns") or _fields(value) else {}
        return named or {None: value}, None if times is None else Series(times, None)
    named, times = _named(value), _index_times(value.index, time) if is_pandas else None
    if times is not None and not times.is_monotonic_increasing:  # such as falling frequencies
        return _columns(value.iloc[::-1], time, vectorized)
    clocks = [label for label in named if label.casefold() in TIME_NAMES]
    if times is None and clocks and np.ndim(named[clocks[0]]) == 1 and len(named) > 1:
        steps = np.asarray(named[clocks[0]])
        if len(steps) > 1 and (steps[1:] >= steps[:-1]).all():
            # A DataFrame keeps a column of numbers, which is part of the array that it has been.
            stays = is_pandas and steps.dtype.kind in "iuf"
            times = named[clocks[0]] if stays else named.pop(clocks[0])
    return named or {None: value}, None if times is None else Series(times, None)


def _fields(value: Any) -> tuple[str, ...]:
    return getattr(getattr(value, "dtype", None), "names", None) or ()


def _named(value: Any) -> dict[Any, Any]:
    if _fields(value):
        return {label: value[label] for label in _fields(value)}
    if not type(value).__module__.startswith("pandas") or not hasattr(value, "keys"):
        return {}
    labels = list(value.keys())
    named = all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)
    return (
        {label: value[label] for label in labels}
        if named and len(labels) <= MAX_NAMED_COLUMNS
        else {}
    )


def _index_times(index: Any, time: Time | None) -> Any:
    """A pandas index if it holds times; None if it only counts rows."""
    ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if len(index) < 2 or not ordered or index.nlevels > 1:
        return None
    if index.dtype.kind not in "iu":
        return index if index.dtype.kind in "fmM" or hasattr(index, "to_timestamp") else None
    if str(index.name).casefold() in TIME_NAMES:
        return index
    if np.array_equal(index, np.arange(len(index))):
        return None
    # Whole numbers may be years or seconds, or row numbers that a filter has left.
    if time is None:
        return index if index.name else None
    covers = index.min() <= time.values[0] and time.values[-1] <= index.max()
    return index if covers or len(index) != len(time) else None


def _value(name: str, value: Any, own: Series | None) -> Array | Trace:
    values = _floats(shown(name), value)
    if own is None:
        return values
    try:
        time = read_time(own.time)
    except (TypeError, ValueError):
        raise RunFailure(
            f"the times of output {shown(name)!r} must be numbers, dates or durations; "
            f"got {own.time!r:.80}"
        ) from None
    steps = time.values
    if own.after is not None and steps.ndim == 1 and values.shape[:1] == steps.shape:
        # Some solvers fill the steps after the end with NaN.
        known = np.flatnonzero(~np.isnan(values).reshape(len(steps), -1).all(axis=1))
        end = known[-1] + 1 if len(known) else None
        steps, values = steps[:end], values[:end]
    after = own.after if own.after is None or isinstance(own.after, str) else float(own.after)
    return Trace(steps, values, after=after, kind=time.kind)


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
