"""External programs in process groups of their own, so that stopping one stops its children."""

import contextlib
import os
import signal
import subprocess
import threading
from collections.abc import Sequence
from typing import Any

import psutil


class ProcessGroups:
    """The programs that one study has running in this process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: set[int] = set()
        self._stopped = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ProcessGroups, ()

    def run(self, arguments: Sequence[str], timeout: float | None, **options: Any) -> int | None:
        """The exit code, or None after a timeout."""
        with self._lock:
            if self._stopped:
                raise KeyboardInterrupt
            process = subprocess.Popen(arguments, start_new_session=True, **options)
            self._running.add(process.pid)
        try:
            return process.wait(timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.returncode is None:
                kill_tree(process.pid)
                process.wait()
            with self._lock:
                self._running.discard(process.pid)

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for pid in self._running:
                kill_tree(pid)


def descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill_tree(pid: int) -> None:
    """Kill a process, its group, and descendants that have left the group."""
    others = descendants(pid)
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)
        else:
            os.kill(pid, signal.SIGTERM)
    for process in others:
        with contextlib.suppress(psutil.Error):
            process.kill()
