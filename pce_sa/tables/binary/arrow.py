"""Parquet and Feather files, through pyarrow."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import from_extra
from pce_sa.tables.binary import arrow_sizes, cf
from pce_sa.tables.binary.pandas_hdf import with_index
from pce_sa.tables.nesting import RAGGED, with_a_row_each
from pce_sa.tables.sheets import MAX_CELLS
from pce_sa.tables.variables import Size, Unreadable, Variable, decoded, unreadable, within_limits

_PASSED_OVER = unreadable("would pass the limit for a table; save it in a file of its own")


def columns(path: Path, data: bytes, form: str, wanted: Sequence[Any] | None) -> dict[str, Any]:
    """A struct is a group of columns, and a column of lists is a matrix."""
    from_extra("pyarrow.parquet", "parquet", f"{path}, a file of {form},")
    schema, rows, arrays = (_parquet if form == "Parquet" else _feather)(path, data, wanted)
    pandas = schema.pandas_metadata or {}
    # Where pandas keeps `attrs`, in which `read_table` gives the units.
    units = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}")).get("units")
    units = units if isinstance(units, dict) else {}
    named = [
        (
            f.name,
            _member(path, f, arrays[k], str(units.get(f.name, "")))
            if k in arrays
            else _PASSED_OVER,
        )
        for k, f in enumerate(schema)
    ]
    levels, stored = [], dict(named)
    for level in pandas.get("index_columns", []):
        if isinstance(
            level, dict
        ):  # a range, which is not stored. It is stale if rows were dropped
            steps = range(level["start"], level["stop"], level["step"])
            if level["name"] is not None and len(steps) == rows <= MAX_CELLS:
                levels.append((level["name"], np.arange(steps.start, steps.stop, steps.step)))
        elif level in stored:
            named = [pair for pair in named if pair[0] != level]
            if not re.fullmatch(r"__index_level_\d+__", level):
                levels.append((level, stored[level]))
            elif "int" not in str(schema.field(level).type):
                levels.append((None, stored[level]))
    return with_index(levels, named)


def _chosen(
    path: Path, schema: Any, sizes: Sequence[Size], wanted: Sequence[Any] | None
) -> list[int]:
    """The numbers of the columns to read."""

    def names(field: Any) -> list[str]:
        return [
            field.name,
            *(n for child in arrow_sizes.children(field.type) for n in names(child)),
        ]

    members = {f"#{k}": names(field) for k, field in enumerate(schema)}
    return [int(key[1:]) for key in within_limits(path, dict(zip(members, sizes)), wanted, members)]


def _parquet(
    path: Path, data: bytes, wanted: Sequence[Any] | None
) -> tuple[Any, int, dict[int, Any]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    schema, leaves = file.schema_arrow, arrow_sizes.parquet_leaves(file)
    chosen = _chosen(path, schema, [arrow_sizes.parquet_size(file, r) for r in leaves], wanted)
    flat = [leaf for k in chosen for leaf in leaves[k]]
    arrow_sizes.check_shared_prefixes(path, file, flat)
    # Text that repeats stays in a dictionary until it is measured, where pyarrow can keep it there.
    chunks = list(arrow_sizes.parquet_chunks(file, flat))
    texts = {leaf for leaf, chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    deltas = {leaf for leaf, chunk in chunks if "DELTA" in "".join(chunk.encodings)}
    in_dictionaries = list(texts - deltas)
    file = pq.ParquetFile(
        pa.BufferReader(data), metadata=file.metadata, read_dictionary=in_dictionaries
    )
    batches = (
        batch
        for group in range(file.num_row_groups)
        for batch in file.reader.iter_batches(MAX_CELLS, [group], flat, use_threads=False)
    )
    return schema, file.metadata.num_rows, dict(zip(chosen, _measured(path, batches, len(chosen))))


def _feather(
    path: Path, data: bytes, wanted: Sequence[Any] | None
) -> tuple[Any, int, dict[int, Any]]:
    import pyarrow as pa

    schema = pa.ipc.open_file(data).schema
    *sizes, dictionaries = arrow_sizes.feather_sizes(data, schema)
    dictionaries.check(path)
    chosen = _chosen(path, schema, sizes, wanted)
    options = pa.ipc.IpcReadOptions(included_fields=chosen, use_threads=False)
    file = pa.ipc.open_file(data, options=options)
    batches = map(file.get_batch, range(file.num_record_batches if chosen else 0))
    arrays = _measured(path, batches, len(chosen))
    return schema, len(arrays[0]) if arrays else 0, dict(zip(chosen, arrays))


def _measured(path: Path, batches: Any, width: int) -> list[Any]:
    """The columns of all batches, unless they pass the limits when they are written out."""
    import pyarrow as pa

    total, kept = Size(), []
    for batch in batches:
        batch.validate(full=True)
        total = Size.total([total, *map(arrow_sizes.expanded_size, batch.columns)])
        total.check(path)
        kept.append(batch.columns)
    return [pa.chunked_array(chunks) for chunks in zip(*kept or [[pa.nulls(0)] * width])]


def _member(path: Path, field: Any, column: Any, unit: str) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    metadata = {decoded(key): value for key, value in (field.metadata or {}).items()}
    if metadata.get("ARROW:extension:name") == b"pandas.period":
        return _periods(column, json.loads(metadata["ARROW:extension:metadata"])["freq"])
    if getattr(field.type, "extension_name", "") == "pandas.period":  # once pandas has declared it
        return _periods(column, field.type.freq)
    column, unit = _decoded(column), cf.unit_of(metadata) or unit
    if pa.types.is_struct(column.type):
        parts = zip(column.type, column.flatten())
        return {child.name: _member(path, child, values, unit) for child, values in parts}
    if pa.types.is_map(column.type):
        entries = column.cast(pa.list_(pa.struct([column.type.key_field, column.type.item_field])))
        keys = pc.unique(_decoded(pc.list_flatten(entries).flatten()[0]))
        Size(len(keys) * len(column)).check(path)
        plain = column.cast(pa.map_(keys.type, column.type.item_type))
        return {
            str(key): _member(
                path, pa.field(str(key), pa.null()), pc.map_lookup(plain, key, "last"), unit
            )
            for key in keys
        }
    if _is_list(column.type):
        return _lists(path, field, column, unit)
    if pa.types.is_nested(column.type):
        return unreadable(f"is of the type {column.type}; save it as plain numbers or text")
    return Variable((len(column),), 0, lambda: _values(column), unit)


def _periods(column: Any, frequency: str) -> Array:
    """Each as the date on which it starts. They are stored by their numbers from 1970."""
    from pandas import PeriodIndex

    ordinals = _decoded(column).fill_null(np.iinfo(np.int64).min).to_numpy()
    return PeriodIndex.from_ordinals(ordinals, freq=frequency).start_time.to_numpy()


def _is_list(datatype: Any) -> bool:
    return datatype.num_fields == 1 and hasattr(datatype, "value_field")


def _decoded(column: Any) -> Any:
    """With its values written out in their plain type."""
    import pyarrow as pa
    import pyarrow.compute as pc

    datatype = column.type
    if hasattr(datatype, "storage_type"):
        return _decoded(pa.chunked_array([c.storage for c in column.chunks], datatype.storage_type))
    if pa.types.is_dictionary(datatype):
        chunks = [chunk.dictionary for chunk in column.chunks]
        if pa.types.is_string_view(datatype.value_type):  # from which pyarrow cannot take
            chunks = [pa.array(chunk.to_pylist(), pa.string()) for chunk in chunks]
        taken = [entries.take(chunk.indices) for entries, chunk in zip(chunks, column.chunks)]
        return _decoded(pa.chunked_array(taken, None if taken else pa.null()))
    return _decoded(pc.run_end_decode(column)) if pa.types.is_run_end_encoded(datatype) else column


def _lists(path: Path, field: Any, column: Any, unit: str) -> Any:
    """The elements are read as one column, which is then cut into rows."""
    import pyarrow.compute as pc

    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    filled = np.flatnonzero(lengths)
    if not len(filled):
        return np.full(len(column), np.nan)
    width = int(lengths[filled[0]])

    def in_rows(name: str, member: Any) -> Any:
        if isinstance(member, dict):
            return {key: in_rows(key, inner) for key, inner in member.items()}
        elements = Variable.of(member)
        if (lengths[filled] != width).any():
            return unreadable(RAGGED)

        def read() -> Array:
            values = elements.read()
            values = values.reshape(len(filled), *([width] if width > 1 else []), *values.shape[1:])
            return with_a_row_each(values, filled, len(column), name)

        return Variable((len(column), width, *elements.shape[1:]), 0, read, elements.unit)

    inner = column.type.value_field.with_name("")
    return in_rows(field.name, _member(path, inner, pc.list_flatten(column), unit))


def _values(column: Any) -> Array:
    """A null is NaN among numbers, NaT among instants, and else None."""
    import pyarrow as pa

    if pa.types.is_decimal(column.type):  # by way of text, which rounds correctly
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_time(column.type):
        column = column.cast(pa.string())
    elif pa.types.is_interval(column.type):
        raise Unreadable("holds months and days, which have no one length; save it as a duration")
    return np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in column.chunks] or [[]])
