"""Whether a file is one that pce_sa wrote, with nothing of the user's added to it.

Most say so by their content, and so are known on any machine. Those that cannot, such as a table
of predictions, are known by a note of their digest in the user's cache folder.
"""

import contextlib
import csv
import enum
import hashlib
import io
import json
import re
import zipfile
from pathlib import Path

from pce_sa.atomic import replacing

RESULT_FORMAT = "pce_sa result"
INDEX_KINDS = ("first_order", "total_order", "shapley")
INDEX_HEADER = [
    "output",
    "input",
    "at",
    *(kind + end for kind in INDEX_KINDS for end in ("", "_low", "_high")),
    "indices",
    "trusted",
]
_SEAL_START = b"<!-- written by pce_sa, "
_SEAL = _SEAL_START + b"sha256 %s -->\n"
_MADE_WITH = re.compile(rb'<th scope="row">page made with</th><td[^>]*>pce_sa ')


class Kind(enum.Enum):
    RESULT = enum.auto()
    REPORT = enum.auto()
    EXPORT = enum.auto()
    TABLE_OR_PLOT = enum.auto()  # known by a note
    STARTER = enum.auto()  # the user's from the start


def sealed(markup: bytes) -> bytes:
    """HTML or XML, with a last comment that any edit breaks."""
    lines = markup.replace(b"\r\n", b"\n")  # git on Windows changes their ends
    return markup + _SEAL % hashlib.sha256(lines).hexdigest().encode()


def is_ours(path: Path, kind: Kind) -> bool:
    """One of another kind is not: a report must not take the place of a saved result."""
    if not _needs_note(path, kind):
        return _shows_itself(path, kind)
    of_content, of_path = _notes(path, kind)
    # Where we wrote other content, one that still looks like ours has been edited.
    return of_content.exists() or (not of_path.exists() and _shows_itself(path, kind))


def note_as_ours(path: Path, kind: Kind) -> None:
    # Without the notes, the next command only asks before it replaces the file.
    with contextlib.suppress(OSError):
        for note in _notes(path, kind) if _needs_note(path, kind) else ():
            note.parent.mkdir(parents=True, exist_ok=True)
            with replacing(note, flush=False):
                pass


def _needs_note(path: Path, kind: Kind) -> bool:
    """Whether it has no room for a seal."""
    is_plain = path.suffix.lower() in (".csv", ".json")
    return kind is Kind.TABLE_OR_PLOT or (kind is Kind.EXPORT and is_plain)


def _notes(path: Path, kind: Kind) -> list[Path]:
    """Empty files, named by the digests of its content and of its path."""
    import platformdirs

    with open(path, "rb") as stream:
        digests = hashlib.file_digest(stream, "sha256"), hashlib.sha256(bytes(path.resolve()))
    folder = platformdirs.user_cache_path("pce_sa", appauthor=False) / kind.name.lower()
    return [folder / digest.hexdigest() for digest in digests]


def _shows_itself(path: Path, kind: Kind) -> bool:
    with contextlib.suppress(ValueError, LookupError, TypeError, csv.Error, zipfile.BadZipFile):
        if kind is Kind.RESULT:
            with zipfile.ZipFile(path) as archive:
                return json.loads(archive.read("manifest.json"))["format"] == RESULT_FORMAT
        if kind is Kind.REPORT:
            return _is_report(path.read_bytes())
        if kind is Kind.EXPORT:
            return _is_export(path.read_bytes())
    return False


def _is_sealed(data: bytes) -> bool:
    return sealed(data.rpartition(_SEAL_START)[0]).rstrip() == data.rstrip()


def _is_report(data: bytes) -> bool:
    """Those of the first releases have no seal."""
    return _is_sealed(data) if _SEAL_START in data else bool(_MADE_WITH.search(data))


def _is_export(data: bytes) -> bool:
    if data.startswith(b"<"):
        return _is_sealed(data)
    text = data.decode("utf-8-sig")
    if text.startswith("{"):
        keys = {"version", "inputs", "indices", "design", "runs", "failed", "notes", "outputs"}
        return json.loads(text).keys() - {"reliability", "calibration"} == keys
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    return header == INDEX_HEADER and all(
        len(row) == len(header) and row[-1] in ("True", "False") for row in rows
    )
