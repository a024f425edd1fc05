"""The one way in which a file is written: whole, or not at all."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO


@contextlib.contextmanager
def replacing(path: Path, *, mode: int | None = None, flush: bool = True) -> Iterator[IO[bytes]]:
    """A stream to a draft that takes the file's place at the end. A failure leaves the old file.

    A link is followed, and the file keeps its permissions unless `mode` is given. Without `flush`,
    the file outlives a killed process but perhaps not a power cut.
    """
    target = path.resolve()
    if target.exists():
        if not target.is_file():
            raise OSError("it is not a regular file")
        mode = stat.S_IMODE(target.stat().st_mode) if mode is None else mode
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    first_mode = 0o666 if mode is None else 0o600
    try:
        with open(draft, "wb", opener=lambda name, how: os.open(name, how, first_mode)) as stream:
            yield stream
            if flush:
                stream.flush()
                os.fsync(stream.fileno())
        if mode is not None:
            with contextlib.suppress(PermissionError):  # some mounts have no permissions to set
                draft.chmod(mode)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
