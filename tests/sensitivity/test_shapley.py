from functools import cache

import chaospy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import any_trust, holds, indices, shapley_of

import pce_sa
from pce_sa import FullGrid, InputError, Inputs, SparseGrid, models


def linear_gaussian(slopes, covariance):
    """Shapley effects, and first-order and total indices, in closed form."""
    width, pull = len(slopes), covariance @ slopes

    @cache
    def closed(group):
        rows = list(group)
        return (
            pull[rows]
            @ np.linalg.solve(covariance[np.ix_(rows, rows)], pull[rows])
            / (slopes @ pull)
        )

    total = [1 - closed(tuple(j for j in range(width) if j != i)) for i in range(width)]
    return shapley_of(closed, width), [[closed((i,)) for i in range(width)], total]


@pytest.mark.slow
def test_independent_inputs_are_exact(ishigami):
    assert_allclose(
        ishigami.shapley().effects, np.mean(models.ishigami_indices(), axis=0), atol=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize(("width", "tolerance"), [(3, 1e-9), (10, 1e-9), (13, 0.005)])
def test_linear_model_with_correlated_gaussians(width, tolerance):
    rng = np.random.default_rng(width)
    factor, slopes = rng.normal(size=(width, width + 3)), rng.normal(size=width)
    result = pce_sa.analyze(
        lambda x: x @ slopes,
        cp.MvNormal(np.ones(width), factor @ factor.T),
        SparseGrid(2),
        vectorized=True,
    )
    effects, kucherenko = linear_gaussian(slopes, factor @ factor.T)
    assert_allclose(result.shapley().effects, effects, atol=tolerance)
    assert_allclose(indices(result), kucherenko, atol=1e-9)
    assert "Kucherenko" in str(result.sobol())


@pytest.mark.slow
def test_a_conditional_joint_equals_its_gaussian_twin():
    a = cp.Normal()
    b = cp.Normal(0.8 * a, 0.6)
    result = pce_sa.analyze(
        lambda a, b, c: a + 2 * b - c, {"a": a, "b": b, "c": cp.Normal(b, 1)}, FullGrid(3)
    )
    effects, kucherenko = linear_gaussian(
        np.array([1.0, 2, -1]), np.array([[1, 0.8, 0.8], [0.8, 1, 1], [0.8, 1, 2]])
    )
    assert_allclose(result.shapley().effects, effects, atol=0.005)
    assert_allclose(indices(result), kucherenko, atol=0.005)
    assert holds(result.sobol(), *np.array(kucherenko))


MARGINALS = {
    "a": stats.lognorm(0.4),
    "b": stats.uniform(1, 2),
    "c": stats.gamma(4),
    "d": stats.beta(2, 3),
}
PAIRS = {("a", "b"): 0.7, ("b", "c"): -0.4}


def nonlinear(a, b, c, d):
    return a * b + np.sqrt(c) * (1 + d) + 2 * d * a


def brute_force():
    """Closed indices by plain conditional sampling of the model itself."""
    r = np.eye(4)
    r[0, 1] = r[1, 0] = 0.7
    r[1, 2] = r[2, 1] = -0.4
    white = stats.norm.ppf(stats.qmc.Sobol(8, rng=1).random(2**16))
    z, other = (part @ np.linalg.cholesky(r).T for part in np.hsplit(white, 2))

    def model(scores):
        return nonlinear(
            *(dist.ppf(stats.norm.cdf(s)) for dist, s in zip(MARGINALS.values(), scores.T))
        )

    y = model(z)

    @cache
    def closed(group):
        held = list(group)
        again = other + (z - other)[:, held] @ np.linalg.solve(r[np.ix_(held, held)], r[held])
        return 1 - np.mean((y - model(again)) ** 2) / 2 / y.var()

    total = [1 - closed(tuple(j for j in range(4) if j != i)) for i in range(4)]
    return shapley_of(closed, 4), [[closed((i,)) for i in range(4)], total]


@pytest.mark.slow
def test_a_nonlinear_model_matches_monte_carlo_in_any_order():
    effects, kucherenko = brute_force()
    for order in "abcd", "dcab":
        inputs = Inputs({name: MARGINALS[name] for name in order}, correlation=PAIRS)
        result = pce_sa.analyze(nonlinear, inputs, FullGrid(6), vectorized=True)
        back = [order.index(name) for name in "abcd"]
        shapley = result.shapley()
        assert_allclose(shapley.effects.sum(), 1)
        assert 0 < shapley.standard_error.max() < 0.002
        assert_allclose(shapley.effects[back], effects, atol=0.003)
        assert_allclose(indices(result)[:, back], kucherenko, atol=0.003)


@pytest.mark.slow
@any_trust
def test_an_archimedean_pair_with_a_known_regression():
    # With Y = a, b explains Var(E[a | b]) / Var(a); for Clayton's theta = 1 the density is known.
    joint = cp.Clayton(cp.Iid(cp.Uniform(), 2), 1.0)
    sobol = pce_sa.analyze(lambda x: x[:, 0], joint, FullGrid(6), vectorized=True).sobol()
    u, v = np.meshgrid(*[(np.arange(3000) + 0.5) / 3000] * 2, indexing="ij")
    density = 2 * u * v / (u + v - u * v) ** 3
    explained = 12 * ((u * density).sum(axis=0) / density.sum(axis=0)).var()
    assert_allclose(
        [*sobol.first_order, *sobol.total_order], [1, explained, 1 - explained, 0], atol=0.005
    )


@pytest.mark.slow
def test_a_discrete_input_tells_only_what_its_value_tells():
    inputs = Inputs({"n": cp.Binomial(1, 0.5), "x": cp.Normal()}, correlation={("n", "x"): 0.8})
    sobol = pce_sa.analyze(lambda n, x: x, inputs, pce_sa.Sample(30)).sobol()
    explained = 0.8**2 * 2 / np.pi  # n is the sign of a normal score
    assert_allclose(
        [*sobol.first_order, *sobol.total_order], [explained, 1, 0, 1 - explained], atol=0.003
    )


@pytest.fixture(scope="module")
def series():
    time = np.array([0.0, 1, 3])
    inputs = Inputs(
        {name: cp.Normal() for name in "abc"},
        correlation={("a", "b"): 0.5},
        groups={"pair": ["a", "b"]},
    )
    return pce_sa.analyze(
        lambda a, b, c: time * (a + c) + time**2 * b, inputs, FullGrid(3), time=time
    )


def test_effects_over_time(series):
    covariance = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    expected = np.array(
        [linear_gaussian(np.array([t, t * t, t]), covariance)[0] for t in (1.0, 3.0)]
    ).T
    shapley, weights = series.shapley(), np.array([1.5 * 4, 126])
    assert np.isnan(shapley.effects[:, 0]).all()
    assert_allclose(shapley.effects[:, 1:], expected)
    assert_allclose(shapley.aggregated().effects, expected @ weights / weights.sum())


def test_independent_blocks_keep_exact_group_indices(series):
    assert_allclose(series.sobol().closed(["a", "b"])[1], 0.75, rtol=1e-12)
    assert_allclose(series.sobol().total(["a", "b"])[1], 0.75, rtol=1e-12)
    assert str(series).index("Shapley effects") < str(series).index("Kucherenko")


@pytest.mark.parametrize(
    "method",
    [
        lambda r: r.sobol().second_order,
        lambda r: r.sobol().interaction(["a", "c"]),
        lambda r: r.morris(),
        lambda r: r.dgsm(),
        lambda r: r.regression_importance(),
        lambda r: r.monte_carlo_sobol(),
        lambda r: r.main_effect("a"),
        lambda r: r.what_if({"a": 0}),
    ],
)
def test_methods_with_no_meaning_name_the_one_to_use(series, method):
    with pytest.raises(InputError, match=r"shapley\(\)"):
        method(series)


def test_what_if_changes_the_independent_inputs(series):
    assert_allclose(series.what_if({"c": 0}).shapley().effects[:, 1], [0.5, 0.5])
