"""Ways to take an output from the files that a program leaves in its run folder."""

import json
import re
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.coordinates import coordinates_of, labelled
from pce_sa.errors import InputError, suggest
from pce_sa.meshes.quantities import check_step
from pce_sa.meshes.reading import check_format
from pce_sa.runs.field import Field
from pce_sa.runs.jobs.supervisor import STDOUT
from pce_sa.runs.outputs import RunFailure
from pce_sa.runs.series import Series, check_after
from pce_sa.tables.column_units import converted
from pce_sa.tables.columns import Declared
from pce_sa.tables.conversion import can_convert, conversion
from pce_sa.tables.formats import Query, read_columns
from pce_sa.tables.header_units import unit_in_brackets
from pce_sa.tables.table import Table
from pce_sa.tables.units import SYMBOL
from pce_sa.text import LEADER, NUMBER, WIDE_ENCODINGS, decode, encoding_of, parse_number

MAX_FILE_BYTES = 500_000_000
BLOCK, OVERLAP = 2**22, 2**18  # a long log is searched in parts
# What lets one match run through a whole file: (?s), or a repeated group or wide class.
_FAR_REACHING = re.compile(r"\(\?[a-z]*s|(\)|\\[DW]|\[(\^|[^]]*\\[SDW])[^]]*\])[*+{]")
# After a label: perhaps its unit, a row of dots, and then the number.
_FOLLOWING = re.compile(rf"(?:[ \t]*[(\[][^\d)\]\n][^)\]\n]*[)\]])?(?>{LEADER}|[ \t=:])*({NUMBER})")
_TRAILING = re.compile(
    r"(?>[-+\d.]+(?:[eEdD][-+]?\d+)?)[ \t]*"
    r"(?P<unit>(?!in +\S)[^\s\d,;|.][^\s,;|]*?)\.?(?=[\s,;|]|$)"
)


def _check_series(time: object, after: object) -> None:
    check_after(after)
    if after is not None and time is None:
        raise InputError("after is for a series; give time too, or leave after out.")


def _path(folder: Path, file: str | None) -> Path:
    path, name = folder / (file or STDOUT), repr(file or "stdout")
    if not path.is_file():
        raise RunFailure(f"the program wrote no file {name}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise RunFailure(f"{name} is over {MAX_FILE_BYTES // 10**6} MB; read it with a function")
    return path


def _last_match(expression: str, path: Path) -> tuple[re.Match[str] | None, int, int]:
    """With the number of matches, and of the lines before the text that it was found in."""
    pattern, text, last = re.compile(expression, re.MULTILINE), "", None
    start = count = lines = before = 0
    with open(path, "rb") as stream:
        is_wide = encoding_of(stream.peek(2000)[:2000]) in WIDE_ENCODINGS
        whole = is_wide or _FAR_REACHING.search(expression)
        while stream.peek(1):
            text += decode(stream.read(-1 if whole else BLOCK) + stream.readline(BLOCK))
            # What begins near the end may go on in the next block, and is left for that.
            edge = max(len(text) - OVERLAP, start) if stream.peek(1) else len(text) + 1
            for match in pattern.finditer(text, start):
                if match.start() >= edge:
                    break
                last, before, count, start = match, lines, count + 1, match.end()
            cut = max(edge - OVERLAP, 0)
            lines, text, start = (
                lines + text.count("\n", 0, cut),
                text[cut:],
                max(start, edge) - cut,
            )
    return last, count, before


def _unit_beside(text: str, start: int, declared: str) -> str:
    """Of the number at `start`: in brackets after its label, or else right after it."""
    label = re.split(r"[\n;|]|,\s", text[max(start - 200, 0) : start])[-1]
    if bracketed := re.search(rf"\S\s*(?:\[[^][]*\]|\([^()]*\))(?=(?>{LEADER}|[ \t=:])*$)", label):
        return unit_in_brackets(bracketed[0], declared, may_be_name=True)
    if (after := _TRAILING.match(text, start)) is None:
        return ""
    # Other words, as in "12 iterations" or "0.5 (converged)", are no unit.
    unit = after["unit"].strip("[]") if after["unit"][0] != "(" else after["unit"][1:-1]
    return unit if SYMBOL.fullmatch(unit) or can_convert(unit, declared) else ""


@dataclass(frozen=True)
class JsonValue:
    """A reader of a number or an array in a JSON file.

    Call it with a folder to try it.

    Parameters
    ----------
    file
        Its path in the run's folder; None for stdout.
    key
        A key, or a path such as "tip.0.u".
    time
        The key of the run's own time steps, which makes it a series.
    after
        As for `Series`.

    Examples
    --------
    >>> _ = Path("out.json").write_text('{"tip": [{"u": 0.25}]}')
    >>> float(JsonValue("out.json", "tip.0.u")(Path()))
    0.25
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
            document = json.loads(decode(_path(folder, self.file).read_bytes()))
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
    r"""A reader of the number at the last match of a regular expression.

    Call it with a folder to try it.

    Parameters
    ----------
    expression
        The number is its first group or, if it has none, follows the match on its line. ``^`` and
        ``$`` match at every line.
    file
        Its path in the run's folder; None for stdout.
    unit
        What to convert it to, if its unit stands in brackets before it or follows it.

    Examples
    --------
    >>> _ = Path("solver.log").write_text("max stress [MPa] = 212.5\n")
    >>> float(Pattern("max stress", "solver.log")(Path()))
    212.5
    """

    expression: str
    file: str | None = None
    _: KW_ONLY
    unit: str | None = None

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
        last, count, before = _last_match(self.expression, _path(folder, self.file))
        where = self.file or "stdout"
        if last is None:
            raise RunFailure(f"{where} has no match for {self.expression!r}")
        text = last.string
        if last.re.groups:
            found, end = last[1] or "", last.end(1)
        else:
            following = _FOLLOWING.match(text, last.end())
            found, end = (following[1], following.end()) if following else ("", last.end())
        # A group such as ([\d.]+) stops short of the exponent; the number does not.
        whole = re.compile(r"[\d.]*(?:[eEdD][-+]?\d+|[-+]\d{3}\b)?").match(text, end)
        number = parse_number(found + (whole[0] if whole else "").rstrip("."))
        if number is None or (
            re.compile(r",\d+(?![\d.,])").match(text, end) and found.strip().isdigit()
        ):
            seen = text[last.start() : end + 20].splitlines()[0]
            raise RunFailure(f"{where} has no number with a decimal point at {seen!r}")
        if self.unit and (stated := _unit_beside(text, end - len(found), self.unit)):
            try:
                number = float(conversion(stated, self.unit)(np.array(number)))
            except InputError as error:
                raise RunFailure(
                    f"{where} has {self.expression!r} in {stated}, but the study has it in "
                    f"{self.unit}, and {error}"
                ) from None
        line = before + text.count("\n", 0, end) + 1
        shown = re.compile(".*").match(text, text.rfind("\n", 0, end) + 1) or [""]
        among = f", the last of {count} matches" * (count > 1)
        return number, f"{where}, line {line}{among}: {shown[0].strip()[:80]!r}"


@dataclass(frozen=True)
class Column:
    r"""A reader of one column of a table, in a file or a log.

    Call it with a folder to try it. A column that is empty in half of the rows or more gives the
    other rows.

    Parameters
    ----------
    file
        Its path in the run's folder; None for stdout.
    column
        Its header, or its position from 0. In a binary file, such as a Modelica result or a SPICE
        raw file, a variable; ``db(v(out))`` and the like are the parts of a complex one.
    time
        The column of the run's own time steps, which makes it a series.
    row
        One row to take, -1 for the last. A table of one row gives a number too.
    after
        As for `Series`.
    table
        Which of several tables that have the column: its title, or its number from 0.
    unit, time_unit
        What to convert its values and its times to, if the file states their units.

    Examples
    --------
    >>> _ = Path("out.txt").write_text("t v\n0 1.0\n1 2.5\n")
    >>> float(Column("out.txt", "v", row=-1)(Path()))
    2.5
    """

    file: str | None
    column: int | str
    _: KW_ONLY
    time: int | str | None = None
    row: int | None = None
    after: str | float | None = None
    table: int | str | None = None
    unit: str | None = None
    time_unit: str | None = None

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
            query = Query(wanted, self.table, ends=self.row in (0, -1))
            columns = read_columns(path, _path(folder, self.file).read_bytes(), query)
            table = Table(columns, None, grouping=False)
            whole = table.whole(self.column)
            key = next(c.name for c in columns if c.whole is whole) if whole else self.column
            asked = (key, self.column, self.unit), (self.time, self.time, self.time_unit)
            table = table.in_units(
                {table.require(k): Declared(u, by) for k, by, u in asked if u and k is not None}
            )
            if whole:
                name, filled = whole.name, np.arange(0)
                values = converted(table.column(key), whole.values)
            else:
                column = table.column(key := table.require(key))
                name, values = column.name, table.numbers(key, strict=True)
                filled = np.flatnonzero(column.cells != "")
            time = None if self.time is None else table.instants(table.require(self.time))
        except InputError as error:
            raise RunFailure(str(error).rstrip(".")) from None
        taken = filled if 0 < len(filled) <= len(values) / 2 > 1 else np.arange(len(values))
        if self.row is not None and not -len(taken) <= self.row < len(taken):
            raise RunFailure(f"{path} has {len(taken)} rows, so no row {self.row}")
        taken = taken if self.row is None else taken[[self.row]]
        first, last = (table.lines[k] for k in taken[[0, -1]])
        lines = (
            f"line {first}" if len(taken) == 1 else f"{len(taken)} rows, lines {first} to {last}"
        )
        source = f"{path}, column {name!r}, {lines}"
        if time is not None:
            return Series(time[taken], values[taken], after=self.after), source
        if len(taken) == 1:
            return values[taken[0]], source
        return labelled(values[taken], coordinates_of(values)), source


@dataclass(frozen=True)
class MeshData:
    """A quantity in a mesh file, as a `Field`.

    Parameters
    ----------
    file
        VTK's formats, with their pieces, blocks and collections; XDMF, Gmsh, MED, Exodus,
        CalculiX's .frd, or any other that meshio reads.
    name
        The quantity, on points or cells.
    component
        Of a vector or tensor: its number from 0 or its name, "magnitude", or "mises" for a stress.
    step
        Its number from 0, -1 for the last, or "all" for a field over time.

    Examples
    --------
    >>> result_on_mesh.export("plate.vtu")
    >>> MeshData("plate.vtu", "y_mean")(Path()).shape
    (3,)
    """

    file: str
    name: str
    _: KW_ONLY
    component: int | str | None = None
    step: int | str = -1

    def __post_init__(self) -> None:
        check_step(self.step)
        check_format(Path(self.file))

    def __call__(self, folder: Path) -> Field:
        try:
            path = _path(folder, self.file)
            return Field.read(path, self.name, component=self.component, step=self.step)
        except InputError as error:
            raise RunFailure(str(error).rstrip(".")) from None

    def _source(self, folder: Path) -> str:
        places = self(folder)._places
        return f"{self.file}, {self.name!r} on {len(places):,} {places.on}s"


BuiltIn = Column | Pattern | JsonValue | MeshData
