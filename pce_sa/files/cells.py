"""A table file as rows of cells, whatever its format."""

import csv
import io
import json
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError, suggest
from pce_sa.files.numbers import is_missing, spelling
from pce_sa.text import decode

MAX_BYTES = 200_000_000
MAX_CELLS = 10_000_000
SNIFFED_LINES, SNIFFED_COLUMNS = 200, 60
WHITESPACE = " "
_WORDS = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
# Such as "5;2" or "5 2": numbers that the wrong separator has cut apart.
_TORN = re.compile(r"[-+\d.,eE]*\d[;\t| ,]+[-+\d.,eE;\t| ]*")

#: Text, or a number where the format stores numbers as such.
Cell = str | float


@dataclass(frozen=True)
class Sheet:
    rows: list[tuple[int, list[Cell]]]  # with their line numbers; empty rows are left out
    separator: str | None = None  # None where cells have places of their own


def read_bytes(path: Path, most: int, what: str) -> bytes:
    try:
        with open(path, "rb") as stream:
            data = b"" if path.stat().st_size > most else stream.read(most + 1)
        if len(data) > most or path.stat().st_size > most:
            raise InputError(f"{path} is over {most / 10**6:g} MB, the limit for {what}.")
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    return data


def read_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    try:
        text = decode(data, encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as {encoding!r} ({error}); check the encoding."
        ) from None
    if "\x00" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or xlsx.")
    return text


def read_sheet(path: Path, sheet: str | None, encoding: str | None, wanted: list[str]) -> Sheet:
    data = read_bytes(path, MAX_BYTES, "a table")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data, sheet, wanted)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as xlsx or CSV.")
    text = read_text(path, data, encoding)
    if re.match(r'[\s[]*\{\s*"', text):
        return _json_lines(path, text)
    lines = text.split("\n")
    if stated := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip("\n "), re.IGNORECASE):
        lines[0] = ""
    filled = [line for line in lines if line.strip(" \t,;")]
    separator = (
        stated[1]
        if stated
        else max("\t;,| ", key=lambda mark: _plausibility(filled[:SNIFFED_LINES], mark))
    )
    if filled and len(filled) * len(next(_split(filled[-1:], separator), (0, []))[1]) > MAX_CELLS:
        raise _too_large(path)
    try:
        return Sheet(
            [(number, list(cells)) for number, cells in _split(lines, separator) if any(cells)],
            separator,
        )
    except csv.Error as error:
        raise InputError(
            f"{path} is not a table ({error}); look for a quote that is never closed."
        ) from None


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} has over {MAX_CELLS:,} cells, the limit for a table; drop rows or columns."
    )


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == WHITESPACE:
        for number, line in enumerate(lines, start=1):
            line = line if " " in line else line.replace("\xa0", " ")
            yield (
                number,
                [quoted.replace('""', '"') or bare for quoted, bare in _WORDS.findall(line)],
            )
        return
    # A stray quote in a comment must not swallow the rows after it.
    plain = (
        line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line
        for line in lines
    )
    reader = csv.reader((line + "\n" for line in plain), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(
            cell.count("\n") > 20 or ("\n" in cell and cell.count(separator) > 3) for cell in cells
        ):
            raise csv.Error(f"a cell runs on to line {reader.line_num}")
        yield reader.line_num, [cell.strip().strip("\u200b") for cell in cells]


def _plausibility(lines: list[str], separator: str) -> tuple[float, bool]:
    """The right separator leaves clean numbers, in rows as wide as each other and their header."""
    try:
        rows = [cells for _, cells in _split(lines, separator) if any(cells)]
    except csv.Error:
        rows = [[cell.strip('" ') for cell in line.split(separator)] for line in lines]
    numbers = [sum(map(is_number, cells[:SNIFFED_COLUMNS])) for cells in rows]
    data = [cells for cells, count in zip(rows, numbers) if count]
    if not data:
        return 0, False
    width, regular = Counter(map(len, data)).most_common(1)[0]
    filled = [cell for cells in data for cell in cells[:SNIFFED_COLUMNS] if not is_missing(cell)]
    torn = sum(bool(_TORN.fullmatch(cell)) and not is_number(cell) for cell in filled)
    headed = any(len(cells) >= width and not count for cells, count in zip(rows, numbers))
    score = regular / len(data) + (sum(numbers) / 2 - 3 * torn) / max(len(filled), 1) + headed / 2
    return round(score, 1), width > 1


def _workbook(path: Path, data: bytes, name: str | None, wanted: list[str]) -> Sheet:
    import openpyxl

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 2 * MAX_BYTES
        ):
            raise _too_large(path)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        )
        titles = [page.title for page in values.worksheets]
        if name is not None and name not in titles:
            raise InputError(f"{path} has no sheet {name!r}. {suggest(name, titles)}")
        pages = {
            title: _page(path, values[title], formulas[title])
            for title in ([name] if name else titles)
        }
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is not a whole xlsx workbook ({error}); save it again as xlsx or CSV."
        ) from error
    tables = {
        title: rows
        for title, rows in pages.items()
        if sum(any(is_number(cell) for cell in cells) for _, cells in rows) > 1
    }
    keys = {word.casefold() for word in wanted}
    named = {
        t: rows
        for t, rows in tables.items()
        if any(keys & {str(c).casefold() for c in cells} for _, cells in rows[:50])
    }
    if len(candidates := named or tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {', '.join(candidates)}; "
            "choose one with sheet= (--sheet)."
        )
    return Sheet(next(iter((candidates or pages).values())))


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or spelling(cell).is_number


def _page(path: Path, values: Any, formulas: Any) -> list[tuple[int, list[Cell]]]:
    values.reset_dimensions()  # some writers state them wrongly
    formulas.reset_dimensions()
    rows, count = [], 0
    for number, (shown, written) in enumerate(
        zip(values.iter_rows(values_only=True), formulas.iter_rows()), start=1
    ):
        if (count := count + len(shown) + 1) > MAX_CELLS:
            raise _too_large(path)
        for value, cell in zip(shown, written):
            if value is None and cell.data_type == "f" and '""' not in str(cell.value):
                raise InputError(
                    f"{path}, cell {cell.coordinate}: its formula has no saved value. Open the "
                    "workbook in a spreadsheet and save it again."
                )
        cells = [as_cell(value) for value in shown]
        if any(cell != "" for cell in cells):
            rows.append((number, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def as_cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _json_lines(path: Path, text: str) -> Sheet:
    runs, decoder, position = [], json.JSONDecoder(), 0
    next_run, line = re.compile(r"\S"), 1
    while start := next_run.search(text, position):
        try:
            run, end = decoder.raw_decode(text, start.start())
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(
                f"{path} is not JSON Lines: {error}. Remove a line that was cut short."
            ) from None
        line += text.count("\n", position, start.start())
        runs += [
            (line, dict(_flattened("", one))) for one in (run if isinstance(run, list) else [run])
        ]
        line, position = line + text.count("\n", start.start(), end), end
    names = list(dict.fromkeys(name for _, run in runs for name in run))
    if len(runs) * len(names) > MAX_CELLS:
        raise _too_large(path)
    return Sheet(
        [(0, list(names)), *((line, [run.get(name, "") for name in names]) for line, run in runs)],
        "json",
    )


def _flattened(prefix: str, value: Any) -> Iterator[tuple[str, Cell]]:
    """Nested objects get joined names. Objects in a list go by their "name", or their position."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{prefix}_{key}" if prefix else key, item)
    elif isinstance(value, list):
        parts = [item for item in value if isinstance(item, dict)]
        labels = [
            str(item.get("name", k if len(parts) > 1 else "")) for k, item in enumerate(parts)
        ]
        for k, (label, item) in enumerate(zip(labels, parts)):
            label += f"_{k}" * (labels.count(label) > 1)
            yield from _flattened(
                f"{prefix}_{label}" if label else prefix,
                {key: v for key, v in item.items() if key != "name"},
            )
    else:
        yield prefix, as_cell(value)
