"""Stored runs as they stand for the present model, readers and instants."""

import contextlib
from collections.abc import Callable
from typing import Any

from pce_sa.errors import StudyWarning, listing, warn
from pce_sa.instants import Time
from pce_sa.runs.batch import Batch
from pce_sa.runs.jobs.job import Job
from pce_sa.runs.jobs.site import Site
from pce_sa.runs.models.command import Command, folder_of
from pce_sa.runs.models.file_function import FileFunction
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.outputs import COLUMN, DEFAULT_OUTPUT
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store


class StoredRuns:
    """`keep_runs` lets an output stand whose changed reader has no file left to read."""

    def __init__(
        self,
        store: Store,
        model: Callable[..., Any] | None,
        time: Time | None,
        keep_runs: bool = False,
    ):
        self._store, self._model, self._time, self._keep_runs = store, model, time, keep_runs
        self._site = Site(store.folder, root=folder_of(model))
        #: By id, what each run lacks that only repeating it can give.
        self.outdated: dict[str, list[str]] = {}

    def look_up(self, batch: Batch) -> dict[int, Outcome]:
        """By row. Outdated runs and outages are among them."""
        found, started = {}, self._site.jobs()
        for row, point in enumerate(batch):
            outcome = self._store.get(key := codec.run_id(point))
            if key in started:
                outcome = self._with_job(started[key], outcome)
            if outcome:
                found[row] = self._up_to_date(key, point, outcome.judge(self._time))
        return found

    def stands(self, point: dict[str, Any], outcome: Outcome) -> bool:
        return not outcome.outage and not (self.outdated and codec.run_id(point) in self.outdated)

    def warn_of_repeats(self, keys: list[str]) -> None:
        if keys := [key for key in keys if key in self.outdated]:
            lacking = dict.fromkeys(what for key in keys for what in self.outdated[key])
            warn(
                f"{len(keys)} stored runs must be repeated, since the store has not kept "
                f"{listing(lacking, 4)} of them: {listing(keys, 6)}. To avoid that, stop now and "
                "put the outputs back as they were.",
                StudyWarning,
            )

    def _with_job(self, job: Job, stored: Outcome | None) -> Outcome | None:
        command = self._model if isinstance(self._model, Command) else None
        if stored and job.folder.name == stored.folder:
            if not self._store.look:  # its starter died between storing it and clearing up
                command._release(job, stored) if command else job.release(keep_folder=False)
        elif self._store.look and command and (end := job.end) and isinstance(end.how, int):
            with contextlib.suppress(OSError):  # its starter may be clearing it up just now
                outcome = command._collect(job, end, self._time, None)
                is_sound = job.description and not job.is_torn(end) and not end.edits
                return outcome if is_sound else stored
        return stored

    def _up_to_date(self, key: str, point: dict[str, Any], stored: Outcome) -> Outcome:
        model = self._model
        if isinstance(model, FileFunction | FMU) and stored.outputs and stored.duration:
            if list(stored.outputs) == [DEFAULT_OUTPUT] and len(model.outputs) == 1:
                stored.outputs = {model.outputs[0]: stored.outputs[DEFAULT_OUTPUT]}
            names = {name.partition(COLUMN)[0] for name in stored.outputs}
            if lacking := [f"output {name}" for name in model.outputs if name not in names]:
                self.outdated[key] = lacking
            elif isinstance(model, FMU):  # it records no more than is asked for
                stored.outputs = {name: stored.outputs[name] for name in model.outputs}
        if not isinstance(model, Command) or stored.readers in (None, model._reading.digests):
            return stored
        outcome, gone = model._read_again(point, stored, self._time, self._store.folder)
        names = {name.partition(COLUMN)[0] for name in outcome.outputs or ()}
        if gone and not (self._keep_runs and names >= model._reading.readers.keys() - {""}):
            self.outdated[key] = gone
            return stored
        # Failures that were a reader's own were no outage.
        outcome.outage = stored.outage if outcome.failed else None
        outcome.log = stored.log if outcome.reason else ""
        self._store.put(point, outcome, replace=True)
        return outcome
