import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import any_findings, any_trust, command_line, indices

import pce_sa
from pce_sa import FMU, FullGrid, InputError

SOURCE = """
import math, os
from pythonfmu import DefaultExperiment, Fmi2Causality as C, Fmi2Slave, Fmi2Variability as V
from pythonfmu import Integer, Real

class Cooling(Fmi2Slave):
    default_experiment = DefaultExperiment(start_time=0, stop_time=4, step_size=0.1)

    def __init__(self, **options):
        super().__init__(**options)
        self.rate, self.start, self.fins, self.offset, self.T = 0.5, 80.0, 1, 0.0, 80.0
        fixed = {"causality": C.parameter, "variability": V.fixed}
        self.register_variable(Real("rate", description='per "second"', **fixed))
        self.register_variable(Real("start", **fixed))
        self.register_variable(Real("offset", **fixed))
        self.register_variable(Integer("fins", **fixed))
        self.register_variable(Real("T", causality=C.output))

    def exit_initialization_mode(self):
        self.T = self.start + self.offset

    def do_step(self, time, step):
        if self.offset > 0.9:
            os.abort()
        self.T *= math.exp(-self.rate * self.fins * step)
        return True

    def to_xml(self, options={}):
        root = super().to_xml(options)
        root.find(".//ScalarVariable[@name='T']/Real").set("unit", "degC")
        return root
"""
INPUTS = {"rate": stats.uniform(0.4, 0.2), "start": stats.uniform(70, 20)}


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    pytest.importorskip("fmpy")
    folder = tmp_path_factory.mktemp("fmu")
    (folder / "cooling.py").write_text(SOURCE)
    command = [sys.executable, "-m", "pythonfmu", "build", "-f", "cooling.py"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "Cooling.fmu"


@pytest.mark.slow
def test_an_fmu_gives_the_indices_of_its_formula_with_its_units(fmu, tmp_path):
    model, time = FMU(fmu, outputs=["T"], stop_time=2), np.linspace(0, 2, 21)
    result = pce_sa.analyze(model, INPUTS | {"fins": 2}, FullGrid(4), workers=2, store=tmp_path)
    exact = pce_sa.analyze(
        lambda rate, start: start * np.exp(-2 * rate * time), INPUTS, FullGrid(4)
    )
    assert_allclose(indices(result), indices(exact), atol=1e-9)
    assert_allclose(result.sobol().time, time, atol=1e-12)
    assert "degC" in str(result)
    with pytest.raises(pce_sa.StoreError, match="stop_time"):
        pce_sa.analyze(FMU(fmu, stop_time=3), INPUTS, FullGrid(4), store=tmp_path)


@pytest.mark.slow
@any_findings
@any_trust
def test_a_crash_fails_one_run_and_leaves_no_folder(fmu, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)
    result = pce_sa.analyze(FMU(fmu), {"offset": stats.uniform()}, FullGrid(6))
    assert not list(tmp_path.rglob("modelDescription.xml"))
    assert [run.point["offset"] > 0.9 and "crash" in run.reason for run in result.failed] == [True]


@pytest.mark.parametrize(
    ("options", "inputs", "message"),
    [
        ({}, {"rat": stats.uniform()}, "Did you mean 'rate'"),
        ({}, {"T": stats.uniform()}, "cannot be set"),
        ({}, {"fins": stats.uniform(1, 3)}, "whole numbers"),
        ({"outputs": ["t"]}, INPUTS, "Did you mean 'T'"),
        ({"stop_time": -1}, INPUTS, "stop_time"),
    ],
)
def test_mistakes_are_refused_before_any_run(fmu, options, inputs, message):
    with pytest.raises(InputError, match=message):
        pce_sa.analyze(FMU(fmu, **options), inputs, FullGrid(2))


@pytest.mark.slow
def test_from_init_to_a_report_with_no_python(fmu):
    command_line("init", fmu.name, cwd=fmu.parent)
    study = (fmu.parent / "study.toml").read_text()
    assert all(part in study for part in ("[inputs.rate]", "lower = 72.0", "# fins = 1"))
    assert "Trusted" in command_line("run", "study.toml", cwd=fmu.parent).stdout
    assert "degC" in (fmu.parent / "study.html").read_text()
    assert (
        "cannot be read as an FMU" in command_line("init", "x.fmu", cwd=fmu.parent, code=1).stderr
    )
