"""A coordinator that dies, outages, and a store that two hosts see."""

import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from solver import Solver, held_from
from support import (
    ROOT,
    Python,
    Recorder,
    any_findings,
    any_trust,
    command_line,
    contents,
    needs,
    uniform,
    wait_for,
)

import pce_sa
from pce_sa import Command, FullGrid, InputError, ModelError, Pattern, Sample, StoreError
from pce_sa.inputs.declaration import space_of
from pce_sa.runs.batch import Batch
from pce_sa.runs.jobs.job import is_alive
from pce_sa.runs.jobs.supervisor import birth
from pce_sa.runs.models.windows import batch_command_line
from pce_sa.runs.options import RunOptions
from pce_sa.runs.runner import Runner
from pce_sa.runs.store.database import Store

HELD = held_from(10)


def run(solver, **options):
    return pce_sa.load_study(solver.path).run(**options)


@pytest.mark.slow
@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGHUP, signal.SIGTERM])
@pytest.mark.parametrize("finished", [True, False])
def test_runs_outlive_their_coordinator_and_are_collected(tmp_path, monkeypatch, death, finished):
    solver = Solver(tmp_path, HELD)
    process = solver.coordinator("--workers", 2, starts=11)
    os.kill(process.pid, death)
    assert process.wait() == (130 if death == signal.SIGTERM else -death)
    if finished:
        (tmp_path / "go").touch()
        wait_for(lambda: pce_sa.load_study(solver.path).status()["done"] == solver.starts)
    else:
        solver.go_once_awaited(monkeypatch)
    assert_allclose(run(solver, workers=2).sobol().first_order, [0.2, 0.8])
    assert (solver.starts, solver.repeated) == (16, [])
    assert not [
        *(tmp_path / "study.runs").glob("jobs/*"),
        *(tmp_path / "study.runs").glob("folders/*"),
    ]


@pytest.mark.slow
@any_findings
@any_trust
def test_an_orphaned_run_keeps_its_timeout(tmp_path):
    solver = Solver(tmp_path, "[ $start != 3 ] || { echo $$ > $here/pid; sleep 600; }")
    solver.study(model="timeout = 4")
    process = solver.coordinator(starts=3)
    os.kill(process.pid, signal.SIGKILL)
    wait_for(lambda: solver.lines("pid") and not psutil.pid_exists(int(solver.lines("pid")[0])))
    assert [failed.reason for failed in run(solver).failed] == ["timed out after 4 s"]
    assert solver.starts == 16


@pytest.mark.slow
@pytest.mark.parametrize("trap", ["echo returned > $here/licence; exit 0", ""])
def test_a_stop_asks_first_and_then_kills(tmp_path, trap):
    solver = Solver(tmp_path, f"trap '{trap}' TERM; echo $$ >> $here/pids; {HELD}")
    process = solver.coordinator(starts=10)
    wait_for(lambda: len(solver.lines("pids")) == 10)
    os.kill(process.pid, signal.SIGINT)
    assert process.wait() == 130
    assert solver.lines("licence") == ["returned"] * bool(trap)
    wait_for(lambda: not psutil.pid_exists(int(solver.lines("pids")[-1])))
    (tmp_path / "go").touch()
    assert (run(solver).failed, solver.starts) == ([], 17)


@pytest.mark.slow
@pytest.mark.parametrize("coordinated", [True, False])
def test_cancel_ends_the_jobs_and_the_study(tmp_path, coordinated):
    solver = Solver(tmp_path, f"echo $$ >> $here/pids; {held_from(1)}")
    assert "No job is under way" in command_line("cancel", "study.toml", cwd=tmp_path).stdout
    solver.killed("--workers", 2, starts=2)
    process = coordinated and solver.coordinator("--workers", 3, starts=3)
    target = "study.toml" if coordinated else "study.runs"
    assert f"Cancelled {solver.starts} jobs" in command_line("cancel", target, cwd=tmp_path).stdout
    wait_for(lambda: not any(psutil.pid_exists(int(pid)) for pid in solver.lines("pids")))
    assert not process or (process.wait() == 1 and "its job was cancelled" in process.stderr)
    solver.go()
    solver.resumed(workers=2)
    assert solver.starts == 16 + 2 + coordinated


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="creation times follow the clock on Linux")
@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_clock_starts_no_live_solver_again(tmp_path, monkeypatch, step):
    solver = Solver(tmp_path, held_from(1))
    process = solver.coordinator("--workers", 2, starts=2)
    boot, clock = psutil.boot_time(), time.time
    monkeypatch.setattr(psutil._pslinux, "boot_time", lambda: boot + step)
    monkeypatch.setattr(time, "time", lambda: clock() + step)
    assert pce_sa.load_study(solver.path).status()["running"] == 2
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    solver.go_once_awaited(monkeypatch)
    solver.resumed(workers=2)
    assert solver.starts == 16


def test_a_process_that_took_over_a_number_is_not_taken_for_ours():
    assert is_alive(os.getpid(), birth(os.getpid()))
    later = subprocess.Popen(["sleep", "60"])
    assert not is_alive(later.pid, birth(os.getpid()))
    assert not is_alive(later.pid, time.time() - 3600)  # as systems without /proc have it
    later.kill()


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "code"), [(1, 1), (3, 1), (1, 0)])
def test_a_lost_licence_stops_the_study_and_a_resume_tries_again(tmp_path, workers, code):
    lost = f'echo "no licence for feature X" >&2; exit {code}'
    solver = Solver(tmp_path, f"[ $start -le 10 -o -e $here/back ] || {{ {lost}; }}")
    solver.study(design="order = 7")
    with pytest.raises(ModelError, match=r"(?s)runs all failed.*no licence for feature X"):
        run(solver, workers=workers)
    assert solver.starts <= 25
    (tmp_path / "back").touch()
    assert run(solver, workers=workers).failed == []
    assert len(solver.lines("ends")) == 64


@pytest.mark.parametrize("edge", [0.6, 0.0, -0.3])
@pytest.mark.parametrize("seed", range(4))
def test_a_model_that_fails_in_a_region_finishes(edge, seed):
    model = Recorder(lambda a, b: a + b if a + 0.3 * b < edge else 1 / 0)
    space = space_of(uniform("a", "b"))
    with Runner(model, True, None, RunOptions(), {}, print) as runner:
        outcomes = runner.run(Batch.at(space, np.random.default_rng(seed).uniform(-1, 1, (300, 2))))
    assert (
        sum(one.failed for one in outcomes)
        == sum(a + 0.3 * b >= edge for a, b in model.points)
        > 30
    )
    assert len(outcomes) == 300
    assert len(model.points) == len(set(model.points))


@pytest.mark.slow
def test_a_killed_solver_or_worker_is_no_failure_of_the_model(tmp_path):
    solver = Solver(tmp_path, "[ $start != 5 ] || kill -9 $$")
    assert (run(solver).failed, solver.starts) == ([], 17)

    def model(a, b):
        if a == b == 0 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return a + b

    assert pce_sa.analyze(model, uniform("a", "b"), FullGrid(4), workers=2).failed == []


@pytest.mark.slow
def test_a_full_disk_under_the_solver_is_an_outage(tmp_path, mounted):
    small = mounted("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs")
    solver = Solver(tmp_path, f"[ $start != 5 ] || cat /dev/zero > {small}/junk")
    model = Command(
        [tmp_path / "solver", "{{a}}", "{{b}}"], outputs={"y": Pattern("first")}, folder=small
    )
    with pytest.raises(ModelError, match="disk of its folder is full"):
        pce_sa.analyze(model, uniform("a", "b"), FullGrid(3), store=tmp_path / "store")
    (small / "junk").unlink()
    result = pce_sa.analyze(model, uniform("a", "b"), FullGrid(3), store=tmp_path / "store")
    assert (result.failed, solver.starts) == ([], 17)


@pytest.mark.slow
@needs("bindfs")
def test_a_second_host_may_look_but_not_coordinate(tmp_path, mounted):
    solver = Solver(tmp_path / "shared", HELD)
    here, there = (mounted("bindfs", solver.folder) for _ in range(2))
    process = Python("-m", "pce_sa", "run", "study.toml", cwd=here)
    wait_for(lambda: solver.starts >= 10)
    for _ in range(3):
        assert (
            json.loads(command_line("status", "study.toml", "--json", cwd=there).stdout)["done"]
            == 9
        )
    refused = command_line("run", "study.toml", cwd=there, code=1).stderr
    assert f"process {process.pid} on host {socket.gethostname()!r}" in refused
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    (solver.folder / "go").touch()
    command_line("run", "study.toml", cwd=there)
    assert (solver.starts, solver.repeated) == (16, [])


def test_another_hosts_coordinator_is_refused_by_name_until_its_lease_expires(
    tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "login2")
        theirs = Store(tmp_path)
    with pytest.raises(StoreError, match="on host 'login2'"):
        Store(tmp_path)
    for path in tmp_path.glob("writers/*"):
        os.utime(path, (0, 0))
    Store(tmp_path).close()
    with pytest.raises(StoreError, match="took over"):
        theirs.remembered("decision", lambda: 1)


@pytest.mark.slow
def test_looking_at_a_live_store_of_format_1_writes_nothing(tmp_path):
    shutil.copytree(ROOT / "tests/formats/v1/command", tmp_path, dirs_exist_ok=True)
    hold = (
        "import sqlite3, os; db = sqlite3.connect('study.runs/runs.sqlite', isolation_level=None);"
        "db.execute('DELETE FROM runs WHERE rowid > 12'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", hold], cwd=tmp_path, check=True)
    before = contents(tmp_path)
    assert tmp_path / "study.runs/runs.sqlite-wal" in before
    assert "12 are done" in command_line("status", "study.toml", cwd=tmp_path).stdout
    assert contents(tmp_path) == before


def test_an_empty_rescue_file_and_no_wal(tmp_path):
    (tmp_path / "r0123.rescued").touch()
    pce_sa.analyze(lambda a, b: a + b, uniform("a", "b"), FullGrid(3), store=tmp_path)
    assert not list(tmp_path.glob("*.rescued"))
    assert sqlite3.connect(tmp_path / "runs.sqlite").execute("PRAGMA journal_mode").fetchone() == (
        "delete",
    )


@pytest.mark.slow
def test_status_and_report_of_a_study_under_way(tmp_path):
    solver = Solver(tmp_path, f"[ $start != 4 ] || exit 3\n{held_from(15)}")
    solver.study(design="budget = 30")
    assert "0 are done" in command_line("status", "study.toml", cwd=tmp_path).stdout
    assert not (tmp_path / "study.runs").exists()
    process = solver.coordinator(starts=15)
    text = " ".join(command_line("status", "study.toml", cwd=tmp_path).stdout.split())
    assert "13 are done, 1 failed and 16 are left. 1 under way. The rest should take about" in text
    assert "1 with: solver exited with code 3" in text
    assert re.search(r"Provisional: Sobol' indices of y.* b 0.8000", text)
    command_line("report", "study.toml", cwd=tmp_path)
    assert "This is provisional: 14 of 30 runs" in (tmp_path / "study.html").read_text()
    (tmp_path / "go").touch()
    assert (process.wait(), solver.starts) == (0, 30)


def test_the_resolved_program_is_started(tmp_path):
    solver = Solver(tmp_path)
    path = f"{os.path.relpath(tmp_path)}{os.pathsep}{os.environ['PATH']}"  # not from a run's folder
    model = Command(
        ["solver", "{{a}}", "{{b}}"], outputs={"y": Pattern("first")}, env={"PATH": path}
    )
    assert (model(a=1, b=2)["y"], solver.starts) == (5, 1)


def test_text_stays_text_for_a_batch_file(tmp_path, monkeypatch):
    monkeypatch.delenv("COMSPEC", raising=False)
    line = batch_command_line(
        [r"C:\Program Files\abaqus.bat", "job=beam", "a & del b", "", "x y\\"]
    )
    assert line == (
        r'"cmd.exe" /d /v:off /s /c ""C:\Program Files\abaqus.bat" job=beam "a & del b" "" "x y\\""'
    )
    monkeypatch.setattr("platform.system", lambda: "Windows")
    solver = Solver(tmp_path)
    program = shutil.copy(tmp_path / "solver", tmp_path / "solver.bat")
    inputs = uniform("a") | {"b": pce_sa.Choice(["plain", "%PATH%"])}
    with pytest.raises(InputError, match=r"cmd\.exe would act on the '%'"):
        pce_sa.analyze(Command([program, "{{a}}", "{{b}}"], outputs=float), inputs, Sample(8))
    assert solver.starts == 0
