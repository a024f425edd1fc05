"""What a program wrote, kept in a zip for each run so that its outputs can be read again."""

import json
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import IO

from pce_sa.atomic import replacing

MANIFEST = "pce_sa.left_out.json"
BEST_COMPRESSION = 20  # a file this many times the limit is not even tried


def path_of(store: Path, run_id: str) -> Path:
    return store / "files" / f"{run_id}.zip"


def written_files(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]


def keep_files(
    folder: Path, wanted: Iterable[str], given: set[str], target: Path, limit: float
) -> None:
    """Keep the `wanted` files that fit in `limit` bytes, in order, and list all others.

    `given` are those that the run was handed, which can be made again.
    """
    present = set(written_files(folder))
    names = [
        name for name in dict.fromkeys(PurePath(n).as_posix() for n in wanted) if name in present
    ]
    names = [name for name in names if (folder / name).stat().st_size <= BEST_COMPRESSION * limit]
    target.parent.mkdir(exist_ok=True)
    with replacing(target, flush=False) as stream:
        while not _all_fit(folder, names, sorted(present - set(names) - given), stream, limit):
            stream.seek(0)
            stream.truncate()


def _all_fit(
    folder: Path, names: list[str], left_out: list[str], stream: IO[bytes], limit: float
) -> bool:
    """Write the archive, unless a file passes the limit; that is then taken off `names`."""
    options = {"compresslevel": 3, "strict_timestamps": False}
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, **options) as archive:  # type: ignore[call-overload]
        for name in names:
            archive.write(folder / name, name)
            if sum(entry.compress_size for entry in archive.infolist()) > limit:
                names.remove(name)
                return False
        archive.writestr(MANIFEST, json.dumps(left_out))
    return True


def restore_files(source: Path, folder: Path) -> list[str] | None:
    """Gives the names of the files that were not kept, or None if nothing was.

    Each is stood in for by a folder, so that a reader which needs it fails.
    """
    try:
        with zipfile.ZipFile(source) as archive:
            left_out = json.loads(archive.read(MANIFEST))
            archive.extractall(folder, [name for name in archive.namelist() if name != MANIFEST])
    except (FileNotFoundError, KeyError, ValueError, zipfile.BadZipFile):
        return None
    for name in left_out:
        if (path := (folder / name).resolve()).is_relative_to(folder.resolve()):
            path.unlink(missing_ok=True)
            path.mkdir(parents=True)
    return left_out
