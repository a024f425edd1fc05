"""VTK's Lagrange and Bezier cells, by its own shape functions.

Where a cell's degree differs from axis to axis, its kind ends in them: "VTK_BEZIER_WEDGE 2 2 1".
"""

import math
from functools import cache
from typing import Any

import numpy as np

from pce_sa.arrays import EPSILON, Array, blocks
from pce_sa.errors import InputError, from_extra

MOST_DEGREE = 10  # VTK's own limit for most of them
# VTK's name for each family, its dimension, and how many of its axes span a simplex.
_FAMILIES = {
    "CURVE": ("Curve", 1, 1),
    "TRIANGLE": ("Triangle", 2, 2),
    "QUADRILATERAL": ("Quadrilateral", 2, 1),
    "TETRAHEDRON": ("Tetra", 3, 3),
    "HEXAHEDRON": ("Hexahedron", 3, 1),
    "WEDGE": ("Wedge", 3, 2),
}
_WITH_FACE_CENTRES = {("TRIANGLE", 7), ("TETRAHEDRON", 15), ("WEDGE", 21)}  # of degree 2


def is_high_order(kind: str) -> bool:
    return kind.startswith("VTK_") and _family(kind) in _FAMILIES


def _family(kind: str) -> str:
    return kind.split()[0].rpartition("_")[2]


def with_degrees(kind: str, degrees: list[int]) -> str:
    """`degrees` are a row of VTK's HigherOrderDegrees."""
    _, dimension, simplex = _FAMILIES[_family(kind)]
    if dimension == simplex or len(set(degrees[:dimension])) == 1:
        return kind
    return " ".join([kind, *map(str, degrees[:dimension])])


@cache
def degrees_of(kind: str, nodes: int) -> tuple[int, ...]:
    """Along each axis. VTK would write out of bounds if they did not fit the nodes."""
    _, dimension, simplex = _FAMILIES[_family(kind)]
    if (_family(kind), nodes) in _WITH_FACE_CENTRES:
        return (2,) * dimension
    stated = tuple(map(int, kind.split()[1:]))
    most = nodes - 1 if dimension == 1 else MOST_DEGREE
    for degrees in [stated] if stated else ((p,) * dimension for p in range(1, most + 1)):
        if min(degrees) < 1 or max(degrees) > most or len(set(degrees[:simplex])) > 1:
            continue
        across = math.prod(p + 1 for p in degrees[simplex:])
        if math.comb(degrees[0] + simplex, simplex) * across == nodes:
            return degrees
    raise InputError(
        f"Cells of the kind {kind!r} with {nodes} nodes have no degree up to {MOST_DEGREE}. Have "
        "them split into linear cells, as ParaView's Tessellate does."
    )


def _cell(kind: str, nodes: int) -> Any:
    model = from_extra("vtkmodules.vtkCommonDataModel", "mesh", "A Lagrange or Bezier cell")
    name, dimension, simplex = _FAMILIES[_family(kind)]
    degrees, cell = (
        degrees_of(kind, nodes),
        getattr(model, f"vtk{kind.split('_')[1].title()}{name}")(),
    )
    cell.GetPointIds().SetNumberOfIds(nodes)
    cell.GetPoints().SetNumberOfPoints(nodes)
    if name == "Wedge":
        cell.SetOrder(*degrees, nodes)
    elif dimension > simplex:
        cell.SetOrder(*degrees)
    cell.Initialize()
    return cell


def lattice(kind: str, nodes: int) -> Array:
    """Where the nodes lie in the reference cell, (nodes, dimension)."""
    cell = _cell(kind, nodes)
    return np.reshape(cell.GetParametricCoords(), (-1, 3))[:, : cell.GetCellDimension()]


def shape_functions(kind: str, nodes: int, at: Array) -> Array:
    """Their values at points of the reference cell, (points, nodes)."""
    cell, rows = _cell(kind, nodes), [[0.0] * nodes for _ in at]
    for point, row in zip(at.tolist(), rows):
        cell.InterpolateFunctions([*point, 0.0, 0.0][:3], row)
    return np.array(rows)


@cache
def _quadrature(kind: str, nodes: int) -> tuple[Array, Array]:
    """Gauss weights, and the slopes of the shape functions there, (points, dimension, nodes)."""
    _, dimension, simplex = _FAMILIES[_family(kind)]
    # A solid's det J has a degree of 3 p - 1 along an axis, which this many integrate exactly.
    count = 3 * max(degrees_of(kind, nodes)) // 2 + (2 if dimension == 3 else 6)
    along, shares = np.polynomial.legendre.leggauss(count)
    index = np.indices((count,) * dimension).reshape(dimension, -1).T
    at, weights = (along[index] + 1) / 2, np.prod(shares[index] / 2, axis=1)
    for axis in range(1, simplex):  # Duffy's map from a cube onto a simplex
        room = 1 - at[:, :axis].sum(axis=1)
        at[:, axis], weights = at[:, axis] * room, weights * room
    step = EPSILON ** (1 / 3)
    slopes = [
        shape_functions(kind, nodes, at + shift) - shape_functions(kind, nodes, at - shift)
        for shift in step * np.eye(dimension)
    ]
    return weights, np.stack(slopes, axis=1) / (2 * step)


def curved_sizes(points: Array, kind: str, nodes: Array) -> Array:
    """The integral of sqrt(det(J J^T)) over each reference cell."""
    weights, slopes = _quadrature(kind, nodes.shape[1])
    measures = np.empty(len(nodes))
    for rows in blocks(len(nodes), 9 * len(weights)):
        offsets = points[nodes[rows]] - points[nodes[rows, :1]]
        flat = slopes.reshape(-1, nodes.shape[1]) @ offsets
        jacobians = flat.reshape(len(offsets), *slopes.shape[:2], -1)
        measures[rows] = np.sqrt(np.linalg.det(jacobians @ jacobians.mT).clip(0)) @ weights
    return measures
