import json
import os
import re
import shutil
import signal
import subprocess
import time

import pytest
from numpy.testing import assert_allclose
from slurm_node import is_available, slurm_node
from solver import Solver, held_from
from support import ROOT, Python, any_trust, command_line, needs, uniform, wait_for

import pce_sa
from pce_sa import FullGrid, InputError, ModelError, Slurm, StudyWarning

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]
FIRST_HANGS = "! mkdir $here/first || { echo $SLURM_JOB_ID > $here/job; sleep 600; }"
# Under srun it gets SIGTERM when the grace time begins, and leaves as if all were well.
FIRST_GIVES_UP = """! mkdir $here/first || {
    srun sh -c "trap 'echo first 0.5; exit 0' TERM; echo > $here/job; sleep 600 & wait"
    exit 0
}"""


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """Gives a study with one run that overruns; Slurm takes over a minute to end that."""
    if not is_available():
        pytest.skip("Slurm's daemons are not installed, or this user cannot start them")
    with slurm_node() as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        patch.setattr("pce_sa.runs.jobs.slurm.POLL_SECONDS", (0.2, 1))
        solver = Solver(tmp_path_factory.mktemp("late"), "! mkdir $here/first || srun sleep 600")
        solver.study(
            design="runs = 6", top='run.slurm = { walltime = "0:01:00", options.job-name = "late" }'
        )
        process = solver.coordinator("--json", starts=6)
        yield solver, process
        process.kill()  # or it would wait for this Slurm to come back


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
    solver = Solver(tmp_path, FIRST_HANGS)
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
    assert process.wait() == 130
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


def wrapped(monkeypatch, folder, command, script):
    """Put a script before one of Slurm's commands, which it can call as $real."""
    (folder / "bin").mkdir(exist_ok=True)
    (folder / "bin" / command).write_text(f"#!/bin/bash\nreal={shutil.which(command)}\n{script}\n")
    (folder / "bin" / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder / 'bin'}:{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("partition", "before"),
    [("spare", FIRST_HANGS), ("graced", FIRST_GIVES_UP)],
    ids=["at once", "with grace"],
)
@any_trust
def test_a_preempted_run_is_made_again(slurm, tmp_path, partition, before):
    solver = Solver(tmp_path, before)
    solver.study(design="runs = 6", top=f'run.slurm.partition = "{partition}"')
    process = solver.coordinator(starts=6)
    wait_for(lambda: solver.lines("job") and len(queue()) == 1)
    free = 8 - len(subprocess.check_output(["squeue", "-h", "--name=late"]).splitlines())
    urgent = ["--partition=urgent", f"--cpus-per-task={free}", "--output=/dev/null", "--wrap=true"]
    subprocess.run(["sbatch", *urgent], check=True)
    assert process.wait() == 0, process.stderr
    solver.resumed()
    assert (solver.starts, len(solver.repeated)) == (7, 1)


@any_trust
def test_a_busy_controller_and_a_limit_on_jobs_are_waited_out(slurm, tmp_path, monkeypatch):
    failed = "sbatch: error: Batch job submission failed:"
    script = f"""echo >> {tmp_path}/calls
        case $(wc -l < {tmp_path}/calls) in
        1) echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
           echo "{failed} Job violates accounting/QOS policy (job submit limit, user's size" >&2;;
        2) $real "$@" > /dev/null; echo "{failed} Socket timed out on send/recv operation" >&2;;
        *) exec $real "$@";;
        esac; exit 1"""
    wrapped(monkeypatch, tmp_path, "sbatch", script)
    wrapped(monkeypatch, tmp_path, "squeue", f'mkdir {tmp_path}/asked && exit 1; exec $real "$@"')
    solver = Solver(tmp_path)
    solver.study(design="runs = 6", top="run.slurm.jobs = 6")
    with pytest.warns(StudyWarning, match="waiting to try again") as said:
        solver.resumed()
    for words in "takes no job.*MaxSubmit", "takes no job.*timed out", "does not list its jobs":
        assert sum(bool(re.search(words, str(warning.message))) for warning in said) == 1
    assert solver.starts == 6


def test_a_limit_that_waiting_cannot_meet_is_refused(slurm, tmp_path, monkeypatch):
    said = "QOSMaxWallDurationPerJobLimit Job violates accounting/QOS policy (job submit limit, "
    wrapped(monkeypatch, tmp_path, "sbatch", f'echo "{said}" >&2; exit 1')
    solver = Solver(tmp_path)
    solver.study(top="run.slurm.jobs = 2")
    with pytest.raises(ModelError, match=r"refused a job.*WallDuration"):
        solver.resumed()


def test_a_failing_setup_line_is_shown(slurm, tmp_path):
    solver = Solver(tmp_path)
    solver.study(design="runs = 5", top='run.slurm.setup = ["no-such-module"]')
    with pytest.raises(ModelError, match=r"(?s)could not be started by its Slurm.*no-such-module"):
        solver.resumed()
    assert solver.starts == 0


@any_trust
def test_jobs_outlive_sigterm_a_filter_and_a_move(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "urgent")
    solver = Solver(tmp_path / "50%u %j", held_from(1), notes=tmp_path)
    solver.study(design="runs = 6", top="run.slurm = { jobs = 3, cores = 3 }")  # one has to wait
    process = solver.coordinator(starts=2)
    wait_for(lambda: len(queue("--partition=main")) == 3)
    os.kill(process.pid, signal.SIGTERM)
    assert (process.wait(), len(queue("--partition=main"))) == (130, 3)
    assert "pce-sa cancel" in process.stderr
    monkeypatch.setattr("pce_sa.runs.jobs.slurm.LATE_FILES_SECONDS", 0)
    solver.go_once_awaited(monkeypatch)
    solver.resumed(solver.folder.rename(tmp_path / "moved\\%A"))
    assert solver.starts == 6


@any_trust
def test_cancel_empties_the_queue(slurm, tmp_path):
    solver = Solver(tmp_path, held_from(1))
    solver.study(design="runs = 6", top="run.slurm = { jobs = 3, cores = 3 }")
    process = solver.coordinator(starts=2)
    wait_for(lambda: len(list(tmp_path.glob("study.runs/jobs/*/submitted"))) == 3)
    os.kill(process.pid, signal.SIGKILL)
    assert "Cancelled 3 jobs" in command_line("cancel", "study.toml", cwd=tmp_path).stdout
    wait_for(lambda: not queue())
    solver.go()
    solver.study(design="runs = 6", top="run.slurm.jobs = 6")
    solver.resumed()
    assert solver.starts == 8


@needs("bindfs")
@pytest.mark.parametrize("hidden", [0, 5])
@any_trust
def test_files_that_show_late_are_waited_for(slurm, tmp_path, monkeypatch, mounted, hidden):
    """The kernel remembers a missing name for a minute; listings, too, may lag by `hidden` s."""
    solver = Solver(tmp_path / "server", notes=tmp_path)
    solver.study(design="runs = 6", top="run.slurm.jobs = 6")
    client = mounted("bindfs", "-o", "negative_timeout=60", solver.folder)
    on_node = f"{client}#{solver.folder}"
    script = f'sed "s#{on_node}#" | $real $(echo "$@" | sed "s#{on_node}#")'
    wrapped(monkeypatch, tmp_path, "sbatch", script)
    listing, shown_at = os.listdir, {}

    def late(path):
        names = listing(path)
        if "state" in names:
            due = shown_at.setdefault(path, time.monotonic() + hidden)
            return [name for name in names if name != "state" or time.monotonic() >= due]
        return names

    monkeypatch.setattr(os, "listdir", late)
    solver.resumed(client)
    assert solver.starts == 6


def test_a_program_that_is_edited_while_its_job_is_queued_is_not_run(slurm, tmp_path):
    solver = Solver(tmp_path)
    solver.study(design="runs = 6", top="run.slurm = { jobs = 2, options.hold = true }")
    process = solver.coordinator(starts=0)
    wait_for(lambda: len(queue()) == 2)
    with open(tmp_path / "solver", "a") as program:
        program.write("echo first 7\n")
    subprocess.run(["scontrol", "release", ",".join(queue())], check=True)
    assert (process.wait(), solver.starts) == (1, 0)
    assert "solver changed while the study ran" in process.stderr


def test_a_run_past_its_walltime_fails_alone(slurm):
    """Nor is it, under srun, sent any signal before that."""
    solver, process = slurm
    assert process.wait() == 0, process.stderr
    (failed,) = json.loads(process.stdout)["failed"]
    assert ("reached the walltime" in failed["reason"], solver.starts) == (True, 6)


@any_trust
def test_the_run_of_a_failed_node_is_made_again(slurm, tmp_path):
    slurm[1].wait()  # it has a job on that node
    solver = Solver(tmp_path, FIRST_HANGS)
    solver.study(design="runs = 6", top="run.slurm.jobs = 6")
    process = solver.coordinator(starts=6)
    wait_for(lambda: solver.lines("job") and len(queue()) == 1)
    node = subprocess.check_output(["sinfo", "-h", "-p", "main", "-o", "%N"], text=True).strip()
    update = ["scontrol", "update", f"nodename={node}"]
    subprocess.run([*update, "state=down", "reason=test"], check=True)
    subprocess.run([*update, "state=resume"], capture_output=True)  # unless it is back already
    assert process.wait() == 0, process.stderr
    solver.resumed()
    assert (solver.starts, len(solver.repeated)) == (7, 1)


@pytest.mark.parametrize(
    "options", [{"walltime": "2h"}, {"memory": "lots"}, {"jobs": 0}, {"partition": "a\nrm x"}]
)
def test_mistakes_are_refused(options):
    with pytest.raises(InputError):
        Slurm(**options)
