"""What a legacy file declares. VTK would end the process on a size that it cannot allocate."""

import math
import mmap
import re
from pathlib import Path

from pce_sa.meshes.limits import NUMBER_BYTES, check_size
from pce_sa.meshes.vtk.headers import GRID_POINT_BYTES, as_count, grid_points

_TYPE = rb"(?:bit|(?:un)?signed_\w+|char|short|int|long|float|double|vtk\w+|string)\b"
_HEADING = re.compile(
    rb"\n[ \t]*+(?=[^\d\s-])(?:"
    rb"(?P<grid>DIMENSIONS|EXTENT)(?P<sides>(?:\s+-?\d+\b){3,6})"
    rb"|(?:POINT|CELL)_DATA\s+(?P<places>-?\d+)"
    rb"|(?P<list>POINTS|CELL_TYPES|[XYZ]_COORDINATES)\s+(?P<count>-?\d+)"
    rb"|(?:CELLS|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS)\s+(?P<cells>-?\d+)\s+(?P<nodes>-?\d+)"
    rb"(?:\s+OFFSETS)?"
    rb"|(?P<attribute>SCALARS|VECTORS|NORMALS|TENSORS6?)[ \t]+\S+"
    rb"|[!-~]{1,256}+[ \t]+(?P<width>-?\d+)[ \t]+(?P<rows>-?\d+)(?=[ \t]+" + _TYPE + rb"))"
    rb"(?:[ \t]+(?P<type>" + _TYPE + rb")(?:[ \t]+(?P<components>-?\d+))?)?",
    re.IGNORECASE,
)
_WIDTHS = {b"POINTS": 3, b"VECTORS": 3, b"NORMALS": 3, b"TENSORS": 9, b"TENSORS6": 6}
_BYTES = {b"double": 8, b"vtktypeint64": 8, b"float": 4, b"int": 4, b"vtktypeint32": 4, None: 4}


def legacy_size(path: Path) -> int:
    """Unpacked, by the counts in the lines that begin its sections and arrays."""
    with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at, places, size = data.find(b"\n", data.find(b"\n") + 1), 0, 0  # after the title
        is_binary = data[at : at + 20].lstrip().upper().startswith(b"BINARY")
        while match := _HEADING.search(data, at):
            numbers = 0
            if match["grid"]:
                sides = match["sides"].split()
                count = math.prod(map(as_count, sides)) if len(sides) == 3 else grid_points(sides)
                size += GRID_POINT_BYTES * count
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
                numbers = as_count(match["width"]) * as_count(match["rows"])
            least = _BYTES.get(match["type"] and match["type"].lower(), 0)
            check_size(size := size + max(least, 1) * numbers)
            # The search goes on after the fewest bytes that these numbers can take.
            if (at := match.end() + numbers * (least if is_binary else min(least, 2))) > len(data):
                raise ValueError(f"{path.name} ends early, as after a crash")
    return size
