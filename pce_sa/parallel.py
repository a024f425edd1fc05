"""Our own arithmetic on all cores: whole fits in processes, and large arrays in threads."""

import contextlib
import importlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

T = TypeVar("T")

WORTH_SECONDS = 8.0  # of work left for each process; a new one takes a third of that to start
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
MOST_THREADS = 4  # each holds a block's temporaries, and all share one way to memory


def for_each_block(work: Callable[[slice], object], blocks: Iterable[slice]) -> None:
    """On the threads that BLAS would take, which gains little from them on thin matrices."""
    parts = list(blocks)
    if len(parts) == 1:
        work(parts[0])
        return
    with _blas().limit(limits=1) as before:
        threads = min(before.get_original_num_threads().get("blas") or 1, MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            # The context carries numpy's handling of overflow.
            for task in [pool.submit(copy_context().run, work, part) for part in parts]:
                task.result()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def run_all(tasks: Sequence[Callable[[], T]], light: bool = True) -> list[T]:
    """Their results, in order. Tasks that are not `light` carry too much data to be sent.

    This process works from the first task on, and helpers from the last. Whatever a helper fails
    to do is done here, so errors and results are those of a single process.
    """
    found: dict[int, T] = {}
    waiting, start = deque(range(len(tasks))), time.perf_counter()
    with contextlib.ExitStack() as stack:
        helpers: list[threading.Thread] = []
        if light and len(tasks) > 2:  # round as a helper does: the clock decides who does what
            stack.enter_context(threadpool_limits(1, user_api="blas"))
        while (k := _take(waiting.popleft)) is not None:
            found[k] = tasks[k]()
            left = (time.perf_counter() - start) / len(found) * len(waiting)
            if light and len(found) == 2 and left > WORTH_SECONDS:
                helpers = _start_helpers(
                    stack, int(left / WORTH_SECONDS * 2), tasks, waiting, found
                )
        for helper in helpers:
            helper.join()
        return [found[k] if k in found else task() for k, task in enumerate(tasks)]


def _take(pop: Callable[[], int]) -> int | None:
    try:
        return pop()
    except IndexError:
        return None


def _start_helpers(
    stack: contextlib.ExitStack,
    most: int,
    tasks: Sequence[Callable[[], Any]],
    waiting: deque[int],
    found: dict[int, Any],
) -> list[threading.Thread]:
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    def help_with(worker: Any) -> None:
        with contextlib.suppress(Exception):  # as in a process that may have no children
            worker.submit(_prepare, getattr(tasks[0], "func", tasks[0]).__module__).result()
            while (k := _take(waiting.pop)) is not None:
                found[k] = worker.submit(tasks[k]).result()

    helpers = []
    for _ in range(min(cpu_count() - 1, most, len(waiting) - 1)):
        worker = ProcessPoolExecutor(1, env=ONE_THREAD)
        stack.callback(worker.shutdown, kill_workers=True)
        helpers.append(threading.Thread(target=help_with, args=(worker,), daemon=True))
        helpers[-1].start()
    return helpers


def _prepare(module: str) -> None:
    importlib.import_module(module)
