"""Each kind of cell as simplices, and its faces as triangles. Nodes are in VTK's order."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.meshes.high_order import is_high_order, lattice

POLYHEDRON = "polyhedron"
_TRIANGLE, _SQUARE = [(0, 0), (1, 0), (0, 1)], [(0, 0), (1, 0), (1, 1), (0, 1)]
_PENTAGON = [(0, 0), (2, 0), (3, 2), (1, 3), (-1, 2)]
_HEXAGON = [(0, 0), (2, 0), (3, 2), (2, 4), (0, 4), (-1, 2)]


def _prism(base: list[tuple[int, int]]) -> list[tuple[float, ...]]:
    return [(*corner, z) for z in (0, 1) for corner in base]


# The corners of each reference cell, and the corners in whose middles its further nodes lie.
_SHAPES: dict[str, tuple[list[tuple[float, ...]], str]] = {
    "line": ([(0,), (1,)], "01"),
    "triangle": ([*_TRIANGLE], "01 12 20 012"),
    "quad": ([*_SQUARE], "01 12 23 30 02"),
    "tetra": ([*((*p, 0) for p in _TRIANGLE), (0, 0, 1)], "01 12 20 03 13 23"),
    "pyramid": (
        [*((*p, 0) for p in _SQUARE), (0.5, 0.5, 1)],
        "01 12 23 30 04 14 24 34 02 014 124 234 304 01234",
    ),
    "wedge": (_prism(_TRIANGLE), "01 12 20 34 45 53 03 14 25 04 15 23"),
    "hexahedron": (_prism(_SQUARE), "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 27 02 46 06"),
    "penta_prism": (_prism(_PENTAGON), ""),
    "hexa_prism": (_prism(_HEXAGON), ""),
}
_OTHER_MIDDLES = {("line", 4): "001 011", ("quad", 6): "01 23"}
# With other counts of nodes, their order varies from program to program: the corners are used.
_ORDERED = {
    "line": (3, 4),
    "triangle": (6, 7),
    "quad": (6, 8, 9),
    "tetra": (10,),
    "pyramid": (13, 19),
    "wedge": (12, 15, 18),
    "hexahedron": (20, 24, 27),
}
# meshio's objects hold these in the order of whichever file they came from.
_OFTEN_REORDERED = ("wedge18", "hexahedron27")
_CHAINS = {"vertex": 0, "poly_vertex": 0, "poly_line": 1, "triangle_strip": 2}  # by dimension


@dataclass(frozen=True, eq=False)
class Shape:
    simplices: Array  # (count, dimension + 1) of the cell's own nodes, all of one orientation
    faces: tuple[tuple[Array, Array], ...] = ()  # of a solid: each one's corners and triangles
    second_choice: Array | None = None  # simplices for a cell in which those would fold over


@cache
def dimension_of(kind: str, nodes: int) -> int:
    """`kind` is meshio's name for the cell."""
    if kind in _CHAINS:
        return _CHAINS[kind]
    if kind == POLYHEDRON:
        return 3
    return 2 if kind.startswith("polygon") else len(_SHAPES[_family(kind, nodes)][0][0])


def _family(kind: str, nodes: int) -> str:
    match = re.search("|".join(_SHAPES), kind.lower().replace("curve", "line"))
    if not match or nodes < corner_count(match[0]):
        raise InputError(
            f"Cells of the kind {kind!r} with {nodes} nodes are not read. Have them split into "
            "tetrahedra or triangles, as ParaView's Tetrahedralize does."
        )
    return match[0]


@cache
def shape_of(kind: str, nodes: int) -> Shape:
    """Of any kind but polygons and polyhedra, which have no reference cell."""
    if kind in _CHAINS:
        return Shape(np.arange(nodes - _CHAINS[kind])[:, None] + np.arange(_CHAINS[kind] + 1))
    family = _family(kind, nodes)
    listed, middles = _SHAPES[family]
    points = corners = np.array(listed, float)
    if is_high_order(kind):
        points = lattice(kind, nodes)
    elif nodes in _ORDERED.get(family, ()):
        between = _OTHER_MIDDLES.get((family, nodes), middles).split()
        further = [corners[list(map(int, ends))].mean(axis=0) for ends in between]
        points = np.vstack([corners, *further])[:nodes]
    if (dimension := points.shape[1]) == 1:
        order = np.argsort(points[:, 0])
        return Shape(np.column_stack([order[:-1], order[1:]]))
    simplices, second_choice = _triangulated(points), None
    if kind in _OFTEN_REORDERED:
        second_choice = _triangulated(corners)
    elif kind == "quad":  # a concave one has only one diagonal within it
        second_choice = (simplices + 1) % 4
    faces = _faces(points, len(corners), simplices) if dimension == 3 else ()
    return Shape(simplices, faces, second_choice)


def _triangulated(points: Array) -> Array:
    simplices = Delaunay(points).simplices
    signed = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])
    simplices[signed < 0, :2] = simplices[signed < 0, 1::-1]
    return simplices[abs(signed) > 1e-9]


def _faces(points: Array, corners: int, simplices: Array) -> tuple[tuple[Array, Array], ...]:
    triangles = np.vstack([np.delete(simplices, k, axis=1) for k in range(4)])
    planes = ConvexHull(points[:corners]).equations
    within = np.unique(abs(planes[:, :3] @ points.T + planes[:, 3:]) < 1e-9, axis=0)
    return tuple(
        (np.flatnonzero(face[:corners]), triangles[face[triangles].all(axis=1)]) for face in within
    )


def sizes(points: Array, simplices: Array) -> Array:
    """Length, area or volume, by the Gram determinant of the edges."""
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    gram = np.einsum("nid,njd->nij", edges, edges)
    return np.sqrt(np.linalg.det(gram).clip(0)) / np.prod(np.arange(1, simplices.shape[1]))


def corner_count(shape: str) -> int:
    return len(_SHAPES[shape][0])


def cell_name(shape: str, nodes: int) -> str:
    """As meshio has it: "tetra" and "tetra10"."""
    return f"{shape}{nodes}" if shape in _SHAPES and nodes > corner_count(shape) else shape


def node_count(kind: str) -> int:
    """Of a kind that `cell_name` gives."""
    shape = kind.rstrip("0123456789")
    return 1 if kind == "vertex" else int(kind[len(shape) :] or corner_count(shape))


def runs(*keys: Array) -> list[tuple[int, int]]:
    """The start and the end of each stretch over which all `keys` are constant."""
    if not len(keys[0]):
        return []
    changes = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    ends = [*(np.flatnonzero(changes) + 1).tolist(), len(keys[0])]
    return list(zip([0, *ends], ends))


def ranges(starts: Array, counts: Array) -> Array:
    """`range(start, start + count)` of each pair, end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
