"""The one door through which results are written, and what it may replace."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from pce_sa import atomic
from pce_sa.errors import InputError
from pce_sa.files.authorship import Kind, is_ours, note_as_ours
from pce_sa.read_files import is_read

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class CommandTarget(os.PathLike[str]):
    """A path that a command writes. A plain path is one that a Python program has named."""

    path: Path
    force: bool = False

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__


def in_place_of(target: PathLike, path: Path) -> PathLike:
    """Another path, under the same rules."""
    return replace(target, path=path) if isinstance(target, CommandTarget) else path


def check_target(target: PathLike, kind: Kind) -> None:
    """Refuse a write that would fail, or lose something of the user's.

    A command replaces no file that it reads, and unless forced only one of ours. From Python any
    file is replaced, as by pandas, but for a user's file that pce_sa has read.
    """
    path = Path(target).expanduser()
    with _errors_worded(target):
        _check_writable(path)
        if not path.exists():
            return
        by_command = isinstance(target, CommandTarget)
        if is_read(path) and (by_command or not is_ours(path, kind)):
            raise InputError(
                f"Writing {target} would overwrite a file that is read for this study; name "
                "another file."
            )
        if isinstance(target, CommandTarget) and not target.force:
            refuse_unless_ours(path, kind)


def refuse_unless_ours(path: Path, kind: Kind) -> None:
    if path.is_file() and path.stat().st_size and not is_ours(path, kind):
        raise InputError(
            f"{path} exists and may hold results or other work of yours, since it is not as pce_sa "
            "wrote it. Move it or name another file; or give the command --force to replace it."
        )


@contextlib.contextmanager
def writing(target: PathLike, kind: Kind) -> Iterator[IO[bytes]]:
    """An interrupted or failed write leaves the old file as it was."""
    check_target(target, kind)
    path = Path(target).expanduser().resolve()
    with _errors_worded(target):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic.replacing(path) as stream:
            yield stream
    note_as_ours(path, kind)


def write(target: PathLike, kind: Kind, content: bytes) -> None:
    with writing(target, kind) as stream:
        stream.write(content)


def _check_writable(path: Path) -> None:
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise OSError("it is not a regular file")
    folder = next(filter(Path.exists, path.parents))
    if not folder.is_dir():
        raise OSError(f"{folder} is no folder")
    if not all(os.access(place, os.W_OK) for place in (folder, path) if place.exists()):
        raise OSError("it is read-only")


@contextlib.contextmanager
def _errors_worded(target: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {target} ({error.strerror or error}); choose another path."
        ) from error
