"""Find the tables among a file's titles, settings, messages, totals and timings."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pce_sa.tables.header import NOISE, PHRASE, Names, by_place, find_header, hits, name_key
from pce_sa.tables.header_units import UNITS
from pce_sa.tables.names import SUMMARY, may_name_runs
from pce_sa.tables.numbers import as_text, is_message
from pce_sa.tables.rows import WHITESPACE, Row
from pce_sa.tables.titles import TITLE_LINES, as_title, digitless

FOOTER_ROWS = 8
_DAMAGED_NUMBER = re.compile(r"[-+.]?[\d*]")  # such as 2O, or Fortran's ***


class Misfit(Exception):
    """A row that belongs to a table, but not into its columns."""


@dataclass(eq=False)
class Block:
    """One table: `rows[start:stop]`, with the remarks in between and just below."""

    separator: str
    typical: list[Row]  # some rows of its usual width
    start: int
    stop: int
    end: int  # of its last row with numbers
    header: Row | None = None
    names: Names = field(default_factory=list)
    units: Sequence[str] = ()  # by column, from a row of them
    title: Row | None = None  # the row above a table with no header
    titles: Sequence[str] = ()  # the lines above it; a page with none has those of the last
    abrupt: bool = False  # its header directly follows the rows of another table
    size: int = 0  # about how many rows

    def __post_init__(self) -> None:
        columns = zip(*(row.kinds for row in self.typical))
        self.numeric = [kinds.count("n") >= kinds.count("w") for kinds in columns]

    @property
    def line(self) -> int:
        return (self.header or self.typical[0]).line

    @property
    def identity(self) -> tuple[Any, ...]:
        """The same for the parts of one table, such as its pages."""
        title = digitless(self.title.text) if self.title and not self.title.comment else ""
        return tuple(name_key(own[0]) for own in self.names) or (len(self.numeric), title)

    @property
    def is_substantial(self) -> bool:
        """Lines of a log can look like a table too, but seldom this much."""
        labels, several = self.numeric.count(False), len(self.typical) > 2
        tidy = self.separator != WHITESPACE or (several and 2 * labels < len(self.numeric))
        return (bool(self.names) and tidy) or not labels

    def runs(self, rows: Sequence[Row], every_row: bool = False) -> list[Row]:
        """Its data rows, all of one width. With `every_row`, no label makes one a total or note."""
        width, found = len(self.names or self.numeric), list(self._candidates(rows, every_row))
        if self.separator == WHITESPACE and self.names:
            found = [self._with_message_joined(row) for row in found]
        # A "max" among labels such as "min" and "max" is a run; below other labels it is not.
        foot = next((k for k, row in enumerate(found) if _is_summary(row)), 0)
        if not every_row and foot >= max(len(found) - FOOTER_ROWS, 2):
            apart = found[foot].line > found[foot - 1].line + 1 and not found[foot - 1].following
            found[foot:] = [row for row in found[foot:] if not (apart or _is_summary(row))]
        widths = Counter(len(row.cells) for row in found)
        for k, row in enumerate(found):
            count = len(row.cells)
            if count < width and self.separator == WHITESPACE:
                placed = by_place(row, self.typical) if self.names and k + 1 < len(found) else None
                fits, row = bool(placed), replace(row, cells=list(placed or row.cells))
            else:  # writers leave out trailing empty cells, but one short row may have lost any
                usual = widths[count] > 2 or 2 * widths[count] > len(found)
                fits = not any(row.cells[width:]) and (usual or sum(self.numeric[count:]) < 2)
            if not fits or (count < len(self.numeric) and not self.names):
                raise Misfit(row.line, count, width)
            if count != width:
                found[k] = replace(row, cells=[*row.cells, *[""] * width][:width])
        return found

    def _with_message_joined(self, row: Row) -> Row:
        """Words in place of a run's last numbers, as "did not converge", are one cell."""
        start = len(row.kinds.rstrip("w-"))
        words = [str(cell) for cell in row.cells[start:]]
        if not 0 < start < len(self.numeric) or "w" not in row.kinds[start:]:
            return row
        if not all(self.numeric[start:]) or not is_message(" ".join(words)):
            return row
        blanks = [""] * (len(self.names) - start - 1)
        return replace(row, cells=[*row.cells[:start], " ".join(words), *blanks])

    def _candidates(self, rows: Sequence[Row], every_row: bool) -> Iterator[Row]:
        usual, begun = "".join("n" if numeric else "w" for numeric in self.numeric), False
        for row in rows[self.start : self.stop]:
            has_numbers = every_row and begun and len(row.kinds) == len(usual) and "n" in row.kinds
            if not row.comment and (row.kinds == usual or has_numbers or self._is_run(row, begun)):
                begun = True
                yield row

    def _is_run(self, row: Row, begun: bool) -> bool:
        """A row with gaps or damage is one; units, messages and totals are not."""
        kinds, width, parted = row.kinds, len(self.numeric), self.separator != WHITESPACE
        if NOISE.match(row.text) or (self.header and row.cells == self.header.cells):
            return False
        words = [
            str(c) for c, k, numeric in zip(row.cells, kinds, self.numeric) if numeric and k == "w"
        ]
        text = [word for word in words if not _DAMAGED_NUMBER.match(word)]
        filled = [as_text(cell) for cell in row.cells if cell != ""]
        units = sum(bool(UNITS.fullmatch(cell)) for cell in filled)
        if not begun and (text or "n" not in kinds) and 2 * units > len(filled):
            return False
        fits = len(kinds) == width or (parted and len(kinds) > 1)
        if "n" not in kinds:
            like = any(digitless(filled[0]) == digitless(_first(own)) for own in self.typical)
            return (
                fits and not text and (len(filled) > 1 or "w" not in kinds or like or bool(words))
            )
        if text and text[0] == filled[0]:
            of_runs = fits and bool(self.names) and may_name_runs(self.names[0][0])
            return (parted or of_runs) and len(kinds) >= width and not _is_summary(row)
        if self.numeric[0]:
            return fits or kinds[1:2] in "n-" or bool(_DAMAGED_NUMBER.match(str(row.cells[1])))
        return fits or kinds.count("n") >= min(kinds.count("w"), sum(self.numeric))


def _first(row: Row) -> str:
    return as_text(next(cell for cell in row.cells if cell != ""))


def _is_summary(row: Row) -> bool:
    return "w" in row.kinds and bool(SUMMARY.fullmatch(_first(row).rstrip(":")))


def _are_data(rows: Sequence[Row], separator: str) -> list[bool]:
    """In aligned text, a row with as many words as numbers needs a like neighbour."""
    kinds = ["" if row.comment or NOISE.match(row.text) else row.kinds for row in rows]
    return [
        "n" in own
        and (
            separator != WHITESPACE
            or own.count("n") + (own[0] == "n") > own.count("w")
            or own in beside
            or (own == f"w{beside[0][1:]}" and "w" not in beside[0])  # a run named "base"
        )
        for own, *beside in zip(kinds, ["", *kinds], [*kinds[1:], ""])
    ]


def _typical(rows: Sequence[Row]) -> list[Row]:
    some = [rows[0], *itertools.takewhile(lambda row: not _is_summary(row), rows[1:200])]
    plain = Counter(len(row.cells) for row in some if "w" not in row.kinds)
    every = Counter(len(row.cells) for row in some)
    width = max(every, key=lambda count: (plain[count], every[count]))
    return [row for row in some if len(row.cells) == width]


def find_blocks(
    rows: list[Row], separator: str, wanted: Sequence[Any], instants: bool
) -> list[Block]:
    """With `instants`, evenly rising numbers may be a header."""
    blocks: list[Block] = []
    rows[:] = list(_with_phrases(rows)) if separator == WHITESPACE else rows
    flags, after = _are_data(rows, separator), 0
    for is_data, members in itertools.groupby(range(len(rows)), flags.__getitem__):
        group = list(members)
        if not is_data:
            continue
        start, stop = group[0], group[-1] + 1
        block = Block(separator, _typical(rows[start:stop]), start, stop, stop)
        last = next(
            (b for b in reversed(blocks) if b.is_substantial or b.numeric == block.numeric), None
        )
        _find_names(block, rows, after, last, wanted, instants and not blocks)
        if last and not block.names and _continues(last, block, rows):
            block = last
        else:
            blocks.append(block)
            if last and block.names:
                last.stop = min(last.stop, block.start - 1)
        if block.names or 2 * sum(block.numeric) >= len(block.numeric):
            block.size += sum(len(row.kinds) == len(block.numeric) for row in rows[start:stop])
        block.stop = next((k for k in range(stop, len(rows)) if flags[k]), len(rows))
        after = block.end = stop
    return blocks


def _with_phrases(rows: list[Row]) -> Iterator[Row]:
    """A label such as "DP 0" is one cell if wide gaps part its row as they do the header."""
    width = 0
    for row in rows:
        parts = PHRASE.findall(row.text) if "w" in row.kinds else []
        if "n" not in row.kinds and not NOISE.match(row.text):
            width = len(parts)
        elif 1 < width == len(parts) < len(row.cells) and not row.following:
            joined = any(re.search(r"\d\.\d", part) and " " in part for part in parts)
            row = row if joined else replace(row, cells=list(parts))
        yield row


def _find_names(
    block: Block,
    rows: list[Row],
    after: int,
    last: Block | None,
    wanted: Sequence[Any],
    instants: bool,
) -> None:
    """Its header is among the rows from `after` on, and may hold numbers itself."""
    usual = min(row.kinds.count("w") for row in block.typical)
    first = next(row for row in block.typical if row.kinds.count("w") == usual)
    above, typical = (
        rows[after : rows.index(first, after)],
        block.typical[block.typical.index(first) :],
    )
    known = [name for names in (last.names if last else ()) for name in names]
    found = find_header(above, typical, block.separator, [*wanted, *known])
    if not found and instants and len(typical) > 1 and _is_time_axis(first):
        found = first, [[as_text(cell)] for cell in first.cells], []
    if found and last and found[0].comment and last.numeric == block.numeric:
        # Where the header was no comment, a comment that names nothing known is only that.
        is_header = (last.header and last.header.comment) or hits(found[0], [*wanted, *known])
        found = found if is_header else None
    if not found:
        block.title = next((row for row in reversed(above) if not NOISE.match(row.text)), None)
        block.titles = _titles(above, [])
        block.abrupt = any(hits(row, known) > 1 for row in above)
        return
    block.header, block.names, block.units = found
    block.start = rows.index(block.header, after) + 1
    block.titles = _titles(rows[after : block.start - 1], block.names)
    if last and last.identity == block.identity:
        block.titles = block.titles or last.titles
    block.abrupt = after > 0 and rows[after - 1].line + 1 == block.header.line
    block.typical = [row for row in block.typical if row.line > block.header.line]
    if last and last.identity == block.identity and all(len(own) == 1 for own in block.names):
        block.names, block.units = last.names, last.units


def _titles(above: Sequence[Row], names: Names) -> list[str]:
    """Not the upper lines of the header."""
    known = {word for own in names for name in own for word in name.split()}
    lines = (
        as_title(row.text or " ".join(map(as_text, row.cells)))
        for row in above[-20:]
        if not NOISE.match(row.text)
        and not _is_summary(row)
        and not {word for cell in row.cells for word in as_text(cell).split()} <= known
    )
    return list(filter(None, lines))[-TITLE_LINES:]


def _continues(last: Block, block: Block, rows: Sequence[Row]) -> bool:
    """Whether rows with no header of their own go on with the table above."""
    between = [r for r in rows[last.end : block.start] if not (r.comment or NOISE.match(r.text))]
    gap = bool(between) and between[0].line > rows[last.end - 1].line + 1
    titled = gap or len(between) > 3 or any(row.text.rstrip().endswith(":") for row in between)
    if last.separator == WHITESPACE:
        return last.numeric == block.numeric and not (titled or block.abrupt)
    return not titled or (bool(last.names) and len(last.numeric) == len(block.numeric))


def _is_time_axis(row: Row) -> bool:
    try:
        steps = np.diff([float(str(cell).replace(",", ".")) for cell in row.cells])
    except ValueError:
        return False
    return len(steps) >= 4 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3)
