"""Where a study's jobs lie, and one run's way through them."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pce_sa.runs.jobs.job import End, Job
from pce_sa.runs.jobs.launcher import Launcher
from pce_sa.runs.jobs.slurm import CANCELLED
from pce_sa.runs.jobs.supervisor import STDERR, STDOUT, STOP
from pce_sa.runs.outcome import LOG_CHARACTERS, Outage, Outcome, outage_of
from pce_sa.runs.store import codec
from pce_sa.text import decode

FULL_DISK_BYTES = 2**16
_FULL_DISK = ("No space left on device", "Disk quota exceeded", "not enough space on the disk")
_KILLS = (-9, -15)  # signals that come from outside, as when memory runs out


@dataclass(frozen=True)
class Site:
    store: Path | None = None
    launcher: Launcher = field(default_factory=Launcher)

    def job(self, point: Mapping[str, Any]) -> Job:
        if self.store is None:
            return Job(Path(tempfile.mkdtemp(prefix="pce_sa-job-")))
        return Job(self.store / "jobs" / codec.run_id(point))

    def started(self) -> set[str]:
        """The ids of the runs that have a job."""
        jobs = self.store and self.store / "jobs"
        return {path.name for path in jobs.iterdir()} if jobs and jobs.is_dir() else set()

    def finish(
        self, job: Job, root: Path | None, prepare: Callable[[Path], dict[str, Any]]
    ) -> tuple[Path, End]:
        """Wait for the job, having started it unless an earlier process has.

        `prepare` fills a new run folder in `root`, and gives the arguments, env and timeout.
        """
        while True:
            if not (found := job.description):
                self._describe(job, root, prepare)
            elif job.state is None:
                (job.path / STOP).unlink(missing_ok=True)
            folder = Path((job.description or {})["folder"])
            end = self.launcher.finish(job, attached=self.store is None)
            # What was cut short for an earlier process is no outcome: make the run now.
            cut_short = end.how in ("stopped", "terminated", "lost", CANCELLED)
            if not (cut_short and found and not self.launcher.stopped):
                return folder, end
            job.end_orphan()
            job.release(keep_folder=False)

    def _describe(
        self, job: Job, root: Path | None, prepare: Callable[[Path], dict[str, Any]]
    ) -> None:
        root = root or (self.store / "folders" if self.store else Path(tempfile.gettempdir()))
        folder = root / f"run-{uuid.uuid4().hex[:12]}"
        shutil.rmtree(job.path, ignore_errors=True)
        try:
            job.path.mkdir(mode=0o777 if self.store else 0o700, parents=True)
            root.mkdir(parents=True, exist_ok=True)
            folder.mkdir(mode=0o700)
            job.describe(folder=str(folder), scheduled=self.launcher.scheduled, **prepare(folder))
        except BaseException:
            for path in folder, job.path:
                shutil.rmtree(path, ignore_errors=True)
            raise


def outcome_of_error(error: OSError) -> Outcome:
    return Outcome(None, f"its folder could not be made ({error})", outage=outage_of(error))


def failure_of(program: str, end: End, timeout: float | None, log: str) -> Outcome:
    """For a job that did not end well."""
    how, outage = end.how, None
    if isinstance(how, int):
        reason = f"was killed by signal {-how}" if how < 0 else f"exited with code {how}"
        outage = Outage.RETRY if how in _KILLS else None
    elif how == "timeout":
        program, reason = "", f"timed out after {timeout:g} s"
    elif how == CANCELLED:
        program, reason, outage = "", "its Slurm job was cancelled", Outage.STOP
    elif how in ("stopped", "terminated", "lost"):
        reason, outage = "was stopped from outside, or its machine went down", Outage.RETRY
    else:
        reason = how
    log = "\n".join(filter(None, [log, end.log]))
    return Outcome(None, f"{os.path.basename(program)} {reason}".strip(), log, outage=outage)


def on_full_disk(outcome: Outcome, end: End) -> Outcome:
    """A program that could not write may still exit with 0, and leave a table cut short."""
    said = outcome.reason is not None and any(words in outcome.log for words in _FULL_DISK)
    if said or (end.free is not None and end.free < FULL_DISK_BYTES):
        return Outcome(None, "the disk of its folder is full", outcome.log, outage=Outage.STOP)
    return outcome


def log_of(folder: Path) -> str:
    parts = []
    for label, name in (("stdout", STDOUT), ("stderr", STDERR)):
        if (folder / name).is_file() and (size := (folder / name).stat().st_size):
            with open(folder / name, "rb") as stream:
                stream.seek(max(0, size - LOG_CHARACTERS // 2))
                parts.append(f"--- {label} ---\n{decode(stream.read()).rstrip()}")
    return "\n".join(parts)
