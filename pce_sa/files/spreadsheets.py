"""Rows as CSV or as a workbook, in which text stays text."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from pce_sa.tables.numbers import kind
from pce_sa.tables.units import split_unit
from pce_sa.text import FORMULA_STARTS


def csv_text(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isnan(value):
            return ""
        return "'" + value if isinstance(value, str) and _is_formula(value) else value

    buffer = io.StringIO()
    csv.writer(buffer).writerows([cell(value) for value in row] for row in [header, *rows])
    return buffer.getvalue()


def _is_formula(text: str) -> bool:
    """A signed number, as in -5 or -5 mm, is none, and nor is a lone dash."""
    text = text.lstrip(" ")
    if not text.startswith(FORMULA_STARTS):
        return False
    number, unit = split_unit(text)
    is_plain = kind(number) != "w" and all(c.isalnum() or c in "°/^" for c in unit)
    return not (text[0] in "+-" and is_plain)


def csv_bytes(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> bytes:
    text = csv_text(header, rows)
    # Excel reads UTF-8 only after a byte-order mark, which other tools would rather not see.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def xlsx_bytes(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> bytes:
    """Text is never a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return None if isinstance(value, float) and not math.isfinite(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"
        return text if value else None

    for row in [header, *rows]:
        sheet.append([cell(value) for value in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
