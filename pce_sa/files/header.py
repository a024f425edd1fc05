"""Find the header and the runs among a sheet's titles, units, comments and totals."""

from __future__ import annotations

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
_UNIT = re.compile(r"\s*(\[[^\]]*[^\d,\]][^\]]*\]|\s\([^)]*\))$")
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|std\.?( ?dev\.?)?|stdev|sd|count|gesamt|mittelwert",
    re.IGNORECASE,
)
_COMMON_UNITS = {
    "-",
    "1",
    "%",
    "m",
    "mm",
    "km",
    "s",
    "ms",
    "kg",
    "N",
    "kN",
    "Pa",
    "kPa",
    "MPa",
    "GPa",
    "K",
    "deg",
    "rad",
    "V",
    "A",
    "W",
    "Hz",
    "Ohm",
    "m/s",
    "m2",
    "m^2",
    "kg/m3",
    "unit",
    "units",
}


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
        units = sum(name[0] + name[-1] in ("[]", "()") or name in _COMMON_UNITS for name in names)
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
    """The runs: not comments, units, repeated headers, totals or footnotes."""
    body: list[Row] = []
    width, names = len(header), [name_key(name) for name in header]
    for line, cells in rows:
        if separator != "json" and not (is_number(cells[0]) and is_number(cells[-1])):
            words = [cell for cell in cells if _is_word(cell)]
            if _is_comment(cells) or [name_key(as_text(cell)) for cell in cells] == names:
                continue
            if (
                words
                and not any(map(is_number, cells))
                and not _is_labelled_run(cells, numeric, bool(body))
            ):
                continue
            leading = next((k for k, cell in enumerate(cells) if cell != ""), 0)
            if (
                _SUMMARY.fullmatch(str(cells[leading]).rstrip(":"))
                and line > rows[-min(len(rows), 8)][0] - 1
                and body
                and _breaks_pattern(body, leading)
            ):
                continue
            if (
                len(cells) != width
                and len(words) > len(cells) / 2
                and line > rows[-min(len(rows), 8)][0] - 1
            ):
                continue
        # Writers leave out trailing empty cells; that is safe only if no number can have moved.
        short = len(cells) < width and (separator == WHITESPACE or sum(numeric[len(cells) :]) > 1)
        if short or any(cell != "" for cell in cells[width:]):
            hint = (
                "Put NaN where a value is missing"
                if short
                else "Quote cells that hold the separator, and check the header"
            )
            raise InputError(
                f"{path}, row {line}: it has {len(cells)} values for the "
                f"{width} columns {listing(header, 6)}. {hint}."
            )
        body.append((line, cells[:width] + [""] * (width - len(cells))))
    return body


def _is_labelled_run(cells: list[Cell], numeric: list[bool], within_body: bool) -> bool:
    """A full row with labels but no numbers is a run whose numbers are missing, not a remark."""
    in_numbers = [cell for cell, wanted in zip(cells, numeric) if wanted]
    return (
        within_body and sum(cell != "" for cell in cells) > 1 and not any(map(_is_word, in_numbers))
    )


def _breaks_pattern(body: list[Row], position: int) -> bool:
    """A "max" among labels such as "min" and "max" is a run; one below run numbers is not."""
    return not any(
        _SUMMARY.fullmatch(str(cells[position])) for _, cells in body[:200] if position < len(cells)
    )
