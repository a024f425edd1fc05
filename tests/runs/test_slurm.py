import json
import os
import shutil
import signal
import subprocess

import pytest
from numpy.testing import assert_allclose
from slurm_node import is_available, slurm_node
from solver import Solver
from support import ROOT, Python, command_line, needs, uniform, wait_for

import pce_sa
from pce_sa import FullGrid, InputError, ModelError, Slurm

pytestmark = pytest.mark.xdist_group("slurm")


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """Gives a study with one run that overruns; Slurm takes over a minute to end that."""
    pytest.importorskip("submitit")
    if not is_available():
        pytest.skip("Slurm's daemons are not installed, or this user cannot start them")
    with slurm_node() as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        solver = Solver(tmp_path_factory.mktemp("late"), "! mkdir $here/first || sleep 600")
        solver.study(
            design="runs = 6", top='run.slurm = { walltime = "0:01:00", options.job-name = "late" }'
        )
        yield solver, solver.coordinator("--json", starts=6)


def queue(*options):
    command = ["squeue", "--noheader", "--name=pce_sa", "--format=%i", *options]
    return subprocess.check_output(command, text=True).split()


@needs("ngspice")
def test_ngspice_completes_from_its_study_file_across_a_killed_coordinator(slurm, tmp_path):
    shutil.copytree(ROOT / "examples/ngspice", tmp_path, dirs_exist_ok=True)
    (tmp_path / "bin").mkdir()
    wrapper = (
        f'#!/bin/sh\nmd5sum filter.cir >> {tmp_path}/starts\nexec {shutil.which("ngspice")} "$@"\n'
    )
    (tmp_path / "bin/ngspice").write_text(wrapper)
    (tmp_path / "bin/ngspice").chmod(0o755)
    study = (tmp_path / "study.toml").read_text().partition("[design]")[0]
    (tmp_path / "study.toml").write_text(
        f'{study}[design]\nruns = 14\n[run.slurm]\npartition = "main"\ncores = 2\nmemory = "200M"\n'
        f'walltime = "0:05:00"\njobs = 5\nsetup = ["export PATH={tmp_path}/bin:$PATH"]\n'
    )
    process, sizes = Python("-m", "pce_sa", "run", "study.toml", cwd=tmp_path), []
    wait_for(lambda: sizes.append(len(queue())) or (tmp_path / "starts").exists())
    os.kill(process.pid, signal.SIGKILL)
    found = json.loads(command_line("run", "study.toml", "--json", cwd=tmp_path).stdout)
    starts = (tmp_path / "starts").read_text().splitlines()
    assert (found["runs"], found["failed"], len(starts), len(set(starts))) == (14, [], 14, 14)
    assert found["outputs"]["peak"]["mean"] == pytest.approx(18, abs=1)
    assert 0 < max(sizes) <= 5


def test_scancel_stops_the_study_and_a_resume_makes_the_run(slurm, tmp_path):
    solver = Solver(
        tmp_path, "! mkdir $here/first || { echo $SLURM_JOB_ID > $here/job; sleep 600; }"
    )
    solver.study(design="runs = 6", top="run.slurm.jobs = 3")
    process = solver.coordinator(starts=1)
    wait_for(lambda: solver.lines("job"))
    subprocess.run(["scancel", *solver.lines("job")], check=True)
    assert process.wait() == 1
    assert "its Slurm job was cancelled" in process.stderr
    assert (
        json.loads(command_line("run", "study.toml", "--json", cwd=tmp_path).stdout)["failed"] == []
    )
    assert (solver.starts, len(solver.repeated)) == (7, 1)


def test_ctrl_c_cancels_the_jobs(slurm, tmp_path):
    solver = Solver(tmp_path, "sleep 600")
    solver.study(top="run.slurm = { jobs = 3, cores = 4 }")
    process = solver.coordinator(starts=1)
    os.kill(process.pid, signal.SIGINT)
    assert process.wait(60) == 130
    wait_for(lambda: not queue())


def test_a_python_model_and_a_refused_job(slurm, tmp_path):
    with pytest.raises(ModelError, match=r"Slurm refused a job.*nowhere"):
        pce_sa.analyze(
            lambda a: a,
            uniform("a"),
            FullGrid(3),
            store=tmp_path,
            executor=Slurm(partition="nowhere"),
        )
    result = pce_sa.analyze(
        lambda a: a + ("SLURM_JOB_ID" in os.environ),
        uniform("a"),
        FullGrid(3),
        store=tmp_path,
        executor=Slurm(),
    )
    assert_allclose(result.mean(), 1)


def test_a_run_past_its_walltime_fails_alone(slurm):
    solver, process = slurm
    assert process.wait() == 0, process.stderr
    (failed,) = json.loads(process.stdout)["failed"]
    assert ("reached the walltime" in failed["reason"], solver.starts) == (True, 6)


@pytest.mark.parametrize(
    "options", [{"walltime": "2h"}, {"memory": "lots"}, {"jobs": 0}, {"partition": "a\nrm x"}]
)
def test_mistakes_are_refused(options):
    with pytest.raises(InputError):
        Slurm(**options)
