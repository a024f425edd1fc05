"""Files are written by VTK, and compared with what it reads or with closed forms."""

import base64
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from grids import box, read_by_vtk, square
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules import vtkCommonDataModel as vtk
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
from vtkmodules.vtkFiltersSources import vtkCellTypeSource

from pce_sa import Field, InputError
from pce_sa.meshes.reading import as_mesh, companions
from pce_sa.meshes.view import _skin
from pce_sa.meshes.vtk.writing import vtu_bytes

SUFFIXES = {
    "UnstructuredGrid": "vtu",
    "PolyData": "vtp",
    "ImageData": "vti",
    "StructuredGrid": "vts",
    "RectilinearGrid": "vtr",
}


def vtk_points(points):
    held = vtkPoints()
    points = np.array(points, float)
    held.SetData(numpy_to_vtk(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), deep=True))
    return held


def with_arrays(data, on_cells=None, **on_points):
    for holder, arrays in (data.GetPointData(), on_points), (data.GetCellData(), on_cells or {}):
        for name, values in arrays.items():
            array = numpy_to_vtk(np.asarray(values), deep=True)
            array.SetName(name)
            holder.AddArray(array)
    return data


def unstructured(points, cells, on_cells=None, **on_points):
    grid = vtk.vtkUnstructuredGrid()
    grid.SetPoints(vtk_points(points))
    for number, nodes in cells:
        ids = vtkIdList()
        for node in nodes:
            ids.InsertNextId(node)
        grid.InsertNextCell(number, ids)
    return with_arrays(grid, on_cells, **on_points)


def strip(left, right, **on_points):
    """One quad of height 1."""
    return unstructured(
        [(left, 0), (right, 0), (right, 1), (left, 1)], [(9, range(4))], **on_points
    )


def written(data, path, **options):
    if path.suffix == ".vtk":
        writer = vtkIOLegacy.vtkDataSetWriter()
    else:
        writer = getattr(vtkIOXML, f"vtkXML{data.GetClassName()[3:]}Writer")()
    for name, value in options.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


def points_of(data):
    return np.array([data.GetPoint(k) for k in range(data.GetNumberOfPoints())])


def random_dataset(kind, rng):
    data, sides = getattr(vtk, f"vtk{kind}")(), rng.permutation(rng.integers([1, 1, 2], 5)).tolist()
    if kind in ("UnstructuredGrid", "PolyData"):
        data.SetPoints(vtk_points(rng.normal(size=(count := rng.integers(20, 60), 3))))
        widths = {1: 1, 2: 3, 3: 2, 4: 4, 5: 3, 9: 4, 7: 6, 6: 5}
        if kind == "UnstructuredGrid":
            widths |= {8: 4, 10: 4, 11: 8, 12: 8, 13: 6, 14: 5, 24: 10, 26: 15, 27: 13, 69: 10}
        data.AllocateEstimate(12, 15)
        for k in np.sort(rng.integers(len(widths), size=rng.integers(1, 12))):
            number, width = list(widths.items())[k]
            data.InsertNextCell(number, width, rng.choice(count, width, replace=False).tolist())
        return data
    data.SetDimensions(sides)
    if kind == "ImageData":
        data.SetOrigin(rng.normal(size=3))
        data.SetSpacing(rng.random(3) + 0.1)
    elif kind == "StructuredGrid":
        data.SetPoints(vtk_points(rng.normal(size=(np.prod(sides), 3))))
    else:
        for axis, side in zip("XYZ", sides):
            getattr(data, f"Set{axis}Coordinates")(
                numpy_to_vtk(rng.random(side).cumsum(), deep=True)
            )
    return data


XML = st.fixed_dictionaries(
    {
        "DataMode": st.integers(0, 2),
        "EncodeAppendedData": st.booleans(),
        "CompressorType": st.integers(0, 3),
        "HeaderType": st.sampled_from([32, 64]),
        "ByteOrder": st.integers(0, 1),
        "BlockSize": st.sampled_from([64, 32768]),
        "NumberOfPieces": st.integers(1, 3),
    }
)
LEGACY = st.fixed_dictionaries(
    {"FileType": st.integers(1, 2), "FileVersion": st.sampled_from([42, 51])}
)


@pytest.mark.slow
@settings(
    max_examples=120,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(st.sampled_from(list(SUFFIXES)), st.one_of(XML, XML, LEGACY), st.integers(0, 10**6))
def test_random_meshes_in_every_encoding_are_read_as_vtk_reads_them(tmp_path, kind, options, seed):
    data = random_dataset(kind, rng := np.random.default_rng(seed))
    arrays = [
        {
            f"{on} {k}": (100 * rng.random((count, rng.choice([1, 2, 3, 6, 9])))).astype(
                rng.choice(["f4", "f8", "i4", "i8", "u1"])
            )
            for k in range(3)
        }
        for on, count in (("c", data.GetNumberOfCells()), ("p", data.GetNumberOfPoints()))
    ]
    path = tmp_path / ("a.vtk" if "FileType" in options else f"a.{SUFFIXES[kind]}")
    written(with_arrays(data, arrays[0], **arrays[1]), path, **options)
    if path.suffix == ".vtk":
        reader = vtkIOLegacy.vtkDataSetReader()
    else:
        reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader.SetFileName(str(path))
    reader.Update()
    data, mesh = reader.GetOutput(), as_mesh(path)
    assert_allclose(mesh.points, points_of(data), atol=1e-12)
    cells = (data.GetCell(k).GetPointIds() for k in range(data.GetNumberOfCells()))
    expected = [sorted(map(ids.GetId, range(ids.GetNumberOfIds()))) for ids in cells]
    assert [sorted(row) for _, rows in mesh.cells for row in rows.tolist()] == expected
    for holder, names in zip((data.GetCellData(), data.GetPointData()), arrays):
        for name in names:
            assert_array_equal(Field.read(path, name).values, vtk_to_numpy(holder.GetArray(name)))


def test_raw_appended_arrays_keep_their_names_at_every_size(tmp_path):
    for count in range(2, 32):
        arrays = {f"a{k}": np.full(count, k + 0.5) for k in range(6)}
        line = unstructured(np.arange(count)[:, None], [(4, range(count))], **arrays)
        path = written(line, tmp_path / "a.vtu", EncodeAppendedData=False, CompressorType=0)
        assert [Field.read(path, f"a{k}").max() for k in (3, 4)] == [3.5, 4.5]


def test_a_vtu_as_su2_writes_it(tmp_path):
    """It has no XML declaration, unnamed points, and no line end after its raw data."""
    arrays = [
        ("Points", "Float32", "", 3, np.float32([0, 0, 0, 2, 0, 0, 0, 1, 0])),
        ("Cells", "Int32", "connectivity", 1, np.int32([0, 1, 2])),
        ("Cells", "Int32", "offsets", 1, np.int32([3])),
        ("Cells", "UInt8", "types", 1, np.uint8([5])),
        ("PointData", "Float32", "Pressure", 1, np.float32([1, 2, 6])),
    ]
    sections, raw = {}, b""
    for section, kind, name, width, values in arrays:
        sections.setdefault(section, []).append(
            f'<DataArray type="{kind}" Name="{name}" NumberOfComponents= "{width}" '
            f'offset="{len(raw)}" format="appended"/>\n'
        )
        raw += struct.pack("<Q", values.nbytes) + values.tobytes()
    head = (
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64">\n<UnstructuredGrid>\n<Piece NumberOfPoints="3" NumberOfCells="1">\n'
        + "".join(f"<{name}>\n{''.join(tags)}</{name}>\n" for name, tags in sections.items())
        + '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
    )
    (tmp_path / "flow.vtu").write_bytes(head.encode() + raw + b"</AppendedData>\n</VTKFile>\n")
    assert Field.read(tmp_path / "flow.vtu", "Pressure").integral() == pytest.approx(3)


@pytest.mark.parametrize("mode", [1, 2])
def test_empty_compressed_arrays(mode, tmp_path):
    cloud = unstructured([[0], [1], [3]], [], T=[2.0, 4, 0])
    cloud.GetFieldData().AddArray(empty := numpy_to_vtk(np.zeros(0), deep=True))
    empty.SetName("none")
    path = written(cloud, tmp_path / "a.vtu", DataMode=mode)
    assert Field.read(path, "T").integral() == pytest.approx(7)


def in_pieces(folder):
    """An area of 0.8 at T = 1, and one of 0.2 at T = 0."""
    for name, ends, value in ("a", (0, 0.8), 1.0), ("b", (0.8, 1), 0.0):
        written(strip(*ends, T=[value] * 4), folder / f"{name}.vtu", DataMode=1)
    first, second = (ElementTree.parse(folder / f"{name}.vtu") for name in "ab")
    first.find("UnstructuredGrid").append(second.find(".//Piece"))
    first.write(folder / "both.vtu")
    lists = {
        "both.pvtu": (
            "PUnstructuredGrid",
            '<PPointData><PDataArray type="Float64" Name="T"/></PPointData><PPoints>'
            '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
            '<Piece Source="a.vtu"/><Piece Source="b.vtu"/>',
        ),
        "both.vtm": (
            "vtkMultiBlockDataSet",
            '<DataSet file="a.vtu"/><DataSet/><Block><DataSet file="b.vtu"/></Block>',
        ),
        "both.pvd": ("Collection", '<DataSet file="a.vtu"/><DataSet part="1" file="b.vtu"/>'),
        "nested.pvd": ("Collection", '<DataSet timestep="1" file="both.pvtu"/>'),
    }
    for name, (kind, body) in lists.items():
        (folder / name).write_text(f'<VTKFile type="{kind}"><{kind}>{body}</{kind}></VTKFile>')
    (folder / "both.vtm.series").write_text('{"files": [{"name": "both.vtm", "time": 1}]}')


@pytest.mark.parametrize(
    "name", ["both.vtu", "both.pvtu", "both.vtm", "both.pvd", "nested.pvd", "both.vtm.series"]
)
def test_every_piece_counts_once_and_none_may_be_missing(name, tmp_path, capfd):
    in_pieces(tmp_path)
    field = Field.read(path := tmp_path / name, "T")
    assert [field.weights.sum(), field.mean()] == pytest.approx([1, 0.8])
    if name != "both.vtu":
        assert {tmp_path / "a.vtu", tmp_path / "b.vtu"} <= set(companions(path))
        (tmp_path / "b.vtu").unlink()
        with pytest.raises(InputError, match=r"b\.vtu is missing"):
            Field.read(path, "T")
    assert capfd.readouterr() == ("", "")


def test_pieces_that_are_empty_or_have_ghosts_that_their_index_omits(tmp_path):
    in_pieces(tmp_path)
    ghost = with_arrays(strip(0, 0.8, T=[9.0] * 4), {"vtkGhostType": np.uint8([1])})
    for piece in vtk.vtkUnstructuredGrid(), ghost:
        written(piece, tmp_path / "b.vtu")
        assert Field.read(tmp_path / "both.pvtu", "T").integral() == pytest.approx(0.8)


def test_what_no_piece_gives_is_refused_and_not_taken_from_memory(tmp_path):
    in_pieces(tmp_path)
    for name in "both.vtu", "b.vtu":
        (tmp_path / name).write_text(
            'Name="Q"'.join((tmp_path / name).read_text().rsplit('Name="T"', 1))
        )
    image = vtk.vtkImageData()
    image.SetDimensions(2, 2, 1)
    text = written(with_arrays(image, T=np.ones(4)), tmp_path / "a.vti").read_text()
    (tmp_path / "a.vti").write_text(text.replace('WholeExtent="0 1', 'WholeExtent="0 3'))
    for name, cause in (
        ("both.vtu", "differ"),
        ("both.pvtu", "lacks an array"),
        ("a.vti", "leave out"),
    ):
        with pytest.raises(InputError, match=cause):
            Field.read(tmp_path / name, "T")


def test_ghost_and_blanked_cells_do_not_count(tmp_path):
    mesh, marks = square(2, kind="quad"), np.uint8([0, 1, 0, 32])
    cells = [(9, row) for row in mesh.cells[0].data]
    grid = unstructured(
        mesh.points, cells, {"vtkGhostType": marks, "k": [1.0, 9, 3, 9]}, y=mesh.points[:, 1]
    )
    assert Field.read(written(grid, tmp_path / "a.vtu"), "k").values.tolist() == [1, 3]
    y = Field.read(tmp_path / "a.vtu", "y")
    assert [y.max(), y.weights.sum()] == pytest.approx([0.5, 0.5])
    image = vtk.vtkImageData()
    image.SetDimensions(3, 2, 1)
    with_arrays(image, T=[1.0, 1, 9, 1, 1, 9], vtkGhostType=np.uint8([0, 0, 2, 0, 0, 0]))
    field = Field.read(written(image, tmp_path / "a.vti"), "T")
    assert [field.max(), field.integral()] == pytest.approx([1, 1])


def test_the_overlapping_pieces_of_an_image_are_assembled(tmp_path):
    pieces = ""
    for name, low, marks in ("a", 0, [0, 0, 1]), ("b", 1, [1, 0, 0]):
        image = vtk.vtkImageData()
        image.SetExtent(low, low + 3, 0, 1, 0, 0)
        on_cells = {"k": np.arange(3.0) + low, "vtkGhostType": np.uint8(marks)}
        written(with_arrays(image, on_cells), tmp_path / f"{name}.vti")
        pieces += f'<Piece Extent="{low} {low + 3} 0 1 0 0" Source="{name}.vti"/>'
    (tmp_path / "a.pvti").write_text(
        '<VTKFile type="PImageData"><PImageData WholeExtent="0 4 0 1 0 0" GhostLevel="1" '
        'Origin="0 0 0" Spacing="1 1 1"><PCellData><PDataArray type="Float64" Name="k"/>'
        f'<PDataArray type="UInt8" Name="vtkGhostType"/></PCellData>{pieces}</PImageData></VTKFile>'
    )
    assert Field.read(tmp_path / "a.pvti", "k").values.tolist() == [0, 1, 2, 3]


def test_an_image_is_placed_by_its_extent_and_direction(tmp_path):
    image = vtk.vtkImageData()
    image.SetExtent(2, 4, -1, 0, 0, 1)
    image.SetOrigin(1, 2, 3)
    image.SetSpacing(0.5, 2, 3)
    image.SetDirectionMatrix(0, -1, 0, 1, 0, 0, 0, 0, 1)
    field = Field.read(written(with_arrays(image, T=np.ones(12)), tmp_path / "a.vti"), "T")
    assert_allclose(field.points, points_of(image))
    assert field.integral() == pytest.approx(6)


POLYDATA = """# vtk DataFile Version 3.0
POINTS 99999999999 in the title
ASCII
DATASET POLYDATA
POINTS 6 float
0 0 0 1 0 0 0 1 0 1 1 0 0 3 0 1 3 0
LINES 1 4
3 0 2 4
POLYGONS 1 5
4 0 1 3 2
TRIANGLE_STRIPS 1 5
4 2 3 4 5
CELL_DATA 3
SCALARS first float
LOOKUP_TABLE default
0 0 0
SCALARS second float 1
LOOKUP_TABLE default
9 1 4
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_legacy_polydata_with_all_its_arrays(encoding, tmp_path):
    (tmp_path / "a.vtk").write_text(POLYDATA, encoding, newline="\r\n")
    field = Field.read(tmp_path / "a.vtk", "second")
    assert_allclose([field.values, field.weights], [[9, 1, 4], [0, 1, 2]])


def unit_cube(number, order):
    source = vtkCellTypeSource()
    source.SetCellType(number)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(1, 1, 1)
    source.SetOutputPrecision(1)
    source.Update()
    return source.GetOutput()


@pytest.mark.parametrize(
    ("number", "order"),
    [
        *((n, 1) for n in (3, 5, 9, 10, 12, 13, 14, 15, 16, *range(21, 28), 29, 35, 37, 42)),
        *((n, order) for n in (*range(68, 74), *range(75, 81)) for order in (2, 3)),
    ],
)
def test_each_type_of_cell_fills_a_cube_and_is_exported_again(number, order, tmp_path):
    grid = unit_cube(number, order)
    points = points_of(grid) @ np.diag([2.0, 3, 5])
    grid.SetPoints(vtk_points(points))
    field = Field.read(written(with_arrays(grid, x=points[:, 0]), tmp_path / "a.vtu"), "x")
    dimension = grid.GetCell(0).GetCellDimension()
    if number not in (15, 16):  # VTK's prisms leave the cube's corners empty
        assert field.weights.sum() == pytest.approx([2, 6, 30][dimension - 1])
    assert field.at(*[0.93, 1.4, 2.2][:dimension]) == pytest.approx(0.93)
    mesh = field._places.mesh
    (tmp_path / "b.vtu").write_bytes(vtu_bytes(mesh, {'<"é&': (field._places, field.values)}))
    again, arrays = read_by_vtk(tmp_path / "b.vtu")
    assert again.GetCellType(0) == number
    assert_array_equal(arrays['<"é&'], field.values)
    assert as_mesh(tmp_path / "b.vtu") is mesh


@pytest.mark.parametrize(
    ("cell", "size"),
    [
        (vtk.vtkPixel, 1),
        (vtk.vtkVoxel, 1),
        (vtk.vtkQuadraticLinearQuad, 1),
        (vtk.vtkQuadraticLinearWedge, 1 / 2),
        (vtk.vtkBiQuadraticQuadraticWedge, 1 / 2),
        (vtk.vtkBiQuadraticQuadraticHexahedron, 1),
        (vtk.vtkBiQuadraticTriangle, 1 / 2),
        (vtk.vtkPentagonalPrism, 5 / 8 * np.sin(2 * np.pi / 5)),
        (vtk.vtkHexagonalPrism, 6 / 8 * np.sin(2 * np.pi / 6)),
    ],
)
def test_the_other_reference_cells_have_their_size_and_their_nodes_values(cell, size, tmp_path):
    points = np.reshape(cell().GetParametricCoords(), (-1, 3))
    values = np.cos(7 * np.arange(len(points)))
    grid = unstructured(points, [(cell().GetCellType(), range(len(points)))], T=values)
    field = Field.read(written(grid, tmp_path / "a.vtu"), "T")
    assert field.weights.sum() == pytest.approx(size, 1e-5)
    assert_allclose([field.at(point) for point in points], values, atol=1e-6)


def test_cells_without_a_reference_cell(tmp_path):
    points = [*box(1).points, (0.5, 0.5, 0.5)]
    cells = [(0, []), (41, range(9)), (2, [0, 1])]
    grid = unstructured(points, cells, {"k": [7.0, 8, 9]})
    field = Field.read(written(grid, tmp_path / "a.vtu"), "k")
    assert_allclose([field.values, field.weights], [[8, 9], [1, 0]])
    ring = [(0, 0), (2, 0), (0, 2), (1, -1), (1, 1), (0, 1)]
    grid = unstructured(ring, [(36, range(6))], T=np.ones(6))
    assert Field.read(written(grid, tmp_path / "b.vtu"), "T").integral() == pytest.approx(3)


def test_curved_cells_have_their_exact_size(tmp_path):
    """Under y = 1 + 4 x (1 - x) lies an area of 5 / 3."""
    corners, lower = [(0, 0), (1, 0), (1, 1), (0, 1)], (0.5, 0)
    for number, top in (70, 2), (77, 3):  # Bezier's control point lies twice as far out
        grid = unstructured([*corners, lower, (0.5, top)], [(number, range(6))], T=np.ones(6))
        with_arrays(grid, {"HigherOrderDegrees": np.int32([[2, 1, 0]])})
        grid.GetCellData().SetActiveHigherOrderDegrees("HigherOrderDegrees")
        field = Field.read(written(grid, tmp_path / "a.vtu"), "T")
        assert field.integral() == pytest.approx(5 / 3)
        (tmp_path / "b.vtu").write_bytes(vtu_bytes(field._places.mesh, {}))
        assert as_mesh(tmp_path / "b.vtu") is field._places.mesh
    arc = unstructured(
        [(1, 0), (0, 1), (1, 1)], [(75, range(3))], w=[1, 1, 0.5**0.5], x=[1.0, 0, 1]
    )
    arc.GetPointData().SetActiveRationalWeights("w")
    field = Field.read(written(arc, tmp_path / "c.vtu"), "x")
    assert_allclose([np.hypot(*field.points.T[:2]), field.values], [[1] * 3, field.points[:, 0]])
    assert field.weights.sum() == pytest.approx(np.pi / 2, 0.01)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
def test_a_concave_polyhedron_beside_a_brick_whichever_way_its_faces_turn(name, tmp_path):
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 2)]
    points = np.array([(*corner, z) for z in (0, 1) for corner in outline])
    faces = [[*range(6)], [*range(7, 13)]]
    faces += [[k, (k + 1) % 6, (k + 1) % 6 + 7, k + 7][:: (-1) ** k] for k in range(6)]
    stream = [len(faces), *(number for face in faces for number in (len(face), *face))]
    brick = [2, 1, 6, 3, 9, 8, 13, 10]
    grid = unstructured(points, [(42, stream), (12, brick)], {"k": [1.0, 2]}, x=1.0 * points[:, 0])
    k, x = (Field.read(written(grid, tmp_path / name), array) for array in "kx")
    assert_allclose(k.weights, [3, 1])
    assert [k.at(1.2, 1.2, 0.5), k.at(1.8, 0.8, 0.5), x.at(0.3, 1.7, 0.2)] == pytest.approx(
        [2, 1, 0.3]
    )
    assert_allclose(x.weights[[0, 1, 6]], [3 / 12, 3 / 12 + 1 / 8, 1 / 8])
    a, b, c = points[_skin(as_mesh(tmp_path / name))[0].T]
    assert abs(np.cross(b - a, c - a)[:, :2]).sum() / 2 == pytest.approx(8)
    by_meshio = meshio.Mesh(points, [("polyhedron12", [faces])])
    assert Field(by_meshio, [1.0]).integral() == pytest.approx(3)


def test_named_components_and_a_quantity_of_some_blocks(tmp_path):
    stress = strip(0, 2, S=[[1.0, 0, 0, 1, 0, 1]] * 4)
    for k, name in enumerate(["XX", "XY", "XZ", "YY", "YZ", "ZZ"]):
        stress.GetPointData().GetArray("S").SetComponentName(k, name)
    blocks = vtk.vtkMultiBlockDataSet()
    blocks.SetBlock(0, stress)
    blocks.SetBlock(1, strip(2, 3, U=[[3.0, 0, 4, 9, 9, 9]] * 4))
    writer = vtkIOXML.vtkXMLMultiBlockDataWriter()
    writer.SetInputData(blocks)
    writer.SetFileName(str(path := tmp_path / "a.vtm"))
    writer.Write()
    assert Field.read(path, "S", component="mises").max() == 0
    assert Field.read(path, "S", component="yy").integral() == pytest.approx(2)
    assert Field.read(path, "U", component="magnitude").integral() == pytest.approx(5)


def test_each_step_of_a_collection_lies_on_its_own_mesh(tmp_path):
    entries = ""
    for time, width in (0, 1), (2, 3):
        written(strip(0, width, T=np.ones(4)), tmp_path / f"{time}.vtu")
        entries += f'<DataSet timestep="{time}" file="{time}.vtu"/>'
    (path := tmp_path / "a.pvd").write_text(
        f"<VTKFile><Collection>{entries}</Collection></VTKFile>"
    )
    assert [Field.read(path, "T", step=k).integral() for k in (0, -1)] == pytest.approx([1, 3])
    with pytest.raises(InputError, match="moves or changes between the times 0 and 2"):
        Field.read(path, "T", step="all")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"EncodeAppendedData": False, "CompressorType": 0}),
        ("a.vtu", {"DataMode": 1}),
        ("a.vtk", {"FileType": 2}),
        ("a.vtk", {"FileVersion": 42}),
    ],
)
def test_a_file_that_is_cut_short_is_refused_in_silence(name, options, tmp_path, capfd):
    whole = written(strip(0, 1, T=[1.0, 2, 3, 4]), path := tmp_path / name, **options).read_bytes()
    for end in range(1, len(whole) - 4, 7):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match=name):
            Field.read(path, "T")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("file_type", [1, 2])
def test_a_legacy_field_that_is_cut_short_ends_no_process(file_type, tmp_path):
    grid = vtk.vtkStructuredGrid()
    grid.SetDimensions(4, 1, 1)
    grid.SetPoints(vtk_points(np.eye(4, 3)))
    with_arrays(grid, a=np.full(4, 0.125), T=np.ones(4))
    whole = written(grid, path := tmp_path / "a.vtk", FileType=file_type).read_bytes()
    for end in range(whole.index(b"FIELD"), len(whole) - 4):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match=r"a\.vtk"):
            Field.read(path, "T")


def test_an_array_that_is_too_short_does_not_borrow_from_the_next(tmp_path):
    path = written(strip(0, 1, T=[1.0] * 4), tmp_path / "a.vtu", DataMode=1, CompressorType=0)
    tree = ElementTree.parse(path)
    array = tree.find(".//PointData/DataArray")
    array.text = base64.b64encode(base64.b64decode(array.text)[:-9]).decode()
    tree.write(path)
    with pytest.raises(InputError, match="'T' ends early"):
        Field.read(path, "T")


def test_threads_each_get_their_own_values_and_errors(tmp_path):
    def read(k):
        try:
            return Field.read(tmp_path / f"{k}.vtu", "T").max()
        except InputError:
            return None

    for k in range(16):
        path = written(strip(0, 1, T=[float(k)] * 4), tmp_path / f"{k}.vtu", DataMode=0)
        if k % 2:
            path.write_text(path.read_text().replace('NumberOfPoints="4"', 'NumberOfPoints="5"'))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(read, range(16))) == [None if k % 2 else k for k in range(16)]


@pytest.mark.slow
def test_vtk_is_loaded_only_to_read_and_never_its_rendering(tmp_path):
    script = (
        "import sys, pce_sa; pce_sa.Field([0, 1], [1, 2]); assert 'vtkmodules' not in sys.modules\n"
        "for path in sys.argv[1:]: pce_sa.Field.read(path, 'T')\n"
        "assert not [name for name in sys.modules if 'vtkRendering' in name]"
    )
    paths = [written(strip(0, 1, T=[1.0] * 4), tmp_path / name) for name in ("a.vtu", "a.vtk")]
    subprocess.run([sys.executable, "-c", script, *paths], check=True)
