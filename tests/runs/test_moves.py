"""A study's folder is moved or copied while runs are in flight."""

import shutil
import subprocess

import pytest
from solver import Solver, held_from
from support import contents, wait_for

import pce_sa
from pce_sa import Command, FullGrid, Pattern

pytestmark = pytest.mark.slow


def in_flight(folder, before="", **study):
    """Three solvers that have outlived their coordinator."""
    solver = Solver(folder / "study", f"{held_from(1)}\n{before}", notes=folder)
    solver.study(**study)
    solver.killed("--workers", 3, starts=3)
    return solver


def finish(solver, folder):
    solver.go()
    states = list(folder.glob("study.runs/jobs/*/state"))
    wait_for(lambda: all('"end"' in path.read_text() for path in states))
    assert len(states) == 3


def copied(folder, name="copy"):
    subprocess.run(["cp", "-a", folder, folder.with_name(name)], check=True)
    return folder.with_name(name)


@pytest.mark.parametrize("ends", ["before the move", "before the resume", "later"])
def test_a_moved_study_collects_its_runs(tmp_path, monkeypatch, ends):
    solver = in_flight(tmp_path)
    if ends == "before the move":
        finish(solver, solver.folder)
    moved = solver.folder.rename(tmp_path / "moved")
    finish(solver, moved) if ends == "before the resume" else solver.go_once_awaited(monkeypatch)
    solver.resumed(moved, workers=3)
    assert solver.starts == 16
    assert not [*moved.glob("study.runs/jobs/*"), *moved.glob("study.runs/folders/*")]


def test_a_solver_that_kept_to_its_old_path_has_not_failed(tmp_path):
    solver = in_flight(tmp_path, '[ -d "$PWD" ] || exit 4')
    moved = solver.folder.rename(tmp_path / "moved")
    finish(solver, moved)
    solver.resumed(moved, workers=3)
    assert solver.starts == 19


@pytest.mark.parametrize("ends", ["before the copy", "before the resume", "later"])
def test_a_copy_takes_the_originals_runs_and_leaves_them_there(tmp_path, monkeypatch, ends):
    solver = in_flight(tmp_path, model='keep = "all"' * (ends == "later"))
    if ends == "before the copy":
        finish(solver, solver.folder)
    copy = copied(solver.folder)
    solver.go_once_awaited(monkeypatch) if ends == "later" else finish(solver, solver.folder)
    before = contents(solver.folder)
    solver.resumed(copy, workers=3)
    assert solver.starts == 16
    if ends == "later":
        assert len(list(copy.glob("study.runs/folders/*/named.txt"))) == 16
    else:
        assert contents(solver.folder) == before
    solver.resumed(workers=3)
    assert solver.starts == 16 + 13


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_copy_of_a_moved_study_finds_its_original(tmp_path, monkeypatch, interrupted):
    solver = in_flight(tmp_path)
    moved = solver.folder.rename(tmp_path / "moved")
    states = list(moved.glob("study.runs/jobs/*/state"))
    wait_for(lambda: all("/moved/" in path.read_text() for path in states))
    copy = copied(moved)
    if interrupted:  # as by a kill while it was fetching a run's folder anew
        shutil.rmtree(next(copy.glob("study.runs/folders/*")))
    solver.go_once_awaited(monkeypatch)
    solver.resumed(copy, workers=3)
    assert solver.starts == 16


def test_a_folder_that_was_copied_before_its_end_is_not_read(tmp_path):
    solver = in_flight(tmp_path)
    finish(solver, solver.folder)
    copy = copied(solver.folder)
    shutil.rmtree(solver.folder)
    cut = next(copy.glob("study.runs/folders/*/pce_sa.stdout"))
    cut.write_text(cut.read_text()[:9])
    solver.resumed(copy, workers=3)
    assert solver.starts == 17


def test_a_copy_cancels_and_deletes_nothing_of_the_original(tmp_path):
    solver = in_flight(tmp_path)
    assert pce_sa.load_study(copied(solver.folder) / "study.toml").cancel() == 0
    finish(solver, solver.folder)
    solver.resumed(workers=3)
    assert solver.starts == 16


def test_run_folders_outside_the_store_stay_the_originals(tmp_path):
    solver, scratch = Solver(tmp_path), tmp_path / "scratch"
    interrupted = []

    def study(store):
        model = Command([tmp_path / "solver", "{{a}}", "{{b}}"], outputs=read, folder=scratch)
        inputs = pce_sa.load_study(solver.path).inputs
        return pce_sa.analyze(model, inputs, FullGrid(3), store=store)

    def read(folder):
        if not interrupted:
            interrupted.append(folder)
            raise SystemExit
        return Pattern("first")(folder)

    with pytest.raises(SystemExit):
        study(tmp_path / "store")
    assert study(copied(tmp_path / "store")).failed == []
    assert (list(scratch.iterdir()), solver.starts) == (interrupted, 16)
    assert study(tmp_path / "store").failed == []
    assert (list(scratch.iterdir()), solver.starts) == ([], 31)
