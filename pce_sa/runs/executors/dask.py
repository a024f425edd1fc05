"""Runs on a Dask cluster."""

import time
from dataclasses import replace
from typing import Any

from pce_sa.errors import StudyWarning, warn
from pce_sa.runs.batch import Batch
from pce_sa.runs.executors.backends import ExecutorBackend
from pce_sa.runs.executors.task import Task
from pce_sa.runs.outcome import Outage, Outcome, failure

QUEUED_PER_THREAD = 3  # enough to keep workers busy, and to make an adaptive cluster grow
LEAST_QUEUED = 16
PATIENCE_SECONDS = 5.0


def is_dask(executor: Any) -> bool:
    return hasattr(getattr(executor, "_client", executor), "scheduler_info")


class DaskBackend(ExecutorBackend):
    """`executor` is a client, or what its `get_executor` gives."""

    def __init__(self, task: Task, executor: Any):
        super().__init__(task, getattr(executor, "_client", executor))
        # Dask would take a second try at a point for the first, and give its result again.
        self._options = getattr(executor, "_kwargs", {}) | {"pure": False}
        self._futures: list[Any] = []
        self._had_workers, self._warned, self._looked = time.monotonic(), False, 0.0
        self.watch()

    def submit(self, batch: Batch) -> Any:
        self.watch()
        self._futures = [future for future in self._futures if not future.done()]
        self._futures.append(super().submit(batch))
        return self._futures[-1]

    def collect(self, future: Any, batch: Batch) -> list[Outcome]:
        error: Any = future.exception() if future.status == "error" else None
        if type(error).__name__ != "KilledWorker":
            return super().collect(future, batch)
        return [replace(failure(error), outage=Outage.RETRY)] if len(batch) == 1 else []

    def withdraw(self, future: Any) -> bool:
        """Dask would cancel a running or finished task too, and drop its result."""

        # One step of the scheduler's, so that no worker can begin between the look and the release.
        def release(key: str, client: str, dask_scheduler: Any) -> bool | None:
            if (task := dask_scheduler.tasks.get(key)) is None:
                return None  # still on its way there
            if has_not_begun := task.state in ("waiting", "queued", "no-worker"):
                dask_scheduler.client_releases_keys([key], client)
            return has_not_begun

        released = None
        while released is None and not future.done():
            released = self._executor.run_on_scheduler(release, future.key, self._executor.id)
        if released:
            future.cancel()
        return bool(released)

    def watch(self) -> None:
        if (now := time.monotonic()) - self._looked < 1:
            return
        self._looked, threads = now, sum(self._executor.nthreads().values())
        self.capacity = max(QUEUED_PER_THREAD * threads, LEAST_QUEUED)
        if threads:
            self._had_workers, self._warned = now, False
        elif now - self._had_workers > PATIENCE_SECONDS and not self._warned:
            self._warned = True
            warn(
                "The Dask cluster has no workers, and the study is waiting for one. Start some, "
                "or stop with Ctrl-C; runs in a store are kept.",
                StudyWarning,
            )

    def close(self, cancel: bool) -> None:
        super().close(cancel)
        for future in self._futures:
            if not future.done():
                future.cancel()
