import chaospy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, any_trust, uniform

import pce_sa
from pce_sa import FullGrid, InputError, StudyWarning, models


def test_importance_of_ishigami_in_closed_form(ishigami):
    found = ishigami.regression_importance()
    slope = (1 + 0.1 * np.pi**4 / 5) * 3 / np.pi**2
    importance = slope**2 * np.pi**2 / 3 / ishigami.variance()
    assert_allclose(found.slope, [slope, 0, 0], atol=1e-9)
    assert_allclose([*found.importance, found.lae], [importance, 0, 0, 1 - importance], atol=1e-9)
    assert found.below_lae.all()
    assert "Use the Sobol' indices" in str(found)


def test_importance_is_linear_in_the_physical_input_even_if_it_is_warped():
    result = pce_sa.analyze(lambda x: np.log(x), {"x": cp.LogNormal(0, 1)}, FullGrid(3))
    assert_allclose(result.regression_importance().importance, [1 / (np.e - 1)], rtol=1e-7)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_raw_importance_follows_its_definition(seed, width):
    rng = np.random.default_rng(seed)
    x, sd = rng.normal(5, 2, (30, width)), rng.uniform(1, 3, width)
    y = np.column_stack([x @ rng.normal(size=width), x[:, 0] ** 2]) + rng.normal(size=(30, 2))
    design = np.column_stack([np.ones(30), x])
    beta = np.linalg.solve(design.T @ design, design.T @ y)
    covariance = (y - design @ beta).T @ (y - design @ beta) / (29 - width)
    parts = np.vstack([(beta[1:] * sd[:, None]) ** 2, np.diag(covariance)])
    found = pce_sa.regression_importance(x, y, std=sd)
    assert_allclose(np.vstack([found.importance, found.lae]), parts / parts.sum(axis=0), rtol=1e-7)
    assert_allclose(found.intercept, beta[0], rtol=1e-6)
    assert_allclose(found.jacobian, beta[1:].T, rtol=1e-7)
    assert_allclose(found.residual_covariance, covariance, rtol=1e-7)
    leverage = design[0] @ np.linalg.solve(design.T @ design, design[0])
    upper = design[0] @ beta + stats.t.ppf(0.975, 29 - width) * np.sqrt(
        np.diag(covariance) * (1 + leverage)
    )
    assert_allclose(found.prediction_interval(x[:1])[1, 0], upper, rtol=1e-7)


def test_raw_importance_takes_tables_and_names_its_problems():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["a", "b"])
    y = pd.DataFrame({"u": x.a + x.b, "v": x.b})
    found = pce_sa.regression_importance(x, y, {"b": 2, "a": 1})
    assert_allclose(found.to_frame().loc[("a", "u"), "importance"], 0.2)
    y.loc[3, "u"] = np.nan
    with pytest.warns(StudyWarning, match="run 3"):
        pce_sa.regression_importance(x, y)
    for bad, message in [
        (x.assign(b=1.0), "same value"),
        (x.assign(b=2 * x.a), "linear functions"),
        (x[:3], "4 runs"),
    ]:
        with pytest.raises(InputError, match=message):
            pce_sa.regression_importance(bad, bad.a)


@any_trust
def test_residual_covariance_between_named_outputs():
    result = pce_sa.analyze(
        lambda a, b: {"x": a + a * b, "y": b - 2 * a * b}, uniform("a", "b"), FullGrid(1)
    )
    assert_allclose(
        result.regression_importance(["x", "y"]).residual_covariance,
        np.array([[1, -2], [-2, 4]]) / 9,
    )


def test_morris_matches_salib_on_its_trajectories(ishigami):
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    problem = {"num_vars": 3, "names": ["x1", "x2", "x3"], "bounds": [[-np.pi, np.pi]] * 3}
    x = sample(problem, 20, num_levels=6, seed=1)
    on_model = pce_sa.morris(models.ishigami, problem, trajectories=x)
    for ours, y in (
        (on_model, models.ishigami(*x.T)),
        (ishigami.morris(trajectories=x), ishigami.predict(x)),
    ):
        theirs = analyze(problem, x, y, num_levels=6, seed=1)
        for key in "mu", "mu_star", "sigma":
            assert_allclose(getattr(ours, key), theirs[key], atol=1e-9)


def test_morris_is_finite_for_unbounded_inputs_and_classes_them():
    inputs = {name: cp.Normal() for name in "abcd"}
    found = pce_sa.analyze(lambda a, b, c, d: a + b * c + 1e-3 * d, inputs, FullGrid(3)).morris()
    assert_allclose(found.mu[0], (stats.norm.ppf(5 / 8) - stats.norm.ppf(1 / 8)) / 0.5)
    assert list(found.classes) == [
        "linear and additive",
        *["non-linear or interacting"] * 2,
        "negligible",
    ]
    assert (found.mu_star_interval[0] <= found.mu_star).all()


def test_morris_screens_the_model_in_few_runs():
    names = [f"x{i}" for i in range(30)]
    model = Recorder(lambda **x: {"u": 3 * x["x7"], "v": [x["x1"], 0.0]})
    found = pce_sa.morris(model, uniform(*names), trajectories=5)
    assert len(model.points) == 5 * 31
    assert_allclose(found.mu_star, 6 * (np.arange(30) == 7), atol=1e-12)
    assert found.outputs["v"].mu.shape == (30, 2)


def test_morris_takes_a_sampler_and_checks_it(ishigami):
    def sampler(count, width, rng):
        return 0.4 * rng.random((count, 1, width)) + 0.5 * np.tri(width + 1, width, -1)

    assert ishigami.morris(trajectories=8, sampler=sampler).trajectories == 8
    with pytest.raises(InputError, match="each step changes one input"):
        ishigami.morris(trajectories=np.random.default_rng(0).random((8, 3)))


def test_derivatives_of_ishigami(ishigami):
    x1, x2, x3 = point = [0.3, -1.0, 2.0]
    exact = [np.cos(x1) * (1 + 0.1 * x3**4), 7 * np.sin(2 * x2), 0.4 * x3**3 * np.sin(x1)]
    assert_allclose(ishigami.gradient([point])[0], exact, atol=2e-3)
    found = ishigami.dgsm()
    assert_allclose(
        found.mean_square,
        [(1 + 0.04 * np.pi**4 + 0.01 * np.pi**8 / 9) / 2, 24.5, 0.08 * np.pi**6 / 7],
        rtol=1e-4,
    )
    assert_allclose(found.total_order_bound, 4 * found.mean_square / ishigami.variance(), rtol=1e-6)


def test_derivatives_are_in_the_physical_input_even_if_it_is_warped():
    inputs = {"a": cp.LogNormal(0, 0.5), "b": stats.loguniform(1, 100)}
    result = pce_sa.analyze(lambda a, b: np.log(a * b), inputs, FullGrid(3))
    assert_allclose(result.gradient([[2, 10]]), [[0.5, 0.1]], rtol=1e-6)
    assert_allclose(result.dgsm().mean_gradient[0], np.exp(0.125), rtol=1e-6)
    assert_allclose(result.dgsm().mean_square[0], np.exp(0.5), rtol=1e-6)
