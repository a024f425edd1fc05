import csv
import json
import shutil
import zipfile

import chaospy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, any_findings, indices, uniform

import pce_sa
from pce_sa import FullGrid, InputError

FORMATS = ROOT / "tests/formats"


@pytest.mark.slow
@any_findings
def test_a_loaded_result_does_all_that_a_fresh_one_does(tmp_path):
    inputs = {
        "a": cp.LogNormal(0, 0.4),
        "b": cp.Trunc(cp.Gamma(2), 1, 4),
        "c": pce_sa.Choice(["x", "y"]),
        "k": 2,
    }
    calls = []

    def model(a, b, c, k):
        calls.append(a)
        return {"u": np.nan if len(calls) == 9 else k * a * b + (c == "x"), "v": [a, b]}

    fresh = pce_sa.analyze(model, inputs, pce_sa.Sample(40), time=[0, 1])
    fresh.save(tmp_path / "saved")
    loaded = pce_sa.load(tmp_path / "saved")
    assert (str(loaded), loaded.failed) == (str(fresh), fresh.failed)
    assert loaded.table().equals(fresh.table())
    for method in (
        "sobol",
        "shapley",
        "morris",
        "dgsm",
        "regression_importance",
        "monte_carlo_sobol",
        "distribution",
        "quality",
    ):
        for output in "uv":
            assert (
                getattr(loaded, method)(output)
                .to_frame()
                .equals(getattr(fresh, method)(output).to_frame())
            )
    assert str(loaded.what_if({"b": 2.0})) == str(fresh.what_if({"b": 2.0}))


def test_broken_and_newer_files_are_refused(ishigami, tmp_path):
    ishigami.save(tmp_path / "saved")
    (tmp_path / "cut").write_bytes((tmp_path / "saved").read_bytes()[:-500])
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("manifest.json", '{"format": "pce_sa result", "version": 99}')
    for name, message in (
        ("cut", "not a whole result"),
        ("newer", "upgrade"),
        ("absent", "check the path"),
    ):
        with pytest.raises(InputError, match=message):
            pce_sa.load(tmp_path / name)


def test_exports_keep_names_as_text(tmp_path):
    result = pce_sa.analyze(
        lambda **x: {"@y": [0, x["=cost"] + 2 * x["b"]]},
        uniform("=cost", "b"),
        FullGrid(3),
        time=[0, 1],
    )
    result.export(tmp_path / "out.csv")
    result.export(tmp_path / "out.json")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [rows[0][key] for key in ("output", "input", "at")] == ["'@y", "'=cost", ""]
    assert float(rows[0]["total_order"]) == pytest.approx(0.2)
    assert pce_sa.read_table(tmp_path / "out.csv")["input"].iloc[0] == "=cost"
    data = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)
    assert data["outputs"]["@y"]["first_order"][1] == [None, pytest.approx(0.8)]


@pytest.mark.slow
def test_version_1_result_opens_whole(tmp_path):
    result = pce_sa.load(FORMATS / "v1/study.pcesa")
    assert (result.names, result.outputs, result.runs) == (["a", "b", "m"], ["peak", "v"], 32)
    assert_allclose(result.variance("v"), [1, 3])
    assert_allclose(result.shapley("v").effects[:, 1], [0.5, 0.5, 0], atol=1e-9)
    assert_allclose(result.predict([[1, 2, "oak"]], "peak"), [2])
    result.report(tmp_path / "report.html")
    assert "version = 1" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_version_1_result_of_dependent_inputs_opens_whole():
    result = pce_sa.load(FORMATS / "v1/dependent.pcesa")
    assert result.names == ["a", "b", "parent", "child", "n"]
    assert_allclose(result.predict([[0.5, 2, 1.5, 1.0, 3]]), [0.5 + 2 + 1 + 3])
    assert_allclose(result.mean(), 0.5 + 3 + 1.5 + 2, rtol=1e-4)
    assert_allclose(result.sobol().closed(["n"]) * result.variance(), 2 / 3)


def test_version_1_study_and_store_resume_with_no_new_run(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "v1", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("FORMAT_FIXTURE_MUST_NOT_RUN", "1")
    result = pce_sa.load_study(tmp_path / "study.toml").run()
    assert not result.failed
    assert_allclose(
        indices(result, "v"), indices(pce_sa.load(tmp_path / "study.pcesa"), "v"), atol=1e-9
    )
