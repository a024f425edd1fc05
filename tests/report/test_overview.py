"""Studies of many outputs, and of very long ones."""

import os
import time
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import indices, uniform

import pce_sa
from pce_sa import FullGrid, parallel


@pytest.mark.slow
def test_an_input_is_fixable_only_if_no_output_needs_it(tmp_path):
    def model(a, b, c):
        return {"first": a, "second": 2 * a + b, "constant": 1.0}

    result = pce_sa.analyze(model, uniform(*"abc"), FullGrid(3))
    overview = result.overview()
    assert_allclose(
        overview.to_frame()[[*"abc"]], [[1, 0, 0], [0.8, 0.2, 0], [np.nan] * 3], atol=1e-12
    )
    assert overview.fixable == ["c"] and len(overview.plot().get_yticklabels()) == 3
    result.report(tmp_path / "page.html")
    for text in str(result), (tmp_path / "page.html").read_text():
        assert text.count("can be fixed") == 1 and "c can be fixed for all outputs" in text


def test_twenty_outputs_fit_a_screen_and_the_detail_is_there():
    def model(a, b):
        return {f"y{k}": a + k * b for k in range(19)} | {"rough": abs(a - 0.2)}

    with pytest.warns(pce_sa.AccuracyWarning):
        result = pce_sa.analyze(model, uniform("a", "b"), FullGrid(3))
    assert len(str(result).splitlines()) < 40 and "rough: Not trusted" in str(result)
    assert result.overview().verdicts == ["trusted"] * 19 + ["not trusted"]
    assert result.summary(detail=True).count("Sobol' indices of") == 20
    assert result.summary("y3").count("Sobol' indices of") == 1


@pytest.mark.slow
def test_a_long_field_is_lean_in_memory_and_on_disk(tmp_path):
    inputs, s = uniform("a", "b"), np.linspace(0, 1, 100_000)
    x = pce_sa.Sample(60).points(inputs)
    y = s * x[:, :1] + np.sin(3 * s) * x[:, 1:] ** 2
    y[3] = np.nan
    tracemalloc.start()
    with pytest.warns(pce_sa.StudyWarning, match="1 of 60"):
        result = pce_sa.fit(inputs, x, y)
    result.save(tmp_path / "saved")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * y.nbytes and (tmp_path / "saved").stat().st_size < 1.3 * y.nbytes
    parts = np.array([s**2 / 3, np.sin(3 * s) ** 2 * 4 / 45])[:, 1:]
    for each in result, pce_sa.load(tmp_path / "saved"):
        assert_allclose(indices(each)[1, :, 1:], parts / parts.sum(axis=0), atol=1e-6)
        assert np.isnan(indices(each)[..., 0]).all() and each.quality().trusted
        assert each.quality().plot().collections[0].get_offsets().size
        assert_allclose(each.predict(x[:2]), y[:2], atol=1e-6)
        assert_allclose(each.what_if({"b": 0}).variance(), s**2 / 3, atol=1e-6)


@pytest.mark.slow
def test_helpers_share_the_work_and_keep_the_order(monkeypatch, tmp_path):
    mark = tmp_path / "helped"

    def task(k, main):
        if os.getpid() != main:
            mark.touch()
        for _ in range(1200 * (k == 2)):
            time.sleep(0.05 * (not mark.exists()))
        return k

    monkeypatch.setattr(parallel, "WORTH_SECONDS", 1e-12)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    task.__module__ = "builtins"  # so that a helper need not import this file
    assert parallel.run_all([partial(task, k, os.getpid()) for k in range(9)]) == list(range(9))
    assert mark.exists()


@pytest.mark.slow
def test_results_do_not_depend_on_the_cores(monkeypatch):
    def model(a, b):
        return {f"y{k}": np.sin(a + k * b / 9) for k in range(6)}

    found = []
    for cores in 1, 2:
        monkeypatch.setattr(parallel, "WORTH_SECONDS", 0.01)
        monkeypatch.setattr("joblib.cpu_count", lambda cores=cores: cores)
        found.append(pce_sa.analyze(model, uniform("a", "b"), pce_sa.Sample(24)).overview().shares)
    assert np.array_equal(*found)
