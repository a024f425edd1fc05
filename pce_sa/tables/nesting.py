"""Groups, structs, records and cells as plain arrays."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import coordinates_of, labelled
from pce_sa.errors import InputError
from pce_sa.tables.names import may_be_time
from pce_sa.tables.sheets import MAX_CELLS
from pce_sa.tables.variables import UNOPENED, Unreadable, Variable, decoded, unreadable

LEAST_GROUPS = 5  # with the same members, for each to be a run
_REMEDY = (
    "Ask for one by its path, if it has one; or if they are runs, pass them to fit() as a list of "
    "Series"
)
RAGGED = f"has entries that differ in their length or shape. {_REMEDY}"

Place = tuple[str, ...]  # the names from the file's root down to a variable


class UnevenSteps(Unreadable):
    """Runs have instants of their own, so that no array of this `shape` is on common ones."""

    def __init__(self, name: str, shape: tuple[int, ...]):
        super().__init__(f"has no common instants, since the rows differ in {name!r}. {_REMEDY}")
        self.shape = shape


def flattened(value: Any, stack: bool, place: Place = ()) -> Iterator[tuple[Place, Variable]]:
    """A list of structs has a row for each. With `stack`, so have many groups that are alike."""
    if isinstance(value, Mapping):
        runs = run_groups(value) if stack else {}
        if runs:
            yield (*place, "run"), Variable.of(list(runs))
            yield from flattened(list(runs.values()), stack, place)
        for name, member in value.items():
            if name not in runs:
                yield from flattened(member, stack, (*place, name))
    elif isinstance(value, list):
        structs = [dict(flattened(struct, stack, place)) for struct in value]
        for member in dict.fromkeys(member for struct in structs for member in struct):
            yield member, _stacked_variable(member[-1], [struct.get(member) for struct in structs])
    elif fields := getattr(getattr(value, "dtype", None), "names", None):
        yield from flattened({name: value[name] for name in fields}, stack, place)
    else:
        yield place, Variable.of(value)


def run_groups(members: Mapping[str, Any]) -> dict[str, Any]:
    """Its groups, if they are many and alike, with at most a time and single values beside them."""
    groups = {name: member for name, member in members.items() if isinstance(member, Mapping)}
    if len(groups) < LEAST_GROUPS or any(
        getattr(member, "shape", isinstance(member, list)) and not may_be_time(name)
        for name, member in members.items()
        if name not in groups
    ):
        return {}
    most_alike = Counter(frozenset(group) for group in groups.values()).most_common(1)[0][1]
    return groups if 2 * most_alike > len(groups) else {}


def _stacked_variable(name: str, parts: Sequence[Variable | None]) -> Variable:
    present = [part for part in parts if part]
    if any(part is UNOPENED for part in present):
        return UNOPENED
    units = {part.unit for part in present} - {""}
    if len(units) > 1:
        return unreadable(f"is in {' and '.join(sorted(units))} by turns; save it in one unit")

    def read() -> Array:
        return stacked([plain_array(part.read(), name) if part else None for part in parts], name)

    shape = max((part.shape for part in present), key=math.prod)
    nbytes = sum(part.nbytes for part in present)
    return Variable((len(parts), *shape), nbytes, read, "".join(units), present[0].labels)


def stacked(rows: Sequence[Array | None], name: str) -> Array:
    """A row that is absent or empty has NaN."""
    filled = {k: np.squeeze(row) for k, row in enumerate(rows) if row is not None and row.size}
    shapes = {row.shape for row in filled.values()}
    if len(shapes) > 1:
        raise Unreadable(RAGGED)
    shape = shapes.pop() if shapes else ()
    if len(rows) * math.prod(shape) > MAX_CELLS:
        raise InputError(f"{name!r} has over {MAX_CELLS:,} cells, the limit for a table.")
    if not filled:
        return np.full(len(rows), np.nan)
    kinds = {row.dtype.kind for row in filled.values()}
    is_uniform = len(kinds) == 1 or kinds <= set("biufc")
    values = np.array(
        [row if is_uniform else row.tolist() for row in filled.values()],
        None if is_uniform else object,
    )
    return with_a_row_each(values, np.array(list(filled)), len(rows), name)


def with_a_row_each(values: Array, places: Array, count: int, name: str) -> Array:
    """`values` are the rows at `places`, of `count`. Instants that all share are given once."""
    if values.ndim == 2 and may_be_time(name):
        if (values != values[0]).any():
            raise UnevenSteps(name, (count, values.shape[1]))
        return values[0]
    if len(places) == count:
        return values
    if values.dtype.kind in "mM":
        table = np.full((count, *values.shape[1:]), "NaT", values.dtype)
    elif values.dtype.kind in "iufc":
        table = np.full((count, *values.shape[1:]), np.nan, np.result_type(values, float))
    else:
        table = np.full((count, *values.shape[1:]), None)
    table[places] = values
    return table


def plain_array(value: Any, name: str) -> Array:
    """Of numbers, dates or text, with no dimension of length one that has no coordinates."""
    coordinates, values = coordinates_of(value), np.asarray(value)
    if values.dtype.kind == "V":
        raise Unreadable("holds raw bytes or records; save it as plain numbers or text")
    if values.dtype.kind in "OS":
        values = _of_cells(values if coordinates else values.squeeze(), name)
    if coordinates and values.ndim == len(coordinates.dims):
        return labelled(values, coordinates)
    return values.squeeze()


def _of_cells(values: Array, name: str) -> Array:
    cells = [decoded(cell) for cell in values.flat]
    if all(cell is None or isinstance(cell, str) for cell in cells):
        return np.array(cells, object).reshape(values.shape)
    if all(isinstance(cell, int | float | complex | np.number) for cell in cells):
        return np.array(cells).reshape(values.shape)
    if not all(
        cell is None or isinstance(cell, Number | str | np.generic | np.ndarray) for cell in cells
    ):
        raise Unreadable("holds objects; save it as plain numbers or text")
    rows = [None if cell is None else plain_array(cell, "") for cell in cells]
    if values.ndim == 1:
        return stacked(rows, name)
    table = stacked(rows, "")
    return table.reshape(values.shape + table.shape[1:])
