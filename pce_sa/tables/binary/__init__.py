"""Binary formats, each through its usual library, as arrays by name."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError, from_extra
from pce_sa.tables.binary import arrow, hdf5, matlab, netcdf, npz
from pce_sa.tables.binary.modelica import modelica_result
from pce_sa.tables.binary.netcdf import columns_of_dataset
from pce_sa.tables.variables import MAX_UNPACKED

__all__ = ["COLUMNAR", "MODELICA", "binary_format", "columns_of_dataset", "opened"]

MODELICA = "a Modelica result"
COLUMNAR = ("Parquet", "Arrow")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"\x93NUMPY": "npy",
    b"MATLAB 7.3": "MATLAB 7.3",
    _HDF5: "HDF5",
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05"), "netCDF"),
}


def binary_format(path: Path, data: bytes) -> str | None:
    """By its first bytes; MATLAB 4 has no mark, so by its name too."""
    if form := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return form
    # HDF5 may follow a block of the user's, of 512 bytes or a power of two times that.
    if any(data.startswith(_HDF5, 2**power) for power in range(9, len(data).bit_length())):
        return "HDF5"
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
def opened(
    path: Path, data: bytes, form: str, wanted: list[Any], of_runs: bool
) -> Iterator[Mapping[str, Any]]:
    """Its groups and arrays, which may be read only when they are used.

    A table of runs is read whole. Of a solver's file, only what is `wanted` has to be.
    """
    needed = None if of_runs else wanted
    try:
        with contextlib.ExitStack() as stack:
            if form in ("HDF5", "MATLAB 7.3"):
                h5py = from_extra("h5py", "hdf5", f"{path}, a file of {form},")
                file = stack.enter_context(h5py.File(io.BytesIO(data)))
                if form == "HDF5" and netcdf.is_netcdf(path, file):
                    form = "netCDF"
            if form == "HDF5":
                yield hdf5.members(path, file)
            elif form == "MATLAB 7.3":
                yield matlab.of_version_73(file)
            elif form == "netCDF":
                groups = stack.enter_context(netcdf.opened(path, data))
                yield netcdf.runs_of(path, groups, wanted) if of_runs else groups
            elif form == MODELICA:
                yield modelica_result(io.BytesIO(data))
            elif form == "MATLAB":
                yield matlab.up_to_version_7(path, data, needed)
            elif form in COLUMNAR:
                yield arrow.columns(path, data, form, needed)
            else:
                yield npz.arrays(path, data, needed)
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path} does not fit in memory as {form}. The limit for what is read of a binary file "
            f"is {MAX_UNPACKED // 10**6} MB, unpacked; if it holds less, save it again."
        ) from None
    except Exception as error:  # each library has errors of its own
        raise InputError(
            f"{path} cannot be read as {form} ({error}). If it was cut short, save it again."
        ) from error
