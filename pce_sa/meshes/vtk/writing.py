"""A mesh and its arrays as a .vtu."""

from collections.abc import Mapping
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.cells import POLYHEDRON, corner_count
from pce_sa.meshes.high_order import degrees_of, is_high_order
from pce_sa.meshes.interpolation import padded
from pce_sa.meshes.mesh import POINT, Mesh, Places
from pce_sa.meshes.polyhedra import distinct_nodes, faces_of
from pce_sa.meshes.vtk.cell_types import KINDS, WEDGE_ORDER
from pce_sa.meshes.vtk.library import module, raising

_TYPES = {kind: number for number, kind in KINDS.items()}  # of two, the later is the general one


def vtu_bytes(mesh: Mesh, arrays: Mapping[str, tuple[Places, Array]]) -> bytes:
    """Well-formed XML. Bare points on a line or in a plane get cells, so that they show."""
    model = module("vtkCommonDataModel")
    grid, points = model.vtkUnstructuredGrid(), module("vtkCommonCore").vtkPoints()
    points.SetData(_array(padded(mesh.points, 3)))
    grid.SetPoints(points)
    blocks = list(mesh.cells) or [("vertex", np.arange(len(mesh.points))[:, None])]
    if not mesh.cells and mesh.dimension < 3:
        blocks = [(("line", "triangle")[mesh.dimension - 1], mesh.simplices()[0])]
    _set_cells(grid, blocks)
    for name, (places, values) in arrays.items():
        values = values.reshape(len(values), -1)
        array = _array(values.astype(np.int32) if values.dtype.kind in "bi" else values)
        array.SetName(_written_name(name))
        (grid.GetPointData() if places.on == POINT else grid.GetCellData()).AddArray(array)
    writer = module("vtkIOXML").vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    with raising():
        writer.Write()
    return writer.GetOutputString().encode()


def _written_name(name: str) -> str:
    """VTK writes a name as it is."""
    return escape(name, {'"': "&quot;"})


def _array(values: Array) -> Any:
    return module("util.numpy_support").numpy_to_vtk(np.ascontiguousarray(values), deep=True)


def _cell_array(counts: list[Array], numbers: list[Array]) -> Any:
    cells = module("vtkCommonDataModel").vtkCellArray()
    offsets = np.cumsum(np.concatenate([[0], *counts]), dtype=np.int64)
    cells.SetData(_array(offsets), _array(np.concatenate(numbers).astype(np.int64)))
    return cells


def _set_cells(grid: Any, blocks: list[tuple[str, Array]]) -> None:
    types, widths, nodes, degrees, faces = [], [], [], [], []
    for kind, rows in blocks:
        along = degrees_of(kind, rows.shape[1]) if is_high_order(kind) else ()
        degrees.append([*along, 0, 0, 0][:3])
        name = kind.split()[0]
        if name not in _TYPES:  # VTK has no type for it, as for triangle10: the corners are shown
            name = name.rstrip("0123456789")
            rows = rows if name == "polygon" else rows[:, : corner_count(name)]
        types.append(_TYPES[name])
        if kind == POLYHEDRON:
            ordered, is_new = distinct_nodes(rows)
            widths.append(is_new.sum(axis=1))
            nodes.append(ordered[is_new])
            faces.append(faces_of(rows))
        else:
            widths.append(np.full(len(rows), rows.shape[1]))
            nodes.append((rows[:, WEDGE_ORDER] if name == "wedge" else rows).ravel())
            faces.append((np.zeros(len(rows), int), np.zeros(0, int), np.zeros(0, int)))
    counts = [len(rows) for _, rows in blocks]
    cells = _array(np.repeat(types, counts).astype(np.uint8)), _cell_array(widths, nodes)
    face_counts, face_sizes, face_nodes = map(list, zip(*faces))
    if total := sum(map(len, face_sizes)):
        by_cell = _cell_array(face_counts, [np.arange(total)])
        grid.SetPolyhedralCells(*cells, by_cell, _cell_array(face_sizes, face_nodes))
    else:
        grid.SetCells(*cells)
    if any(" " in kind for kind, _ in blocks):
        array = _array(np.repeat(degrees, counts, axis=0).astype(np.int32))
        array.SetName("HigherOrderDegrees")
        grid.GetCellData().SetHigherOrderDegrees(array)
