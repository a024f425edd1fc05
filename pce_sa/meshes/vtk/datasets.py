"""A dataset of VTK's as a mesh with its arrays, less the cells that are copies or are blanked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.content import Snapshot
from pce_sa.meshes.high_order import lattice, shape_functions
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places, cells_within, mesh_of, part_of_mesh
from pce_sa.meshes.vtk.cell_types import EMPTY, grid_blocks, poly_blocks, unstructured_blocks
from pce_sa.meshes.vtk.headers import GHOSTS
from pce_sa.meshes.vtk.library import as_numpy, text_of

# The bits of the ghost array, as in vtkDataSetAttributes.
DUPLICATE, HIDDEN_POINT, REFINED_CELL, HIDDEN_CELL = 1, 2, 8, 32


@dataclass(frozen=True, eq=False)
class Dataset:
    mesh: Mesh
    arrays: dict[tuple[str, str], Snapshot]  # by "point" or "cell", and name


def dataset_of(data: Any, is_assembled: bool) -> Dataset | None:
    """None if it is empty.

    A structured grid that `is_assembled` from pieces has each cell once, whatever marks it has.
    """
    if not data.GetNumberOfPoints():
        return None
    points, has_nodes = _points(data), None
    if data.IsA("vtkUnstructuredGrid") or data.IsA("vtkPolyData"):
        read_blocks = poly_blocks if data.IsA("vtkPolyData") else unstructured_blocks
        blocks, types = read_blocks(data, points)
        has_nodes, is_assembled = types != EMPTY, False
    else:
        extent = np.reshape(data.GetExtent(), (3, 2))
        if np.prod(sides := extent[:, 1] - extent[:, 0] + 1) != len(points):
            raise ValueError("its points do not fit its dimensions")
        blocks = grid_blocks(sides.tolist())
    mesh, arrays = mesh_of(points, blocks), {}
    for on, attributes in (CELL, data.GetCellData()), (POINT, data.GetPointData()):
        for array in map(attributes.GetArray, range(attributes.GetNumberOfArrays())):
            if array is None:  # of text
                continue
            name, values = text_of(array.GetName()), _values(array)
            if on == CELL and has_nodes is not None and not has_nodes.all():
                values = values[has_nodes]
            if len(values) != len(places := Places(mesh, on)):
                raise ValueError(f"{name!r} has {len(values)} values for {len(places)} {on}s")
            names = map(array.GetComponentName, range(array.GetNumberOfComponents()))
            arrays[on, name] = Snapshot(places, values, tuple(map(text_of, names)))
    dataset = Dataset(mesh, arrays)
    if (weights := data.GetPointData().GetRationalWeights()) is not None:
        dataset = _without_rational_cells(dataset, as_numpy(weights))
    return _without_ghosts(dataset, 0 if is_assembled else DUPLICATE)


def _values(array: Any) -> Array:
    if not array.IsA("vtkBitArray"):
        return as_numpy(array)
    bits = [array.GetValue(k) for k in range(array.GetNumberOfValues())]
    return np.reshape(bits, (array.GetNumberOfTuples(), -1))


def _points(data: Any) -> Array:
    if data.IsA("vtkPointSet"):
        return as_numpy(data.GetPoints().GetData())
    if data.IsA("vtkRectilinearGrid"):
        axes = [as_numpy(getattr(data, f"Get{axis}Coordinates")()) for axis in "XYZ"]
        return np.column_stack([c.ravel() for c in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])
    origin, extent = np.array(data.GetOrigin()), np.reshape(data.GetExtent(), (3, 2))
    axes = [
        np.linspace(start + low * spacing, start + high * spacing, high - low + 1)
        for start, spacing, (low, high) in zip(origin, data.GetSpacing(), extent)
    ]
    points = np.column_stack([c.ravel() for c in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])
    if (direction := data.GetDirectionMatrix()).IsIdentity():
        return points
    turn = np.array([[direction.GetElement(i, j) for j in range(3)] for i in range(3)])
    return origin + (points - origin) @ turn.T


def _without_ghosts(dataset: Dataset, duplicate: int) -> Dataset | None:
    mesh = dataset.mesh
    marks = {
        on: dataset.arrays[on, GHOSTS].values.ravel().astype(int)
        for on in (POINT, CELL)
        if (on, GHOSTS) in dataset.arrays
    }
    if not any(mark.any() for mark in marks.values()):
        return dataset
    of_points = marks.get(POINT, np.zeros(len(mesh.points), int))
    # A copy of a point has its own side's weight, unless no cell gives it one.
    points = of_points & (HIDDEN_POINT | (duplicate if mesh.is_cloud else 0)) == 0
    cells = cells_within(mesh, points)
    cells &= marks.get(CELL, 0) & (duplicate | REFINED_CELL | HIDDEN_CELL) == 0
    if mesh.cells:
        was_used, is_used = np.zeros((2, len(points)), bool)
        for _, nodes, numbers in mesh.by_kind():
            was_used[nodes], is_used[nodes[cells[numbers]]] = True, True
        points &= is_used | ~was_used
    if not points.any():
        return None
    part, masks = part_of_mesh(mesh, points=points, cells=cells), {POINT: points, CELL: cells}
    return _on(part, dataset, {key: a.values[masks[key[0]]] for key, a in dataset.arrays.items()})


def _on(mesh: Mesh, dataset: Dataset, values: dict[tuple[str, str], Array]) -> Dataset:
    return Dataset(
        mesh,
        {
            key: replace(array, places=Places(mesh, key[0]), values=values.get(key, array.values))
            for key, array in dataset.arrays.items()
        },
    )


def _without_rational_cells(dataset: Dataset, weights: Array) -> Dataset:
    """A mesh keeps no weights, so Bezier cells become Lagrange cells through the same points."""
    mesh = dataset.mesh
    if not np.ptp(weights):
        return dataset

    def evaluated(control: Array) -> Array:
        """x = sum(B_i w_i x_i) / sum(B_i w_i), at each node's place in its reference cell."""
        table = control.reshape(len(control), -1).astype(float)
        at_nodes = table.copy()
        for kind, nodes, _ in mesh.by_kind():
            if "BEZIER" in kind:
                basis = shape_functions(kind, nodes.shape[1], lattice(kind, nodes.shape[1]))
                factors = weights[nodes, None]
                at_nodes[nodes] = basis @ (factors * table[nodes]) / (basis @ factors)
        return at_nodes.reshape(control.shape)

    blocks = [(kind.replace("BEZIER", "LAGRANGE"), nodes) for kind, nodes in mesh.cells]
    values = {
        (on, name): evaluated(array.values)
        for (on, name), array in dataset.arrays.items()
        if on == POINT and name != GHOSTS
    }
    return _on(mesh_of(evaluated(mesh.points), blocks), dataset, values)
