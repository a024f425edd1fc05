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
from pce_sa.tables.columns import find_columns
from pce_sa.tables.sheets import read_sheet
from pce_sa.tables.table import Table
from pce_sa.text import NUMBER, decode, parse_number

MAX_FILE_BYTES = 500_000_000


def _check_series(time: object, after: object) -> None:
    check_after(after)
    if after is not None and time is None:
        raise InputError("after is for a series; give time too, or leave after out.")


def _bytes(folder: Path, file: str | None) -> bytes:
    path = folder / (file or STDOUT)
    if not path.is_file():
        raise RunFailure(f"the program wrote no file {file!r}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise RunFailure(f"{file!r} is over {MAX_FILE_BYTES // 10**6} MB; read it with a function")
    return path.read_bytes()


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
            document = json.loads(decode(_bytes(folder, self.file)))
        except json.JSONDecodeError as error:
            raise RunFailure(f"{self.file or 'stdout'} is not valid JSON ({error})") from None
        value = self._find(document, self.key)
        if self.time is None:
            return value
        return Series(self._find(document, self.time), value, after=self.after)

    def _source(self, folder: Path) -> str:
        return f"{self.file or 'stdout'}, key {self.key!r}"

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
        return self._read(folder)[0]

    def _source(self, folder: Path) -> str:
        return self._read(folder)[1]

    def _read(self, folder: Path) -> tuple[float, str]:
        text, where = decode(_bytes(folder, self.file)), self.file or "stdout"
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
        line = text.count("\n", 0, end)
        among = f", the last of {len(matches)} matches" * (len(matches) > 1)
        return (
            number,
            f"{where}, line {line + 1}{among}: {text.split(chr(10))[line].strip()[:80]!r}",
        )


@dataclass(frozen=True)
class Column:
    """A column of a table in a file or log (None: stdout), by header or by position from 0.

    With `time`, the column of the run's own time steps, it is a series. With `row` (-1 is the
    last), or in a table of one row, it is a single number. `table` picks one of several tables
    that have the column. A column that is empty in half of the rows or more gives the other rows.
    """

    file: str | None
    column: int | str
    _: KW_ONLY
    time: int | str | None = None
    row: int | None = None
    after: str | float | None = None
    table: int | None = None

    def __post_init__(self) -> None:
        _check_series(self.time, self.after)
        if self.time is not None and self.row is not None:
            raise InputError("A Column takes time= (a series) or row= (one number), not both.")

    def __call__(self, folder: Path) -> Any:
        return self._read(folder)[0]

    def _source(self, folder: Path) -> str:
        return self._read(folder)[1]

    def _read(self, folder: Path) -> tuple[Any, str]:
        """The value, and where it stood."""
        path, wanted = (
            Path(self.file or "stdout"),
            [self.column, self.time][: 1 + (self.time is not None)],
        )
        try:
            rows = read_sheet(path, _bytes(folder, self.file), None, None, wanted)
            columns = find_columns(path, *rows, wanted, self.table, self.row in (0, -1))
            table = Table(columns, None, grouping=False)
            own = table.require(self.column)
            values, column = table.numbers(own), table.column(own)
            time = None if self.time is None else table.numbers(table.require(self.time))
        except InputError as error:
            raise RunFailure(str(error).rstrip(".")) from None
        filled = np.flatnonzero(column.cells != "")
        taken = filled if 0 < len(filled) <= len(values) / 2 > 1 else np.arange(len(values))
        if self.row is not None and not -len(taken) <= self.row < len(taken):
            raise RunFailure(f"{path} has {len(taken)} rows, so no row {self.row}")
        taken = taken if self.row is None else taken[[self.row]]
        first, last = (table.lines[k] for k in taken[[0, -1]])
        lines = (
            f"line {first}" if len(taken) == 1 else f"{len(taken)} rows, lines {first} to {last}"
        )
        source = f"{path}, column {column.name!r}, {lines}"
        if time is not None:
            return Series(time[taken], values[taken], after=self.after), source
        return values[taken[0] if len(taken) == 1 else taken], source


BuiltIn = Column | Pattern | JsonValue
