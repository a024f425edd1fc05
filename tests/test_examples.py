import json
import re
import shutil
from importlib.util import find_spec

import pytest
from grids import read_by_vtk
from printed import compare_example
from support import ROOT, Python, command_line, needs

pytestmark = pytest.mark.slow


@pytest.fixture
def examples(tmp_path):
    return shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.runs")
    )


def run(folder, *arguments):
    done = Python(*arguments, cwd=folder)
    assert done.wait() == 0, done.stderr
    return done.stdout


def figure(text, label):
    return float(re.search(rf"{label}: (\S+)", text)[1])


def test_ishigami(examples):
    assert figure(run(examples, "ishigami.py"), "closed form") < 1e-3


def test_oscillator(examples):
    assert re.search(r"runs +7,776 +2,203", run(examples, "oscillator.py"))
    assert (examples / "oscillator_grids.png").exists()


@pytest.mark.skipif(not find_spec("rocketpy"), reason="the rocket extra is not installed")
def test_rocket(examples):
    text = " ".join(run(examples, "rocket.py", "20").split())
    assert re.search(r"Total indices by output .* verdict apogee .* altitude", text)
    page = (examples / "rocket.html").read_text()
    assert re.search(r"apogee is driven by thrust", page)


@needs("ccx")
def test_calculix_agrees_with_beam_theory(examples):
    text = run(examples, "calculix/cantilever.py")
    assert figure(text, "beam theory's") == pytest.approx(1, abs=2e-3)
    assert figure(text, "total index") < 1e-3


@needs("ccx")
def test_calculix_fails_as_often_as_beam_theory(examples):
    text = run(examples, "calculix/sag.py")
    assert figure(text, "beam theory's") == pytest.approx(1, abs=0.05) and "Not trusted" not in text
    answer = text.partition("\nThe probability over")[0]
    compare_example(ROOT / "docs/failure.md", "sag.py", answer, adaptive=True)


@needs("ngspice")
def test_ngspice_is_calibrated_from_a_table(examples):
    done = command_line("run", "ngspice/calibrate.toml", "--export", "out.json", cwd=examples)
    compare_example(ROOT / "docs/calibration.md", "calibrate.toml", done.stdout)
    found = json.loads((examples / "out.json").read_text())["calibration"]
    assert found["trusted"] and found["trade_offs"][0]["inputs"] == ["inductance", "capacitance"]
    assert found["inputs"]["resistance"]["5%"] < 10 < found["inputs"]["resistance"]["95%"] < 11.5


@needs("ccx")
def test_calculix_from_a_study_file_to_a_stress_map(examples):
    study = examples / "calculix/plate.toml"
    text = study.read_text().replace("budget = 120", "budget = 10")
    study.write_text(text.replace("[80.0, 80.0, 1000.0]", "[1e4, 1e6, 1e6]"))  # few modes are quick
    command_line("run", "calculix/plate.toml", "--export", "plate.vtu", cwd=examples)
    grid, data = read_by_vtk(examples / "plate.vtu")
    x, y, _ = grid.GetPoint(data["stress_mean"].argmax())
    assert (grid.GetNumberOfCells(), x, abs(y - 50)) == (432, 100, 22)  # beside the hole
    assert data["stress_total_order_tension"][data["stress_mean"].argmax()] > 0.7
    assert "Which input leads where" in study.with_suffix(".html").read_text()


def test_rainfall(examples):
    text = run(examples, "rainfall.py", "14")
    assert 12 < figure(text, "tells most of the peak") < 21 and (examples / "rainfall.png").exists()


@needs("ngspice")
def test_ngspice_from_its_study_file_alone(examples):
    found = json.loads(command_line("run", "ngspice/study.toml", "--json", cwd=examples).stdout)
    voltage = found["outputs"]["voltage"]
    assert (found["runs"], found["failed"], voltage["trusted"]) == (231, [], True)
    # At first the voltage is supply t^2 / (2 L C), so the load has no say.
    assert voltage["mean"][0] == pytest.approx(12 * 9.5e-6**2 / (2 * 2.2e-3 * 2.2e-6), rel=0.03)
    assert voltage["total_order"][4][0] < 0.01 < 0.5 < voltage["total_order"][2][0]


def test_correlated_study(examples):
    text = command_line("run", "correlated/study.toml", cwd=examples).stdout
    assert "It is driven by stiffness" in " ".join(text.split())
    page = (examples / "correlated/study.html").read_text()
    assert page.index("Shapley effects of") < page.index("Kucherenko indices of")


@pytest.mark.skipif(not find_spec("cantera"), reason="Cantera is not installed")
def test_cantera_is_aligned_and_its_delay_derived(examples):
    found = json.loads(command_line("run", "cantera/study.toml", "--json", cwd=examples).stdout)
    flame, delay = found["outputs"]["flame"], found["outputs"]["delay"]
    assert (flame["method"], flame["aggregated_trusted"]) == ("aligned regression", True)
    assert delay["trusted"] and delay["mean"] == pytest.approx(1.7e-4, rel=0.2)


@pytest.mark.skipif(not find_spec("pybamm"), reason="PyBaMM is not installed")
def test_pybamm_loses_no_run_to_an_empty_cell(examples):
    text = " ".join(run(examples, "pybamm/discharge.py", "32").split())
    assert "32 runs from budget=32" in text and "failed" not in text
    assert "voltage was aligned on its" in text
