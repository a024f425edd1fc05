"""What the columns of a Parquet or Feather file unpack to, found before they are unpacked."""

import itertools
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.tables.variables import MAX_UNPACKED, Size


def children(datatype: Any) -> list[Any]:
    """The fields of a nested type."""
    datatype = getattr(datatype, "storage_type", datatype)
    return [datatype.field(k) for k in range(datatype.num_fields)]


def _leaf_count(datatype: Any) -> int:
    return sum(_leaf_count(field.type) for field in children(datatype)) or 1


def parquet_leaves(file: Any) -> list[range]:
    """For each column, the numbers of the flat columns that Parquet stores it in."""
    ends = itertools.accumulate((_leaf_count(f.type) for f in file.schema_arrow), initial=0)
    return list(itertools.starmap(range, itertools.pairwise(ends)))


def parquet_chunks(file: Any, leaves: Sequence[int]) -> Iterator[tuple[int, Any]]:
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        for leaf in leaves:
            yield leaf, group.column(leaf)


def parquet_size(file: Any, leaves: range) -> Size:
    """Text that repeats is counted once; `expanded_size` has the rest."""
    return Size.total(
        Size(
            chunk.num_values,
            max(chunk.total_uncompressed_size, chunk.num_values * file.schema.column(leaf).length),
        )
        for leaf, chunk in parquet_chunks(file, leaves)
    )


def check_shared_prefixes(path: Path, file: Any, leaves: Sequence[int]) -> None:
    """Text that is stored by its difference from the text before is measured in batches.

    No text is longer than its chunk, so a batch takes a quarter of the limit at most.
    """
    nbytes = 0
    for k, leaf in itertools.product(range(file.num_row_groups), leaves):
        group = file.metadata.row_group(k)
        chunk = group.column(leaf)
        if "DELTA_BYTE_ARRAY" in chunk.encodings and group.num_rows:
            row_bytes = chunk.total_uncompressed_size * math.ceil(chunk.num_values / group.num_rows)
            rows = max(MAX_UNPACKED // max(4 * row_bytes, 1), 1)
            for batch in file.reader.iter_batches(rows, [k], [leaf], use_threads=False):
                nbytes += batch.get_total_buffer_size()
                Size(0, nbytes).check(path)


@dataclass(frozen=True)
class _FlatTable:
    """A table of FlatBuffers, in which Arrow describes its data. pyarrow does not show those."""

    data: bytes
    start: int

    def number(self, layout: str, position: int) -> int:
        return struct.unpack_from(layout, self.data, position)[0]

    def position(self, slot: int) -> int | None:
        slots = self.start - self.number("<i", self.start)
        entry = 4 + 2 * slot
        offset = self.number("<H", slots + entry) if entry < self.number("<H", slots) else 0
        return self.start + offset if offset else None

    def table(self, slot: int) -> "_FlatTable":
        position = self.position(slot) or 0
        return _FlatTable(self.data, position + self.number("<I", position))

    def rows(self, slot: int, layout: str) -> list[tuple[int, ...]]:
        if not self.position(slot):
            return []
        start = self.table(slot).start + 4
        end = start + self.number("<I", start - 4) * struct.calcsize(layout)
        return list(struct.iter_unpack(layout, self.data[start:end]))


def _root(data: bytes, start: int) -> _FlatTable:
    return _FlatTable(data, start + struct.unpack_from("<I", data, start)[0])


def feather_sizes(data: bytes, schema: Any) -> list[Size]:
    """By column. The slots are those of File.fbs and Message.fbs in Arrow's specification."""
    footer = _root(data, len(data) - 10 - int.from_bytes(data[-10:-6], "little"))
    sizes = [Size()] * len(schema)
    for batch, body in _messages(footer, slot=3):
        lengths = (length for length, _ in batch.rows(1, "<qq"))
        buffers, variadic = _buffer_bytes(batch, body), (n for (n,) in batch.rows(4, "<q"))
        sizes = [
            Size.total([size, _field_size(field.type, lengths, buffers, variadic)])
            for size, field in zip(sizes, schema)
        ]
    # All dictionaries are unpacked, whichever column is read; the caller adds them.
    dictionaries = sum(
        sum(_buffer_bytes(m.table(1), body)) for m, body in _messages(footer, slot=2)
    )
    return [*sizes, Size(0, dictionaries)]


def _messages(footer: _FlatTable, slot: int) -> Iterator[tuple[_FlatTable, int]]:
    """The header of each, and where its body starts."""
    for start, header_length, _ in footer.rows(slot, "<qi4xq"):
        prefix = 8 if footer.number("<i", start) == -1 else 4  # before Arrow 0.15
        yield _root(footer.data, start + prefix).table(2), start + header_length


def _buffer_bytes(batch: _FlatTable, body: int) -> Iterator[int]:
    """A compressed buffer begins with its unpacked length."""
    for offset, length in batch.rows(2, "<qq"):
        yield (
            max(batch.number("<q", body + offset), length)
            if length and batch.position(3)
            else length
        )


def _field_size(
    datatype: Any, lengths: Iterator[int], buffers: Iterator[int], variadic: Iterator[int]
) -> Size:
    """Takes the field's share of the batch's lists, which run through the fields depth first."""
    from pyarrow import types

    datatype = getattr(datatype, "storage_type", datatype)
    count, length = datatype.num_buffers, next(lengths)
    if types.is_null(datatype) or types.is_union(datatype) or types.is_run_end_encoded(datatype):
        count -= 1  # no bitmap of nulls
    elif _is_view(datatype):
        count = 2 + next(variadic)
    nbytes = sum(itertools.islice(buffers, count))
    inner = Size.total(_field_size(f.type, lengths, buffers, variadic) for f in children(datatype))
    return Size(max(length, inner.cells), nbytes + inner.nbytes)


def _is_view(datatype: Any) -> bool:
    from pyarrow import types

    return types.is_string_view(datatype) or types.is_binary_view(datatype)


def expanded_size(array: Any) -> Size:
    """With each repeat of a dictionary's entry, a run or a view written out. At most."""
    cells, nbytes = _row_sizes(array)
    return Size(int(cells.sum()), int(nbytes.sum()))


def _row_sizes(array: Any) -> Any:
    """The cells and the bytes of each row."""
    import pyarrow.compute as pc
    from pyarrow import types

    array = getattr(array, "storage", array)
    datatype, rows = array.type, len(array)
    sizes = np.ones((2, rows))
    if not rows or array.null_count == rows:
        return sizes
    if types.is_dictionary(datatype):
        return _row_sizes(array.dictionary)[:, array.indices.fill_null(0).to_numpy()]
    if types.is_run_end_encoded(datatype):
        runs = np.searchsorted(array.run_ends.to_numpy(), array.offset + np.arange(rows), "right")
        return _row_sizes(array.values)[:, runs]
    if types.is_struct(datatype) and datatype.num_fields:
        return sum(_row_sizes(array.field(k)) for k in range(datatype.num_fields))
    if hasattr(array, "values"):  # lists of any kind
        if types.is_fixed_size_list(datatype):
            starts = (array.offset + np.arange(rows)) * datatype.list_size
            ends = starts + datatype.list_size
        else:
            offsets = array.offsets.to_numpy()
            starts = offsets[:rows]
            ends = starts + array.sizes.to_numpy() if hasattr(array, "sizes") else offsets[1:]
        totals = np.pad(_row_sizes(array.values).cumsum(axis=1), [(0, 0), (1, 0)])
        return np.maximum(totals[:, ends] - totals[:, starts], 1)
    if _is_view(datatype):  # each takes 16 bytes, and begins with its length
        sizes[1] = np.frombuffer(array.buffers()[1], "<u4", 4 * rows, 16 * array.offset)[::4]
    elif datatype.num_buffers == 3 and not types.is_union(datatype):  # text or bytes
        sizes[1] = pc.binary_length(array).fill_null(0).to_numpy()
    else:
        sizes[1] = array.nbytes / rows
    return sizes
