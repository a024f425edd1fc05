"""Outputs that one polynomial fits badly, against plain Monte Carlo on the function itself."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import any_findings, any_trust, holds, indices, uniform

import pce_sa
from pce_sa.surrogate.regression.bayesian import Bayesian
from pce_sa.surrogate.regression.fit import fit_polynomial
from pce_sa.surrogate.regression.stationary import StationaryLikelihood
from pce_sa.surrogate.wrappers.transform import Family

INPUTS = uniform(*"abc")
# Each with what the summary should say of it.
SHAPES = {
    "logarithm of its distance below 4": lambda a, b, c: 4 - np.exp(2.5 * a + 1.5 * b + a * c),
    "saturates towards 0 and 1": lambda a, b, c: special.expit(7 * a - 4 * b + 3 * c**2),
    "zero in 25% of cases": lambda a, b, c: np.maximum(a + b + 2 - np.sqrt(2), 0) * (2 + c),
    "smallest of 2": lambda a, b, c: np.minimum(a + 0.3 * b**2, 0.8 * c - 0.5 * b),
    "jumps between two regimes": lambda a, b, c: c + 0.5 * a + 3 * (a + 0.7 * b > 0.2),
    "direction": lambda a, b, c: np.sin(4 * a + 3 * b - 2 * c),
}


def reference(model):
    found = stats.sobol_indices(
        func=lambda x: model(*x), n=2**18, dists=list(INPUTS.values()), rng=1
    )
    return np.array([found.first_order, found.total_order])


@pytest.mark.slow
@any_trust
@any_findings
@pytest.mark.parametrize("words", SHAPES)
def test_the_shape_is_found_named_and_saved(words, tmp_path):
    model = SHAPES[words]
    result, truth = pce_sa.analyze(model, INPUTS, budget=60, vectorized=True), reference(model)
    assert words in " ".join(str(result).split())
    assert_allclose(indices(result), truth, atol=0.02 if "jumps" in words else 0.005)
    bounds = np.array([result.sobol().first_order_interval, result.sobol().total_order_interval])
    assert ((bounds[:, 0] - 0.002 < truth) & (truth < bounds[:, 1] + 0.002)).all()
    result.save(tmp_path / "saved")
    x = pce_sa.Inputs(INPUTS).sample(64)
    assert np.array_equal(pce_sa.load(tmp_path / "saved").predict(x), result.predict(x))
    if "zero" in words:
        assert result.predict(x).min() == result.distribution().quantile(0.2) == 0
    if "jumps" in words:  # later runs gather at the boundary
        later = result.table()[32:]
        assert np.median(abs(later["a"] + 0.7 * later["b"] - 0.2)) < 0.1


@pytest.mark.slow
@any_trust
def test_a_series_keeps_to_its_floor():
    def model(a, b, c):
        return np.maximum(np.array([1, 2, 3]) * a + b + c**2, 0)

    result = pce_sa.analyze(model, INPUTS, pce_sa.Sample(40))
    assert result.predict(pce_sa.Inputs(INPUTS).sample(256)).min() == 0
    assert (result.distribution().quantile(0.01) == 0).all()


@pytest.mark.slow
def test_a_peak_in_a_corner_that_no_run_reaches_is_not_trusted():
    with pytest.warns(pce_sa.AccuracyWarning):
        result = pce_sa.analyze(
            lambda **x: (16 + 3 * sum(x.values())) ** -7.0, uniform(*"abcde"), pce_sa.Sample(50)
        )
    assert not result.quality().trusted


@pytest.mark.slow
@any_trust
def test_a_shape_that_only_repeats_the_polynomial_does_not_displace_it(monkeypatch):
    def folds_that_fail(*arguments):  # as where the runs barely suffice for an exact polynomial
        found = fit_polynomial(*arguments)
        return replace(found, held_out=found.held_out[:, :] + 0.1)

    monkeypatch.setattr("pce_sa.surrogate.scattered.fit_polynomial", folds_that_fail)
    monkeypatch.setattr("pce_sa.surrogate.wrappers.choice.SHAPES", {exact_but_for_folds: 1})
    result = pce_sa.analyze(lambda a, b, c: a + b * c, INPUTS, pce_sa.Sample(40))
    assert "composed" not in result.quality().method and result.quality().error < 1e-3
    assert_allclose(indices(result)[1], [3 / 4, 1 / 4, 1 / 4], atol=1e-9)


def exact_but_for_folds(runs):
    return Bayesian()(runs.with_values(runs.y + 0.01 * (len(runs.y) < 40)))


@pytest.mark.slow
def test_a_smooth_output_stays_a_polynomial():
    result = pce_sa.analyze(lambda a, b, c: np.sin(a) + b * c, INPUTS, budget=40)
    assert_allclose((result.coefficients().values[1:] ** 2).sum(), result.variance())


@given(st.integers(0, 999), st.sampled_from([(0,), (1,), (0, 1)]))
def test_a_transformation_is_undone_by_its_knots(seed, sides):
    rng = np.random.default_rng(seed)
    y, p = rng.normal(size=20), np.r_[rng.uniform(-10, 5), rng.uniform(-8, 2, len(sides))]
    family = Family(y, sides)
    assert_allclose(np.interp(family(p, 20)[0], *family.knots(p, 0.01)), y, atol=1e-3)


@given(st.integers(0, 999), st.integers(0, 2))
def test_the_stationary_likelihood_has_the_right_gradient(seed, directions):
    rng = np.random.default_rng(seed)
    xi, y = rng.normal(size=(15, 3)), rng.normal(size=(15, 1))
    likelihood = StationaryLikelihood(xi, y, rng.normal(size=(3, directions)))
    theta = likelihood.start + rng.uniform(0.5, 1, len(likelihood.start))
    numeric = optimize.approx_fprime(theta, lambda at: likelihood(at)[0], 1e-7)
    assert_allclose(likelihood(theta)[1], numeric, atol=1e-3, rtol=1e-3)


def test_what_drives_an_exceedance():
    result = pce_sa.analyze(lambda a, b, c: a + b + 0 * c, INPUTS, pce_sa.FullGrid(3))
    found = result.exceedance_sobol(0)
    # Given a, the chance is (1 + a) / 2, of variance 1/12; the event's is 1/4.
    first, total = [1 / 3, 1 / 3, 0], [2 / 3, 2 / 3, 0]
    assert_allclose([found.first_order, found.total_order], [first, total], atol=0.004)
    assert holds(found, first, total) and "y > 0" in str(found)
    with pytest.warns(pce_sa.AccuracyWarning, match="never crosses"):
        assert np.isnan(result.exceedance_sobol(5).total_order).all()
    with pytest.raises(pce_sa.InputError, match="one finite number"):
        result.exceedance_sobol("high")
