"""Models of a random field f, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from support import any_trust, holds, indices

import pce_sa
from pce_sa import AccuracyWarning, InputError, RandomField
from pce_sa.inputs import karhunen_loeve
from pce_sa.inputs.declaration import space_of
from pce_sa.surrogate.regression import prior

TIME = np.linspace(0, 1, 80)
APART = abs(TIME[:, None] - TIME)
ROUGH = RandomField(TIME, mean=1, sd=1, length=0.05, kernel="exponential")
COVARIANCE = np.exp(-APART / 0.05)
FEW = RandomField(TIME[:4], mean=0, sd=1, length=0.03, kernel="exponential")
NORMAL = stats.norm()


def model(a, f, b):
    return (f[..., 30] - 1) * (1 + 0.5 * a) + b


@pytest.fixture(scope="module")
def local():
    """Its variance is 1 from f, 1 / 4 from f with a, and 1 from b."""
    return pce_sa.analyze(model, {"a": NORMAL, "f": ROUGH, "b": NORMAL}, budget=40)


@pytest.mark.slow
def test_the_value_at_one_point_is_found_among_all_modes(local):
    assert local.names == ["a", "f", "b"] and local.quality().trusted
    assert_allclose(2.25 * indices(local), [[0, 1, 1], [0.25, 1.25, 1]], atol=1e-6)
    assert_allclose(2.25 * local.sobol().second_order[0], [0, 0.25, 0], atol=1e-6)
    assert_allclose(2.25 * local.shapley().effects, [0.125, 1.125, 1], atol=1e-6)
    assert_allclose(local._of(None).sd_if_halved[1] ** 2 * 2.25, 1 + 1.25 / 4, atol=1e-6)


@pytest.mark.slow
def test_where_it_matters_and_its_modes(local):
    found = local.field_sensitivity("f")
    assert_allclose(found.by_point, COVARIANCE[30] ** 2 / 2.25, atol=1e-6)
    squares = ROUGH.modes[:, 30] ** 2
    expected = np.append(squares[:12], squares[12:].sum()) / 2.25
    assert_allclose([found.first_order, found.total_order], [expected, 1.25 * expected], atol=0.015)
    assert found.to_frame().index[-1] == "the rest" and "the one at 0.379747" in str(found)
    assert_allclose(found.plot().lines[0].get_ydata(), found.by_point)
    assert len(found.plot(kind="modes").patches) == 13
    pyplot.close("all")


@pytest.mark.slow
def test_it_is_one_input_in_every_method(local, tmp_path):
    importance = local.regression_importance()
    assert_allclose(2.25 * importance.importance, [0, 1, 1], atol=1e-6)
    assert_allclose(importance.slope, [0, np.nan, 1], atol=1e-6)
    assert local.morris(trajectories=20).names == local.overview().names == ["a", "f", "b"]
    assert_allclose(local.dgsm().mean_square, [0.25, np.nan, 1], atol=1e-6)
    assert_allclose(local.monte_carlo_sobol(samples=2048).total_order, indices(local)[1], atol=0.05)
    assert local.distribution(samples=4096).quantile(0.5) == pytest.approx(0, abs=0.05)
    assert_allclose(indices(local.what_if({"a": 2.0}))[0], [0.8, 0.2], atol=1e-6)
    local.export(tmp_path / "a.csv")
    assert set(pd.read_csv(tmp_path / "a.csv").input) == {"a", "f", "b"}
    for refused in (
        local.coefficients,
        local.to_numpoly,
        lambda: local.main_effect("f"),
        lambda: local.what_if({"f": 1}),
    ):
        with pytest.raises(InputError, match="does not take the RandomField 'f'"):
            refused()


def test_predictions_take_the_fields_own_values_also_once_saved(local, tmp_path):
    local.save(tmp_path / "saved")
    loaded, f, table = pce_sa.load(tmp_path / "saved"), ROUGH.sample(3), local.table()
    for result in local, loaded:
        assert_allclose(result.predict({"a": 1, "f": f, "b": 2}), model(1, f, 2))
        assert_allclose(result.predict([0.5, f[0], 2]), [model(0.5, f[0], 2)])
        assert_allclose(result.predict(table), table.y)
        assert_allclose(result.gradient([[0, f[0], 0]])[0], [(f[0, 30] - 1) / 2, np.nan, 1])
    assert_allclose(loaded.field_sensitivity("f").by_point, local.field_sensitivity("f").by_point)
    assert str(loaded) == str(local)
    with pytest.warns(AccuracyWarning, match="outside the range of 'f'"):
        local.predict([0, 30 * f[0], 0])
    with pytest.raises(InputError, match="80 values of 'f'"):
        local.predict([0, f[0, :9], 0])


@pytest.mark.slow
def test_the_mean_of_a_rough_field_from_fewer_runs_than_modes():
    x = pce_sa.Sample(40).points({"f": ROUGH, "a": NORMAL})
    result = pce_sa.fit({"f": ROUGH, "a": NORMAL}, x, [f.mean() + 0.3 * a for f, a in x])
    truth = np.array([COVARIANCE.mean(), 0.09]) / (COVARIANCE.mean() + 0.09)
    assert_allclose(indices(result), [truth, truth], atol=0.005)
    assert result.quality().trusted


@pytest.mark.slow
@any_trust
def test_what_no_mode_holds_is_in_the_runs_and_counts_to_the_field(monkeypatch, tmp_path):
    monkeypatch.setattr(karhunen_loeve, "MOST_MODES", 2)
    field = RandomField(TIME, mean=0, sd=1, length=0.05, kernel="exponential")
    inputs, step = {"f": field, "a": NORMAL}, 2 - 2 * COVARIANCE[0, 1]
    result = pce_sa.analyze(lambda f, a: (f[40] - f[39]) / step**0.5 + a, inputs, budget=150)
    assert_allclose(indices(result), 0.5, atol=0.1)
    assert holds(result.sobol(), 0.5, 0.5) and not result.quality().trusted
    assert result.variance() == pytest.approx(2, rel=0.2) and result.sobol().noise == 0
    assert np.ptp(result.distribution(samples=4096).quantile([0.16, 0.84])) == pytest.approx(
        2.8, 0.15
    )
    assert np.ptp(result.prediction_interval([field.sample(1)[0], 0])) == pytest.approx(4, 0.3)
    assert "is counted to f (" in " ".join(str(result).split())
    result.save(tmp_path / "saved")
    assert_allclose(indices(pce_sa.load(tmp_path / "saved")), indices(result))


@pytest.mark.slow
@any_trust
def test_two_fields_beside_dependent_inputs_and_noise():
    def noisy(f, g, a, b, seed):
        return f[0] + 2 * g[1] + a + b + 0.3 * np.random.default_rng(seed).normal()

    declared = {"f": FEW, "a": NORMAL, "g": FEW, "b": NORMAL, "seed": pce_sa.RandomSeed()}
    result = pce_sa.analyze(
        noisy, pce_sa.Inputs(declared, correlation={("a", "b"): 0.5}), budget=80
    )
    assert_allclose(result.shapley().effects, np.array([1, 1.5, 4, 1.5]) / 8.09, atol=0.03)
    assert result.sobol().noise == pytest.approx(0.09 / 8.09, abs=0.008)
    assert result.sobol().closed(["f", "g"]) == pytest.approx(5 / 8.09, abs=0.03)


@pytest.mark.slow
def test_columns_of_a_table_may_each_follow_their_own_place():
    def columns(f, a):
        return pd.Series({"near": f[5] + a, "far": f[70] + 2 * a})

    result = pce_sa.analyze(columns, {"f": ROUGH, "a": NORMAL}, budget=30)
    assert_allclose(result.sobol().total_order, [[0.5, 0.2], [0.5, 0.8]], atol=0.02)
    assert result.field_sensitivity("f", "far").by_point.argmax() == 70


@any_trust
def test_runs_of_a_smoother_field_than_declared_are_not_trusted():
    f = RandomField(TIME[:20], mean=0, sd=1, length=0.5, kernel="gaussian").sample(20)
    declared = RandomField(TIME[:20], mean=0, sd=1, length=0.5, kernel="exponential")
    result = pce_sa.fit({"f": declared}, {"f": f}, f.mean(axis=1))
    assert "'f' do not have its declared sd and correlation" in result.quality().advice


def test_the_model_itself_is_screened_and_sampled_by_whole_fields():
    inputs = {"f": ROUGH, "a": NORMAL, "b": NORMAL}
    screened = pce_sa.morris(lambda f, a, b: f[3] + a, inputs, trajectories=4)
    assert screened.names == ["f", "a", "b"] and screened.classes[2] == "negligible"
    sampled = pce_sa.monte_carlo_sobol(model, inputs, samples=1024, vectorized=True)
    assert_allclose(2.25 * sampled.total_order, [1.25, 0.25, 1], atol=0.15)


def test_the_likelihood_has_its_gradient_and_the_prior_its_kernel():
    fields = {"f": RandomField(TIME[:15], mean=0, sd=1, length=0.1, kernel="exponential"), "g": FEW}
    variables, rng = space_of(fields | {"a": NORMAL}).variables, np.random.default_rng(0)
    xi = rng.normal(size=(12, len(variables)))
    likelihood = prior.Likelihood(variables, xi, y := rng.normal(size=(12, 1)))
    theta = 0.3 * rng.normal(size=len(likelihood.start))
    value, gradient = likelihood(theta)
    for step in 1e-6 * np.vstack([np.eye(len(theta))[-2:], rng.normal(size=(4, len(theta)))]):
        change = likelihood(theta + step)[0] - likelihood(theta - step)[0]
        assert change == pytest.approx(2 * gradient @ step, rel=1e-4, abs=1e-11)
    found, psi = likelihood.prior(theta, value), prior.features(variables, xi)
    kernel = found.kernel(psi, psi)
    assert_allclose(np.diag(kernel), found.kernel_diagonal(psi))
    solver = prior.Solver((kernel + found.noise * np.eye(12)) / (found.lam + found.extra).sum())
    assert solver.deviance((y - y.mean()) / y.std())[0] + theta @ theta / 2 == pytest.approx(value)
