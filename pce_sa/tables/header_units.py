"""The unit that a column's header states."""

import re
from collections.abc import Sequence

from pce_sa.tables.conversion import can_convert, is_unit
from pce_sa.tables.units import SYMBOL

#: A cell in a row of units.
UNITS = re.compile(rf"[-1%]?|{SYMBOL.pattern}|1/\w+|(?i:units?)|[\[(].*[\])]|@Loc.*")
_NO_UNIT = re.compile(r"(?i)units?|@Loc.*")
_BRACKETS = re.compile(
    r"(?<=\S)(?P<gap>\s*)(?:\[(?P<square>[^][]+)\]|\((?P<round>(?:[^()]|\([^()]*\))+)\))"
)
_OPPOSITES = {"out", "max"}  # beside these, "in" and "min" are no inches or minutes
_POSITION = re.compile(r"[\d, ]+")
# "min" may be minutes too, and then counts.
_REMARK = re.compile(
    r"(?i)m(in|ax)(imum)?|mean|average|avg|peak|final|initial|total|net|rms|abs|sd|std|nominal"
    r"|measured|observed|simulated|predicted|calculated|in(put)?|out(put)?|hourly|daily|monthly"
)


def units_below(lines: Sequence[Sequence[str]]) -> list[str]:
    """The first of a header's lower lines that is a row of units; else empty."""
    for line in lines:
        cells = [cell for cell in line if cell]
        if _OPPOSITES & {cell.casefold() for cell in cells}:
            continue
        common = sum(bool(UNITS.fullmatch(cell)) for cell in cells)
        if cells and (2 * common >= len(cells) or all(map(is_unit, cells))):
            return [_as_unit(cell) for cell in line]
    return []


def _as_unit(cell: str) -> str:
    bare = cell[1:-1].strip() if re.fullmatch(r"\[.*\]|\([^)]*\)|\(.*\(.*\)\)", cell) else cell
    is_remark = _REMARK.fullmatch(bare) and not SYMBOL.fullmatch(bare)
    return "" if is_remark or _NO_UNIT.fullmatch(bare) else bare


def unit_in_brackets(header: str, declared: str, *, may_be_name: bool) -> str:
    """What stands in brackets is a unit, known or not, unless it is a position or a remark.

    Brackets that `may_be_name`, as those of a v(out) that was asked for, must look like one.
    """
    matches = sorted(_BRACKETS.finditer(header), key=lambda m: (bool(m["square"]), m.start()))
    for match in reversed(matches):
        text = (match["square"] or match["round"]).strip()
        if _POSITION.fullmatch(text) and not (match["gap"] and text == "1"):
            continue
        is_plain = match["gap"] and (match["square"] or SYMBOL.fullmatch(text))
        is_doubtful = _REMARK.fullmatch(text) or (may_be_name and not is_plain)
        if not is_doubtful or (declared and can_convert(text, declared)):
            return text
    return ""
