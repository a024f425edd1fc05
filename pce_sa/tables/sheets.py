"""A file as rows of cells, whatever its format."""

import ast
import csv
import io
import json
import re
import zipfile
from collections.abc import Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError, suggest
from pce_sa.tables.header import hits
from pce_sa.tables.numbers import Cell
from pce_sa.tables.rows import Row, rows_of, separator_of
from pce_sa.text import read_text

MAX_BYTES = 200_000_000
MAX_CELLS = 10_000_000
RECORDS = "records"  # in place of a separator: the first row is the header, and all others are runs
_COMMENT = re.compile(r"(#|%|//) ")


def read_sheet(
    path: Path,
    data: bytes,
    sheet: str | None,
    encoding: str | None,
    wanted: Sequence[Any],
    every_row: bool = False,
) -> tuple[list[Row], str]:
    """The rows and their separator, which is empty for a workbook."""
    if data.startswith(b"PK\x03\x04"):
        rows = _workbook(path, data, sheet, wanted)
        for row in rows if every_row else ():
            row.comment = row.comment and "n" not in row.kinds
        return rows, ""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as xlsx or CSV.")
    text = read_text(path, data, encoding)
    if re.match(r"""(\s*#.*\n)*[\s[]*\{\s*["']""", text):
        return _records(path, text), RECORDS
    lines = text.rstrip("\n").split("\n")
    if stated := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip("\n "), re.IGNORECASE):
        lines[0] = ""
    separator = stated[1] if stated else separator_of(lines)
    if len(lines) * len(lines[len(lines) // 2].split(separator.strip(" ") or None)) > MAX_CELLS:
        raise too_large(path)
    try:
        return rows_of(lines, separator, every_row), separator
    except csv.Error as error:
        raise InputError(
            f"{path} is not a table ({error}); look for a quote that is never closed."
        ) from None


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path} has over {MAX_CELLS:,} cells, the limit for a table; drop rows or columns."
    )


def _workbook(path: Path, data: bytes, name: str | None, wanted: Sequence[Any]) -> list[Row]:
    import openpyxl

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 2 * MAX_BYTES
        ):
            raise too_large(path)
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
    tables = {title: rows for title, rows in pages.items() if sum("n" in r.kinds for r in rows) > 1}
    named = {t: rows for t, rows in tables.items() if any(hits(row, wanted) for row in rows[:50])}
    if len(candidates := named or tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {', '.join(candidates)}; "
            "choose one with sheet= (--sheet)."
        )
    return next(iter((candidates or pages).values()))


def _page(path: Path, values: Any, formulas: Any) -> list[Row]:
    values.reset_dimensions()  # some writers state them wrongly
    formulas.reset_dimensions()
    rows, count = [], 0
    for number, (shown, written) in enumerate(
        zip(values.iter_rows(values_only=True), formulas.iter_rows()), start=1
    ):
        if (count := count + len(shown) + 1) > MAX_CELLS:
            raise too_large(path)
        for value, cell in zip(shown, written):
            if value is None and cell.data_type == "f" and '""' not in str(cell.value):
                raise InputError(
                    f"{path}, cell {cell.coordinate}: its formula has no saved value. Open the "
                    "workbook in a spreadsheet and save it again."
                )
        cells = [as_cell(value) for value in shown]
        if any(cell != "" for cell in cells):
            rows.append((number, cells, ["" if value is None else value for value in shown]))
    width = max((len(cells) for _, cells, _ in rows), default=0)
    return [
        Row(
            number,
            cells + [""] * (width - len(cells)),
            comment=bool(_COMMENT.match(str(cells[0]))),
            written=written,
        )
        for number, cells, written in rows
    ]


def as_cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _records(path: Path, text: str) -> list[Row]:
    """JSON objects, or Python dicts, a line each."""
    runs, decoder, position, line = [], json.JSONDecoder(), 0, 1
    while start := re.compile(r"(?:\s*#.*)*\s*([^\s#].*)").match(text, position):
        line += text.count("\n", position, start.start(1))
        try:
            run, end = decoder.raw_decode(text, start.start(1))
        except (json.JSONDecodeError, RecursionError):
            run, end = _python_dict(start[1]), start.end()
        for one in run if isinstance(run, list) else [run]:
            if not isinstance(one, dict):
                raise InputError(
                    f"{path}, row {line}: it is neither JSON nor a Python dict of plain values. "
                    "Remove a line that was cut short."
                )
            runs.append((line, dict(_flattened("", one))))
        line, position = line + text.count("\n", start.start(1), end), end
    names = list(dict.fromkeys(name for _, run in runs for name in run))
    if len(runs) * len(names) > MAX_CELLS:
        raise too_large(path)
    return [Row(0, list(names)), *(Row(k, [run.get(n, "") for n in names]) for k, run in runs)]


def _python_dict(line: str) -> Any:
    bare = re.sub(r"\bnp\.(?:float|int)\d+\(([^()]*)\)", r"\1", line)
    try:
        return ast.literal_eval(re.sub(r"(?<=[:,] )-?(nan|inf)(?=[,}\]])", r"'\g<0>'", bare))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def _flattened(prefix: str, value: Any) -> Iterator[tuple[str, Cell]]:
    """Nested objects get joined names. Objects in a list go by their "name", or their position."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{prefix}_{key}" if prefix else str(key), item)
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
