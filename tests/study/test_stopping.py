import numpy as np
import pytest
from support import Recorder, any_trust, indices, uniform

import pce_sa
from pce_sa import InputError, models


@pytest.mark.slow
def test_a_budget_stops_once_the_indices_are_known_and_resumes_alike(tmp_path):
    model = Recorder(models.ishigami)
    options = {"budget": 500, "tolerance": 0.02, "store": tmp_path, "keep_runs": True}
    result, again = (
        pce_sa.analyze(lambda **x: model(**x), models.ishigami_inputs(), **options)
        for _ in range(2)
    )
    assert result.runs == again.runs == len(model.points) <= 104
    assert abs(result.sobol().total_order_interval - result.sobol().total_order).max() <= 0.02
    assert abs(indices(result)[0] - [0.3139, 0.4424, 0]).max() < 0.02
    assert result.quality().runs_needed(0.02) == result.runs and "was met" in str(result)


@pytest.mark.slow
@any_trust
def test_a_tolerance_is_never_met_by_an_untrusted_result():
    def rough(a, b, c):
        return np.sin(40 * a * b) * 0.7 + 2 * c

    # Its intervals are soon within so loose a tolerance, but it misses too much of the variance.
    result = pce_sa.analyze(rough, uniform(*"abc"), budget=48, tolerance=0.3)
    assert result.quality().half_width < 0.2 and not result.quality().trusted
    assert result.runs == 48 and "spent before the tolerance" in str(result)


@pytest.mark.slow
@any_trust
def test_the_forecast_follows_the_root_of_the_runs_under_noise():
    inputs = uniform("a", "b") | {"seed": pce_sa.RandomSeed()}

    def model(a, b, seed):
        return 2 * a + b + 0.3 * np.random.default_rng(seed).normal()

    early = pce_sa.analyze(model, inputs, budget=60, tolerance=0.03)
    assert "spent before the tolerance" in str(early)
    stopped = pce_sa.analyze(model, inputs, budget=3000, tolerance=0.03)
    assert 0.5 < early.quality().runs_needed(0.03) / stopped.runs < 2


@pytest.mark.slow
def test_undeclared_noise_is_not_met_with_more_runs():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (150, 2))
    with pytest.warns(pce_sa.AccuracyWarning, match="More runs will hardly help.*RandomSeed"):
        result = pce_sa.fit(uniform("a", "b"), x, x @ [2, 1] + 0.7 * rng.normal(size=150))
    assert result.quality().runs_needed(0.02) is None


@pytest.mark.parametrize(
    "options",
    [{"tolerance": 0}, {"tolerance": 2}, {"tolerance": 0.1, "design": pce_sa.FullGrid(2)}],
)
def test_mistakes_are_refused(options):
    with pytest.raises(InputError, match="tolerance"):
        pce_sa.analyze(lambda a: a, uniform("a"), **options)


@pytest.mark.slow
def test_a_study_file_has_a_tolerance_and_a_seed(tmp_path):
    (tmp_path / "model.py").write_text("def f(a, s):\n    return a + 1e-12 * s\n")
    (tmp_path / "study.toml").write_text("""version = 1
        inputs.a = { distribution = "uniform", lower = 0, upper = 1 }
        inputs.s = { distribution = "seed" }
        model.function = "model.py:f"
        design = { budget = 200, tolerance = 0.02 }""")
    study = pce_sa.load_study(tmp_path / "study.toml")
    assert study.run().runs == study.status()["done"] == 32
    assert study.status()["left"] == 0
