"""A table's columns by name, as numbers or text."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.coordinates import coordinates_of, labelled
from pce_sa.errors import InputError, suggest
from pce_sa.tables.column_units import converted, quantities, stated_unit, unit_of
from pce_sa.tables.columns import Declared, SheetColumn, Whole, sample_of
from pce_sa.tables.formats import Query, read_columns
from pce_sa.tables.header import bare_key, name_key, without_unit
from pce_sa.tables.joining import at_rows, can_be_joined, joined
from pce_sa.tables.names import may_name_runs
from pce_sa.tables.numbers import Spelling, as_text, is_message, kind, spelling
from pce_sa.tables.sheets import MAX_BYTES, as_cell
from pce_sa.tables.transposed import LEAST_RUNS, turned
from pce_sa.tables.units import split_unit, usual_unit
from pce_sa.text import read_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

CAUSES = "failures"  # in a frame's attrs: by column and row, the words in place of a number
PathLike = str | os.PathLike[str]
_POINT = re.compile(r"^(?![-+]?[1-9]\d{0,2}(\.\d{3})+$)[-+]?\d*\.\d")  # that groups no thousands
_MISFIT = (
    "If its header has more names than columns, quote the names that hold a space, remove those "
    "with no values, or ask by position."
)
_PLAIN_NUMBERS = re.compile(r"[-+0-9.eE\n]*")


def read_table(
    path: PathLike,
    outputs_path: PathLike | None = None,
    *,
    columns: Iterable[str | int] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: int | str | None = None,
) -> DataFrame:
    r"""Read a table in text, a log, a workbook or a binary format.

    Parameters
    ----------
    path
        The file.
    outputs_path
        A second file, joined by the runs' names or else in order. RocketPy's ``name.outputs.txt``
        is found beside ``name.inputs.txt`` without it.
    columns
        The names that you need. They are found whatever their letter case, spacing or unit suffix,
        and returned alone under the names given.
    sheet
        The sheet of a workbook that has several.
    decimal
        "." or ",", where the file leaves it open.
    encoding
        A code page other than Windows-1252, for a file that is not Unicode.
    table
        Which of several tables: its title, or its number from 0.

    Returns
    -------
    pandas.DataFrame
        Indexed by each run's row number in the file. An empty cell is NaN, and so are words among
        numbers; `fit` gives those as the cause of a failed run. ``attrs["units"]`` has the units
        that the file states and the names do not show.

    Examples
    --------
    >>> _ = Path("runs.csv").write_text("Load [N];sag\n1,5;3\n2,5;5\n")
    >>> read_table("runs.csv", columns=["load"])["load"].tolist()
    [1.5, 2.5]
    """
    wanted = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    paths = [path, outputs_path] if outputs_path else [path]
    return Table.read(paths, wanted or [], sheet, decimal, encoding, table).frame(wanted)


class Table:
    """Named columns of cells. A column is converted, and so can be faulted, only when asked for."""

    def __init__(self, columns: list[SheetColumn], decimal: str | None, grouping: bool = True):
        """Without `grouping`, as in what a solver writes, 1,234 is never a thousand."""
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {decimal!r}.")
        self._columns, self._decimal, self._grouping = columns, decimal, grouping
        self.names = [column.name for column in columns if column.name != ""]
        self._by_name = {column.name: column for column in reversed(columns)}
        self._counts = Counter(self.names)
        self._marks: dict[Path, set[str]] = {}

    @classmethod
    def read(
        cls,
        paths: Sequence[PathLike],
        expected: Sequence[Any],
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        table: int | str | None = None,
        may_turn: bool = False,
    ) -> Table:
        """With `may_turn`, a table that looks transposed is turned."""
        # RocketPy writes its runs as a pair of files.
        partner = Path(re.sub(r"\.inputs\.txt$", ".outputs.txt", str(paths[0])))
        if len(paths) == 1 and partner != Path(paths[0]) and partner.is_file():
            paths = [*paths, partner]
        query = Query(expected, table, sheet, encoding, may_turn=may_turn)
        columns, *others = (
            read_columns(path, read_bytes(path, MAX_BYTES, "a table"), query)
            for path in map(Path, paths)
        )
        for outputs in others:
            columns = joined(*_with_runs_in_rows(columns, outputs))
        return cls(
            [replace(c, name=k) if isinstance(c.name, int) else c for k, c in enumerate(columns)],
            decimal,
        )

    @classmethod
    def of_frame(cls, frame: Any) -> Table:
        """From a DataFrame, or a dict of columns."""
        columns, units = [], getattr(frame, "attrs", {}).get("units", {})
        for name in frame.keys():  # noqa: SIM118
            cells = [as_cell(value) for value in np.asarray(frame[name], object).tolist()]
            lines, unit = np.arange(len(cells)), units.get(name, "")
            columns.append(
                SheetColumn(Path("The table"), str(name), lines, np.array(cells, object), unit=unit)
            )
        if len({len(column.cells) for column in columns}) != 1:
            raise InputError("The table needs columns, all of the same length.")
        return cls(columns, ".")

    def __contains__(self, name: Any) -> bool:
        return name in self._by_name

    def columns_by_file(self) -> list[list[Any]]:
        groups = itertools.groupby(self._columns, lambda column: column.path)
        return [[column.name for column in own if column.name != ""] for _, own in groups]

    def renamed(self, names: Mapping[Any, str]) -> Table:
        columns = [
            replace(own, name=names[own.name], aliases=[str(own.name)])
            if own.name in names
            else own
            for own in self._columns
        ]
        return Table(columns, self._decimal)

    def with_column(self, name: Any, column: SheetColumn) -> Table:
        columns = [column if old is self.column(name) else old for old in self._columns]
        return Table(columns, self._decimal, self._grouping)

    def in_units(self, units: Mapping[Any, Declared]) -> Table:
        """Whose numbers come in these units, by column."""
        declared = {id(self.column(name)): unit for name, unit in units.items()}
        columns = [replace(c, declared=declared.get(id(c), c.declared)) for c in self._columns]
        table = Table(columns, self._decimal, self._grouping)
        table._marks = self._marks
        return table

    def taken(self, rows: Mapping[Any, np.ndarray]) -> Table:
        """Some columns, each at rows of its own; row -1 is empty."""
        alike: dict[bytes, list[SheetColumn]] = {}
        for name, own in rows.items():
            alike.setdefault(own.tobytes(), []).append(self.column(name))
        found = {c.name: c for own in alike.values() for c in at_rows(own, rows[own[0].name])}
        table = Table([found[name] for name in rows], self._decimal)
        table._marks = {column.path: self._file_marks(column.path) for column in found.values()}
        return table

    @property
    def columns(self) -> list[SheetColumn]:
        return self._columns

    def whole(self, name: Any) -> Whole | None:
        """The array of that name, if the file has one."""
        wholes = {c.whole for c in self._columns if c.whole}
        tail = name_key(re.split("[/.]", str(name))[-1])
        return next((own for own in wholes if name_key(own.name) in (name_key(name), tail)), None)

    @property
    def lines(self) -> np.ndarray:
        return self._columns[0].lines

    def find(self, name: str | int) -> Any | None:
        """The column's own name, from its position, or any of its names in any case or spacing."""
        if isinstance(name, int):
            if not -len(self._columns) <= name < len(self._columns):
                return None
            self._by_name[name] = self._columns[name]  # it may have no name, or that of another
            return name
        if self._counts[name] == 1:
            return name
        forms: tuple[Any, ...] = (str, without_unit, name_key, bare_key)  # T is T [K] rather than t
        for form, other in itertools.product(forms, (False, True)):
            key = name if form in forms[:2] else name_key(name)
            found = [
                column
                for column in self._columns
                if key in map(form, column.aliases if other else [column.name])
            ]
            if any(not np.array_equal(column.cells, found[0].cells) for column in found[1:]):
                raise InputError(
                    f"{found[0].path} has several columns that could be {name!r}; keep only one."
                )
            if found:
                return found[0].name
        return None

    def find_all(self, names: Iterable[str]) -> list[Any]:
        """The headers of those that it has."""
        return [header for header in map(self.find, names) if header is not None]

    def require(self, name: str | int) -> Any:
        found = self.find(name)
        if found is None:
            hint = suggest(name, (str(n) for c in self._columns for n in (c.name, *c.aliases[:1])))
            if isinstance(name, int) or all(isinstance(own, int) for own in self.names):
                hint = f"It has columns 0 to {len(self._columns) - 1}"
                hint += (
                    "."
                    if isinstance(name, int)
                    else f", and no header row that fits them. {_MISFIT}"
                )
            raise InputError(f"{self._columns[0].path} has no column {name!r}. {hint}")
        return found

    def frame(self, wanted: Sequence[str | int] | None = None) -> DataFrame:
        import pandas as pd

        if wanted is None:
            found = {name: name for name in self.names}
            self.refuse_namesakes()
        else:
            found = {name: self.require(name) for name in wanted}
        data = {
            name: self.numbers(own) if self.is_numeric(own) else self.texts(own)
            for name, own in found.items()
        }
        frame = pd.DataFrame(data, pd.Index(self.lines, name="row"))
        units = {
            name: self.unit(own) or _hidden_unit(self.column(own), name)
            for name, own in found.items()
        }
        causes = {
            name: {int(self.lines[row]): words for row, words in self.messages(own).items()}
            for name, own in found.items()
            if self.is_numeric(own)
        }
        for key, by_name in ("units", units), (CAUSES, causes):
            if filled := {name: value for name, value in by_name.items() if value}:
                frame.attrs[key] = filled
        return frame

    def refuse_namesakes(self) -> None:
        """Columns of one name must be the same."""
        for name, count in self._counts.items():
            if count > 1:
                self.find(str(name))

    def column(self, name: Any) -> SheetColumn:
        return self._by_name[name]

    def is_numeric(self, name: Any) -> bool:
        """A column of run names is not, if one of them is a word such as "base"."""
        cells = self.column(name).cells
        if may_name_runs(name) and cells.dtype == object and "w" in map(kind, cells.tolist()):
            return False
        return _mostly_numbers(cells)

    def unit(self, name: Any) -> str:
        return unit_of(self.column(name))

    def messages(self, name: Any) -> dict[int, str]:
        """By row, the words that stand in place of a number."""
        cells = self.column(name).cells
        if cells.dtype != object or _PLAIN_NUMBERS.fullmatch(_joined_texts(cells)):
            return {}
        return {row: cell for row, cell in enumerate(cells.tolist()) if is_message(cell)}

    def instants(self, name: Any) -> Any:
        """Numbers, or dates that are written as in 2024-12-31."""
        if self.is_numeric(name):
            return self.numbers(name, strict=True)
        import pandas as pd

        texts = self.texts(name)
        dates = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)
        if wrong := [
            row for row in np.flatnonzero(dates.isna()).tolist() if kind(texts[row]) == "w"
        ]:
            raise self.fault(name, wrong[0], "is neither a number nor a date such as 2024-12-31")
        return dates.tz_localize(None).to_numpy()

    def texts(self, name: Any) -> list[str]:
        return [as_text(cell) for cell in self.column(name).cells.tolist()]

    def numbers(self, name: Any, required: bool = False, *, strict: bool = False) -> np.ndarray:
        """`required` refuses empty cells, as for an input. Words are NaN, unless `strict`."""
        column = self.column(name)
        if (values := self._plain_numbers(column)) is not None:
            values = converted(column, values)
        else:
            cells, units = quantities(column)
            read = [Spelling(c, c) if isinstance(c, float) else spelling(c) for c in cells]
            marks = {one.mark for one in read if one.mark}
            if not (strict or required) and any(one.is_number for one in read):
                for row in self.messages(name):
                    read[row] = Spelling(np.nan, np.nan)
            values = np.array(
                [self._value(column, row, one, marks) for row, one in enumerate(read)]
            )
            for unit in dict.fromkeys(units.tolist()):
                values[units == unit] = converted(column, values[units == unit], unit)
        if required and not np.isfinite(values).all():
            raise self.fault(
                name,
                int(np.argmin(np.isfinite(values))),
                "is no value for an input; fill it in or drop the row",
            )
        return values

    def fault(self, name: Any, row: int, problem: str) -> InputError:
        return self.column(name).fault(row, problem)

    def _plain_numbers(self, column: SheetColumn) -> np.ndarray | None:
        """The quick way, for machine-written numbers where a point can only be decimal."""
        if column.cells.dtype != object:
            return labelled(np.array(column.cells), coordinates_of(column.cells))
        if self._decimal == "," or not _PLAIN_NUMBERS.fullmatch(_joined_texts(column.cells)):
            return None
        with contextlib.suppress(ValueError):
            marks = self._file_marks(column.path)
            if "," not in marks and (marks or column.separator != ";"):
                return column.cells.astype(float)
        return None

    def _value(self, column: SheetColumn, row: int, one: Spelling, marks: set[str]) -> float:
        cell = column.cells[row]
        if not one.is_number:
            if kind(cell) == "-":
                return np.nan
            raise self.fault(
                column.name, row, "is not a number; correct it, or empty it if it has none"
            )
        mark = self._decimal or one.mark or "."
        if one.ambiguous and not self._grouping:
            mark = "," if "," in str(cell) else "."
        elif one.ambiguous and not self._decimal:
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
            texts = [
                str(split_unit(cell)[0])
                for cells in own
                if _mostly_numbers(cells)
                for cell in cells
                if isinstance(cell, str)
            ]
            marks = {spelling(text).mark for text in texts if "," in text}
            marks |= {"."} if any(map(_POINT.search, texts)) else set()
            self._marks[path] = set(filter(None, marks))
        return self._marks[path]


def _with_runs_in_rows(
    inputs: list[SheetColumn], outputs: list[SheetColumn]
) -> tuple[list[SheetColumn], list[SheetColumn]]:
    """Two files that match only if one or both are turned, are."""
    if not can_be_joined(inputs, outputs):
        first, second = (
            turned(own) if len(own) >= LEAST_RUNS else own for own in (inputs, outputs)
        )
        for pair in (inputs, second), (first, outputs), (first, second):
            if can_be_joined(*pair) and len(pair[0][0].cells) > len(pair[0]):
                return pair
    return inputs, outputs


def _hidden_unit(column: SheetColumn, asked: Any) -> str:
    """That of its header, if the name that it was asked for by lacks it."""
    return "" if asked == column.name else stated_unit(column, Declared("", asked))


def _joined_texts(cells: np.ndarray) -> str:
    return "\n".join([cell for cell in cells if cell.__class__ is str])


def _mostly_numbers(cells: np.ndarray) -> bool:
    if cells.dtype != object:
        return True
    some = sample_of(cells)
    if _PLAIN_NUMBERS.fullmatch("\n".join(map(str, some))) and kind(some[0]) == "n":
        return True
    kinds = list(map(kind, some))
    if kinds.count("n") >= kinds.count("w") or usual_unit(some):
        return True
    # Most runs may have failed, but with few different messages.
    words = {cell for cell, of in zip(some, kinds) if of == "w"}
    numbers = {cell for cell, of in zip(some, kinds) if of == "n"}
    return len(numbers) > 2 * len(words) and all(map(is_message, words))
