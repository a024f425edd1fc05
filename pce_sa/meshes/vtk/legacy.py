"""What a legacy file declares. VTK would end the process on a size that it cannot allocate."""

import math
import mmap
import re
from pathlib import Path

import numpy as np

from pce_sa.meshes.limits import NUMBER_BYTES, check_size
from pce_sa.meshes.vtk.headers import GRID_POINT_BYTES, as_count, grid_points

_TYPE = rb"(?:bit|(?:un)?signed_\w+|char|short|int|long|float|double|vtk\w+|\w*string|variant)\b"
_HEADING = re.compile(
    rb"\n[ \t]*+(?=[A-Z])(?:"
    rb"(?:DIMENSIONS|EXTENT)(?P<sides>(?:\s+-?\d+\b){3,6})"
    rb"|(?:POINT|CELL)_DATA\s+(?P<places>-?\d+)"
    rb"|(?P<list>POINTS|CELL_TYPES|[XYZ]_COORDINATES)\s+(?P<count>-?\d+)"
    rb"|(?:CELLS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS)\s+(?P<cells>-?\d+)\s+(?P<nodes>-?\d+)"
    rb"(?:\s+OFFSETS)?"
    rb"|(?P<attribute>SCALARS|VECTORS|NORMALS|TENSORS6?)[ \t]+\S+"
    rb"|FIELD[ \t]+\S+\s+(?P<arrays>-?\d+)|(?-i:FIELD)(?=[^\n]*+\Z))"
    rb"(?:[ \t]+(?P<type>" + _TYPE + rb")(?:[ \t]+(?P<components>-?\d+))?)?",
    re.IGNORECASE,
)
_FIELD_ARRAY = re.compile(rb"NULL_ARRAY|[ \t](-?\d++)\s++(-?\d++)\s++(" + _TYPE + rb")", re.I)
_WORD = re.compile(rb"\n[ \t]*+(?![-+]?(?:nan|inf)\b|infinity)[A-Z_%]", re.IGNORECASE)
_WIDTHS = {b"POINTS": 3, b"VECTORS": 3, b"NORMALS": 3, b"TENSORS": 9, b"TENSORS6": 6}
# The fewest bytes that a number of each type takes in binary.
_BYTES = {b"double": 8, b"64": 8, b"float": 4, b"32": 4, b"int": 4, b"long": 4, b"idtype": 4}
_BYTES |= {b"short": 2, b"16": 2, b"char": 1, b"8": 1}


def legacy_size(path: Path) -> int:
    """Unpacked, by the counts in the lines that begin its sections and arrays."""
    with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        walk, places = _Walk(data), 0
        while match := _HEADING.search(data, walk.at):
            walk.at, numbers = match.end(), 0
            if sides := (match["sides"] or b"").split():
                count = math.prod(map(as_count, sides)) if len(sides) == 3 else grid_points(sides)
                walk.size += GRID_POINT_BYTES * count
            elif match["places"]:
                check_size(NUMBER_BYTES * (places := as_count(match["places"])))
            elif match["list"]:
                numbers = as_count(match["count"]) * _WIDTHS.get(match["list"].upper(), 1)
            elif match["cells"]:  # only version 5 has a type, and offsets apart from the nodes
                check_size(NUMBER_BYTES * (cells := as_count(match["cells"])))
                numbers = as_count(match["nodes"]) + (cells if match["type"] else 0)
            elif match["attribute"]:
                width = _WIDTHS.get(match["attribute"].upper(), match["components"] or 1)
                numbers = places * as_count(width)
            else:
                walk.field(as_count(match["arrays"] or 1))
            walk.skip(numbers, match["type"] or b"int")
        return walk.size


class _Walk:
    def __init__(self, data: mmap.mmap):
        self._data, self.size = data, 0
        self.at = data.find(b"\n", data.find(b"\n") + 1)  # after the title
        self._is_binary = data[self.at : self.at + 20].lstrip().upper().startswith(b"BINARY")

    def skip(self, numbers: int, kind: bytes) -> None:
        """The fewest bytes that they can take."""
        least = next((size for end, size in _BYTES.items() if kind.lower().endswith(end)), 0)
        self.size += max(least, 1) * numbers
        check_size(self.size)
        self.at += numbers * (least if self._is_binary else min(least, 2))
        if self.at > len(self._data):
            raise ValueError("it ends early, as after a crash")

    def field(self, arrays: int) -> None:
        """VTK crashes on a FIELD that lacks an array, or some of its numbers."""
        for _ in range(arrays):
            if not (match := _FIELD_ARRAY.search(self._data, self.at)):
                raise ValueError("a FIELD lacks some of its arrays, as after a crash")
            self.at = match.end()
            if not match[1]:
                continue
            numbers, kind = as_count(match[1]) * as_count(match[2]), match[3].lower()
            self.skip(numbers, kind)
            if self._is_binary:
                if numbers and self.at == len(self._data):  # the heading's line end counts too
                    raise ValueError("it ends early, as after a crash")
            elif not kind.endswith((b"string", b"variant")):
                word = _WORD.search(self._data, match.end())
                text = self._data[match.end() : word.start() if word else len(self._data)]
                is_blank = np.frombuffer(text, np.uint8) <= ord(" ")
                if np.count_nonzero(is_blank[:-1] > is_blank[1:]) < numbers:
                    raise ValueError("an array lacks some of its numbers, as after a crash")
