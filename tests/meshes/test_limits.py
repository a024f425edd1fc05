"""Small files that declare far more than memory holds."""

import base64
import gzip
import struct
import subprocess
import sys

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from grids import square

from pce_sa import Field, InputError
from pce_sa.meshes import limits

HUGE = 10**9
UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
import pce_sa
for path in sys.argv[1:]:
    try:
        pce_sa.Field.read(path, "T", step="all")
    except pce_sa.InputError as error:
        print(error)
"""


def vtk_files():
    def xml(kind, body, options=""):
        root = f'<VTKFile type="{kind}" compressor="vtkZLibDataCompressor">'
        return f"{root}<{kind} {options}>{body}</{kind}></VTKFile>"

    def piece(points, array):
        return f'<Piece NumberOfPoints="{points}" NumberOfCells="1">{array}</Piece>'

    blocks = base64.b64encode(struct.pack("<4I", 10**6, 2**15, 0, 40)).decode()
    nodes = f'<DataArray type="Int64" Name="connectivity" format="binary">{blocks}</DataArray>'
    wide = (
        f'<PointData><DataArray type="Float64" Name="T" NumberOfComponents="{HUGE}"/></PointData>'
    )
    extent, legacy = 'WholeExtent="0 2000 0 2000 0 2000"', "# vtk DataFile Version 3.0\n\nBINARY\n"
    return {
        "points.vtu": xml("UnstructuredGrid", piece(HUGE, "")),
        "nodes.vtu": xml("UnstructuredGrid", piece(4, f"<Cells>{nodes}</Cells>")),
        "wide.vtp": xml("PolyData", piece(4, wide)),
        "extent.vti": xml("ImageData", "", extent),
        "extent.pvtr": xml("PRectilinearGrid", "", extent),
        "pieces.pvtu": xml("PUnstructuredGrid", '<Piece Source="points.vtu"/>'),
        "blocks.vtm": xml("vtkMultiBlockDataSet", '<DataSet file="nodes.vtu"/>'),
        "steps.pvd": xml("Collection", '<DataSet file="extent.vti"/>'),
        "points.vtk": f"{legacy}DATASET POLYDATA\nPOINTS {HUGE} float\n",
        "field.vtk": f"{legacy}DATASET POLYDATA\nFIELD f 1\nT 3 {HUGE} double\n",
        "sides.vtk": f"{legacy}DATASET STRUCTURED_POINTS\nDIMENSIONS 2000 2000 2000\n",
    }


def binary_files(folder):
    mesh = square(1)
    mesh.point_data["T"] = np.ones(4)
    for name in "values.xdmf", "points.xdmf", "values.med", "points.med", "other.h5m":
        mesh.write(path := folder / name)
        with h5py.File(str(path).replace(".xdmf", ".h5"), "a") as file:
            file.visit((keys := []).append)
            ends = ("data2", "CO") if "values" in name else ("data0", "COO", "coordinates")
            del file[key := next(key for key in keys if key.endswith(ends))]
            file.create_dataset(key, (HUGE, 3), "f8", chunks=(1000, 3), compression="gzip")
        yield path
    for name, nodes, steps in ("nodes.e", HUGE, 1), ("steps.e", 10**5, 10**4):
        with netCDF4.Dataset(path := folder / name, "w") as file:
            for dimension, size in {"steps": steps, "nodes": nodes, "one": 1}.items():
                file.createDimension(dimension, size)
            file.createVariable("name_nod_var", "S1", ("one", "one"))[0, 0] = b"T"
            file.createVariable("time_whole", "f8", ("steps",))[:] = np.arange(steps)
            x = file.createVariable("coordx", "f8", ("nodes",), zlib=True)
            values = file.createVariable(
                "vals_nod_var1", "f8", ("steps", "nodes"), zlib=True, chunksizes=(1, 10**5)
            )
            x[: 10**5] = values[-1, : 10**5] = np.arange(10**5)
        yield path


@pytest.mark.slow
def test_each_format_names_the_limit_without_asking_for_the_memory(tmp_path):
    texts = vtk_files() | {
        "nodes.msh": f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{HUGE}\n$EndNodes\n",
        "nodes.frd": f"    2C{HUGE:30}{3:38}\n",
        "nodes.mesh": f"MeshVersionFormatted 2\nDimension 3\nVertices\n{HUGE}\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    paths = [*(tmp_path / name for name in texts), *binary_files(tmp_path)]
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert [line.partition(", the limit")[0] for line in done.stdout.splitlines()] == [
        f"{path.name} holds or unpacks to over 2 GB" for path in paths
    ]


def test_packed_text_and_pieces_count_in_all(tmp_path, monkeypatch):
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress(b"\n" * 20_000))
    mesh = square(10)
    for name in "a.vtu", "b.vtu":
        meshio.Mesh(np.pad(mesh.points, [(0, 0), (0, 1)]), mesh.cells).write(tmp_path / name)
    entries = '<DataSet file="a.vtu"/><DataSet file="b.vtu"/>'
    (tmp_path / "a.vtm").write_text(f"<VTKFile>{entries}</VTKFile>")
    monkeypatch.setattr(limits, "MAX_BYTES", 19_000)
    assert Field(tmp_path / "a.vtu", np.ones(121)).integral() == pytest.approx(1)
    for name in "a.vol.gz", "a.vtm":
        with pytest.raises(InputError, match="the limit for a mesh file"):
            Field.read(tmp_path / name, "T")
