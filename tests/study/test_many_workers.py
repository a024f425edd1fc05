"""A budget whose next runs are chosen while others are under way."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from solver import Solver, held_from
from support import Recorder, any_findings, any_trust, uniform, wait_for

import pce_sa

pytestmark = [any_trust, any_findings]
INPUTS = uniform(*"abc")


def smooth(a, b, c):
    return np.sin(2 * a) + b * np.exp(c)


def points(model, workers, **options):
    with ThreadPoolExecutor(workers) as threads:
        result = pce_sa.analyze(model, INPUTS, executor=threads, **{"budget": 72} | options)
    return result.table()[[*"abc"]].to_numpy()


def test_the_last_run_of_a_batch_holds_up_no_other():
    last, seen, later = tuple(pce_sa.Sample(32).points(INPUTS)[-1]), [], threading.Event()

    def model(a, b, c):
        seen.append((a, b, c))
        if len(seen) > 40:
            later.set()
        assert not np.allclose((a, b, c), last) or later.wait(30)
        return smooth(a, b, c)

    with ThreadPoolExecutor(8) as threads:
        assert pce_sa.analyze(model, INPUTS, budget=48, executor=threads).failed == []
    assert len(seen) == 48
    assert np.isclose(seen, last).all(axis=1).any()


@pytest.mark.slow
def test_the_points_depend_on_the_workers_and_not_on_which_run_is_slow():
    def with_delays(seed):
        delays = np.random.default_rng(seed)
        return lambda **x: time.sleep(0.03 * delays.random()) or smooth(**x)

    chosen = points(with_delays(0), 8)
    assert np.array_equal(chosen, points(with_delays(1), 8))
    assert np.array_equal(chosen[:60], points(smooth, 8, budget=60))
    assert not np.allclose(chosen, pce_sa.Sample(72).points(INPUTS))
    assert not np.allclose(chosen, alone := points(smooth, 1))
    assert np.array_equal(points(smooth, 4), alone)


@pytest.mark.slow
def test_a_tolerance_spends_no_more_on_many_workers():
    options = {"budget": 300, "tolerance": 0.05}
    assert np.array_equal(points(smooth, 16, **options), points(smooth, 1, **options))


@pytest.mark.slow
def test_failures_and_a_jump_among_runs_under_way():
    model = Recorder(lambda a, b, c: np.nan if c > 0.9 else a + 3 * (a + b > 0.2))
    assert len(np.unique(points(model, 6, budget=88), axis=0)) == len(model.points) == 88


def test_an_outage_stops_a_study_that_runs_ahead():
    model = Recorder(lambda a, b, c: {}["licence"])
    with pytest.raises(pce_sa.ModelError, match="first 8 runs all failed"):
        points(model, 8, budget=200)
    assert len(model.points) <= 16


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 8])
def test_a_resume_repeats_nothing_with_any_number_of_workers(tmp_path, workers):
    solver = Solver(tmp_path, held_from(44))
    solver.study(design="budget = 64")
    solver.killed("--workers", 8, starts=44)
    made = set(solver.lines("starts"))
    solver.go()
    study = pce_sa.load_study(solver.path)
    wait_for(lambda: study.status()["done"] >= len(made))
    table = solver.resumed(workers=workers).table()
    assert (len(table), solver.starts, solver.repeated) == (64, 64, [])
    assert solver.resumed(workers=9 - workers).table().equals(table)
    assert study.collect().table().equals(table)
