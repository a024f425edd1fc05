"""Get outcomes for points: from memory, from the store, or by running what is missing."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from pce_sa.errors import InputError, ModelError
from pce_sa.instants import Time
from pce_sa.runs import step_trial
from pce_sa.runs.batch import Batch, Fields
from pce_sa.runs.dispatch import Dispatch
from pce_sa.runs.earlier import EarlierRuns
from pce_sa.runs.executors.dask import is_dask
from pce_sa.runs.executors.task import Task
from pce_sa.runs.failed_values import without_failed_values
from pce_sa.runs.jobs.launcher import Launcher
from pce_sa.runs.jobs.site import Site
from pce_sa.runs.jobs.slurm import Slurm, SlurmLauncher
from pce_sa.runs.models.command import Command, folder_of
from pce_sa.runs.models.file_function import FileFunction
from pce_sa.runs.models.fingerprint import Fingerprint, SelfDescribing, function_fingerprint
from pce_sa.runs.models.fmu import FMU, TRIAL_STEP
from pce_sa.runs.models.sources import Sources, digest
from pce_sa.runs.options import RunOptions
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.progress import Progress
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.stored import StoredRuns
from pce_sa.runs.table import RunTable, tabulate
from pce_sa.trust.statements import Caveat


def fingerprint_of(model: Any, version: object, *, whole: bool = False) -> Fingerprint:
    """The `whole` one says which outputs are read and how, for runs whose files are gone."""
    with_readers = whole and isinstance(model, SelfDescribing)
    fingerprint = model.whole_fingerprint() if with_readers else function_fingerprint(model)
    if whole and isinstance(model, FileFunction | FMU):
        fingerprint.firm["the list of outputs"] = digest(sorted(model.outputs))
    if version is not None:
        fingerprint.firm["version"] = digest(str(version))
    return fingerprint


class Runner:
    """One model for the length of a study. No point is run twice."""

    def __init__(
        self,
        model: Callable[..., Any],
        named: bool,
        time: Time | None,
        options: RunOptions,
        fields: Fields,
        warn_of: Callable[[Caveat], None],
        earlier: EarlierRuns | None = None,
    ):
        """`warn_of` is told at once of a fault that all runs will have."""
        if earlier:
            earlier.check(fingerprint_of(model, options.version, whole=True), options.keep_runs)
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
        site = Site(self.store.folder if self.store else None, launcher, folder_of(model))
        task = Task(model, named, options.vectorized, time, options.timeout, site, fields=fields)
        self._dispatch = Dispatch(task, self.store, self.progress, options)
        self._rows: dict[tuple[Any, ...], int] = {}
        self._checked, self._warn_of, self._earlier = False, warn_of, earlier
        self._trial: step_trial.Trial | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: object) -> None:
        with self.store or contextlib.nullcontext(), contextlib.closing(self.progress):
            self._dispatch.close(error)

    @property
    def workers(self) -> int:
        """How many runs are made at once, as far as that is known."""
        executor = self.options.executor
        if is_dask(executor):
            return sum(getattr(executor, "_client", executor).nthreads().values())
        own = getattr(executor, "_max_workers", self.options.workers)
        return executor.jobs if isinstance(executor, Slurm) else own

    def start(self, batch: Batch) -> None:
        """Queue the runs that are missing. They are made whenever the runner is asked to wait."""
        self.check(batch)
        if not self._rows and TRIAL_STEP not in batch.names:
            self._try_finer_step(batch)
        new = Batch(
            batch.names, [row for row in dict.fromkeys(batch.rows) if row not in self._rows]
        )
        found = self._stored.look_up(new) if self._stored and new else {}
        for row, outcome in self._earlier.look_up(new, self.time).items() if self._earlier else ():
            if found.setdefault(row, outcome) is outcome and self.store:
                self.store.put(new.point(row), outcome)
        self._rows.update(zip(new.rows, itertools.count(len(self._rows))))
        self._dispatch.add(new, found, self._to_rerun(new, found))

    def outcomes(self, batch: Batch) -> list[Outcome]:
        """Wait for these points, which have been started."""
        awaited, known = [self._rows[row] for row in batch.rows], self._dispatch.outcomes

        def are_back() -> bool:
            while awaited and awaited[-1] in known:
                awaited.pop()
            return not awaited

        if len(awaited) == 1:
            self._dispatch.put_first(awaited[0])
        self.work(until=are_back)
        return [known[self._rows[row]] for row in batch.rows]

    def run(self, batch: Batch) -> list[Outcome]:
        self.start(batch)
        return self.outcomes(batch)

    def work(self, until: Callable[[], bool]) -> None:
        """Start and store runs, until that holds or none is left."""
        self._dispatch.run(until)

    def tabulate(self, outcomes: list[Outcome]) -> RunTable:
        return without_failed_values(tabulate(outcomes, self.time), self.options.failed_values)

    def check(self, batch: Batch) -> None:
        """Refuse a model that does not suit these points, or the store."""
        if self._checked:
            return
        task = self._dispatch.task
        task.check(batch, local=self.options.executor is None)
        if self.store or isinstance(task.model, SelfDescribing):
            fingerprint = fingerprint_of(task.model, self.options.version)
            sources, modules = Sources(fingerprint.files), Sources(fingerprint.modules)
            if fingerprint.files:  # again, or an edit just now would be neither bound nor seen
                fingerprint = fingerprint_of(task.model, self.options.version)
            if not task.named:  # model(x) tells inputs apart by position alone
                fingerprint.firm["the order of inputs"] = digest(batch.names)
            site = replace(task.site, sources=sources)
            self._dispatch.task = replace(task, site=site, modules=modules)
            if self.store:
                self.store.bind(fingerprint, self.options.keep_runs)
        self._checked = True

    def made(self) -> EarlierRuns:
        """All runs so far, with those that it was given."""
        names, known = self._dispatch.names, self._dispatch.outcomes
        outcomes = {point: known[row] for point, row in self._rows.items() if row in known}
        if self._earlier and self._earlier.names == names:
            outcomes = {**self._earlier.outcomes, **outcomes}
        fingerprint = fingerprint_of(self._dispatch.task.model, self.options.version, whole=True)
        return EarlierRuns(names, outcomes, fingerprint, self._trial)

    def step_findings(self) -> step_trial.StepFindings:
        """What the trial of an FMU's step has shown so far."""
        if self._trial is None:
            return step_trial.StepFindings()
        point, fine = self._trial
        row = self._rows.get(tuple(point.values()), -1)
        coarse = (
            self.store.get(codec.run_id(point)) if self.store else self._dispatch.outcomes.get(row)
        )
        if coarse is None and self._earlier:
            coarse = self._earlier.at(point)
        return step_trial.findings(self._dispatch.task.model, fine, coarse)  # type: ignore[arg-type]

    def _try_finer_step(self, batch: Batch) -> None:
        """Before any other run, so that the user can still stop."""
        model: Any = self._dispatch.task.model
        if not step_trial.needs_trial(model):
            return
        earlier = self._earlier.trial if self._earlier and not self.options.rerun_failed else None
        is_at_hand = earlier and step_trial.lies_within(earlier[0], batch)
        self._trial = earlier if is_at_hand else self._new_trial(model, batch)
        for caveat in list(self.step_findings().caveats.values())[:1]:
            self._warn_of(caveat)

    def _new_trial(self, model: FMU, batch: Batch) -> step_trial.Trial:
        """Unless the store has it."""
        point = step_trial.trial_point(model, batch, self.store)
        options = replace(self.options, progress=False, retries=0)
        trial = step_trial.trial_batch(model, point)
        # A failure is not tried again, as it would be for a run that the study needs.
        fine = self.store.get(codec.run_id(trial.point(0))) if self.store else None
        if (
            fine is None
            or options.rerun_failed
            or (fine.outputs and set(model.outputs) - set(fine.outputs))
        ):
            runner = Runner(model, True, None, options, self._dispatch.task.fields, self._warn_of)
            with contextlib.suppress(ModelError), runner:
                runner.run(trial)
            fine = runner._dispatch.outcomes.get(0, Outcome(None, "it could not be made"))
        return point, fine

    def _to_rerun(self, batch: Batch, found: dict[int, Outcome]) -> set[int]:
        """Stored failures stand, unless asked otherwise or the model has never worked at all."""
        failed: set[int] = set()
        if found and self.options.rerun_failed:
            rows, table = list(found), self.tabulate(list(found.values()))
            failed = {rows[k] for k in table.failures} | {k for k in rows if found[k].reason}
        if not (self._stored and self.store and found):
            return failed
        again = {k for k, one in found.items() if not self._stored.stands(batch.point(k), one)}
        self._stored.warn_of_repeats([codec.run_id(batch.point(k)) for k in sorted(again)])
        has_worked = self._dispatch.outcomes or self.store.has_succeeded()
        return again | failed if has_worked else set(found)
