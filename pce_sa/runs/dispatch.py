"""Keep a backend busy with one batch of points, and commit each run as it finishes."""

import contextlib
import queue
import time
from collections import Counter, deque
from typing import Any

import numpy as np

from pce_sa.errors import ModelError, StoreError
from pce_sa.runs.batch import Batch
from pce_sa.runs.executors.backends import Backend
from pce_sa.runs.outcome import FailedRun, Outcome
from pce_sa.runs.progress import Progress
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store

# This many failures before any success mean a broken model, not a difficult corner.
GIVE_UP_AFTER = 8


class Dispatch:
    def __init__(
        self,
        backend: Backend,
        store: Store | None,
        progress: Progress,
        retries: int,
        batch: Batch,
        rejected: dict[int, Outcome],
    ):
        self._backend, self._store, self._progress = backend, store, progress
        self._retries, self._batch, self._rejected = retries, batch, dict(rejected)
        self._waiting: deque[list[int]] = deque()
        self._elsewhere: list[int] = []  # being run by another process on the same store
        self._flying: dict[int, tuple[Any, list[int]]] = {}
        self._landed: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._tickets = 0
        self._attempts: Counter[int] = Counter()
        self._outcomes: dict[int, Outcome] = {}

    def run(self, rows: list[int], proven: bool) -> dict[int, Outcome]:
        """`proven` says that the model has already succeeded once."""
        self._proven = proven
        self._waiting.extend(self._chunks(rows))
        try:
            while self._waiting or self._flying or self._elsewhere:
                self._launch()
                if self._flying:
                    with contextlib.suppress(queue.Empty):  # waking up lets Ctrl-C through
                        self._land(self._landed.get(timeout=0.5))
                elif not self._waiting and self._elsewhere:
                    time.sleep(0.05)
                    self._waiting.extend(self._chunks(self._elsewhere))
                    self._elsewhere = []
                self._check_for_hope(len(rows))
        except BaseException as error:
            self._salvage(wait=isinstance(error, StoreError))
            raise
        return self._outcomes

    def _chunks(self, rows: list[int]) -> list[list[int]]:
        if self._backend.task.vectorized:
            parts = min(self._backend.capacity, 64)
            if self._store:  # smaller calls, so that an interruption costs little
                parts = max(parts, -(-len(rows) // 256))
            return [part.tolist() for part in np.array_split(rows, min(parts, len(rows)))]
        return [[row] for row in self._spread(rows)]

    def _spread(self, rows: list[int]) -> list[int]:
        """So that the first runs speak for the whole space, with those that failed before last."""
        shuffled = np.random.default_rng(0).permutation(rows).tolist()
        return sorted(shuffled, key=self._rejected.__contains__)

    def _launch(self) -> None:
        while self._waiting and len(self._flying) < self._backend.capacity and self._landed.empty():
            if self._hopeless():
                return
            rows = [row for row in self._waiting.popleft() if self._claim(row)]
            if rows:
                future = self._backend.submit(self._batch.select(rows))
                self._tickets += 1
                self._flying[self._tickets] = future, rows
                future.add_done_callback(lambda _, ticket=self._tickets: self._landed.put(ticket))

    def _claim(self, row: int) -> bool:
        if self._store is None:
            return True
        answer = self._store.claim(codec.run_id(self._batch.point(row)), self._rejected.get(row))
        if answer is False:
            self._elsewhere.append(row)
        elif isinstance(answer, Outcome):
            self._finish({row: answer.judge(self._backend.task.time)})
        return answer is True

    def _land(self, ticket: int, successes_only: bool = False) -> None:
        future, rows = self._flying[ticket]
        outcomes = self._backend.collect(future, self._batch.select(rows))
        if not outcomes:  # a vectorized call raised: halve it until the culprits stand alone
            mixed = self._spread(rows)
            self._waiting.extendleft([mixed[len(rows) // 2 :], mixed[: len(rows) // 2]])
        finished, trouble = {}, None
        for row, outcome in zip(rows, outcomes):
            if outcome.failed and successes_only:
                continue
            if outcome.reason is not None and self._attempts[row] < self._retries:
                self._attempts[row] += 1
                self._waiting.appendleft([row])
                continue
            finished[row] = outcome
            try:
                if self._store:
                    self._store.put(self._batch.point(row), outcome)
            except StoreError as error:  # each of the others must still reach its rescue file
                trouble = error
        del self._flying[ticket]
        if trouble:
            raise trouble
        self._finish(finished)

    def _finish(self, outcomes: dict[int, Outcome]) -> None:
        failed = sum(outcome.failed for outcome in outcomes.values())
        self._proven |= failed < len(outcomes)
        self._outcomes |= outcomes
        self._progress.advance(len(outcomes), failed)

    def _hopeless(self) -> bool:
        outcomes = self._outcomes.values()
        if self._proven or len(outcomes) < GIVE_UP_AFTER:
            return False
        # The points of a vectorized call are neighbours; NaN at all of them may be local.
        return not self._backend.task.vectorized or all(one.outputs is None for one in outcomes)

    def _check_for_hope(self, total: int) -> None:
        """Crashes finish first, so runs that began with them get their chance before we stop."""
        hopeless = self._hopeless() and min(self._flying, default=np.inf) > GIVE_UP_AFTER
        if hopeless or (not self._proven and len(self._outcomes) == total):
            row, outcome = next(iter(self._outcomes.items()))
            first = FailedRun(row, self._batch.point(row), str(outcome.reason))
            count = len(self._outcomes)
            how_many = f"The first {count} runs all" if count > 1 else "The only run"
            raise ModelError(
                f"{how_many} failed, so the study was stopped. "
                f"Mend the model and run again. The first was {first}\n{outcome.log}".rstrip()
            )

    def _salvage(self, wait: bool) -> None:
        """Store what has finished, or with `wait` what is running too, and cancel the rest."""
        for ticket, (future, _) in list(self._flying.items()):
            with contextlib.suppress(Exception):
                if not future.done() and (future.cancel() or not wait):
                    continue
                # An interrupt reaches the programs too; their deaths are no failures of theirs.
                self._land(ticket, successes_only=True)
