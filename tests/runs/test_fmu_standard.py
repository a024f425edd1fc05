"""What FMI 2 and 3 allow, on FMUs that are compiled here."""

import sqlite3
import warnings
from concurrent.futures import ThreadPoolExecutor

import built_fmus
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import any_trust, command_line, needs

import pce_sa
from pce_sa import FMU, AccuracyWarning, Choice, FullGrid, InputError, Series, StudyWarning
from pce_sa.runs.models.fmu_steps import Steps, on_one_grid
from pce_sa.runs.outputs import RunFailure

pytestmark = needs("cc")
both = pytest.mark.parametrize("version", [2, 3])
GAIN = stats.uniform(0.9, 0.1)
RAMP = Series([0, 2], [0, 8])
LONG = 'stopTime="100"'


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    return built_fmus.library(tmp_path_factory.mktemp("c"))


@pytest.fixture
def build(binary, tmp_path):
    return lambda *args, **more: built_fmus.build(tmp_path / "model.fmu", binary, *args, **more)


def analyze(model, inputs, design=None, **options):
    """In this process, since a worker takes a second to start."""
    quiet = {"u": 0} | ({"switch": False} if "switch" in model._variables.by_name else {})
    with ThreadPoolExecutor(1) as pool:
        return pce_sa.analyze(model, quiet | inputs, design, executor=pool, **options)


@pytest.mark.slow
@both
def test_a_signal_drives_the_model_and_ties_the_store(build, version, tmp_path):
    model, inputs = FMU(build(version)), {"gain": GAIN, "k": [0, 0, 0]}
    result = analyze(model, inputs | {"u": RAMP}, FullGrid(3), store=tmp_path / "runs")
    assert result.outputs == ["y"]  # not the text beside it
    assert "'u' follows a fixed signal, from 0 to 8" in str(result)
    # Over each step, an input keeps the value of that step's start.
    assert_allclose(result.mean()[1:], 0.95 * 4 * result.sobol().time[:-1], atol=1e-12)
    with pytest.raises(pce_sa.StoreError, match="the signal u"):
        analyze(model, inputs | {"u": Series([0, 2], [0, 9])}, FullGrid(3), store=tmp_path / "runs")


def test_an_input_with_no_signal_is_named(build):
    with ThreadPoolExecutor(1) as pool, pytest.warns(StudyWarning, match="'u' has no signal"):
        result = pce_sa.analyze(FMU(build(2)), {"k[1]": GAIN}, FullGrid(3), executor=pool)
    assert "'u' has no signal" in str(result)


def test_signals_of_other_steps_and_types_go_together(build):
    switch = Series([0, 0.55], [False, True], after="hold")
    step = Series([0, 1, 1], [0, 0, 5], after="hold")
    y = FMU(build(3))(u=step, switch=switch, k=[0, 0, 0])["y"]
    assert_allclose(np.interp([0.5, 0.6, 1, 1.1], y.time, y.values), [0, 100, 100, 105])


@given(
    st.lists(st.lists(st.floats(0, 1), min_size=1, max_size=6, unique=True), min_size=1, max_size=3)
)
def test_one_table_holds_each_signal_as_it_was(times):
    signals = {str(k): Series(np.sort(t), np.cos(9 * np.sort(t))) for k, t in enumerate(times)}
    grid, columns = on_one_grid(signals, set(), Steps(0, 1, 0.1, 0.1))
    at = np.linspace(0, 1, 50)
    for name, signal in signals.items():
        wanted = np.interp(at, signal.time, signal.values)
        assert_allclose(np.interp(at, grid, columns[name]), wanted, atol=1e-9)


@both
def test_arrays_whole_and_by_element(build, version):
    model = FMU(build(version), outputs=["y", "z", "z[2]"])
    unit = stats.uniform()
    for inputs in {"k": [unit, unit, 1.0]}, {"k[1]": unit, "k[2]": unit}:
        result = analyze(model, inputs, FullGrid(3))
        assert result.names == ["k[1]", "k[2]"]
        assert_allclose(result.sobol("y").first_order[:, -1], [0.2, 0.8])
        assert_allclose(result.mean("z")[-1], [1, 1, 2])
        assert_allclose(result.sobol("z[2]").first_order[:, -1], [0, 1], atol=1e-12)


def test_a_structural_parameter_resizes_the_arrays(build):
    model = FMU(build(3), outputs=["z"])
    assert_allclose(model(n=5, k=[1, 2, 3, 4, 5])["z"].values[-1], [2, 4, 6, 8, 10])
    assert_allclose(model(n=2, **{"k[2]": 7})["z"].values[-1], [2, 14])
    with pytest.raises(InputError, match=r"'k\[4\]' has no start value"):
        analyze(model, {"n": 5, "k[1]": GAIN}, FullGrid(3))


@both
def test_enumerations_by_name_and_a_choice_of_numbers(build, version):
    inputs = {"mode": Choice(["full", "Mode.half"]), "k[1]": Choice([1, 2.5])}
    result = analyze(FMU(build(version)), inputs, FullGrid(1))
    assert_allclose(result.predict({"mode": ["Mode.half"], "k[1]": [2.5]})[0, -1], 7.5)


@both
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"gain": stats.uniform(0.9, 0.3)}, "must be from 0 to 1.05"),
        ({"mode": Choice(["full", "halve"])}, "Did you mean 'half'"),
        ({"mode": stats.randint(1, 4)}, "one of 'full', 'half'"),
        ({"k[0]": GAIN}, r"count from 1|Did you mean 'k\[\d\]'"),
        ({"k[1]": GAIN, "gain": [0.5, 1]}, "single value; for a range"),
        ({"k[1]": GAIN, "gain": RAMP}, "cannot change during a run"),
        ({"gain": GAIN, "u": Series([0, 1], [0, 1])}, 'covers t = 0 to 1.*after="hold"'),
        ({"gain": GAIN, "u": Series([2, 0], [0, 1])}, "rising times"),
    ],
)
def test_mistakes_are_refused_before_any_run(build, version, inputs, message, monkeypatch):
    monkeypatch.setattr(FMU, "__call__", lambda *_, **__: pytest.exit("a run was made"))
    with pytest.raises(InputError, match=message):
        analyze(FMU(build(version)), inputs, FullGrid(3))


def test_only_an_fmu_takes_a_signal():
    with pytest.raises(InputError, match="only an FMU"):
        pce_sa.analyze(lambda a, u: a, {"a": GAIN, "u": RAMP}, FullGrid(3))


@pytest.mark.parametrize("rigid", [False, True])
def test_a_fixed_internal_step_is_kept_to(build, rigid):
    path = build(3, 'stopTime="2"', 'fixedInternalStepSize="0.03"', rigid)
    jump = Series([0, 1, 1, 2], [0, 0, 1, 1])
    y = FMU(path)(unit=0.03, u=jump)["y"]
    assert_allclose(y.time, 0.03 * np.arange(67))
    assert_allclose(y.values[-1], 1 + 6 * 1.98)
    with pytest.warns(StudyWarning, match="step is 0.09 and not 0.1"):
        assert_allclose(FMU(path, step=0.1)(unit=0.03)["y"].time[:3], [0, 0.09, 0.18])


@both
def test_a_tiny_default_step_gives_a_thousand_intervals(build, version):
    y = FMU(build(version, 'stopTime="2" stepSize="1e-5"'))()["y"]
    assert_allclose(y.time, np.linspace(0, 2, 1001), atol=1e-12)


def test_an_fmu_that_cannot_vary_its_step_keeps_its_own(build):
    y = FMU(build(2, 'stopTime="0.6" stepSize="1e-4"', rigid=True))(longest=1.5e-4)["y"]
    assert_allclose(y.time, np.linspace(0, 0.6, 1001), atol=1e-12)


@both
def test_a_discarded_step_fails_the_run(build, version):
    with pytest.raises(RunFailure, match=r"discarded a step at t = 0; give a smaller step"):
        FMU(build(version))(longest=0.05)


def test_a_model_may_end_itself_by_a_discard(build):
    assert_allclose(FMU(build(2))(end=0.95)["y"].time[-1], 1)


@pytest.mark.slow
@any_trust  # two points an input are few, and cheap
def test_a_short_peak_is_missed_aloud_and_found_at_the_step_named(build, tmp_path):
    path, inputs = build(3, LONG), {"gain": GAIN, "height": stats.uniform(3.7, 1)}

    def peak(model, **options):
        return analyze(model, inputs, FullGrid(1), **options).derive(lambda pulse: pulse.max())

    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            coarse = peak(FMU(path, outputs=["pulse"]), store=tmp_path / "runs")
        assert caught[0].category is StudyWarning
        assert "step=0.008" in str(caught[0].message)
    with sqlite3.connect(tmp_path / "runs/runs.sqlite") as store:
        assert store.execute("SELECT count(*) FROM runs").fetchone() == (5,)
    coarse.save(tmp_path / "peak.pcesa")
    with pytest.warns(AccuracyWarning):
        assert "too coarse" in str(pce_sa.load(tmp_path / "peak.pcesa").derive(lambda y: -y))
    assert "too coarse" in coarse.quality().advice
    fine = peak(FMU(path, outputs=["pulse"], step=0.008, stop_time=38, check_step=False))
    assert_allclose(fine.mean(), 8.0)
    assert "too coarse" not in str(fine)


@any_trust
def test_reuse_repeats_no_trial_and_keeps_its_finding(build, monkeypatch):
    path, inputs = build(2, LONG), {"gain": GAIN, "height": 4}
    model = FMU(path, outputs=["pulse"])
    with pytest.warns(StudyWarning, match="too coarse"):
        result = analyze(model, inputs, FullGrid(1))
    runs, run = [], FMU.__call__
    monkeypatch.setattr(FMU, "__call__", lambda fmu, **at: runs.append(at) or run(fmu, **at))
    with pytest.warns(StudyWarning, match="too coarse"):
        more = analyze(model, inputs, FullGrid(1, extra=2), reuse=result)
    assert len(runs) == 2 and "too coarse" in more.quality().advice
    with pytest.raises(InputError, match="'the list of outputs' changed"):
        analyze(FMU(path, outputs=["pulse", "y"]), inputs, FullGrid(1), reuse=result)


@any_trust
def test_the_step_is_tried_again_for_other_fixed_values(build, tmp_path):
    model, options = FMU(build(2, LONG), outputs=["pulse"]), {"store": tmp_path / "runs"}
    assert "coarse" not in str(analyze(model, {"gain": GAIN, "height": 0}, FullGrid(1), **options))
    with pytest.warns(StudyWarning, match="too coarse"):
        analyze(model, {"gain": GAIN, "height": 4}, FullGrid(1), **options)


@both
def test_a_folded_parameter_is_not_called_fixable(build, version):
    model, inputs = FMU(build(version)), {"k[1]": GAIN, "folded": GAIN}
    with pytest.warns(StudyWarning, match="'folded' changed no output by one bit.*compiler"):
        result = analyze(model, inputs, FullGrid(3))
    assert "can be fixed" not in str(result)
    assert "--connections" in str(analyze(model, inputs, budget=12))


@pytest.mark.slow
@any_trust
def test_a_study_from_init_with_a_file_of_signals(build, tmp_path):
    command_line("init", build(3), cwd=tmp_path)
    study = (tmp_path / "study.toml").read_text()
    assert all(part in study for part in ("upper = 1.05", '[inputs."k[3]"]', '# mode = "full"'))
    (tmp_path / "signals.csv").write_text("time;u;switch\n0;0;false\n2;8,0;true\n")
    study = (
        study.replace("# [signals", "[signals").replace("# file", "file").replace("# mode", "mode")
    )
    (tmp_path / "study.toml").write_text(study.replace("budget = 60", "budget = 20"))
    done = command_line("check", "study.toml", "--connections", cwd=tmp_path)
    assert "Changing 'longest', 'end' changed no output by one bit" in done.stdout
    assert "no signal" not in done.stdout + done.stderr
