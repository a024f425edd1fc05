from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, any_findings, any_trust, holds, indices, uniform

import pce_sa
from pce_sa import AdaptiveGrid, models


def test_an_input_that_acts_only_through_an_interaction_is_found():
    result = pce_sa.analyze(models.ishigami, models.ishigami_inputs(), AdaptiveGrid(120))
    assert result.runs == 120
    assert_allclose(indices(result), models.ishigami_indices(), atol=1e-5)
    assert holds(result.sobol(), *models.ishigami_indices())


def test_a_product_that_vanishes_on_every_axis_is_found():
    result = pce_sa.analyze(
        lambda a, b, c, d: a * b * c + 0.1 * d, uniform(*"abcd"), AdaptiveGrid(100)
    )
    assert_allclose(result.sobol().interaction(["a", "b", "c"]), (1 / 27) / (1 / 27 + 0.01 / 3))


def test_runs_go_to_what_any_output_needs():
    model = Recorder(lambda a, b, c: {"large": 1e9 * np.exp(2 * a), "small": 1e-9 * np.sin(4 * b)})
    result = pce_sa.analyze(model, uniform("a", "b", "c"), AdaptiveGrid(70))
    levels = [len(set(column)) for column in zip(*model.points)]
    assert min(levels[:2]) > levels[2] + 4
    assert result.quality("small").error < 1e-4


def test_it_stops_at_its_tolerance():
    result = pce_sa.analyze(
        models.ishigami, models.ishigami_inputs(), AdaptiveGrid(2000, tolerance=0.002)
    )
    assert result.runs < 200
    assert_allclose(indices(result), models.ishigami_indices(), atol=0.002)


@any_trust
def test_runs_come_in_batches():
    sizes = []

    def model(x1, x2, x3):
        sizes.append(len(x1))
        return models.ishigami(x1, x2, x3)

    pce_sa.analyze(model, models.ishigami_inputs(), AdaptiveGrid(96, batch=32), vectorized=True)
    assert sizes == [32, 32, 32]


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize(
    "options",
    [
        lambda n: {"design": AdaptiveGrid(n)},
        lambda n: {"budget": n},
        lambda n: {"design": pce_sa.Sample(n)},
    ],
)
def test_a_larger_budget_pays_only_for_the_extra_runs(options, tmp_path):
    model = Recorder(models.ishigami)
    for runs in 37, 53:
        result = pce_sa.analyze(model, models.ishigami_inputs(), store=tmp_path, **options(runs))
        assert len(model.points) == len(set(model.points)) == result.runs == runs
    with ThreadPoolExecutor(3) as pool:
        fresh = pce_sa.analyze(
            models.ishigami, models.ishigami_inputs(), executor=pool, **options(53)
        )
    assert np.array_equal(indices(fresh), indices(result))


@any_findings
@any_trust
@pytest.mark.parametrize("first_fails", [True, False])
def test_failed_nodes_do_not_derail_it(first_fails):
    calls = []

    def model(a, b):
        calls.append(a)
        return (
            np.nan
            if (a > 0 and b > 0 and a + b < 0.5 if first_fails else len(calls) % 13 == 0)
            else np.exp(a) + b
        )

    result = pce_sa.analyze(model, uniform("a", "b"), AdaptiveGrid(50))
    variance = np.sinh(2) / 2 - np.sinh(1) ** 2
    assert result.failed
    assert_allclose(result.sobol().first_order[0], variance / (variance + 1 / 3), atol=1e-3)


@any_trust
def test_a_kink_in_an_unbounded_input_is_not_chased_into_divergence():
    dist = stats.weibull_min(0.8)
    variance = dist.expect(lambda b: (b - 1) ** 2) - dist.expect(lambda b: abs(b - 1)) ** 2
    result = pce_sa.analyze(
        lambda a, b: a + abs(b - 1), {"a": stats.norm(), "b": dist}, AdaptiveGrid(300)
    )
    truth = np.array([1, variance]) / (1 + variance)
    assert_allclose(result.sobol().first_order, truth, atol=0.04)
    assert holds(result.sobol(), truth, truth)


def test_a_budget_that_covers_all_discrete_points_runs_just_those():
    result = pce_sa.analyze(lambda a, b: a**b, dict.fromkeys("ab", stats.randint(1, 4)), budget=50)
    assert result.runs == 9
    assert_allclose(result.variance(), np.var(np.arange(1, 4) ** np.arange(1, 4)[:, None]))


def test_the_default_budget_is_modest_and_stated(capsys):
    result = pce_sa.analyze(lambda a, b: a + b, uniform("a", "b"))
    assert result.runs == 50
    assert "default budget of 50" in capsys.readouterr().err
    assert "default budget of 50" in str(result)
