"""Studies that invite a wrong answer which looks right."""

import html
import re

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import Recorder, any_findings, any_trust, holds, indices

import pce_sa
from pce_sa import LimitState, models

pytestmark = [any_trust, pytest.mark.slow]
tail = stats.norm.sf


def normal(*names):
    return {name: stats.norm() for name in names}


def has(answer, truth):
    return bool(answer.interval[0] <= truth <= answer.interval[1])


@pytest.mark.parametrize("bounds", [(0, 2), None])
def test_nothing_passes_a_cap_whether_it_is_declared_or_seen(bounds):
    def clipped(a, b):
        return np.clip(1 + a + b, 0, 2)

    result = pce_sa.analyze(clipped, normal(*"ab"), budget=40, bounds=bounds)
    for limit, chance in ({"above": 2.2}, 0), ({"above": 2}, 0), ({"below": 2.2}, 1):
        answer = result.reliability(LimitState(**limit))
        assert (answer.probability, *answer.interval, answer.trusted) == (chance,) * 3 + (True,)
    assert result.distribution().exceedance_interval(2.2).tolist() == [0, 0]
    assert has(result.reliability(LimitState(above=1.9)), tail(0.9 / 2**0.5))
    assert has(result.reliability(LimitState(below=2)), 1 - tail(1 / 2**0.5))


def test_a_load_that_is_known_by_25_records(tmp_path):
    loads = stats.gumbel_r(100, 10).rvs(25, random_state=3).tolist()
    (tmp_path / "model.py").write_text("def model(load, strength):\n    return load - strength\n")
    (tmp_path / "study.toml").write_text(
        f'version = 1\n[inputs]\nload = {{ distribution = "data", values = {loads} }}\n'
        'strength = { distribution = "normal", mean = 170, sd = 4 }\n'
        '[model]\nfunction = "model.py:model"\n[design]\nbudget = 48\n[limit_state]\nabove = 0\n'
    )
    answer = pce_sa.load_study(tmp_path / "study.toml").run().reliability()
    truth = stats.norm(170, 4).expect(stats.gumbel_r(100, 10).sf)
    assert has(answer, truth) and answer.interval[1] > 10 * answer.interval[0]
    assert not answer.trusted and "25 records of load" in answer.advice
    assert "More runs will not help" in answer.advice and "budget" not in answer.advice


def test_inputs_that_are_estimated_from_200_runs():
    held, weights = [], np.array([3, 2, 1]) / 14**0.5
    for seed in range(6):
        x = np.random.default_rng(seed).normal(size=(200, 3))
        result = pce_sa.fit(None, x, x @ weights)
        sobol, spread = result.sobol(), result.distribution()
        low, high = spread.exceedance_interval(2.5)
        held.append(has(result.reliability(LimitState(above=2.5)), tail(2.5)))
        held += [low < tail(2.5) < high, holds(sobol, weights**2, weights**2)]
        assert 0.03 < result.quality().half_width < 0.15
    assert np.mean(np.reshape(held, (-1, 3)), axis=0).min() >= 5 / 6


def test_a_field_that_is_known_by_8_records():
    points, held = np.linspace(0, 1, 12), []
    true = pce_sa.RandomField(points, mean=0, sd=1, length=0.4, kernel="gaussian")
    sd = np.sqrt(np.exp(-((np.subtract.outer(points, points) / 0.4) ** 2) / 2).mean() + 0.04)
    for seed in range(6):
        inputs = {"load": pce_sa.RandomField.from_samples(true.sample(8, rng=seed), points)}
        inputs["a"], limit = stats.norm(0, 0.2), LimitState(above=2.5 * sd)
        result = pce_sa.analyze(
            lambda load, a: load.mean() + a, inputs, budget=40, limit_state=limit
        )
        held.append(has(result.reliability(), tail(2.5)))
        assert "8 records of load" in result.reliability().advice
    assert sum(held) >= 5


@pytest.mark.parametrize("aimed", [True, False])
@pytest.mark.parametrize("side", [1, -1])
def test_a_limit_on_a_value_that_is_printed_to_one_decimal(side, aimed):
    level = side * (3.0 if aimed else 1.0)
    limit = LimitState(above=level) if side > 0 else LimitState(below=level)
    result = pce_sa.analyze(
        lambda a, b: round(0.8 * a + 0.6 * b, 1),
        normal(*"ab"),
        budget=64,
        limit_state=limit if aimed else None,
    )
    answer, truth = result.reliability(limit), tail(abs(level) + 0.05)
    assert answer.trusted and has(answer, truth)
    assert answer.probability == pytest.approx(truth, rel=0.06)
    assert result.distribution().exceedance(1.0) == pytest.approx(tail(1.05), rel=0.03)
    assert result.distribution().quantile(0.84) == pytest.approx(1.0, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_prediction_intervals_above_a_floor(seed):
    def floored(a, b):
        return np.maximum(0, a + b**3 / 5)

    x = np.random.default_rng(0).normal(size=(2000, 2))
    low, high = pce_sa.analyze(floored, normal(*"ab"), budget=40, rng=seed).prediction_interval(x)
    assert np.mean((low <= floored(*x.T)) & (floored(*x.T) <= high)) > 0.92


@pytest.mark.parametrize("seed", range(3))
def test_the_worst_of_utilisations_whose_scatter_differs(seed):
    scatter, index = np.array([0.08, 0.15, 0.3]), np.array([3.9, 3.8, 3.7])

    def worst(**x):
        pairs = np.reshape(list(x.values()), (3, 2))
        return np.exp(scatter * (pairs @ [0.8, -0.6] - index)).max()

    limit = LimitState(above=1)
    result = pce_sa.analyze(worst, normal(*"abcdef"), budget=100, limit_state=limit, rng=seed)
    answer, truth = result.reliability(), 1 - special.ndtr(index).prod()
    assert has(answer, truth) and answer.probability == pytest.approx(truth, rel=0.2)


def test_rows_that_are_listed_twice_count_once():
    inputs = models.ishigami_inputs()
    y = models.ishigami(*(x := pce_sa.Sample(50).points(inputs)).T)
    once, twice = (pce_sa.fit(inputs, np.tile(x, (k, 1)), np.tile(y, k)) for k in (1, 2))
    assert_allclose(indices(twice), indices(once), atol=1e-9)
    assert twice.quality().half_width == pytest.approx(once.quality().half_width)
    limit = LimitState(above=13)
    assert_allclose(twice.reliability(limit).interval, once.reliability(limit).interval, rtol=0.1)


@pytest.mark.parametrize("aimed", [True, False])
def test_a_limit_that_every_point_breaks(aimed):
    inputs, limit = {"a": stats.uniform(), "b": stats.uniform()}, LimitState(above=-1)
    options = {"budget": 32, "limit_state": limit if aimed else None}
    answer = pce_sa.analyze(lambda a, b: a + b**2, inputs, **options).reliability(limit)
    assert answer.probability == 1 and answer.index == -np.inf and "index" not in str(answer)


def test_an_input_that_was_fixed_is_made_uncertain(tmp_path):
    model = Recorder(lambda a, b, c: a + b + c)
    options = {"budget": 40, "limit_state": LimitState(above=6), "version": 1}
    pce_sa.analyze(model, normal(*"ab") | {"c": 0.0}, store=tmp_path / "runs", **options)
    again = pce_sa.analyze(model, normal(*"abc"), store=tmp_path / "runs", **options)
    assert again.table().equals(pce_sa.analyze(model, normal(*"abc"), **options).table())
    assert again.reliability().trusted and has(again.reliability(), tail(6 / 3**0.5))


def test_the_runs_of_a_grid_are_reused_but_do_not_stand_for_a_fair_start(tmp_path):
    def model(a, b):
        return a + b + np.sin(a) / 5

    options = {"store": tmp_path / "runs", "version": 1}
    pce_sa.analyze(model, normal(*"ab"), pce_sa.FullGrid(3), **options)
    result = pce_sa.analyze(
        model, normal(*"ab"), budget=64, limit_state=LimitState(above=5), **options
    )
    assert result.reliability().trusted and "16 of the runs were kept" in str(result)


@any_findings
def test_a_fit_that_misses_the_variance_ranks_nothing(tmp_path):
    rng = np.random.default_rng(0)
    result = pce_sa.fit(normal(*"abc"), rng.normal(size=(60, 3)), rng.normal(size=60))
    result.report(tmp_path / "page.html")
    for text in str(result), (tmp_path / "page.html").read_text():
        assert "driven by" not in text and "do not show what drives" in " ".join(text.split())


def test_the_risk_of_a_series_is_first_that_of_crossing_at_some_time(tmp_path):
    time = np.linspace(0, 10, 101)

    def pulse(at, height):
        return height * np.exp(-((time - at) ** 2))

    inputs = {"at": stats.uniform(1, 8), "height": stats.uniform(0.8, 0.8)}
    result = pce_sa.analyze(pulse, inputs, budget=60, time=time)
    result.annotated(thresholds={"y": 1}).report(tmp_path / "page.html")
    text = html.unescape((tmp_path / "page.html").read_text())
    first, later = re.search(
        r"exceeds 1 at some time is ([\d.]+)%.*?it is ([\d.]+)%", text
    ).groups()
    assert float(first) == pytest.approx(75, abs=2) and float(later) < 20
    assert text.index("The probability that") == text.index("The probability that y exceeds 1 at")


class Plate:
    def __init__(self, points):
        self.points = points


@pytest.mark.parametrize("change", ["points", "cells", "data", "plain class"])
def test_runs_are_not_reused_once_a_captured_mesh_has_changed(change, tmp_path):
    def model_on(changed):
        points = np.array(
            [[0, 0], [1, 0], [0, 1], [1, 1.0 + (changed in ("points", "plain class"))]]
        )
        cells = [("triangle", np.array([[0, 1, 2 + (changed == "cells")]]))]
        mesh = meshio.Mesh(points, cells, point_data={"t": np.ones(4) + (changed == "data")})
        mesh = Plate(points) if change == "plain class" else mesh
        return lambda a: a * mesh.points.sum()

    options = {"budget": 8, "store": tmp_path / "runs"}
    for _ in range(2):
        pce_sa.analyze(model_on(None), normal("a"), **options)
    with pytest.raises(pce_sa.StoreError, match="mesh"):
        pce_sa.analyze(model_on(change), normal("a"), **options)
