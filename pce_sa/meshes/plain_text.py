"""Mesh files that an editor has saved again, for readers that take only plain bytes."""

import codecs
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pce_sa.text import decode

# The formats' binary forms begin with no such mark.
_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE


def plain_bytes(path: Path) -> bytes:
    data = path.read_bytes()
    return decode(data).encode() if data.startswith(_MARKS) else data


@contextmanager
def plain_file(path: Path) -> Iterator[Path]:
    """The file itself, or a copy of the same name in UTF-8."""
    with open(path, "rb") as stream:
        is_marked = stream.read(4).startswith(_MARKS)
    if not is_marked:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_bytes(plain_bytes(path))
        yield copy
