"""netCDF files of every kind, through netCDF4."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of, labelled, with_runs_first
from pce_sa.errors import InputError, from_extra
from pce_sa.meshes.locks import NETCDF_LOCK
from pce_sa.tables.binary import cf
from pce_sa.tables.binary.storage import in_slabs, unpacked_bytes
from pce_sa.tables.names import may_be_time
from pce_sa.tables.nesting import flattened, run_groups
from pce_sa.tables.variables import Size, Unreadable, Variable, decoded


@dataclass(frozen=True)
class _Variable(Variable):
    dims: tuple[str, ...] = ()
    is_coordinate: bool = False


def is_netcdf(path: Path, file: Any) -> bool:
    """Of an open HDF5 file. Before version 4.4, netCDF left no mark but its dimensions."""
    import h5py

    if "_NCProperties" in file.attrs:
        return True
    if path.suffix.lower() not in (".nc", ".nc4"):
        return False
    inside = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
    return any(getattr(file[name], "is_scale", False) for name in inside)


@contextlib.contextmanager
def opened(path: Path, data: bytes) -> Iterator[dict[str, Any]]:
    """Its groups and variables, each of which is read with its coordinates."""
    purpose = f"{path}, a file of netCDF,"
    library = from_extra("netCDF4", "netcdf", purpose)
    from_extra("xarray", "netcdf", purpose)
    with NETCDF_LOCK, _in_memory(library, data) as file:
        yield _members(path, file, {})


def _in_memory(library: Any, data: bytes) -> Any:
    """The library reads a classic header in blocks, and fails where one passes the file's end.

    Such a file is padded. It was whole if no variable's last value depends on the padding.
    """

    def as_stored(content: bytes) -> Any:
        file = library.Dataset("file", memory=content)  # a name of the user's could be an address
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        return file

    def last_values(content: bytes) -> list[bytes]:
        with as_stored(content) as file:
            return [v[(-1,) * v.ndim].tobytes() for v in file.variables.values() if v.size]

    with contextlib.suppress(PermissionError):
        return as_stored(data)
    zeros, ones = (data + byte * (len(data) + 2**13) for byte in (b"\0", b"\xff"))
    if last_values(zeros) != last_values(ones):
        raise ValueError("its values stop early")
    return as_stored(zeros)


def _members(path: Path, group: Any, inherited: Mapping[str, _Variable]) -> dict[str, Any]:
    stored = group.variables
    listed = " ".join(str(getattr(item, "coordinates", "")) for item in (group, *stored.values()))
    # Text is an array of letters, unless numbers lie along its last dimension too.
    numeric = {dim for item in stored.values() if item.dtype != "S1" for dim in item.dimensions}
    members: dict[str, Any] = {}
    for name, item in stored.items():
        is_text = item.dtype == "S1" and item.ndim > 0 and item.dimensions[-1] not in numeric
        variable = _variable(path, item, is_text)
        is_coordinate = variable.dims == (name,) or name in listed.split()
        members[name] = replace(variable, is_coordinate=is_coordinate)
    coordinates = {n: c for n, c in inherited.items() if not set(c.dims) & set(group.dimensions)}
    coordinates |= {name: variable for name, variable in members.items() if variable.is_coordinate}
    for name, variable in list(members.items()):
        members[name] = _with_coordinates(variable, coordinates)
        if (fields := getattr(stored[name].dtype, "names", None)) and fields != ("r", "i"):
            members[name] = {field: _field(variable, stored[name].dtype, field) for field in fields}
    members = dict(sorted(members.items(), key=lambda pair: pair[0] in coordinates))
    return members | {n: _members(path, child, coordinates) for n, child in group.groups.items()}


def _variable(path: Path, item: Any, is_text: bool) -> _Variable:
    attributes = {name: item.getncattr(name) for name in item.ncattrs()}
    chunks = item.chunking() if isinstance(item.chunking(), list) else None
    ndim = item.ndim - 1 if is_text else item.ndim
    codes = getattr(item.datatype, "enum_dict", {})

    @functools.cache
    def read() -> Array:
        values = in_slabs(item.__getitem__, item.shape, chunks)
        if is_text and values.size:
            words = np.ascontiguousarray(values).view(f"S{item.shape[-1]}")[..., 0]
            return np.strings.decode(words, attributes.get("_Encoding", "utf-8"), "replace")
        if values.dtype.names == ("r", "i"):
            return values["r"] + 1j * values["i"]
        values = cf.unpacked_values(path, values, attributes, is_netcdf=True)
        if attributes.get("dtype") == "bool" and values.dtype.kind == "i":  # as xarray marks it
            return values.astype(bool)
        is_axis = values.ndim == 1 and (item.dimensions == (item.name,) or may_be_time(item.name))
        return cf.as_instants(values, attributes, is_axis and values.size > 1)

    # Each string that was never written is a copy of the fill value.
    itemsize = (
        8 + len(attributes.get("_FillValue", "")) if item.dtype is str else item.dtype.itemsize
    )
    return _Variable(
        item.shape[:ndim],
        unpacked_bytes(item.shape, chunks, itemsize),
        read,
        cf.unit_of(attributes),
        {code: label for label, code in codes.items()},
        item.dimensions[:ndim],
    )


def _field(records: _Variable, dtype: np.dtype, name: str) -> Variable:
    return Variable(records.shape + dtype[name].shape, records.nbytes, lambda: records.read()[name])


def _with_coordinates(variable: _Variable, known: Mapping[str, _Variable]) -> _Variable:
    along = {n: c for n, c in known.items() if c.dims and set(c.dims) <= set(variable.dims)}
    if not Size.total(coordinate.size for coordinate in along.values()).fits:
        return replace(variable, nbytes=sum(c.nbytes for c in along.values()) + variable.nbytes)

    def read() -> Array:
        values = {name: (c.dims, _labels(c.read())) for name, c in along.items()}
        return labelled(variable.read(), Coordinates(variable.dims, values))

    return replace(variable, read=read)


def _labels(values: Array) -> Array:
    if values.dtype.kind not in "OS":
        return values
    return np.array([str(decoded(value)) for value in values.flat]).reshape(values.shape)


def runs_of(path: Path, members: dict[str, Any], wanted: list[Any]) -> dict[str, Any]:
    """In each group, the coordinates and variables that have a value for each run."""
    Size.total(variable.size for _, variable in flattened(members, stack=False)).check(path)
    coordinates: dict[str, Any] = {}

    def of_group(group: dict[str, Any]) -> dict[str, Any]:
        if run_groups(group):
            return group
        dataset = _dataset(group)
        columns: dict[str, Any] = {}
        for name, array in columns_of_dataset(dataset, wanted).items():
            stated = group.get(name) or Variable.of(array)
            columns[name] = replace(Variable.of(array, stated.unit), labels=stated.labels)
            if name in dataset.coords and not coordinates.setdefault(name, array).variable.equals(
                array.variable
            ):
                raise InputError(
                    f"{path}: its groups differ in {name!r}, so their rows are not the same runs. "
                    "Save the groups as two files, which are joined by the runs' names."
                )
            if name in dataset.coords and coordinates[name] is not array:
                del columns[name]
        for name, member in group.items():
            if isinstance(member, dict):
                columns[name] = of_group(member)
            elif name not in dataset.variables:
                columns[name] = member
        return columns

    return of_group(members)


def _dataset(group: Mapping[str, Any]) -> Any:
    """Of those variables that have dimensions by name."""
    import xarray

    variables, coordinates = {}, {}
    for name, variable in group.items():
        if isinstance(variable, _Variable):
            with contextlib.suppress(Unreadable):  # which is said when it is read as a column
                values = variable.read()
                if variable.is_coordinate:
                    coordinates[name] = variable.dims, _labels(np.asarray(values))
                else:
                    variables[name] = variable.dims, np.asarray(values)
                coordinates |= getattr(coordinates_of(values), "values", {})
    return xarray.Dataset(variables, coordinates)


def columns_of_dataset(data: Any, wanted: list[Any]) -> dict[Any, Any]:
    """The coordinates and variables that have a value for each run."""
    data = with_runs_first(data, wanted)
    first = [array.dims[0] for array in data.data_vars.values() if array.ndim]
    run = max(first, key=first.count, default=None)
    coordinates = {name: array for name, array in data.coords.items() if array.dims == (run,)}
    variables = {name: array for name, array in data.data_vars.items() if array.dims[:1] == (run,)}
    return coordinates | variables
