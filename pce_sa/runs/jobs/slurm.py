"""Runs as Slurm jobs, through sbatch, squeue and scancel."""

import datetime
import math
import os
import re
import shlex
import shutil
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pce_sa.atomic import replacing
from pce_sa.errors import InputError, ModelError, StudyWarning, positive_number, warn, whole_number
from pce_sa.runs.jobs.job import LOST, End, Job
from pce_sa.runs.jobs.launcher import SUPERVISOR, Launcher
from pce_sa.runs.jobs.supervisor import STOPPED, size_of

SUBMITTED, LOG = "submitted", "slurm.err"
POLL_SECONDS = (2.0, 30.0)  # between two questions to Slurm: at first, and after a long wait
LATE_FILES_SECONDS = 120.0  # twice as long as NFS, by default, remembers that a file was missing
WALLTIME, CANCELLED, EVICTED = "walltime", "cancelled", "evicted"
_NO_START = "could not be started by its Slurm job"
# By a job's last state, or slurmstepd's line in its log, which says CANCELLED for all of these.
_CAUSES = {
    "TIMEOUT|TIME LIMIT": WALLTIME,
    "PREEMPT|NODE.FAIL|BOOT_FAIL|JOB REQUEUE": EVICTED,
    "CANCELLED": CANCELLED,
}
_OVER = re.compile("|".join([*_CAUSES, "COMPLETED|FAILED|DEADLINE|OUT_OF_MEMORY"]))
_MARKED = re.compile(r"\*\*\* (?:JOB|STEP) .*")
# sbatch words all of a site's limits alike, after a name such as QOSMaxSubmitJobPerUserLimit.
_BUSY = re.compile(r"(?i)timed out|unable to contact|temporar|try again|standby|submit limit")
_OTHER_LIMIT = re.compile(r"\b(QOS|Assoc)(?!\w*Submit)[A-Z]\w+")


@dataclass(frozen=True, kw_only=True)
class Slurm:
    """An executor that makes each run a job. Pass it to `analyze` as `executor`, with a store.

    Parameters
    ----------
    partition
        The partition; by default the site's.
    cores
        For each run.
    memory
        In MB, or text such as "8G".
    walltime
        In seconds, or text such as "2:30:00" or "1-12:00:00".
    setup
        Shell lines that come first, such as "module load ngspice".
    jobs
        The most that are queued or running at once.
    options
        Further options of sbatch, such as ``{"account": "p123"}``.

    Examples
    --------
    >>> cluster = Slurm(cores=8, walltime="2:00:00", setup=["module load calculix"])
    >>> analyze(model, inputs, store="beam.runs", executor=cluster)  # doctest: +SKIP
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
        self._flags()

    def _flags(self, log: str = "") -> list[str]:
        memory = self.memory and str(self.memory).upper().replace(" ", "").removesuffix("B")
        # Slurm expands each % in a name, unless it has a backslash (sbatch(1), filename pattern).
        log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
        own: dict[str, Any] = {"job-name": "pce_sa", "no-requeue": True, "open-mode": "append"}
        own |= {"output": log, "error": log}
        own |= {"partition": self.partition, "nodes": 1, "cpus-per-task": self.cores, "mem": memory}
        own["time"] = None if self.walltime is None else math.ceil(_seconds(self.walltime) / 60)
        own |= {key.lstrip("-").replace("_", "-"): value for key, value in self.options.items()}
        return [
            f"--{key}" if value is True else f"--{key}={value}"
            for key, value in own.items()
            if value is not None and value is not False
        ]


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
        if not all(map(shutil.which, ("sbatch", "squeue", "scancel"))):
            raise InputError(
                "Slurm's sbatch was not found; run the study on a login node of the cluster."
            )
        self._slurm, self._submitted, self._warned = slurm, set[str](), set[str]()
        self._submitting, self._asking = threading.Lock(), threading.Lock()
        self._queue: tuple[float, dict[str, str] | None] = (-math.inf, None)

    def _stop(self, job: Job) -> None:
        cancel(job)

    def _start(self, job: Job, attached: bool) -> End | None:
        """A job that was queued although sbatch timed out does no harm: one supervisor runs it."""
        if _number(job):
            return None
        # A module that fails to load must not go unseen.
        lines = ["#!/bin/bash", "set -e", *self._slurm.setup]
        script = "\n".join([*lines, f"exec {shlex.join([*SUPERVISOR, str(job.path)])}\n"])
        command = ["sbatch", "--parsable", *self._slurm._flags(str(job.path / LOG))]
        try:
            with self._submitting:  # so that only one keeps asking
                return self._submit(job, command, script)
        except BaseException:
            if job.state is None:
                job.release(keep_folder=False)
            raise

    def _submit(self, job: Job, command: list[str], script: str) -> End | None:
        pause = 0.0
        while True:
            self.pause(pause)
            if job.state is not None or job.is_stopped:
                return End(STOPPED) if job.state is None else None
            answer = _call(command, script)
            if number := re.search(r"(?m)^\d+", answer.stdout):
                self._submitted.add(number[0])
                with replacing(job.path / SUBMITTED, flush=False) as stream:
                    stream.write(number[0].encode())
                return None
            said = " ".join(answer.stderr.split())
            if not self._submitted and (not _BUSY.search(said) or _OTHER_LIMIT.search(said)):
                raise ModelError(
                    f"Slurm refused a job ({said}). Mend that and run again; no run is lost."
                )
            self._warn_once("takes no job now", answer.stderr)
            pause = min(2 * pause or POLL_SECONDS[0], POLL_SECONDS[1])

    def _warn_once(self, what: str, said: str) -> None:
        text = f"Slurm {what} ({' '.join(said.split())}); waiting to try again."
        if text not in self._warned:
            self._warned.add(text)
            warn(text, StudyWarning)

    def watch(self, job: Job) -> End:
        if not _number(job):  # it was started outside Slurm
            return super().watch(job)
        end, started = self._await_end(job), time.monotonic()
        # Files need not show in the order in which they were written.
        while size_of(job.folder) < end.size and time.monotonic() - started < LATE_FILES_SECONDS:
            self.pause(POLL_SECONDS[0])
        return end

    def _await_end(self, job: Job) -> End:
        started = heard = time.monotonic()
        beat, ours = job.heartbeat, _number(job) in self._submitted
        while True:
            now, end, number = time.monotonic(), job.end, _number(job)
            # Slurm may end a solver under srun alone, which can answer with any exit code.
            steps = _MARKED.findall(job.log) if end else []
            if end and end.how == 0 and not steps:
                return end
            pause = min(max(0 if end else (now - started) / 10, POLL_SECONDS[0]), POLL_SECONDS[1])
            status = self._status(number, started, pause)
            ours |= status in ("PENDING", "RUNNING")
            if status is None or (status and not _OVER.match(status)) or beat != job.heartbeat:
                beat, heard = job.heartbeat, now
            else:
                log = _log(job)
                said = " ".join([*([status] if status else steps), *_MARKED.findall(log)])
                how = next((how for words, how in _CAUSES.items() if re.search(words, said)), None)
                how = LOST if how == CANCELLED and not ours else how  # before this study began
                late = status in ("", "COMPLETED") and now - heard < LATE_FILES_SECONDS
                if job.end or how or job.is_stopped or not late:
                    end = job.end or End(_NO_START if ours and not job.state else LOST)
                    return replace(end, how=how or end.how, log=log)
            self.pause(min(0.1 + (now - started) / 100, 2))

    def _status(self, number: str, since: float, pause: float) -> str | None:
        """Empty if Slurm has forgotten the job, and None with no answer. One look serves all."""
        with self._asking:
            if time.monotonic() - max(self._queue[0], since) > pause:
                asked, columns = time.monotonic(), "--Format=JobID:32,State:32,PreemptTime:32"
                answer = _call(["squeue", "--me", "--all", "--states=all", "--noheader", columns])
                rows = re.findall(r"(?m)^(\d+) +(\w+) *(\d?)", answer.stdout)
                states = {own: state + " PREEMPTED" * bool(told) for own, state, told in rows}
                self._queue = asked, None if answer.returncode else states
                if answer.returncode:
                    self._warn_once("does not list its jobs", answer.stderr)
            asked, found = self._queue
            return None if found is None or asked <= since else found.get(number, "")


def cancel(job: Job) -> None:
    """Ask a job to stop, wherever it runs, and take it out of Slurm's queue."""
    job.stop()
    if (number := _number(job)) and not job.original and shutil.which("scancel"):
        _call(["scancel", "--quiet", number])


def _call(command: list[str], script: str = "") -> "subprocess.CompletedProcess[str]":
    """Without the user's filters, which would hide our jobs, and out of the reach of Ctrl-C."""
    own = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    return subprocess.run(
        command, input=script, capture_output=True, text=True, env=own, start_new_session=True
    )


def _log(job: Job) -> str:
    """The last of what Slurm and the set-up lines printed."""
    # NFS would remember for a minute that a name was missing, but lists a folder afresh.
    if job.path.is_dir() and LOG in os.listdir(job.path):
        return (job.path / LOG).read_text(errors="replace").strip()[-2000:]
    return ""


def _number(job: Job) -> str:
    """Of the Slurm job that has the run, or else of the last one submitted for it."""
    return str((job.state or {}).get("slurm") or job.read(SUBMITTED) or "")
