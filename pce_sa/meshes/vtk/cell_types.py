"""VTK's cells as blocks of one kind, under meshio's names, by which stored meshes know them."""

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from pce_sa.arrays import Array
from pce_sa.meshes.cells import POLYHEDRON, node_count, ranges, runs
from pce_sa.meshes.high_order import degrees_of, is_high_order, with_degrees
from pce_sa.meshes.polyhedra import from_face_lists, polyhedron_rows
from pce_sa.meshes.vtk.library import as_numpy

EMPTY, _PIXEL, _VOXEL, _WEDGE, _QUADRATIC_POLYGON, _CONVEX = 0, 8, 11, 13, 36, 41
_FIXED = {
    **{1: "vertex", 3: "line", 5: "triangle", _PIXEL: "quad", 9: "quad", 10: "tetra"},
    **{_VOXEL: "hexahedron", 12: "hexahedron", _WEDGE: "wedge", 14: "pyramid"},
    **{15: "penta_prism", 16: "hexa_prism", 21: "line3", 22: "triangle6", 23: "quad8"},
    **{24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9"},
    **{29: "hexahedron27", 30: "quad6", 31: "wedge12", 32: "wedge18", 33: "hexahedron24"},
    **{34: "triangle7", 35: "line4", 37: "pyramid19"},
}
_FAMILIES = "CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE", "PYRAMID"
KINDS = {
    **_FIXED,
    **{2: "poly_vertex", 4: "poly_line", 6: "triangle_strip"},
    **{_QUADRATIC_POLYGON: "polygon", 7: "polygon", _CONVEX: POLYHEDRON, 42: POLYHEDRON},
    **{68 + k: f"VTK_LAGRANGE_{family}" for k, family in enumerate(_FAMILIES)},
    **{75 + k: f"VTK_BEZIER_{family}" for k, family in enumerate(_FAMILIES)},
}
WEDGE_ORDER = [0, 2, 1, 3, 5, 4]  # from VTK's to meshio's, and back
_ORDERS = {_PIXEL: [0, 1, 3, 2], _VOXEL: [0, 1, 3, 2, 4, 5, 7, 6], _WEDGE: WEDGE_ORDER}
# PolyData's lists in the order of its cell data: the general type of each, and those by width.
_LISTS = {"Verts": (2, {1: 1}), "Lines": (4, {2: 3}), "Polys": (7, {3: 5, 4: 9}), "Strips": (6, {})}

Blocks = list[tuple[str, Array]]


def grid_blocks(dimensions: list[int]) -> Blocks:
    """Of a structured grid with so many points along x, y and z. x runs fastest."""
    sides = [side for side in dimensions[::-1] if side > 1]
    numbers = np.arange(np.prod(dimensions), dtype=np.int32).reshape(sides)
    corners = [0, 1]
    if len(sides) > 1:
        corners += [sides[-1] + 1, sides[-1]]
    if len(sides) > 2:
        corners += [corner + sides[-1] * sides[-2] for corner in corners]
    if not sides:
        return [("vertex", numbers.reshape(1, 1))]
    first = numbers[(slice(-1),) * len(sides)].reshape(-1, 1)
    return [(("line", "quad", "hexahedron")[len(sides) - 1], first + np.array(corners, np.int32))]


def poly_blocks(data: Any, points: Array) -> tuple[Blocks, Array]:
    """With VTK's type of each cell, empty ones too."""
    blocks, all_types = [], []
    for name, (general, by_width) in _LISTS.items():
        offsets, nodes = _lists(getattr(data, f"Get{name}")(), len(points))
        types = np.full(len(offsets) - 1, general)
        for width, special in (by_width | {0: EMPTY}).items():
            types[np.diff(offsets) == width] = special
        blocks += _blocks(data, points, types, offsets, nodes)
        all_types.append(types)
    return blocks, np.concatenate(all_types)


def unstructured_blocks(data: Any, points: Array) -> tuple[Blocks, Array]:
    """With VTK's type of each cell, empty ones too."""
    offsets, nodes = _lists(data.GetCells(), len(points))
    if len(offsets) == 1:
        return [], np.zeros(0, int)
    # Before VTK 9.6, `GetCellTypes` filled a list of the distinct ones.
    is_recent = hasattr(data, "GetDistinctCellTypes")
    array = data.GetCellTypes() if is_recent else data.GetCellTypesArray()
    if array is None or len(types := as_numpy(array)) != len(offsets) - 1:
        raise ValueError("its cells lack their types")
    return _blocks(data, points, types, offsets, nodes), types


def _lists(cells: Any, count: int) -> tuple[Array, Array]:
    """A vtkCellArray's offsets and its numbers, which must be below `count`."""
    if cells is None or cells.GetNumberOfCells() < 1:
        return np.zeros(1, int), np.zeros(0, int)
    offsets, numbers = as_numpy(cells.GetOffsetsArray()), as_numpy(cells.GetConnectivityArray())
    if offsets[0] or offsets[-1] > len(numbers) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError("the offsets of its cells do not fit their nodes")
    if len(numbers) and numbers.view(f"u{numbers.itemsize}").max() >= count:
        raise ValueError("a cell names a point or a face that is not there")
    return offsets, numbers


def _blocks(data: Any, points: Array, types: Array, offsets: Array, nodes: Array) -> Blocks:
    widths, degrees = np.diff(offsets), data.GetCellData().GetHigherOrderDegrees()
    if degrees is None:
        degrees = data.GetCellData().GetArray("HigherOrderDegrees")
    has_degrees = degrees is not None and data.IsA("vtkUnstructuredGrid")
    degrees = as_numpy(degrees).astype(int) if has_degrees else np.zeros((len(types), 0), int)
    if (is_polyhedron := types == 42).any():
        faces = _lists(data.GetPolyhedronFaces(), len(points))
        faces_by_cell = _lists(data.GetPolyhedronFaceLocations(), len(faces[0]) - 1)
        widths[is_polyhedron] = 0
    blocks = []
    for start, end in runs(types, widths, *degrees.T):
        if (number := int(types[start])) == EMPTY:
            continue
        if number not in KINDS:
            raise ValueError(f"it has cells of the type {number}, which is none of VTK's")
        kind, width = KINDS[number], int(widths[start])
        if number == 42:
            blocks.append(
                (kind, _polyhedra(faces_by_cell[0][start : end + 1], faces_by_cell[1], *faces))
            )
            continue
        rows = nodes[offsets[start] : offsets[end]].reshape(end - start, width)
        if number in _FIXED and width != node_count(kind):
            raise ValueError(f"it has a {kind} cell with {width} nodes")
        if number in _ORDERS:
            rows = rows[:, _ORDERS[number]]
        elif number == _QUADRATIC_POLYGON:  # the corners come first, and then the middles
            rows = rows.reshape(len(rows), 2, -1).mT.reshape(rows.shape)
        elif number == _CONVEX:
            rows = from_face_lists([row[ConvexHull(points[row]).simplices] for row in rows])
        elif is_high_order(kind):
            kind = with_degrees(kind, degrees[start].tolist()) if has_degrees else kind
            degrees_of(kind, width)
        blocks.append((kind, rows))
    return blocks


def _polyhedra(bounds: Array, face_numbers: Array, face_offsets: Array, nodes: Array) -> Array:
    faces = face_numbers[bounds[0] : bounds[-1]]
    sizes = face_offsets[faces + 1] - face_offsets[faces]
    return polyhedron_rows(np.diff(bounds), sizes, nodes[ranges(face_offsets[faces], sizes)])
