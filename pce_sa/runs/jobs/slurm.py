"""Runs as Slurm jobs, submitted through submitit."""

import datetime
import importlib.util
import math
import re
import shutil
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pce_sa.errors import InputError, ModelError, positive_number, whole_number
from pce_sa.runs.jobs.job import End, Job
from pce_sa.runs.jobs.launcher import Launcher
from pce_sa.runs.jobs.supervisor import supervise

SUBMITTED, LOGS = "submitted", "slurm"
POLL_SECONDS = (2.0, 30.0)  # between two looks at the queue: at first, and for long jobs
LATE_FILES_SECONDS = 3.0  # for a network file system to show what a finished job wrote
WALLTIME, CANCELLED = "reached the walltime of its Slurm job", "cancelled"


@dataclass(frozen=True, kw_only=True)
class Slurm:
    """Pass as `executor=`: each run is a job, with at most `jobs` of them queued or running.

    `memory` is in MB, or text such as "8G". `walltime` is in seconds, or text such as "2:30:00"
    or "1-12:00:00". `setup` are shell lines that come first, such as "module load ngspice".
    `options` are further options of sbatch, such as {"account": "p123"}.
    """

    partition: str | None = None
    cores: int = 1
    memory: int | str | None = None
    walltime: float | str | datetime.timedelta | None = None
    setup: Sequence[str] = ()
    jobs: int = 20
    options: Mapping[str, str | int | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        whole_number("cores", self.cores, 1)
        whole_number("jobs", self.jobs, 1, 1000)
        if isinstance(self.setup, str):
            object.__setattr__(self, "setup", self.setup.splitlines())
        if self.memory is not None and not re.fullmatch(r"(?i)\d+ ?([KMGT]B?)?", str(self.memory)):
            raise InputError(f'memory must be whole MB, or text such as "8G"; got {self.memory!r}.')
        if any(
            "\n" in str(text) for text in (self.partition, *self.options, *self.options.values())
        ):
            raise InputError("A Slurm option must be one line; put shell lines in setup.")
        self._parameters()

    def _parameters(self) -> dict[str, Any]:
        memory = self.memory and str(self.memory).upper().replace(" ", "").removesuffix("B")
        return {
            "job_name": "pce_sa",
            "partition": self.partition,
            "cpus_per_task": self.cores,
            "mem": memory,
            "time": None if self.walltime is None else math.ceil(_seconds(self.walltime) / 60),
            "setup": ["set -e", *self.setup],  # a module that fails to load must not go unseen
            "use_srun": False,  # leaves srun and its cores to the solver
            "additional_parameters": {"no_requeue": True}
            | {key.lstrip("-").replace("-", "_"): value for key, value in self.options.items()},
        }


def _seconds(walltime: Any) -> float:
    if isinstance(walltime, datetime.timedelta):
        walltime = walltime.total_seconds()
    if not isinstance(walltime, str):
        return positive_number("walltime", walltime)
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", walltime.strip())):
        raise InputError(f'walltime must be seconds, or text such as "2:30:00"; got {walltime!r}.')
    parts = zip(match.groups(), (86400, 3600, 60, 1))
    return positive_number("walltime", sum(int(part or 0) * size for part, size in parts))


class SlurmLauncher(Launcher):
    scheduled = True

    def __init__(self, slurm: Slurm):
        super().__init__()
        if not importlib.util.find_spec("submitit"):
            raise InputError("Slurm needs submitit; install pce_sa with its slurm extra.")
        if not all(map(shutil.which, ("sbatch", "squeue", "scancel"))):
            raise InputError(
                "Slurm's sbatch was not found; run the study on a login node of the cluster."
            )
        self._submitit = importlib.import_module("submitit")  # before any thread needs it
        self._slurm, self._queue_lock = slurm, threading.Lock()
        self._queue: tuple[float, set[str]] = (-math.inf, set())

    def _stop(self, job: Job) -> None:
        if number := _number(job):
            subprocess.run(["scancel", "--quiet", number], capture_output=True)

    def _wait(self, job: Job, attached: bool) -> End:
        if job.state is None and not _number(job):
            self._submit(job)
            if self.stopped:
                self._stop(job)
        started = time.monotonic()
        while not isinstance(job.end and job.end.how, int):
            number, waited = _number(job), time.monotonic() - started
            if not number:  # it was started outside Slurm
                return super()._wait(job, attached)
            pause = min(max(waited / 10, POLL_SECONDS[0]), POLL_SECONDS[1])
            if job.end or not self._is_queued(number, started, 1 if self.stopped else pause):
                break
            time.sleep(min(0.1 + waited / 100, 2))
        deadline = time.monotonic() + LATE_FILES_SECONDS
        while not job.end and time.monotonic() < deadline and not self.stopped:
            time.sleep(0.2)
        return self._explained(job)

    def _submit(self, job: Job) -> None:
        executor = self._submitit.SlurmExecutor(job.path / LOGS)
        executor.update_parameters(**self._slurm._parameters())
        try:
            number = executor.submit(supervise, str(job.path)).job_id
        except Exception as error:
            job.release(keep_folder=False)
            raise ModelError(
                f"Slurm refused a job ({error}). Mend that and run again; finished runs are kept."
            ) from error
        (job.path / SUBMITTED).write_text(number)

    def _is_queued(self, number: str, since: float, pause: float) -> bool:
        """One look at the queue serves all jobs. With no answer, they all count as there."""
        with self._queue_lock:
            if time.monotonic() - max(self._queue[0], since) > pause:
                asked = time.monotonic()
                command = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
                answer = subprocess.run(command, capture_output=True, text=True)
                self._queue = asked, {"all"} if answer.returncode else set(answer.stdout.split())
            return self._queue[0] <= since or bool(self._queue[1] & {number, "all"})

    def _explained(self, job: Job) -> End:
        """Why a job that did not run to its end was ended."""
        state, end = job.state, job.end
        how = end.how if end else (state or {}).get("ending", "lost")
        if end and how != "terminated":
            return end
        logs = sorted((job.path / LOGS).glob("*.err"))
        log = "\n".join(path.read_text(errors="replace")[-2000:] for path in logs).strip()
        if "DUE TO TIME LIMIT" in log:
            how = WALLTIME
        elif self.stopped:
            how = "stopped"
        elif "CANCELLED" in log or not logs:
            how = CANCELLED
        elif state is None:
            how = "could not be started by its Slurm job"
        return End(how, end.seconds if end else 0.0, log=log)


def _number(job: Job) -> str:
    """Of the Slurm job that has the run, or else of the last one submitted for it."""
    try:
        return (job.state or {}).get("slurm") or (job.path / SUBMITTED).read_text()
    except OSError:
        return ""
