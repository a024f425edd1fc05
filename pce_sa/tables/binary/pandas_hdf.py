"""What pandas' `to_hdf` writes. pandas' own reader would run any code that the file has pickled."""

import io
import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.tables.variables import Unreadable, decoded, unreadable, with_gaps

Read = Callable[[Any], Array]  # the values of a dataset
Columns = list[tuple[Any, Any]]  # each with its name
_REMEDY = "save the table with to_parquet or to_csv"


class _Inert:
    """Stands in for every class and function that a pickle names."""

    state: Any = None

    def __init__(self, *_: Any): ...

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _PlainUnpickler(pickle.Unpickler):
    """Builds lists, dicts, text and numbers, and imports nothing."""

    def find_class(self, module: str, name: str) -> type:
        return _Inert


def datasets(group: Any) -> list[Any]:
    """All that `columns` may read."""
    import h5py

    links = {name: group.get(name, getlink=True) for name in group if not name.startswith("_i_")}
    if not all(isinstance(link, h5py.HardLink) for link in links.values()):
        raise ValueError(f"{group.name} links to other places, which pandas never does")
    items = [group[name] for name in links]
    return [d for item in items for d in ([item] if hasattr(item, "dtype") else datasets(item))]


def columns(group: Any, read: Read) -> Any:
    try:
        index, data = _table(group, read) if "table" in group else _fixed(group, read)
    except Unreadable as reason:
        return unreadable(str(reason))
    return with_index(index, data)


def with_index(levels: Columns, data: Columns) -> dict[str, Any]:
    """The index comes first. A level of whole numbers with no name only counts the rows."""
    named: dict[str, Any] = {}
    for name, values in data:
        if str(name) in named:
            values = unreadable("is the name of several columns; rename all but one")
        named[str(name)] = values
    index = {}
    for k, (name, values) in enumerate(levels):
        if name is None and isinstance(values, np.ndarray) and values.dtype.kind in "iu":
            continue
        if name is None:
            name = f"level_{k}" if "index" in index else "index"
        if str(name) not in named:  # else it was made from that column
            index[str(name)] = values
    return index | named


def _attribute(item: Any, name: str) -> Any:
    """PyTables pickles all but plain numbers and text, and knows a pickle by its last point."""
    import h5py

    if name not in item.attrs:
        return None
    value = item.attrs[name]
    if isinstance(value, h5py.Empty):
        return ""
    is_utf8 = isinstance(value, bytes) and item.attrs.get_id(name).get_type().get_cset()
    if isinstance(value, bytes) and value.endswith(b".") and not is_utf8:
        return _PlainUnpickler(io.BytesIO(value), encoding="latin-1").load()
    return decoded(value)


def _typed(values: Array, kind: str | None) -> Array:
    """Dates, durations and truth values are stored as integers."""
    if time := re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind or ""):
        return values.astype(np.int64).view(f"{time[1]}[{time[2] or 'ns'}]")
    return values.astype(bool) if kind == "bool" else values


def _stored(dataset: Any, read: Read) -> Array:
    """An array of the fixed form."""
    import h5py

    if "shape" in dataset.attrs:  # in place of an empty one
        return np.zeros(_attribute(dataset, "shape")[::-1])
    values = read(dataset)
    if values.dtype == object:
        pickled = _PlainUnpickler(io.BytesIO(values[0].tobytes())).load()
        _, shape, _, _, cells = pickled.state  # of an ndarray
        values = np.fromiter(cells, object).reshape(shape)
        return np.where(values != values, np.array(None), values)
    if isinstance(dataset.id.get_type(), h5py.h5t.TypeBitfieldID):
        return values.astype(bool)
    return _typed(values, _attribute(dataset, "value_type") or _attribute(dataset, "kind"))


def _levels(group: Any, axis: str, read: Read) -> Columns:
    if _attribute(group, f"{axis}_variety") != "multi":
        return [(_attribute(group[axis], "name"), _stored(group[axis], read))]
    levels = []
    for k in range(_attribute(group, f"{axis}_nlevels")):
        level, codes = group[f"{axis}_level{k}"], read(group[f"{axis}_label{k}"])
        levels.append((_attribute(level, "name"), _at(_stored(level, read), codes)))
    return levels


def _at(categories: Array, codes: Array) -> Array:
    return with_gaps(categories[codes], codes < 0)


def _names(group: Any, axis: str, read: Read) -> list[Any]:
    levels = [map(decoded, values.tolist()) for _, values in _levels(group, axis, read)]
    return [parts if len(parts) > 1 else parts[0] for parts in zip(*levels)]


def _fixed(group: Any, read: Read) -> tuple[Columns, Columns]:
    """Blocks of columns of one type."""
    if _attribute(group, "pandas_type") == "series":
        name = _attribute(group, "name")
        name = group.name.rpartition("/")[2] if name is None else name
        return _levels(group, "index", read), [(name, _stored(group["values"], read))]
    if _attribute(group, "pandas_type") != "frame":
        raise Unreadable(f"is neither a DataFrame nor a Series; {_REMEDY}")
    data: dict[Any, Array] = {}
    for k in range(_attribute(group, "nblocks")):
        names, block = (
            _names(group, f"block{k}_items", read),
            _stored(group[f"block{k}_values"], read),
        )
        data |= zip(names, block.reshape(-1, len(names)).T)
    return _levels(group, "axis1", read), _in_order(data, _names(group, "axis0", read))


def _table(group: Any, read: Read) -> tuple[Columns, Columns]:
    """Records with a field for the index and for each block. A MultiIndex is among the columns."""
    records = read(group["table"])
    data = dict(_blocks(group, records, read))
    order = _attribute(group, "non_index_axes")[0][1]
    if isinstance(levels := _attribute(group, "levels"), list):
        index = [(None if re.fullmatch(r"level_\d+", n) else n, data.pop(n)) for n in levels]
        return index, _in_order(data, [name for name in order if name not in levels])
    name = _attribute(group, "info").get("index", {}).get("index_name")
    values = _typed(records["index"], _attribute(group["table"], "index_kind"))
    return [(name, values)], _in_order(data, order)


def _blocks(group: Any, records: Array, read: Read) -> Iterator[tuple[Any, Array]]:
    table = group["table"]
    for field in _attribute(group, "values_cols"):
        names: Sequence[Any] = _attribute(table, f"{field}_kind")
        block = _typed(records[field], _attribute(table, f"{field}_dtype"))
        if _attribute(table, f"{field}_meta") == "category":
            block = _at(_table(group[f"meta/{field}/meta"], read)[1][0][1], block)
        elif block.dtype.kind == "S":
            gap = _attribute(table, f"{field}_nan_rep") or _attribute(group, "nan_rep") or "nan"
            block = with_gaps(block, block == gap.encode())
        yield from zip(names, block.reshape(-1, len(names)).T)


def _in_order(data: dict[Any, Array], names: Iterable[Any]) -> Columns:
    if any(isinstance(name, _Inert) for name in data):
        raise Unreadable(f"has pickled objects for the names of its columns; {_REMEDY}")
    return [(name, data[name]) for name in names]
