import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import any_findings, any_trust

import pce_sa
from pce_sa import InputError, Measurements

pytestmark = any_trust
TIME = np.linspace(0, 4, 41)
AT = TIME[1::2]
INPUTS = {name: stats.norm() for name in ("start", "push", "pull", "later")}
SHAPES = np.array([np.exp(-TIME), np.sin(TIME), -np.sin(TIME), 0 * TIME])
CLEAN = (np.array([0.5, 1.0, 0.2, 0]) @ SHAPES)[1::2]
SEEN = CLEAN + 0.1 * np.random.default_rng(1).normal(size=len(AT))


def linear(start, push, pull, later):
    level = np.array([start, push, pull, later]) @ SHAPES
    return {"level": level, "life": 3 * start + push + later}


def exact(rows, values, sd):
    """The mean and covariance, for standard normal inputs and a linear model."""
    covariance = np.linalg.inv(np.eye(rows.shape[1]) + rows.T @ rows / sd**2)
    return covariance @ rows.T @ values / sd**2, covariance


def assert_right(found, mean, covariance):
    assert found.trusted, found.advice
    sd = np.sqrt(covariance.diagonal())
    assert (abs(found.draws.mean() - mean) < 0.1 * sd).all()
    assert (abs(found.draws.cov() - covariance) < 0.1 * np.outer(sd, sd)).all(axis=None)


@pytest.fixture(scope="module")
def result():
    seen = Measurements(SEEN, 0.1, output="level", time=AT)
    return pce_sa.analyze(linear, INPUTS, budget=32, time=TIME, measurements=seen)


@pytest.mark.slow
def test_a_linear_model_has_its_closed_form(result):
    found = result.calibrate()
    assert_right(found, *exact(SHAPES.T[1::2], SEEN, 0.1))
    assert (found.pinned, found.unchanged) == (["start"], ["later"])
    assert found.trade_offs == {("push", "pull"): pytest.approx(1, abs=0.01)}


@pytest.mark.slow
def test_the_result_under_the_posterior_says_what_to_measure_next(result, tmp_path):
    (mean, covariance), life = exact(SHAPES.T[1::2], SEEN, 0.1), np.array([3, 1, 0, 1])
    result.calibrate().result.save(tmp_path / "after.pce")
    after, variance = pce_sa.load(tmp_path / "after.pce"), life @ covariance @ life
    assert after.mean("life") == pytest.approx(life @ mean, abs=0.1)
    assert after.std("life") == pytest.approx(variance**0.5, rel=0.06)
    assert after.std("level")[20] == pytest.approx(
        np.sqrt(SHAPES[:, 20] @ covariance @ SHAPES[:, 20]), rel=0.1
    )
    assert result.sobol("life").first_order.argmax() == 0
    assert after.sobol("life").first_order[3] == pytest.approx(1 / variance, abs=0.06)
    risk = after.reliability(pce_sa.LimitState("life", above=life @ mean + variance**0.5))
    assert risk.probability == pytest.approx(stats.norm.sf(1), abs=0.03)


@pytest.mark.slow
def test_a_measurement_that_tells_nothing_leaves_the_prior(result):
    found = result.calibrate(Measurements(0.0, 1e3, output="life"))
    assert_right(found, np.zeros(4), np.eye(4))
    assert found.unchanged == list(INPUTS)


@pytest.mark.slow
def test_an_unknown_sd_is_estimated(result):
    found = result.calibrate(Measurements(SEEN, None, output="level", time=AT))
    assert found.trusted and found.sd["level"] == pytest.approx(np.std(SEEN - CLEAN), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "sd", "words"),
    [(AT[7] == AT, 0.1, "misses the value .* of level by"), (np.sin(3 * AT), None, "stretches")],
)
def test_a_model_that_cannot_match_gives_no_confident_posterior(result, extra, sd, words):
    with pytest.warns(pce_sa.AccuracyWarning, match=f"cannot match.*{words}"):
        found = result.calibrate(Measurements(SEEN + 2.0 * extra, sd, output="level", time=AT))
    assert not (found.trusted or found.matches or found.pinned)
    assert found.draws["start"].std() > 2 * result.calibrate().draws["start"].std()


@pytest.mark.slow
def test_a_table_has_several_outputs_and_their_errors(result, tmp_path):
    rows = [f"level;{t:.1f};{value:.6f};0.1".replace(".", ",") for t, value in zip(AT, SEEN)]
    text = "\r\n".join(["Output;Time;Value;SD", *rows, "life;;2;0,1", ""])
    (tmp_path / "seen.csv").write_text(text, "utf-8-sig")
    design = np.vstack([SHAPES.T[1::2], [3, 1, 0, 1]])
    found = result.calibrate(Measurements(tmp_path / "seen.csv"))
    assert_right(found, *exact(design, np.append(SEEN, 2), 0.1))


@pytest.mark.slow
@settings(max_examples=10)
@given(st.permutations(range(5)), st.sampled_from(["level_sd", "sd", "std_level"]))
def test_every_form_of_a_series_reads_alike(order, sd_name):
    time, values = AT[order], SEEN[order]
    frame = pd.DataFrame({"time": time, "level": values, sd_name: 0.1})
    forms = frame, frame.set_index("time"), frame.set_index("time")["level"]
    for form, sd in zip(forms, (None, None, 0.1)):
        (own,) = Measurements(form, sd)._readings
        assert np.array_equal([own.time, own.values, own.sd], [time, values, [0.1] * 5])


@pytest.mark.slow
def test_two_modes_and_a_discrete_input_keep_their_shares():
    inputs = {"a": stats.norm(0.3), "flaw": stats.bernoulli(0.3)}
    found = pce_sa.analyze(
        lambda a, flaw: a**2 + 0.1 * flaw, inputs, budget=32, measurements=Measurements(2.0, 0.05)
    ).calibrate()
    a = np.linspace(-3, 3, 6000)
    weights = stats.norm.pdf(a**2 + [[0], [0.1]], 2, 0.05) * inputs["a"].pdf(a) * [[0.7], [0.3]]
    shares = np.array([weights[:, a > 0].sum(), weights[1].sum()]) / weights.sum()
    assert found.trusted and (found.draws > 0).mean().tolist() == pytest.approx(shares, abs=0.04)


@pytest.mark.slow
def test_points_of_a_field_are_interpolated():
    points = np.array([(x, y) for x in range(4) for y in range(4)], float)
    probes, inputs = np.array([[0.5, 2.2], [2.7, 0.4]]), dict(list(INPUTS.items())[:2])
    result = pce_sa.analyze(
        lambda start, push: pce_sa.Field(points, points @ [start, push]), inputs, budget=16
    )
    found = result.calibrate(Measurements([1.0, 2.0], 0.2, points=probes))
    assert_right(found, *exact(probes, np.array([1.0, 2.0]), 0.2))
    with pytest.raises(InputError, match="outside the mesh"):
        result.calibrate(Measurements([1.0, 2.0], 0.2, points=1000 * probes))


@pytest.mark.slow
@any_findings
def test_too_few_runs_for_a_rough_model_are_not_trusted():
    def rough(a, b, c):
        return np.nan if c > 0.9 else np.sin([9 * a + 7 * b, 11 * b * c, 8 * c - 6 * a])

    inputs = {name: stats.uniform() for name in "abc"}
    result = pce_sa.analyze(rough, inputs, budget=16)
    found = result.calibrate(Measurements(rough(0.3, 0.6, 0.5), 0.01))
    assert not found.trusted and "surrogate's error" in found.advice


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"values": SEEN, "sd": 0}, "above 0"),
        ({"values": SEEN, "sd": [1, 2]}, "the values' shape"),
        ({"values": "nowhere.csv"}, "nowhere.csv"),
        ({"values": [np.nan]}, "not all missing"),
        ({"values": np.zeros(6000)}, "5,000 measured values"),
        ({"values": SEEN, "time": AT}, "several outputs"),
        ({"values": SEEN, "output": "level"}, "give time="),
        ({"values": SEEN, "output": "level", "time": 60 * AT}, "outside the output's instants"),
        ({"values": {"lfie": 2.0}}, "life"),
    ],
)
def test_wrong_measurements_name_their_remedy(result, arguments, words):
    with pytest.raises(InputError, match=words):
        result.calibrate(Measurements(**arguments))
