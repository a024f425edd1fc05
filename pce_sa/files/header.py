"""Find the header and the runs among a sheet's titles, units, comments and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.errors import InputError, listing
from pce_sa.files.cells import WHITESPACE, Cell, Sheet, is_number
from pce_sa.files.numbers import is_missing, spelling
from pce_sa.files.writing import FORMULA_STARTS

Row = tuple[int, list[Cell]]

HEADER_WITHIN = 200  # rows
FOOTER_ROWS = 8
_UNIT = re.compile(r"\s*(\[[^\]]*[^\d,\]][^\]]*\]|\s\([^)]*\))$")
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|std\.?( ?dev\.?)?|stdev|sd|count|gesamt|mittelwert",
    re.IGNORECASE,
)
_COMMON_UNITS = re.compile(
    r"[-1%]|[kMGmcµ]?(m|s|g|N|Pa|K|V|A|W|Hz|Ohm)(/\w+|\^?[23])?|deg|rad|units?|[\[(].*[\])]"
)


@dataclass(frozen=True)
class SheetColumn:
    path: Path
    name: Any  # its position, in a table with no header
    lines: list[int]
    cells: list[Cell]
    separator: str | None


def name_key(name: Any) -> str:
    return re.sub(r"[\s_]+", "_", str(name).strip().casefold())


def bare_key(name: Any) -> str:
    return name_key(_UNIT.sub("", str(name)))


def as_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip(" ").startswith(FORMULA_STARTS) else cell


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_missing(cell) and not is_number(cell)


def mostly_numbers(cells: Sequence[Cell]) -> bool:
    return sum(map(is_number, cells)) >= sum(map(_is_word, cells))


def _is_comment(cells: list[Cell]) -> bool:
    first = cells[0]
    return isinstance(first, str) and first.startswith(("#", "%", "//")) and not is_missing(first)


def _uncommented(cells: list[Cell], separator: str | None) -> list[Cell]:
    """Dakota and numpy write the header as a comment."""
    if not _is_comment(cells) or separator in (None, "json"):
        return cells
    first = str(cells[0]).lstrip("#%/").strip()
    if not first and separator == WHITESPACE:
        return cells[1:]
    return [first.strip('"') or cells[0], *cells[1:]]


def find_columns(path: Path, sheet: Sheet, expected: Sequence[str]) -> list[SheetColumn]:
    rows = sheet.rows
    sample = [
        cells
        for _, cells in rows[: 2 * HEADER_WITHIN]
        if not _is_comment(cells) and any(map(is_number, cells))
    ]
    if not sample:
        raise InputError(
            f"{path} holds no table of numbers; it needs a header row and a row a run."
        )
    width = Counter(map(len, sample[-HEADER_WITHIN:])).most_common(1)[0][0]
    typical = [cells for cells in sample if len(cells) == width][-40:]
    numeric = [mostly_numbers(cells) and any(map(is_number, cells)) for cells in zip(*typical)]
    start = (
        0 if sheet.separator == "json" else _header_row(rows, numeric, expected, sheet.separator)
    )
    if start is None:
        header: list[Any] = list(range(width))
        first = next(
            k
            for k, (_, cells) in enumerate(rows)
            if _holds_data(cells, numeric) and not _is_comment(cells)
        )
    else:
        header, first = (
            [as_text(cell) for cell in _uncommented(rows[start][1], sheet.separator)],
            start + 1,
        )
        if sheet.separator == WHITESPACE:
            header = _with_units_joined(header)
    body = _body(path, rows[first:], header, numeric, sheet.separator)
    if not body:
        raise InputError(f"{path} has a header but no runs below it.")
    lines = [line for line, _ in body]
    columns = [
        SheetColumn(path, name, lines, list(cells), sheet.separator)
        for name, cells in zip(header, zip(*(c for _, c in body)))
    ]
    return [column for column in columns if column.name != ""] or columns


def _with_units_joined(header: list[str]) -> list[str]:
    joined: list[str] = []
    for word in header:
        if joined and word[0] + word[-1] in ("[]", "()"):
            joined[-1] += " " + word
        else:
            joined.append(word)
    return joined


def _holds_data(cells: list[Cell], numeric: list[bool]) -> bool:
    return 2 * sum(is_number(cell) for cell, wanted in zip(cells, numeric) if wanted) > sum(numeric)


def _header_row(
    rows: list[Row], numeric: list[bool], expected: Sequence[str], separator: str | None
) -> int | None:
    """The row with most of the expected names, or else the one most like a header."""
    top = [_uncommented(cells, separator) for _, cells in rows[:HEADER_WITHIN]]
    keys = set(map(name_key, expected))
    hits = [
        len(keys & {form(as_text(cell)) for cell in cells for form in (name_key, bare_key)})
        for cells in top
    ]
    if any(hits):
        return max(range(len(top)), key=lambda k: (hits[k], len(top[k]) == len(numeric), -k))
    plain = [
        k
        for k, cells in enumerate(top)
        if len(cells) >= len(numeric) and _holds_data(cells, numeric)
    ]
    data = next((k for k in plain if not _is_comment(rows[k][1])), len(top) - 1)
    first = top[data]
    if any(_is_word(cell) for cell, wanted in zip(first, numeric) if wanted) or _is_time_axis(
        first
    ):
        data += 1  # a header that is partly numbers, such as the instants of a series

    def likeness(k: int) -> tuple[bool, bool, int, int]:
        names = {as_text(cell) for cell in top[k] if cell != ""}
        units = sum(bool(_COMMON_UNITS.fullmatch(name)) for name in names)
        fits = (
            len(top[k]) == len(numeric)
            or separator != WHITESPACE
            or len(top[k]) - units == len(numeric)
        )
        return fits, 2 * units <= len(names) or k == 0, min(len(names), len(numeric)), k

    wide = [
        k
        for k in range(data)
        if 2 * sum(cell != "" for cell in top[k]) >= sum(numeric) + (sum(numeric) > 1)
    ]
    fitting = [k for k in wide if likeness(k)[0] or not _is_comment(rows[k][1])]
    return max(fitting, key=likeness, default=None)


def _is_time_axis(cells: list[Cell]) -> bool:
    values = [
        cell if isinstance(cell, float) else spelling(cell).point or spelling(cell).comma or 0.0
        for cell in cells
        if is_number(cell)
    ]
    steps = np.diff(values)
    return len(values) >= 5 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3)


def _body(
    path: Path, rows: list[Row], header: list[Any], numeric: list[bool], separator: str | None
) -> list[Row]:
    """The runs, each as wide as the header."""
    body: list[Row] = []
    width = len(header)
    for position, (line, cells) in enumerate(rows):
        surely_a_run = separator == "json" or (is_number(cells[0]) and is_number(cells[-1]))
        at_foot = len(rows) - position <= FOOTER_ROWS
        if not surely_a_run and _is_remark(cells, header, numeric, body, at_foot):
            continue
        # Writers leave out trailing empty cells; that is safe only if no number can have moved.
        short = len(cells) < width and (separator == WHITESPACE or sum(numeric[len(cells) :]) > 1)
        if short or any(cell != "" for cell in cells[width:]):
            hint = "Put NaN where a value is missing, and quote text that holds the separator"
            raise InputError(
                f"{path}, row {line}: it has {len(cells)} values for the "
                f"{width} columns {listing(header, 6)}. {hint}."
            )
        body.append((line, cells[:width] + [""] * (width - len(cells))))
    return body


def _is_remark(
    cells: list[Cell], header: list[Any], numeric: list[bool], above: list[Row], at_foot: bool
) -> bool:
    """A comment, units, a repeated header, a total or a footnote."""
    if _is_comment(cells) or list(map(name_key, map(as_text, cells))) == list(
        map(name_key, header)
    ):
        return True
    words, filled = sum(map(_is_word, cells)), [k for k, cell in enumerate(cells) if cell != ""]
    if not any(map(is_number, cells)):
        if not above:
            return bool(words) or "-" in cells
        # Labels beside numbers that are all missing still make a run.
        misplaced = any(_is_word(cell) for cell, wanted in zip(cells, numeric) if wanted)
        return misplaced or words == len(filled) == 1
    if not (at_foot and above):
        return False
    if _SUMMARY.fullmatch(str(cells[filled[0]]).rstrip(":")):
        # A "max" among labels such as "min" and "max" is a run; below run numbers it is not.
        column = (row[filled[0]] for _, row in above[:200] if filled[0] < len(row))
        return not any(_SUMMARY.fullmatch(str(cell)) for cell in column)
    return len(cells) != len(header) and 2 * words > len(cells)
