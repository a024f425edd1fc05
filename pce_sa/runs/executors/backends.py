"""Where tasks run: here, on threads, in local processes, or on the user's executor."""

import concurrent.futures as futures
from collections.abc import Callable
from typing import Any

import cloudpickle

from pce_sa.errors import InputError, ModelError
from pce_sa.runs.batch import Batch
from pce_sa.runs.executors.packing import packed
from pce_sa.runs.executors.task import Task, failure
from pce_sa.runs.executors.workers import WorkerPool
from pce_sa.runs.models.command import Command
from pce_sa.runs.outcome import Outcome


class Backend:
    """Runs each task at once, in this thread."""

    #: How many tasks may be under way.
    capacity = 1

    def __init__(self, task: Task):
        self.task = task

    def submit(self, batch: Batch) -> Any:
        """A future: anything with `add_done_callback`, `done`, `result` and `cancel`."""
        future: futures.Future[list[Outcome]] = futures.Future()
        future.set_result(self.task(batch))
        return future

    def collect(self, future: Any, batch: Batch) -> list[Outcome]:
        """One outcome a point, or none if several points failed together."""
        try:
            return future.result()
        except futures.BrokenExecutor as error:
            raise ModelError(
                f"The executor broke down ({error}). Runs already in a store are kept. With "
                "workers= or a Dask client, a dead worker fails only its own run."
            ) from error
        except futures.CancelledError as error:
            raise ModelError(
                "The executor cancelled a run; start it again and rerun the study."
            ) from error
        except (InputError, ModelError):
            raise
        except Exception as error:
            return [failure(error)] if len(batch) == 1 else []

    def withdraw(self, future: Any) -> bool:
        """Cancel a task that has not begun."""
        return bool(future.cancel())

    def watch(self) -> None:
        """Called now and then while the study waits."""

    def close(self) -> None:
        self.task.site.launcher.stop()


class ThreadBackend(Backend):
    """Each thread only waits: for a program, or for a worker process of its own."""

    def __init__(self, task: Task, workers: int):
        super().__init__(task)
        self.capacity = workers
        self._pool = (
            None
            if isinstance(task.model, Command) or task.site.launcher.scheduled
            else WorkerPool(task)
        )
        self._threads = futures.ThreadPoolExecutor(workers, "pce_sa")

    def submit(self, batch: Batch) -> Any:
        return self._threads.submit(self._pool or self.task, batch)

    def close(self) -> None:
        super().close()
        if self._pool:
            self._pool.stop()
        self._threads.shutdown(cancel_futures=True)


class ExecutorBackend(Backend):
    # A cluster's size is unknown and may change, so keep its queue well stocked.
    capacity = 1000

    def __init__(self, task: Task, executor: Any):
        super().__init__(task)
        self._executor = executor
        self._options: dict[str, Any] = {}
        shares_memory = isinstance(executor, futures.ThreadPoolExecutor)
        self._call: Callable[[Batch], list[Outcome]] = (
            task if shares_memory else _Parcel(packed(task, task.model))
        )
        if size := getattr(executor, "_max_workers", None):
            self.capacity = size

    def submit(self, batch: Batch) -> Any:
        try:
            return self._executor.submit(self._call, batch, **self._options)
        except Exception as error:
            raise ModelError(
                f"The executor takes no more work ({error}); start it again and rerun the study."
            ) from error


class _Parcel:
    """A task that any executor can send, lambdas included."""

    __name__ = "pce_sa_run"

    def __init__(self, data: bytes):
        self._data = data

    def __call__(self, batch: Batch) -> list[Outcome]:
        return cloudpickle.loads(self._data)(batch)
