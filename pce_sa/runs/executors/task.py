"""Call a model on some points, and turn whatever happens into outcomes."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any, Self

import numpy as np

from pce_sa.coordinates import coordinates_of, labelled
from pce_sa.errors import InputError, listing
from pce_sa.instants import Time
from pce_sa.runs.batch import Batch, Fields, with_field_values, without_modes
from pce_sa.runs.executors.packing import packed
from pce_sa.runs.jobs.function import run_as_job
from pce_sa.runs.jobs.site import NO_SOURCES, Site
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.models.sources import Sources
from pce_sa.runs.outcome import Outcome, failure, time_fault
from pce_sa.runs.outputs import Missing, Outputs, RunFailure, as_outputs, shown
from pce_sa.runs.series import Trace, usable


@dataclass(frozen=True)
class Task:
    """All that a worker needs. A model's own errors become outcomes."""

    model: Callable[..., Any]
    named: bool
    vectorized: bool
    time: Time | None
    timeout: float | None = None
    site: Site = field(default_factory=Site)
    modules: Sources = NO_SOURCES  # that a new process loads the model from
    fields: Fields = field(default_factory=dict)  # a Command has its own

    def check(self, batch: Batch, local: bool) -> None:
        """Refuse a model that cannot take these inputs, before any run."""
        if isinstance(self.model, Command | FMU):
            if self.vectorized:
                kind = "An FMU" if isinstance(self.model, FMU) else "A Command"
                raise InputError(f"{kind} runs one point at a time; leave vectorized= out.")
            return self.model.check(batch.columns(), local=local)
        if not callable(self.model):
            raise InputError(f"model must be a function or a Command; got {self.model!r:.60}.")
        try:
            signature = inspect.signature(self.model, follow_wrapped=False)
        except InputError:
            raise
        except (TypeError, ValueError):
            return None
        point = without_modes(batch.point(0))
        try:
            signature.bind(**point) if self.named else signature.bind(None)
        except TypeError as error:
            how = (
                f"with the keywords {listing(point)}. Name its arguments after the inputs"
                if self.named
                else "as model(x) for a bare joint. For keywords, pass Inputs(joint, names=[...])"
            )
            raise InputError(
                f"The model {signature} does not fit ({error}): it is called {how}."
            ) from None
        return None

    def arrived(self) -> Self:
        """In a process that has just loaded the model."""
        self.modules.verify()
        return self

    def __call__(self, batch: Batch) -> list[Outcome]:
        if isinstance(model := self.model, Command):
            return [model._run(p, self.time, self.timeout, self.site) for p in batch]
        if self.site.launcher.scheduled:
            call = partial(
                packed, replace(self, site=Site(sources=self.site.sources))._in_job, model
            )
            return [run_as_job(self.site, p, call, self.timeout).judge(self.time) for p in batch]
        self.site.sources.verify()
        outcomes = self._together(batch) if self.vectorized else list(map(self._alone, batch))
        self.site.sources.verify()  # it may have read them at any time
        return outcomes

    def release(self, point: dict[str, Any], stored: Outcome | None) -> None:
        """Forget a run's job, once its outcome is stored or has been discarded."""
        if self.site.store and isinstance(self.model, Command):
            self.model._release(self.site.job(point), stored)
        elif self.site.store:
            self.site.job(point).release(keep_folder=False)

    def _in_job(self, point: dict[str, Any]) -> Outcome:
        return self.arrived()(Batch(tuple(point), [tuple(point.values())]))[0]

    def _alone(self, point: dict[str, Any]) -> Outcome:
        point, start = with_field_values(point, self.fields), perf_counter()
        try:
            x = None if self.named else np.array(list(point.values()), float)
            returned = self.model(**point) if self.named else self.model(x)
            outcome = Outcome(as_outputs(returned, self.time)).judge(self.time)
        except (Exception, SystemExit) as error:
            outcome = failure(error)
        outcome.duration = perf_counter() - start
        return outcome

    def _together(self, batch: Batch) -> list[Outcome]:
        start, count = perf_counter(), len(batch)
        try:
            if self.named:
                returned = self.model(**with_field_values(batch.columns(), self.fields))
            else:
                returned = self.model(np.array(batch.rows, float))
            outputs = as_outputs(returned, self.time, vectorized=True)
            del returned
            outcomes = _split(outputs, count, self.time)
        except RunFailure as error:
            outcomes = [failure(error) for _ in range(count)]
        except (Exception, SystemExit) as error:
            outcomes = [failure(error)] if count == 1 else []  # the caller tries smaller parts
        duration = (perf_counter() - start) / count
        for outcome in outcomes:
            outcome.duration = duration
        return outcomes


def _split(outputs: Outputs, count: int, time: Time | None) -> list[Outcome]:
    suspect = np.zeros(count, bool)
    parts: list[list[Any]] = []
    for name, value in outputs.items():
        if isinstance(value, Missing):
            suspect[:] = True
            parts.append([value] * count)
            continue
        table = value.values if isinstance(value, Trace) else value
        if table.shape[:1] != (count,):
            raise RunFailure(
                f"with vectorized=True, output {shown(name)!r} must have the {count} runs on its "
                f"first axis; got shape {table.shape}"
            )
        coordinates, table = coordinates_of(table), np.asarray(table)
        rows = [labelled(row, coordinates) for row in table] if coordinates else list(table)
        if isinstance(value, Trace):
            suspect[:] = True
            parts.append([replace(value, values=row) for row in rows])
        else:
            flat = table.reshape(count, -1)
            with np.errstate(all="ignore"):  # one quick pass shows NaN and blow-ups alike
                suspect |= ~usable(np.sqrt(np.vecdot(flat, flat)))
            parts.append(rows)
    runs = [dict(zip(outputs, row)) for row in zip(*parts)]
    common = time_fault(runs[0], time)
    return [
        Outcome(run, place=place).judge(time) if check else Outcome(run, common, place=place)
        for place, (run, check) in enumerate(zip(runs, suspect.tolist()))
    ]
