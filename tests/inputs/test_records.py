"""Inputs that are known by measured records."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from support import any_trust, command_line

import pce_sa
from pce_sa import InputError, Inputs, LimitState
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.inputs.records import DRAWS
from pce_sa.inputs.sampling import sobol_scores

pytestmark = any_trust
LAWS = {
    "normal": stats.norm(0, 1),
    "gumbel": stats.gumbel_r(100, 10),
    "lognormal": stats.lognorm(0.7),
    "weibull": stats.weibull_min(8),
    "triangular": stats.triang(0.3, 1, 2),
    "heavy": stats.t(6, 50, 2),
}


def coupons(count, seed=0, correlation=0.8):
    z = np.random.default_rng(seed).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], count
    )
    return pd.DataFrame({"modulus": 200 + 10 * z[:, 0], "strength": 400 * np.exp(0.08 * z[:, 1])})


def drawn(inputs, w):
    """(draws, n, d)."""
    plausible = PlausibleInputs.of(inputs._space)
    return np.array([plausible.points(k, w, inputs._space.at_scores(w)) for k in range(DRAWS)])


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 25, 200])
def test_the_draws_hold_the_true_quantiles_of_any_usual_law(count):
    z, held = np.array([[-3.0], [-1.5], [0], [1.5], [3]]), []
    rng = np.random.default_rng(0)
    for law in LAWS.values():
        for _ in range(15):
            inputs = Inputs.from_samples({"x": law.rvs(count, random_state=rng)})
            low, high = np.quantile(drawn(inputs, z), [0.025, 0.975], axis=0)
            held.append((low <= law.ppf(special.ndtr(z))) & (law.ppf(special.ndtr(z)) <= high))
    assert np.mean(held, axis=0).min() > 0.86 and 0.9 < np.mean(held) < 0.99


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(1e-3, 1e3).map(lambda v: round(v, 3)), min_size=5, max_size=60, unique=True)
)
def test_tails_go_beyond_any_records_and_positive_ones_stay_so(values):
    inputs = Inputs.from_samples({"x": values})
    low, high = inputs._space.laws[0].from_score(np.array([-5.0, 5.0]))
    assert 0 < low < min(values) and high > max(values)
    x = drawn(inputs, np.linspace(-3, 3, 7)[:, None])[..., 0]
    assert np.isfinite(x).all() and (np.diff(x) >= 0).all()


@pytest.mark.slow
def test_weights_under_the_predictive_law_agree_with_sampling_each_draw():
    inputs = Inputs.from_samples(coupons(30))
    plausible, w = PlausibleInputs.of(inputs._space), sobol_scores(2**14, 2)
    direct = (drawn(inputs, w) @ [1, 0.3] > 345).mean(axis=1)
    fails = plausible.predictive.at_scores(w) @ [1, 0.3] > 345
    weighted = fails.mean() * plausible.mean_ratios(w[fails])
    levels = [0.025, 0.5, 0.975]
    assert_allclose(np.quantile(weighted, levels), np.quantile(direct, levels), rtol=0.1)
    assert np.corrcoef(weighted, direct)[0, 1] > 0.97


def test_dependence_is_kept_where_the_records_show_it():
    x = Inputs.from_samples(coupons(60), {"load": stats.norm(), "length": 2.0}).sample(2048)
    assert x.shape == (2048, 3)
    assert_allclose(np.corrcoef(x.T)[0], [1, 0.8, 0], atol=0.1)
    assert not Inputs.from_samples(coupons(60, correlation=0))._space.blocks


def test_a_file_as_a_laboratory_keeps_it(tmp_path):
    table = coupons(30).round(2)
    kept = table.rename(columns={"modulus": "modulus [GPa]"}).assign(mill=["A", "B", "A"] * 10)
    kept.insert(0, "specimen", [f"S{k}" for k in range(30)])
    kept.insert(1, "year", np.repeat([2021, 2022, 2023], 10))
    kept.loc[3, "strength"] = table.loc[3, "strength"] = np.nan
    kept.to_csv(tmp_path / "coupons.csv", sep=";", decimal=",", index=False)
    inputs = Inputs.from_samples(tmp_path / "coupons.csv")
    assert inputs.names == ["modulus", "strength", "mill"]
    assert inputs._space.records[0].count("strength") == 29
    assert [law.spec() for law in inputs._space.laws[:2]] == [
        law.spec() for law in Inputs.from_samples(table)._space.laws
    ]


@pytest.mark.parametrize(
    ("table", "others", "words"),
    [
        ({"a": [1, 2, 3]}, None, "5 or more"),
        ({"a": [1, 2, 3, 4, 5], "b": [1, 2]}, None, "differ in length"),
        ({"a": stats.norm()}, None, "go in others"),
        ({"a": [1, 2, 3, 4, 5]}, {"a": 1}, "both the records and others"),
        ({"a": [1, 2, 3, 4, 5]}, [1], "others must be a dict"),
        ({"year": range(2000, 2010)}, None, "no column of measured values"),
        ({"a": [1, 2, 3, 4, "<0.5", 6, 7, 8]}, None, "<0.5"),
        (3.0, None, "a DataFrame"),
    ],
)
def test_wrong_records_name_their_remedy(table, others, words):
    with pytest.raises(InputError, match=words):
        Inputs.from_samples(table, others)


@pytest.fixture(scope="module")
def measured():
    inputs = Inputs.from_samples({"a": stats.norm().rvs(20, random_state=1)}, {"b": stats.norm()})
    return pce_sa.analyze(lambda a, b: a + b, inputs, budget=200, tolerance=0.02)


@pytest.mark.slow
def test_the_advice_asks_for_records_and_no_run_is_spent_in_vain(measured):
    quality = measured.quality()
    assert measured.runs == 32 and not quality.trusted and quality.runs_needed(0.02) is None
    assert "20 records of a" in quality.advice and "More runs will not help" in quality.advice
    assert "budget" not in quality.advice
    # S = s^2 / (s^2 + 1), and s^2 from 20 normal records is known to a factor of about 2.
    assert 0.12 < quality.half_width < 0.3


@pytest.mark.slow
def test_the_records_are_saved_and_follow_what_if(measured, tmp_path):
    measured.save(tmp_path / "saved")
    loaded, limit = pce_sa.load(tmp_path / "saved"), LimitState(above=2)
    assert loaded.quality().advice == measured.quality().advice
    assert_allclose(loaded.reliability(limit).interval, measured.reliability(limit).interval)
    assert_allclose(*(r.distribution().quantile_interval(0.99) for r in (loaded, measured)))
    assert loaded.what_if({"a": stats.norm(0, 0.8)}).quality().trusted
    assert "records" in loaded.what_if({"b": stats.norm(0, 0.8)}).quality().advice


@pytest.mark.slow
def test_an_input_that_hardly_matters_raises_no_alarm():
    inputs = Inputs.from_samples({"a": stats.norm().rvs(20, random_state=1)}, {"b": stats.norm()})
    limit = LimitState(above=3)
    result = pce_sa.analyze(lambda a, b: 0.03 * a + b, inputs, budget=40, limit_state=limit)
    assert result.quality().trusted and result.reliability().trusted


@pytest.mark.slow
def test_a_series_has_the_records_error_at_each_instant():
    inputs = Inputs.from_samples({"a": stats.norm().rvs(20, random_state=1)}, {"b": stats.norm()})
    time = np.linspace(0, 2, 201)
    result = pce_sa.analyze(lambda a, b: a * time + b, inputs, budget=20, time=time)
    widths = np.ptp(result.sobol().first_order_interval[:, 0], axis=0)
    assert widths[0] < 0.02 and 0.24 < widths[100] < 0.6


@pytest.mark.slow
def test_a_study_file_takes_columns_of_a_file_in_its_own_units(tmp_path):
    table = coupons(40)
    table.rename(columns={"modulus": "E [GPa]"}).to_csv(tmp_path / "coupons.csv", index=False)
    (tmp_path / "model.py").write_text(
        "def model(modulus, strength):\n    return strength / modulus\n"
    )
    (tmp_path / "study.toml").write_text(
        'version = 1\n[model]\nfunction = "model.py:model"\n[design]\nbudget = 30\n[inputs]\n'
        'modulus = { distribution = "records", file = "coupons.csv", column = "E", unit = "MPa" }\n'
        'strength = { distribution = "records", file = "coupons.csv" }\n'
    )
    x = pce_sa.load_study(tmp_path / "study.toml").inputs.sample(256)
    assert_allclose(x, Inputs.from_samples(table).sample(256) * [1000, 1], rtol=1e-6)
    assert "40 records of modulus and strength" in " ".join(
        command_line("run", "study.toml", cwd=tmp_path).stdout.split()
    )
    assert "(from 40 records)" in (tmp_path / "study.html").read_text()


@any_trust
@pytest.mark.slow
@pytest.mark.parametrize("design", ["random", "hypercube", "factorial"])
def test_a_designed_table_raises_no_alarm_about_its_laws(design):
    u = {
        "random": np.random.default_rng(0).random((60, 2)),
        "hypercube": stats.qmc.LatinHypercube(2, rng=0).random(60),
        "factorial": (np.indices((6, 6)).reshape(2, -1).T + 0.5) / 6,
    }[design]
    x = np.column_stack([u[:, 0], special.ndtri(u[:, 1]) / 3])
    quality = pce_sa.fit(None, x, x.sum(axis=1)).quality()
    assert quality.trusted == (design != "random") == ("records" not in quality.advice)


@any_trust
@pytest.mark.slow
def test_a_smooth_model_is_not_taken_for_several_modes():
    floods = stats.gumbel_r(300, 60).rvs(25, random_state=np.random.default_rng(1))
    inputs = Inputs.from_samples({"flow": floods}, {"n": stats.lognorm(0.1, scale=0.03)})
    limit = pce_sa.LimitState(above=5.5)
    result = pce_sa.analyze(lambda flow, n: (flow * n) ** 0.6, inputs, budget=40, limit_state=limit)
    assert "More runs will not help" in result.reliability().advice
