"""Templates with `{{ name }}` and `{{ name:.6e }}`. All other bytes are left alone."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing, suggest
from pce_sa.text import WIDE_ENCODINGS, encoding_of

_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\r\n]*?)[ \t]*\}\}")
_LINE_WITH_PLACEHOLDER = re.compile(r"(?<![^\r\n])([^\r\n]*?\{\{[^\r\n]*)")
# CalculiX silently cuts a number at this many characters.
FIELD_WIDTH = 20


def format_value(value: Any, spec: str = "") -> str:
    if spec or not isinstance(value, float):
        return format(value, spec)
    spellings = (repr(value), *(f"{value:.{digits}e}" for digits in (14, 13, 12)))
    return next(text for text in spellings if len(text) <= FIELD_WIDTH)


@dataclass(frozen=True)
class Template:
    label: str
    text: str
    encoding: str = "utf-8"

    @classmethod
    def of_bytes(cls, label: str, data: bytes) -> Template:
        encoding = encoding_of(data)
        if encoding not in WIDE_ENCODINGS:  # any code page passes through as escaped bytes
            encoding = "utf-8"
        if encoding == "utf-16":  # name the byte order, so that the mark is kept as it is
            encoding += "-le" if data[0] == 0xFF else "-be"
        return cls(label, data.decode(encoding, "surrogateescape"), encoding)

    def check(self, columns: Mapping[str, Array]) -> set[str]:
        """The names used. Refuses unknown ones, and formats that would lose an input."""
        used = set()
        for match in _PLACEHOLDER.finditer(self.text):
            if not (field := _field(match[1], columns)):
                continue
            name, spec = field
            line = self.text.count("\n", 0, match.start()) + 1
            where = f"{self.label}, line {line}: {match[0]}"
            if name not in columns:
                raise InputError(f"{where} names no input. {suggest(name, columns)}")
            _check_format(where, columns[name], spec)
            used.add(name)
        return used

    def names(self, name: str) -> bool:
        fields = (_field(own, [name]) for own in _PLACEHOLDER.findall(self.text))
        return any(field and field[0] == name for field in fields)

    def render(self, point: Mapping[str, Any]) -> str:
        """A line that names an array is written once for each of its values."""
        if not any(isinstance(value, np.ndarray) for value in point.values()):
            return _filled(self.text, point)
        parts = _LINE_WITH_PLACEHOLDER.split(self.text)
        ending = "\r\n" if "\r\n" in self.text else "\n"
        parts[1::2] = (ending.join(self._rows(line, point)) for line in parts[1::2])
        return "".join(parts)

    def _rows(self, line: str, point: Mapping[str, Any]) -> Iterator[str]:
        fields = filter(None, (_field(own, point) for own in _PLACEHOLDER.findall(line)))
        named = {name: point[name] for name, _ in fields}
        arrays = {name: own.tolist() for name, own in named.items() if np.ndim(own)}
        if len(set(map(len, arrays.values()))) > 1:
            raise InputError(
                f"{self.label}: one line names {listing(arrays)}, which differ in their number of "
                "points; give each a line of its own."
            )
        mark = "\ufeff" * line.startswith("\ufeff")  # of the byte order, which comes only once
        for row in zip(*arrays.values()) if arrays else [()]:
            yield mark + _filled(line.removeprefix("\ufeff"), named | dict(zip(arrays, row)))
            mark = ""

    def render_bytes(self, point: Mapping[str, Any]) -> bytes:
        return self.render(point).encode(self.encoding, "surrogateescape")


def _filled(text: str, point: Mapping[str, Any]) -> str:
    def replacement(match: re.Match[str]) -> str:
        field = _field(match[1], point)
        return format_value(point[field[0]], field[1]) if field else match[0]

    return _PLACEHOLDER.sub(replacement, text)


def _field(inside: str, names: Collection[str]) -> tuple[str, str] | None:
    """Name and format; None for braces of the file's own language, such as {{1, 2}}."""
    name, _, spec = (
        (inside, "", "") if inside in names or ":" not in inside else inside.rpartition(":")
    )
    name = name.strip()
    return (name, spec) if name in names or re.match(r"[^\W\d]|\$", name) else None


def _check_format(where: str, column: Array, spec: str) -> None:
    values = column[:: max(1, len(column) // 200)]
    try:
        written = [format_value(value, spec) for value in values.tolist()]
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} has a format that does not suit the input ({error}).") from None
    if column.dtype.kind != "f" or spec[-1:] not in ("e", "E", "f", "F", "g", "G"):
        return
    try:
        rounding = abs(np.array(written, float) - values).max()
    except ValueError:  # padded or grouped beyond what float() reads
        return
    if rounding > 0.01 * (np.ptp(column) or abs(values[0])):
        raise InputError(f"{where} rounds away much of the input; give the format more digits.")
