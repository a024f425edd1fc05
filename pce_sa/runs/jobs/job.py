"""A job as its starter sees it: a folder in which any later process can find it."""

import contextlib
import json
import os
import platform
import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from pce_sa.runs.jobs.supervisor import HEARTBEAT_SECONDS, JOB, STATE, STOP, end_tree

SILENT_SECONDS = 12 * HEARTBEAT_SECONDS  # after which a job on another host counts as lost


@dataclass(frozen=True)
class End:
    """`how` is the exit code; or "timeout", "stopped", "terminated", "lost", or a reason."""

    how: int | str
    seconds: float = 0.0
    free: int | None = None  # bytes, on the disk of the run's folder
    log: str = ""  # of the scheduler


@dataclass(frozen=True)
class Job:
    path: Path

    @property
    def description(self) -> dict[str, Any] | None:
        """None until the run's folder is ready."""
        try:
            return json.loads((self.path / JOB).read_text())
        except (OSError, ValueError):
            return None

    def describe(self, **description: Any) -> None:
        draft = self.path / f"{JOB}.{os.getpid()}"
        # The environment may hold licence keys.
        with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as stream:
            json.dump(description | {"path": [str(Path(psutil.__file__).parents[1])]}, stream)
        draft.replace(self.path / JOB)

    @property
    def state(self) -> dict[str, Any] | None:
        """None until a supervisor has it; empty while that is writing."""
        try:
            return json.loads((self.path / STATE).read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            return {}

    @property
    def end(self) -> End | None:
        state = self.state or {}
        return End(state["end"], state["seconds"], state["free"]) if "end" in state else None

    def is_lost(self) -> bool:
        """Whether its supervisor has died without recording an end."""
        state = self.state
        if state is None:
            return not self.path.exists()
        if state.get("host", "").casefold() == platform.node().casefold():
            dead = not is_alive(state["pid"], state["started"])
        else:
            try:
                dead = time.time() - (self.path / STATE).stat().st_mtime > (
                    SILENT_SECONDS if state else 10
                )
            except OSError:
                dead = True
        return dead and self.end is None

    def end_orphan(self) -> None:
        """A program whose supervisor is gone has no timeout, and its exit code goes nowhere."""
        state = self.state or {}
        here = state.get("host", "").casefold() == platform.node().casefold()
        if here and "program" in state and is_alive(state["program"], state["started"]):
            end_tree(state["program"])

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            (self.path / STOP).touch()

    def release(self, keep_folder: bool) -> None:
        """Forget the job. Its description goes first, so that no half of it is found again."""
        description = self.description
        with contextlib.suppress(OSError):
            (self.path / JOB).unlink()
        if description and not keep_folder:
            shutil.rmtree(description["folder"], ignore_errors=True)
        shutil.rmtree(self.path, ignore_errors=True)


def is_alive(pid: int, known_at: float) -> bool:
    """Whether the process that had this number at that time, or just after, still runs."""
    try:
        process = psutil.Process(pid)
        return process.create_time() < known_at + 30 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
