"""Follow a design as far as the stored runs go, without making any."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pce_sa.instants import Time
from pce_sa.runs.batch import Batch
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.step_trial import StepFindings, stored_findings
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.runs.stored import StoredRuns
from pce_sa.study.jobs import under_way
from pce_sa.study.plan import Plan
from pce_sa.study.spending import Runs


class _Waiting(Exception):
    """The design cannot go on until its present batch is back."""


@dataclass
class Replay:
    points: dict[str, dict[str, Any]] = field(default_factory=dict)  # by id, to the present batch
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    complete: Runs | None = None
    planned: int = 0
    running: int = 0
    step: StepFindings = field(default_factory=StepFindings)
    outdated: int = 0  # stored runs that must be repeated

    @property
    def waiting(self) -> list[str]:
        return [key for key in self.points if key not in self.outcomes]

    def counts(self) -> dict[str, int]:
        failed = sum(outcome.failed for outcome in self.outcomes.values())
        failed = len(self.complete[1].failures) if self.complete else failed
        done = len(self.outcomes) - failed
        return {
            "planned": self.planned,
            "done": done,
            "failed": failed,
            "waiting": len(self.waiting),
        }


@dataclass
class _LookUp:
    """A source of outcomes that makes no run."""

    stored: StoredRuns
    replay: Replay
    workers: int = 1

    def start(self, batch: Batch) -> None:
        keys = [codec.run_id(point) for point in batch]
        self.replay.points.update(zip(keys, batch))
        for row, outcome in self.stored.look_up(batch).items():
            if self.stored.stands(batch.point(row), outcome):
                self.replay.outcomes[keys[row]] = outcome

    def outcomes(self, batch: Batch) -> list[Outcome]:
        try:
            return [self.replay.outcomes[codec.run_id(point)] for point in batch]
        except KeyError:
            raise _Waiting from None

    def work(self, until: Callable[[], bool]) -> None:
        pass


def replay(plan: Plan, store: Store, model: Any, time: Time | None) -> Replay:
    """With a `model`, outputs are as its present readers give them."""
    replayed, stored = Replay(), StoredRuns(store, model, time)
    with contextlib.suppress(_Waiting):
        replayed.complete = plan.run(_LookUp(stored, replayed), time, store)
    replayed.planned = len(replayed.points) if replayed.complete else plan.runs
    replayed.running = max(store.running(), len(under_way(store.folder)))
    replayed.outdated = len(stored.outdated)
    replayed.step = stored_findings(model, list(replayed.points.values()), store)
    return replayed
