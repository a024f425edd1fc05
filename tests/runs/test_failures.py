import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    TIME,
    Recorder,
    any_findings,
    any_trust,
    indices,
    oscillator_exact,
    oscillator_reference,
    uniform,
)

import pce_sa
from pce_sa import (
    AccuracyWarning,
    FullGrid,
    InputError,
    ModelError,
    Series,
    SparseGrid,
    StudyWarning,
    models,
)

INPUTS = uniform("a", "b")


def at_centre(misbehave):
    return lambda a, b: misbehave() if a == b == 0 else a + 2 * b


@pytest.mark.slow
@pytest.mark.parametrize(
    ("misbehave", "reason", "options"),
    [
        (lambda: 1 / 0, "ZeroDivisionError", {}),
        (lambda: np.nan, "NaN", {}),
        (lambda: np.inf, "infinite", {}),
        (lambda: -1e300, "beyond", {}),
        (lambda: None, "real number", {}),
        (lambda: 1j, "real number", {}),
        (lambda: [1, 2], "shapes", {}),
        (lambda: {"other": 1}, "shapes", {}),
        (lambda: sys.exit(3), "SystemExit", {}),
        (lambda: os._exit(1), "worker process died", {"workers": 2}),
        (lambda: time.sleep(600), "timed out", {"timeout": 4}),
    ],
)
def test_a_bad_run_fails_alone(misbehave, reason, options):
    with pytest.warns(
        StudyWarning, match="1 of 25 runs failed; the rest were fitted by regression"
    ):
        result = pce_sa.analyze(at_centre(misbehave), INPUTS, FullGrid(4), **options)
    (failed,) = result.failed
    assert (failed.point, failed.index, result.runs) == ({"a": 0, "b": 0}, 12, 25)
    assert reason in failed.reason
    assert_allclose(result.sobol().first_order, [0.2, 0.8])


@any_findings
@pytest.mark.parametrize("raises", [True, False])
def test_a_bad_point_in_a_vectorized_call_fails_alone(raises):
    def model(a, b):
        bad = (a == 0) & (b == 0)
        if raises and bad.any():
            raise ValueError("singular")
        return np.where(bad, np.nan, a + 2 * b)

    result = pce_sa.analyze(model, INPUTS, FullGrid(4), vectorized=True)
    assert [run.index for run in result.failed] == [12]
    assert ("singular" in result.failed[0].log) == raises


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_broken_model_stops_early_with_its_own_error(vectorized):
    model = Recorder(lambda a, b: {}["licence"])
    with pytest.raises(
        ModelError, match=r"(?s)first 8 runs all failed.*KeyError: 'licence'.*Traceback"
    ):
        pce_sa.analyze(model, INPUTS, FullGrid(30), vectorized=vectorized)
    assert len(model.points) <= (30 if vectorized else 8)


def test_mistakes_in_the_call_are_refused_before_any_run():
    for options, message in [
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "executor"),
        ({"time": [0, 2, 1]}, "increase"),
        ({"rng": "seed"}, "rng"),
        ({"retries": -1}, "retries"),
    ]:
        with pytest.raises(InputError, match=message):
            pce_sa.analyze(pytest.fail, INPUTS, FullGrid(3), **options)
    with pytest.raises(InputError, match="keywords 'a', 'b'"):
        pce_sa.analyze(lambda x: x, INPUTS, FullGrid(3))
    with pytest.raises(InputError, match="budget="):
        pce_sa.analyze(lambda a, b: a, INPUTS, 100)


def test_retries():
    seen = set()

    def flaky(a, b):
        if (a, b) not in seen:
            seen.add((a, b))
            raise OSError("no licence")
        return a

    assert not pce_sa.analyze(flaky, INPUTS, FullGrid(3), retries=1).failed


@any_findings
def test_clustered_failures_are_not_trusted():
    with pytest.warns(AccuracyWarning, match="Failures cluster where a >= 0.[5-9]"):
        pce_sa.analyze(lambda a, b: np.nan if a > 0.7 else a + b, INPUTS, pce_sa.Sample(60))


@pytest.mark.slow
@any_findings
def test_the_oscillator_survives_five_percent_of_failed_runs():
    def model(**point):
        y = oscillator_exact(**point)
        y[np.random.default_rng(1).choice(len(y), 12, replace=False)] = np.nan
        return y

    result = pce_sa.analyze(
        model, models.oscillator_inputs(), SparseGrid(3), time=TIME, vectorized=True
    )
    partial, variance = oscillator_reference()
    assert (result.runs, len(result.failed)) == (241, 12)
    assert_allclose(indices(result), partial / variance, atol=0.005)


@pytest.mark.slow
@any_findings
@any_trust
def test_series_are_interpolated_and_never_extrapolated():
    def model(a, b):
        own = np.sort([0, 0.3, 0.3, 0.5 + a / 10, 0.9 if a == b == 0 else 1.2])
        return Series(own, a + own * b)

    instants = np.linspace(0, 1, 4)
    result = pce_sa.analyze(model, INPUTS, FullGrid(4), time=instants)
    assert "covers only t = 0 to 0.9" in result.failed[0].reason
    assert_allclose(result.sobol().first_order[0], 1 / (1 + instants**2))
    assert "from 0 to 1.2. Others can be chosen (`time=`)" in " ".join(
        str(pce_sa.analyze(model, INPUTS, FullGrid(4))).split()
    )
    with pytest.raises(ModelError, match="time has 4 instants"):
        pce_sa.analyze(lambda a, b: [a, b], INPUTS, FullGrid(4), time=instants)


def test_a_model_may_reuse_its_buffer():
    buffer = np.zeros(2)

    def model(a, b):
        buffer[:] = a, b
        return buffer

    assert_allclose(
        pce_sa.analyze(model, INPUTS, FullGrid(3)).sobol().first_order, np.eye(2), atol=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("how", ["workers", "threads", "processes"])
def test_parallel_equals_serial(how):
    offset = 0.5

    def model(a, b):
        time.sleep(0.01 * abs(b))
        return np.exp(offset * a) * (2 + b)

    serial = pce_sa.analyze(model, INPUTS, SparseGrid(4))
    with (
        ThreadPoolExecutor(3)
        if how == "threads"
        else ProcessPoolExecutor(2, get_context("spawn")) as pool
    ):
        options = {"workers": 2} if how == "workers" else {"executor": pool}
        assert np.array_equal(
            indices(pce_sa.analyze(model, INPUTS, SparseGrid(4), **options)), indices(serial)
        )


@any_findings
def test_progress_shows_done_failed_and_time_left(capsys):
    pce_sa.analyze(at_centre(lambda: np.nan), INPUTS, FullGrid(4), progress=True)
    assert "25/25 done, 1 failed, 0:00:00 left" in capsys.readouterr().err
    pce_sa.analyze(lambda a, b: a, INPUTS, FullGrid(4))
    assert capsys.readouterr().err == ""
