import chaospy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    TIME,
    any_findings,
    any_trust,
    holds,
    indices,
    oscillator_exact,
    oscillator_reference,
    uniform,
)

import pce_sa
from pce_sa import AccuracyWarning, FullGrid, SparseGrid, models

FAMILIES = [
    stats.norm(),
    stats.uniform(),
    stats.beta(2, 4),
    stats.gamma(3),
    stats.triang(0.3),
    stats.truncnorm(-1, 2),
    stats.lognorm(0.15),
    stats.binom(12, 0.4),
]


@pytest.mark.slow
@any_findings
@any_trust
@given(
    st.lists(
        st.tuples(st.sampled_from(FAMILIES), st.integers(-12, 12), st.floats(-50, 50)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["full", "gauss", "leja"]),
    st.integers(1, 4),
    st.integers(0, 2**16),
)
def test_any_polynomial_in_the_basis_comes_back(families, kind, level, seed):
    rng = np.random.default_rng(seed)
    dists = [
        base
        if hasattr(base.dist, "pmf")
        else base.dist(*base.args, loc=shift * 10.0**power, scale=10.0**power)
        for base, power, shift in families
    ]
    width = len(dists)
    powers = (
        rng.integers(0, level + 1, (6, width))
        if kind == "full"
        else rng.multinomial(level, np.ones(width + 1) / (width + 1), 6)[:, 1:]
    )
    weights = rng.normal(size=6)
    mean, sd = np.array([[dist.mean(), dist.std()] for dist in dists]).T

    def polynomial(x):
        return (((x - mean) / sd)[:, None] ** powers).prod(axis=2) @ weights

    inputs = {f"x{i}": dist for i, dist in enumerate(dists)}
    design = FullGrid(level) if kind == "full" else SparseGrid(level, kind)
    result = pce_sa.analyze(
        lambda **x: polynomial(np.column_stack(list(x.values()))), inputs, design, vectorized=True
    )
    x = np.column_stack([dist.rvs(20, random_state=rng) for dist in dists])
    assert_allclose(result.predict(x), polynomial(x), atol=1e-8 * (1 + result.std()))


@any_trust
@pytest.mark.parametrize("rule", ["gauss", "leja", "clenshaw_curtis"])
def test_sparse_grids_do_not_alias_within_their_basis(rule):
    legendre = np.polynomial.Legendre.basis
    result = pce_sa.analyze(
        lambda a, b, c: legendre(4)(a) + legendre(2)(b) * legendre(2)(c),
        uniform(*"abc"),
        SparseGrid(4, rule),
    )
    assert_allclose(result.variance(), 1 / 9 + 1 / 25)
    assert_allclose(result.sobol().first_order, [25 / 34, 0, 0], atol=1e-12)


def test_ishigami_matches_its_closed_form(ishigami):
    assert_allclose(indices(ishigami), models.ishigami_indices(), atol=1e-6)
    assert_allclose(indices(ishigami)[0], [0.313905, 0.442411, 0], atol=1e-6)
    assert ishigami.quality().trusted


@pytest.mark.parametrize(
    "design",
    [
        FullGrid(0),
        FullGrid(1),
        FullGrid(4),
        SparseGrid(1, "clenshaw_curtis"),
        SparseGrid(2),
        SparseGrid(2, "leja"),
    ],
)
def test_ishigami_on_a_coarse_grid_is_not_trusted(design):
    with pytest.warns(AccuracyWarning, match="Not trusted.*Try") as caught:
        result = pce_sa.analyze(models.ishigami, models.ishigami_inputs(), design)
    assert not result.quality().trusted
    assert caught[0].filename == __file__


@any_trust
@pytest.mark.parametrize(
    "design",
    [
        *map(FullGrid, range(3, 13)),
        *(SparseGrid(k, rule) for k in (4, 5, 6) for rule in ("gauss", "leja", "clenshaw_curtis")),
    ],
)
def test_grid_intervals_hold_ishigami(design):
    result = pce_sa.analyze(models.ishigami, models.ishigami_inputs(), design, vectorized=True)
    assert holds(result.sobol(), *models.ishigami_indices())


def test_three_points_cannot_vouch_for_a_sine():
    with pytest.warns(AccuracyWarning, match="cannot tell a line"):
        pce_sa.analyze(lambda a, b: np.sin(4 * a) + 0.1 * b, uniform("a", "b"), FullGrid(2))


@pytest.mark.parametrize(("design", "runs"), [(FullGrid(5), 7776), (SparseGrid(5), 2203)])
def test_the_oscillator_matches_conditional_variances(design, runs):
    result = pce_sa.analyze(
        models.oscillator, models.oscillator_inputs(), design, time=TIME, vectorized=True
    )
    partial, variance = oscillator_reference()
    pooled = result.sobol().aggregated()
    assert result.runs == runs
    assert_allclose(result.variance(), variance, rtol=1e-7)
    assert_allclose(indices(result), partial / variance, atol=1e-7)
    assert_allclose(
        [pooled.first_order, pooled.total_order],
        np.trapezoid(partial) / np.trapezoid(variance),
        atol=1e-7,
    )


def test_intervals_hold_over_time():
    result = pce_sa.analyze(
        oscillator_exact, models.oscillator_inputs(), SparseGrid(3), time=TIME, vectorized=True
    )
    (partial, variance), (low, high) = oscillator_reference(), result.sobol().total_order_interval
    assert (
        (low - 1e-12 <= partial[1] / variance) & (partial[1] / variance <= high + 1e-12)
    ).mean() > 0.95


@pytest.mark.parametrize("design", [FullGrid(3), SparseGrid(3), pce_sa.Sample(20)])
@pytest.mark.parametrize(
    "model",
    [
        lambda a, b: 1e9 + a + 2 * b,
        lambda a, b: 1e-30 * (a + 2 * b),
        lambda a, b: 1e100 * (a + 2 * b),
    ],
)
def test_offsets_and_scales_of_the_output_do_not_matter(model, design):
    assert_allclose(
        pce_sa.analyze(model, uniform("a", "b"), design).sobol().first_order, [0.2, 0.8], atol=1e-6
    )


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_large_full_grid_is_projected_exactly_in_blocks(offset):
    t, inputs = np.linspace(0, 2, 600), dict.fromkeys("abcde", stats.norm())

    def model(a, b, c, d, e):
        return offset + (a + c * d)[:, None] + np.outer(a * e, t)

    sobol = pce_sa.analyze(model, inputs, FullGrid(5), time=t, vectorized=True).sobol()
    one = np.ones(len(t))
    assert_allclose(sobol.first_order[0], 1 / (2 + t**2), atol=1e-6)
    totals = np.array([1 + t**2, 0 * t, one, one, t**2]) / (2 + t**2)
    assert_allclose(sobol.total_order, totals, atol=1e-6)


@pytest.mark.parametrize(
    "design", [FullGrid(3), SparseGrid(3), pce_sa.AdaptiveGrid(50), pce_sa.Sample(20)]
)
def test_a_constant_output_has_nan_indices_and_says_so(design):
    result = pce_sa.analyze(
        lambda a, b: (0.1 + a) - a + np.sin(b) ** 2 + np.cos(b) ** 2, uniform("a", "b"), design
    )
    assert np.isnan(indices(result)).all()
    assert result.variance() == 0
    assert "constant" in str(result)


@pytest.mark.parametrize("design", [FullGrid(3), pce_sa.Sample(20)])
def test_a_constant_instant_has_no_weight(design):
    time = np.linspace(0, 1, 5)
    result = pce_sa.analyze(
        lambda a, b: (a + 2 * b) * np.sin(np.pi * time), uniform("a", "b"), design, time=time
    )
    sobol = result.sobol()
    assert np.isnan(sobol.first_order[:, [0, -1]]).all()
    assert_allclose(sobol.aggregated().first_order, [0.2, 0.8])
    assert "constant at t = 0 and t = 1" in result.quality().advice


@any_trust
def test_numpoly_export_is_in_the_physical_inputs():
    inputs = {"a": cp.Normal(3, 0.5), "b": cp.Uniform(1, 4), "c": cp.Gamma(2)}
    result = pce_sa.analyze(lambda a, b, c: [a * b**2 + 1, c], inputs, FullGrid(2))
    polynomial = result.to_numpoly()
    assert_allclose(polynomial(2.0, 3.0, 5.0), [19, 5])
    assert_allclose(cp.E(polynomial, cp.J(*inputs.values())), result.mean())


@any_trust
def test_numpoly_export_keeps_unused_inputs_in_place():
    result = pce_sa.analyze(lambda x: x[11] + 2 * x[2], cp.Iid(cp.Uniform(), 12), SparseGrid(1))
    assert_allclose(result.to_numpoly()(*np.arange(12.0)), 15)


@pytest.mark.parametrize("dist", [cp.Normal(1e5, 1e-2), cp.LogNormal(0, 1)])
def test_numpoly_export_warns_where_monomials_fail(dist):
    middle = dist.inv(0.5)
    result = pce_sa.analyze(
        lambda x: np.exp(50 * (x - middle)) if middle > 2 else np.log(x), {"x": dist}, FullGrid(8)
    )
    with pytest.warns(AccuracyWarning, match="cannot hold"):
        result.to_numpoly()


def test_predict_takes_tables_by_name_and_warns_outside(ishigami):
    x = np.random.default_rng(0).uniform(-3, 3, (3000, 3))
    assert_allclose(ishigami.predict(x), models.ishigami(*x.T), atol=2e-3)
    assert_allclose(
        ishigami.predict({"X3": x[:, 2], "x1": x[:, 0], "x2": x[:, 1]}), ishigami.predict(x)
    )
    with pytest.warns(AccuracyWarning, match="outside the range of 'x2'"):
        ishigami.predict([0, 5, 0])
    with pytest.raises(pce_sa.InputError, match="Transpose"):
        ishigami.predict(x.T)
