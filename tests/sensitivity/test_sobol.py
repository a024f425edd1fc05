import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from support import any_trust, holds, indices, uniform

import pce_sa
from pce_sa import FullGrid, InputError, models


def test_interactions_and_groups_of_ishigami(ishigami):
    sobol, (first, total) = ishigami.sobol(), models.ishigami_indices()
    joint = total[2]
    assert_allclose(sobol.second_order, [[0, 0, joint], [0, 0, 0], [joint, 0, 0]], atol=1e-8)
    assert_allclose(sobol.interaction(["x3", "x1"]), joint)
    assert_allclose(sobol.closed(["x1", "x3"]), first[0] + joint)
    assert_allclose(sobol.total(["x2", "x3"]), first[1] + joint)
    assert_allclose(sobol.closed("x1"), first[0])
    with pytest.raises(InputError, match="Did you mean 'x1'"):
        sobol.closed(["X1"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        sobol.first_order = 0


@pytest.mark.slow
@any_trust
@given(st.lists(st.floats(0.1, 3), min_size=1, max_size=4))
def test_every_interaction_of_a_product(slopes):
    names = "abcd"[: len(slopes)]
    result = pce_sa.analyze(
        lambda **x: np.prod(1 + np.multiply(slopes, list(x.values()))), uniform(*names), FullGrid(1)
    )
    partial = dict(zip(names, np.square(slopes) / 3))
    sobol, variance = result.sobol(), np.prod(1 + np.square(slopes) / 3) - 1
    for group in (g for size in range(1, 5) for g in itertools.combinations(names, size)):
        assert_allclose(
            sobol.interaction(group), np.prod([partial[name] for name in group]) / variance
        )
    effects = result.shapley().effects
    assert_allclose(effects.sum(), 1)
    assert ((sobol.first_order <= effects + 1e-12) & (effects <= sobol.total_order + 1e-12)).all()


def test_aggregation_weighs_by_variance_and_time_step():
    time = np.array([0.0, 0.1, 1, 3])
    sobol = pce_sa.analyze(
        lambda a, b: a + time * b, uniform("a", "b"), FullGrid(3), time=time
    ).sobol()
    expected = time[1:] / cumulative_trapezoid(1 + time**2, time)
    assert_allclose(sobol.cumulative().first_order[0], [1, *expected])
    assert_allclose(sobol.aggregated().total_order[0], expected[-1])
    assert_allclose(sobol.aggregated().closed("a"), expected[-1])
    untimed = pce_sa.analyze(lambda a, b: a + time * b, uniform("a", "b"), FullGrid(3)).sobol()
    assert_allclose(untimed.aggregated().first_order[0], 4 / (1 + time**2).sum())


def test_outputs_of_different_shapes_share_the_runs():
    time = np.arange(4.0)

    def model(a, b):
        return {
            "peak": a,
            "series": a + b * time,
            "field": np.outer([a, b], [1, 2, 3]),
            "both": np.outer(time + 1, [a, b]),
        }

    result = pce_sa.analyze(model, uniform("a", "b"), FullGrid(3), time=time)
    assert (result.runs, result.outputs) == (16, ["peak", "series", "field", "both"])
    for name, shape in zip(result.outputs, [(), (4,), (2, 3), (4, 2)]):
        sobol = result.sobol(output=name)
        assert result.mean(name).shape == result.predict([[0, 0]], name).shape[1:] == shape
        assert sobol.second_order.shape == sobol.total_order_interval.shape == (2, 2, *shape)
        assert sobol.cumulative().first_order.shape == (2, *shape)
        assert len(sobol.to_frame()) == 2 * np.prod(shape)
    assert_allclose(result.sobol("field").first_order[0], [[1, 1, 1], [0, 0, 0]], atol=1e-12)
    with pytest.raises(InputError, match="several outputs"):
        result.sobol()


def test_salib_keys(ishigami):
    found = ishigami.sobol().to_salib()
    assert set(found) == {"S1", "S1_conf", "ST", "ST_conf", "S2", "S2_conf", "names"}
    assert_allclose([found["S1"], found["ST"]], models.ishigami_indices(), atol=1e-8)
    assert np.isnan(found["S2"][2, 0])
    assert_allclose(found["S2"][0, 2], found["ST"][2])


@pytest.mark.parametrize("method", ["martinez", "saltelli", "double_loop"])
def test_monte_carlo_agrees_with_the_coefficients(ishigami, method):
    sampled = ishigami.monte_carlo_sobol(method=method)
    assert holds(sampled, *indices(ishigami))
    assert np.ptp(sampled.total_order_interval, axis=0).max() < 0.12
    assert_allclose(
        sampled.second_order,
        ishigami.sobol().second_order,
        atol=0.08 if method == "double_loop" else 0.02,
    )


def test_martinez_intervals_are_fishers(ishigami):
    sampled = ishigami.monte_carlo_sobol(samples=1024)
    reach = 1.96 / np.sqrt(1021) * np.array([[-1], [1]])
    assert_allclose(
        sampled.first_order_interval, np.tanh(np.arctanh(sampled.first_order) + reach), atol=1e-9
    )


def test_monte_carlo_over_time(oscillator):
    pooled = oscillator.sobol().aggregated()
    assert holds(
        oscillator.monte_carlo_sobol(samples=4096).aggregated(),
        pooled.first_order,
        pooled.total_order,
    )


def test_monte_carlo_on_the_model_itself():
    calls = []

    def model(x1, x2, x3):
        calls.append(len(x1))
        return models.ishigami(x1, x2, x3)

    sampled = pce_sa.monte_carlo_sobol(
        model, models.ishigami_inputs(), samples=2048, vectorized=True
    )
    assert sum(calls) == 2048 * 5
    assert holds(sampled, *models.ishigami_indices())
