"""Binary formats, each through its usual library, as arrays by name."""

import contextlib
import io
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.coordinates import with_runs_first
from pce_sa.errors import InputError, StudyWarning, from_extra, warn
from pce_sa.tables.modelica import modelica_result
from pce_sa.tables.sheets import MAX_BYTES, MAX_CELLS, too_large

Arrays = Mapping[str, Any]
HDF5 = b"\x89HDF\r\n\x1a\n"
MODELICA = "a Modelica result"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def binary_format(path: Path, data: bytes) -> str | None:
    """By its first bytes; MATLAB 4 has no mark, so by its name too."""
    marks = {
        b"PAR1": "Parquet",
        b"ARROW1": "Arrow",
        b"\x93NUMPY": "npy",
        b"MATLAB 7.3": "MATLAB 7.3",
        HDF5: "HDF5",
        **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05"), "netCDF"),
    }
    if found := next((name for mark, name in marks.items() if data.startswith(mark)), None):
        return found
    if data[20:27] == b"Aclass\0" and (b"data_1\0" in data or b"names\0" in data):
        return MODELICA
    if data[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "MATLAB"
    if (
        data.startswith(b"PK\x03\x04")
        and b".npy" in data[30 : 30 + int.from_bytes(data[26:28], "little")]
    ):
        return "npz"
    return "MATLAB" if path.suffix.lower() == ".mat" and 0 in data[:4] else None


@contextlib.contextmanager
def opened(path: Path, data: bytes, form: str, runs: list[Any] | None) -> Iterator[Arrays]:
    """Its arrays, which may be read only when they are used.

    `runs` are the names asked of a table of runs, and None for a solver's file.
    """
    stream = io.BytesIO(data)
    try:
        if form in ("HDF5", "MATLAB 7.3"):
            h5py = from_extra("h5py", "hdf5", f"{path}, a file of {form},")
            with h5py.File(stream) as file:
                if form == "MATLAB 7.3":
                    yield _matlab_73(path, file, file)
                elif "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4"):
                    yield _netcdf(path, io.BytesIO(data), runs)
                else:
                    yield _hdf5(file)
        elif form == "netCDF":
            yield _netcdf(path, stream, runs)
        elif form == MODELICA:
            yield modelica_result(stream)
        elif form == "MATLAB":
            yield _matlab(path, stream)
        else:
            yield (
                _arrow(path, stream, form) if form in ("Parquet", "Arrow") else _numpy(path, stream)
            )
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(
            f"{path} cannot be read as {form} ({error}). If it was cut short, save it again."
        ) from error


def _numpy(path: Path, stream: io.BytesIO) -> Arrays:
    if stream.getvalue().startswith(b"PK"):
        if sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()) > 2 * MAX_BYTES:
            raise too_large(path)
        stream.seek(0)
    file, found = np.load(stream, allow_pickle=False), {}
    if isinstance(file, np.ndarray):
        return {path.name.partition(".")[0]: file}
    for name in file:
        try:
            found[name] = file[name]
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            _leave_out(path, name, "holds pickled objects", "save it as plain numbers or text")
    return found


def _leave_out(path: Path, name: str, why: str, remedy: str) -> None:
    warn(f"{path}: {name!r} {why} and is left out; {remedy}.", StudyWarning)


def _arrow(path: Path, stream: io.BytesIO, form: str) -> Arrays:
    module = "pyarrow.parquet" if form == "Parquet" else "pyarrow.feather"
    reader = from_extra(module, "parquet", f"{path}, a file of {form},")
    if form == "Parquet":
        size = reader.read_metadata(stream)
        if size.num_rows * size.num_columns > MAX_CELLS:
            raise too_large(path)
    frame = reader.read_table(stream).to_pandas()
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    found = {}
    for name, column in frame.items():
        values = column.to_numpy(na_value=np.nan if column.dtype.kind in "iuf" else None)
        lists = [cell for cell in values[:100] if isinstance(cell, np.ndarray)]
        found[str(name)] = [{"": cell} for cell in values] if lists else values
    return found


def _netcdf(path: Path, stream: io.BytesIO, runs: list[Any] | None) -> Arrays:
    purpose, classic = f"{path}, a file of netCDF,", stream.getvalue().startswith(b"CDF")
    xarray = from_extra("xarray", "netcdf", purpose)
    if stream.getvalue().startswith(b"CDF\x05"):
        raise InputError(f"{path} is of the rare kind CDF-5; convert it with: nccopy -k nc4")
    engine = "scipy" if classic else from_extra("h5netcdf", "netcdf", purpose).__name__
    # A variable in hours is a number; only a coordinate's dates are dates.
    data = xarray.open_dataset(stream, engine=engine, decode_timedelta=False)
    if runs is None:
        return {**data.data_vars, **data.coords}
    if sum(own.size for own in data.variables.values()) > MAX_CELLS:
        raise too_large(path)
    return columns_of_dataset(data, runs)


def columns_of_dataset(data: Any, wanted: list[Any]) -> Arrays:
    """The coordinates and variables that have a value for each run."""
    data = with_runs_first(data, wanted)
    first = [own.dims[0] for own in data.data_vars.values() if own.ndim]
    run = max(first, key=first.count, default=None)
    coordinates = {name: own for name, own in data.coords.items() if own.dims == (run,)}
    variables = {name: own for name, own in data.data_vars.items() if own.dims[:1] == (run,)}
    return coordinates | variables


def _hdf5(group: Any) -> Arrays:
    """Links to other files are not followed. A group's attributes count where it is a run."""
    import h5py

    if "pandas_type" in group.attrs:
        return _pandas_frame(group)
    found: dict[str, Any] = {}
    if group.name != "/":
        found = {k: v for k, v in group.attrs.items() if np.ndim(v) == 0 and not k.isupper()}
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            item = group[name]
            if isinstance(item, h5py.Group):
                found[name] = _hdf5(item)
            elif isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external):
                found[name] = item if item.shape else item[()]
    return found


def _pandas_frame(group: Any) -> Arrays:
    """As `DataFrame.to_hdf` stores it: blocks of columns of one type."""
    found: dict[Any, Any] = {}
    for k in range(group.attrs.get("nblocks", 0)):
        names, values = group[f"block{k}_items"][()], group[f"block{k}_values"]
        if values.ndim == 2 and values.size <= MAX_CELLS:
            found |= dict(zip(names.tolist(), values[()].T))
    if "axis0" not in group or len(found) < len(group["axis0"]):
        raise InputError(
            "pandas has pickled parts of this table, which are not opened; save it with "
            "to_parquet or to_csv."
        )
    return {
        name.decode() if isinstance(name, bytes) else str(name): found[name]
        for name in group["axis0"][()].tolist()
    }


def _matlab(path: Path, stream: io.BytesIO) -> Arrays:
    from scipy import io as matlab

    with contextlib.suppress(TypeError):  # an object has no shape
        if sum(math.prod(shape) for _, shape, _ in matlab.whosmat(stream)) > 5 * MAX_CELLS:
            raise too_large(path)
    found = {}
    for name, value in matlab.loadmat(stream, simplify_cells=True).items():
        if isinstance(value, matlab.matlab.MatlabOpaque):
            _object_left_out(path, name)
        elif not name.startswith("__"):
            found[name] = value
    return found


def _object_left_out(path: Path, name: str) -> None:
    remedy = 'in MATLAB, use writetable, or save table2struct(T, "ToScalar", true)'
    _leave_out(path, name, "is an object, such as a table, that only MATLAB reads,", remedy)


def _matlab_73(path: Path, file: Any, item: Any) -> Any:
    """Arrays lie transposed, text is in UTF-16, and cells refer to their contents."""
    kind = item.attrs.get("MATLAB_class", b"struct")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if not hasattr(item, "dtype"):
        return {n: _matlab_73(path, file, item[n]) for n in item if not n.startswith("#")}
    if item.size > MAX_CELLS:
        raise too_large(path)
    values = item[()].T
    if item.attrs.get("MATLAB_empty"):
        return np.zeros(0)
    if kind == "char":
        return np.array(
            [row.astype("<u2").tobytes().decode("utf-16-le") for row in values]
        ).squeeze()
    if values.dtype == object:
        return [{"": _matlab_73(path, file, file[reference])} for reference in values.flat]
    if not kind.startswith(_MATLAB_NUMBERS):
        _object_left_out(path, item.name[1:])
        return np.zeros(0)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
