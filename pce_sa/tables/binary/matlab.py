"""MATLAB's files: through SciPy up to version 7, and through h5py in version 7.3."""

import io
import math
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.tables.binary.hdf5 import stored_bytes, stored_values
from pce_sa.tables.variables import (
    ARRAY_BYTES,
    UNOPENED,
    Size,
    Variable,
    decoded,
    unreadable,
    within_limits,
)

# From MathWorks' "MAT-File Format": the header's length, two types of element, and array classes.
_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_CELL, _STRUCT, _OBJECT, _OPAQUE_CLASS = 1, 2, 3, 17
_NUMBERS = ("double", "single", "logical", "int", "uint")
_OPAQUE = unreadable(
    "is an object, such as a table, that only MATLAB reads; there, use writetable, or save "
    'table2struct(T, "ToScalar", true)'
)


def up_to_version_7(path: Path, data: bytes, wanted: Sequence[Any] | None) -> dict[str, Any]:
    from scipy.io import matlab

    if matlab.matfile_version(io.BytesIO(data))[0] == 0:  # version 4 packs nothing
        return _loaded(data)
    order = "<u4" if data[126:128] == b"IM" else ">u4"
    files = {}
    for name, file in matlab.varmats_from_mat(io.BytesIO(data)):
        if name == "None":  # SciPy's for an object, whose name follows its class
            name = _text_at(_element(file.getvalue(), order, 200), order, 24) or name
        if name:  # else it is the workspace of objects and functions
            files[name] = file.getvalue()
    # An element's second word is its length, and the low byte of its fifth is its class.
    heads = {name: np.frombuffer(_element(file, order, 24), order) for name, file in files.items()}
    sizes = {name: Size(0, int(head[1])) for name, head in heads.items()}
    chosen = within_limits(path, sizes, wanted)
    for name in chosen:
        if heads[name][4] & 0xFF in (_CELL, _STRUCT, _OBJECT):
            element = _element(files[name], order, sizes[name].nbytes)
            types = np.frombuffer(element, order, len(element) // 4)[::2]
            arrays = int(np.count_nonzero(types == _MATRIX))  # at most
            sizes[name] = Size(0, max(sizes[name].nbytes, ARRAY_BYTES * arrays))
    variables: dict[str, Any] = dict.fromkeys(files, UNOPENED)
    for name in within_limits(path, {name: sizes[name] for name in chosen}, wanted):
        is_opaque = heads[name][4] & 0xFF == _OPAQUE_CLASS
        variables[name] = _OPAQUE if is_opaque else _loaded(files[name])[name]
    return variables


def _element(file: bytes, order: str, length: int) -> bytes:
    """The first bytes of the only variable in a file, unpacked."""
    if np.frombuffer(file, order, 1, _HEADER)[0] == _COMPRESSED:
        return zlib.decompressobj().decompress(memoryview(file)[_HEADER + 8 :], length)
    return file[_HEADER : _HEADER + length]


def _text_at(element: bytes, order: str, start: int) -> str:
    """Up to four letters are stored within their tag, whose upper half is then their number."""
    tag, length = np.frombuffer(element, order, 2, start).tolist()
    letters = element[start + 4 :][: tag >> 16] if tag >> 16 else element[start + 8 :][:length]
    return letters.decode("latin-1") if tag & 0xFFFF == 1 else ""


def _loaded(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    file = loadmat(io.BytesIO(data), squeeze_me=True, struct_as_record=False)
    return {name: _plain(value) for name, value in file.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    from scipy import sparse
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction):
        return _OPAQUE
    if isinstance(value, matlab.mat_struct):
        return {name: _plain(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype == object and Size(value.size).fits:
        return _cells([_plain(cell) for cell in value.flat], value.shape)
    if not isinstance(value, float | np.ndarray) and sparse.issparse(value):
        return Variable(value.shape, 0, value.toarray)
    return value


def _cells(cells: list[Any], shape: tuple[int, ...]) -> Any:
    """A cell array or a struct array. Structs become a list, with a row for each."""
    if any(cell is UNOPENED for cell in cells):
        return UNOPENED
    if len(cells) == 1:
        return cells[0]
    sizes = [Variable.of(c).size for c in cells if not isinstance(c, Mapping | list | float)]
    if any(isinstance(cell, Mapping | list) for cell in cells):
        if sum(isinstance(cell, Mapping) for cell in cells) + sizes.count(Size()) < len(cells):
            return unreadable("mixes structs with other cells; save each as a variable")
        grid = np.fromiter(cells, object).reshape(shape)
        return [cell if isinstance(cell, Mapping) else {} for cell in grid.ravel("F")]

    def read() -> Array:
        values = (cell.read() if isinstance(cell, Variable) else cell for cell in cells)
        return np.fromiter(values, object, len(cells)).reshape(shape)

    total = Size.total(sizes)
    return Variable((max(total.cells, len(cells)),), total.nbytes, read)


def of_version_73(file: Any) -> dict[str, Any]:
    """Arrays lie transposed, text is in UTF-16, and cells refer to their contents."""
    references = 0

    def content(item: Any) -> Any:
        nonlocal references
        kind = decoded(item.attrs.get("MATLAB_class", "struct"))
        if item.attrs.get("MATLAB_empty"):
            return np.zeros(0)
        if "MATLAB_sparse" in item.attrs:
            return _sparse(item)
        if not kind.startswith((*_NUMBERS, "char", "cell", "struct")):
            return _OPAQUE
        if not hasattr(item, "dtype"):
            return struct(item)
        if item.dtype != object:
            read = _text if kind == "char" else _numbers
            return Variable(item.shape[::-1], stored_bytes(item), lambda: read(item))
        if not Size(0, ARRAY_BYTES * (references + item.size) + stored_bytes(item)).fits:
            return UNOPENED
        references += item.size
        grid = stored_values(item).T
        if kind == "struct":  # one field of a struct array, which is not yet a cell
            return [content(file[reference]) for reference in grid.ravel("F")]
        return _cells([content(file[reference]) for reference in grid.flat], grid.shape)

    def struct(group: Any) -> Any:
        import h5py

        order = [b"".join(letters).decode() for letters in group.attrs.get("MATLAB_fields", [])]
        items = {
            name: group[name]
            for name in dict.fromkeys([*order, *group])
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }
        fields = {name: content(item) for name, item in items.items()}
        is_array = all(
            getattr(item, "dtype", None) == np.dtype(object) and "MATLAB_class" not in item.attrs
            for item in items.values()
        )
        if not is_array or not items:
            return fields
        if any(field is UNOPENED for field in fields.values()):
            return UNOPENED
        return [dict(zip(fields, values)) for values in zip(*fields.values())]

    return struct(file)


def _numbers(dataset: Any) -> Array:
    values = stored_values(dataset).T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _text(dataset: Any) -> Array:
    letters = stored_values(dataset).T
    rows = letters.reshape(math.prod(letters.shape[:1]), -1).astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])


def _sparse(group: Any) -> Variable:
    """In compressed columns. One that is all zero has no `data`."""
    from scipy.sparse import csc_array

    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1
    parts = [group[name] for name in ("data", "ir", "jc") if name in group]

    def read() -> Array:
        if len(parts) < 3:
            return np.zeros(shape)
        matrix = csc_array(tuple(_numbers(part).ravel() for part in parts), shape)
        matrix.check_format()
        return matrix.toarray()

    return Variable(shape, sum(map(stored_bytes, parts)), read)
