"""What goes wrong around a model is neither stored as its answer nor held against it."""

import errno
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose
from scipy import stats
from solver import Solver
from support import Python, needs, uniform

import pce_sa
from pce_sa import Command, FullGrid, ModelError, Pattern, StoreError

pytestmark = pytest.mark.slow

INPUTS = dict.fromkeys("ab", stats.uniform(1, 1))
FIFTH = "[ $start != 5 ] ||"


def command(solver, **options):
    arguments = [solver.folder / "solver", "{{a}}", "{{b}}"]
    return Command(arguments, **{"outputs": {"y": Pattern("first")}} | options)


def is_right(result):
    table = result.table()
    assert_allclose(table.y, table.a + 2 * table.b, rtol=1e-12)
    return result.failed == []


ONCE_SEEN = """until grep -q '"free": 0' $here/store/jobs/*/state; do sleep 0.05; done"""


@needs("mkfs.ext4")
@pytest.mark.parametrize("then", ["", ONCE_SEEN + "; rm {small}/junk;"], ids=["stays", "passes"])
def test_a_value_cut_short_on_a_full_ext4_is_not_stored(tmp_path, mounted, then):
    subprocess.run(["mkfs.ext4", "-q", tmp_path / "disk", "16M"], check=True)
    small = mounted("mount", "-o", "loop", tmp_path / "disk")
    fill = f"printf 'first 0.9'; cat /dev/zero > {small}/junk 2> /dev/null; {then} exit 0"
    solver = Solver(tmp_path, f"{FIFTH} {{ {fill.format(small=small)}; }}")
    options = {"design": FullGrid(3), "store": tmp_path / "store"}
    with pytest.raises(ModelError, match="disk of its folder is full"):
        pce_sa.analyze(command(solver, folder=small), INPUTS, **options)
    (small / "junk").unlink(missing_ok=True)
    assert is_right(pce_sa.analyze(command(solver, folder=small), INPUTS, **options))
    assert solver.starts == 17


def test_a_limit_that_the_free_space_does_not_show_is_an_outage(tmp_path, mounted):
    small = mounted("mount", "-t", "tmpfs", "-o", "size=9m,nr_inodes=30", "tmpfs")
    fill = f"printf 'first 0.9'; (cd {small}; touch $(seq 30) 2> /dev/null); exit 0"
    solver = Solver(tmp_path, f"{FIFTH} {{ {fill}; }}")
    with pytest.raises(ModelError, match="disk of its folder is full"):
        pce_sa.analyze(command(solver, folder=small), INPUTS, FullGrid(3))
    assert solver.starts == 5


LIMITED = """import resource, sys, psutil, pce_sa
soft = psutil.Process().num_fds() + 56
hard = soft if sys.argv[1] == "hard" else resource.getrlimit(resource.RLIMIT_NOFILE)[1]
resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
study = pce_sa.load_study("study.toml")
def function(a, b):
    open("starts", "a").write(f"{a} {b}\\n")
    return a + 2 * b
model = study.model if sys.argv[2] == "program" else function
print(pce_sa.analyze(model, study.inputs, pce_sa.Sample(24), workers=int(sys.argv[3])).failed)
"""


@pytest.mark.parametrize(
    ("limit", "kind", "workers"),
    [("soft", "program", 24), ("hard", "program", 24), ("hard", "function", 8)],
)
def test_a_low_limit_on_open_files_fails_no_run(tmp_path, limit, kind, workers):
    solver = Solver(tmp_path, "sleep 0.2")
    (tmp_path / "limited.py").write_text(LIMITED)
    process = Python("limited.py", limit, kind, workers, cwd=tmp_path)
    assert (process.wait(), process.stdout, solver.starts) == (0, "[]\n", 24), process.stderr
    assert ("ulimit -n" in process.stderr) == (limit == "hard")


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("step", "error"),
    [
        ("subprocess.Popen", OSError(errno.EMFILE, "Too many open files")),
        ("pce_sa.runs.models.readers._last_match", OSError(errno.EMFILE, "Too many open files")),
        ("pce_sa.runs.models.readers._last_match", MemoryError()),
        ("pce_sa.runs.store.files.keep_files", KeyError("a bug of ours")),
    ],
)
def test_our_own_fault_stops_the_study_and_costs_no_run(
    tmp_path, monkeypatch, step, error, workers
):
    solver, (module, _, name) = Solver(tmp_path), step.rpartition(".")
    study = pce_sa.load_study(solver.path)
    real = getattr(sys.modules[module], name)

    def faulty(*arguments, **options):
        if solver.starts > 4:
            raise error
        return real(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(step, faulty)
        with pytest.raises(ModelError, match=f"pce_sa could not .*{type(error).__name__}"):
            study.run(workers=workers)
    assert study.status()["failed"] == 0
    solver.resumed()
    assert solver.starts == 16


def test_an_error_while_the_last_runs_are_stored_is_shown(tmp_path, monkeypatch, capsys):
    solver = Solver(tmp_path, "until [ $(wc -l < $here/starts) -ge 2 ]; do sleep 0.05; done")
    errors = iter([StoreError("first"), KeyError("second")])

    def put(*arguments, **options):
        raise next(errors)

    with monkeypatch.context() as patch:
        patch.setattr("pce_sa.runs.store.database.Store.put", put)
        with pytest.raises(StoreError, match="first"):
            solver.resumed(workers=2)
    assert "KeyError: 'second'" in capsys.readouterr().err
    solver.resumed()
    assert solver.starts == 16


def test_a_model_that_finds_no_file_handle_is_tried_again(tmp_path):
    calls = []

    def model(a):
        calls.append(a)
        if len(calls) == 2:
            raise OSError(errno.EMFILE, "Too many open files")
        return a

    assert (pce_sa.analyze(model, uniform("a"), FullGrid(3)).failed, len(calls)) == ([], 5)
