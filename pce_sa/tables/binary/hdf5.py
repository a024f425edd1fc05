"""HDF5 files, through h5py."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.tables.binary import cf, pandas_hdf
from pce_sa.tables.binary.storage import chunk_counts, in_slabs, unpacked_bytes
from pce_sa.tables.variables import (
    MAX_UNPACKED,
    UNOPENED,
    Size,
    Unreadable,
    Variable,
    unreadable,
    with_gaps,
)

_ELSEWHERE = "lies in another file, which is not opened; read that one, or copy it into this one"


def members(path: Path, file: Any) -> dict[str, Any]:
    """A group's attributes count where it is a run."""
    import h5py

    frames = Size()

    def of_group(group: Any, ancestors: Sequence[Any]) -> Any:
        nonlocal frames
        if "pandas_type" in group.attrs:
            datasets = pandas_hdf.datasets(group)
            size = Size.total([frames, *(Size(d.size, stored_bytes(d)) for d in datasets)])
            if not size.fits:
                return UNOPENED
            frames = size
            return pandas_hdf.columns(group, stored_values)
        attributes = _attributes(group) if ancestors else {}
        content = {k: v for k, v in attributes.items() if np.ndim(v) == 0 and not k.isupper()}
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                content[name] = unreadable(_ELSEWHERE)
            elif isinstance(link, h5py.HardLink):  # a soft link is a second name
                item = group[name]
                if isinstance(item, h5py.Group) and item not in (group, *ancestors):
                    content[name] = of_group(item, [*ancestors, group])
                elif isinstance(item, h5py.Dataset) and item.shape is not None:
                    content[name] = _variable(path, item, item.dtype, ())
        return content

    root = of_group(file, [])
    return root if isinstance(root, dict) else {path.stem: root}


def _attributes(item: Any) -> dict[str, Any]:
    """Less the empty ones, and those of a type that h5py does not know."""
    import h5py

    attributes = {}
    for name in item.attrs:
        with contextlib.suppress(OSError, TypeError):
            attributes[name] = item.attrs[name]
    return {name: value for name, value in attributes.items() if not isinstance(value, h5py.Empty)}


def _variable(path: Path, dataset: Any, dtype: np.dtype, fields: tuple[str, ...]) -> Any:
    """The dataset; or, if it holds records, the part of them that `fields` lead to."""
    import h5py

    if dtype.fields and not dtype.shape:
        return {n: _variable(path, dataset, dtype[n], (*fields, n)) for n in dtype.names or ()}
    attributes = _attributes(dataset)

    def read() -> Array:
        values, fill = stored_values(dataset, *fields[:1]), _stated_fill(dataset)
        for field in fields[1:]:
            values = values[field]
        missing = _never_written(dataset)
        missing = missing.reshape(missing.shape + (1,) * (values.ndim - missing.ndim))
        # Zero is also the fill of a dataset that states none, and is too common to mean "none".
        if fill is not None and values.dtype.kind in "iuf" and "_FillValue" not in attributes:
            for field in fields:
                fill = fill[field]
            missing = missing | ((values == fill) & (fill != 0))
        if attributes.keys() & cf.PACKING:
            values = cf.unpacked_values(path, values, attributes, is_netcdf=False)
        return with_gaps(values, missing)

    codes = h5py.check_enum_dtype(dtype) or {}
    labels = {code: label for label, code in codes.items()}
    unit = "" if fields else cf.unit_of(attributes)
    return Variable(dataset.shape + dtype.shape, stored_bytes(dataset, dtype), read, unit, labels)


def stored_bytes(dataset: Any, field: np.dtype | None = None) -> int:
    """That reading it unpacks; or one `field` of its records."""
    itemsize = dataset.dtype.itemsize
    if dataset.dtype == object and isinstance(fill := _stated_fill(dataset), bytes):
        itemsize += len(fill)  # each string that was never written is a copy
    if field is None or not dataset.dtype.fields:
        return unpacked_bytes(dataset.shape, dataset.chunks, itemsize)
    chunk = math.prod(dataset.chunks or [0]) * itemsize
    nbytes = unpacked_bytes(dataset.shape, dataset.chunks, field.itemsize)
    return nbytes if Size(0, chunk).fits else chunk


def stored_values(dataset: Any, field: str | None = None) -> Array:
    import h5py

    if dataset.is_virtual or dataset.external:
        raise Unreadable(_ELSEWHERE)
    if _has_bit_fields(dataset.id.get_type()) and not dataset.dtype.hasobject:
        return _in_stored_type(dataset)[field or ...]
    source = dataset if field is None else dataset.fields(field)
    try:
        return in_slabs(source.__getitem__, dataset.shape, dataset.chunks)
    except OSError:
        settings = dataset.id.get_create_plist()
        for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise Unreadable(
                    f"is compressed by {name.decode() or code}, which h5py lacks; save it with gzip"
                ) from None
        raise


def _has_bit_fields(datatype: Any) -> bool:
    """PyTables keeps truth values in them, and h5py cannot convert those."""
    from h5py import h5t

    if isinstance(datatype, h5t.TypeCompoundID):
        members = map(datatype.get_member_type, range(datatype.get_nmembers()))
        return any(map(_has_bit_fields, members))
    if isinstance(datatype, h5t.TypeArrayID):
        return _has_bit_fields(datatype.get_super())
    return isinstance(datatype, h5t.TypeBitfieldID)


def _in_stored_type(dataset: Any) -> Array:
    from h5py import h5s

    if not Size(0, stored_bytes(dataset)).fits:
        raise Unreadable(f"lies in records that pass the limit of {MAX_UNPACKED // 10**6} MB")
    values = np.empty(dataset.shape, dataset.dtype)
    dataset.id.read(h5s.ALL, h5s.ALL, values, dataset.id.get_type())
    return values


def _stated_fill(dataset: Any) -> Any:
    import h5py

    is_stated = (
        dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    )
    return dataset.fillvalue if is_stated and not _has_bit_fields(dataset.id.get_type()) else None


def _never_written(dataset: Any) -> Array:
    """The parts for which the file has no storage."""
    if not dataset.chunks or not dataset.size:
        return np.array(not dataset.id.get_storage_size())
    counts = chunk_counts(dataset.shape, dataset.chunks)
    if dataset.id.get_num_chunks() == math.prod(counts):
        return np.array(False)
    missing = np.ones(dataset.shape, bool)

    def mark(chunk: Any) -> None:
        missing[tuple(slice(k, k + n) for k, n in zip(chunk.chunk_offset, dataset.chunks))] = False

    dataset.id.chunk_iter(mark)
    return missing
