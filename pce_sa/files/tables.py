"""The one reader of users' tables of runs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.errors import InputError, suggest
from pce_sa.files.cells import WHITESPACE, as_cell, read_sheet
from pce_sa.files.header import (
    SheetColumn,
    as_text,
    bare_key,
    find_columns,
    mostly_numbers,
    name_key,
)
from pce_sa.files.numbers import Spelling, is_missing, spelling
from pce_sa.files.writing import PathLike

if TYPE_CHECKING:
    from pandas import DataFrame

_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE\n]*")


def read_table(
    path: PathLike,
    outputs_path: PathLike | None = None,
    *,
    columns: Iterable[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> DataFrame:
    """Read CSV, TSV, whitespace, xlsx, Dakota tabular or JSON Lines as a DataFrame of runs.

    `outputs_path` is a second file with the same runs in the same order; RocketPy's
    `name.outputs.txt` is found beside `name.inputs.txt` without it. `columns` are the names you
    need: they are found whatever their letter case, spacing or unit suffix, and returned alone
    under the names given. An empty cell or NaN is NaN. The index is each run's row number in the
    file. `sheet`, `decimal` ("." or ",") and `encoding` settle what a file leaves open.
    """
    wanted = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    table = Table.read(
        [path, outputs_path] if outputs_path else [path], wanted or [], sheet, decimal, encoding
    )
    return table.frame(wanted)


class Table:
    """Named columns of cells. A column is converted, and so can be faulted, only when asked for."""

    def __init__(self, columns: list[SheetColumn], decimal: str | None):
        self._columns, self._decimal = columns, decimal
        self.names = [column.name for column in columns]
        self._by_name = {column.name: column for column in reversed(columns)}
        self._marks: dict[Path, set[str]] = {}

    @classmethod
    def read(
        cls,
        paths: Sequence[PathLike],
        expected: Sequence[str],
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> Table:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {decimal!r}.")
        # RocketPy writes its runs as a pair of files.
        partner = Path(re.sub(r"\.inputs\.txt$", ".outputs.txt", str(paths[0])))
        if len(paths) == 1 and partner != Path(paths[0]) and partner.is_file():
            paths = [*paths, partner]
        parts = [
            find_columns(
                Path(path), read_sheet(Path(path), sheet, encoding, list(expected)), expected
            )
            for path in paths
        ]
        if len({len(part[0].cells) for part in parts}) > 1:
            counts = " but ".join(f"{part[0].path} has {len(part[0].cells)} runs" for part in parts)
            raise InputError(f"{counts}; they must hold the same runs in the same order.")
        return cls([column for part in parts for column in part], decimal)

    @classmethod
    def of_frame(cls, frame: Any) -> Table:
        """From a DataFrame, or a dict of columns."""
        columns = []
        for name in frame.keys():  # noqa: SIM118
            cells = [as_cell(value) for value in np.asarray(frame[name], object).tolist()]
            columns.append(
                SheetColumn(Path("The table"), str(name), list(range(len(cells))), cells, None)
            )
        if len({len(column.cells) for column in columns}) != 1:
            raise InputError("The table needs columns, all of the same length.")
        return cls(columns, ".")

    @property
    def lines(self) -> list[int]:
        return self._columns[0].lines

    def find(self, name: str) -> Any | None:
        """The column's own name: the same, or else the same but for case, spacing and unit."""
        for form in (str, name_key, bare_key):
            found = [
                column
                for column in self._columns
                if form(column.name) == (name if form is str else name_key(name))
            ]
            if any(column.cells != found[0].cells for column in found):
                raise InputError(
                    f"{found[0].path} has several columns that could be {name!r}; keep only one."
                )
            if found:
                return found[0].name
        return None

    def require(self, name: str) -> Any:
        found = self.find(name)
        if found is None:
            headless = all(isinstance(own, int) for own in self.names)
            hint = "Add a header row of names." if headless else suggest(name, map(str, self.names))
            raise InputError(f"{self._columns[0].path} has no column {name!r}. {hint}")
        return found

    def frame(self, wanted: Sequence[str] | None = None) -> DataFrame:
        import pandas as pd

        if wanted is None:
            found = {name: name for name in self.names}
            for name, count in Counter(self.names).items():
                if count > 1:
                    self.find(str(name))  # refuses columns of one name that differ
        else:
            found = {name: self.require(name) for name in wanted}
        data = {
            name: self.numbers(own) if self.is_numeric(own) else self.texts(own)
            for name, own in found.items()
        }
        return pd.DataFrame(data, pd.Index(self.lines, name="row"))

    def _column(self, name: Any) -> SheetColumn:
        return self._by_name[name]

    def is_numeric(self, name: Any) -> bool:
        return mostly_numbers(self._column(name).cells[:500])

    def texts(self, name: Any) -> list[str]:
        return [as_text(cell) for cell in self._column(name).cells]

    def numbers(self, name: Any, required: bool = False) -> np.ndarray:
        """`required` refuses empty cells, as for an input."""
        column = self._column(name)
        values = self._plain_numbers(column)
        if values is None:
            read = [
                Spelling(cell, cell) if isinstance(cell, float) else spelling(cell)
                for cell in column.cells
            ]
            marks = {one.mark for one in read if one.mark}
            values = np.array(
                [self._value(column, row, one, marks) for row, one in enumerate(read)]
            )
        if required and not np.isfinite(values).all():
            raise self.fault(
                name,
                int(np.argmin(np.isfinite(values))),
                "is no value for an input; fill it in or drop the row",
            )
        return values

    def fault(self, name: Any, row: int, problem: str) -> InputError:
        column = self._column(name)
        return InputError(
            f"{column.path}, row {column.lines[row]}, column "
            f"{name!r}: {column.cells[row]!r} {problem}."
        )

    def _plain_numbers(self, column: SheetColumn) -> np.ndarray | None:
        """The quick way, for machine-written numbers where a point can only be decimal."""
        if column.separator not in (",", WHITESPACE) or self._decimal == ",":
            return None
        try:
            plain = _PLAIN_NUMBERS.fullmatch("\n".join(column.cells))  # type: ignore[arg-type]
            if plain and "," not in self._file_marks(column.path):
                return np.array(column.cells, float)
        except (TypeError, ValueError):
            pass
        return None

    def _value(self, column: SheetColumn, row: int, one: Spelling, marks: set[str]) -> float:
        cell = column.cells[row]
        if not one.is_number:
            if is_missing(str(cell)):
                return np.nan
            raise self.fault(
                column.name, row, "is not a number; correct it, or empty it to mark a failed run"
            )
        mark = self._decimal or one.mark or "."
        if one.ambiguous and not self._decimal:
            marks = marks or self._file_marks(column.path)
            # With no comma in sight 1.234 is what it seems, unless ";" hints at Europe.
            if not marks and "," not in str(cell) and column.separator != ";":
                marks = {"."}
            if len(marks) != 1:
                raise self.fault(
                    column.name,
                    row,
                    f"could be {one.point:g} or {one.comma:g}; give the "
                    "decimal mark with decimal= (--decimal)",
                )
            (mark,) = marks
        value = one.point if mark == "." else one.comma
        if value is None:
            raise self.fault(column.name, row, f"is not a number with the decimal mark {mark!r}")
        return value

    def _file_marks(self, path: Path) -> set[str]:
        if path not in self._marks:
            own = [column.cells[:200] for column in self._columns if column.path == path][:100]
            read = (
                spelling(cell)
                for cells in own
                if mostly_numbers(cells)
                for cell in cells
                if isinstance(cell, str)
            )
            self._marks[path] = {one.mark for one in read if one.mark}
        return self._marks[path]
