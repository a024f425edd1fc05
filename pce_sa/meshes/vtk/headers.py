"""What a VTK XML file declares. VTK would end the process on a size that it cannot allocate."""

import base64
import math
import mmap
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path

import numpy as np

from pce_sa.meshes.limits import NUMBER_BYTES, check_size

_TAG = re.compile(rb"""<(/?\w+)((?:[^>"']|"[^"]*"|'[^']*')*+)>\s*""")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(["'])(.*?)\2""", re.DOTALL)
_BINARY = re.compile(rb"""format\s*=\s*["']binary["']""")
_OFFSET = re.compile(rb"""\soffset\s*=\s*["'][^"']*["']""")
_CELL_COUNTS = [f"NumberOf{kind}" for kind in ("Cells", "Verts", "Lines", "Strips", "Polys")]
GRID_POINT_BYTES = 3 * 8 + 8 * 4  # its coordinates, and the nodes of one hexahedron
GHOSTS = "vtkGhostType"
_ROLES = ("HigherOrderDegrees", "RationalWeights")  # of arrays that are part of the geometry


@dataclass
class Piece:
    counts: dict[str, int]  # the tuples that an array has in each section
    extent: list[int]  # of a structured one
    layouts: dict[tuple[str, str], tuple[str, int]] = field(default_factory=dict)  # type, width


@dataclass
class Header:
    kind: str = ""  # such as "UnstructuredGrid" or "PImageData"
    size: int = 0  # of its arrays, unpacked, in bytes
    whole_extent: list[int] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    widest: int = 0  # the most components that an array has
    is_index: bool = False  # its pieces are in other files
    arrays: dict[str, None] = field(default_factory=dict)  # the names of point and cell data
    of_geometry: set[str] = field(default_factory=lambda: {GHOSTS, *_ROLES})
    inline: list[int] = field(default_factory=list)  # where the base64 within each tag begins

    @property
    def filled_pieces(self) -> list[Piece]:
        return [piece for piece in self.pieces if piece.counts["Points"]]

    def check_pieces(self, name: str) -> None:
        """Where they do not all give the array `name`, VTK leaves what was in memory before."""
        used = self.of_geometry | {name, ""}
        layouts = [
            {key: layout for key, layout in piece.layouts.items() if key[1] in used}
            for piece in self.filled_pieces
        ]
        if not self.is_index and any(layout != layouts[0] for layout in layouts):
            raise ValueError("its pieces differ in their arrays")
        if self.whole_extent and [self.whole_extent] != [piece.extent for piece in self.pieces]:
            low, high = np.reshape(self.whole_extent, (3, 2)).T
            is_covered = np.zeros((high - low).clip(1), bool)  # by cell
            for piece in self.filled_pieces:
                starts, ends = (np.reshape(piece.extent, (3, 2)).T - low).clip(0)
                is_covered[tuple(map(slice, starts, ends + (high == low)))] = True
            if self.filled_pieces and not is_covered.all():
                raise ValueError("its pieces leave out some of its WholeExtent")


def xml_header(path: Path) -> Header:
    with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        tags = list(_tags(data))
        if not tags or tags[0][0] != "VTKFile":
            raise ValueError(f"{path.name} has no VTKFile element")
        if data.rfind(b"</VTKFile") < 0:
            raise ValueError(f"{path.name} ends early, as after a crash")
        header, piece, section = Header(tags[0][1]["type"]), Piece({}, []), ""
        for name, attributes, end in tags:
            if len(attributes.get("TimeValues", "").split()) > 1:
                raise ValueError("it holds several instants; write a file for each, and a .pvd")
            if "WholeExtent" in attributes:
                header.whole_extent = [*map(int, attributes["WholeExtent"].split())]
            if name == "Piece":
                header.pieces.append(piece := _piece(attributes))
                header.is_index |= "Source" in attributes
                header.size += NUMBER_BYTES * (piece.counts["Points"] + piece.counts["CellData"])
            elif name in ("DataArray", "Array", "PDataArray", "PArray"):
                width, kind = (
                    as_count(attributes.get("NumberOfComponents") or 1),
                    attributes.get("type", ""),
                )
                if section.endswith(("PointData", "CellData")) and "Name" in attributes:
                    header.arrays[attributes["Name"]] = None
                    piece.layouts[section, attributes["Name"]] = kind, width
                elif section == "Points":
                    piece.layouts[section, ""] = kind, width
                if attributes.get("format") == "binary" and tags[-1][0] != "AppendedData":
                    header.inline.append(end)
                tuples = as_count(attributes.get("NumberOfTuples", piece.counts.get(section, 0)))
                bits = int(re.sub(r"\D", "", kind) or 8)
                packed = _declared_bytes(data, tags[0][1], tags[-1], attributes, end)
                header.size += max(tuples * width * bits // 8, packed)
                header.widest = max(header.widest, width)
            elif name not in ("InformationKey", "Value") and not name.startswith("/"):
                section = name
                header.of_geometry |= {attributes[role] for role in _ROLES if role in attributes}
    return header


def as_appended(path: Path, header: Header) -> bytes:
    """The same file with its base64 at the end, which VTK's XML parser does not go through.

    That halves the time that it takes to read.
    """
    with open(path, "rb") as stream:
        data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    view, at, offset = memoryview(data), 0, 0
    markup: list[bytes] = []
    payloads = []
    for start in header.inline:
        tag, end = data.rfind(b"<", 0, start), data.find(b"<", start)
        moved = b'format="appended" offset="%d"' % offset
        markup += [data[at:tag], _BINARY.sub(moved, _OFFSET.sub(b"", data[tag:start]))]
        payloads.append(view[start:end])
        at, offset = end, offset + end - start
    markup += [data[at : data.rfind(b"</VTKFile")], b'<AppendedData encoding="base64">_']
    return b"".join([*markup, *payloads, b"</AppendedData></VTKFile>"])


def _tags(data: mmap.mmap) -> Iterator[tuple[str, dict[str, str], int]]:
    """Each with its attributes and its end. No XML parser takes raw appended data."""
    at = 0
    while (at := data.find(b"<", at)) >= 0:
        if data[at : at + 4] == b"<!--":
            at = max(data.find(b"-->", at), at + 1)
        elif match := _TAG.match(data, at):
            pairs = _ATTRIBUTE.findall(match[2].decode(errors="replace"))
            name, at = match[1].decode(), match.end()
            yield name, {key: unescape(value) for key, _, value in pairs}, at
            if name == "AppendedData":
                return
        else:
            at += 1


def as_count(text: str | bytes | int) -> int:
    if (count := int(text)) < 0:
        raise ValueError(f"it has a count of {count}")
    return count


def grid_points(extent: Sequence[str | bytes | int], less: int = 0) -> int:
    sides = [int(high) - int(low) + 1 for low, high in zip(extent[::2], extent[1::2])]
    return math.prod(max(side - less, 1) for side in sides) if min(sides, default=0) > 0 else 0


def _piece(attributes: dict[str, str]) -> Piece:
    if extent := attributes.get("Extent", "").split():
        points, cells = grid_points(extent), grid_points(extent, less=1)
    else:
        points = as_count(attributes.get("NumberOfPoints", 0))
        cells = sum(as_count(attributes.get(name, 0)) for name in _CELL_COUNTS)
    return Piece({"Points": points, "PointData": points, "CellData": cells}, [*map(int, extent)])


def _declared_bytes(
    data: mmap.mmap,
    root: dict[str, str],
    last_tag: tuple[str, dict[str, str], int],
    array: dict[str, str],
    start: int,
) -> int:
    """By the words before an array: its size, or its count of blocks, theirs, and the last's."""
    if array.get("format") not in ("binary", "appended"):
        return 0
    is_raw, width = False, 8 if root.get("header_type") == "UInt64" else 4
    if array["format"] == "appended":
        start = data.find(b"_", last_tag[2]) + 1 + as_count(array["offset"])
        is_raw, end = last_tag[1].get("encoding") == "raw", data.rfind(b"</AppendedData")
    else:
        end = data.find(b"<", start)
    head = data[start : start + 4 * width]
    if not is_raw:
        letters = re.split(rb"[^A-Za-z0-9+/]", head)[0]
        head = base64.b64decode(letters + b"A" * (-len(letters) % 4))
    is_big = root.get("byte_order") == "BigEndian"
    count, size, last = (
        int.from_bytes(head[k : k + width], "big" if is_big else "little")
        for k in range(0, 3 * width, width)
    )
    if root.get("compressor"):
        stored, unpacked = count * width, (count - 1) * size + (last or size) if count else 0
    else:
        stored = unpacked = count
    check_size(unpacked)
    # VTK would take whatever follows for the rest.
    room = end - start - len(tail := data[max(end - 256, start) : end]) + len(tail.rstrip())
    if stored and width + stored > (end - start if is_raw else room * 3 // 4):
        raise ValueError(f"its array {array.get('Name', '')!r} ends early, as after a crash")
    return unpacked
