"""Words in place of a run's output are a failed run, and its cause."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import command_line

import pce_sa
from pce_sa import InputError, load_study, read_table

pytestmark = pytest.mark.filterwarnings("ignore::pce_sa.AccuracyWarning", "ignore:.*failed")
STUDY = """version = 1
inputs.a = { distribution = "uniform", lower = 0, upper = 1 }
inputs.b = { distribution = "uniform", lower = 0, upper = 1 }
design.runs = 32
"""
X = pd.DataFrame(stats.qmc.Sobol(2, rng=0).random(128), columns=["a", "b"])
CAUSES = {0: "did not converge", 60: "Mesh error: negative volume", 127: "timeout"}
RUNS = X.assign(y=[CAUSES.get(k, y) for k, y in enumerate(X.a + 2 * X.b)])


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return load_study(tmp_path / "study.toml")


def causes(result):
    assert result.mean(result.outputs[0]) == pytest.approx(1.5, abs=1e-6)
    return {run.index: run.reason for run in result.failed}


@pytest.mark.parametrize("form", ["csv", "first", "aligned", "xlsx"])
def test_in_a_file(study, tmp_path, form):
    path = tmp_path / "runs"
    if form == "xlsx":
        RUNS.to_excel(path := tmp_path / "runs.xlsx", index=False)
    elif form == "aligned":
        path.write_text("a b y\n" + "".join(f"{a} {b} {y}\n" for a, b, y in RUNS.to_numpy()))
    else:
        RUNS[["y", "a", "b"] if form == "first" else ["a", "b", "y"]].to_csv(path, index=False)
    assert causes(study.fit(path)) == CAUSES


def test_from_python(study, tmp_path):
    RUNS.to_csv(path := tmp_path / "runs.csv", index=False)
    for table in RUNS, pd.read_csv(path), read_table(path):
        assert causes(pce_sa.fit(study.inputs, table, table["y"])) == CAUSES
    assert causes(pce_sa.fit(study.inputs, X, list(RUNS.y))) == CAUSES


@pytest.mark.slow
def test_with_no_study_even_if_most_runs_failed(tmp_path):
    runs = X.assign(y=np.where(np.arange(128) % 5 < 3, "diverged", (X.a + 2 * X.b).astype(str)))
    runs.to_csv(tmp_path / "runs.csv", index=False)
    command_line("fit", "runs.csv", "--inputs", "a", "--inputs", "b", cwd=tmp_path)
    failed = pce_sa.load(tmp_path / "runs.pcesa").failed
    assert [run.reason for run in failed] == ["diverged"] * 78


def test_in_a_campaign(study, tmp_path):
    points = study.campaign().points()
    points.assign(y=["did not converge", *(points.a + 2 * points.b)[1:]]).to_csv(tmp_path / "back")
    study.add(tmp_path / "back")
    assert causes(study.collect()) == {0: "did not converge"}


@pytest.mark.parametrize(("column", "cell"), [("y", "2O"), ("y", "*****"), ("a", "unknown")])
def test_a_damaged_number_or_input_is_still_refused(study, tmp_path, column, cell):
    runs = RUNS.astype(object)
    runs.loc[5, column] = cell
    runs.to_csv(tmp_path / "runs.csv", index=False)
    with pytest.raises(InputError, match="row 7"):
        study.fit(tmp_path / "runs.csv")


def test_a_measurement_in_words_is_not_left_out_silently(tmp_path):
    (tmp_path / "lab.csv").write_text("time,y\n0,1.5\n1,below detection\n2,1.7\n")
    with pytest.raises(InputError, match="below detection"):
        pce_sa.Measurements(tmp_path / "lab.csv")
    table = read_table(tmp_path / "lab.csv")
    for values in table, table.set_index("time"), table["y"], {"y": table["y"]}:
        with pytest.raises(InputError, match="below detection"):
            pce_sa.Measurements(values)
    assert repr(pce_sa.Measurements(table.dropna())) == "Measurements(2 measured)"
