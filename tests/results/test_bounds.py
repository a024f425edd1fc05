import numpy as np
import pytest
from support import Recorder, any_trust, uniform

import pce_sa
from pce_sa import FullGrid, InputError, RandomSeed, Sample, StudyWarning

pytestmark = any_trust
INPUTS = uniform("a", "b")
NEW = pce_sa.Inputs(INPUTS).sample(512, rng=1)


def flow(a, b):
    return np.exp(-6 * (a + 1)) * (2 + b)


def lowest(result, output=None):
    spread = result.distribution(output, samples=2**13)
    found = [
        result.predict(NEW, output),
        result.prediction_interval(NEW, output),
        result.main_effect("a", output).values,
        result.response_surface("a", "b", output, points=9).values,
        spread.quantile(0),
        spread.quantile_interval(0.01),
        result.what_if({"a": 0.2}).predict(NEW[:, 1:], output),
    ]
    return [np.min(values) for values in found]


def test_every_value_of_a_polynomial_keeps_to_its_bounds_also_when_loaded(tmp_path):
    assert max(lowest(pce_sa.analyze(flow, INPUTS, FullGrid(3)))) < 0
    result = pce_sa.analyze(flow, INPUTS, FullGrid(3), bounds=(0, None))
    result.save(tmp_path / "saved")
    assert lowest(result) == lowest(pce_sa.load(tmp_path / "saved")) == [0] * 7
    assert not result.gradient(NEW)[result.predict(NEW) == 0].any()
    assert result.distribution().exceedance(-1e-9) == 1
    assert result.distribution().pdf(-1e-9) == 0


def test_a_floor_that_the_runs_show_holds_for_effects_too():
    x = Sample(16).points(INPUTS)
    result = pce_sa.fit(INPUTS, x, np.maximum(x[:, :1] + [0, 0.1] + 0.2 * x[:, 1:], 0))
    assert min(lowest(result)) == 0


@pytest.mark.slow
def test_bounds_by_output_with_noise_and_in_derive():
    def model(a, b, seed):
        value = flow(a, b) * np.random.default_rng(seed).uniform(0.5, 1.5)
        return {"up": value, "down": -value}

    inputs, bounds = INPUTS | {"seed": RandomSeed()}, {"up": (0, None)}
    result = pce_sa.analyze(model, inputs, budget=18, bounds=bounds)
    assert min(lowest(result, "up")) == 0 < result.prediction_interval(NEW, "down").max()
    assert min(lowest(result.derive(lambda down: -down, bounds=(0, 9)))) == 0


@pytest.mark.parametrize(
    "bounds", [0, (0,), (1, 0), (0, "big"), "01", {"y": (np.nan, 1)}, (0, 1, 2)]
)
def test_mistakes_cost_no_run(bounds):
    model = Recorder(flow)
    with pytest.raises(InputError, match=r"bounds.* must be \(low, high\)"):
        pce_sa.analyze(model, INPUTS, budget=20, bounds=bounds)
    assert not model.points


def test_a_bound_that_a_run_has_passed_loses_no_run():
    with pytest.warns(StudyWarning, match=r"beyond its bound of 0.*not applied"):
        result = pce_sa.analyze(lambda a, b: a + b, INPUTS, FullGrid(3), bounds=(0, 5))
    assert result.predict([-1, -1]) == pytest.approx(-2)
    with pytest.warns(StudyWarning, match=r"'Y', which is no output. Did you mean 'y'"):
        pce_sa.analyze(flow, INPUTS, FullGrid(3), bounds={"Y": (0, None)})
    with pytest.raises(InputError, match="in run 1, beyond its bound of 0"):
        pce_sa.fit(INPUTS, NEW[:20], 1 - 2 * (np.arange(20) == 1), bounds=(0, None))


def test_a_study_file_has_bounds(tmp_path):
    (tmp_path / "model.py").write_text("def f(a, b):\n    return 400 ** -(a + 1) * (2 + b)\n")
    text = """version = 1
        inputs.a = { distribution = "uniform", lower = -1, upper = 1 }
        inputs.b = { distribution = "uniform", lower = -1, upper = 1 }
        model.function = "model.py:f"
        design = { kind = "full", order = 3 }
        outputs.y.bounds = [0, inf]"""
    (tmp_path / "study.toml").write_text(text)
    study = pce_sa.load_study(tmp_path / "study.toml")
    assert min(lowest(study.run())) == min(lowest(study.collect())) == 0
    (tmp_path / "study.toml").write_text(text.replace("[0, inf]", "[0]"))
    with pytest.raises(InputError, match=r"outputs\.y\.bounds"):
        pce_sa.load_study(tmp_path / "study.toml")
