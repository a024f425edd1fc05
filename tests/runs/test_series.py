"""Series as solvers give them, and outputs that fail on their own."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import Recorder, any_findings, any_trust, indices, uniform

import pce_sa
from pce_sa import AccuracyWarning, FullGrid, InputError, Sample, Series, StudyWarning

INPUTS = uniform("a", "b")
TIME = np.linspace(0, 1, 5)
FIRST = 1 / (1 + TIME**2)  # of a, in a + b t


def words(thing):
    return " ".join(str(thing).split())


@any_trust
@pytest.mark.parametrize(("after", "last"), [("hold", lambda a: 2 + a), (7, lambda a: 7 + 0 * a)])
def test_after_says_what_follows_the_end(after, last, tmp_path):
    model = Recorder(lambda a, b: Series([0, 0.8 + b / 10], [1, 2 + a], after=after))
    for _ in range(2):
        result = pce_sa.analyze(model, INPUTS, FullGrid(4), time=TIME, store=tmp_path)
        assert_allclose(result.predict([0.3, 0])[0, -1], last(0.3))
    assert (result.failed, len(model.points)) == ([], 25)
    with pytest.raises(InputError, match="hold"):
        Series([0, 1], [0, 1], after="last")


@any_findings
def test_early_ends_are_not_trusted_and_the_advice_names_after():
    with pytest.warns(AccuracyWarning, match="end early.*after="):
        pce_sa.analyze(lambda a, b: Series([0, 1.8 + b], [a, b]), INPUTS, Sample(30), time=TIME)


@any_findings
@pytest.mark.parametrize(
    ("fails", "message"),
    [
        (lambda x, y: y > np.sort(y)[-4], "where 'y' is high"),
        (lambda x, y: np.arange(len(y)) % 5 == 2 + np.arange(len(y)) // 5 % 2, "too many"),
    ],
)
def test_many_or_systematic_failures_are_not_trusted(fails, message):
    inputs = uniform(*"abcde")
    x = np.random.default_rng(0).uniform(-1, 1, (80, 5))
    y = x.sum(axis=1)
    with pytest.warns(AccuracyWarning, match=message):
        pce_sa.fit(inputs, x, np.where(fails(x, y), np.nan, y))


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_output_that_fails_costs_the_others_nothing(vectorized, tmp_path):
    def model(a, b):
        patchy = np.where((a == 0) & (b == 0), np.nan, a - b)
        return {"good": a + 2 * b, "patchy": patchy, "never": np.nan * a, "none": None}

    with pytest.warns(StudyWarning, match="1 of 25 runs failed for 'patchy'|'never'|'none'"):
        result = pce_sa.analyze(model, INPUTS, FullGrid(4), vectorized=vectorized, store=tmp_path)
    assert result.outputs == ["good", "patchy"]
    assert [result.quality(name).method == "projection" for name in result.outputs] == [True, False]
    assert [(run.index, run.outputs) for run in result.failed] == [(12, ("patchy",))]
    with pytest.raises(InputError, match="0 of 25 runs gave it"):
        result.sobol("never")


@pytest.mark.parametrize("index", [np.linspace(0, 2, 5), np.linspace(2, 0, 5), np.arange(-1, 4)])
def test_a_pandas_series_is_read_by_its_own_times(index):
    result = pce_sa.analyze(
        lambda a, b: pd.Series(a + b * index, index), INPUTS, FullGrid(3), time=TIME
    )
    assert_allclose(result.sobol().first_order[0], FIRST)


@pytest.mark.parametrize("index", [None, np.arange(10, 15)])
def test_row_numbers_are_not_times(index):
    result = pce_sa.analyze(
        lambda a, b: pd.Series(a + b * TIME, index), INPUTS, FullGrid(3), time=TIME
    )
    assert_allclose(result.sobol().first_order[0], FIRST)


@pytest.mark.parametrize(
    ("index", "shown"),
    [
        (pd.date_range("2024-03-30", periods=5, freq="D", tz="Europe/Oslo"), "2024-04-03"),
        (pd.date_range("2024-06-01 08:00", periods=5, freq="h"), "2024-06-01 12:00"),
        (pd.to_timedelta(np.arange(5), "min"), "t = 00:04:00"),
    ],
)
@pytest.mark.parametrize("given", [True, False])
def test_dates_and_durations_show_as_such(index, shown, given, tmp_path):
    fresh = pce_sa.analyze(
        lambda a, b: pd.Series(a + b * TIME, index),
        INPUTS,
        FullGrid(3),
        time=index if given else None,
    )
    fresh.save(tmp_path / "saved")
    result = pce_sa.load(tmp_path / "saved")
    assert_allclose(result.sobol().first_order[0], FIRST)
    assert (
        list(result.sobol().time) == list(result.sobol().to_frame().loc["a"].index) == list(index)
    )
    assert f"at {shown}, where it varies most" in words(result)
    result.export(tmp_path / "out.json")
    result.export(tmp_path / "out.csv")


def test_dates_with_and_without_a_zone_do_not_mix():
    days = pd.date_range("2024-06-01", periods=5)
    with pytest.raises(pce_sa.ModelError, match="no time zone"):
        pce_sa.analyze(
            lambda a, b: pd.Series(a, days),
            INPUTS,
            FullGrid(3),
            time=days.tz_localize("Asia/Tokyo"),
        )


def frame(a, b):
    return pd.DataFrame({"volts": a + b * TIME, "amps": 1000 * b + 0 * TIME})


@pytest.mark.parametrize(
    "model",
    [
        frame,
        lambda a, b: frame(a, b).set_index(TIME),
        lambda a, b: frame(a, b).assign(time=TIME).to_records(index=False),
    ],
)
def test_columns_are_outputs_of_their_own_and_still_one_array(model, tmp_path):
    pce_sa.analyze(model, INPUTS, FullGrid(3), time=TIME).save(tmp_path / "saved")
    result = pce_sa.load(tmp_path / "saved")
    assert (result.outputs, result.columns) == (["y"], {"y": ["volts", "amps"]})
    assert_allclose(result.sobol("volts").first_order[0], FIRST)
    assert_allclose(result.sobol().first_order[0], np.column_stack([FIRST, 0 * TIME]), atol=1e-12)
    assert_allclose(result.predict([0.1, 0.2])[0], frame(0.1, 0.2))
    assert "indices of volts" in str(result) and "indices of y" not in str(result)
    with pytest.warns(AccuracyWarning, match="whatever their units"):
        result.sobol().aggregated()


def test_named_scalars_and_a_column_called_y():
    result = pce_sa.analyze(lambda a, b: pd.Series({"x": a, "y": b}), INPUTS, FullGrid(3))
    assert_allclose(result.sobol("y").first_order, np.eye(2), atol=1e-12)
    assert_allclose([result.sobol(n).first_order for n in ("x", "y.y")], np.eye(2), atol=1e-12)


def test_fit_takes_a_list_of_series():
    x = FullGrid(3).points(INPUTS)
    y = [Series([0, 2 + a], [a, a + b * (2 + a)]) for a, b in x]
    assert_allclose(pce_sa.fit(INPUTS, x, y, time=TIME).sobol().first_order[0], FIRST)


def test_derive_needs_no_new_run(tmp_path):
    model = Recorder(lambda a, b: {"v": a + b * TIME, "other": b})
    pce_sa.analyze(model, INPUTS, FullGrid(3), time=TIME).save(tmp_path / "saved")
    result = pce_sa.load(tmp_path / "saved")
    found = result.derive(lambda v, time: {"area": np.trapezoid(v, time), "twice": 2 * v})
    assert_allclose(found.sobol("area").first_order, [0.8, 0.2])
    assert_allclose(indices(found, "twice"), indices(result, "v"), atol=1e-12)
    assert_allclose(result.derive(lambda **y: y["v"][-1] - y["other"]).sobol().first_order[0], 1)
    assert (found.quality().method, len(model.points)) == ("projection", 16)
    with pytest.raises(InputError, match="Did you mean 'other'"):
        result.derive(lambda others: others)


def test_a_study_file_derives_features_from_the_solvers_own_steps(tmp_path):
    (tmp_path / "model.py").write_text(
        "import numpy as np, pce_sa\n"
        "def f(a, b):\n"
        "    t = np.linspace(0, 4.1, 4000)\n"
        "    return pce_sa.Series(t, b - (t - a) ** 2)\n"
    )
    takes = "max", "time_of_max", "final", "integral", "crossing"
    (tmp_path / "study.toml").write_text(
        'version = 1\nmodel.function = "model.py:f"\n'
        "design.order = 5\ntime = {stop = 4, count = 3}\n"
        'inputs.a = {distribution = "uniform", lower = 2, upper = 3}\n'
        'inputs.b = {distribution = "uniform", lower = 1, upper = 2}\n[outputs.v]\n'
        + "".join(f'[outputs.{take}]\nof = "v"\ntake = "{take}"\n' for take in takes)
        + "level = 0\n"
    )
    result = pce_sa.load_study(tmp_path / "study.toml").run()
    a, b = 2.3, 1.6
    expected = b, a, b - (4 - a) ** 2, 4 * b - ((4 - a) ** 3 + a**3) / 3, a - np.sqrt(b)
    assert_allclose([result.predict([a, b], take)[0] for take in takes], expected, rtol=1e-5)


@any_trust
@pytest.mark.parametrize(
    ("inputs", "design"),
    [
        (uniform("a"), FullGrid(128)),
        (uniform("a"), pce_sa.SparseGrid(7, "clenshaw_curtis")),
        (uniform("a"), pce_sa.SparseGrid(128)),
        (uniform("a", "b"), pce_sa.AdaptiveGrid(1)),
        (uniform(*"abcdefghijkl"), FullGrid(1)),
    ],
)
def test_advice_names_only_designs_that_we_accept(inputs, design):
    def model(**x):
        return np.sin(500 * sum(x.values()) + 1)

    quality = pce_sa.analyze(model, inputs, design, vectorized=True).quality()
    assert not quality.trusted
    for named in re.findall(r"(?:Full|Sparse)Grid\(.*?\)+(?=[ ,])", quality.advice):
        assert len(eval(named, vars(pce_sa)).points(inputs))
    assert re.search(r"Try (\d+ further runs off the grid|\w+Grid\()", quality.advice)
