"""Numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from dataclasses import dataclass

from pce_sa.text import FORMULA_STARTS, NUMBER, parse_number

#: Text, or a number where the format stores numbers as such.
Cell = str | float

_MISSING = re.compile(
    r"-{0,2}|\?|n/?a|n\.a\.|-?nan(\(ind\))?|null|none|<na>|missing|fail(ed)?|error"
    r"|#[A-Z/0]+[!?]?|-?1\.#[A-Z]+\d*",
    re.IGNORECASE,
)
_PLAIN = re.compile(NUMBER)
VECTOR = re.compile(rf"(?!\([\d.]+,[\d.]+\)$)(?:[(\[]\s*)+{NUMBER}(?:[][()\s,;]+{NUMBER})+[\s)\]]+")
_LONE = re.compile(rf"(?:array\()?\[+ *({NUMBER}) *\]+\)?")  # as numpy prints an array of one
_MINUS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "\u2019": "'"})
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    ".": re.compile(
        r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|[-+]?[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d*)?"
    ),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


@dataclass(frozen=True, slots=True)
class Spelling:
    """A cell's value if the decimal mark is a point, and if it is a comma; None for no number."""

    point: float | None
    comma: float | None

    @property
    def is_number(self) -> bool:
        return self.point is not None or self.comma is not None

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves."""
        if (self.point is None) == (self.comma is None):
            return None
        return "," if self.point is None else "."

    @property
    def ambiguous(self) -> bool:
        """Such as 1,234."""
        return (
            self.point is not None and self.comma is not None and abs(self.point - self.comma) > 0
        )


def kind(cell: Cell) -> str:
    """ "n" for a number or a vector of them, "-" for a missing value and "w" for a word."""
    if isinstance(cell, float) or _PLAIN.fullmatch(cell) or VECTOR.fullmatch(cell):
        return "n"
    if _MISSING.fullmatch(cell):
        return "-"
    if _LONE.fullmatch(cell):  # [1] is more often a unit, or a position
        return "n" if re.search("[.eEn]", cell) else "w"
    return "n" if not cell[0].isalpha() and spelling(cell).is_number else "w"


def is_message(cell: object) -> bool:
    """Words such as "did not converge". With a digit they may be a damaged number, as 2O is."""
    if not isinstance(cell, str) or any(map(str.isdigit, cell)) or not any(map(str.isalpha, cell)):
        return False
    return kind(cell.strip()) == "w" or bool(re.fullmatch(r"(?i)\s*(fail(ed)?|error)\s*", cell))


def as_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip(" ").startswith(FORMULA_STARTS) else cell


def spelling(text: str) -> Spelling:
    if lone := _LONE.fullmatch(text):
        return Spelling(*[parse_number(lone[1])] * 2)
    if not text.isascii():
        text = (
            unicodedata.normalize("NFKC", text)
            if not re.search("[\u00b2\u00b3\u00b9\u2070-\u209f]", text)
            else text
        )
        text = text.translate(_MINUS)
    text, factor = text.strip().removeprefix("'"), 1.0
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if text.endswith("%"):
        text, factor = text[:-1].rstrip(), 100.0
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-") and len(text) > 1:
        text = "-" + text[:-1]
    if text[:2] in ("- ", "+ "):
        text = text[0] + text[2:]
    if _SPACED.fullmatch(text):
        text = text.replace(" ", "").replace("'", "")
    return Spelling(*(_read(text, mark, other, factor) for mark, other in (".,", ",.")))


def _read(text: str, mark: str, other: str, factor: float) -> float | None:
    if other in text:
        if not _GROUPED[mark].fullmatch(text):
            return None
        text = text.replace(other, "")
    value = parse_number(text.replace(",", "."))
    if value is None or factor == 1 or not math.isfinite(value):
        return value
    return float(f"{value / factor:.15g}")
