"""Compressed files and archives."""

import io
import tarfile
import zipfile
from pathlib import Path
from typing import IO

from pce_sa.errors import InputError, listing
from pce_sa.tables.sheets import MAX_BYTES


def unpacked(path: Path, data: bytes) -> bytes:
    """What gzip, bzip2, xz or zstd has packed, or the only file in a zip or tar archive."""
    try:
        for opener in _decompressed, _only_member:
            if stream := opener(path, data):
                data = stream.read(MAX_BYTES + 1)
                if len(data) > MAX_BYTES:
                    raise InputError(
                        f"{path} unpacks to over {MAX_BYTES / 10**6:g} MB, the limit for a table."
                    )
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{path} cannot be unpacked ({error}); copy or pack it again.") from None
    return data


def _decompressed(path: Path, data: bytes) -> IO[bytes] | None:
    from xopen import xopen

    packed = io.BytesIO(data)
    stream = xopen(packed, "rb", threads=0)
    return None if stream is packed else stream


def _only_member(path: Path, data: bytes) -> IO[bytes] | None:
    stream = io.BytesIO(data)
    if data.startswith(b"PK\x03\x04") and zipfile.is_zipfile(stream):
        archive = zipfile.ZipFile(stream)
        names, extract = [e.filename for e in archive.infolist() if not e.is_dir()], archive.open
        if "[Content_Types].xml" in names or all(name.endswith(".npy") for name in names):
            return None
    elif data[257:262] == b"ustar":
        tar = tarfile.TarFile(fileobj=stream)
        names, extract = [e.name for e in tar if e.isfile()], tar.extractfile  # type: ignore[assignment]
    else:
        return None
    names = [name for name in names if not Path(name).name.startswith(".")]  # as macOS adds
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} files: {listing(sorted(names), 8)}. "
            "Unpack it, and give the table of runs, or that of the inputs and that of the outputs."
        )
    return extract(names[0])
