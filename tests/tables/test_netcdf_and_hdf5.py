"""What the attributes, the storage and the groups of netCDF and HDF5 mean."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from binary_writers import pandas_fixed, pandas_table
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from pce_sa import Column, InputError, StudyWarning, read_table
from pce_sa.runs.outputs import RunFailure
from pce_sa.tables.binary import storage
from pce_sa.tables.formats import Query, read_columns

FORMS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4", "HDF5"]


def write(path, form, **variables):
    """Each variable is its stored values and its attributes."""
    with (
        h5py.File(path, "w") if form == "HDF5" else netCDF4.Dataset(path, "w", format=form) as file
    ):
        for name, (values, attributes) in variables.items():
            if form == "HDF5":
                file.create_dataset(name, data=values).attrs.update(attributes)
                continue
            if not file.dimensions:
                dim = file.createDimension("time" if "time" in variables else "run", len(values))
            rest = dict(attributes)
            fill = rest.pop("_FillValue", None)
            variable = file.createVariable(name, values.dtype, dim, fill_value=fill)
            variable[:] = values
            variable.setncatts(rest)
    return path


def units_of(path):
    return {c.name: c.unit for c in read_columns(path, path.read_bytes(), Query())}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes", "right"),
    [
        ("f8", [1, -999, 3], {"_FillValue": -999.0}, [1, nan, 3]),
        ("i4", [1, -1, -2], {"missing_value": np.int32([-1, -2])}, [1, nan, nan]),
        ("f4", [1, -999.9, 3], {"missing_value": -999.9}, [1, nan, 3]),
        ("f4", [1, 1e20, 3], {"missing_value": "1e20"}, [1, nan, 3]),
        ("f8", [-5, 0, 3], {"valid_min": 0}, [nan, 0, 3]),
        ("f4", [0.1, 0.2, 0], {"valid_max": 0.1}, [np.float32(0.1), nan, 0]),
        ("i2", [-1, 10, 11], {"valid_range": np.int16([0, 10])}, [nan, 10, nan]),
        ("i2", [0, 2, 30000], {"scale_factor": 0.5, "add_offset": 300.0}, [300, 301, 15300]),
        ("i2", [0, 2, 30000], {"scale_factor": np.int16(10)}, [0, 20, 300000]),
        (
            "i2",
            [1, 200, -9],
            {"scale_factor": 0.5, "valid_max": 150, "_FillValue": -9},
            [0.5, nan, nan],
        ),
        ("i1", [1, -56, -1], {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [1, 200, nan]),
        ("i1", [1, -56, -2], {"_Unsigned": "true", "valid_max": np.int16(250)}, [1, 200, nan]),
        ("i2", [-10, 0, 90], {"add_offset": 300.0, "valid_range": [150.0, 350.0]}, [290, 300, nan]),
        ("i2", [1, 2, 3], {"scale_factor": 0.5, "valid_max": 1.1}, [0.5, 1, nan]),
        ("i1", [1, -127, 3], {}, [1, -127, 3]),
    ],
)
def test_values_are_masked_and_then_scaled(tmp_path, form, dtype, stored, attributes, right):
    path = write(tmp_path / "out", form, y=(np.array(stored, dtype), attributes))
    assert_array_equal(read_table(path)["y"], right)
    assert_array_equal(Column("out", "y")(tmp_path), right)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["i1", "i2", "i4", "u1", "u2", "u4", "i8", "f4", "f8"]),
    st.lists(st.integers(0, 9), min_size=2, max_size=9),
    st.dictionaries(
        st.sampled_from(["_FillValue", "missing_value", "valid_min", "valid_max", "scale_factor"]),
        st.integers(0, 9),
    ),
)
def test_hdf5_reads_as_netcdf4_reads_its_own(tmp_path_factory, dtype, stored, numbers):
    folder, attributes = tmp_path_factory.mktemp("cf"), {}
    for name, number in numbers.items():
        attributes[name] = number + 0.5 if name == "scale_factor" else np.array(number, dtype)
    paths = [write(folder / f, f, y=(np.array(stored, dtype), attributes)) for f in FORMS[2:]]
    with netCDF4.Dataset(paths[0]) as file:
        right = file["y"][:].astype(float).filled(nan)
    for path in paths:
        assert_array_equal(read_table(path)["y"], right)


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize("dtype", ["i2", "i4", "f4", "f8"])
def test_what_netcdf_never_wrote_is_missing(tmp_path, form, dtype):
    with netCDF4.Dataset(tmp_path / "runs.nc", "w", format=form) as file:
        file.createDimension("run", None)
        file.createVariable("a", "f8", "run")[:] = [1, 2, 3]
        file.createVariable("y", dtype, "run")[:2] = [4, 5]
    assert_array_equal(read_table(tmp_path / "runs.nc")["y"], [4, 5, nan])


@pytest.mark.parametrize("form", FORMS[:2])
@pytest.mark.parametrize("length", [2, 2000])
@pytest.mark.parametrize("lost", [1, 12, 40])
def test_a_classic_file_that_was_cut_short_is_refused(tmp_path, form, length, lost):
    path = write(tmp_path / "out.nc", form, y=(np.ones(length), {}))
    assert len(read_table(path)) == length
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_what_hdf5_never_wrote_is_missing(tmp_path):
    with h5py.File(tmp_path / "runs.h5", "w") as file:
        file.create_dataset("stated", (4,), "i4", fillvalue=-999)[:2] = [0, 5]
        file.create_dataset("chunks", (4,), "f8", chunks=(2,))[:2] = [0, 5]
        file.create_dataset("zero", (4,), "f8", fillvalue=0)[:] = [0, 5, 0, 0]
        file.create_dataset("none", (4,), "f8")
        file["full"] = np.uint16([0, 1, 2, 65535])
        file["full"].attrs["scale_factor"] = 2.0
        file["half"] = np.float16([0, 1, 2, 3])
    table = read_table(tmp_path / "runs.h5")
    assert_array_equal(table[["stated", "chunks"]].T, [[0, 5, nan, nan]] * 2)
    assert table["zero"].tolist() == [0, 5, 0, 0]
    assert table["none"].isna().all()
    assert (table["full"].max(), table["half"].max()) == (131070, 3)


@pytest.mark.parametrize(
    ("units", "calendar", "days"),
    [
        ("days since 2004-02-27", "noleap", [0, 1, 2, 3]),
        ("days since 2001-02-27", "360_day", [0, 1, 2, 3]),
        ("hours since 2001-02-27", "all_leap", np.arange(4) / 24),
        ("months since 2001-01-01", "360_day", [0, 30, 60, 90]),
        ("days since 0001-01-01", "standard", [0, 1, 2, 3]),
    ],
)
def test_other_calendars_count_in_days(tmp_path, units, calendar, days):
    time = np.arange(4.0), {"units": units, "calendar": calendar}
    path = write(tmp_path / "out.nc", "NETCDF4", time=time, y=(np.ones(4), {"units": "mm"}))
    assert_allclose(Column("out.nc", "y", time="time")(tmp_path).time, days)
    assert units_of(path) == {"time": "", "y": "mm"}


def test_the_usual_calendar_has_dates(tmp_path):
    time = np.int32([0, 24, 48]), {"units": "hours since 2004-02-28 01:00 +01:00"}
    write(tmp_path / "out.nc", "NETCDF3_CLASSIC", time=time, y=(np.ones(3), {}))
    dates = np.array(["2004-02-28", "2004-02-29", "2004-03-01"], "M8[D]")
    assert_array_equal(Column("out.nc", "y", time="time")(tmp_path).time, dates)


@pytest.mark.parametrize("form", FORMS)
def test_units_are_those_of_the_attributes(tmp_path, form):
    ones = np.ones(3)
    variables = {"a": (ones, {"units": "kN"}), "b": (ones, {"unit": np.bytes_("degC")})}
    path = write(tmp_path / "runs", form, **variables, c=(ones, {}))
    assert units_of(path) == {"a": "kN", "b": "degC", "c": ""}


def test_groups_share_their_runs(tmp_path):
    path, run = tmp_path / "runs.nc", {"run": ["x", "y", "z"]}
    xr.Dataset({"a": ("run", [1.0, 2, 3])}, run).to_netcdf(path, group="in", engine="netcdf4")
    flow = ("time", "run"), [[1.0, 2, 3], [4, 5, 6]], {"units": "m3/s"}
    outputs = xr.Dataset({"flow": flow}, run | {"time": [0, 10]})
    outputs.to_netcdf(path, "a", group="out/gauge", engine="netcdf4")
    table = read_table(path)
    assert table.to_dict("list") == run | {
        "a": [1, 2, 3],
        "flow@0": [1, 2, 3],
        "flow@10": [4, 5, 6],
    }
    assert read_columns(path, path.read_bytes(), Query())[-1].whole.unit == "m3/s"
    assert Column("runs.nc", "out/gauge/flow", time="time")(tmp_path).time.tolist() == [0, 10]
    xr.Dataset({"b": ("run", [3, 2, 1])}, {"run": [*"zyx"]}).to_netcdf(path, "a", group="more")
    with pytest.raises(InputError, match="groups differ in 'run'"):
        read_table(path)


def test_like_groups_beside_a_time_are_runs(tmp_path):
    with netCDF4.Dataset(tmp_path / "runs.nc", "w") as file:
        file.createDimension("time", 2)
        file.createVariable("time", "f8", "time")[:] = [0, 10]
        for k in range(6):
            group = file.createGroup(f"case{k}")
            group.createVariable("a", "f8")[...] = k
            group.createVariable("y", "f8", "time")[:] = [k, 2 * k]
    table = read_table(tmp_path / "runs.nc")
    assert_array_equal(table[["a", "y@10.0"]], np.outer(range(6), [1, 2]))


def test_text_enumerations_and_records(tmp_path):
    kinds, pair = {"steel": 1, "oak": 7}, np.dtype([("u", "f8"), ("v", "f8")])
    records = np.array([(1, 2), (3, 4)], pair)
    with netCDF4.Dataset(tmp_path / "runs.nc", "w") as file:
        file.createDimension("run", 2)
        file.createDimension("letters", 3)
        file.createVariable("kind", file.createEnumType("u1", "k", kinds), "run")[:] = [7, 1]
        file.createVariable("site", "S1", ("run", "letters"))[:] = [[*"top"], [*"up", ""]]
        file.createVariable("tip", file.createCompoundType(pair, "p"), "run")[:] = records
    with h5py.File(tmp_path / "runs.h5", "w", userblock_size=1024) as file:
        file.create_dataset("kind", data=[7, 1], dtype=h5py.enum_dtype(kinds))
        file.update(site=["top", "up"], tip=records)
        file["group/loop"] = file["/"]
    for name in "runs.nc", "runs.h5":
        right = {"kind": ["oak", "steel"], "site": ["top", "up"], "u": [1, 3], "v": [2, 4]}
        assert read_table(tmp_path / name).to_dict("list") == right
        assert Column(name, "kind")(tmp_path).tolist() == [7, 1]


def test_what_hdf5_cannot_give_is_named(tmp_path):
    with h5py.File(tmp_path / "runs.h5", "w") as file:
        file["a"], file["far"] = [1, 2], h5py.ExternalLink("other.h5", "y")
        ragged = file.create_dataset("peaks", (2,), h5py.vlen_dtype("f8"))
        ragged[0], ragged[1] = [1, 2], [1, 2, 3]
    with pytest.warns(StudyWarning, match="'far' lies in another file|'peaks' has entries"):
        assert list(read_table(tmp_path / "runs.h5")) == ["a"]
    with pytest.raises(RunFailure, match="'far' lies in another file"):
        Column("runs.h5", "far")(tmp_path)


def test_many_chunks_are_read_in_slabs(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_CHUNKS_AT_ONCE", 5)
    values = np.arange(69.0).reshape(3, 23)
    with h5py.File(tmp_path / "out.h5", "w") as file:
        file.create_dataset("y", data=values, chunks=(2, 2))
    encoding = {"y": {"chunksizes": (2, 2)}}
    xr.Dataset({"y": (("a", "b"), values)}).to_netcdf(tmp_path / "out.nc", encoding=encoding)
    with ThreadPoolExecutor(4) as pool:
        for read in pool.map(lambda name: Column(name, "y")(tmp_path), ["out.h5", "out.nc"] * 4):
            assert_array_equal(read, values)


FRAME = pd.DataFrame(
    {
        "load [N/m]": [1.5, 2.5, 3.5],
        "count": [3, 1, 2],
        "braced": [True, False, True],
        "kind": np.array(["oak", nan, "steel"], object),
        "wait": pd.to_timedelta([1, 2, 3], "min"),
    },
    [7, 3, 5],
)
RIGHT = FRAME.assign(
    braced=["True", "False", "True"], kind=["oak", "", "steel"], wait=[60, 120, 180]
)


@pytest.mark.parametrize("index", [[], ["count"], ["count", "load [N/m]"]])
@pytest.mark.parametrize(
    "save",
    [pandas_fixed, pandas_table, lambda p, f: f.to_parquet(p), lambda p, f: f.to_feather(p)],
    ids=["fixed", "table", "parquet", "feather"],
)
def test_the_index_of_pandas_is_a_column_only_if_it_has_a_name(tmp_path, save, index):
    save(tmp_path / "runs", FRAME.set_index(index) if index else FRAME)
    table = read_table(tmp_path / "runs")
    assert list(table) == [*index, *FRAME.columns.drop(index)]
    assert table.to_dict("list") == RIGHT.to_dict("list")


def test_no_pickle_of_pandas_is_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    pandas_table(tmp_path / "runs.h5", FRAME)
    with h5py.File(tmp_path / "runs.h5", "r+") as file:
        file["runs"].attrs["info"] = np.bytes_(pickle.dumps({"index": {"freq": Touch()}}, 0))
    assert list(read_table(tmp_path / "runs.h5")) == list(FRAME)
    assert not (tmp_path / "touched").exists()
