"""Files are written by meshio, VTK and CalculiX themselves."""

import subprocess

import meshio
import netCDF4
import numpy as np
import pytest
from grids import box, square
from numpy.testing import assert_allclose
from support import needs

from pce_sa import Field, InputError, MeshData
from pce_sa.meshes.cells import _SHAPES
from pce_sa.meshes.reading import numbered_places


def with_data(mesh):
    mesh.points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    mesh.point_data = {"u": mesh.points * [1, 2, 3]}
    mesh.cell_data = {"k": [np.arange(len(mesh.cells[0]), dtype=float)]}
    return mesh


def numbers_of(path):
    found = (numbered_places(path, on)[1] for on in ("points", "cells"))
    return [None if own is None else own.tolist() for own in found]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.VTK", {"file_format": "vtk"}),
        ("a.xdmf", {}),
        *(
            ("a.msh", {"file_format": version, "binary": binary})
            for version in ("gmsh", "gmsh22")
            for binary in (False, True)
        ),
    ],
)
def test_point_and_cell_data_are_read(name, options, tmp_path):
    mesh = with_data(square(3, 2.0))
    with np.printoptions(legacy="1.25"):  # or meshio writes "np.float64(1.0)" into a text file
        meshio.write(tmp_path / name, mesh, **options)
    u, k = (Field.read(tmp_path / name, own) for own in "Uk")
    assert_allclose(u.values, u.points * [1, 2, 3])
    assert_allclose(k.values, np.arange(18))
    assert Field.read(tmp_path / name, "u", component="y").max() == 2
    assert_allclose(Field(tmp_path / name, k.values).weights, Field(mesh, k.values).weights)
    assert numbers_of(tmp_path / name) == [None, None]


GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n3\n30 0 0 0\n10 1 0 0\n20 0 1 0\n$EndNodes
$Elements\n2\n5 1 2 0 1 30 10\n7 2 2 0 1 30 10 20\n$EndElements
$NodeData\n1\n"T"\n1\n0.5\n3\n0\n1\n3\n10 1\n20 2\n30 3\n$EndNodeData
$NodeData\n1\n"T"\n1\n1.5\n3\n1\n1\n3\n20 20\n30 30\n10 10\n$EndNodeData
$ElementData\n1\n"k"\n1\n0\n3\n0\n1\n1\n7 4.5\n$EndElementData
"""


@pytest.mark.parametrize("ending", ["\n", "\r\n", " \n"])
def test_gmsh_data_go_by_their_tags_and_keep_their_steps(ending, tmp_path):
    (path := tmp_path / "a.msh").write_bytes(GMSH.replace("\n", ending).encode())
    steps = Field.read(path, "T", step="all")
    assert_allclose(steps.time, [0.5, 1.5])
    assert_allclose(steps.values, [[3, 1, 2], [30, 10, 20]])
    assert Field.read(path, "k").integral() == 2.25
    assert numbers_of(path) == [[30, 10, 20], [5, 7]]


def test_each_step_of_an_xdmf_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mesh = square(2)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(mesh.points, mesh.cells)
        for t in 0.0, 0.5, 2.0:
            writer.write_data(t, point_data={"T": t * mesh.points[:, 0]})
    highest = Field.read("a.xdmf", "T", step="all").max()
    assert_allclose([highest.time, highest.values], [[0, 0.5, 2]] * 2)
    assert [Field.read("a.xdmf", "T", step=k).max() for k in (1, -1)] == [0.5, 2]


def test_exodus_gives_its_last_step_and_not_the_initial_state(tmp_path):
    from vtkmodules.vtkIOExodus import vtkExodusIIWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    with_data(box(2)).write(tmp_path / "a.vtu")
    reader, writer = vtkXMLUnstructuredGridReader(), vtkExodusIIWriter()
    reader.SetFileName(tmp_path / "a.vtu")
    writer.SetFileName(path := tmp_path / "a.exo")
    writer.SetInputConnection(reader.GetOutputPort())
    writer.Write()
    with netCDF4.Dataset(path, "a") as file:
        file["time_whole"][1] = 4
        for name in [name for name in file.variables if name.startswith("vals_")]:
            file[name][1] = 10 * file[name][0]
        file.createVariable("elem_num_map", "i4", ("num_elem",))[:] = range(18, 10, -1)
    assert numbers_of(path) == [None, [*range(18, 10, -1)]]
    u, k = Field.read(path, "u"), Field.read(path, "k", step="all")
    assert_allclose(u.values, 10 * u.points * [1, 2, 3])
    assert_allclose(k.integral().values, [3.5, 35])
    assert_allclose(k.time, [0, 4])


def one_element(kind, shape, nodes, keyword):
    """Held so that a pull of 0.001 along z, and then of twice that, is uniaxial."""
    corners, edges = _SHAPES[shape]
    middles = [np.mean([corners[int(k)] for k in ends], axis=0) for ends in edges.split()]
    points = np.array([*corners, *middles])[:nodes] - [0.5, 0, 0]
    numbers = [str(10 * k + 3) for k in range(nodes)][::-1]
    lines = ["*NODE", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in zip(numbers, points))]
    lines += [
        f"*ELEMENT, TYPE={kind}, ELSET=E",
        ", ".join(["4", *numbers[:15]]) + "," * (nodes > 15),
    ]
    lines += [", ".join(numbers[15:])] * (nodes > 15)
    lines += ["*MATERIAL, NAME=M", "*ELASTIC", "2e5, 0.", "*SOLID SECTION, ELSET=E, MATERIAL=M"]
    for pull in -1e-3, -2e-3:
        lines += ["*STEP", "*STATIC", "*BOUNDARY"]
        lines += [f"{n}, 1, 2\n{n}, 3, 3, {pull * z}" for n, z in zip(numbers, points[:, 2])]
        lines += [keyword[0], "U", keyword[1], "S", "*END STEP"]
    return "\n".join(lines) + "\n"


@needs("ccx")
@pytest.mark.parametrize(
    "keyword", [("*NODE FILE", "*EL FILE"), ("*NODE OUTPUT", "*ELEMENT OUTPUT")]
)
@pytest.mark.parametrize(
    ("kind", "shape", "nodes", "volume"),
    [
        ("C3D8", "hexahedron", 8, 1),
        ("C3D20", "hexahedron", 20, 1),
        ("C3D10", "tetra", 10, 1 / 6),
        ("C3D15", "wedge", 15, 1 / 2),
    ],
)
def test_calculix_results_in_text_and_binary(kind, shape, nodes, volume, keyword, tmp_path):
    (tmp_path / "a.inp").write_text(one_element(kind, shape, nodes, keyword))
    subprocess.run(["ccx", "a"], cwd=tmp_path, check=True, capture_output=True)
    u = Field.read(path := tmp_path / "a.frd", "DISP")
    assert_allclose(u.values, u.points * [0, 0, -2e-3], atol=1e-9)
    assert u.weights.sum() == pytest.approx(volume)
    deck, (in_deck, elements) = Field(tmp_path / "a.inp", u.values), numbers_of(tmp_path / "a.inp")
    assert numbers_of(path) == [in_deck[::-1], elements] == [[*range(3, 10 * nodes, 10)], [4]]
    assert_allclose(deck.points[::-1], u.points, atol=1e-9)
    assert deck.weights.sum() == pytest.approx(volume)
    stress = Field.read(path, "STRESS", component="mises", step="all")
    assert_allclose(stress.mean().values, [200, 400], rtol=1e-4)
    assert Field.read(path, "stress", component="SZZ", step=0).min() == pytest.approx(-200, 1e-4)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"Cannot read a\.frd"):
        Field.read(path, "DISP")


DECK = """*Heading
*Node, nset=all
 7, 0., 0.
** a comment ends no block
 3, 2.D0
*NODE, INPUT="more nodes.txt"
*Node Output
U
*include, input=parts/elements.inp
"""
ELEMENTS = """*Element, type=cps4r
12, 7, 3,
** nor this
50, 9,
*ELEMENT, TYPE=SPRINGA
1, 3, 9
*ELEMENT, TYPE=B32
2, 7, 8, 3, 9
"""


def deck(folder, old="", new="", encoding="utf-8"):
    (folder / "parts").mkdir()
    files = {"a.inp": DECK, "parts/elements.inp": ELEMENTS}
    for name, text in (files | {"more nodes.txt": "50, 2, 1\n9, , 1\n8, 1, 0\n"}).items():
        (folder / name).write_text(text.replace(old, new), encoding, newline="\r\n")
    return folder / "a.inp"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_deck_is_read_across_comments_blocks_and_files(encoding, tmp_path):
    places = numbered_places(path := deck(tmp_path, encoding=encoding), "cells")[0]
    assert places.mesh.points.tolist() == [[0, 0], [2, 0], [2, 1], [0, 1], [1, 0]]
    assert [nodes.tolist() for _, nodes in places.mesh.cells] == [[[0, 1, 2, 3]], [[0, 1, 4]]]
    assert_allclose(places.weights, [2, 0])
    assert numbers_of(path) == [[7, 3, 50, 9, 8], [12, 2]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8, 1, 0", "7, 1, 0", "two nodes with the number 7"),
        ("50, 9,", "51, 9,", "has the node 51, which is in no"),
        ("50, 9,", "50,", "element 12 lacks some of its nodes"),
        ("cps4r", "U1", "type U1, whose shape is not known"),
        ("*Heading", "*NGEN\n1, 5", r"computes some of its mesh, by \*NGEN"),
        ("nset=all", "system=C", r"computes some of its mesh, by \*NODE"),
        ("parts/elements.inp", "a.inp", "includes itself"),
        ("parts/elements.inp", "lost.inp", "lost.inp"),
    ],
)
def test_a_deck_that_would_be_misread_is_refused(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        numbers_of(deck(tmp_path, old, new))


@needs("ccx")
def test_a_quadratic_beam_has_its_length_in_the_deck_and_in_the_results(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*NODE\n1,0,0,0\n2,1,0,0\n3,2,0,0\n*ELEMENT,TYPE=B32,ELSET=E\n1,1,2,3\n*MATERIAL,NAME=M\n"
        "*ELASTIC\n1.,0.\n*BEAM SECTION,ELSET=E,MATERIAL=M,SECTION=RECT\n.1,.1\n0,0,1\n*STEP\n"
        "*STATIC\n*BOUNDARY\n1,1,6\n3,1,1,.1\n*NODE FILE,OUTPUT=2D\nU\n*END STEP\n"
    )
    subprocess.run(["ccx", "a"], cwd=tmp_path, check=True, capture_output=True)
    for name in "a.inp", "a.frd":
        assert Field(tmp_path / name, [1, 1, 1]).integral() == pytest.approx(2)


def test_nastran_keeps_its_numbers(tmp_path):
    cards = "GRID,30,,0.,0.,0.", "GRID,10,,1.,0.,0.", "GRID,20,,0.,1.,0.", "CTRIA3,8,1,30,10,20"
    (tmp_path / "a.bdf").write_text("\n".join(["BEGIN BULK", *cards, "ENDDATA\n"]))
    assert numbers_of(tmp_path / "a.bdf") == [[30, 10, 20], [8]]


def test_faults_are_named_and_end_no_process(tmp_path):
    with_data(square(2)).write(path := tmp_path / "a.vtu")
    with pytest.raises(InputError, match=r"has no 'uu'\. Did you mean 'u'"):
        Field.read(path, "uu")
    with pytest.raises(InputError, match="1 steps of 'u', so no step 3"):
        Field.read(path, "u", step=3)
    with pytest.raises(InputError, match="does not end as a mesh file does"):
        MeshData("out.txt", "u")
    with pytest.raises(InputError, match="step must be"):
        MeshData("a.vtu", "u", step="last")
    for name in "b.vtu", "b.xdmf", "b.msh", "b.exo", "b.frd", "b.pvd":
        (tmp_path / name).write_bytes(path.read_bytes()[:300])
        with pytest.raises(InputError, match=f"Cannot read {name} as a mesh"):
            Field.read(tmp_path / name, "u")
