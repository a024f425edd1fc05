"""A job as its starter sees it: a folder in which any later process can find it."""

import contextlib
import json
import os
import platform
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from pce_sa.atomic import replacing
from pce_sa.runs.jobs import supervisor
from pce_sa.runs.jobs.supervisor import FOLDERS, JOB, STATE, STDERR, STDOUT, STOP
from pce_sa.runs.outcome import LOG_CHARACTERS
from pce_sa.text import decode

SILENT_SECONDS = 12 * supervisor.HEARTBEAT_SECONDS  # after which a job on another host is lost
LOST = "lost"


@dataclass(frozen=True)
class End:
    """`how` is the exit code, or what kept the program from its end."""

    how: int | str
    seconds: float = 0.0
    size: int = 0  # of the run's folder
    full: bool = False  # its disk was, at some time
    moved: bool = False  # the store was, while the program ran
    edits: tuple[str, ...] = ()  # digests that its programs had meanwhile, other than the study's
    log: str = ""  # of the scheduler


@dataclass(frozen=True)
class Job:
    """`root` holds its run folder, unless the store does."""

    path: Path
    root: Path | None = None

    def read(self, name: str) -> Any:
        """One of its JSON files: None if there is none, and empty while it is being written."""
        try:
            # NFS would remember for a minute that a name was missing, but lists a folder afresh.
            there = name in os.listdir(self.path)
            return json.loads((self.path / name).read_bytes()) if there else None
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValueError:
            return {}

    @property
    def description(self) -> dict[str, Any]:
        """Empty until the run's folder is ready."""
        return self.read(JOB) or {}

    def describe(self, **description: Any) -> None:
        description |= {"home": str(self.path), "path": [str(Path(psutil.__file__).parents[1])]}
        # The environment may hold licence keys.
        with replacing(self.path / JOB, mode=0o600, flush=False) as stream:
            stream.write(json.dumps(description).encode())

    @property
    def folder(self) -> Path:
        """The run's, found by its name, since the store may have been moved or copied."""
        recorded = Path(self.description.get("folder", self.path / "released"))
        near = [self._folders, self.root or recorded.parent]
        return next(filter(Path.is_dir, (root / recorded.name for root in near)), recorded)

    @property
    def owns_folder(self) -> bool:
        """After a move or copy, a folder that stayed where it was may be another store's too."""
        inside = self.folder.parent == self._folders
        return inside or self._stayed or str(self.folder) != self.description.get("folder")

    def fetch_folder(self, original: "Job") -> None:
        """Replace its own, which a kill in the midst of this may have left missing."""
        source = original.folder
        own = self._folders / source.name if source.parent == original._folders else self.folder
        if source.is_dir() and own != source:
            shutil.rmtree(own, ignore_errors=True)
            shutil.copytree(source, own, symlinks=True)

    @property
    def _folders(self) -> Path:
        return self.path.parents[1] / FOLDERS

    @property
    def _stayed(self) -> bool:
        return self.description.get("home") == str(self.path)

    @property
    def original(self) -> "Job | None":
        """In a copy of a store, the job that this is a copy of, while that exists."""
        own, state = self.description, self.state or {}
        for home in filter(None, [state.get("home"), own.get("home")]):
            with contextlib.suppress(FileNotFoundError, PermissionError):
                is_other = os.stat(home).st_ino != self.path.stat().st_ino  # not another mount
                if own and is_other and (other := Job(Path(home))).description == own:
                    return other
        return None

    @property
    def state(self) -> dict[str, Any] | None:
        """None until a supervisor has it."""
        return self.read(STATE)

    @property
    def end(self) -> End | None:
        state = self.state or {}
        if "end" not in state:
            return None
        full = state["free"] is not None and state["free"] < supervisor.FULL_DISK_BYTES
        # A finished run is stored data, which earlier formats hold without these.
        size, moved, edits = state.get("size", 0), state.get("moved", False), state.get("edits", ())
        return End(state["end"], state["seconds"], size, full, moved, tuple(edits))

    @property
    def heartbeat(self) -> float:
        with contextlib.suppress(FileNotFoundError):
            return (self.path / STATE).stat().st_mtime if self.state is not None else 0.0
        return 0.0

    @property
    def log(self) -> str:
        """The last of what the program printed."""
        parts = []
        for label, path in ("stdout", self.folder / STDOUT), ("stderr", self.folder / STDERR):
            if path.is_file() and (size := path.stat().st_size):
                with open(path, "rb") as stream:
                    stream.seek(max(0, size - LOG_CHARACTERS // 2))
                    parts.append(f"--- {label} ---\n{decode(stream.read()).rstrip()}")
        return "\n".join(parts)

    def is_lost(self, silent: float) -> bool:
        """Whether its supervisor died without recording an end, after `silent` s of no beat."""
        state = self.state or {}
        dead = not is_alive(state["pid"], state["started"]) if _here(state) else None
        return (silent > SILENT_SECONDS if dead is None else dead) and self.end is None

    def is_torn(self, end: End) -> bool:
        """Whether its folder is gone, or was copied before the program had written it all."""
        whole = self._stayed or supervisor.size_of(self.folder) >= end.size
        return not (whole and self.folder.is_dir())

    def end_orphan(self) -> None:
        """A program whose supervisor is gone has no timeout, and its exit code goes nowhere."""
        state = self.state or {}
        if (
            _here(state)
            and "program" in state
            and is_alive(state["program"], state["program_started"])
        ):
            supervisor.end_tree(state["program"])

    @property
    def is_stopped(self) -> bool:
        return (self.path / STOP).exists()

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            (self.path / STOP).touch()

    def release(self, keep_folder: bool) -> None:
        """Forget the job. Its description goes first, so that no half of it is found again."""
        folder, keep_folder = self.folder, keep_folder or not self.owns_folder
        with contextlib.suppress(OSError):
            (self.path / JOB).unlink()
        if not keep_folder:
            shutil.rmtree(folder, ignore_errors=True)
        shutil.rmtree(self.path, ignore_errors=True)


def _here(state: dict[str, Any]) -> bool:
    return bool(state.get("host", "").casefold() == platform.node().casefold())


def is_alive(pid: int, birth: Any) -> bool:
    """`birth` is what `supervisor.birth` gave for the process."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        if isinstance(birth, str):
            return supervisor.birth(pid) == birth
        return bool(process.create_time() < birth + 30)
    except psutil.Error:
        return False
