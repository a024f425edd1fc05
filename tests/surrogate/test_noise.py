"""Stochastic models, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, any_trust, holds, indices, uniform

import pce_sa
from pce_sa import FullGrid, InputError, RandomSeed

INPUTS = uniform("a", "b") | {"seed": RandomSeed()}
# The variances are 4/3 from a, 1/3 from b, and 1/3 of noise, which grows with b.
SHARES, NOISE = [2 / 3, 1 / 6], 1 / 6


def model(a, b, seed):
    return 2 * a + b + np.sqrt((1 + 0.9 * b) / 3) * np.random.default_rng(seed).normal()


@pytest.fixture(scope="module")
def noisy():
    return pce_sa.analyze(model, INPUTS, budget=1200)


@pytest.mark.slow
def test_noise_is_a_share_of_its_own_and_no_reason_for_distrust(noisy):
    sobol = noisy.sobol()
    assert noisy.names == ["a", "b"] and noisy.quality().trusted and noisy.quality().error < 0.01
    assert_allclose([*indices(noisy).ravel(), sobol.noise], [*SHARES, *SHARES, NOISE], atol=0.03)
    assert (
        holds(sobol, SHARES, SHARES) and sobol.noise_interval[0] < NOISE < sobol.noise_interval[1]
    )
    assert_allclose(noisy.shapley().effects.sum() + sobol.noise, 1)
    assert "Noise holds" in str(noisy)
    run = noisy.table().iloc[4]
    assert model(run["a"], run["b"], run["seed"]) == run["y"]


@pytest.mark.slow
@any_trust
def test_variance_bands_and_risk_include_it(noisy, tmp_path):
    noisy.save(tmp_path / "saved")
    result, (a, b) = pce_sa.load(tmp_path / "saved"), pce_sa.Inputs(INPUTS).sample(2**14).T
    chance = stats.norm.sf((2 - 2 * a - b) / np.sqrt((1 + 0.9 * b) / 3))
    assert_allclose([result.variance(), result.distribution().std ** 2], 2, rtol=0.08)
    assert_allclose(result.distribution().exceedance(2), chance.mean(), atol=0.012)
    event = result.exceedance_sobol(2)
    assert_allclose(event.noise, 1 - chance.var() / chance.mean() / (1 - chance.mean()), atol=0.06)
    calm, rough = (result.what_if({"b": end}).sobol().noise for end in (-0.9, 0.9))
    assert calm < 0.1 < 0.25 < rough
    result.report(tmp_path / "page.html")
    result.export(tmp_path / "indices.csv")
    assert "(noise)" in (tmp_path / "indices.csv").read_text()


def test_without_a_seed_there_is_none(ishigami):
    assert (ishigami.sobol().noise, *ishigami.sobol().noise_interval) == (0, 0, 0)


@pytest.mark.slow
@any_trust
def test_seeds_differ_and_a_larger_budget_finds_the_stored_runs(tmp_path):
    counted = Recorder(model)
    for budget in 30, 50:
        pce_sa.analyze(
            lambda **x: counted(**x), INPUTS, budget=budget, store=tmp_path, keep_runs=True
        )
    points, seeds = {point[:2] for point in counted.points}, [point[2] for point in counted.points]
    assert (len(points), len(seeds), len(set(seeds))) == (40, 50, 50)
    assert all(type(seed) is int and 0 < seed < 2**31 for seed in seeds)


@pytest.mark.slow
@any_trust
def test_what_the_surrogate_misses_is_not_called_noise():
    result = pce_sa.analyze(lambda a, b, seed: a + np.sin(300 * b), INPUTS, budget=100)
    assert result.sobol().noise < 0.01 and not result.quality().trusted


@pytest.mark.slow
@any_trust
def test_a_series_on_a_grid_made_elsewhere(tmp_path):
    campaign = pce_sa.Campaign(INPUTS, FullGrid(14), store=tmp_path, time=[1, 2])
    table = campaign.points().drop(columns="run_id").sample(frac=1, random_state=0)
    table["y@1"] = [model(a, b, seed) for a, b, seed in table.itertuples(index=False)]
    table["y@2"] = table["y@1"] - 2 * table["a"]
    campaign.add(table)
    assert_allclose(campaign.result().sobol().noise, [NOISE, 0.5], atol=0.1)


@pytest.mark.slow
@any_trust
def test_a_constant_column_of_a_table_has_no_noise():
    def table(a, b, seed):
        return {"y": pd.Series({"fixed": 3.0, "noisy": model(a, b, seed)})}

    result = pce_sa.analyze(table, INPUTS, budget=60)
    assert_allclose(result.variance(), [0, result.variance("y.noisy")])
    assert_allclose(result.distribution().quantile([0.01, 0.99])[:, 0], 3)
    assert np.isnan(result.sobol().total_order[:, 0]).all()


def test_methods_that_need_a_deterministic_model_refuse():
    with pytest.raises(InputError, match="budget="):
        pce_sa.analyze(model, INPUTS, pce_sa.AdaptiveGrid(50))
    with pytest.raises(InputError, match="fix 'seed'"):
        pce_sa.morris(model, INPUTS)
