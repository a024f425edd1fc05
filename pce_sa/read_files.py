"""The user's files that this process has read, or is about to, so that no write replaces one."""

import os
import sys
from pathlib import Path

_paths: set[Path] = set()


def note_read(path: str | os.PathLike[str]) -> None:
    """A folder stands for all that is in it."""
    _paths.add(Path(os.path.realpath(path)))


def is_read(path: Path) -> bool:
    """Under any name: through a link, a second mount, or another letter case."""
    if not path.exists():
        return False
    places = {_identity(place) for place in (path, *path.resolve().parents)} - {None}
    sources = list(_paths)
    if path.resolve().suffix == ".py":  # a model may import it
        files = (
            getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())
        )
        sources += [Path(file) for file in files if isinstance(file, str)]
    return any(_identity(source) in places for source in sources)


def _identity(path: Path) -> tuple[int, int | Path] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino or path.resolve()  # some network drives number no file
