"""Files as solvers write them, made here from each format's specification."""

import subprocess

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from grids import box
from numpy.testing import assert_allclose
from support import needs, uniform

from pce_sa import Field, FullGrid, InputError, analyze, load
from pce_sa.coordinates import labelled
from pce_sa.meshes.components import part_of
from pce_sa.meshes.reading import as_mesh, companions, numbered_places
from pce_sa.runs.field import as_field
from pce_sa.runs.meshes import on_one_mesh
from pce_sa.runs.outputs import along_its_time

TRIANGLE = np.array([[0.0, 0], [2, 0], [0, 1]])


def item(values):
    values = np.asarray(values)
    kind, shape = "Int" if values.dtype.kind == "i" else "Float", " ".join(map(str, values.shape))
    numbers = " ".join(map(str, values.ravel()))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{numbers}</DataItem>'


def triangle(points=TRIANGLE):
    topology = f'<Topology TopologyType="Triangle">{item([[0, 1, 2]])}</Topology>'
    return f'{topology}<Geometry GeometryType="XY">{item(points)}</Geometry>'


def attribute(name, values, options=""):
    return f'<Attribute Name="{name}" {options}>{item(values)}</Attribute>'


def xdmf(folder, grids, collection=None):
    body = "".join(f"<Grid>{grid}</Grid>" for grid in grids)
    if collection:
        body = f'<Grid Name="all" GridType="Collection" CollectionType="{collection}">{body}</Grid>'
    root = '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude">'
    (path := folder / "a.xdmf").write_text(f"{root}<Domain>{body}</Domain></Xdmf>")
    return path


def test_xdmfs_tensor6_is_its_upper_triangle_wherever_the_field_goes(tmp_path):
    stresses = [[100.0, 0, 0, 100, 0, 100]] * 2 + [[1, 2, 3, 4, 5, 6]]
    path = xdmf(tmp_path, [triangle() + attribute("S", stresses, 'AttributeType="Tensor6"')])
    mises = [0, 0, np.sqrt((9 + 4 + 25) / 2 + 3 * (4 + 9 + 25))]
    assert_allclose(Field.read(path, "S", component="mises").values, mises)
    whole = Field.read(path, "S")
    assert [(2 * whole).component(c)[2] for c in ("yy", "zx", "xz", 1)] == [8, 6, 6, 4]
    stored = labelled(*along_its_time(whole, None, False))
    unnamed = labelled(*along_its_time(Field(path, whole.values, on="points"), None, False))
    for run in on_one_mesh({0: unnamed, 1: stored}).runs.values():
        assert_allclose(as_field(run).component("mises").values, mises)


def test_named_components_reach_derive_and_polyhedra_the_export(tmp_path):
    stresses = attribute("S", [[100.0, 0, 0, 100, 0, 100]] * 3, 'AttributeType="Tensor6"')
    unit = Field.read(xdmf(tmp_path, [triangle() + stresses]), "S")
    faces = [[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]]
    solid = meshio.Mesh(np.eye(4, 3), [("polyhedron4", [faces])])

    def model(a):
        return {"s": (2 + a) * unit, "k": Field(solid, [2 + a])}

    analyze(model, uniform("a"), FullGrid(3)).save(tmp_path / "a.pce")
    result = load(tmp_path / "a.pce")
    assert result.derive(lambda s, k: s.component("yy").max()).mean() == pytest.approx(200)
    result.export(tmp_path / "k.vtu", output="k")
    assert Field.read(tmp_path / "k.vtu", "k_mean").integral() == pytest.approx(2 / 6)


@pytest.mark.parametrize(
    ("names", "component", "expected"),
    [
        ("SIXX SIYY SIZZ SIXY SIXZ SIYZ", "yz", 6),
        ("S11 S22 S33 S12 S13 S23", "zx", 5),
        ("SIXX SIYY SIZZ SIXY", "mises", np.sqrt(3 + 48)),
        ("DX DY DZ DRX DRY DRZ", "magnitude", np.sqrt(14)),
        ("UR1 UR2 UR3 U1 U2 U3", "magnitude", np.sqrt(77)),
        ("D1 D2 D3 D4 D5 D6", "magnitude", np.sqrt(14)),
        ("DX DY DRZ", "magnitude", np.sqrt(5)),
        ("V1 V2 V3 V4 V5 V6", "magnitude", np.sqrt(91)),
        ("DX DY DZ DRX DRY DRZ", "mises", None),
        ("xx yy xy", "z", None),
    ],
)
def test_components_follow_their_names(names, component, expected):
    values = np.arange(1.0, len(names := tuple(names.split())) + 1)
    if expected is None:
        with pytest.raises(InputError, match="no component"):
            part_of(values, component, names)
    else:
        assert part_of(values, component, names) == pytest.approx(expected)


def test_a_moving_xdmf_gives_each_step_its_own_geometry(tmp_path):
    grids = [
        f'<Time Value="{t}"/>{triangle(t * TRIANGLE)}{attribute("T", np.ones(3))}' for t in (1, 2)
    ]
    path = xdmf(tmp_path, grids, "Temporal")
    assert [Field.read(path, "T", step=k).integral() for k in (0, -1)] == pytest.approx([1, 4])
    with pytest.raises(InputError, match=r"a\.xdmf moves or changes"):
        Field.read(path, "T", step="all")


@pytest.mark.parametrize(
    "pointer",
    [
        "xpointer(//Grid[@Name='all']/Grid[1]/*[self::Topology or self::Geometry])",
        "xpointer(/Xdmf/Domain/Grid[@GridType='Collection'][1]/Grid[1]/*[self::Geometry])",
        "element(/1/1/1/1/2)",
    ],
)
def test_xdmf_steps_may_include_the_mesh_of_another(pointer, tmp_path):
    grids = [triangle(), f'<xi:include xpointer="{pointer}"/>']
    grids = [f'{g}<Time Value="{k}"/>{attribute("T", np.full(3, k))}' for k, g in enumerate(grids)]
    field = Field.read(xdmf(tmp_path, grids, "Temporal"), "T", step="all")
    assert_allclose(field.integral().values, [0, 1])


def test_xdmf_in_blocks_with_mixed_cells_and_a_slab(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["k"] = [[9.0, 9, 9], [2, 4, 7]]
    slab = '<DataItem Format="HDF" Dimensions="2 3">a.h5:/k</DataItem>'
    slab = (
        f'<DataItem ItemType="HyperSlab" Dimensions="3">{item([1, 0, 1, 1, 1, 3])}{slab}</DataItem>'
    )
    mixed = (
        f'<Topology Type="Mixed">{item([4, 0, 1, 2, 3, 3, 1, 3, 2, 2, 2, 0, 1])}</Topology>'
        f'<Geometry Type="XY">{item([[5.0, 0], [6, 0], [5, 1], [6, 1]])}</Geometry>'
        f'<Attribute Name="k" Center="Cell">{slab}</Attribute>'
    )
    path = xdmf(tmp_path, [triangle() + attribute("k", [1.0], 'Center="Cell"'), mixed], "Spatial")
    assert Field.read(path, "k").integral() == pytest.approx(1 + 1 + 2)
    assert as_mesh(path).cell_count == 4
    assert companions(path) == [tmp_path / "a.h5"]


def med_field(file, name, components, steps, profile="MED_NO_PROFILE_INTERNAL", rule=""):
    """Each step maps a part to its values, (places, points, components)."""
    field = file.create_group(f"CHA/{name}")
    field.attrs.update(NCO=len(components), NOM=np.bytes_("".join(f"{c:16}" for c in components)))
    for k, parts in enumerate(steps):
        step = field.create_group(f"{k:020}{0:020}")
        step.attrs.update(NDT=k, NOR=0, PDT=k / 2)
        for key, values in parts.items():
            group = step.create_group(f"{key}/{profile}")
            group.attrs.update(NGA=np.shape(values)[1], GAU=np.bytes_(rule))
            group["CO"] = np.transpose(values, (2, 0, 1)).ravel()


def test_code_asters_results(tmp_path):
    points, triangles = [*TRIANGLE, (2, 1)], np.array([[0, 1, 2], [1, 3, 2]])
    mesh = meshio.Mesh(points, [("line", [[0, 1]]), ("triangle", triangles)])
    mesh.write(path := tmp_path / "a.rmed", "med")
    stress, shell = [f"SI{axes}" for axes in ("XX", "YY", "ZZ", "XY", "XZ", "YZ")], "XYZ"
    with h5py.File(path, "a") as file:
        steps = [{"NOE": k * np.tile([3.0, 0, 4, 9, 9, 9], (4, 1, 1))} for k in (1, 2)]
        med_field(file, "DEPL", [f"{d}{axis}" for d in ("D", "DR") for axis in shell], steps)
        med_field(file, "SIGM", stress, [{"MAI.TR3": np.tile([7.0, 7, 7, 0, 1, 0], (2, 1, 1))}])
        med_field(file, "ELNO", ["X"], [{"NOE.TR3": [[[1.0]] * 3, [[5.0]] * 3]}])
        file["PROFILS/second/PFL"], file["GAUSS/two/VAL"] = [2], [1.0, 3]
        med_field(file, "ELGA", ["X"], [{"MAI.TR3": [[[1.0], [5]]]}], "second", "two")
    magnitude = Field.read(path, "DEPL", component="magnitude", step="all").max()
    assert_allclose([magnitude.time, magnitude.values], [[0, 0.5], [5, 10]])
    assert Field.read(path, "DEPL").component("magnitude").max() == 10
    parts = [Field.read(path, "SIGM", component=c).mean() for c in ("xz", "SIYZ", "mises")]
    assert parts == pytest.approx([1, 0, np.sqrt(3)])
    jumping, at_gauss_points = Field.read(path, "ELNO"), Field.read(path, "ELGA")
    assert [jumping.at(0.9, 0.5), jumping.at(1.1, 0.5), jumping.integral()] == pytest.approx(
        [1, 5, 6]
    )
    assert_allclose([*at_gauss_points.values, *at_gauss_points.points[0]], [4, 4 / 3, 2 / 3])


SQUARE_2 = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
SQUARE_2 += "$EndNodes\n$Elements\n{}\n$EndElements\n"


def test_an_element_in_two_physical_groups_counts_once(tmp_path):
    text = SQUARE_2.format("3\n1 2 2 7 1 1 2 3\n2 2 2 8 1 1 2 3\n3 2 2 7 2 1 3 4")
    text += '$ElementData\n1\n"k"\n1\n0\n3\n0\n1\n2\n2 1\n3 5\n$EndElementData\n'
    (path := tmp_path / "a.msh").write_text(text)
    assert Field(path, np.ones(4)).integral() == pytest.approx(1)
    assert Field.read(path, "k").integral() == pytest.approx(3)
    assert numbered_places(path, "cells")[1].tolist() == [1, 3]


PARTITIONED = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$Entities\n0 0 1 0\n1 0 0 0 1 1 0 0 0\n$EndEntities
$PartitionedEntities\n2\n0\n0 0 2 0
2 2 1 1 1 0 0 0 1 1 0 0 0\n3 2 1 1 2 0 0 0 1 1 0 0 0\n$EndPartitionedEntities
$Nodes\n2 4 1 4\n2 2 0 3\n1\n2\n3\n0 0 0\n1 0 0\n1 1 0\n2 3 0 1\n4\n0 1 0\n$EndNodes
$Elements\n2 2 1 2\n2 2 2 1\n1 1 2 3\n2 3 2 1\n2 1 3 4\n$EndElements
$NodeData\n1\n"T"\n1\n0\n4\n0\n1\n3\n1\n1 0\n2 1\n3 1\n$EndNodeData
$NodeData\n1\n"T"\n1\n0\n4\n0\n1\n1\n2\n4 0\n$EndNodeData
$ElementNodeData\n1\n"E"\n1\n0\n3\n0\n1\n2\n2 3 5 5 5\n1 3 1 1 1\n$EndElementNodeData
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_partitions_of_gmsh_are_one_mesh_and_one_alone_is_refused(encoding, tmp_path):
    (path := tmp_path / "a.msh").write_text(PARTITIONED, encoding)
    assert_allclose(Field.read(path, "T", step="all").values, [[0, 1, 1, 0]])
    assert Field.read(path, "E").integral() == pytest.approx(3)
    path.write_text(SQUARE_2.format("2\n1 2 4 7 1 1 1 1 2 3\n2 2 5 7 1 2 2 -1 1 3 4"), encoding)
    assert Field(path, np.ones(4)).integral() == pytest.approx(1)
    alone = PARTITIONED.replace("2 2 1 2\n", "1 1 1 1\n").replace("2 3 2 1\n2 1 3 4\n", "")
    for text in alone, SQUARE_2.format("1\n1 2 4 7 1 1 1 1 2 3"):
        (tmp_path / "a_1.msh").write_text(text, encoding)
        with pytest.raises(InputError, match="holds one partition"):
            as_mesh(tmp_path / "a_1.msh")


def exodus(path, times, values, width=1.0, model="NETCDF3_64BIT_OFFSET"):
    with netCDF4.Dataset(path, "w", format=model) as file:
        for name, size in {"time_step": None, "nodes": 3, "one": 1, "len_name": 4}.items():
            file.createDimension(name, size)
        for axis, column in zip("xy", (width * TRIANGLE).T):
            file.createVariable(f"coord{axis}", "f8", ("nodes",))[:] = column
        file.createVariable("connect1", "i4", ("one", "nodes"))[:] = [[1, 2, 3]]
        file["connect1"].elem_type = "TRI3"
        file.createVariable("name_nod_var", "S1", ("one", "len_name"))[0, 0] = b"T"
        file.createVariable("time_whole", "f8", ("time_step",))[:] = times
        variable = file.createVariable("vals_nod_var1", "f8", ("time_step", "nodes"))
        for k, value in enumerate(values):
            variable[k] = value
    return path


def test_exodus_goes_on_in_its_further_files(tmp_path):
    path = exodus(tmp_path / "out.e", [0, 1, 2], [0, 10, -1])
    second = exodus(tmp_path / "out.e-s002", [2, 3], [20, 30])
    highest = Field.read(path, "T", step="all").max()
    assert_allclose([highest.time, highest.values], [[0, 1, 2, 3], [0, 10, 20, 30]])
    third = exodus(tmp_path / "out.e-s003", [4], [40], width=2)
    assert Field.read(path, "T").integral() == pytest.approx(160)
    assert companions(path) == [second, third]
    with pytest.raises(InputError, match="moves or changes"):
        Field.read(path, "T", step="all")
    second.unlink()
    with pytest.raises(InputError, match=r"before out\.e-s003 is missing"):
        Field.read(path, "T")


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_an_exodus_step_that_was_never_written_is_no_data(model, tmp_path):
    for times, values in ([0, 1, 2], [0, 10]), ([0, 1, 0], [0, 10, 0]):
        path = exodus(tmp_path / "a.e", times, values, model=model)
        assert Field.read(path, "T", step=1).max() == 10
        with pytest.raises(InputError, match=r"Step 2 of a\.e was never written"):
            Field.read(path, "T")
    path.write_bytes(exodus(path, [0, 1], [0, 10], model=model).read_bytes()[:-4])
    with pytest.raises(InputError, match=r"Cannot read a\.e"):
        Field.read(path, "T")


ASSEMBLY = """*Part, name=Plate
*Node\n1, 0., 0.\n2, 2., 0.\n3, 0., 1.
*Element, type=S3,
** a comment
  elset=all
1, 1, 2,\n3
*End Part
*Part, name=Unused\n*Node\n9, 50., 50.\n*End Part
*Part, name=Empty\n*End Part
*Assembly, name=A
*Instance, name=a, part=Plate\n10., 0., 0.\n*End Instance
*Instance, name=b,\n part=Plate\n0., 0., 1.\n0., 1., 1., 1., 1., 1., 90.\n*End Instance
*Instance, name=c, part=Empty\n0., 5., 0.\n*Node\n1, 1., 1.\n*End Instance
*End Assembly
"""


def test_instances_are_moved_and_then_turned(tmp_path):
    (path := tmp_path / "a.inp").write_text(ASSEMBLY)
    moved, turned = [[10, 0, 0], [12, 0, 0], [10, 1, 0]], [[0, 1, 0], [2, 1, 0], [0, 1, 1]]
    assert_allclose(as_mesh(path).points, [*moved, *turned, [1, 6, 0]], atol=1e-12)
    assert_allclose(as_mesh(path).cell_weights, [1, 1])
    with pytest.raises(InputError, match="two nodes with the number 1"):
        numbered_places(path, "points")


@needs("ccx")
def test_modes_are_no_steps_of_a_static_result(tmp_path):
    cube = box(1)
    lines = ["*NODE", *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(cube.points, 1))]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=E", ",".join(map(str, [1, *cube.cells[0].data[0] + 1]))]
    lines += ["*MATERIAL, NAME=M\n*ELASTIC\n2e5, 0.\n*DENSITY\n7.8e-9"]
    lines += ["*SOLID SECTION, ELSET=E, MATERIAL=M\n*BOUNDARY\n1,1,3\n2,1,3\n3,1,3\n4,1,3"]
    load = "*CLOAD\n" + "\n".join(f"{k}, 3, -20." for k in range(5, 9))
    steps = [f"*STATIC\n{load}\n*EL FILE\nS", "*FREQUENCY, STORAGE=YES\n2"]
    steps += [f"*STEADY STATE DYNAMICS\n1e5, 2e5, 2\n{load}", f"*BUCKLE\n1\n{load}"]
    lines += [f"*STEP\n{step}\n*END STEP" for step in steps]
    (tmp_path / "a.inp").write_text("\n".join(lines) + "\n")
    subprocess.run(["ccx", "a"], cwd=tmp_path, check=True, capture_output=True)
    stress = Field.read(path := tmp_path / "a.frd", "STRESS", component="mises", step="all")
    assert_allclose(stress.max().values, [80], rtol=1e-4)
    assert len(Field.read(path, "STRESS_MODES", step="all").time) == 2
    assert_allclose(Field.read(path, "STRESS_HARMONIC", step="all").time, [1e5, 2e5])


def test_an_frd_with_exponents_of_three_digits(tmp_path):
    rows = "0.00000E+000-1.00000E+000", "2.00000E+000-1.00000E+000", "0.00000E+0001.00000E-001"
    nodes = "".join(f" -1{k:10}{row}0.00000E+000\r\n" for k, row in enumerate(rows, 1))
    (path := tmp_path / "a.frd").write_text(f"    2C{3:30}{1:38}\r\n{nodes} -3\r\n 9999\r\n")
    assert_allclose(as_mesh(path).points, [[0, -1, 0], [2, -1, 0], [0, 0.1, 0]])


ZONE = "ZONE N=3, E=1, DATAPACKING=POINT, ZONETYPE=FETRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
BULK = "BEGIN BULK\nGRID,1,,0.,0.,0.\nGRID,2,{},1.,0.,0.\n{}CROD,1,1,1,2\nENDDATA\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.dat", f'VARIABLES = "X", "Y"\n{ZONE}{ZONE}', "several zones"),
        ("a.dat", f'VARIABLES = "X", "Y"\n{ZONE[:-14]}', "ends early"),
        ("a.off", "OFF\n", "ends early"),
        ("a.su2", "NZONE= 2\nIZONE= 1\nNDIME= 2\n", "several zones"),
        ("a.bdf", BULK.format("", "INCLUDE 'more.bdf'\n"), "includes other files"),
        ("a.bdf", BULK.format("5", ""), "coordinate system"),
    ],
)
def test_what_meshio_would_read_in_part_or_for_ever_is_refused(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        as_mesh(tmp_path / name)
