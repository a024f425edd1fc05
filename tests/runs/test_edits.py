"""A model's file is edited while its study runs. Runs are held, which fixes the order of events."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose
from scipy import stats
from solver import Solver, held_from
from support import command_line, wait_for

import pce_sa
from pce_sa import Command, FullGrid, ModelError, Pattern, StoreError
from pce_sa.runs.jobs.supervisor import Programs
from pce_sa.runs.models.sources import Sources

pytestmark = pytest.mark.slow

INPUTS = dict.fromkeys("ab", stats.uniform(1, 1))
CHANGED = "changed while the study ran"
# The script that is its third argument is read late in a run, where it lies, and may change $1.
READS_LATE = '. "$3"'


def command(solver, *more, **options):
    arguments = [solver.folder / "solver", "{{a}}", "{{b}}", *more]
    return Command(arguments, outputs={"y": Pattern("first")}, **options)


def study(model, folder, **options):
    return pce_sa.analyze(model, INPUTS, FullGrid(3), store=folder / "store", **options)


def is_right(result):
    table = result.table()
    assert_allclose(table.y, table.a + 2 * table.b, rtol=1e-12)
    return result.failed == []


def interrupted(solver, model, edit, starts, **options):
    """The study, with `edit` made once so many runs have started and the last of them are held."""
    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(study, model, solver.folder, **options)
        try:
            wait_for(lambda: solver.starts >= starts or result.done())
            edit()
        finally:
            solver.go()
        return result.result()


def append(path, text="#\n"):
    with open(path, "a") as stream:
        stream.write(text)


def overwrite_unseen(path, text):
    """With the size, the inode and the time of modification that it had."""
    before = path.stat()
    path.write_text(text.ljust(before.st_size))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("edited", ["data/offset", "data/new", "solver"])
def test_an_edit_in_mid_study_stops_it_and_reaches_no_run(tmp_path, workers, edited):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/offset").write_text("# nothing\n")
    solver = Solver(tmp_path, f'[ "$(cat data/*)" = "# nothing" ] || exit 9\n{held_from(5)}')
    path, started = tmp_path / edited, 4 + workers
    original = path.read_bytes() if path.exists() else None
    model = command(solver, files=[tmp_path / "data"])
    with pytest.raises(ModelError, match=f"{edited.partition('/')[0]} {CHANGED}"):
        interrupted(solver, model, lambda: append(path), started, workers=workers)
    assert solver.starts == started
    with pytest.raises(StoreError, match="another model"):
        study(model, tmp_path)
    path.write_bytes(original) if original else path.unlink()
    assert is_right(study(model, tmp_path, workers=workers))
    # The held runs had their own copy of the data, but not of the solver.
    assert solver.starts == 16 + (workers if edited == "solver" else 0)


@pytest.mark.parametrize("held", [2, 16], ids=["an early run", "the last run"])
def test_a_run_that_read_an_edited_script_is_not_stored(tmp_path, held):
    (script := tmp_path / "setup.sh").write_text(original := "# as it was meant\n")
    solver = Solver(tmp_path, f"{held_from(held)}\n{READS_LATE}")
    model = command(solver, script)
    with pytest.raises(ModelError, match=f"setup.sh {CHANGED}"):
        interrupted(solver, model, lambda: overwrite_unseen(script, "set -- 100 $2"), held)
    script.write_text(original)
    assert is_right(study(model, tmp_path))
    assert solver.starts == 17


def test_a_harmless_edit_costs_no_run_with_keep_runs(tmp_path):
    solver = Solver(tmp_path, held_from(3))
    with pytest.raises(ModelError, match=f"solver {CHANGED}.*--keep-runs"):
        interrupted(solver, command(solver), lambda: append(tmp_path / "solver"), 4, workers=2)
    assert is_right(study(command(solver), tmp_path, keep_runs=True, workers=2))
    assert solver.starts == 16


def test_an_edit_that_no_coordinator_saw_is_not_collected(tmp_path):
    """It is made, and taken back, while a run goes on alone."""
    (script := tmp_path / "setup.sh").write_text("")
    solver = Solver(tmp_path, f"{held_from(1)}\n{READS_LATE}")
    text = solver.path.read_text().replace('"{{ b }}"', f'"{{{{ b }}}}", "{script}"')
    solver.path.write_text(text)
    solver.killed(starts=1)
    script.write_text("set -- 100 $2")
    solver.go()
    (state,) = tmp_path.glob("study.runs/jobs/*/state")
    wait_for(lambda: '"end"' in state.read_text())
    script.write_text("")
    assert pce_sa.load_study(solver.path).status()["done"] == 0
    solver.resumed(workers=2)
    assert solver.starts == 17


def test_a_program_that_is_saved_unchanged_costs_no_run(tmp_path):
    solver = Solver(tmp_path, held_from(1))

    def save():
        (tmp_path / "draft").write_bytes((tmp_path / "solver").read_bytes())
        (tmp_path / "draft").chmod(0o755)
        (tmp_path / "draft").replace(tmp_path / "solver")

    assert is_right(interrupted(solver, command(solver), save, 2, workers=2))
    assert solver.starts == 16


def test_a_program_that_comes_first_on_the_path_in_mid_study_is_not_run(tmp_path):
    solver, nearer = Solver(tmp_path, held_from(2)), tmp_path / "nearer"
    path = os.pathsep.join([str(nearer), str(tmp_path), os.environ["PATH"]])
    model = Command(
        ["solver", "{{a}}", "{{b}}"], outputs={"y": Pattern("first")}, env={"PATH": path}
    )
    with pytest.raises(ModelError, match=f"nearer/solver {CHANGED}"):
        interrupted(solver, model, lambda: Solver(nearer), 2)
    assert (solver.starts, (nearer / "starts").exists()) == (2, False)


def test_an_edit_while_the_store_is_bound_is_seen(tmp_path, monkeypatch):
    solver = Solver(tmp_path)
    study(command(solver), tmp_path, workers=2)

    def edited_first(paths):
        append(tmp_path / "solver")
        return Sources(paths)

    monkeypatch.setattr("pce_sa.runs.runner.Sources", edited_first)
    with pytest.raises(StoreError, match="another model"):
        study(command(solver), tmp_path)


@pytest.mark.parametrize("age", [0, 3600], ids=["just written", "old"])
def test_a_supervisor_sees_an_edit_that_is_taken_back(tmp_path, monkeypatch, age):
    (path := tmp_path / "solver").write_text("one")
    now = path.stat().st_mtime + age
    monkeypatch.setattr(time, "time", lambda: now)
    if not age:  # a file system on which both writes fall within one tick
        first = path.stat()
        monkeypatch.setattr(os, "fstat", lambda _: first)
    watched = Sources([path]).to_watch(None)
    programs = Programs({"programs": watched}, watched["host"])
    for text, edits in ("one", 0), ("two!" if age else "two", 1), ("one", 1):
        path.write_text(text)
        programs.look()
        assert len(programs.edits) == edits


def test_a_node_may_have_its_own_build_but_no_later_one(tmp_path):
    (path := tmp_path / "solver").write_text("the login node's")
    watched = Sources([path]).to_watch(None)
    path.write_text("the compute node's")
    for lead, edits in (-1, 1), (1, 0):
        job = {"programs": watched | {"since": path.stat().st_ctime + lead}}
        assert len(Programs(job, "another host").edits) == edits


def test_an_edit_is_seen_with_no_store_and_a_touch_is_none(tmp_path):
    (tmp_path / "mesh").write_text("coarse")
    solver = Solver(tmp_path, "touch $here/mesh")
    assert is_right(pce_sa.analyze(command(solver, files=tmp_path / "mesh"), INPUTS, FullGrid(3)))
    solver = Solver(tmp_path, "printf finer. > $here/mesh")
    with pytest.raises(ModelError, match="mesh changed"):
        pce_sa.analyze(command(solver, files=tmp_path / "mesh"), INPUTS, FullGrid(3))
    assert solver.starts == 17


def test_a_new_worker_does_not_load_an_edited_function(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, pathlib\n"
        "def f(a):\n"
        "    open('starts', 'a').write('.')\n"
        "    if os.path.getsize('starts') == 2:\n"
        "        own = pathlib.Path(__file__)\n"
        "        own.write_text(own.read_text() + ' + 100')\n"
        "        os.kill(os.getpid(), 9)\n"
        "    return a"
    )
    (tmp_path / "study.toml").write_text("""version = 1
        inputs.a = { distribution = "normal", mean = 0, sd = 1 }
        design.order = 4
        model = { function = "model.py:f", timeout = 60 }""")
    stopped = command_line("run", "study.toml", cwd=tmp_path, code=1)
    assert "model.py changed while the study ran" in stopped.stderr
    assert (tmp_path / "starts").read_text() == ".."
