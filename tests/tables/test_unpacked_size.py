"""A small file that unpacks to much is refused before it is unpacked.

The limit is lowered to 1 MB, and most files hold 40 MB beside a small variable.
"""

import contextlib
import tracemalloc

import h5py
import netCDF4
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from binary_writers import matlab_73
from scipy import io

from pce_sa import Column, InputError, read_table
from pce_sa.runs.outputs import RunFailure
from pce_sa.tables import variables
from pce_sa.tables.binary import arrow_sizes
from pce_sa.tables.formats import Query, read_columns

SMALL, ROWS, WIDE = np.arange(100.0), 100, 50_000
TEXT = "x" * 8 * WIDE


def zeros():
    return np.zeros((ROWS, WIDE))


def parquet(big, **options):
    def write(path):
        pq.write_table(
            pa.table({"big": big(), "small": SMALL}), path, compression="zstd", **options
        )

    return write


def feather(big):
    def write(path):
        before = {"none": pa.nulls(ROWS), "view": pa.array(["y" * 20] * ROWS, pa.string_view())}
        table = pa.table(before | {"big": big(), "small": SMALL})
        options = pa.ipc.IpcWriteOptions(compression="zstd")
        with pa.ipc.new_file(path, table.schema, options=options) as file:
            file.write_table(table)

    return write


def lists():
    return pa.FixedSizeListArray.from_arrays(zeros().ravel(), WIDE)


def texts():
    return pa.array([TEXT] * ROWS)


def dictionary():
    return pa.DictionaryArray.from_arrays([0] * ROWS, [TEXT])


def views():
    return pa.ListViewArray.from_arrays([0] * ROWS, [WIDE] * ROWS, np.zeros(WIDE))


def hdf5(shape=(ROWS, WIDE), dtype="f8", **options):
    def write(path):
        with h5py.File(path, "a") as file:
            file["small"] = SMALL
            file.create_dataset("big", shape, dtype, **options)

    return write


def in_matlab_73(dtype):
    def write(path):
        matlab_73(path, {})
        hdf5(dtype=dtype)(path)
        with h5py.File(path, "a") as file:
            file["big"].attrs["MATLAB_class"] = np.bytes_("double" if dtype == "f8" else "cell")

    return write


def netcdf(length, dtype="f8", **options):
    def write(path):
        with netCDF4.Dataset(path, "w") as file:
            file.createVariable("small", "f8", file.createDimension("run", ROWS))[:] = SMALL
            file.createVariable("big", dtype, file.createDimension("big", length), **options)

    return write


def matlab_5(big):
    return lambda path: io.savemat(path, {"big": big(), "small": SMALL}, do_compression=True)


def npz(path):
    with open(path, "wb") as file:
        np.savez_compressed(file, big=zeros(), small=SMALL)


WRITERS = {
    "parquet lists": parquet(lambda: pa.array([[0] * 5000] * ROWS), use_dictionary=False),
    "parquet text": parquet(texts, use_dictionary=False),
    "parquet repeats": parquet(texts),
    "parquet deltas": parquet(
        texts, use_dictionary=False, column_encoding={"big": "DELTA_BYTE_ARRAY"}
    ),
    "parquet bytes": parquet(lambda: pa.array([TEXT] * ROWS, pa.binary(len(TEXT)))),
    "feather lists": feather(lists),
    "feather text": feather(texts),
    "feather repeats": feather(dictionary),
    "feather runs": feather(lambda: pa.RunEndEncodedArray.from_arrays([ROWS], [TEXT])),
    "feather views": feather(views),
    "hdf5": hdf5(),
    "hdf5 text": hdf5((ROWS,), f"S{len(TEXT)}"),
    "hdf5 records": hdf5((ROWS,), [("big", "f8", WIDE)]),
    "hdf5 chunk": hdf5((ROWS,), chunks=(ROWS * WIDE,), maxshape=(None,), compression="gzip"),
    "netcdf": netcdf(ROWS * WIDE),
    "netcdf text": netcdf(ROWS * 100, str, fill_value="x" * 4000),
    "npz": npz,
    "matlab 5": matlab_5(lambda: np.zeros(200_000)),
    "matlab 5 struct": matlab_5(lambda: {"big": np.zeros(200_000)}),
    "matlab 5 cells": matlab_5(lambda: np.fromiter([np.zeros(0)] * 6000, object)),
    "matlab 7.3": in_matlab_73("f8"),
    "matlab 7.3 cells": in_matlab_73(h5py.ref_dtype),
}


@contextlib.contextmanager
def peak_memory():
    """Of Python, NumPy and pyarrow, in bytes, as the first item of a list."""
    usual, peak = pa.default_memory_pool(), []
    POOLS.append(pool := pa.proxy_memory_pool(usual))
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        yield peak
        peak.append(tracemalloc.get_traced_memory()[1] + pool.max_memory())
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)


POOLS = []  # each must outlive what it has allocated


@pytest.mark.parametrize("kind", WRITERS)
def test_it_is_refused_unopened_and_a_small_variable_is_still_read(tmp_path, monkeypatch, kind):
    WRITERS[kind](tmp_path / "file")
    for module in variables, arrow_sizes:
        monkeypatch.setattr(module, "MAX_UNPACKED", 10**6)
    assert Column("file", "small")(tmp_path).tolist() == SMALL.tolist()
    with peak_memory() as peak, pytest.raises(InputError, match="over 1 MB, the limit"):
        read_columns(tmp_path / "file", (tmp_path / "file").read_bytes(), Query())
    if not kind.startswith("matlab 5"):  # SciPy unpacks up to 130 MB to find a name
        assert peak[0] < 10**7
    with pytest.raises(RunFailure, match="over 1 MB, the limit"):
        Column("file", "big")(tmp_path)


def test_a_member_is_found_beside_a_struct_that_is_too_large(tmp_path, monkeypatch):
    content = {"mesh": {"points": np.zeros(200_000)}, "result": {"peak": 7.0}}
    io.savemat(tmp_path / "out.mat", content, do_compression=True)
    monkeypatch.setattr(variables, "MAX_UNPACKED", 10**6)
    assert Column("out.mat", "peak")(tmp_path) == 7
    with pytest.raises(RunFailure, match="the limit"):
        Column("out.mat", "points")(tmp_path)


@pytest.mark.parametrize("write", [parquet, feather])
def test_cells_count_though_they_take_no_room(tmp_path, write):
    write(lambda: pa.ListArray.from_arrays(np.arange(ROWS + 1) * 110_000, pa.nulls(11 * 10**6)))(
        tmp_path / "file"
    )
    with pytest.raises(InputError, match="10,000,000 cells"):
        read_table(tmp_path / "file")
