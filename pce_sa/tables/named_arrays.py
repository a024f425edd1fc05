"""Arrays by name, as binary formats hold them, as the columns of a table."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of, labelled
from pce_sa.errors import InputError, StudyWarning, suggest, warn
from pce_sa.tables.columns import SheetColumn, Whole
from pce_sa.tables.header import name_key
from pce_sa.tables.names import may_be_time
from pce_sa.tables.sheets import MAX_CELLS, as_cell, too_large

LEAST_GROUPS = 5  # with the same members, for each to be a run
PARTS: dict[str, Callable[[Array], Array]] = {
    "mag": np.abs,
    "db": lambda values: 20 * np.log10(abs(values)),
    "phase": lambda values: np.degrees(np.unwrap(np.angle(values), axis=0)),
    "real": np.real,
    "imag": np.imag,
}
_PART = re.compile(rf"({'|'.join(PARTS)})\((.+)\)", re.IGNORECASE)
_ELEMENT = re.compile(r"\[[\d, ]+\]$|@.*")


def _flattened(value: Any, name: str, stack: bool) -> Iterator[tuple[str, Any]]:
    """Groups, structs and records get joined names. With `stack`, many alike are a row each."""
    if stack and isinstance(value, Mapping) and _are_alike(groups := list(value.values())):
        yield f"{name}/run".lstrip("/"), np.array(list(value))
        value = groups
    if isinstance(value, list) and value and all(isinstance(one, Mapping) for one in value):
        runs = [dict(_flattened(one, name, stack)) for one in value]
        for key in dict.fromkeys(key for run in runs for key in run):
            yield key, _stacked(key, [run.get(key) for run in runs])
    elif isinstance(value, Mapping) or getattr(getattr(value, "dtype", None), "names", None):
        for key in value if isinstance(value, Mapping) else value.dtype.names:
            yield from _flattened(value[key], f"{name}/{key}".strip("/"), stack)
    else:
        yield name, value


def _are_alike(groups: list[Any]) -> bool:
    if len(groups) < LEAST_GROUPS or not all(isinstance(group, Mapping) for group in groups):
        return False
    return 2 * Counter(frozenset(group) for group in groups).most_common(1)[0][1] > len(groups)


def _stacked(name: str, values: list[Any]) -> Array:
    """A run that lacks it has NaN. Instants that all runs share are given once."""
    if sum(math.prod(np.shape(value)) for value in values) > MAX_CELLS:
        raise InputError(f"{name!r} has over {MAX_CELLS:,} values, the limit for a table.")
    known = [np.squeeze(value) for value in values if value is not None and np.size(value)]
    is_time = known and known[0].ndim == 1 and may_be_time(name.rpartition("/")[2])
    if any(v.shape != known[0].shape or (is_time and (v != known[0]).any()) for v in known):
        raise InputError(
            f"The file's groups differ in the steps or the shape of {name!r}. Ask for one by its "
            "path; or if they are runs, pass them to fit() as a list of Series."
        )
    if is_time:
        return known[0]
    gap = np.full(known[0].shape if known else (), np.nan)
    return np.array([np.squeeze(v) if v is not None and np.size(v) else gap for v in values])


def array_columns(
    path: Path, nested: Mapping[str, Any], wanted: Sequence[Any], of_runs: bool
) -> list[SheetColumn]:
    """Rows are runs; or in a solver's file, the steps of the last `wanted` array."""
    by_path = not of_runs and any("/" in str(name) for name in wanted)
    arrays = dict(_flattened(nested, "", stack=not by_path))
    short = Counter(name.rpartition("/")[2] for name in arrays)
    names = {n: last if short[last := n.rpartition("/")[2]] == 1 else n for n in arrays}
    asked = [_asked(path, name, names) for name in wanted if isinstance(name, str) and not of_runs]
    if asked and len(asked) == len(wanted):
        arrays = {name: arrays[name] for name in asked}
    if sum(math.prod(np.shape(value)) for value in arrays.values()) > MAX_CELLS:
        raise too_large(path)
    arrays = {name: own for name, value in arrays.items() if (own := _loaded(value)).size}
    for name in wanted:
        if (part := _PART.fullmatch(str(name))) and (key := _match(part[2], names) or "") in arrays:
            arrays[name], names[name] = PARTS[part[1].lower()](arrays[key]), name
    if not arrays:
        raise InputError(f"{path} holds no array of numbers.")
    rows = len(np.atleast_1d(arrays[asked[-1]])) if asked and asked[-1] in arrays else _rows(arrays)
    lines, found = np.arange(1, rows + 1), []
    for key, values in arrays.items():
        values = np.full(rows, values) if not values.ndim and not of_runs else values
        if values.shape == (rows,):
            found.append(SheetColumn(path, names[key], lines, _cells(values), aliases=[key]))
        elif rows in values.shape and values.dtype.kind in "biuf":
            whole = Whole(names[key], _with_rows_first(values, rows, arrays))
            cells, labels = whole.values.reshape(rows, -1).T, _labels(whole, key, arrays)
            found += [
                SheetColumn(path, label, lines, own, whole=whole)
                for label, own in zip(labels, np.asarray(cells))
            ]
        elif of_runs and values.size > rows / 2 and not _is_an_axis(values, arrays):
            shapes = f"has shape {values.shape}, where the others have {rows} runs"
            warn(f"{path}: {names[key]!r} {shapes}, and is left out.", StudyWarning)
    return found


def _is_an_axis(values: Array, arrays: Mapping[str, Array]) -> bool:
    return values.ndim == 1 and any(len(values) in v.shape for v in arrays.values() if v.ndim > 1)


def _match(name: str, names: Mapping[str, str]) -> str | None:
    for form in str, name_key:
        for key, short in names.items():
            if form(name.lstrip("/")) in (form(key), form(short), form(key.replace("/", "."))):
                return key
    return None


def _asked(path: Path, name: str, names: Mapping[str, str]) -> str:
    """The array that holds it."""
    part = _PART.fullmatch(name)
    for form in name, _ELEMENT.sub("", name), part[2] if part else name:
        if key := _match(form, names):
            return key
    raise InputError(f"{path} has no variable {name!r}. {suggest(name, names.values())}")


def _loaded(value: Any) -> Array:
    """With no dimension of length one, and objects other than text left out."""
    own, values = coordinates_of(value), np.asarray(value)
    if own and len(own.dims) > 1:
        return labelled(values, own)
    if values.dtype.kind in "OS":
        cells = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.flat]
        plain = all(np.ndim(v) == 0 and not isinstance(v, Mapping) for v in cells)
        return (
            np.array(cells if plain else [], object).reshape(values.shape if plain else 0).squeeze()
        )
    return labelled(values, own) if own else values.squeeze()


def _cells(values: Array) -> Array:
    if values.dtype.kind in "iufc":
        return labelled(np.array(values, np.result_type(values, float)), coordinates_of(values))
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    return np.array(
        [as_cell(v) for v in (values.astype(str) if values.dtype.kind == "M" else values.tolist())],
        object,
    )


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
    own, axis = coordinates_of(values), values.shape.index(rows)
    values = np.moveaxis(np.asarray(values, float), axis, 0)
    dims = [f"index_{k - 1}" for k in range(values.ndim)]
    if own:
        dims = [own.dims[axis], *own.dims[:axis], *own.dims[axis + 1 :]]
        return labelled(values, Coordinates(tuple(dims), own.values))
    for steps in _instants(arrays).values():
        if len(steps) in values.shape[1:]:
            dims[values.shape.index(len(steps), 1)] = "time"
            return labelled(values, Coordinates(tuple(dims), {"time": (("time",), steps)}))
    return values


def _labels(whole: Whole, key: str, arrays: Mapping[str, Array]) -> list[str]:
    """A matrix's columns go by their instants or labels, or by a list of names in the file."""
    shape, own = whole.values.shape[1:], coordinates_of(whole.values)
    along = own.values.get(own.dims[1], (0, None))[1] if own and len(shape) == 1 else None
    if along is not None and whole.is_series and along.dtype.kind in "iuf":
        return [f"{whole.name}@{t}" for t in along.tolist()]
    if along is not None and along.dtype.kind == "U":
        alone = sum(own.dims[1] in getattr(coordinates_of(v), "dims", ()) for v in arrays.values())  # type: ignore[union-attr]
        return [label if alone == 1 else f"{whole.name} {label}" for label in along.tolist()]
    lists = [n for n, v in arrays.items() if v.shape == shape and isinstance(v.item(0), str)]
    matrices = [n for n, v in arrays.items() if v.ndim == 2 and v.size == whole.values.size]
    if len(lists) > 1 or len(matrices) > 1:
        lists = [name for name in lists if name_key(name).startswith(name_key(key))]
    if len(lists) == 1 and len(shape) == 1:
        return [str(name).strip() for name in arrays[lists[0]]]
    return [f"{whole.name}[{','.join(map(str, place))}]" for place in np.ndindex(shape)]
