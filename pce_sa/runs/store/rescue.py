"""Runs that the database could not take, as files for its next opening."""

import base64
import contextlib
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pce_sa.atomic import replacing
from pce_sa.errors import StudyWarning, warn
from pce_sa.runs.store import codec

RESERVE, RESERVE_BYTES = "reserve", 2**20
Row = tuple[Any, ...]


def make_reserve(store: Path) -> None:
    with contextlib.suppress(OSError):
        if not (store / RESERVE).exists():
            (store / RESERVE).write_bytes(os.urandom(RESERVE_BYTES))


def _folders(store: Path) -> list[Path]:
    elsewhere = f"pce_sa-rescue-{codec.run_id({'store': str(store)})}"
    return [store, Path(tempfile.gettempdir()) / elsewhere]


def rescue(store: Path, row: Row) -> None:
    """Free the reserve and write the run beside the database, or else on the temporary disk."""
    text = json.dumps([*row[:3], row[3] and base64.b64encode(row[3]).decode(), *row[4:]])
    with contextlib.suppress(OSError):
        (store / RESERVE).unlink(missing_ok=True)
    for folder in _folders(store):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            with replacing(folder / f"{row[0]}.rescued") as stream:
                stream.write(text.encode())
            return
    print(f"No disk took a rescue file, so run {row[0]} may be made again.", file=sys.stderr)


def rescued(store: Path, remove: bool) -> Iterator[Row]:
    """With `remove`, each file goes once the caller has taken its row and asks for the next."""
    own, shared = _folders(store)
    # The temporary disk is everyone's: take from it only what the store's owner wrote.
    ours = own.is_dir() and shared.is_dir() and shared.stat().st_uid == own.stat().st_uid
    for path in [*own.glob("*.rescued"), *(shared.glob("*.rescued") if ours else ())]:
        with contextlib.suppress(FileNotFoundError):  # another process was quicker
            try:
                key, point, layout, data, *rest = json.loads(text := path.read_bytes())
                row = (key, point, layout, data and base64.b64decode(data), *rest, None)[:9]
            except (ValueError, TypeError):
                row = ()
            if len(row) == 9:
                yield row
            elif text and remove:
                path.replace(path.with_suffix(".unreadable"))
                warn(
                    f"The rescue file {path} is damaged; its run will be made again.", StudyWarning
                )
            if remove:
                path.unlink()
