"""A design's points in the order in which it asks for them, and their outputs as they come."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.runs.batch import Batch
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.runs.table import RunTable

T = TypeVar("T")


class Source(Protocol):
    """Of outcomes: a `Runner`, or a store that is being replayed."""

    @property
    def workers(self) -> int: ...

    def start(self, batch: Batch) -> None: ...

    def outcomes(self, batch: Batch) -> list[Outcome]: ...

    def work(self, until: Callable[[], bool]) -> None: ...


class Stream:
    def __init__(
        self,
        source: Source,
        space: Space,
        seed: int,
        known: KnownPoints,
        tabulate: Callable[[list[Outcome]], RunTable],
        check: Callable[[RunTable], None] | None = None,
    ):
        """`check` is given the first run alone, so that a mistake costs no more than that."""
        self.source, self.known, self._check = source, known, check
        self._space, self._seed, self._tabulate = space, seed, tabulate
        self._made: list[Array] = []
        self._started = Batch((), [])
        self._outcomes: list[Outcome] = []

    def start(self, x: Array) -> None:
        self._made.append(self.known.snapped(x))
        # A repeat's seed depends on the runs before it.
        points = np.vstack(self._made) if self._space.seeds else self._made[-1]
        batch = Batch.at(self._space, points, self._seed)
        batch = Batch(batch.names, batch.rows[-len(x) :])
        self._started = Batch(batch.names, self._started.rows + batch.rows)
        self.source.start(batch)

    def table(self, runs: int | None = None) -> RunTable:
        """Wait for the first `runs` that were started, or for all."""
        if check := self._check:
            self._check = None
            check(self.table(1))
        if rows := self._started.rows[len(self._outcomes) : runs]:
            self._outcomes += self.source.outcomes(Batch(self._started.names, rows))
        return self._tabulate(self._outcomes[:runs])

    def extend(self, x: Array) -> RunTable:
        """Make further runs, and give the table of all so far."""
        self.start(x)
        return self.table()

    def meanwhile(self, compute: Callable[[], T]) -> T:
        """Its result, with the workers kept busy and their runs stored while it is computed."""
        if len(self._outcomes) == len(self._started):
            return compute()
        with ThreadPoolExecutor(1) as thread:
            result = thread.submit(compute)
            self.source.work(until=result.done)
            return result.result()
