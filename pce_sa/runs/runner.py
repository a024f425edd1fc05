"""Get outcomes for points: from memory, from the store, or by running what is missing."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from pce_sa.errors import InputError, positive_number, suggest, whole_number
from pce_sa.instants import Time
from pce_sa.runs.batch import Batch
from pce_sa.runs.dispatch import Dispatch
from pce_sa.runs.executors.backends import Backend, open_backend
from pce_sa.runs.executors.task import Task
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.fingerprint import digest, function_fingerprint
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.progress import Progress
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.table import tabulate


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    vectorized: bool = False
    store: str | os.PathLike[str] | None = None
    workers: int = 1
    executor: Any = None
    progress: bool | None = None
    timeout: float | None = None
    retries: int = 0
    rerun_failed: bool = False
    version: str | None = None
    keep_runs: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> RunOptions:
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise InputError(f"There is no option {unknown[0]!r}. {suggest(unknown[0], known)}")
        return cls(**options)

    def __post_init__(self) -> None:
        object.__setattr__(self, "workers", whole_number("workers", self.workers, 1, 1024))
        whole_number("retries", self.retries, 0, 100)
        if self.timeout is not None:
            positive_number("timeout", self.timeout)
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise InputError(
                "executor must be a concurrent.futures executor or a dask.distributed Client; "
                f"got {self.executor!r:.60}."
            )
        if self.executor is not None and self.workers > 1:
            raise InputError(
                "Give workers= or executor=, not both; an executor has its own workers."
            )


def stored_outcome(store: Store, point: dict[str, Any], time: Time | None) -> Outcome | None:
    """A stored run, judged anew, since the instants wanted may have changed."""
    outcome = store.get(codec.run_id(point))
    return outcome and outcome.judge(time)


class Runner:
    """One model for the length of a study. No point is run twice."""

    def __init__(
        self, model: Callable[..., Any], named: bool, time: Time | None, options: RunOptions
    ):
        if options.timeout and options.executor is not None and not isinstance(model, Command):
            raise InputError(
                "timeout= cannot stop a function on your executor; use workers=, or a Command."
            )
        self.options, self.time, self.progress = options, time, Progress(options.progress)
        self.store = None if options.store is None else Store(options.store)
        folder = self.store.folder / "folders" if self.store else None
        self._task = Task(model, named, options.vectorized, time, options.timeout, folder)
        self._backend: Backend | None = None
        self._known: dict[tuple[Any, ...], Outcome] = {}
        self._checked = False

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *_: object) -> None:
        self._known.clear()
        try:
            self.progress.close()
            if self._backend:
                self._backend.close()
        finally:
            if self.store:
                self.store.close()

    def run(self, batch: Batch) -> list[Outcome]:
        self.check(batch)
        new = Batch(
            batch.names, [row for row in dict.fromkeys(batch.rows) if row not in self._known]
        )
        found = self._look_up(new) if self.store else {}
        failed = self._to_rerun(found)
        missing = [k for k in range(len(new)) if k not in found or k in failed]
        self.progress.plan(len(missing), len(new) - len(missing))
        if missing:
            self._backend = self._backend or open_backend(
                self._task, self.options.workers, self.options.executor
            )
            proven = any(not one.failed for one in (*self._known.values(), *found.values()))
            dispatch = Dispatch(
                self._backend, self.store, self.progress, self.options.retries, new, found
            )
            found |= dispatch.run(missing, proven)
        self._known |= {row: found[k] for k, row in enumerate(new.rows)}
        return [self._known[row] for row in batch.rows]

    def check(self, batch: Batch) -> None:
        """Refuse a model that does not suit these points, or the store."""
        if self._checked:
            return
        self._task.check(batch, local=self.options.executor is None)
        if self.store:
            fingerprint = function_fingerprint(self._task.model)
            if self.options.version is not None:
                fingerprint.firm["version"] = digest(str(self.options.version))
            if not self._task.named:  # model(x) tells inputs apart by position alone
                fingerprint.firm["the order of inputs"] = digest(batch.names)
            self.store.bind(fingerprint, self.options.keep_runs)
        self._checked = True

    def _look_up(self, batch: Batch) -> dict[int, Outcome]:
        assert self.store
        stored = (stored_outcome(self.store, point, self.time) for point in batch)
        return {row: outcome for row, outcome in enumerate(stored) if outcome}

    def _to_rerun(self, found: dict[int, Outcome]) -> set[int]:
        """Stored failures stand, unless asked otherwise or the model has never worked at all."""
        if self.options.rerun_failed:
            rows = list(found)
            return (
                {rows[k] for k in tabulate(list(found.values()), self.time).failures}
                if rows
                else set()
            )
        if not self._known and all(one.outputs is None for one in found.values()):
            return set(found) if self.store and not self.store.totals()[0] else set()
        return set()
