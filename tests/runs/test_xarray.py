import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import any_trust, uniform

import pce_sa
from pce_sa import FullGrid

TIME, INPUTS = np.array([0, 1, 2, 10, 50]), uniform("a", "b")
GAUGES = {"gauge": ["up", "down"], "km": ("gauge", [3.5, 9.0])}
SHARE = 1 / (1 + TIME**2)  # of a


def levels(a, b):
    """With the gauges in an order of the run's own."""
    found = xr.DataArray([a + b * TIME, b + 0 * TIME], GAUGES | {"time": TIME}, ["gauge", "time"])
    return found.isel(gauge=[1, 0]) if a * b < 0 else found


def holds_the_indices(result, output=None):
    found = result.sobol(output).to_xarray()
    assert_array_equal(found.time, TIME)
    assert found.km.sel(gauge="down") == 9
    assert_allclose(found.total_order.sel(input="a", gauge="up"), SHARE, atol=1e-6)
    assert_allclose(found.first_order.sel(input="b", gauge="down"), 1, atol=1e-6)
    assert found.total_order_interval.dims[:2] == ("bound", "input")
    return found


def test_coordinates_go_through_a_store_and_a_saved_result(tmp_path):
    for _ in range(2):
        result = pce_sa.analyze(levels, INPUTS, FullGrid(3), store=tmp_path / "runs")
        assert result.mean().shape == (2, 5)
    result.save(tmp_path / "saved")
    assert holds_the_indices(pce_sa.load(tmp_path / "saved")).identical(holds_the_indices(result))
    holds_the_indices(result).to_netcdf(tmp_path / "indices.nc")


def test_uneven_steps_weigh_by_their_length():
    result = pce_sa.analyze(lambda a, b: levels(a, b).sel(gauge="up"), INPUTS, FullGrid(3))
    wanted = 50 / np.trapezoid(1 + TIME**2, TIME)
    assert_allclose(result.sobol().aggregated().first_order[0], wanted)
    assert result.sobol().aggregated().to_xarray().first_order.dims == ("input",)


def test_a_dataset_from_a_vectorized_model_with_dates():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(TIME, "D")

    def model(a, b):
        flow = (("run", "day"), a[:, None] + b[:, None] * TIME)
        return xr.Dataset({"flow": flow, "sum": ("run", a + 2 * b)}, {"day": days})

    result = pce_sa.analyze(model, INPUTS, FullGrid(3), vectorized=True)
    found = result.sobol("flow").to_xarray()
    assert_allclose(found.first_order.sel(input="a", day=days), SHARE)
    assert_allclose(result.sobol("sum").first_order, [0.2, 0.8])


@pytest.fixture(scope="module")
def runs():
    x = pce_sa.Sample(24).points(INPUTS)
    both = xr.concat([levels(*point).sortby("gauge") for point in x], "run", join="exact")
    names = [f"case{k}" for k in range(24)]
    return xr.Dataset({"a": ("run", x[:, 0]), "b": ("run", x[:, 1]), "h": both}, {"run": names})


@pytest.mark.slow
@any_trust
def test_fit_takes_a_dataset_in_any_order(runs):
    shuffled = runs.h.isel(run=np.random.default_rng(0).permutation(24)).transpose("time", ...)
    holds_the_indices(pce_sa.fit(INPUTS, runs[["a", "b"]], shuffled))
    holds_the_indices(pce_sa.fit(INPUTS, runs[["a", "b"]].to_dataarray("input"), runs[["h"]]), "h")
    holds_the_indices(
        pce_sa.fit(INPUTS, runs[["a", "b"]].to_pandas(), runs.h.transpose(..., "run"))
    )
    assert pce_sa.fit(None, runs, runs.h).names == ["a", "b"]


def test_fit_takes_a_sweep_whose_inputs_are_dimensions():
    nodes = np.polynomial.legendre.leggauss(4)[0]
    sweep = xr.Dataset(coords={"a": nodes, "b": nodes, "time": TIME})
    sweep["y"] = sweep.time * sweep.b + sweep.a
    assert_allclose(pce_sa.fit(INPUTS, sweep, sweep.y).sobol().first_order[0], SHARE)


def test_any_result_has_an_xarray_form(oscillator):
    found = oscillator.sobol().to_xarray()
    assert found.first_order.dims == ("input", "time")
    assert_array_equal(found.total_order, oscillator.sobol().total_order)
