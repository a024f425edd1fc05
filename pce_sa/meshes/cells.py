"""Each kind of cell as simplices, and its faces as triangles. Nodes are in VTK's order."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from pce_sa.arrays import Array
from pce_sa.errors import InputError

_TRIANGLE, _SQUARE = [(0, 0), (1, 0), (0, 1)], [(0, 0), (1, 0), (1, 1), (0, 1)]
# The corners of each reference cell, and the edges whose middles are its further nodes.
_SHAPES: dict[str, tuple[list[tuple[float, ...]], str]] = {
    "line": ([(0,), (1,)], "01"),
    "triangle": ([*_TRIANGLE], "01 12 20"),
    "quad": ([*_SQUARE], "01 12 23 30 02"),
    "tetra": ([*((*p, 0) for p in _TRIANGLE), (0, 0, 1)], "01 12 20 03 13 23"),
    "pyramid": ([*((*p, 0) for p in _SQUARE), (0.5, 0.5, 1)], "01 12 23 30 04 14 24 34"),
    "wedge": ([(*p, z) for z in (0, 1) for p in _TRIANGLE], "01 12 20 34 45 53 03 14 25"),
    "hexahedron": (
        [(*p, z) for z in (0, 1) for p in _SQUARE],
        "01 12 23 30 45 56 67 74 04 15 26 37",
    ),
}
# Cells of a higher order go by their corners.
_QUADRATIC = {
    "line": (3,),
    "triangle": (6,),
    "quad": (8, 9),
    "tetra": (10,),
    "pyramid": (13,),
    "wedge": (15,),
    "hexahedron": (20,),
}


@dataclass(frozen=True, eq=False)
class Shape:
    simplices: Array  # (count, dimension + 1) of the cell's own nodes
    faces: tuple[tuple[Array, Array], ...] = ()  # of a solid: each one's corners and triangles

    @property
    def dimension(self) -> int:
        return self.simplices.shape[1] - 1


@cache
def shape_of(kind: str, nodes: int) -> Shape:
    """`kind` is meshio's name for the cell."""
    name = kind.lower().replace("curve", "line")
    if name == "vertex":
        return Shape(np.zeros((1, 1), int))
    if name.startswith("polygon"):  # a fan
        return Shape(np.array([(0, k, k + 1) for k in range(1, nodes - 1)]))
    found = re.search("|".join(_SHAPES), name)
    if not found or nodes < len(_SHAPES[found[0]][0]):
        raise InputError(
            f"Cells of the kind {kind!r} are not read. Have them split into tetrahedra or "
            "triangles, as foamToVTK -poly-decomp and ParaView's Tetrahedralize do."
        )
    listed, edges = _SHAPES[found[0]]
    points = corners = np.array(listed, float)
    if nodes in _QUADRATIC[found[0]] and not name.startswith("vtk_"):
        middles = [corners[list(map(int, ends))].mean(axis=0) for ends in edges.split()]
        points = np.vstack([corners, *middles])[:nodes]
    if (dimension := points.shape[1]) == 1:
        order = np.argsort(points[:, 0])
        return Shape(np.column_stack([order[:-1], order[1:]]))
    simplices = Delaunay(points).simplices
    simplices = simplices[sizes(points, simplices) > 1e-9]
    return Shape(simplices, _faces(points, len(corners), simplices) if dimension == 3 else ())


def _faces(points: Array, corners: int, simplices: Array) -> tuple[tuple[Array, Array], ...]:
    triangles = np.vstack([np.delete(simplices, k, axis=1) for k in range(4)])
    planes = ConvexHull(points[:corners]).equations
    within = np.unique(abs(planes[:, :3] @ points.T + planes[:, 3:]) < 1e-9, axis=0)
    return tuple(
        (np.flatnonzero(own[:corners]), triangles[own[triangles].all(axis=1)]) for own in within
    )


def sizes(points: Array, simplices: Array) -> Array:
    """Length, area or volume, by the Gram determinant of the edges."""
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    gram = np.einsum("nid,njd->nij", edges, edges)
    return np.sqrt(np.linalg.det(gram).clip(0)) / np.prod(np.arange(1, simplices.shape[1]))


def cell_name(shape: str, nodes: int) -> str:
    """As meshio has it: "tetra" and "tetra10"."""
    return f"{shape}{nodes}" if shape in _SHAPES and nodes > len(_SHAPES[shape][0]) else shape
