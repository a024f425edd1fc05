"""Arrays by name, as binary formats hold them, as the columns of a table."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of, labelled
from pce_sa.errors import InputError, StudyWarning, suggest, warn
from pce_sa.tables.columns import SheetColumn, Whole
from pce_sa.tables.header import name_key
from pce_sa.tables.names import may_be_time
from pce_sa.tables.nesting import LEAST_GROUPS, UnevenSteps, flattened, plain_array
from pce_sa.tables.sheets import as_cell
from pce_sa.tables.variables import UNOPENED, Size, Unreadable, Variable, unpacks_too_large

PARTS: dict[str, Callable[[Array], Array]] = {
    "mag": np.abs,
    "db": lambda values: 20 * np.log10(abs(values)),
    "phase": lambda values: np.degrees(np.unwrap(np.angle(values), axis=0)),
    "real": np.real,
    "imag": np.imag,
}
_PART_UNITS = {"db": "", "phase": "deg"}  # the other parts keep the variable's
_PART = re.compile(rf"({'|'.join(PARTS)})\((.+)\)", re.IGNORECASE)
_ELEMENT = re.compile(r"\[[\d, ]+\]$|@.*")


def array_columns(
    path: Path,
    nested: Mapping[str, Any],
    wanted: Sequence[Any],
    of_runs: bool,
    groups_may_be_runs: bool = True,
) -> list[SheetColumn]:
    """Rows are runs; or in a solver's file, the steps of the last `wanted` array."""
    by_path = not of_runs and any("/" in str(name) for name in wanted)
    members = dict(flattened(nested, stack=groups_may_be_runs and not by_path))
    variables = {"/".join(place): variable for place, variable in members.items()}
    namesakes = Counter(place[-1] for place in members)
    names = {"/".join(p): p[-1] if namesakes[p[-1]] == 1 else "/".join(p) for p in members}
    holders = {name: _holder(name, names) for name in wanted if isinstance(name, str)}
    asked = [] if of_runs else [key for key in holders.values() if key]
    for name, key in holders.items():
        if not key and not of_runs:
            if any(variable is UNOPENED for variable in variables.values()):
                raise unpacks_too_large(path)
            raise InputError(f"{path} has no variable {name!r}. {suggest(name, names.values())}")
    if asked and len(holders) == len(set(wanted)):
        variables = {key: variables[key] for key in asked}
    arrays = _read(path, variables, names, set(holders.values()), of_runs)
    units = {key: _unit(variables[key], values) for key, values in arrays.items()}
    for name, key in holders.items():
        if key and key in arrays and (part := _PART.fullmatch(name)) and not _match(name, names):
            function = part[1].lower()
            values = np.asarray(PARTS[function](np.atleast_1d(arrays[key])))
            arrays[name], names[name] = values.reshape(arrays[key].shape), name
            units[name] = _PART_UNITS.get(function, units[key])
    rows = len(np.atleast_1d(arrays[asked[-1]])) if asked and asked[-1] in arrays else _rows(arrays)
    lines, columns = np.arange(1, rows + 1), []
    for key, values in arrays.items():
        values = np.full(rows, values) if not values.ndim and not of_runs else values
        name, unit = names[key], units[key]
        if values.shape == (rows,):
            aliases = list(dict.fromkeys([key, key.replace("/", ".")]))
            columns.append(SheetColumn(path, name, lines, _cells(values), "", aliases, unit=unit))
        elif rows in values.shape and values.dtype.kind in "biufc":
            whole = Whole(name, _with_rows_first(values, rows, arrays), unit)
            cells = np.asarray(whole.values.reshape(rows, -1).T)
            columns += [
                SheetColumn(path, label, lines, column, whole=whole, unit=unit)
                for label, column in zip(_labels(whole, key, arrays), cells)
            ]
        elif key in asked and rows not in values.shape:
            raise InputError(
                f"{path}: {name!r} has shape {values.shape}, where {names[asked[-1]]!r} has {rows} "
                "values; read each by itself."
            )
        elif of_runs and values.size > rows / 2 and not _is_an_axis(values, arrays):
            shapes = f"has shape {values.shape}, where the others have {rows} runs"
            warn(f"{path}: {name!r} {shapes}, and is left out.", StudyWarning)
    if not columns:
        raise InputError(f"{path} holds no array of numbers.")
    return columns


def _read(
    path: Path,
    variables: Mapping[str, Variable],
    names: Mapping[str, str],
    needed: set[str | None],
    of_runs: bool,
) -> dict[str, Array]:
    """Those that are not empty."""
    Size.total(variable.size for variable in variables.values()).check(path)
    arrays: dict[str, Array] = {}
    reasons: dict[str, Unreadable] = {}
    for key, variable in variables.items():
        try:
            values = plain_array(variable.read(), names[key])
        except Unreadable as reason:
            reasons[key] = reason
            continue
        if variable.labels and of_runs:  # a solver's output must be a number
            labels = [variable.labels.get(code, code) for code in values.ravel().tolist()]
            values = np.array(labels, object).reshape(values.shape)
        if values.size:
            arrays[key] = values
    for steps in [reason for reason in reasons.values() if isinstance(reason, UnevenSteps)]:
        reasons |= {key: steps for key, values in arrays.items() if values.shape[:2] == steps.shape}
    arrays = {key: values for key, values in arrays.items() if key not in reasons}
    for key in sorted(reasons, key=lambda key: key not in needed):
        fault = f"{path}: {names[key]!r} {reasons[key]}."
        if key in needed or not arrays:
            raise InputError(fault)
        warn(f"{fault} It is left out.", StudyWarning)
    return arrays


def _unit(variable: Variable, values: Array) -> str:
    if values.dtype.kind == "m":
        return "s"
    return variable.unit if values.dtype.kind in "iufc" else ""


def _is_an_axis(values: Array, arrays: Mapping[str, Array]) -> bool:
    return values.ndim == 1 and any(len(values) in v.shape for v in arrays.values() if v.ndim > 1)


def _match(name: str, names: Mapping[str, str]) -> str | None:
    for form in str, name_key:
        for key, short in names.items():
            if form(name.lstrip("/")) in (form(key), form(short), form(key.replace("/", "."))):
                return key
    return None


def _holder(name: str, names: Mapping[str, str]) -> str | None:
    """The array that it is, or of which it is an element or a part."""
    part = _PART.fullmatch(name)
    for form in dict.fromkeys([name, _ELEMENT.sub("", name), part[2] if part else name]):
        if key := _match(form, names):
            return key
    return None


def _in_double_precision(values: Array) -> Array:
    return np.asarray(values, complex if values.dtype.kind == "c" else float)


def _cells(values: Array) -> Array:
    if values.dtype.kind in "iufc":
        return labelled(_in_double_precision(values).copy(), coordinates_of(values))
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    if values.dtype.kind == "M":
        values = np.where(np.isnat(values), "", values.astype(str))
    return np.array([as_cell(value) for value in values.tolist()], object)


def _instants(arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {
        name: values
        for name, values in arrays.items()
        if may_be_time(name.rpartition("/")[2])
        and values.ndim == 1
        and values.dtype.kind in "iufmM"
        and (values[1:] > values[:-1]).all()
    }


def _rows(arrays: Mapping[str, Array]) -> int:
    """The length that most arrays have along some dimension, but for that of a time."""
    votes: Counter[int] = Counter()
    steps = {len(values) for values in _instants(arrays).values()}
    for values in arrays.values():
        if values.dtype.kind in "biufc" or values.size > LEAST_GROUPS:
            lengths = values.shape[:1] if coordinates_of(values) else values.shape
            votes.update(dict.fromkeys(lengths, 1))
    series = any(values.ndim > 1 for values in arrays.values())
    return max(votes, key=lambda n: (not (series and n in steps), votes[n]), default=1)


def _with_rows_first(values: Array, rows: int, arrays: Mapping[str, Array]) -> Array:
    """An array with no coordinates takes the file's time, if one of its dimensions fits that."""
    coordinates, axis = coordinates_of(values), values.shape.index(rows)
    values = np.moveaxis(_in_double_precision(values), axis, 0)
    dims = [f"index_{k - 1}" for k in range(values.ndim)]
    if coordinates:
        dims = [coordinates.dims[axis], *coordinates.dims[:axis], *coordinates.dims[axis + 1 :]]
        return labelled(values, Coordinates(tuple(dims), coordinates.values))
    for steps in _instants(arrays).values():
        if len(steps) in values.shape[1:]:
            dims[values.shape.index(len(steps), 1)] = "time"
            return labelled(values, Coordinates(tuple(dims), {"time": (("time",), steps)}))
    return values


def _labels(whole: Whole, key: str, arrays: Mapping[str, Array]) -> list[str]:
    """A matrix's columns go by their instants or labels, or by a list of names in the file."""
    shape, coordinates = whole.values.shape[1:], coordinates_of(whole.values)
    along = (
        coordinates.values.get(coordinates.dims[1], (0, None))[1]
        if coordinates and len(shape) == 1
        else None
    )
    if along is not None and whole.is_series and along.dtype.kind in "iuf":
        return [f"{whole.name}@{t}" for t in along.tolist()]
    if coordinates and along is not None and along.dtype.kind == "U":
        dims = [getattr(coordinates_of(values), "dims", ()) for values in arrays.values()]
        alone = sum(coordinates.dims[1] in others for others in dims)
        return [label if alone == 1 else f"{whole.name} {label}" for label in along.tolist()]
    lists = [n for n, v in arrays.items() if v.shape == shape and isinstance(v.item(0), str)]
    matrices = [n for n, v in arrays.items() if v.ndim == 2 and v.size == whole.values.size]
    if len(lists) > 1 or len(matrices) > 1:
        lists = [name for name in lists if name_key(name).startswith(name_key(key))]
    if len(lists) == 1 and len(shape) == 1:
        return [str(name).strip() for name in arrays[lists[0]]]
    return [f"{whole.name}[{','.join(map(str, place))}]" for place in np.ndindex(shape)]
