"""Lines of text as rows of cells."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.tables.numbers import Cell, kind, spelling
from pce_sa.tables.units import SYMBOL, split_unit

WHITESPACE = " "
HEAD, TAIL = 40, 10  # lines of a clean file that are looked at one by one
LONG_LINE = 1000  # characters; a few such lines show the separator
_WORDS = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
_RUN_TOGETHER = re.compile(r"(\.\d+(?:[eEdD][-+]\d+)?)(?=-\d*\.\d)")  # by Fortran's fixed widths
_COMMENT = re.compile(
    r'\s*(?:"(?=[#%] ))?(?!#[A-Z/0]+[!?]?([,;\t| ]|$)|#[,;])(#+!?|%+|//|!|@(?=\s|TYPE))'
)
_END_COMMENT = re.compile(
    r"(?:^|[,;| \t])[-+(]*[\d.]+(?:[eEdD][-+]?\d+)?\)*"
    r"([,;]?\s*(?:# |!|//).*|\s+(?:#(?![A-Z/0]+[!?]?([,;|\s]|$)|[#\d])|% *[A-Za-z]).*)"
)
_NUMERIC = re.compile(r"[-+0-9.eE \t,;|()]+")
# Such as "5;2" or "5 2": numbers that the wrong separator has cut apart, or left together.
_TORN = re.compile(r"[-+\d.,eE]*[\d.][;\t| ,]+[-+\d.,eE;\t| ()]*")


@dataclass(slots=True, eq=False)
class Row:
    line: int
    cells: list[Cell]
    text: str = ""
    comment: bool = False
    kinds: str = ""  # a letter a cell
    following: Sequence[Array] = ()  # by column, the clean rows on the next lines
    written: Sequence[Any] = ()  # its cells as the file has them, where they are to be handed back

    def __post_init__(self) -> None:
        plain = _NUMERIC.fullmatch(self.text) and len(self.cells) > 50 and all(self.cells)
        self.kinds = "n" * len(self.cells) if plain else "".join(map(kind, self.cells))


def split(lines: Sequence[str], separator: str, first: int = 1) -> Iterator[Row]:
    """Rows with any content. A comment loses its mark, as it may be a header."""
    marks, texts = [_COMMENT.match(line) for line in lines], []
    for line, mark in zip(lines, marks):
        if mark:  # a stray quote in a comment must not swallow the rows after it
            line = re.sub(r'[^"\t]', " ", mark[0]) + line[mark.end() :]
            line = line.replace('"', "") if line.count('"') % 2 else line
        elif re.search("[#!%]|//", line) and (end := _END_COMMENT.search(line)):
            line = line if line.count('"', 0, end.start(1)) % 2 else line[: end.start(1)]
        texts.append(re.sub(r'^\((".*")\)\s*$', r" \1", line) if line[:1] == "(" else line)
    for k, cells in _cells(texts, separator):
        if any(cells):
            whole = brackets_joined(cells, separator) if re.search(r"[(\[]", texts[k]) else cells
            yield Row(first + k, list(whole), texts[k], bool(marks[k]))


def written_cells(lines: list[str], separator: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """By line, with their comment marks and spaces."""
    return ((first + k, cells) for k, cells in _cells(lines, separator, trim=False))


def _cells(lines: list[str], separator: str, trim: bool = True) -> Iterator[tuple[int, list[str]]]:
    if separator == WHITESPACE:
        for k, line in enumerate(lines):
            line = _RUN_TOGETHER.sub(r"\1 ", line) if "-" in line else line
            words = _WORDS.findall(line if " " in line else line.replace("\xa0", " "))
            yield k, [quoted.replace('""', '"') or bare for quoted, bare in words]
        return
    skip = trim or any(f'{separator} "' in line for line in lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=skip)
    for cells in reader:
        if any("\n" in c and (c.count("\n") > 20 or c.count(separator) > 3) for c in cells):
            raise csv.Error(f"a cell runs on to line {reader.line_num}")
        yield reader.line_num - 1, [c.strip().strip("\u200b") if trim else c for c in cells]


def brackets_joined(cells: list[str], separator: str) -> list[str]:
    """A name such as v(a,b) is one cell, and so is a vector."""
    joined, start, depth = [], 0, 0
    for k, cell in enumerate(cells):
        depth += sum(map(cell.count, "([")) - sum(map(cell.count, ")]"))
        if depth <= 0:
            joined.append(separator.join(cells[start : k + 1]))
            start, depth = k + 1, 0
    return joined + cells[start:]


def rows_of(lines: list[str], separator: str, every_row: bool = False) -> list[Row]:
    """With `every_row`, none is folded into the `following` of another."""
    if len(lines) > 2 * HEAD and not every_row:
        with contextlib.suppress(ValueError, IndexError):
            return _with_units(_clean_rows(lines, separator), separator)
    return _with_units(list(split(lines, separator)), separator)


def _with_units(rows: list[Row], separator: str) -> list[Row]:
    """Cells such as "1.25 mm" count as numbers, in a column where most have that unit."""
    places: dict[tuple[int, int, str], list[Row]] = {}
    header = 0
    for row in rows:
        if separator == WHITESPACE and "n" not in row.kinds:
            header = len(row.cells)
        elif separator == WHITESPACE and "nw" in row.kinds and header < len(row.cells):
            cells = _units_attached(row)
            if len(cells) == header:
                row.cells, row.kinds = cells, "".join(map(kind, cells))
        for k in range(len(row.kinds)) if "w" in row.kinds and not row.comment else ():
            if row.kinds[k] == "w" and (unit := split_unit(row.cells[k])[1]):
                unit = "" if SYMBOL.fullmatch(unit) else unit  # common ones may be mixed
                places.setdefault((len(row.cells), k, unit), []).append(row)
    widths = Counter(len(row.cells) for row in rows) if places else Counter()
    for (width, k, unit), own in places.items():
        is_lone_row = not unit and widths[width] == 2  # below its header
        for row in own if len(own) > max(widths[width] / 2, 1) or is_lone_row else ():
            row.kinds = f"{row.kinds[:k]}n{row.kinds[k + 1 :]}"
    return rows


def _units_attached(row: Row) -> list[Cell]:
    cells: list[Cell] = []
    for cell, before in zip(row.cells, f" {row.kinds}"):
        is_unit = before == "n" and SYMBOL.fullmatch(str(cell))
        cells.append(f"{cells.pop()} {cell}" if is_unit else cell)
    return cells


def _clean_rows(lines: list[str], separator: str) -> list[Row]:
    """Where all rows between the first and last few are alike, numpy reads those in one go."""
    head, middle = list(split(lines[:HEAD], separator)), lines[HEAD:-TAIL]
    rows, last = [*head, *split(lines[-TAIL:], separator, len(lines) - TAIL + 1)], head[-1]
    if separator == WHITESPACE and len(_units_attached(last)) < len(last.cells):
        raise ValueError("units stand apart from their numbers")
    alike = [row for row in rows if row.kinds == last.kinds and not row.comment]
    shown = {spelling(str(cell)).mark for row in alike[:8] for cell in row.cells[:20]} - {None}
    if shown == {","} and "w" not in last.kinds and "." not in "".join(lines[alike[0].line - 1 :]):
        middle = "\n".join(middle).replace(",", ".").split("\n")
    elif shown != {"."} and "." in "".join(middle):
        raise ValueError("1.234 may be a thousand")
    types = [("", float if own == "n" else object) for own in last.kinds]
    table = np.loadtxt(middle, types, None, separator.strip(" ") or None, quotechar='"', ndmin=1)
    last.following = [table[name] for name in table.dtype.names or ()]
    labels = (set(own) for own in last.following if own.dtype == object)
    marked = any(re.search(r"^[#%!/ ]|[(\[#!]| $", label) for own in labels for label in own)
    if marked or last.comment or (last.line, len(table)) != (HEAD, len(middle)):
        raise ValueError("there are comments, brackets or empty lines")
    for row in alike:
        texts = (str(c).replace(",", "." if shown == {","} else ",") for c in row.cells)
        row.cells = [float(t) if k == "n" else c for t, c, k in zip(texts, row.cells, row.kinds)]
    return rows


def separator_of(lines: list[str]) -> str:
    """Judged on the first lines, and on the first that hold only numbers, with their header."""
    numeric = (k for k, line in enumerate(lines) if _NUMERIC.fullmatch(line) and line.strip())
    near = {k - up for k in itertools.islice(numeric, HEAD) for up in range(3)} | set(range(HEAD))
    chosen = [k for k in sorted(near) if 0 <= k < len(lines) and lines[k].strip(" \t,;")]
    long = [k for k in chosen if len(lines[k]) > LONG_LINE][5:]
    sample = [lines[k] for k in chosen if k not in long]
    marks = [mark for mark in "\t;,|" if any(mark in line for line in sample)]
    return max([*marks, WHITESPACE], key=lambda mark: _plausibility(sample, mark))


def _plausibility(lines: list[str], separator: str) -> tuple[float, bool]:
    """The right separator leaves clean numbers, in rows as wide as each other and their header."""
    try:
        rows = list(split(lines, separator))
    except csv.Error:
        rows = list(split([line.replace('"', "") for line in lines], separator))
    data = [row for row in _with_units(rows, separator) if "n" in row.kinds and not row.comment]
    if not data:
        return -9, False
    width, regular = Counter(len(row.cells) for row in data).most_common(1)[0]
    torn = sum(
        any(k == "w" and _TORN.fullmatch(str(cell)) for cell, k in zip(row.cells, row.kinds))
        for row in rows
        if not row.comment
    )
    kinds = "".join(row.kinds for row in data).replace("-", "")
    headed = any(len(row.cells) >= width and "n" not in row.kinds for row in rows)
    covered = len(data) / len(rows) + regular / len(data) + kinds.count("n") / len(kinds) / 2
    return round(covered + headed / 2 - 3 * torn / (len(data) + torn), 1), width > 1
