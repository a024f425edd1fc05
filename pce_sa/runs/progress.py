"""Signs of life on stderr: a bar for the runs, and a clock for our own arithmetic."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE = 2.0  # seconds
_SHOWING = threading.Lock()


def _is_watched() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def working(what: str, show: bool | None = None) -> Iterator[None]:
    """Say `what` goes on, once that takes long; by default on a terminal or in a notebook.

    Only the outermost speaks.
    """
    show = _is_watched() or "ipykernel" in sys.modules if show is None else show
    if not _SHOWING.acquire(blocking=False):
        yield
        return
    done = threading.Event()

    def speak() -> None:
        if show and not done.wait(PATIENCE):
            from rich import console, progress

            columns = progress.SpinnerColumn(), what, progress.TimeElapsedColumn()
            quiet = {"redirect_stdout": False, "redirect_stderr": False, "transient": True}
            with progress.Progress(*columns, console=console.Console(stderr=True), **quiet) as line:  # type: ignore[arg-type]
                line.add_task("", total=None)
                done.wait()

    speaker = threading.Thread(target=speak, daemon=True)
    speaker.start()
    try:
        yield
    finally:
        done.set()
        speaker.join()
        _SHOWING.release()


class Progress:
    """`show=None` means: on a terminal only. It appears with the first run that is needed."""

    def __init__(self, show: bool | None):
        self._show = _is_watched() if show is None else show
        self._bar: Any = None
        self._expected = self._planned = self._done = self._failed = 0

    def expect(self, runs: int) -> None:
        """The size of a study whose runs come in several batches."""
        self._expected = runs

    def plan(self, runs: int, known: int) -> None:
        self._planned += runs
        self._expected -= known
        if self._show and runs and self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                "Runs",
                progress.BarColumn(),
                "{task.completed:.0f}/{task.total:.0f} done, {task.fields[failed]} failed,",
                progress.TimeRemainingColumn(),
                "left",
                console=console.Console(stderr=True),
                speed_estimate_period=30 * 86400,
                redirect_stdout=sys.stdout.isatty(),
            )
            self._task = self._bar.add_task("", total=runs, failed=0)
            self._bar.start()
        self.advance(0, 0)

    def advance(self, done: int, failed: int) -> None:
        self._done, self._failed = self._done + done, self._failed + failed
        if self._bar:
            total = max(self._planned, self._expected)
            self._bar.update(self._task, completed=self._done, total=total, failed=self._failed)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
