"""Tell an outage, such as a lost licence, from a model that fails in part of its range.

Runs are made in random order, so a region of failures scatters them, and an outage makes a streak.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pce_sa.arrays import Array, dense_ranks
from pce_sa.runs.outcome import Outcome

FIRST_FAILURES = 8  # before any success; so many mean a broken model, not a difficult corner
SHORTEST_STREAK = 5
# Chances of a streak at the earlier rate of failures.
SUSPICIOUS, CONCLUSIVE = 2e-3, 2e-4
CONTROLS = 3  # runs like those that succeeded, which must fail too

Row = tuple[Any, ...]


class Streak:
    """The failures since the last run to succeed, in the order in which runs were started."""

    def __init__(self) -> None:
        self.runs: dict[Row, tuple[int, Outcome]] = {}
        self.controls: set[Row] = set()
        self._succeeded: list[Row] = []
        self._failed: dict[Row, tuple[int, Outcome]] = {}  # before the streak
        self._last_success = -1

    def add_successes(self, rows: list[Row], ticket: int = -1) -> None:
        """`ticket` numbers the starts. Stored runs have none."""
        self._succeeded += rows
        if rows and ticket > self._last_success:
            self._last_success = ticket
            over = {row: run for row, run in self.runs.items() if run[0] < ticket}
            self._failed |= over
            self.runs = {row: run for row, run in self.runs.items() if row not in over}
            self.controls = self.controls if self.runs else set()

    def add_failure(self, row: Row, outcome: Outcome, ticket: int = -1) -> None:
        (self.runs if ticket > self._last_success else self._failed)[row] = ticket, outcome

    def victims(self, at_once: int) -> dict[Row, Outcome]:
        """The streak, and the runs that began beside the last success and failed alike."""
        reasons = {outcome.reason for _, outcome in self.runs.values()}
        beside = {
            row: outcome
            for row, (ticket, outcome) in self._failed.items()
            if ticket > max(self._last_success - at_once, -1) and outcome.reason in reasons
        }
        return {row: outcome for row, (_, outcome) in self.runs.items()} | beside

    @property
    def proven(self) -> bool:
        return bool(self._succeeded)

    @property
    def _chance(self) -> float:
        """By Laplace's rule of succession."""
        failed, runs = len(self._failed), len(self._failed) + len(self._succeeded)
        if len(self.runs) < SHORTEST_STREAK:
            return 1.0
        return math.prod((failed + k + 1) / (runs + k + 2) for k in range(len(self.runs)))

    @property
    def is_suspicious(self) -> bool:
        return self.proven and self._chance < SUSPICIOUS

    def is_outage(self, more_to_try: bool) -> bool:
        if not self.proven:
            return len(self.runs) >= FIRST_FAILURES or (bool(self.runs) and not more_to_try)
        tried = len(self.controls & self.runs.keys()) >= CONTROLS or not more_to_try
        return tried and self._chance < CONCLUSIVE

    def safest(self, rows: list[Row]) -> int:
        """The position of the run most likely to succeed: near successes, and far from failures."""
        failed = [*self._failed, *self.runs]
        table = _as_numbers([*rows, *self._succeeded[-2000:], *failed])
        waiting, good, bad = np.split(table, [len(rows), len(table) - len(failed)])
        return int((KDTree(bad).query(waiting)[0] - KDTree(good).query(waiting)[0]).argmax())


def _as_numbers(rows: Iterable[Row]) -> Array:
    """Each input by its ranks, which puts labels and numbers of any size on one scale."""
    return np.column_stack([ranks / max(ranks.max(), 1) for ranks in dense_ranks(zip(*rows))])
