"""The mesh in an input deck of Abaqus or CalculiX.

meshio drops the numbers of nodes and elements, ends a block at a comment, and keeps only the last
block of nodes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.meshes.cells import cell_name
from pce_sa.meshes.content import Content, positions
from pce_sa.meshes.interpolation import padded
from pce_sa.meshes.limits import MAX_BYTES, NUMBER_BYTES, check_size
from pce_sa.meshes.mesh import POINT, mesh_of
from pce_sa.text import decode, read_bytes

# Each family of types, whose name counts its nodes, with the shape for each count.
_FAMILIES = {
    r"(?:[A-Z]*C3D|COH3D|F3D|SC)(\d+)": {5: "pyramid"}
    | dict.fromkeys((4, 10), "tetra")
    | dict.fromkeys((6, 15), "wedge")
    | dict.fromkeys((8, 20), "hexahedron"),
    r"(?:CPS|CPEG?|D?CAX|[AD]C2D|COH2D|[MR]3D|D?S|STRI)(\d)": dict.fromkeys((3, 6), "triangle")
    | dict.fromkeys((4, 8, 9), "quad"),
    r"(?:T[23]D|R2D|DC1D)(\d)": dict.fromkeys((2, 3), "line"),
}
_BEAM = r"(?:B|PIPE)[23]([123])"  # whose name has its order
_WITHOUT_SIZE = ("SPRING", "DASHPOT", "MASS", "ROTARY", "DCOUP", "GAP", "CONN")
_GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "SYSTEM", "ELGEN", "ELCOPY")
_INCLUDED = re.compile(r'(?i)\*\s*(INCLUDE|NODE|ELEMENT)\s*,(?:.*,)?\s*INPUT\s*=\s*"?([^",]+)')
_COMMENT = re.compile(r"\n[ \t]*\*\*.*")
# A keyword's line that ends in a comma goes on, unless numbers follow.
_CONTINUED = re.compile(r"\n[ \t]*\*(?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]))+.*")
_REMEDY = "Write the mesh out as plain *NODE and *ELEMENT blocks, without parts."
MOST_NESTED = 20  # files that include each other


@dataclass
class _Part:
    """Nodes and elements that have one numbering."""

    nodes: list[list[str]] = field(default_factory=list)
    elements: dict[str, list[list[int]]] = field(default_factory=dict)
    placements: list[list[list[float]]] = field(default_factory=list)  # each instance's lines


def read_abaqus(path: Path) -> Content:
    points, node_numbers, start = [], [], 0
    by_kind: dict[str, list[tuple[Array, Array]]] = {}
    for part in _parts(path):
        if not part.nodes and not part.elements:
            continue
        coordinates, numbers, blocks = _arrays(part, path)
        for placement in part.placements:
            points.append(_placed(coordinates, placement))
            node_numbers.append(numbers)
            for kind, elements, nodes in blocks:
                by_kind.setdefault(kind, []).append((elements, start + nodes))
            start += len(numbers)
    if not start:
        raise InputError(f"{path.name} has no *NODE block; name the file that holds the mesh.")
    width = max(at.shape[1] for at in points)
    cells = [(kind, np.vstack([nodes for _, nodes in pairs])) for kind, pairs in by_kind.items()]
    mesh = mesh_of(np.vstack([padded(at, width) for at in points]), cells)
    element_numbers = [elements for pairs in by_kind.values() for elements, _ in pairs]

    def numbers_of(on: str) -> Array:
        """A template could not say which instance a repeated one belongs to."""
        numbers = np.concatenate(node_numbers if on == POINT else element_numbers)
        _check_distinct(numbers, "nodes" if on == POINT else "elements", path)
        return numbers

    return Content(lambda: mesh, {}, numbers_of)


def _parts(path: Path) -> list[_Part]:
    """Each with its instances. What lies in no part comes last."""
    current = outside = _Part(placements=[[]])
    named: dict[str, _Part] = {}
    independent, has_assembly = [], False
    for keyword, options, lines in _blocks(path):
        is_polar = keyword == "NODE" and options.get("SYSTEM", "R") != "R"
        if is_polar or (keyword in _GENERATING and (lines or options)):
            raise InputError(f"{path.name} computes some of its mesh, by *{keyword}. {_REMEDY}")
        if keyword == "PART":
            current = named[options["NAME"].strip('"')] = _Part()
        elif keyword == "INSTANCE":
            if (name := options.get("PART", "").strip('"')) not in named:
                raise InputError(f"{path.name} has an instance of a part that it lacks. {_REMEDY}")
            placement = [[_number(word) for word in line.rstrip(", ").split(",")] for line in lines]
            named[name].placements.append(placement)
            independent.append(current := _Part(placements=[placement]))  # it may hold the mesh
            has_assembly = True
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        elif keyword == "NODE":
            current.nodes += [line.rstrip(", ").split(",")[:4] for line in lines]
        elif keyword == "ELEMENT" and not options["TYPE"].startswith(_WITHOUT_SIZE):
            shape, count = _shape(options["TYPE"], path)
            rows = current.elements.setdefault(cell_name(shape, count), [])
            rows.extend(_records(lines, 1 + count))
    if not has_assembly:
        for part in named.values():
            part.placements.append([])
    return [*named.values(), *independent, outside]


def _number(word: str) -> float:
    return float(word.replace("D", "E").strip() or 0)


def _arrays(part: _Part, path: Path) -> tuple[Array, Array, list[tuple[str, Array, Array]]]:
    """Its points, their numbers, and its elements by kind: their numbers and their points."""
    points = np.zeros((len(part.nodes), max(map(len, part.nodes), default=2) - 1))
    for point, (_, *words) in zip(points, part.nodes):
        point[: len(words)] = [_number(word) for word in words]
    numbers, blocks = np.array([int(words[0]) for words in part.nodes], int), []
    _check_distinct(numbers, "nodes", path)
    _check_distinct(
        np.array([r[0] for rows in part.elements.values() for r in rows]), "elements", path
    )
    for kind, rows in part.elements.items():
        if not rows:
            continue
        table = np.array(rows)
        named = table[:, [1, 3, 2] if kind == "line3" else slice(1, None)]
        if (nodes := positions(numbers, named)).min() < 0:
            raise InputError(
                f"An element of {path.name} has the node {named[nodes < 0][0]}, which is in no "
                "*NODE block; name a file that holds or includes the whole mesh."
            )
        blocks.append((kind, table[:, 0], nodes))
    check_size(NUMBER_BYTES * len(part.placements) * (points.size + sum(b[2].size for b in blocks)))
    return points, numbers, blocks


def _check_distinct(numbers: Array, noun: str, path: Path) -> None:
    if len(twice := np.sort(numbers)[1:][np.diff(np.sort(numbers)) == 0]):
        raise InputError(f"{path.name} has two {noun} with the number {twice[0]}. {_REMEDY}")


def _placed(points: Array, lines: list[list[float]]) -> Array:
    """Moved by the first line, and then turned about the axis from a to b by so many degrees."""
    if not any(map(any, lines)):
        return points
    moved = padded(points, 3) + [*lines[0], 0, 0][:3]
    if len(lines[0]) > 3 or len(lines) > 2 or (len(lines) == 2 and len(lines[1]) != 7):
        raise ValueError("an *INSTANCE has other lines than a translation and a rotation")
    if len(lines) == 2 and (angle := lines[1][6]):
        a, b = np.reshape(lines[1][:6], (2, 3))
        turn = Rotation.from_rotvec(angle * (b - a) / np.linalg.norm(b - a), degrees=True)
        moved = a + turn.apply(moved - a)
    return moved if moved[:, points.shape[1] :].any() else moved[:, : points.shape[1]]


def _blocks(path: Path) -> Iterator[tuple[str, dict[str, str], list[str]]]:
    """Each keyword, with its options and its lines of data."""
    for block in ("\n" + "\n".join(_lines(path, path.parent))).split("\n*")[1:]:
        head, *lines = block.upper().split("\n")
        keyword, *options = "".join(head.split()).split(",")
        yield keyword, dict(option.partition("=")[::2] for option in options), lines


def _lines(path: Path, folder: Path, depth: int = 0) -> Iterator[str]:
    """Without comments, and with included files in their places."""
    if depth > MOST_NESTED:
        raise ValueError(f"{path.name} includes itself")
    text = _COMMENT.sub("", "\n" + decode(read_bytes(path, MAX_BYTES, "a mesh file")))
    text = _CONTINUED.sub(lambda match: "\n" + match[0].replace("\n", ""), text)
    for line in map(str.strip, text.split("\n")):
        if included := _INCLUDED.match(line):
            if included[1].upper() != "INCLUDE":
                yield line
            yield from _lines(folder / included[2].strip().replace("\\", "/"), folder, depth + 1)
        elif line:
            yield line


def _shape(kind: str, path: Path) -> tuple[str, int]:
    """With its number of nodes."""
    if beam := re.match(_BEAM, kind):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES.items():
        if (match := re.match(pattern, kind)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(
        f"{path.name} has elements of the type {kind}, whose shape is not known; name a file that "
        "holds only solids, shells, plane elements or beams."
    )


def _records(lines: list[str], width: int) -> Iterator[list[int]]:
    """One may go on over several lines, and a beam's may end in a node that only orients it."""
    row: list[int] = []
    for line in lines:
        row += map(int, line.replace(",", " ").split())
        if len(row) >= width:
            yield row[:width]
            row = []
    if row:
        raise ValueError(f"element {row[0]} lacks some of its nodes")
