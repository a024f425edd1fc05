"""Write files whole or not at all, and keep text as text in them."""

import contextlib
import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from pce_sa.errors import InputError
from pce_sa.text import FORMULA_STARTS

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """An interrupted or failed write leaves the old file as it was."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        with open(draft, "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}); choose another path."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def csv_text(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isnan(value):
            return ""
        return (
            "'" + value
            if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
            else value
        )

    buffer = io.StringIO()
    csv.writer(buffer).writerows([cell(value) for value in row] for row in [header, *rows])
    return buffer.getvalue()


def write_csv(path: PathLike, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    text = csv_text(header, rows)
    with replacing(path) as stream:
        # Excel reads UTF-8 only after a byte-order mark, which other tools would rather not see.
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_xlsx(path: PathLike, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Text is never a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if math.isfinite(value) else None
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"
        return text if value else None

    for row in [header, *rows]:
        sheet.append([cell(value) for value in row])
    with replacing(path) as stream:
        book.save(stream)


def as_json(value: Any) -> str:
    """Strictly valid JSON: arrays become lists, and NaN and infinities null."""

    def plain(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, Mapping):
            return {str(key): plain(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [plain(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=1, allow_nan=False, default=str)
