"""Each format as its own library writes it."""

import bz2
import gzip
import lzma
import struct
import subprocess
import sys
import tarfile
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow
import pytest
import xarray as xr
from binary_writers import matlab_73
from numpy.testing import assert_allclose
from scipy import io, stats
from support import needs

import pce_sa
from pce_sa import Column, InputError, StudyWarning, read_table
from pce_sa.runs.outputs import RunFailure, as_outputs
from pce_sa.study.column_roles import TableOptions
from pce_sa.study.from_table import read_runs
from pce_sa.tables import packed
from pce_sa.tables.formats import Query, read_columns

X = np.random.default_rng(0).uniform(1, 2, (30, 2))
TIME = np.array([0, 1, 2, 10, 50.0])
COLUMNS = {"a": X[:, 0], "b": X[:, 1], "y": X @ [1, 2]}
SERIES, FRAME = np.outer(COLUMNS["y"], TIME), pd.DataFrame(COLUMNS)
TEXT = FRAME.to_csv(index=False).encode()
DATASET = xr.Dataset({k: ("run", v) for k, v in COLUMNS.items()})


def hdf5(path, arrays, **options):
    with h5py.File(path, "w", **options) as file:
        for name, values in arrays.items():
            file[name] = values


def columns_of(path, *wanted, table=None):
    return read_columns(path, path.read_bytes(), Query(wanted, table))


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("runs.csv", TEXT)
        archive.writestr("__MACOSX/._runs.csv", b"\0")


def with_series(path, arrays):
    flow = (("time", "run"), SERIES.T)
    DATASET.assign(flow=flow).assign_coords(time=TIME).to_netcdf(path, engine="netcdf4")


WRITERS = {
    "csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT)),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(TEXT)),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(TEXT)),
    "csv.zst": lambda path: path.write_bytes(pyarrow.compress(TEXT, "zstd", asbytes=True)),
    "zip": zipped,
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "npz": lambda path: np.savez_compressed(path, **COLUMNS, version=3),
    "named.npz": lambda path: np.savez(path, X=X, names=["a", "b"], y=COLUMNS["y"]),
    "npy": lambda path: np.save(path, FRAME.to_records(index=False)),
    "4.mat": lambda path: io.savemat(path, COLUMNS, format="4"),
    "5.mat": lambda path: io.savemat(path, COLUMNS, oned_as="column", do_compression=True),
    "struct.mat": lambda path: io.savemat(path, {"runs": COLUMNS}),
    "structs.mat": lambda path: io.savemat(path, {"runs": FRAME.to_records(index=False)}),
    "73.mat": lambda path: matlab_73(path, COLUMNS),
    "h5": lambda path: hdf5(path, {"in/a": X[:, 0], "in/b": X[:, 1], "out/y": COLUMNS["y"]}),
    "by run.h5": lambda path: hdf5(
        path, {f"run{k:02}/{name}": own[k] for name, own in COLUMNS.items() for k in range(30)}
    ),
    "3.nc": lambda path: DATASET.to_netcdf(path, engine="scipy"),
    "5.nc": lambda path: DATASET.to_netcdf(path, format="NETCDF3_64BIT_DATA", engine="netcdf4"),
    "4.nc": lambda path: DATASET.to_netcdf(path, engine="netcdf4"),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_reads_like_the_text(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"runs.{suffix}")
    assert_allclose(read_table(path, columns=COLUMNS), FRAME)
    runs = read_runs([path], TableOptions())
    assert (list(runs.x), list(runs.y)) == (["a", "b"], ["y"])
    assert_allclose(Column(path.name, "y")(tmp_path), FRAME.y)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="again"):
        read_table(path, columns=COLUMNS)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("runs.npz", lambda path, arrays: np.savez(path, **arrays)),
        ("runs.mat", lambda path, arrays: io.savemat(path, arrays | {"flow": SERIES.T})),
        ("runs.mat", matlab_73),
        ("runs.h5", hdf5),
        ("runs.nc", with_series),
    ],
)
def test_a_matrix_beside_a_time_is_a_series(tmp_path, name, write):
    write(tmp_path / name, {"a": X[:, 0], "b": X[:, 1], "t": TIME, "flow": SERIES})
    runs = read_runs([tmp_path / name], TableOptions(outputs=["flow"]))
    found = as_outputs(runs.y["flow"], vectorized=True)["y"]
    assert list(runs.x) == ["a", "b"]
    assert_allclose(found.time, TIME)
    assert_allclose(found.values, SERIES)
    assert_allclose(read_table(tmp_path / name)["flow@10.0"], SERIES[:, 3])


def test_an_array_of_another_length_is_named(tmp_path):
    np.savez(tmp_path / "runs.npz", **COLUMNS, c=X[1:, 0])
    with pytest.warns(StudyWarning, match=r"'c' has shape \(29,\).*30 runs"):
        read_table(tmp_path / "runs.npz")


def test_one_of_many_like_groups_is_found_by_its_path(tmp_path):
    hdf5(tmp_path / "out.h5", {f"probe{k}/{n}": TIME[k:] for k in range(5) for n in "tu"})
    assert list(Column("out.h5", "probe2/u", time="probe2/t")(tmp_path).values) == [2, 10, 50]
    with pytest.raises(RunFailure, match="Ask for one by its path"):
        Column("out.h5", "u")(tmp_path)


def test_a_solvers_netcdf_brings_its_coordinates(tmp_path):
    levels = xr.DataArray(SERIES[:2], {"gauge": ["up", "down"], "time": TIME}, name="h")
    levels.to_netcdf(tmp_path / "out.nc", engine="scipy")
    found = as_outputs(Column("out.nc", "h")(tmp_path))["y"]
    assert_allclose(found.time, TIME)
    assert_allclose(Column("out.nc", "h", time="time")(tmp_path).values, SERIES[:2].T)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("parquet", "pyarrow.parquet", "parquet"),
        ("73.mat", "h5py", "hdf5"),
        ("3.nc", "netCDF4", "netcdf"),
    ],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, suffix, module, extra):
    WRITERS[suffix](path := tmp_path / f"runs.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pce-sa\[{extra}\]"):
        read_table(path)


def test_pickles_stay_closed_and_limits_hold_after_unpacking(tmp_path, monkeypatch):
    np.savez(tmp_path / "runs.npz", **COLUMNS, settings=np.array([{}], object))
    with pytest.warns(StudyWarning, match="'settings' holds pickled objects"):
        assert list(read_table(tmp_path / "runs.npz")) == [*"aby"]
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("y", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(InputError, match="10,000,000 cells"):
        read_table(tmp_path / "huge.h5")
    with tarfile.open(tmp_path / "all.tar.gz", "w:gz") as archive:
        for name in "runs.npz", "huge.h5":
            archive.add(tmp_path / name, name)
    with pytest.raises(InputError, match=r"holds 2 files: 'huge.h5', 'runs.npz'. Unpack it"):
        read_table(tmp_path / "all.tar.gz")
    monkeypatch.setattr(packed, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to over"):
        read_table(tmp_path / "all.tar.gz")


@pytest.mark.parametrize("order", ["binTrans", "binNormal"])
def test_a_modelica_result(tmp_path, order):
    def letters(*names):
        return np.array([list(name.ljust(12)) for name in names])

    time = [0, 1, 1, 2]
    matrices = {
        "name": letters("Time", "wall.T", "wall.k", "port.Q[1]", "der(wall.T)"),
        "description": letters("Time [s]", "T [K|degC]", "in [0..1]", "[kg.m2/s3]", ""),
        "dataInfo": np.array([[0, 1], [2, 2], [1, 2], [2, -3], [2, 3]], "i4"),
        "data_1": np.array([[0, 7.5], [2, 7.5]]),
        "data_2": np.array([time, [300, 310, 290, 295], [1, 2, 3, 4]], "f4").T,
    }
    matrices = {k: v.T.copy() if order == "binTrans" else v for k, v in matrices.items()}
    io.savemat(
        tmp_path / "r.mat",
        {"Aclass": letters("Atrajectory", "1.1", "", order), **matrices},
        format="4",
    )
    flow = Column("r.mat", "port.Q[1]", time="time")(tmp_path)
    assert (list(flow.time), list(flow.values)) == (time, [-1, -2, -3, -4])
    assert Column("r.mat", "wall.k")(tmp_path) == 7.5
    assert Column("r.mat", "der(wall.T)", row=-1)(tmp_path) == 4
    assert list(read_table(tmp_path / "r.mat")["wall.k"]) == [7.5] * 4
    assert [c.unit for c in columns_of(tmp_path / "r.mat")] == ["s", "K", "", "kg.m2/s3", ""]
    with pytest.raises(RunFailure, match=r"Did you mean 'wall\.T'"):
        Column("r.mat", "wal.T")(tmp_path)


CIRCUIT = """low pass
V1 in 0 dc 2 ac 1 pulse(0 1 0 1n)
R1 in out {{ r }}
C1 out 0 1u
.op
.ac dec 5 10 10k
.tran 0.1m 2m
"""


@needs("ngspice")
@pytest.mark.parametrize("kind", ["binary", "ascii"])
def test_the_raw_files_of_ngspice(tmp_path, kind):
    (tmp_path / "rc.cir").write_text(
        CIRCUIT.replace("{{ r }}", "1k") + f".options filetype={kind}\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "-r", "rc.raw", "rc.cir"], cwd=tmp_path, capture_output=True)
    gain = Column("rc.raw", "v(out)", time="frequency")(tmp_path)
    exact = 1 / (1 + 2j * np.pi * gain.time * 1e-3)
    assert_allclose(gain.values, exact, rtol=1e-6)
    for part, wanted in ("db", 20 * np.log10(abs(exact))), ("phase", np.angle(exact, deg=True)):
        found = Column("rc.raw", f"{part}(V(out))", time="frequency")(tmp_path)
        assert_allclose(found.values, wanted, atol=1e-6)
    rise = Column("rc.raw", "v(out)", time="time")(tmp_path)
    assert_allclose(rise.values, 1 - np.exp(-rise.time / 1e-3), atol=2e-3)
    assert Column("rc.raw", "v(out)", table="Operating Point")(tmp_path) == pytest.approx(2)
    with pytest.raises(RunFailure, match=r"several tables.*'Transient Analysis'"):
        Column("rc.raw", "v(out)")(tmp_path)
    (tmp_path / "rc.raw").write_bytes((tmp_path / "rc.raw").read_bytes()[:-200])
    with pytest.raises(RunFailure, match="stop early"):
        Column("rc.raw", "v(out)", time="time")(tmp_path)


@needs("ngspice")
def test_a_complex_output_is_its_magnitude_and_its_phase(tmp_path):
    (tmp_path / "rc.cir").write_text(CIRCUIT + ".end\n")
    model = pce_sa.Command(
        ["ngspice", "-b", "-r", "rc.raw", "rc.cir"],
        templates=[tmp_path / "rc.cir"],
        outputs={"gain": Column("rc.raw", "v(out)", time="frequency")},
    )
    result = pce_sa.analyze(model, {"r": stats.uniform(990, 20)}, pce_sa.FullGrid(3))
    exact = 1 / (1 + 2j * np.pi * result.sobol("magnitude").time * 1e-3)
    assert_allclose(result.mean("magnitude"), abs(exact), rtol=1e-3)
    assert_allclose(result.mean("phase"), np.angle(exact, deg=True), rtol=1e-3)


SCRIPT = """low pass
V1 in 0 dc 2 ac 1 pulse(0 1 0 1n)
R1 in out 1k
C1 out 0 1u
.control
{settings}
ac dec 5 10 10k
let gain = db(v(out))
let least = minimum(gain)
let three = vector(3) + 1
let square = vector(4)
reshape square [2][2]
write ac.raw
tran 0.5m 1m
let long = vector(500)
let top = maximum(v(out)) / v(in)[length(time) - 1]
write tran.raw long v(out) top
quit
.endc
.end
"""


@needs("ngspice")
@pytest.mark.parametrize("padding", ["", "set nopadding"])
@pytest.mark.parametrize("kind", ["binary", "ascii"])
def test_a_vector_of_ngspice_has_its_own_length_and_type(tmp_path, kind, padding):
    (tmp_path / "rc.cir").write_text(SCRIPT.format(settings=f"set filetype={kind}\n{padding}"))
    subprocess.run(["ngspice", "-b", "rc.cir"], cwd=tmp_path, capture_output=True)
    gain = Column("ac.raw", "gain", time="frequency")(tmp_path)
    exact = 1 / (1 + 2j * np.pi * gain.time * 1e-3)
    assert gain.values.dtype == float
    assert_allclose(gain.values, 20 * np.log10(abs(exact)))
    assert_allclose(Column("ac.raw", "v(out)")(tmp_path), exact)
    assert Column("ac.raw", "least", row=-1)(tmp_path) == pytest.approx(gain.values[-1])
    assert Column("ac.raw", "three")(tmp_path).tolist() == [1, 2, 3]
    assert Column("ac.raw", "square")(tmp_path).tolist() == [[0, 1], [2, 3]]
    with pytest.raises(RunFailure, match=r"'three' has shape \(3,\), where 'frequency' has 16"):
        Column("ac.raw", "three", time="frequency")(tmp_path)
    rise = Column("tran.raw", "v(out)", time="time")(tmp_path)
    assert (rise.time[-1], rise.values[-1]) == pytest.approx((1e-3, 1 - 1 / np.e), rel=1e-3)
    assert Column("tran.raw", "top")(tmp_path) == pytest.approx(rise.values[-1])
    assert_allclose(Column("tran.raw", 2, time=0)(tmp_path).values, rise.values)
    assert Column("tran.raw", 1)(tmp_path).tolist() == list(range(500))
    with pytest.warns(StudyWarning, match="'long' has not the .* values of its plot"):
        assert len(read_table(tmp_path / "tran.raw")) == len(rise.time)


@needs("ngspice")
def test_the_units_and_phasors_of_ngspice(tmp_path):
    noise = ".noise v(out) v1 dec 1 10 100\n.end\n"
    (tmp_path / "rc.cir").write_text(CIRCUIT.replace("{{ r }}", "1k") + noise)
    subprocess.run(["ngspice", "-b", "-r", "rc.raw", "rc.cir"], cwd=tmp_path, capture_output=True)
    units = {"frequency": "Hz", "v(in)": "V", "i(v1)": "A", "mag(v(in))": "V", "db(v(in))": ""}
    units["phase(v(in))"] = "deg"
    assert {c.name: c.unit for c in columns_of(tmp_path / "rc.raw", *units)} == units
    assert [c.unit for c in columns_of(tmp_path / "rc.raw", "onoise_spectrum")] == [""]
    # A phasor stays one where it happens to be real, so that all runs have the same outputs.
    assert Column("rc.raw", "v(in)", time="frequency")(tmp_path).values.dtype == complex


@pytest.mark.parametrize("fast", [False, True])
def test_the_raw_files_of_ltspice(tmp_path, fast):
    """In UTF-16, with values in single precision, a minus on some times, and steps in a row."""
    time, out = [0, -1, 2] * 2, [0, 0.5, 0.75, 0, 1, 1.5]
    header = (
        f"Title: * rc\nPlotname: Transient Analysis\nFlags: real stepped{' FastAccess' * fast}\n"
        "No. Variables: 2\nNo. Points:    6\nOffset:   1e1\nCommand: Linear Technology Corporation "
        "LTspice\nVariables:\n\t0\ttime\ttime\n\t1\tV(out)\tvoltage\nBinary:\n"
    )
    by_point = b"".join(struct.pack("<df", *pair) for pair in zip(time, out))
    values = struct.pack("<6d6f", *time, *out) if fast else by_point
    (tmp_path / "rc.raw").write_bytes(header.encode("utf-16-le") + values)
    found = Column("rc.raw", "v(out)", time="time", table="step 2")(tmp_path)
    assert (list(found.time), list(found.values)) == ([10, 11, 12], [0, 1, 1.5])


def test_zstd_needs_no_pyarrow_and_packed_parts_are_joined(tmp_path, monkeypatch):
    halves = TEXT[:500], TEXT[500:]
    (tmp_path / "a.zst").write_bytes(b"".join(pyarrow.compress(h, "zstd", True) for h in halves))
    (tmp_path / "a.gz").write_bytes(b"".join(map(gzip.compress, halves)))
    (tmp_path / "plain.gz").write_bytes(TEXT)  # as a browser leaves it
    for name in "a.zst", "a.gz", "plain.gz":
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "pyarrow", None)
            assert packed.unpacked(tmp_path / name, (tmp_path / name).read_bytes()) == TEXT
