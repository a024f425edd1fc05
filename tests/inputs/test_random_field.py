import tracemalloc

import numpy as np
import pandas as pd
import pytest
from grids import square
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial import distance

import pce_sa
from pce_sa import InputError, RandomField
from pce_sa.inputs import karhunen_loeve

TIME = np.linspace(0, 1, 40)
USUAL = {"mean": 2.0, "sd": 0.5, "length": 0.3, "kernel": "exponential"}


def matern(nu, r):
    """By Bessel's function, as the product does not."""
    if np.isinf(nu):
        return np.exp(-r * r / 2)
    s = np.sqrt(2 * nu) * np.maximum(r, 1e-9)
    return 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)


@pytest.mark.parametrize(
    ("kernel", "nu"),
    [("gaussian", np.inf), ("exponential", 0.5), ("Matérn 3/2", 1.5), ("matern52", 2.5)],
)
def test_the_rest_restores_the_covariance_that_few_modes_and_landmarks_leave(
    kernel, nu, monkeypatch
):
    monkeypatch.setattr(karhunen_loeve, "MOST_MODES", 3)
    monkeypatch.setattr(karhunen_loeve, "LANDMARKS", 8)
    points, lengths = np.random.default_rng(0).random((14, 2)), np.array([0.2, 0.4])
    sd = 1 + points[:, 0]
    field = RandomField(points, mean=3, sd=sd, length=lengths, kernel=kernel)
    assert field.mode_shares.sum() < 0.75
    draws, r = (field.sample(1200) - 3) / sd, distance.pdist(points / lengths)
    assert_allclose(draws.T @ draws / 1200, matern(nu, distance.squareform(r)), atol=0.12)
    # The differences between neighbours are what truncation would lose.
    ratios = distance.pdist(draws.T, "sqeuclidean") / 1200 / (2 - 2 * matern(nu, r))
    assert_allclose(ratios, 1, atol=4.5 * (2 / 1200) ** 0.5)


def test_the_exponential_kernels_eigenvalues_match_their_closed_form():
    """Ghanem and Spanos (1991), 2.3.3: the roots w of tan(w) = 2 c w / (w^2 - c^2)."""
    field = RandomField(np.linspace(0, 1, 400) ** 2, mean=0, sd=1, length=1, kernel="exponential")
    roots = np.array([1.306542, 3.673194, 6.584620, 9.631685])
    assert_allclose(np.tan(roots), 2 * roots / (roots**2 - 1), rtol=1e-4)
    assert_allclose(field.mode_shares[:4], 2 / (roots**2 + 1), rtol=0.005)


def test_a_lognormal_field_has_the_stated_mean_and_sd():
    draws = RandomField(TIME, **USUAL | {"sd": 1.2}, log=True).sample(20_000)
    assert draws.min() > 0
    assert_allclose([draws.mean(), draws.std()], [2, 1.2], rtol=0.02)


@given(st.integers(0, 1000), st.sampled_from(["gaussian", "exponential"]), st.booleans())
def test_a_field_gives_back_its_modes(seed, kernel, log):
    modes = RandomField(TIME, **USUAL | {"kernel": kernel}, log=log)._modes
    xi = np.random.default_rng(seed).normal(size=(2, len(modes)))
    assert_allclose(modes.modes_of(modes.values(xi)), xi, atol=1e-6)


@pytest.mark.parametrize("landmarks", [30, 1200])
def test_rounding_changes_neither_the_label_nor_the_modes_of_a_symmetric_field(
    landmarks, monkeypatch
):
    monkeypatch.setattr(karhunen_loeve, "LANDMARKS", landmarks)
    points = square(7).points + 1
    noise = 1 + 2e-16 * np.random.default_rng(0).integers(-2, 3, points.shape)
    one, other = (RandomField(own, **USUAL) for own in (points, points * noise))
    assert one._modes.label == other._modes.label
    assert_allclose(one.sample(2), other.sample(2), atol=1e-5)
    assert RandomField(points, **USUAL | {"sd": 0.501})._modes.label != one._modes.label


@pytest.mark.parametrize("most", [2, 400])
def test_records_give_their_own_mean_and_covariance(most, monkeypatch):
    monkeypatch.setattr(karhunen_loeve, "MOST_MODES", most)
    records = np.exp(0.2 * np.random.default_rng(0).normal(size=(9, 6)).cumsum(axis=1))
    records[:, 0] = 1
    days = pd.date_range("2024-01-01", periods=6)
    field = RandomField.from_samples(pd.DataFrame(records, columns=days), log=True)
    logs = np.log(field.sample(8000))
    assert_allclose(np.diff(field.points), 86400)
    assert_allclose(logs.mean(axis=0), np.log(records).mean(axis=0), atol=0.02)
    assert_allclose(np.cov(logs.T), np.cov(np.log(records).T), atol=0.012)


def test_many_points_need_no_dense_matrix(monkeypatch):
    monkeypatch.setattr(karhunen_loeve, "LANDMARKS", 100)
    points = np.random.default_rng(0).random((30_000, 2))
    tracemalloc.start()
    draws = RandomField(points, **USUAL | {"length": 0.02}).sample(4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(points) ** 2 * 8 / 100
    assert draws.std() == pytest.approx(0.5, rel=0.05)


def test_cells_of_a_mesh_and_dates_are_points_too():
    assert RandomField(square(3), **USUAL, on="cells").sample(1).shape == (1, 18)
    hours = pd.date_range("2024-01-01", periods=40, freq="h")
    by_date = RandomField(hours, **USUAL | {"length": pd.Timedelta("3h")})
    assert_allclose(by_date.sample(1), RandomField(range(40), **USUAL | {"length": 3}).sample(1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sd": -1}, "sd must be above 0"),
        ({"sd": np.ones(3)}, "or 40 of them"),
        ({"mean": np.nan}, "mean must be a finite number"),
        ({"mean": 0, "log": True}, "those of the values themselves"),
        ({"length": 0}, "length must be a number above 0"),
        ({"length": np.inf}, "length must be a number above 0"),
        ({"length": [1, 2]}, "each of the 1 axes"),
        ({"kernel": "gausian"}, "Did you mean 'gaussian'"),
        ({"on": "cells"}, "needs a mesh that has cells"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        RandomField(TIME, **USUAL | changes)


def test_bad_records_and_uses_are_named():
    records, field = np.random.default_rng(0).random((5, 40)), RandomField(TIME, **USUAL)
    inputs = {"f": field, "a": stats.norm()}
    for make, message in [
        (lambda: RandomField.from_samples(records.T, TIME), "Transpose"),
        (lambda: RandomField.from_samples(records[:2]), "3 records or more"),
        (lambda: RandomField.from_samples(records - 1, log=True), "Record 0 is .* above 0"),
        (lambda: RandomField.from_samples(0 * records), "All records are the same"),
        (lambda: pce_sa.Inputs(inputs, correlation={("f", "a"): 0.5}), "cannot be correlated"),
        (lambda: pce_sa.analyze(print, inputs, pce_sa.FullGrid(1)), "Give budget="),
        (lambda: pce_sa.analyze(print, inputs, pce_sa.SparseGrid(1)), "Give budget="),
        (lambda: pce_sa.analyze(print, inputs, pce_sa.AdaptiveGrid(50)), "Give budget="),
    ]:
        with pytest.raises(InputError, match=message):
            make()
