"""No command replaces a file that it reads, nor unasked one that pce_sa did not write."""

import os
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import command_line

import pce_sa
from pce_sa import InputError
from pce_sa.files.authorship import Kind
from pce_sa.files.writing import writing

pytestmark = pytest.mark.slow
STUDY = """version = 1
inputs.a = { distribution = "uniform", lower = 0, upper = 1 }
inputs.b = { distribution = "uniform", lower = 0, upper = 1 }
model.function = "model.py:model"
design.order = 3
"""
MODEL = "def model(a, b):\n    open('calls', 'a').write('.')\n    return a + 2 * b\n"
FIT = ("fit", "runs.csv", "--inputs", "a", "--inputs", "b")
PREDICT = ("predict", "study.pcesa", "runs.csv", "-o")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "study.toml").write_text(STUDY)
    (folder / "model.py").write_text(MODEL)
    (folder / "lab.csv").write_text("y,sd\n1.5,0.1\n")
    runs = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"])
    runs.assign(y=runs.a + 2 * runs.b).to_csv(folder / "runs.csv", index=False)
    command_line("run", "study.toml", "--export", "indices.csv", cwd=folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "study"))
    return Path.cwd()


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def refusal(folder, *arguments):
    before = contents(folder)
    message = command_line(*arguments, cwd=folder, code=1).stderr
    assert contents(folder) == before
    return message


def edit(name, old, new):
    Path(name).write_bytes(Path(name).read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    "arguments",
    [
        (*FIT, "--export", "runs.csv"),
        (*FIT, "--export", "soft.csv"),
        (*FIT, "--export", "hard.csv"),
        (*FIT, "--export", "../study/runs.csv"),
        ("report", "study.pcesa", "-o", "study.pcesa"),
        ("report", "study.toml", "-o", "study.toml"),
        ("report", "study.toml", "-o", "model.py"),
        ("report", "study.toml", "-o", "study.runs/runs.sqlite"),
        ("run", "measured.toml", "--export", "lab.csv"),
        ("points", "study.toml", "-o", "study.toml"),
        (*PREDICT, "hard.csv"),
    ],
    ids=" ".join,
)
def test_a_file_that_is_read_is_kept_even_by_force(folder, arguments):
    os.symlink("runs.csv", "soft.csv")
    os.link("runs.csv", "hard.csv")
    Path("measured.toml").write_text(STUDY + 'measurements.file = "lab.csv"\n')
    assert "is read for this study" in refusal(folder, *arguments, "--force")


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("lab.csv", (*FIT, "--export", "lab.csv")),
        ("runs.html", FIT),
        ("runs.pcesa", FIT),
        ("new.html", ("run", "new.toml")),
        ("mine.json", ("run", "new.toml", "--export", "mine.json")),
        ("book.xlsx", (*PREDICT, "book.xlsx")),
        ("points.csv", ("points", "new.toml")),
        ("oscillator.png", ("demo",)),
    ],
)
def test_a_file_of_the_user_is_kept_before_any_run_unless_they_insist(folder, name, arguments):
    Path("new.toml").write_text(STUDY)
    Path(name).write_text("run_id,c,d\n")
    assert "--force" in refusal(folder, *arguments)
    command_line(*arguments, "--force", cwd=folder)
    assert Path(name).read_bytes() != b"run_id,c,d\n"
    command_line(*arguments, cwd=folder)


def test_our_own_files_are_known_on_another_machine(folder, monkeypatch, tmp_path):
    Path("new.toml").write_text(STUDY)
    commands = [("run", "study.toml", "--export", name) for name in ("indices.csv", "i.json")]
    for machine in "first", "second":
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / machine))
        for arguments in [*commands, ("points", "new.toml")]:
            command_line(*arguments, cwd=folder)
    assert Path("calls").read_text() == "." * 16


def test_a_report_of_an_earlier_release_is_ours(folder):
    page = Path("study.html").read_bytes()
    Path("study.html").write_bytes(page[: page.rindex(b"<!--")])
    command_line("report", "study.toml", cwd=folder)
    assert Path("study.html").read_bytes().endswith(b"-->\n")


def test_what_the_user_has_edited_is_theirs(folder):
    for name in "out.csv", "out.xlsx":
        command_line(*PREDICT, name, cwd=folder)
    edit("out.csv", b"y_predicted", b"mine")
    edit("study.html", b"</main>", b"<p>Checked.</p></main>")
    edit("indices.csv", b"True\r\n", b"True,too high?\r\n")
    (book := openpyxl.load_workbook("out.xlsx")).create_sheet("notes")
    book.save("out.xlsx")
    for arguments in [
        (*PREDICT, "out.csv"),
        (*PREDICT, "out.xlsx"),
        ("report", "study.toml"),
        ("report", "study.toml", "-o", "other.html", "--export", "indices.csv"),
    ]:
        assert "--force" in refusal(folder, *arguments)


def test_an_export_with_one_word_changed_is_the_users(folder):
    arguments = ("report", "study.toml", "--export", "indices.csv")
    command_line(*arguments, cwd=folder)
    edit("indices.csv", b"y,a,", b"y,thickness,")
    assert "--force" in refusal(folder, *arguments)


def test_a_report_does_not_take_the_place_of_a_result(folder):
    shutil.copy("study.pcesa", "older.pcesa")
    assert "--force" in refusal(folder, "report", "study.pcesa", "-o", "older.pcesa")


def test_a_path_that_cannot_be_written_costs_no_run(folder):
    Path("new.toml").write_text(STUDY + 'run.report = "lab.csv/report.html"\n')
    assert "Cannot write" in refusal(folder, "run", "new.toml")


def test_python_replaces_the_path_that_it_is_given_but_for_the_sources(folder):
    Path("study.toml").write_text(STUDY + 'measurements.file = "lab.csv"\n')
    result = pce_sa.load_study("study.toml").fit("runs.csv")
    before = contents(folder)
    for name in "runs.csv", "lab.csv":
        with pytest.raises(InputError, match="is read for this study"):
            result.export(name)
    for name in "study.toml", "model.py", "study.runs/runs.sqlite":
        with pytest.raises(InputError, match="is read for this study"):
            result.save(name)
    assert contents(folder) == before
    Path("mine.csv").write_text("old")
    Path("mine.csv").chmod(0o640)
    result.export("mine.csv")
    assert Path("mine.csv").read_text().startswith("output,")
    assert Path("mine.csv").stat().st_mode & 0o777 == 0o640
    pce_sa.load("study.pcesa").annotated(title="Again").save("study.pcesa")


def test_the_instants_of_a_collection_spare_a_solvers_files(tmp_path):
    def model(a):
        return pce_sa.Field([0, 1, 2], a * np.ones((2, 3)), time=[0, 1])

    result = pce_sa.analyze(model, {"a": pce_sa.Choice([1, 2])}, pce_sa.FullGrid(1))
    result.save(tmp_path / "r")
    (theirs := tmp_path / "f" / "f_1.vtu").parent.mkdir()
    theirs.write_text("<VTKFile/>")
    with pytest.raises(InputError, match=r"f_1\.vtu"):
        result.export(tmp_path / "f.pvd")
    assert "f_1.vtu" in refusal(tmp_path, "report", "r", "--export", "f.pvd")
    assert list(theirs.parent.iterdir()) == [theirs]
    theirs.unlink()
    for _ in range(2):
        command_line("report", "r", "--export", "f.pvd", cwd=tmp_path)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "r.pcesa").write_text("old")
    with pytest.raises(KeyboardInterrupt), writing(path, Kind.RESULT) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {path: b"old"}


@pytest.mark.parametrize(
    ("name", "old", "new", "section"),
    [
        ("study.toml", b"upper = 1", b"upper = 5", "inputs"),
        ("study.toml", b"order = 3", b"order = 4", "design"),
        ("model.py", b"2 * b", b"3 * b", "model"),
        ("study.toml", b"design", b"run.workers = 2  # faster\ndesign", None),
    ],
)
def test_a_report_of_an_edited_study_says_so(folder, name, old, new, section):
    os.utime("study.runs/runs.sqlite", (0, 0))
    edit(name, old, new)
    message = command_line("report", "study.toml", cwd=folder).stderr
    assert f"was saved, in {section!r}" in message if section else not message
    assert ("has changed since" in Path("study.html").read_text()) == bool(section)


def test_a_report_says_so_if_the_measurements_have_changed(folder):
    Path("study.toml").write_text(STUDY + 'measurements.file = "lab.csv"\n')
    command_line("run", "study.toml", cwd=folder)
    assert "changed" not in command_line("report", "study.toml", cwd=folder).stderr
    edit("lab.csv", b"1.5", b"1.6")
    assert "'measurements'" in command_line("report", "study.toml", cwd=folder).stderr
