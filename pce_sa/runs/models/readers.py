"""Ways to take an output from the files that a program leaves in its run folder."""

import json
import re
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.errors import InputError, suggest
from pce_sa.runs.jobs.supervisor import STDOUT
from pce_sa.runs.outputs import RunFailure
from pce_sa.runs.series import Series, check_after
from pce_sa.text import NUMBER, decode, parse_number

MAX_FILE_BYTES = 500_000_000


def _check_series(time: object, after: object) -> None:
    check_after(after)
    if after is not None and time is None:
        raise InputError("after is for a series; give time too, or leave after out.")


def _text(folder: Path, file: str | None) -> str:
    path = folder / (file or STDOUT)
    if not path.is_file():
        raise RunFailure(f"the program wrote no file {file!r}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise RunFailure(f"{file!r} is over {MAX_FILE_BYTES // 10**6} MB; read it with a function")
    return decode(path.read_bytes())


@dataclass(frozen=True)
class JsonValue:
    """A number or array in a JSON file (None: stdout). `key` may be a path such as "tip.0.u".

    With `time`, the key of the run's own time steps, it is a series.
    """

    file: str | None
    key: str
    _: KW_ONLY
    time: str | None = None
    after: str | float | None = None

    def __post_init__(self) -> None:
        _check_series(self.time, self.after)

    def __call__(self, folder: Path) -> Any:
        try:
            document = json.loads(_text(folder, self.file))
        except json.JSONDecodeError as error:
            raise RunFailure(f"{self.file or 'stdout'} is not valid JSON ({error})") from None
        value = self._find(document, self.key)
        if self.time is None:
            return value
        return Series(self._find(document, self.time), value, after=self.after)

    def _find(self, value: Any, key: str) -> Any:
        for step in [key] if isinstance(value, dict) and key in value else key.split("."):
            try:
                value = value[int(step) if isinstance(value, list) else step]
            except (LookupError, TypeError, ValueError):
                hint = f" {suggest(step, value)}" if isinstance(value, dict) else ""
                raise RunFailure(f"{self.file or 'stdout'} has no {key!r}.{hint}") from None
        return value


@dataclass(frozen=True)
class Pattern:
    """The number at the last match of a regular expression in a file (None: stdout).

    The number is the expression's first group or, if it has none, follows the match on its line.
    `^` and `$` match at every line.
    """

    expression: str
    file: str | None = None

    def __post_init__(self) -> None:
        try:
            re.compile(self.expression)
        except re.error as error:
            raise InputError(
                f"{self.expression!r} is not a regular expression ({error})."
            ) from None

    def __call__(self, folder: Path) -> float:
        text, where = _text(folder, self.file), self.file or "stdout"
        matches = list(re.finditer(self.expression, text, re.MULTILINE))
        if not matches:
            raise RunFailure(f"{where} has no match for {self.expression!r}")
        last = matches[-1]
        if last.re.groups:
            found, end = last[1] or "", last.end(1)
        else:
            following = re.compile(rf"[ \t=:]*({NUMBER})").match(text, last.end())
            found, end = (following[1], following.end()) if following else ("", last.end())
        # A group such as ([\d.]+) stops short of the exponent; the number does not.
        whole = re.compile(r"[\d.]*(?:[eEdD][-+]?\d+|[-+]\d{3}\b)?").match(text, end)
        number = parse_number(found + (whole[0] if whole else "").rstrip("."))
        if number is None or (
            re.compile(r",\d+(?![\d.,])").match(text, end) and found.strip().isdigit()
        ):
            seen = text[last.start() : end + 20].splitlines()[0]
            raise RunFailure(f"{where} has no number with a decimal point at {seen!r}")
        return number


@dataclass(frozen=True)
class Column:
    """A column of a CSV or whitespace table (None: stdout), by header or by position from 0.

    With `time`, the column of the run's own time steps, it is a series. With `row` (-1 is the
    last), or in a table of one row, it is a single number.
    """

    file: str | None
    column: int | str
    _: KW_ONLY
    time: int | str | None = None
    row: int | None = None
    after: str | float | None = None

    def __post_init__(self) -> None:
        _check_series(self.time, self.after)
        if self.time is not None and self.row is not None:
            raise InputError("A Column takes time= (a series) or row= (one number), not both.")

    def __call__(self, folder: Path) -> Any:
        header, rows = self._table(_text(folder, self.file))
        values = self._column(header, rows, self.column)
        if self.time is not None:
            return Series(self._column(header, rows, self.time), values, after=self.after)
        if self.row is not None and not -len(rows) <= self.row < len(rows):
            raise RunFailure(f"{self.file or 'stdout'} has {len(rows)} rows, so no row {self.row}")
        return values[self.row or 0] if self.row is not None or len(rows) == 1 else values

    def _table(self, text: str) -> tuple[list[str], list[list[str]]]:
        """The rows that hold numbers, and their header."""
        above: list[list[str]] = []
        rows: list[list[str]] = []
        for line in filter(None, map(str.strip, text.split("\n"))):
            cells = _cells(line.lstrip("#%!"))
            numbers = sum(parse_number(cell) is not None for cell in cells)
            comment = line[0] in "#%!" and not re.match(r"#[A-Z/0]+[!?]?([,;\t]|$)", line)
            continues = numbers and rows and len(cells) == len(rows[0])
            if not comment and (2 * numbers >= len(cells) or continues):
                rows.append(cells)
            elif not rows:
                above.append(cells)
        if not rows:
            raise RunFailure(f"{self.file or 'stdout'} holds no table of numbers")
        for cells in rows:
            if len(cells) != len(rows[0]):
                raise RunFailure(
                    f"{self.file or 'stdout'} has a row of {len(cells)} values, "
                    f"{' '.join(cells)[:60]!r}, in a table of {len(rows[0])} columns"
                )
        fitting = [cells for cells in reversed(above) if len(cells) == len(rows[0])]
        named = [
            cells for cells in fitting if str(self.column).casefold() in map(str.casefold, cells)
        ]
        return next(iter(named or fitting), []), rows

    def _column(self, header: list[str], rows: list[list[str]], wanted: int | str) -> Any:
        where, names = self.file or "stdout", [name.casefold() for name in header]
        if isinstance(wanted, str):
            if wanted not in header and wanted.casefold() not in names:
                hint = suggest(wanted, header) if header else "It has no header; use a position."
                raise RunFailure(f"{where} has no column {wanted!r}. {hint}")
            wanted = header.index(wanted) if wanted in header else names.index(wanted.casefold())
        if not -len(rows[0]) <= wanted < len(rows[0]):
            raise RunFailure(f"{where} has columns 0 to {len(rows[0]) - 1}, so none at {wanted}")
        values = [parse_number(cells[wanted]) for cells in rows]
        if None in values:
            raise RunFailure(f"{where} has {rows[values.index(None)][wanted]!r} in column {wanted}")
        return np.array(values)


BuiltIn = Column | Pattern | JsonValue


def _cells(line: str) -> list[str]:
    spaced_numbers = re.search(r"\d,\d", line) and re.search(r"\d\s+[-+]?\d", line)
    if ";" in line or (spaced_numbers and "." not in line):
        # Here a comma between two digits is a decimal mark.
        pointed = re.sub(r"(?<=\d),(?=\d)", ".", line)
        cells = pointed.rstrip(";").split(";" if ";" in line else None)
    elif "," in re.sub(r"\([^()]*\)", "", line):
        cells = re.split(r",(?![^()]*\))", line.rstrip(","))  # but not within v(a,b)
    elif "\t" in line and not re.match(r"[-+.\d]", line):
        cells = re.split(r"\t+", line.strip())  # a header, whose names may hold spaces
    else:
        cells = line.split()
    return [cell.strip().strip('"') for cell in cells]
