"""A progress bar on stderr: done, failed and time left."""

import sys
from typing import Any


class Progress:
    """`show=None` means: on a terminal only. It appears with the first run that is needed."""

    def __init__(self, show: bool | None):
        self._show = bool(sys.stderr and sys.stderr.isatty()) if show is None else show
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
