"""Our own arithmetic on all cores, where that pays for starting processes."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

WORTH_SECONDS = 6.0  # of work left; a worker takes about a third of that to start
IDLE_SECONDS = 15


def run_all(tasks: Sequence[Callable[[], T]], light: bool = True) -> list[T]:
    """Their results, in order. Tasks that are not `light` carry too much data to be sent."""
    found: list[T] = []
    start = time.perf_counter()
    for done, task in enumerate(tasks):
        left = len(tasks) - done
        if (
            light
            and done
            and left > 1
            and (time.perf_counter() - start) / done * left > WORTH_SECONDS
        ):
            import joblib

            with joblib.parallel_config(
                "loky", inner_max_num_threads=1, idle_worker_timeout=IDLE_SECONDS
            ):
                pool = joblib.Parallel(min(joblib.cpu_count(), left), max_nbytes=None)
                return found + pool(joblib.delayed(own)() for own in tasks[done:])
        found.append(task())
    return found
