"""The types of Parquet, Feather, MATLAB and NumPy beyond plain vectors."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from binary_writers import matlab_73
from numpy import nan
from numpy.testing import assert_array_equal
from scipy import io, sparse

from pce_sa import Column, InputError, StudyWarning, read_table
from pce_sa.runs.outputs import RunFailure
from pce_sa.tables.formats import Query, read_columns


def parquet(path, table):
    pq.write_table(table, path, row_group_size=2)


def feather(path, table):
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(path, table.schema, options=options) as file:
        file.write_table(table, 2)


arrow = pytest.mark.parametrize("save", [parquet, feather])
PAIRS = [[1, 2], None, [5, None]]
IN_COLUMNS = {"y[0]": [1, nan, 5], "y[1]": [2, nan, nan]}


@arrow
@pytest.mark.parametrize(
    ("column", "right"),
    [
        (pa.array([1, 2, 3]), {"y": [1, 2, 3]}),
        (pa.array([1, None, 200], pa.uint8()), {"y": [1, nan, 200]}),
        (pa.nulls(3), {"y": [nan] * 3}),
        (pa.array([True, None, False]), {"y": ["True", "", "False"]}),
        (pa.array([Decimal("0.30"), None, Decimal("-1.10")]), {"y": [0.3, nan, -1.1]}),
        (pa.array([10, None, 30]).dictionary_encode(), {"y": [10, nan, 30]}),
        (pa.array(["oak", None, "ash"]).dictionary_encode(), {"y": ["oak", "", "ash"]}),
        (pa.array([b"oak", None, b"ash"]), {"y": ["oak", "", "ash"]}),
        (pa.array([1500, None, 0], pa.duration("ms")), {"y": [1.5, nan, 0]}),
        (pa.array([datetime.date(2024, 2, 29)] * 2 + [None]), {"y": ["2024-02-29"] * 2 + [""]}),
        (
            pa.array([{"a": 1, "in": {"b": "x"}}, None, {"a": None, "in": {"b": "z"}}]),
            {"a": [1, nan, nan], "b": ["x", "", "z"]},
        ),
        (
            pa.array([{"a": 1, "b": 2}, None, {"b": 4}], pa.map_(pa.string(), pa.int8())),
            {"a": [1, nan, nan], "b": [2, nan, 4]},
        ),
        (pa.array(PAIRS), IN_COLUMNS),
        (pa.array(PAIRS, pa.large_list(pa.float32())), IN_COLUMNS),
        (pa.array([[1, 2], [None] * 2, [5, None]], pa.list_(pa.int8(), 2)), IN_COLUMNS),
        (pa.array([[1], [], [3]]), {"y": [1, nan, 3]}),
        (
            pa.array([[{"t": 0, "u": k}, {"t": 5, "u": -k}] for k in (1, 2, 3)]),
            {"u@0": [1, 2, 3], "u@5": [-1, -2, -3]},
        ),
        (
            pa.array([[[1, 2], [3, 4]], None, [[5, 6], [7, 8]]]),
            {f"y[{k // 2},{k % 2}]": [k + 1, nan, k + 5] for k in range(4)},
        ),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_each_type_of_arrow(tmp_path, save, column, right):
    save(tmp_path / "runs", pa.table({"x": [7, 8, 9], "y": column}))
    table = read_table(tmp_path / "runs")
    assert list(table) == ["x", *right]
    for name, values in right.items():
        assert_array_equal(table[name].tolist(), values)


def test_the_types_that_only_feather_has(tmp_path):
    columns = {
        "runs": pa.RunEndEncodedArray.from_arrays([2, 3], [1.5, 2.5]),
        "view": pa.array(["a rather long label", None, "b"], pa.string_view()),
        "y": pa.array([[1, 2], [3, 4], [5, 6]], pa.list_view(pa.int8())),
    }
    feather(tmp_path / "runs", pa.table(columns))
    assert read_table(tmp_path / "runs").to_dict("list") == {
        "runs": [1.5, 1.5, 2.5],
        "view": ["a rather long label", "", "b"],
        "y[0]": [1, 3, 5],
        "y[1]": [2, 4, 6],
    }


@arrow
def test_like_structs_are_columns_and_have_units(tmp_path, save):
    point = pa.struct([pa.field("u", pa.float64(), metadata={"unit": "mm"})])
    fields = [pa.field(f"p{k}", point) for k in range(5)]
    fields.append(pa.field("v", pa.list_(pa.float64()), metadata={"units": "m/s"}))
    values = [[{"u": k}, {"u": 2 * k}] for k in range(5)] + [[[1, 2], [3, 4]]]
    save(path := tmp_path / "runs", pa.table(values, schema=pa.schema(fields)))
    columns = read_columns(path, path.read_bytes(), Query())
    assert [column.unit for column in columns] == ["mm"] * 5 + ["m/s"] * 2
    assert columns[-1].whole.unit == "m/s"
    assert read_table(path, columns=["p3.u"])["p3.u"].tolist() == [3, 6]


def test_a_named_range_and_the_units_of_pandas_are_kept(tmp_path):
    frame = pd.DataFrame({"y": [1.0, 2]}, pd.RangeIndex(10, 30, 10, name="load"))
    frame.attrs["units"] = {"y": "mm"}
    frame.to_parquet(path := tmp_path / "runs.parquet")
    columns = read_columns(path, path.read_bytes(), Query())
    assert [(c.name, c.cells.tolist(), c.unit) for c in columns] == [
        ("load", [10, 20], ""),
        ("y", [1, 2], "mm"),
    ]


def test_the_periods_of_pandas_are_dates(tmp_path):
    months = pd.period_range("2020-12", periods=2, freq="M", name="month")
    pd.DataFrame({"y": [1, 2]}, months).to_parquet(tmp_path / "out.parquet")
    time = Column("out.parquet", "y", time="month")(tmp_path).time
    assert_array_equal(time, np.array(["2020-12-01", "2021-01-01"], "M8[D]"))


def matlab_5(path, variables):
    def converted(value):
        if isinstance(value, tuple):
            return np.array(
                [tuple(s.values()) for s in value], [(name, object) for name in value[0]]
            )
        return np.fromiter(value, object) if isinstance(value, list) else value

    io.savemat(path, {k: converted(v) for k, v in variables.items()}, do_compression=True)


def in_arrow(path, variables):
    parquet(path, pa.table(variables))


matlab = pytest.mark.parametrize("save", [matlab_5, matlab_73])
A, EMPTY = np.array([1.0, 2, 3]), np.zeros(0)


@pytest.mark.parametrize("save", [matlab_5, matlab_73, in_arrow])
def test_a_ragged_cell_is_named_and_spoils_nothing_else(tmp_path, save):
    save(tmp_path / "runs.mat", {"a": A, "peaks": [A, A[:2], A[:1]]})
    with pytest.warns(StudyWarning, match="'peaks' has entries that differ in their length"):
        assert read_table(tmp_path / "runs.mat").to_dict("list") == {"a": [1, 2, 3]}
    with pytest.raises(InputError, match="'peaks' has entries that differ"):
        read_table(tmp_path / "runs.mat", columns=["peaks"])
    assert Column("runs.mat", "a", row=-1)(tmp_path) == 3


@pytest.mark.parametrize("save", [matlab_5, matlab_73, in_arrow])
def test_series_at_different_instants_are_not_laid_side_by_side(tmp_path, save):
    save(tmp_path / "runs.mat", {"a": A[:2], "t": [A, 2 * A], "u": [A, A]})
    with pytest.raises(InputError, match="'u' has no common instants"):
        read_table(tmp_path / "runs.mat", columns=["a", "u"])


@matlab
def test_cells_have_a_row_each(tmp_path, save):
    cells = {"kind": ["oak", EMPTY, "ash"], "peak": [1.0, EMPTY, 3.0], "y": [A[:2], EMPTY, A[1:]]}
    save(tmp_path / "runs.mat", {"a": A, **cells})
    table = read_table(tmp_path / "runs.mat")
    assert table["kind"].tolist() == ["oak", "", "ash"]
    assert_array_equal(table[["peak", "y[0]", "y[1]"]], [[1, 1, 2], [nan] * 3, [3, 2, 3]])


@matlab
def test_a_struct_array_keeps_the_order_of_its_fields(tmp_path, save):
    runs = tuple(
        {"x": a, "b": 2 * a, "log": A[:k], "y": a if k else EMPTY} for k, a in enumerate(A)
    )
    save(tmp_path / "runs.mat", {"runs": runs})
    with pytest.warns(StudyWarning, match="'log' has entries"):
        table = read_table(tmp_path / "runs.mat")
    assert list(table) == ["x", "b", "y"]
    assert_array_equal(table, [[1, 2, nan], [2, 4, 2], [3, 6, 3]])
    with pytest.raises(RunFailure, match="'log' has entries"):
        Column("runs.mat", "log")(tmp_path)


@pytest.mark.parametrize("save", [matlab_5, matlab_73, lambda p, v: sparse.save_npz(p, v["K"])])
def test_a_sparse_matrix_has_its_zeros(tmp_path, save):
    dense = np.array([[0, 1.5], [2, 0], [0, 0]])
    save(tmp_path / "K.npz", {"K": sparse.csc_array(dense)})
    assert_array_equal(Column("K.npz", "K")(tmp_path), dense)


def test_a_complex_matrix_is_whole(tmp_path):
    np.savez(tmp_path / "out.npz", f=A, gain=np.outer(A, [1, 1j]))
    assert_array_equal(Column("out.npz", "gain", time="f")(tmp_path).values, np.outer(A, [1, 1j]))
