"""Where a study's jobs lie, and one run's way through them."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pce_sa.runs.jobs.job import LOST, End, Job
from pce_sa.runs.jobs.launcher import Launcher
from pce_sa.runs.jobs.slurm import CANCELLED, EVICTED, WALLTIME
from pce_sa.runs.jobs.supervisor import CHANGED, FOLDERS, STOPPED, TERMINATED, TIMEOUT
from pce_sa.runs.models.sources import Sources
from pce_sa.runs.outcome import Outage, Outcome
from pce_sa.runs.store import codec

MOST_EVICTIONS = 20  # of one run; beyond that it may be what brings the nodes down
_FULL_DISK = ("No space left on device", "Disk quota exceeded", "not enough space on the disk")
_KILLS = (-9, -15)  # signals that come from outside, as when memory runs out

NO_SOURCES = Sources()

#: Fills a new run folder, and gives the program's arguments, env and timeout.
Prepare = Callable[[Path], dict[str, Any]]


@dataclass(frozen=True)
class Site:
    store: Path | None = None
    launcher: Launcher = field(default_factory=Launcher)
    root: Path | None = None  # of the run folders, if not in the store
    sources: Sources = NO_SOURCES

    def job(self, point: Mapping[str, Any]) -> Job:
        if self.store is None:
            temporary = Path(tempfile.mkdtemp(prefix="pce_sa-job-"))
            return Job(temporary, self.root or temporary.parent)
        return Job(self.store / "jobs" / codec.run_id(point), self.root)

    def jobs(self) -> dict[str, Job]:
        """By the id of their run."""
        paths = self.store.glob("jobs/*") if self.store else ()
        return {path.name: Job(path, self.root) for path in paths}

    def finish(self, job: Job, prepare: Prepare, programs: Collection[Path] | None = None) -> End:
        """Wait for the job, having started it unless an earlier process has.

        `programs` are the sources that it reads where they lie; by default all of them.
        """
        for _ in range(MOST_EVICTIONS):
            again, original = [EVICTED, CHANGED], job.original
            if job.description:  # what was cut short for an earlier process is no outcome
                again += [LOST, TERMINATED] + [STOPPED, CANCELLED] * bool(
                    job.is_stopped or original
                )
            else:
                self._describe(job, prepare, programs)
            if original is None:
                end = self.launcher.finish(job, attached=self.store is None)
            else:  # its program writes to the store that ours was copied from
                end = self.launcher.watch(original)
                job.fetch_folder(original)
            if isinstance(end.how, int) and job.is_torn(end):
                end = End(LOST)
            if end.how not in (STOPPED, CANCELLED) and not self.sources.include(end.edits):
                self.sources.verify()  # the job stays, in case the edit is declared harmless
                end = End(CHANGED)
            if end.how not in again:
                break
            job.release(keep_folder=False)
        return end

    def _describe(self, job: Job, prepare: Prepare, programs: Collection[Path] | None) -> None:
        root = job.root or job.path.parents[1] / FOLDERS
        folder = root / f"run-{uuid.uuid4().hex[:12]}"
        shutil.rmtree(job.path, ignore_errors=True)
        try:
            job.path.mkdir(mode=0o777 if self.store else 0o700, parents=True)
            root.mkdir(parents=True, exist_ok=True)
            folder.mkdir(mode=0o700)
            given = prepare(folder)
            watched = self.sources.to_watch(programs)
            self.sources.verify()  # now that they are copied
            job.describe(
                folder=str(folder), scheduled=self.launcher.scheduled, programs=watched, **given
            )
        except BaseException:
            for path in job.path, folder:
                shutil.rmtree(path, ignore_errors=True)
            raise


def failure_of(program: str, job: Job, end: End) -> Outcome:
    """For a job that did not end well. Only its own exit, or its time, is held against it."""
    how, outage, program = end.how, None, os.path.basename(program)
    if isinstance(how, int):
        did = f"was killed by signal {-how}" if how < 0 else f"exited with code {how}"
        reason, outage = f"{program} {did}", Outage.RETRY if how in _KILLS else None
    elif how == TIMEOUT:
        reason = f"timed out after {job.description['timeout']:g} s"
    elif how == WALLTIME:
        reason = f"{program} reached the walltime of its Slurm job"
    elif how in (STOPPED, CANCELLED):
        reason, outage = f"its {'Slurm ' * (how == CANCELLED)}job was cancelled", Outage.STOP
    else:
        outside = "was stopped from outside, or its machine went down"
        did = outside if how in (TERMINATED, LOST, EVICTED) else how
        reason, outage = f"{program} {did}", Outage.RETRY
    return concluded(Outcome(None, reason, outage=outage), job, end)


def concluded(outcome: Outcome, job: Job, end: End) -> Outcome:
    """With what the job says of it. A program that could not write may still exit with 0."""
    log = "\n".join(filter(None, [outcome.log, job.log, end.log])) if outcome.reason else ""
    said = any(words in log for words in _FULL_DISK)
    if said or end.full:
        outcome = Outcome(None, "the disk of its folder is full", outage=Outage.STOP)
    elif end.moved and outcome.reason and not outcome.outage:  # it may have kept to the old paths
        outcome = Outcome(None, "its store was moved while it ran", outage=Outage.RETRY)
    outcome.log, outcome.duration, outcome.folder = log, end.seconds, job.folder.name
    return outcome
