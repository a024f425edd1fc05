"""Get outcomes for points: from memory, from the store, or by running what is missing."""

from collections.abc import Callable
from typing import Any, Self

from pce_sa.errors import InputError
from pce_sa.instants import Time
from pce_sa.runs.batch import Batch
from pce_sa.runs.dispatch import Dispatch
from pce_sa.runs.executors.backends import Backend, ExecutorBackend, ThreadBackend
from pce_sa.runs.executors.dask import DaskBackend
from pce_sa.runs.executors.task import Task
from pce_sa.runs.failed_values import without_failed_values
from pce_sa.runs.jobs.launcher import Launcher
from pce_sa.runs.jobs.site import Site
from pce_sa.runs.jobs.slurm import Slurm, SlurmLauncher
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.fingerprint import Fingerprint, digest, function_fingerprint
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.options import RunOptions
from pce_sa.runs.outages import Streak
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.progress import Progress
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.stored import StoredRuns
from pce_sa.runs.table import RunTable, tabulate


def fingerprint_of(model: Any, version: object) -> Fingerprint:
    fingerprint = function_fingerprint(model)
    if version is not None:
        fingerprint.firm["version"] = digest(str(version))
    return fingerprint


class Runner:
    """One model for the length of a study. No point is run twice."""

    def __init__(
        self, model: Callable[..., Any], named: bool, time: Time | None, options: RunOptions
    ):
        slurm = options.executor if isinstance(options.executor, Slurm) else None
        is_job = slurm or isinstance(model, Command)
        if options.timeout and options.executor is not None and not is_job:
            raise InputError(
                "timeout= cannot stop a function on your executor; use workers=, or a Command."
            )
        launcher = SlurmLauncher(slurm) if slurm else Launcher()
        self.options, self.time, self.progress = options, time, Progress(options.progress)
        self.store = None if options.store is None else Store(options.store)
        self._stored = self.store and StoredRuns(self.store, model, time, options.keep_runs)
        site = Site(self.store.folder if self.store else None, launcher)
        self._task = Task(model, named, options.vectorized, time, options.timeout, site)
        self._backend: Backend | None = None
        self._dispatch: Dispatch | None = None
        self._known: dict[tuple[Any, ...], Outcome] = {}
        self._streak, self._checked = Streak(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._known.clear()
        try:
            self.progress.close()
            if self._backend:
                self._backend.close()
            if kind is None and self._dispatch and self._streak.is_outage(more_to_try=False):
                raise self._dispatch.outage()
        finally:
            self._dispatch = None
            if self.store:
                self.store.close()

    def run(self, batch: Batch) -> list[Outcome]:
        self.check(batch)
        new = Batch(
            batch.names, [row for row in dict.fromkeys(batch.rows) if row not in self._known]
        )
        found = self._stored.look_up(new) if self._stored else {}
        again = self._to_rerun(new, found)
        missing = [k for k in range(len(new)) if k not in found or k in again]
        for k in found.keys() - again:
            self._streak.add(new.rows[k], found[k])
        self.progress.plan(len(missing), len(new) - len(missing))
        if missing:
            self._backend = self._backend or self._open_backend()
            self._dispatch = Dispatch(
                self._backend,
                self.store,
                self.progress,
                self._streak,
                self.options.retries,
                new,
                found,
            )
            found |= self._dispatch.run(missing)
        self._known |= {row: found[k] for k, row in enumerate(new.rows)}
        return [self._known[row] for row in batch.rows]

    def tabulate(self, outcomes: list[Outcome]) -> RunTable:
        return without_failed_values(tabulate(outcomes, self.time), self.options.failed_values)

    def check(self, batch: Batch) -> None:
        """Refuse a model that does not suit these points, or the store."""
        if self._checked:
            return
        self._task.check(batch, local=self.options.executor is None)
        if self.store:
            fingerprint = fingerprint_of(self._task.model, self.options.version)
            if not self._task.named:  # model(x) tells inputs apart by position alone
                fingerprint.firm["the order of inputs"] = digest(batch.names)
            self.store.bind(fingerprint, self.options.keep_runs)
        self._checked = True

    def _to_rerun(self, batch: Batch, found: dict[int, Outcome]) -> set[int]:
        """Stored failures stand, unless asked otherwise or the model has never worked at all."""
        if not (self._stored and self.store and found):
            return set()
        again = {k for k, one in found.items() if not self._stored.stands(batch.point(k), one)}
        self._stored.warn_of_repeats([codec.run_id(batch.point(k)) for k in sorted(again)])
        if self.options.rerun_failed:
            rows, table = list(found), self.tabulate(list(found.values()))
            again |= {rows[k] for k in table.failures} | {k for k in rows if found[k].reason}
        return again if self._known or self.store.has_succeeded() else set(found)

    def _open_backend(self) -> Backend:
        task, executor, workers = self._task, self.options.executor, self.options.workers
        if isinstance(executor, Slurm):
            return ThreadBackend(task, executor.jobs)
        if executor is not None:
            is_dask = hasattr(getattr(executor, "_client", executor), "scheduler_info")
            return (DaskBackend if is_dask else ExecutorBackend)(task, executor)
        # Only a separate process can be stopped when a Python model overruns its time.
        apart = task.timeout and not isinstance(task.model, Command)
        if workers > 1 or apart or isinstance(task.model, FMU):  # an FMU may crash its process
            return ThreadBackend(task, workers)
        return Backend(task)
