import functools
import os
import signal
import sqlite3
from collections import Counter

import numpy as np
import psutil
import pytest
from support import Python, Recorder, any_findings, any_trust, indices, uniform, wait_for

import pce_sa
from pce_sa import FullGrid, SparseGrid, StoreError, StudyWarning

INPUTS = uniform("a", "b")

STUDY = """
import os, sys, time
import numpy as np
from scipy import stats
import pce_sa

def model(a, b):
    with open("calls", "a") as log:
        log.write(f"{a!r},{b!r}\\n")
    time.sleep(0.02)
    return np.exp(a / 2) * (2 + b) * np.ones(int(os.environ.get("SIZE", 1)))

if limit := int(os.environ.get("FILE_LIMIT", 0)):
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
design = {"grid": {"design": pce_sa.FullGrid(7)}, "budget": {"budget": 64}}[sys.argv[1]]
inputs = dict.fromkeys("ab", stats.uniform(-1, 2))
result = pce_sa.analyze(model, inputs, store="store", workers=int(sys.argv[2]), **design)
result.save(f"result{os.getpid()}")
"""


def start(folder, design="grid", workers=1, **options):
    folder.mkdir(exist_ok=True)
    if not (folder / "study.py").exists():
        (folder / "study.py").write_text(STUDY)
    return Python("study.py", design, workers, cwd=folder, **options)


def finish(folder, *arguments):
    process = start(folder, *arguments)
    assert process.wait() == 0, process.stderr
    return indices(pce_sa.load(folder / f"result{process.pid}"))


def calls(folder):
    return (folder / "calls").read_text().splitlines() if (folder / "calls").exists() else []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "workers", "stop"),
    [
        ("grid", 1, signal.SIGKILL),
        ("budget", 1, signal.SIGKILL),
        ("grid", 2, signal.SIGKILL),
        ("grid", 2, signal.SIGINT),
    ],
)
def test_a_killed_study_resumes_and_repeats_only_runs_in_flight(tmp_path, design, workers, stop):
    moments = [1, 20, 32, 45] if workers == 1 else [10, 40]
    for moment in moments:
        process = start(tmp_path, design, workers, pause=True)
        wait_for(lambda moment=moment: len(calls(tmp_path)) >= moment)
        children = psutil.Process(process.pid).children()
        os.kill(process.pid, stop)
        assert process.wait() != 0
        wait_for(
            lambda children=children: (
                not any(c.is_running() and c.status() != "zombie" for c in children)
            )
        )
    assert np.array_equal(finish(tmp_path, design, workers), finish(tmp_path / "unbroken", design))
    assert len(set(calls(tmp_path))) == 64
    assert len(calls(tmp_path)) <= 64 + workers * len(moments)


@pytest.mark.slow
def test_two_processes_share_the_runs(tmp_path):
    processes = [start(tmp_path), start(tmp_path)]
    assert [process.wait() for process in processes] == [0, 0]
    assert set(Counter(calls(tmp_path)).values()) == {1}
    assert np.array_equal(*(indices(pce_sa.load(tmp_path / f"result{p.pid}")) for p in processes))
    assert sqlite3.connect(tmp_path / "store/runs.sqlite").execute(
        "PRAGMA integrity_check"
    ).fetchone() == ("ok",)


@pytest.mark.slow
def test_a_full_disk_stops_the_study_and_loses_no_run(tmp_path, monkeypatch):
    monkeypatch.setenv("SIZE", "2000")
    monkeypatch.setenv("FILE_LIMIT", "300000")
    process = start(tmp_path)
    process.wait()
    assert "free space" in process.stderr
    assert 0 < len(calls(tmp_path)) < 64
    monkeypatch.delenv("FILE_LIMIT")
    finish(tmp_path)
    assert len(calls(tmp_path)) == 64


@any_trust
def test_a_finer_nested_grid_reuses_the_coarser_one(tmp_path):
    model = Recorder(lambda a, b: np.exp(a * b))
    for level in 2, 3, 3, 2:
        pce_sa.analyze(
            model,
            INPUTS if level == 2 else uniform("b", "a"),
            SparseGrid(level, "leja"),
            store=tmp_path,
        )
    assert len(model.points) == 25


def scaled(factor, label="first"):
    def model(a, b):
        return factor * a + b + len(label) * 0

    return model


def with_slope(a, b, slope):
    return slope * a + b


class Simulator:
    def __init__(self, settings):
        self.settings, self.count = settings, 0

    def __call__(self, a, b):
        self.count += 1
        return self.settings["slope"] * a + b


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda a, b: a + b, lambda a, b: a - b),
        (scaled(1.0), scaled(2.0)),
        (functools.partial(with_slope, slope=1), functools.partial(with_slope, slope=2)),
        (Simulator({"slope": 1}), Simulator({"slope": 2})),
    ],
)
def test_another_models_runs_are_reused_only_on_request(tmp_path, first, second):
    original = pce_sa.analyze(first, INPUTS, FullGrid(3), store=tmp_path)
    pce_sa.analyze(first, INPUTS, FullGrid(3), store=tmp_path)
    with pytest.raises(StoreError, match=r"another model.*keep_runs=True"):
        pce_sa.analyze(second, INPUTS, FullGrid(3), store=tmp_path)
    pce_sa.analyze(second, INPUTS, FullGrid(3), store=tmp_path, keep_runs=True)
    kept = pce_sa.analyze(second, INPUTS, FullGrid(3), store=tmp_path)
    assert np.array_equal(kept.predict([[1, 1]]), original.predict([[1, 1]]))


def test_versions_fixed_values_and_captured_text(tmp_path):
    pce_sa.analyze(scaled(1), INPUTS, FullGrid(3), store=tmp_path, version="mesh 1")
    with pytest.raises(StoreError, match="'version' changed"):
        pce_sa.analyze(scaled(1), INPUTS, FullGrid(3), store=tmp_path, version="mesh 2")
    with pytest.warns(StudyWarning, match="'label' changed"):
        pce_sa.analyze(scaled(1, "second"), INPUTS, FullGrid(3), store=tmp_path, version="mesh 1")
    for slope in 1, 2:
        result = pce_sa.analyze(
            with_slope, INPUTS | {"slope": slope}, FullGrid(3), store=tmp_path / "fixed"
        )
        assert result.predict([[1, 0]]) == pytest.approx([slope])


@any_findings
def test_failed_runs_are_kept_until_a_rerun_is_asked_for(tmp_path):
    calls = []

    def model(a, b):
        calls.append(a)
        return np.nan if len(calls) == 9 else a + b

    for options, failed, made in ({}, 1, 25), ({}, 1, 25), ({"rerun_failed": True}, 0, 26):
        assert (
            len(pce_sa.analyze(model, INPUTS, FullGrid(4), store=tmp_path, **options).failed)
            == failed
        )
        assert len(calls) == made


def test_a_model_that_never_worked_can_simply_be_mended(tmp_path):
    with pytest.raises(pce_sa.ModelError):
        pce_sa.analyze(lambda a, b: 1 / 0, INPUTS, FullGrid(3), store=tmp_path)
    assert not pce_sa.analyze(lambda a, b: a, INPUTS, FullGrid(3), store=tmp_path).failed


def test_series_are_stored_on_their_own_steps(tmp_path):
    model = Recorder(lambda a, b: pce_sa.Series([0, 1], [a, b]))
    for count in 3, 5:
        assert pce_sa.analyze(
            model, INPUTS, FullGrid(3), store=tmp_path, time=np.linspace(0, 1, count)
        ).mean().shape == (count,)
    assert len(model.points) == 16


def test_foreign_and_newer_stores_are_left_alone(tmp_path):
    pce_sa.analyze(scaled(1), INPUTS, FullGrid(3), store=tmp_path)
    database = sqlite3.connect(tmp_path / "runs.sqlite")
    database.execute("PRAGMA user_version = 99")
    database.close()
    with pytest.raises(StoreError, match="newer pce_sa"):
        pce_sa.analyze(scaled(1), INPUTS, FullGrid(3), store=tmp_path)
    (tmp_path / "runs.sqlite").write_text("my notes" * 100)
    with pytest.raises(StoreError, match="not a database"):
        pce_sa.analyze(scaled(1), INPUTS, FullGrid(3), store=tmp_path)
    assert (tmp_path / "runs.sqlite").read_text() == "my notes" * 100
