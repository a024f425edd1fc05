import chaospy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, any_trust, indices

import pce_sa
from pce_sa import Choice, FullGrid, InputError, Inputs, SparseGrid
from pce_sa.inputs.declaration import space_of

R = np.array([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]])


def marginals(width=2):
    return cp.J(*[cp.Uniform(1, 3), cp.Gamma(4), cp.Normal(1, 2)][:width])


def conditional():
    parent = cp.Uniform(1, 2)
    return cp.J(cp.Normal(parent, 0.5), parent, cp.Uniform(0, parent))


JOINTS = {
    "normal": lambda: cp.MvNormal([1, 2, 3], R),
    "lognormal": lambda: cp.MvLogNormal([0, 1, 0], 0.04 * R),
    "student": lambda: cp.MvStudentT(9, [0, 1, 2], R),
    "nataf": lambda: cp.Nataf(marginals(3), R),
    "t copula": lambda: cp.TCopula(marginals(3), 5, R),
    "clayton": lambda: cp.Clayton(marginals(3), 2.0),
    "gumbel": lambda: cp.Gumbel(marginals(3), 2.0),
    "joe": lambda: cp.Joe(marginals(3), 2.0),
    "mixture": lambda: cp.GaussianMixture([[0, 0, 0], [1, 2, 1]], [R, np.eye(3)]),
    "conditional": conditional,
    "block first": lambda: cp.J(cp.MvNormal([0, 1], R[:2, :2]), cp.Uniform()),
    "block last": lambda: cp.J(cp.Uniform(), cp.MvNormal([0, 1], R[:2, :2])),
}


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("name", JOINTS)
def test_every_joint_is_analysed_saved_and_predicted(name, tmp_path, monkeypatch):
    # Refining the indices would take most of the time, and they are not read here.
    monkeypatch.setattr("pce_sa.surrogate.variance.conditioning.TARGET_ERROR", 1.0)

    def model(x):
        return x[:, 0] + x[:, 1] * x[:, 2] / 3

    inputs = Inputs(JOINTS[name]())
    result = pce_sa.analyze(model, inputs, FullGrid(7), vectorized=True)
    x = inputs.sample(2**14)
    assert_allclose([result.mean(), result.std()], [model(x).mean(), model(x).std()], rtol=0.02)
    assert np.median(abs(result.predict(x[:200]) - model(x[:200]))) < 0.03 * result.std()
    result.save(tmp_path / "saved")
    assert_allclose(
        pce_sa.load(tmp_path / "saved").predict(x[:20]), result.predict(x[:20]), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("name", "tau"),
    [
        ("clayton", 0.5),
        ("gumbel", 0.5),
        ("joe", 2 - np.pi**2 / 6),
        ("t copula", None),
        ("nataf", None),
    ],
)
def test_copulas_have_their_kendalls_tau_and_keep_their_marginals(name, tau):
    x = Inputs(JOINTS[name]()).sample(4096)
    for i, j in (0, 1), (1, 2), (0, 2):
        expected = tau or 2 / np.pi * np.arcsin(R[i, j])
        assert_allclose(stats.kendalltau(x[:, i], x[:, j]).statistic, expected, atol=0.01)
    for column, twin in zip(x.T, [stats.uniform(1, 2), stats.gamma(4), stats.norm(1, 2)]):
        assert stats.kstest(column, twin.cdf).statistic < 0.01


@pytest.mark.parametrize("name", ["nataf", "t copula", "gumbel", "joe", "clayton", "mixture"])
def test_redrawing_keeps_what_is_held_and_the_joint_law(name):
    ((_, block),) = space_of(JOINTS[name]()).blocks
    w, fresh = np.random.default_rng(0).normal(size=(2, 4000, 3))
    again = block.redraw(w, np.array([False, False, True]), fresh)
    assert_allclose(block.physical(again)[:, 2], block.physical(w)[:, 2], atol=1e-5)
    assert_allclose(np.cov(again.T), np.eye(3), atol=0.08)


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize(
    "design",
    [FullGrid(3), SparseGrid(3), SparseGrid(2, "leja"), pce_sa.AdaptiveGrid(40), pce_sa.Sample(30)],
)
def test_the_model_sees_only_points_of_the_joint(design):
    a = cp.Uniform(1, 2)
    model = Recorder(lambda a, b: a + b)
    result = pce_sa.analyze(model, {"a": a, "b": cp.Uniform(0, a)}, design)
    assert all(0 <= b <= a <= 2 for a, b in model.points)
    assert_allclose([result.mean(), result.variance()], [2.25, 2.25 / 12 + 7 / 36], rtol=1e-6)


def test_members_of_a_joint_stay_dependent_under_their_own_names():
    joint = cp.MvNormal([0, 0], [[1, 0.5], [0.5, 1]])
    for inputs in {"a": joint[0], "b": joint[1]}, {("a", "b"): joint}:
        assert_allclose(pce_sa.analyze(lambda a, b: a + b, inputs, FullGrid(3)).variance(), 3)


def test_zero_correlation_gives_the_independent_answer():
    inputs = {"a": cp.Uniform(1, 2), "b": cp.Gamma(3)}
    plain, stated = (
        pce_sa.analyze(lambda a, b: a * b, given, FullGrid(3))
        for given in (inputs, Inputs(inputs, correlation={("a", "b"): 0.0}))
    )
    assert np.array_equal(indices(plain), indices(stated))
    diagonal = pce_sa.analyze(lambda x: x.sum(), cp.MvNormal([0, 0], [[1, 0], [0, 4]]), FullGrid(3))
    assert_allclose(diagonal.sobol().first_order, [0.2, 0.8])
    assert not diagonal.sobol().dependent


def test_correlation_is_that_of_the_normal_scores():
    x = Inputs(
        {"a": cp.LogNormal(0, 1), "b": cp.LogNormal(0, 1)}, correlation={("b", "a"): 0.7}
    ).sample(4096)
    assert_allclose(np.corrcoef(np.log(x).T)[0, 1], 0.7, atol=0.005)


def test_impossible_correlations_are_named():
    inputs = {name: cp.Normal() for name in "abcde"}
    pairs = {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9, ("d", "e"): 0.3}
    with pytest.raises(InputError, match=r"not positive definite.*\('a', 'c'\) = -0.9") as caught:
        Inputs(inputs, correlation=pairs)
    assert "'d'" not in str(caught.value)
    for bad, message in [
        ({("a", "z"): 0.1}, "no uncertain input"),
        ({("a", "b"): 1}, "strictly"),
        ({("a", "b"): 0.1, ("b", "a"): 0.2}, "twice"),
    ]:
        with pytest.raises(InputError, match=message):
            Inputs(inputs, correlation=bad)


@pytest.mark.slow
def test_a_copula_does_not_cost_accuracy(tmp_path):
    inputs = Inputs(pce_sa.models.ishigami_inputs(), correlation={("x1", "x3"): 0.8})
    pce_sa.analyze(pce_sa.models.ishigami, inputs, budget=80).save(tmp_path / "saved")
    result, x = pce_sa.load(tmp_path / "saved"), inputs.sample(2**16, rng=1)
    y = pce_sa.models.ishigami(*x.T)
    assert_allclose(result.predict(x), y, atol=0.01)
    assert_allclose([result.mean(), result.std()], [y.mean(), y.std()], rtol=1e-3)
    assert_allclose(result.distribution().quantile(0.9), np.quantile(y, 0.9), rtol=2e-3)
    assert_allclose(result.what_if({"x2": 0.0}).variance(), y.var() - 49 / 8, rtol=2e-3)


@pytest.mark.slow
def test_a_discrete_input_can_be_correlated():
    inputs = Inputs({"n": cp.Binomial(4, 0.5), "x": cp.Gamma(3)}, correlation={("n", "x"): 0.6})
    x = inputs.sample(2**16, rng=1)
    result = pce_sa.fit(inputs, x[:60], x[:60].prod(axis=1))
    assert_allclose(result.std(), x.prod(axis=1).std(), rtol=3e-3)


def test_a_constant_output_under_a_copula():
    inputs = Inputs({"a": cp.Uniform(), "b": cp.Uniform()}, correlation={("a", "b"): 0.5})
    assert np.isnan(pce_sa.analyze(lambda a, b: 1.0, inputs, budget=20).shapley().effects).all()


def test_fit_and_export_work_on_dependent_inputs():
    inputs = Inputs({"a": cp.Normal(1, 2), "b": cp.Normal()}, correlation={("a", "b"): 0.6})
    x = inputs.sample(40)
    result = pce_sa.fit(inputs, x, x[:, 0] * x[:, 1])
    assert_allclose(result.mean(), 1.2)
    assert_allclose(result.to_numpoly()(3.0, 2.0), 6)


STIFFNESS = {"steel": 210.0, "aluminium": 70.0, "wood": 11.0, "glass": 60.0}


@pytest.mark.parametrize(
    "design",
    [FullGrid(3), SparseGrid(4), SparseGrid(3, "leja"), pce_sa.AdaptiveGrid(60), pce_sa.Sample(48)],
)
def test_a_choice_gives_the_model_its_label(design):
    weights = np.array([0.2, 0.4, 0.1, 0.3])
    inputs = {"material": Choice(list(STIFFNESS), weights=10 * weights), "x": cp.Uniform(1, 3)}
    result = pce_sa.analyze(lambda material, x: STIFFNESS[material] * x, inputs, design)
    values = np.array(list(STIFFNESS.values()))
    mean, square = weights @ values, weights @ values**2
    variance = square * 13 / 3 - 4 * mean**2
    assert_allclose(
        result.sobol().first_order,
        [4 * (square - mean**2) / variance, mean**2 / 3 / variance],
        atol=1e-7,
    )
    assert_allclose(result.predict([["wood", 2.0]]), [22], atol=1e-4)
    assert_allclose(result.what_if({"material": "steel"}).mean(), 420)
    assert_allclose(result.what_if({"material": Choice(["wood", "steel"])}).mean(), 221)


def test_bad_choices_are_refused():
    for labels, weights in [
        (["a"], None),
        (["a", "a"], None),
        ("ab", None),
        (["a", "b"], [1]),
        (["a", "b"], [1, 0]),
    ]:
        with pytest.raises(InputError, match="Choice"):
            Choice(labels, weights)
    with pytest.raises(InputError, match="no order"):
        Inputs({"a": Choice(["x", "y"]), "b": cp.Normal()}, correlation={("a", "b"): 0.5})
