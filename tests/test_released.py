"""What a released version offered, and what it stored, must keep working."""

import json
import shutil
import zipfile

import pytest
from numpy.testing import assert_allclose
from released import interface, shown
from support import ROOT, any_trust, indices

import pce_sa

FORMATS = ROOT / "tests/formats"


def breaks(old, new):
    """Whether some call that suited the parameters `old` no longer means the same."""
    positional = [p[0] for p in old if p[1].startswith("POSITIONAL")]
    now = {p[0]: p for p in new}
    return (
        positional != [p[0] for p in new if p[1].startswith("POSITIONAL")][: len(positional)]
        or any(p[0] not in now or (len(p) == 3 and now[p[0]][2:] != p[2:]) for p in old)
        or any(now[p[0]][1] not in (p[1], "POSITIONAL_OR_KEYWORD") for p in old)
        or any(len(p) == 2 and "VAR" not in p[1] and p[0] not in [q[0] for q in old] for p in new)
    )


def test_the_guard_sees_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([a], [a, b])
    for new in [b, a], [a], [a, [*b[:2], "2"]], [a, b[:2]], [a, b, ["c", "KEYWORD_ONLY"]]:
        assert breaks([a, b], new)


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("*/interface.json")), ids=lambda p: p.parent.name
)
def test_released_names_signatures_flags_and_keys_are_kept(path):
    released = shown(json.loads(path.read_text()))
    now = interface()
    assert [name for name in released if name not in now] == []
    assert [n for n, old in released.items() if breaks(old, now[n])] == []


@any_trust
@pytest.mark.parametrize("design", ["budget", "sparse", "adaptive"])
def test_version_1_stores_resume_with_no_new_run(design, tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "v1/designs", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("FORMAT_FIXTURE_MUST_NOT_RUN", "1")
    result = pce_sa.load_study(tmp_path / f"{design}.toml").run()
    saved = pce_sa.load(tmp_path / f"{design}.pcesa")
    assert not result.failed
    assert_allclose(result.table()[[*"abcy"]], saved.table()[[*"abcy"]], rtol=1e-9)
    assert_allclose(indices(result), indices(saved), atol=1e-3)


def test_saved_files_name_no_module(ishigami, tmp_path):
    ishigami.save(tmp_path / "saved")
    with zipfile.ZipFile(tmp_path / "saved") as archive:
        assert not any(b"pce_sa." in archive.read(name) for name in archive.namelist())


@any_trust
@pytest.mark.parametrize("name", ["shapes", "aligned", "noisy", "long"])
def test_version_2_results_open_whole(name):
    result = pce_sa.load(FORMATS / f"v2/{name}.pcesa")
    known = json.loads((FORMATS / "v2/expected.json").read_text())[name]
    assert result.outputs == list(known)
    for output, (value, total) in known.items():
        assert_allclose(result.predict([[0.3, -0.2]], output).sum(), value, rtol=1e-7)
        assert_allclose(result.sobol(output).aggregated().total_order, total, atol=0.01)


@any_trust
@pytest.mark.parametrize("name", ["fields", "noisy"])
def test_version_3_results_open_whole(name):
    result = pce_sa.load(FORMATS / f"v3/{name}.pcesa")
    known = json.loads((FORMATS / "v3/expected.json").read_text())[name]
    assert result.outputs == list(known)
    for output, (ends, total) in known.items():
        found = result.prediction_interval([[0.3, -0.2]], output)
        assert_allclose(found.reshape(2, -1).sum(axis=1), ends, rtol=1e-6)
        assert_allclose(result.sobol(output).aggregated().total_order, total, atol=0.01)


def test_a_version_3_result_keeps_its_coordinates():
    found = pce_sa.load(FORMATS / "v3/coordinates.pcesa").sobol().to_xarray()
    assert_allclose(found.first_order.sel(input="a", gauge="up", time=[0, 1, 10]), [1, 0.5, 0.2])


@pytest.mark.slow
@any_trust
def test_version_3_keeps_random_fields_and_meshes(tmp_path, monkeypatch):
    """The stored modes must give the very fields that the stored runs were made with."""
    shutil.copytree(FORMATS / "v3/random_field", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("FORMAT_FIXTURE_MUST_NOT_RUN", "1")
    resumed = pce_sa.load_study(tmp_path / "study.toml").run()
    for result in resumed, pce_sa.load(tmp_path / "study.pcesa"):
        table = result.table()
        assert_allclose(table["y[0]"], table["soil[3]"], atol=1e-4)
        assert_allclose(result.sobol().aggregated().total_order, [2 / 3, 1 / 3], atol=1e-3)


@pytest.mark.slow
@any_trust
def test_version_3_keeps_its_questions_and_the_runs_aimed_at_them(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "v3/questions", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("FORMAT_FIXTURE_MUST_NOT_RUN", "1")
    resumed = pce_sa.load_study(tmp_path / "study.toml").run()
    saved = pce_sa.load(tmp_path / "study.pcesa")
    assert not resumed.failed and resumed.table().equals(saved.table())
    assert_allclose(saved.reliability().index, 4, atol=0.02)
    assert_allclose(saved.calibrate().draws.mean(), [0.5, 0], atol=0.05)


@any_trust
@pytest.mark.parametrize(("version", "runs"), [("v2", 16), ("v3", 64)])
def test_a_store_with_uncollected_jobs_resumes_with_no_new_run(
    version, runs, tmp_path, monkeypatch
):
    """Its study was killed while runs were in flight, and they ended by themselves."""
    shutil.copytree(FORMATS / version / "in_flight", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("FORMAT_FIXTURE_MUST_NOT_RUN", "1")
    assert list(tmp_path.glob("study.runs/jobs/*/state"))
    result = pce_sa.load_study(tmp_path / "study.toml").run(keep_runs=True)  # with any sh and awk
    assert (result.runs, result.failed) == (runs, [])
    assert_allclose(result.sobol().first_order, [0.2, 0.8])


@any_trust
def test_a_job_of_format_2_that_has_not_ended_is_named_and_made_again(tmp_path):
    shutil.copytree(FORMATS / "v2/in_flight", tmp_path, dirs_exist_ok=True)
    path = min(tmp_path.glob("study.runs/jobs/*/state"))
    path.write_text(
        json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "end"})
    )
    study = pce_sa.load_study(tmp_path / "study.toml")
    with pytest.warns(pce_sa.StudyWarning, match="has 1 runs .* made again.*folders/run-"):
        result = study.run(keep_runs=True)
    assert (result.runs, result.failed) == (16, [])
    assert len(list(tmp_path.glob("study.runs/folders/*/pce_sa.stdout"))) == 1


def test_a_version_2_store_is_read_again_with_no_new_run(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")  # the store is tied to the build of awk that made it
    shutil.copytree(FORMATS / "v2/command", tmp_path, dirs_exist_ok=True)
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace('pattern = "sum"', 'pattern = "um"'))
    loaded = pce_sa.load_study(study)
    assert loaded.status()["done"] == 16
    assert_allclose(loaded.provisional().sobol().first_order, [0.2, 0.8])


@pytest.mark.slow
@any_trust
def test_version_4_keeps_records_rounding_and_a_joint_failure(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "v4/records", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("FORMAT_FIXTURE_MUST_NOT_RUN", "1")
    resumed = pce_sa.load_study(tmp_path / "study.toml").run()
    saved = pce_sa.load(tmp_path / "study.pcesa")
    assert not resumed.failed and resumed.table().equals(saved.table())
    assert "the 20 records of load and strength" in saved.quality("margin").advice
    assert_allclose(saved.sobol("margin").total_order_interval.T[1], [0.26, 0.98], atol=0.01)
    assert saved._of("margin").fit.rounding.threshold(20, -1) == 19.5
    assert "margin < 20 and load > 105" in repr(saved.reliability())
