import meshio
import numpy as np
import pytest
from grids import box, square
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from vtkmodules import vtkCommonDataModel as vtk

from pce_sa import Field, InputError
from pce_sa.meshes import clouds
from pce_sa.meshes.reading import as_mesh
from pce_sa.meshes.view import _skin

CELLS = {
    "line": (vtk.vtkLine, 1),
    "line3": (vtk.vtkQuadraticEdge, 1),
    "triangle": (vtk.vtkTriangle, 1 / 2),
    "triangle6": (vtk.vtkQuadraticTriangle, 1 / 2),
    "quad": (vtk.vtkQuad, 1),
    "quad8": (vtk.vtkQuadraticQuad, 1),
    "quad9": (vtk.vtkBiQuadraticQuad, 1),
    "tetra": (vtk.vtkTetra, 1 / 6),
    "tetra10": (vtk.vtkQuadraticTetra, 1 / 6),
    "wedge": (vtk.vtkWedge, 1 / 2),
    "hexahedron": (vtk.vtkHexahedron, 1),
    "hexahedron20": (vtk.vtkQuadraticHexahedron, 1),
    "hexahedron27": (vtk.vtkTriQuadraticHexahedron, 1),
}


@pytest.mark.parametrize("kind", CELLS)
def test_vtks_own_reference_cells_have_their_size_and_their_nodes_values(kind):
    cell, size = CELLS[kind][0](), CELLS[kind][1]
    points = np.reshape(cell.GetParametricCoords(), (-1, 3))
    values = np.cos(7 * np.arange(len(points)))
    field = Field(meshio.Mesh(2 * points + 5, [(kind, [range(len(points))])]), values)
    assert field.weights.sum() == pytest.approx(size * 2 ** cell.GetCellDimension())
    assert_allclose([field.at(2 * p + 5) for p in points], values, atol=1e-9)


@given(st.integers(0, 10**6), st.floats(1, 2.5), st.sampled_from([square, box]))
def test_a_linear_field_is_interpolated_exactly_however_the_mesh_is_turned(seed, grading, make):
    rng, mesh = np.random.default_rng(seed), make(3, grading)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0][: mesh.points.shape[1]]
    slope, at = rng.normal(size=3), rng.random(mesh.points.shape[1]) @ turn
    mesh.points = mesh.points @ turn
    field = Field(mesh, mesh.points @ slope)
    assert field.weights.sum() == pytest.approx(1)
    assert field.at(at) == pytest.approx(at @ slope, abs=1e-3)


@given(st.integers(0, 10**6), st.integers(4, 30))
def test_a_concave_polygon_has_its_area_in_any_plane(seed, count):
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(count) + 0.9 * rng.random(count)) / count
    z = rng.uniform(0.05, 1, count) * np.exp(1j * angles)
    area = (np.conj(z) * np.roll(z, -1)).imag.sum() / 2  # the shoelace formula
    points = np.column_stack([z.real, z.imag]) @ np.linalg.qr(rng.normal(size=(3, 3)))[0][:2]
    mesh = meshio.Mesh(points, [("quad" if count == 4 else "polygon", [range(count)])])
    field = Field(mesh, points[:, 0])
    assert field.weights.sum() == pytest.approx(area)
    assert field.at(0, 0, 0) == pytest.approx(0, abs=1e-3)


def test_a_probe_in_the_notch_of_a_polygon_is_in_its_neighbour():
    points = [(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)]
    field = Field(meshio.Mesh(points, [("polygon", [range(8)]), ("quad", [[5, 4, 3, 6]])]), [1, 2])
    assert_allclose(field.weights, [5, 1])
    assert [field.at(1.2, 1.1), field.at(1.5, 0.9)] == [2, 1]


def test_a_brick_of_27_nodes_in_another_order_goes_by_its_corners():
    points = np.reshape(vtk.vtkTriQuadraticHexahedron().GetParametricCoords(), (-1, 3))
    mesh = meshio.Mesh(points, [("hexahedron27", [[*range(8), *range(26, 7, -1)]])])
    assert Field(mesh, [1.0]).integral() == pytest.approx(1)


def test_a_boundary_has_no_weight_and_cell_data_may_leave_it_out():
    mesh = square(2, 2.0, "quad")
    mesh = meshio.Mesh(mesh.points, [("line", [[0, 1], [1, 2]]), *mesh.cells])
    areas = np.array([1, 3, 3, 9]) / 16
    assert_allclose(Field(mesh, [np.ones(2), np.ones(4)]).weights, [0, 0, *areas])
    assert Field(mesh, np.arange(4.0)).mean() == pytest.approx(areas @ np.arange(4))
    assert Field(mesh, np.arange(4.0)).at(0.9, 0.1) == 2


def test_bare_points_weigh_by_what_they_fill_and_leave_a_notch_empty(monkeypatch):
    points = square(40, 1.5).points
    notched = points[(points < 0.55).any(axis=1)]
    side = points[points[:, 0] < 0.55, 0].max()
    assert Field(notched, notched[:, 0]).weights.sum() == pytest.approx(1 - (1 - side) ** 2, 0.02)
    assert_allclose(Field([3.0, 0, 1], np.ones(3)).weights, [1, 0.5, 1.5])
    monkeypatch.setitem(clouds.MOST_WEIGHED, 2, 1500)
    points = square(60, 2.0).points
    assert Field(points, points[:, 0]).mean() == pytest.approx(0.5, abs=0.02)


def test_the_skin_of_a_solid_is_its_outer_faces():
    mesh = as_mesh(box(3, 1.5))
    triangles, _ = _skin(mesh)
    a, b, c = mesh.points[triangles.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Field(square(2), np.ones(5)), r"9 points or 8 cells; got shape \(5,\)"),
        (lambda: Field(square(2).points.T, np.ones(9)), "Transpose"),
        (lambda: Field([[0, np.nan], [1, 1]], np.ones(2)), "must be finite"),
        (lambda: Field({"x": 1}, np.ones(2)), "must be a meshio.Mesh"),
        (lambda: Field([0, 1], np.ones(1), on="cells"), "needs a mesh that has cells"),
        (lambda: Field(meshio.Mesh(np.eye(3), [("triangle", [[1, 2, 3]])]), [1]), "from 0 to 2"),
        (lambda: Field(square(2), np.ones(9)).at(2, 2), "outside the mesh"),
        (lambda: Field(square(2), np.ones(9)).at(0.5), "needs 2 coordinates"),
        (lambda: Field(square(2), np.ones((9, 2))).component("mises"), "no component 'mises'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
