"""The mesh in an input deck of Abaqus or CalculiX.

meshio drops the numbers of nodes and elements, ends a block at a comment, and keeps only the last
block of nodes.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pce_sa.errors import InputError
from pce_sa.meshes.cells import cell_name
from pce_sa.meshes.content import Content
from pce_sa.meshes.mesh import CELL, POINT, mesh_of
from pce_sa.text import decode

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
_REMEDY = "Write the mesh out as plain *NODE and *ELEMENT blocks, without parts."
MOST_NESTED = 20  # files that include each other


def read_abaqus(path: Path) -> Content:
    nodes: list[list[str]] = []
    elements: dict[str, list[list[int]]] = {}
    for keyword, options, lines in _blocks(path):
        is_polar = keyword == "NODE" and options.get("SYSTEM", "R") != "R"
        if is_polar or (keyword in _GENERATING and (lines or options)):
            raise InputError(f"{path.name} computes some of its mesh, by *{keyword}. {_REMEDY}")
        if keyword == "NODE":
            nodes += [line.rstrip(", ").split(",")[:4] for line in lines]
        elif keyword == "ELEMENT" and not options["TYPE"].startswith(_WITHOUT_SIZE):
            shape, count = _shape(options["TYPE"], path)
            elements.setdefault(cell_name(shape, count), []).extend(_records(lines, 1 + count))
    if not nodes:
        raise InputError(f"{path.name} has no *NODE block; name the file that holds the mesh.")
    points = np.zeros((len(nodes), max(map(len, nodes)) - 1))
    for point, (_, *words) in zip(points, nodes):
        point[: len(words)] = [float(word.replace("D", "E").strip() or 0) for word in words]
    numbers = {
        POINT: np.array([int(words[0]) for words in nodes]),
        CELL: np.array([row[0] for rows in elements.values() for row in rows], int),
    }
    for own, noun in zip(numbers.values(), ("nodes", "elements")):
        if len(twice := np.sort(own)[1:][np.diff(np.sort(own)) == 0]):
            raise InputError(f"{path.name} has two {noun} with the number {twice[0]}. {_REMEDY}")
    order, cells = np.argsort(numbers[POINT]), []
    for kind, rows in elements.items():
        named = np.array(rows)[:, [1, 3, 2] if kind == "line3" else slice(1, None)]
        if len(unknown := np.setdiff1d(named, numbers[POINT])):
            raise InputError(
                f"An element of {path.name} has the node {unknown[0]}, which is in no *NODE block; "
                "name a file that holds or includes the whole mesh."
            )
        cells.append((kind, order[np.searchsorted(numbers[POINT][order], named)]))
    return Content(mesh_of(points, cells), {}, numbers.get)


def _blocks(path: Path) -> Iterator[tuple[str, dict[str, str], list[str]]]:
    """Each keyword, with its options and its lines of data."""
    for block in ("\n" + "\n".join(_lines(path, path.parent))).split("\n*")[1:]:
        head, *lines = block.upper().split("\n")
        keyword, *options = head.replace(" ", "").split(",")
        yield keyword, dict(own.partition("=")[::2] for own in options), lines


def _lines(path: Path, folder: Path, depth: int = 0) -> Iterator[str]:
    """Without comments, and with included files in their places."""
    if depth > MOST_NESTED:
        raise ValueError(f"{path.name} includes itself")
    for line in map(str.strip, decode(path.read_bytes()).split("\n")):
        if included := _INCLUDED.match(line):
            if included[1].upper() != "INCLUDE":
                yield line
            yield from _lines(folder / included[2].strip(), folder, depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _shape(kind: str, path: Path) -> tuple[str, int]:
    """With its number of nodes."""
    if beam := re.match(_BEAM, kind):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, kind)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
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
