"""Tables of runs as GEMSEO and OpenMDAO leave them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pce_sa import read_table
from pce_sa.study.column_roles import TableOptions
from pce_sa.study.from_table import read_runs

X = stats.qmc.Sobol(3, rng=0).random(128)
VALUES = np.column_stack([X.sum(axis=1), X])


@pytest.mark.parametrize("runs", [10, 128])
@pytest.mark.parametrize("form", ["index.csv", "bare.csv", "index.xlsx"])
def test_gemseo_states_names_and_roles(tmp_path, form, runs):
    levels = [
        ("functions", "mass", 0),
        ("designs", "x", 0),
        ("designs", "x", 1),
        ("designs", "t", 0),
    ]
    columns = pd.MultiIndex.from_tuples(levels, names=["GROUP", "VARIABLE", "COMPONENT"])
    frame, path = pd.DataFrame(VALUES[:runs], columns=columns), tmp_path / form
    frame.to_excel(path) if path.suffix == ".xlsx" else frame.to_csv(path, index="index" in form)
    read = read_runs([path], TableOptions((), (), (), (), None, {}))
    assert (list(read.x), list(read.y)) == (["x[0]", "x[1]", "t"], ["mass"])
    assert_allclose(np.column_stack([read.y["mass"], *read.x.values()]), VALUES[:runs])


def test_a_first_run_below_two_header_rows_is_no_row_of_components(tmp_path):
    (tmp_path / "runs.csv").write_text("inputs,inputs,outputs\na,b,y\n0,1,0\n1,1,2\n2,1,4\n")
    assert read_table(tmp_path / "runs.csv", columns=["a"])["a"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("runs", [10, 128])
def test_openmdao_cells_are_arrays(tmp_path, runs):
    cases = [{"f": row[:1], "x": row[1:3], "t": row[None, 3:]} for row in VALUES[:runs]]
    pd.DataFrame(cases).to_csv(tmp_path / "cases.csv")
    table = read_table(tmp_path / "cases.csv", columns=["f", "x[0]", "x[1]", "t"])
    assert_allclose(table, VALUES[:runs], atol=1e-8)
