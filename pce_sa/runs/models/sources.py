"""The files that make up a model. A study runs what it hashed, or stops."""

import functools
import hashlib
import json
import os
import platform
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pce_sa.errors import ModelError
from pce_sa.runs.jobs.supervisor import changed_at, content_digest, stamp


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    if path.is_dir():
        inside = sorted(p for p in path.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
        return digest([(p.relative_to(path).as_posix(), file_digest(p)) for p in inside])
    now = stamp(path)
    return content_digest(path) if now is None else _remembered_digest(path, now)


@functools.lru_cache(100_000)
def _remembered_digest(path: Path, stamp: str) -> str:
    return content_digest(path)


class Sources:
    def __init__(self, paths: Iterable[Path] = ()):
        self._host, self._pid, self._since = platform.node(), os.getpid(), time.time()
        self._digests = {path: file_digest(path) for path in paths}

    def to_watch(self, programs: Iterable[Path] | None) -> dict[str, Any]:
        """What a supervisor needs to see an edit of `programs`, or of any file. Then `verify`."""
        paths = set(self._digests if programs is None else programs)
        unknown = paths - self._digests.keys()
        # Another process may have a PATH of its own.
        if self._digests and unknown and (platform.node(), os.getpid()) == (self._host, self._pid):
            raise _changed(min(unknown))
        files = list(filter(Path.is_file, paths - unknown))
        return {
            "host": self._host,
            "since": self._since,
            "digests": {str(path): self._digests[path] for path in files},
            "stamps": {str(path): stamp(path) for path in files},
        }

    def include(self, digests: Iterable[str]) -> bool:
        """Whether each of these is the content of one of the files."""
        return set(digests) <= set(self._digests.values())

    def verify(self) -> None:
        here = platform.node() == self._host
        for path, known in self._digests.items():
            # Another machine may have its own build of a program; only a later edit counts there.
            counts = here or path.is_dir() or (path.exists() and changed_at(path) > self._since)
            if counts and not (path.exists() and file_digest(path) == known):
                raise _changed(path)


def _changed(path: Path) -> ModelError:
    return ModelError(
        f"{path} changed while the study ran, so it was stopped; no stored run has used the "
        "change. Put it back and run again, or use a new store for the new model. If the change "
        "leaves the outputs as they were, keep_runs=True (--keep-runs) keeps every run."
    )
