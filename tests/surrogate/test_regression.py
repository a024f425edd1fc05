import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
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
from pce_sa import AccuracyWarning, FullGrid, InputError, Sample, SparseGrid, StudyWarning, models
from pce_sa.inputs.declaration import space_of
from pce_sa.surrogate.chaos.terms import Basis
from pce_sa.surrogate.regression import prior

INPUTS = models.ishigami_inputs()


def test_fifty_random_runs_pin_down_ishigami():
    x = np.random.default_rng(3).uniform(-np.pi, np.pi, (50, 3))
    result = pce_sa.fit(INPUTS, x, models.ishigami(*x.T))
    assert_allclose(indices(result), models.ishigami_indices(), atol=0.005)
    assert holds(result.sobol(), *models.ishigami_indices())


@pytest.mark.slow
def test_a_product_of_powers_is_fitted_through_its_logarithm():
    powers = np.array([3, -2, 1.5, -1, 0.5, 2])
    dist = stats.uniform(1, 1)
    result = pce_sa.analyze(
        lambda **x: np.prod(np.array(list(x.values())) ** powers),
        dict.fromkeys("abcdef", dist),
        budget=60,
    )
    spread = np.array(
        [
            dist.expect(lambda x, p=p: x ** (2 * p)) / dist.expect(lambda x, p=p: x**p) ** 2
            for p in powers
        ]
    )
    assert "logarithmic" in result.quality().method
    assert_allclose(result.sobol().first_order, (spread - 1) / (spread.prod() - 1), atol=2e-3)


@pytest.mark.slow
@any_trust
def test_intervals_cover_the_truncation_of_a_kinked_function():
    a = np.array([0.0, 1, 4, 9])
    partial = 1 / (3 * (1 + a) ** 2)
    variance = np.prod(1 + partial) - 1
    truth = np.array([partial, partial * (variance + 1) / (1 + partial)]) / variance
    held = []
    for seed in range(6):  # the indices of one fit tend to miss together
        result = pce_sa.analyze(
            lambda **x: np.prod((2 * np.abs(list(x.values())) + a) / (1 + a)) - 1,
            uniform(*"abcd"),
            Sample(60),
            rng=seed,
        )
        sobol = result.sobol()
        low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
        held.append((low <= truth) & (truth <= high))
        assert (abs(indices(result) - truth) < 1.25 * (high - low)).all()
        assert not result.quality().trusted or abs(indices(result) - truth).max() < 0.05
    assert np.mean(held) >= 0.8


@any_trust
@pytest.mark.parametrize(
    ("dist", "curve"),
    [
        (stats.gamma(4), np.sqrt),
        (stats.expon(), np.log1p),
        (stats.norm(), np.tanh),
        (stats.norm(), lambda x: x**5),
    ],
)
def test_tails_that_no_run_has_visited_do_not_spoil_the_indices(dist, curve):
    sd = np.sqrt(dist.expect(lambda x: curve(x) ** 2) - dist.expect(curve) ** 2)
    result = pce_sa.analyze(
        lambda a, b: curve(a) / sd + b, {"a": dist, "b": stats.norm()}, Sample(80)
    )
    assert_allclose(indices(result), 0.5, atol=2e-3)
    assert holds(result.sobol(), 0.5, 0.5)


@pytest.mark.slow
def test_noise_is_not_interpolated():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (150, 3))
    clean = x[:, 0] + 2 * x[:, 1] ** 2
    y = clean + 0.08 * rng.normal(size=150)
    result = pce_sa.fit(uniform(*"abc"), x, y)
    assert np.std(result.predict(x) - clean) < 0.03 < 0.06 < np.std(result.predict(x) - y)
    assert 0.5 < result.quality().error / (0.08**2 / y.var()) < 2


@pytest.mark.slow
def test_pure_noise_is_not_trusted():
    rng = np.random.default_rng(0)
    with pytest.warns(AccuracyWarning):
        result = pce_sa.fit(uniform(*"abc"), rng.uniform(-1, 1, (40, 3)), rng.normal(size=40))
    assert result.quality().error > 0.5
    assert "constant" not in str(result)


@pytest.mark.slow
def test_a_long_series_is_fitted_with_intervals_over_time():
    (partial, variance), held = oscillator_reference(), []
    for seed in range(3):
        options = {"time": TIME, "vectorized": True, "rng": seed}
        result = pce_sa.analyze(oscillator_exact, models.oscillator_inputs(), Sample(60), **options)
        assert_allclose(indices(result), partial / variance, atol=2e-3)
        low, high = result.sobol().total_order_interval - partial[1] / variance
        held.append((low <= 1e-12) & (high >= -1e-12))
    assert np.mean(held) > 0.9


@pytest.mark.slow
@any_trust
def test_the_result_depends_on_rng_but_not_on_the_order_of_rows_or_columns():
    x = Sample(30).points(INPUTS)
    frame, y = pd.DataFrame(x, columns=list(INPUTS)), models.ishigami(*x.T)
    assert np.array_equal(
        indices(pce_sa.fit(INPUTS, x, y, rng=1)),
        indices(pce_sa.fit(INPUTS, frame.iloc[::-1, ::-1], y[::-1], rng=1)),
    )
    first, same, other = (
        Sample(30).points(INPUTS, rng=np.random.default_rng(seed)) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda x: x * [1, 3], "outside its declared range"),
        (lambda x: x * [1, 0.2], "'b' do not follow"),
        (lambda x: x * [1, 0], "same value"),
        (lambda x: np.sort(x, axis=0), "correlated"),
    ],
)
def test_runs_that_do_not_follow_the_inputs_are_not_trusted(spoil, complaint):
    x = spoil(np.random.default_rng(0).uniform(-1, 1, (40, 2)))
    with pytest.warns(AccuracyWarning, match=complaint):
        pce_sa.fit(uniform("a", "b"), x, x.sum(axis=1))


def test_a_factorial_table_cannot_vouch_for_what_lies_between_its_levels():
    x = np.array(list(itertools.product([-0.7, 0, 0.7], repeat=3)))
    with pytest.warns(AccuracyWarning, match="too few different values"):
        pce_sa.fit(uniform(*"abc"), x, np.sin(4 * x).sum(axis=1))


def test_too_few_runs():
    x = np.random.default_rng(0).uniform(-1, 1, (7, 6))
    with pytest.raises(InputError, match="at least 5"):
        pce_sa.fit(uniform(*"abcdef"), x[:3], x[:3, 0])
    with pytest.warns(AccuracyWarning, match="too few"):
        pce_sa.fit(uniform(*"abcdef"), x, x[:, 0])


@pytest.mark.parametrize("design", [FullGrid([3, 4, 3]), SparseGrid(3), SparseGrid(3, "leja")])
def test_a_shuffled_and_rounded_grid_is_still_projected(design):
    inputs = uniform(*"abc")
    x = np.random.default_rng(0).permutation(design.points(inputs)).round(6)
    result = pce_sa.fit(inputs, x, x @ [1, 2, 2])
    assert result.quality().method == "projection"
    assert_allclose(result.sobol().first_order, [1 / 9, 4 / 9, 4 / 9], atol=1e-5)


@any_findings
def test_a_coarse_grid_with_a_hole_is_still_not_trusted():
    x = FullGrid(4).points(INPUTS)
    y = models.ishigami(*x.T)
    y[40] = np.nan
    with pytest.warns(AccuracyWarning):
        assert pce_sa.fit(INPUTS, x, y).failed[0].index == 40


@any_trust
@pytest.mark.parametrize("design", [FullGrid(4), SparseGrid(3), Sample(50)])
def test_a_run_far_off_the_surrogate_is_pointed_out(design):
    x = design.points(uniform(*"abc"))
    y = 2400 + 100 * np.exp(x[:, 0] / 2) * (1 + 0.2 * x[:, 1]) + 30 * x[:, 2]
    y[17] = 0
    with pytest.warns(StudyWarning, match="far off the surrogate in run 17 "):
        pce_sa.fit(uniform(*"abc"), x, y)


def test_the_kernel_is_the_sum_over_all_terms_and_its_gradient_is_right():
    space, rng = space_of({"a": stats.norm(), "b": stats.binom(3, 0.5)}), np.random.default_rng(0)
    xi = space.from_scores(rng.normal(size=(15, 2)))
    psi = prior.features(space.variables, xi)
    likelihood = prior.Likelihood(space.variables, xi, rng.normal(size=(15, 2)))
    theta = 0.3 * rng.normal(size=len(likelihood.start))
    theta[0] = 0.7
    assert_allclose(
        likelihood(theta)[1],
        optimize.approx_fprime(theta, lambda t: likelihood(t)[0], 1e-6),
        atol=2e-3,
        rtol=1e-3,
    )
    learnt = prior.Prior(*likelihood.unpack(theta), 0.0)
    terms = np.array(list(itertools.product(range(13), range(4)))[1:])
    assert_allclose(
        learnt.variances(terms) @ Basis(space.variables, terms)(xi) ** 2,
        learnt.kernel_diagonal(psi),
    )


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 40))
def test_largest_products_agree_with_enumeration(seed, width, count):
    factors = np.random.default_rng(seed).lognormal(-1, 1.5, (width, 3))
    padded = np.insert(factors, 0, 1, axis=1)
    found = padded[np.arange(width), prior.largest_products(factors, count)].prod(axis=1)
    assert_allclose(found, sorted(map(np.prod, itertools.product(*padded)), reverse=True)[:count])
