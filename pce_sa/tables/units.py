"""Cells that carry their unit, such as "1.25 mm"."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from pce_sa.tables.numbers import Cell, kind

# The common units, by which a cell is known as a quantity and a row as one of units.
_SIMPLE = (
    r"(?:[kMGhmcnpµμu]?(?:m|s|g|N|Nm?m|J|Pa|K|V|A|Wh?|Hz|[Oo]hm|Ω|bar|mol)|m[lL]|[lL](?=/)|[mnpµμu][FH]|lb[fm]?"
    r"|kips?|psi[ag]?|ksi|bar[ag]|atm|in|ft|mph|hp|rad|rpm|sec|min|hr?|deg ?[CF]?|[°º][CF]?|ppm|dB)"
    r"(?:\^?-?[234²³])?"
)
SYMBOL = re.compile(rf"{_SIMPLE}(?:[-*·.]{_SIMPLE})*(?:/\S+)?")
_QUANTITY = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥]?)\s?(?P<number>[-+\u2212]?[\d.,]*\d\.?(?:[eE][-+]?\d+)?)"
    r"(?P<gap>\s*)(?P<unit>(?:[^\W\d_]|[°‰$€£¥]|(?<=\s)1/)\S{0,15}(?: [^\W\d]\S{0,7})?)?"
)


def split_unit(cell: Cell) -> tuple[Cell, str]:
    """The number and its unit; the cell and "" if it is no quantity.

    A label such as 304L or 2D is none.
    """
    match = _QUANTITY.fullmatch(cell) if isinstance(cell, str) else None
    if not match or bool(match["currency"]) == bool(match["unit"]) or kind(cell) != "w":
        return cell, ""
    unit, number = match["unit"] or match["currency"], match["sign"] + match["number"]
    plain = match["gap"] or match["currency"] or SYMBOL.fullmatch(unit) or re.search("[.,]", number)
    return (number, unit) if plain and kind(number) == "n" else (cell, "")


def usual_unit(cells: Iterable[Cell]) -> str:
    """That of most cells, if over half of those that are filled have one."""
    units = Counter(split_unit(cell)[1] for cell in cells if kind(cell) != "-")
    plain = units.pop("", 0)
    return units.most_common(1)[0][0] if units.total() > plain else ""


def as_plain_numbers(cells: Iterable[Cell]) -> list[Cell]:
    """Without their unit, if all have the same. A failed run's cell needs none."""
    pairs = [split_unit(cell) for cell in cells]
    units = {unit for number, unit in pairs if unit or _is_finite(number)}
    alike = len(units) == 1
    return [number if alike else f"{number} {unit}" if unit else number for number, unit in pairs]


def _is_finite(cell: Any) -> bool:
    try:
        return math.isfinite(float(cell))
    except (TypeError, ValueError):
        return False
