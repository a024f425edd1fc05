"""Keep a backend busy with the points that it is given, and commit each run as it finishes."""

import itertools
import queue
import sys
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.errors import ModelError, StoreError
from pce_sa.runs.batch import Batch, without_modes
from pce_sa.runs.executors.backends import Backend, ExecutorBackend, ThreadBackend
from pce_sa.runs.executors.dask import DaskBackend, is_dask
from pce_sa.runs.executors.task import Task
from pce_sa.runs.jobs.slurm import Slurm
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.options import RunOptions
from pce_sa.runs.outages import CONTROLS, FIRST_FAILURES, Streak
from pce_sa.runs.outcome import FailedRun, Outage, Outcome
from pce_sa.runs.progress import Progress
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store

_TICKETS = itertools.count()  # the order in which runs are started
CHUNK = 256  # points of a vectorized call with a store, so that an interruption costs little


class Dispatch:
    """Runs are known by their row among all points of the study."""

    def __init__(self, task: Task, store: Store | None, progress: Progress, options: RunOptions):
        self.task, self._store, self._progress, self._options = task, store, progress, options
        self.outcomes: dict[int, Outcome] = {}
        self._batch, self._streak = Batch((), []), Streak()
        self._rejected: dict[int, Outcome] = {}
        self._waiting: deque[list[int]] = deque()
        self._elsewhere: list[int] = []  # being run by another process on the same store
        self._running: dict[int, tuple[Any, list[int]]] = {}
        self._done: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._attempts: Counter[int] = Counter()
        self._fatal: int | None = None  # the row of a run that met an outage beyond doubt

    @cached_property
    def _backend(self) -> Backend:
        """Opened for the first run that is needed."""
        task, executor, workers = self.task, self._options.executor, self._options.workers
        if isinstance(executor, Slurm):
            return ThreadBackend(task, executor.jobs)
        if executor is not None:
            return (DaskBackend if is_dask(executor) else ExecutorBackend)(task, executor)
        # Only a separate process can be stopped when a Python model overruns its time.
        apart = task.timeout and not isinstance(task.model, Command)
        if workers > 1 or apart or isinstance(task.model, FMU):  # an FMU may crash its process
            return ThreadBackend(task, workers)
        return Backend(task)

    @property
    def names(self) -> tuple[str, ...]:
        return self._batch.names

    def add(self, new: Batch, stored: dict[int, Outcome], rejected: set[int]) -> None:
        """Queue the points that have no `stored` outcome, or a `rejected` one."""
        first, self._batch = len(self._batch), Batch(new.names, self._batch.rows + new.rows)
        self._rejected |= {first + k: stored[k] for k in rejected}
        for k in stored.keys() - rejected:
            self.outcomes[first + k] = stored[k]
            if stored[k].failed:
                self._streak.add_failure(new.rows[k], stored[k])
            else:
                self._streak.add_successes([new.rows[k]])
        missing = [row for row in range(first, len(self._batch)) if row not in self.outcomes]
        self._progress.plan(len(missing), len(new) - len(missing))
        self._waiting.extend(self._chunks(missing) if missing else ())

    def put_first(self, row: int) -> None:
        if rows := next((own for own in self._waiting if row in own), None):
            self._waiting.remove(rows)
            self._waiting.appendleft(rows)

    def run(self, until: Callable[[], bool]) -> None:
        """Runs may still be under way afterwards."""
        while self._running or ((self._waiting or self._elsewhere) and not self._must_stop()):
            self._start()
            if self._running and until() and not self._must_stop():
                return
            if self._running:
                try:  # waking lets Ctrl-C through
                    self._collect(self._done.get(timeout=0.05))
                except queue.Empty:
                    self._backend.watch()
            elif not self._waiting and self._elsewhere:
                time.sleep(0.05)
                self._waiting.extend(self._chunks(self._elsewhere))
                self._elsewhere = []
        if self._must_stop() or (not self._streak.proven and self._streak.runs):
            raise self._outage()

    def _chunks(self, rows: list[int]) -> list[list[int]]:
        if not self.task.vectorized:
            return [[row] for row in self._shuffled(rows)]
        parts = max(min(self._backend.capacity, 64), -(-len(rows) // CHUNK) if self._store else 1)
        rows = self._shuffled(rows) if parts > 1 else rows
        return [sorted(part.tolist()) for part in np.array_split(rows, min(parts, len(rows)))]

    def _shuffled(self, rows: list[int]) -> list[int]:
        """So that the first runs speak for the whole space.

        Runs that an earlier process started come first, and those that failed before come last.
        """
        started = self.task.site.jobs()
        first = {row for row in rows if self._id(row) in started} if started else set()
        shuffled = np.random.default_rng(0).permutation(rows).tolist()
        return sorted(shuffled, key=lambda row: (row not in first, row in self._rejected))

    def _id(self, row: int) -> str:
        return codec.run_id(self._batch.point(row))

    def _must_stop(self) -> bool:
        return self._fatal is not None or self._streak.is_outage(more_to_try=True)

    def _start(self) -> None:
        if self._must_stop():
            # Runs under way are let finish; one success among them shows that all is well.
            for ticket, (future, rows) in list(self._running.items()):
                if self._backend.withdraw(future):
                    del self._running[ticket]
                    self._waiting.appendleft(rows)
            return
        while self._waiting and len(self._running) < self._backend.capacity and self._done.empty():
            if rows := [row for row in self._next() if self._claim(row)]:
                future, ticket = self._backend.submit(self._batch.select(rows)), next(_TICKETS)
                self._running[ticket] = future, rows
                future.add_done_callback(lambda _, ticket=ticket: self._done.put(ticket))

    def _next(self) -> list[int]:
        streak = self._streak
        if streak.is_suspicious and len(streak.controls & streak.runs.keys()) < CONTROLS:
            heads = [self._batch.rows[rows[0]] for rows in itertools.islice(self._waiting, 5000)]
            self._waiting.rotate(-(position := streak.safest(heads)))
            streak.controls.add(heads[position])
        return self._waiting.popleft()

    def _claim(self, row: int) -> bool:
        if self._store is None:
            return True
        answer = self._store.claim(self._batch.point(row), self._rejected.get(row))
        if answer is False:
            self._elsewhere.append(row)
        elif isinstance(answer, Outcome):
            self._finish({row: answer.judge(self.task.time)}, -1)
        return answer is True

    def _collect(self, ticket: int, interrupted: bool = False) -> None:
        if ticket not in self._running:  # withdrawn
            return
        future, rows = self._running[ticket]
        outcomes = self._backend.collect(future, self._batch.select(rows))
        if not outcomes:  # a vectorized call raised: halve it until the culprits stand alone
            mixed = self._shuffled(rows)
            self._waiting.extendleft([mixed[len(rows) // 2 :], mixed[: len(rows) // 2]])
        trouble = None
        if not self._store and all(one.reason is None and not one.folder for one in outcomes):
            self._finish(dict(zip(rows, outcomes)), ticket)
            outcomes = []
        for row, outcome in zip(rows, outcomes):
            point = self._batch.point(row) if self._store else {}
            # An interrupt reaches the models too, unless they are jobs; that is no failure.
            hit = interrupted and outcome.failed and not outcome.folder
            if hit or self._tries_again(row, outcome):
                if outcome.folder:
                    self.task.release(point, None)
                continue
            try:
                if self._store:
                    # New outputs replace outdated ones; a crash does so only if it is final.
                    outdated = row in self._rejected and self._rejected[row].reason is None
                    self._store.put(point, outcome, replace=outdated and not outcome.outage)
                if outcome.folder:
                    self.task.release(point, outcome)
            except StoreError as error:  # each of the others must still reach its rescue file
                trouble = error
            self._finish({row: outcome}, ticket)
        del self._running[ticket]
        if trouble:
            raise trouble

    def _tries_again(self, row: int, outcome: Outcome) -> bool:
        allowed = max(self._options.retries, outcome.outage is Outage.RETRY)
        if (
            outcome.reason is None
            or outcome.outage is Outage.STOP
            or self._attempts[row] >= allowed
        ):
            return False
        self._attempts[row] += 1
        self._waiting.appendleft([row])
        return True

    def _finish(self, outcomes: dict[int, Outcome], ticket: int) -> None:
        """Many in one step, since a vectorized call may give a million."""
        self.outcomes |= outcomes
        failures = {row: outcome for row, outcome in outcomes.items() if outcome.failed}
        self._progress.advance(len(outcomes), len(failures))
        points = self._batch.rows
        self._streak.add_successes([points[row] for row in outcomes if row not in failures], ticket)
        for row, outcome in failures.items():
            if outcome.outage is Outage.STOP and self._fatal is None:
                self._fatal = row
            # NaN at some points of a vectorized call that returned is no sign of an outage.
            if not (self.task.vectorized and outcome.outputs):
                self._streak.add_failure(points[row], outcome, ticket)

    def _outage(self) -> ModelError:
        """The error that stops the study. Its failures are marked, so that a resume tries them."""
        streak, names = self._streak, self._batch.names
        runs = streak.victims(self._backend.capacity)
        if self._fatal is not None:
            runs, what = (
                {self._batch.rows[self._fatal]: self.outcomes[self._fatal]},
                "There was an outage",
            )
        elif streak.proven:
            what = f"The last {len(runs)} runs all failed, as when a licence is lost"
        else:
            count = min(len(runs), FIRST_FAILURES)
            what = f"The first {count} runs all failed" if count > 1 else "The only run failed"
        if self._store:
            self._store.mark_outage(codec.run_id(dict(zip(names, row))) for row in runs)
        row, outcome = next(iter(runs.items()))
        point = without_modes(dict(zip(names, row)))
        first = FailedRun(self._batch.rows.index(row), point, str(outcome.reason))
        kept = " Finished runs are in the store, and these will be tried again." * bool(self._store)
        return ModelError(
            f"{what}, so the study was stopped. Mend that and run again.{kept} "
            f"The first was {first}\n{outcome.log}".rstrip()
        )

    def close(self, error: BaseException | None) -> None:
        """Only the user's own interrupt ends the jobs that could outlive the study."""
        if "_backend" not in vars(self):
            return
        try:
            if error:
                self._salvage(error)
            elif self._streak.is_outage(more_to_try=False):
                raise self._outage()
        finally:
            self._backend.close(cancel=isinstance(error, KeyboardInterrupt))

    def _salvage(self, error: BaseException) -> None:
        """Store what has finished when `error` ends the study, and withdraw what has not begun."""
        finished = [ticket for ticket, (future, _) in self._running.items() if future.done()]
        others = [
            ticket
            for ticket, (future, _) in self._running.items()
            if ticket not in finished and not self._backend.withdraw(future)
        ]
        # An interrupt wants no waiting, and a scheduler's jobs need none.
        wait = isinstance(error, Exception) and not self.task.site.launcher.scheduled
        troubles = set()
        for ticket in finished + others * wait:
            try:
                self._collect(ticket, interrupted=True)
            except KeyboardInterrupt:
                if ticket in others:  # else it is the one that reached a worker
                    raise
            except Exception as trouble:  # the others may still be stored
                troubles.add(f"{type(trouble).__name__}: {trouble}")
        for text in sorted(troubles - {f"{type(error).__name__}: {error}"}):
            print(f"While the last runs were being stored: {text}", file=sys.stderr)
