"""Small meshes of known size, and VTK's own reader."""

import meshio
import numpy as np


def square(count, grading=1.0, kind="triangle", width=1.0):
    """`width` by 1, and finer towards the origin."""
    along = np.linspace(0, 1, count + 1) ** grading
    points = np.stack(np.meshgrid(width * along, along, indexing="ij"), -1).reshape(-1, 2)
    n = np.arange(len(points)).reshape(count + 1, -1)
    quads = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], -1).reshape(-1, 4)
    cells = quads if kind == "quad" else np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
    return meshio.Mesh(points, [(kind, cells)])


def box(count, grading=1.0):
    """The unit cube in bricks."""
    base = square(count, grading, "quad")
    size, quads = len(base.points), base.cells[0].data
    points = [(*p, z) for z in np.linspace(0, 1, count + 1) for p in base.points]
    cells = np.vstack([np.hstack([quads, quads + size]) + k * size for k in range(count)])
    return meshio.Mesh(np.array(points), [("hexahedron", cells)])


def read_by_vtk(path):
    """The grid and its arrays by name."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(path)
    reader.Update()
    grid, found = reader.GetOutput(), {}
    for data in grid.GetPointData(), grid.GetCellData():
        arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
        found |= {array.GetName(): vtk_to_numpy(array) for array in arrays}
    return grid, found
