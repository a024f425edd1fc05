"""The names of a table's columns, from the rows above it."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pce_sa.tables.header_units import UNITS, units_below
from pce_sa.tables.numbers import VECTOR, as_text, spelling
from pce_sa.tables.rows import WHITESPACE, Row, split
from pce_sa.tables.units import SYMBOL

#: For each column, its name and then its other names.
Names = list[list[str]]

# A rule, or a solver's message.
NOISE = re.compile(r"[-=_~+|:,;\s]*[-=_~]{3}[-=_~+|:,;\s]*$|\s*\*{26}|\W*(?i:warning|note|info)\b:")
_UNIT = re.compile(
    r"(\s*\[[^\]]*[^\d,\]][^\]]*\]|\s\[1\]|\s\((?:[^()]|\([^()]*\))*\)"
    rf"|(?<=\w\w)\({SYMBOL.pattern}\))+(\(\w+\))?$"
)
_KEYWORD = re.compile(r"\s*(ITEM: \w+|FIELDS|(?i:variables|columns?|fields|data) ?[=:])")
_PROSE = re.compile(r"\s(from|the|of|at|to|is|was|after|in|with|for|and|by)\s|[.:]\s*$")
_REMARKS = re.compile(r"(?i)(remark|comment|note|message|warning|flag)s?|status")
_TWO_WORDS = re.compile(r"(?i)\S+ (id|no|nr|number|#)\.?|(time|load) (step|case)")
PHRASE = re.compile(r"\S+(?: \S+)*")


def name_key(name: Any) -> str:
    return re.sub(r"[\s_]+", "_", str(name).strip().casefold())


def without_unit(name: Any) -> str:
    return _UNIT.sub("", str(name))


def bare_key(name: Any) -> str:
    return name_key(without_unit(name))


def hits(row: Row, wanted: Iterable[Any]) -> int:
    """How many of the `wanted` names the row holds."""
    words = [str(cell) for cell, kind in zip(row.cells, row.kinds) if kind != "n"]
    own = {form(word) for word in words + PHRASE.findall(row.text) for form in (name_key, bare_key)}
    return len(own & {name_key(name) for name in wanted if isinstance(name, str)})


def by_place(row: Row, typical: Sequence[Row]) -> list[str] | None:
    """The row's text above or in each column of aligned text; None if it does not line up."""
    found = [[m.span() for m in re.finditer(r"\S+", r.text.expandtabs())] for r in typical[:20]]
    starts, ends = ([{span[k] for span in column} for column in zip(*found)] for k in (0, 1))
    spans, text = [(min(a), max(b)) for a, b in zip(starts, ends)], row.text.expandtabs()
    if any(b[0] <= a[1] for a, b in itertools.pairwise(spans)) or len(spans) != len(
        typical[0].cells
    ):
        return None
    words = [match.span() for match in re.finditer(r"\S+", text)]
    if {b for _, b in spans} <= {b for _, b in words} and all(len(b) == 1 for b in ends):
        return [text[a:b].strip() for (_, a), (_, b) in zip([(0, 0), *spans], spans)]
    for pieces in [phrase.span() for phrase in PHRASE.finditer(text)], words:
        inside = [(a, b) for a, b in pieces if a < spans[-1][1]]  # further names have no values
        over = [[k for k, (c, d) in enumerate(spans) if a < d and c < b] for a, b in inside]
        placed = {own[0]: text[a:b] for own, (a, b) in zip(over, inside) if len(own) == 1}
        if len(placed) == len(inside) and not re.match(
            r" ?\S", text[inside[-1][1] :] if inside else "?"
        ):
            return [placed.get(k, "") for k in range(len(spans))]
    return None


def _fitted(row: Row, typical: Sequence[Row], separator: str) -> list[str] | None:
    """The row as one text a column, by whichever way of splitting it gives as many."""
    cells, width = [as_text(cell) for cell in row.cells], len(typical[0].cells)
    if separator != WHITESPACE and (len(cells) >= width or not row.comment):
        return cells
    text = row.text[keyword.end() :] if (keyword := _KEYWORD.match(row.text)) else row.text
    text = text.replace('",', '" ') if keyword else text
    words = [str(cell) for own in split([text], WHITESPACE) for cell in own.cells]
    with_units = re.sub(r"\0([\[(][^\0 ]*[\])])", r" \1", "\0".join(words)).split("\0")
    phrases = [phrase.strip('"') for phrase in PHRASE.findall(text)]
    # Names may stand for the components of vectors, or for the whole of them.
    sizes = [len(components(cell)) for cell in typical[0].cells]
    flat = iter(words if len(words) == sum(sizes) > width else ())
    grouped = [" ".join(next(flat, "") for _ in range(size)) for size in sizes]
    grouped = [f"({name})" if size > 1 else name for name, size in zip(grouped, sizes)]
    for option in phrases, words, with_units, grouped * bool(grouped[0].strip("( )")):
        if len(option) == width:
            return option
    return by_place(row, typical) or _less_one(words) * (len(words) == width + 1) or None


def _less_one(words: list[str]) -> list[str]:
    """A header with a word too many, if just one of its words plainly heads no column."""
    options = [words[1:]] if re.fullmatch(r".*[:=>]|\W+", words[0] if words else "a") else []
    options += [words[:-1]] if words and _REMARKS.fullmatch(words[-1]) else []
    for k in range(1, len(words)):
        if _TWO_WORDS.fullmatch(name := f"{words[k - 1]} {words[k]}"):
            options.append([*words[: k - 1], name, *words[k + 1 :]])
    return options[0] if len(options) == 1 else []


def components(cell: Any) -> list[Any]:
    return re.findall(r"[^][()\s,;]+", cell) if VECTOR.fullmatch(str(cell)) else [cell]


def component_names(name: str, size: int) -> list[str]:
    """A vector's name may list its parts, as in "(fx fy fz)" or "forces(pressure viscous)"."""
    stem, _, inner = name.partition("(")
    parts = [f"{stem} {part}".strip() for part in inner.rstrip(")").replace(",", " ").split()]
    parts = parts if len(parts) > 1 and size % len(parts) == 0 else [name]
    each = size // len(parts)
    return [f"{part}[{k}]" if each > 1 and name else part for part in parts for k in range(each)]


def find_header(
    above: Sequence[Row], typical: Sequence[Row], separator: str, wanted: Sequence[Any]
) -> tuple[Row, Names, list[str]] | None:
    """The row that fits the columns and has most of the `wanted` names, or is most like a header.

    Rows beside it that fit too, such as units or a second line, give further names. Last
    come the units, if a row below has them.
    """
    above = [row for row in above if not NOISE.match(row.text)][-200:]
    near = above[-4:] if separator == WHITESPACE else above
    width, numeric = len(typical[0].cells), max(typical[0].kinds.count("n"), 1)
    fitting = {
        row.line: texts
        for row in above
        if (row in near or hits(row, wanted)) and (texts := _fitted(row, typical, separator))
    }

    def is_header(row: Row) -> bool:
        filled = [text for text in fitting.get(row.line, ()) if text]
        least = max(width - 1, min(width, 2)) if separator == WHITESPACE else numeric / 2 + 0.1
        least -= separator != WHITESPACE and width == 2 and row.kinds == "-w"  # a nameless index
        sentence = (
            separator == WHITESPACE and _PROSE.search(row.text) and "  " not in row.text.strip()
        )
        named = "n" not in row.kinds or (
            row in above[-2:] and (_names_instants(row) or len(filled) != len(row.cells))
        )
        return (
            bool(filled)
            and len(filled) >= least
            and (bool(hits(row, wanted)) or (named and not sentence))
        )

    def likeness(row: Row) -> tuple[Any, ...]:
        names = set(fitting[row.line]) - {""}
        units = sum(bool(UNITS.fullmatch(name)) for name in names) / len(names)
        return (
            hits(row, wanted),
            -units if units > 0.5 else 0,
            "n" not in row.kinds,
            min(len(names), width),
            -row.line if units > 0.5 else row.line,  # names such as m and g stand above units
        )

    header = max(filter(is_header, above), key=likeness, default=None)
    if header is None:
        return None
    lines = {
        row.line: fitting[row.line]
        for row in above
        if row.line in fitting
        and (row.line >= header.line or sum(map(bool, fitting[row.line])) > 1)
        and (row is header or row.kinds.count("n") < max(row.kinds.count("w"), 1))
    }
    # A title in aligned text may line up by chance, so there the lines must touch.
    beside = {
        line: texts
        for line, texts in lines.items()
        if abs(line - header.line) <= 1
        or (
            abs(line - header.line) == 2
            and (separator != WHITESPACE or (line + header.line) // 2 in lines)
        )
    }
    names = _with_other_names(fitting[header.line], list(beside.values()), above)
    return header, names, units_below([beside[line] for line in beside if line > header.line])


def _names_instants(row: Row) -> bool:
    """Whether its numbers rise, and its words are names and no damaged numbers."""
    cells = list(zip(map(as_text, row.cells), row.kinds))
    read = [spelling(text) for text, kind in cells if kind == "n"]
    numbers = [one.comma if one.point is None else one.point for one in read]
    named = "w" in row.kinds and all(text[0].isalpha() for text, kind in cells if kind == "w")
    return named and None not in numbers and numbers == sorted(set(numbers))  # type: ignore[type-var]


def _with_other_names(own: list[str], lines: list[list[str]], above: Sequence[Row]) -> Names:
    names, heading = [], ""
    remarks = "\t".join(f"{row.text}\t" for row in above if row.comment).replace('"', "")
    long = dict(re.findall(r"\b(\w+) - (.+?) *(?=[,;\t]| \w+ - )", remarks))  # as Ansys gives them
    columns = list(itertools.zip_longest(*lines, fillvalue=""))[: len(own)]
    unique = all(
        name and own.count(name) == 1 for name, parts in zip(own, columns) if set(parts) - {"", "-"}
    )
    for name, parts in zip(own, columns):
        heading = parts[0] or heading  # a merged cell stands over several columns
        joined = " ".join(filter(None, [heading, *parts[1:]])) * any(parts)
        words = [part for part in parts if not UNITS.fullmatch(part)]
        others = [long.get(name), name, joined, " ".join(filter(None, words)), *words]
        names.append([name if unique else joined, *filter(None, others)])
    return [list(dict.fromkeys(each)) for each in names]
