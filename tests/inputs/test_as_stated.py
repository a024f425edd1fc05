"""Inputs as engineers state them: equal bounds, a matrix, fractions, groups."""

import chaospy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from SALib.analyze import morris as salib_morris
from SALib.sample import morris as salib_sample
from scipy import stats
from support import Recorder, any_trust, indices, shapley_of, uniform

import pce_sa
from pce_sa import FullGrid, InputError, Inputs, StudyWarning


@pytest.mark.parametrize(
    "inputs",
    [
        {"a": cp.Uniform(0, 1), "b": cp.Uniform(2, 2), "c": cp.Uniform(0, 2)},
        {"a": stats.uniform(), "b": stats.uniform(2, 0), "c": stats.uniform(0, 2)},
        {"names": [*"abc"], "bounds": [[0, 1], [2, 2], [0, 2]], "groups": [*"ghg"]},
    ],
)
def test_equal_bounds_fix_an_input(inputs):
    result = pce_sa.analyze(lambda a, b, c: a * b + c, inputs, FullGrid(3))
    assert result.names == ["a", "c"]
    assert_allclose(indices(result), 0.5)
    assert_allclose(result.predict([[0.5, 2, 1]]), 2)


def test_a_bare_joint_keeps_the_place_of_a_fixed_input():
    joint = cp.J(cp.Uniform(0, 1), cp.Uniform(2, 2), cp.Uniform(0, 2))
    result = pce_sa.analyze(lambda x: x[0] * x[1] + x[2], joint, FullGrid(3))
    assert (result.names, result.mean()) == (["x0", "x2"], pytest.approx(2))


def test_a_correlation_matrix_is_its_pairs():
    matrix = np.array([[1, 0, 0.6], [0, 1, -0.2], [0.6, -0.2, 1]])
    frame = pd.DataFrame(matrix, [*"abc"], [*"abc"]).loc[[*"cab"], [*"bca"]]
    pairs = Inputs(uniform(*"abc"), correlation={("a", "c"): 0.6, ("b", "c"): -0.2})
    for given in matrix, matrix.tolist(), frame:
        assert_allclose(Inputs(uniform(*"abc"), correlation=given).sample(8), pairs.sample(8))
    for wrong, message in (matrix[:2, :2], "a row for each"), (np.triu(matrix), "symmetric"):
        with pytest.raises(InputError, match=message):
            Inputs(uniform(*"abc"), correlation=wrong)


@pytest.mark.slow
@pytest.mark.parametrize("design", [{"budget": 40}, {"design": FullGrid(4)}])
def test_fractions_sum_to_one_and_get_their_shapley_effects(design, tmp_path):
    alpha, weights = np.array([2.0, 3, 5]), np.array([1.0, 4, 2])
    model = Recorder(lambda a, b, c, u: weights @ [a, b, c] + 0 * u)
    inputs = {("a", "b", "c"): stats.dirichlet(alpha), "u": stats.uniform()}
    pce_sa.analyze(model, inputs, **design).save(tmp_path / "saved")
    result = pce_sa.load(tmp_path / "saved")
    assert_allclose(np.array(model.points)[:, :3].sum(axis=1), 1, atol=1e-12)
    assert len(set(model.points)) == len(model.points)
    covariance = stats.dirichlet(alpha).cov()

    def explained(known):  # the others share what is left in proportion to their alphas
        rest = [i for i in range(3) if i not in known]
        mean = weights[rest] @ alpha[rest] / alpha[rest].sum() if rest else 0
        slopes = np.where(np.isin(range(3), known), weights - mean, 0)
        return slopes @ covariance @ slopes / (weights @ covariance @ weights)

    assert_allclose(result.variance(), weights @ covariance @ weights, rtol=1e-3)
    assert_allclose(result.shapley().effects, [*shapley_of(explained, 3), 0], atol=0.005)
    assert "u can be fixed" in str(result)


@pytest.mark.slow
@any_trust
def test_runs_whose_fractions_do_not_sum_to_one_are_not_trusted():
    x = np.random.default_rng(0).dirichlet([2, 3, 5], 40)
    inputs = {("a", "b", "c"): stats.dirichlet([2, 3, 5])}
    assert pce_sa.fit(inputs, x, x @ [1, 4, 2]).quality().trusted
    assert "sum to one" in pce_sa.fit(inputs, 0.9 * x, x @ [1, 4, 2]).quality().advice


PROBLEM = {"num_vars": 4, "names": [*"abcd"], "bounds": [[0, 1]] * 4, "groups": [*"gghg"]}


def test_grouped_morris_agrees_with_salib_on_its_trajectories():
    def model(a, b, c, d):
        return a * b + 3 * c**2 - d

    x = salib_sample.sample(PROBLEM, 12, seed=1)
    theirs = salib_morris.analyze(PROBLEM, x, model(*x.T))
    ours = pce_sa.morris(model, PROBLEM, trajectories=x, groups=True)
    assert ours.names == list(theirs["names"]) == ["g", "h"]
    assert_allclose(ours.mu_star, theirs["mu_star"])
    assert np.isnan(ours.sigma).tolist() == [True, False]
    assert "important" in str(ours) and ours.plot() and len(ours.to_frame()) == 2


def test_grouped_morris_takes_a_run_a_group_and_is_offered():
    model, inputs = Recorder(lambda **x: sum(x.values())), uniform(*"abcdefghi")
    groups = {"left": [*"abcd"], "right": [*"efgh"]}
    found = pce_sa.morris(model, inputs, trajectories=5, groups=groups)
    assert (found.names, len(model.points)) == (["left", "right", "i"], 5 * 4)
    assert found.mu[2] == pytest.approx(2)
    with pytest.warns(StudyWarning, match="groups=True"):
        assert len(pce_sa.morris(model, Inputs(inputs, groups=groups)).names) == 9
    with pytest.raises(InputError, match="overlap"):
        pce_sa.morris(model, inputs, groups={"p": [*"ab"], "q": [*"bc"]})


def test_a_study_file_states_them_all(tmp_path):
    (tmp_path / "study.toml").write_text("""version = 1
        inputs.p = { distribution = "normal", mean = 0, sd = 1 }
        inputs.q = { distribution = "normal", mean = 0, sd = 1 }
        inputs.r = { distribution = "uniform", lower = 3, upper = 3 }
        correlation = [{ inputs = ["p", "q"], matrix = [[1, 0.8], [0.8, 1]] }]
        fractions = [{ inputs = ["sand", "clay"], alpha = [2, 6] }]""")
    inputs = pce_sa.load_study(tmp_path / "study.toml").inputs
    p, q, sand, clay = inputs.sample(1024).T
    assert inputs.names == ["p", "q", "sand", "clay"]
    assert_allclose(
        [np.corrcoef(p, q)[0, 1], sand.mean(), clay.mean()], [0.8, 0.25, 0.75], atol=0.01
    )


def test_coefficients_are_those_of_orthonormal_polynomials(oscillator):
    result = pce_sa.analyze(lambda a, b: 2 + a + a * b**2, uniform("a", "b"), FullGrid(4))
    found = result.coefficients()
    terms = {tuple(d): v for d, v in zip(found.degrees.tolist(), found.values) if abs(v) > 1e-12}
    assert terms == pytest.approx({(0, 0): 2, (1, 0): 4 / 3 / 3**0.5, (1, 2): 2 / 3 / 15**0.5})
    assert "a (1), b (2)" in str(found) and found.plot()
    series = oscillator.coefficients()
    assert_allclose((series.values[1:] ** 2).sum(axis=0), oscillator.variance())
    assert series.to_frame().shape == (len(series.degrees), 201)
