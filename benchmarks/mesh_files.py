"""The time to read one quantity on a million cells, beside meshio's time for the same file."""

import tempfile
from pathlib import Path

import numpy as np
from harness import check, in_python, in_seconds, table
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

REPEATS = 3
CELLS = {"hexahedra": (12, 100), "tetrahedra": (10, 44)}  # VTK's type, and blocks along each axis
ENCODINGS = {
    "appended base64, zlib.vtu": {},
    "inline base64, zlib.vtu": {"DataMode": 1},
    "inline base64.vtu": {"DataMode": 1, "CompressorType": 0},
    "text.vtu": {"DataMode": 0},
    "binary.vtk": {"FileType": 2},
    "text.vtk": {},
}
# Each library's import counts. meshio's mesh is checked and hashed too, as that of any Field is.
SCRIPT = """
import sys, time
from pce_sa import Field
start = time.process_time()
if sys.argv[2] == "ours":
    Field.read(sys.argv[1], "T")
else:
    import meshio
    Field(mesh := meshio.read(sys.argv[1]), mesh.point_data["T"])
print(time.process_time() - start)
"""


def grid(cell_type, side):
    source = vtkCellTypeSource()
    source.SetCellType(cell_type)
    source.SetBlocksDimensions(side, side, side)
    source.SetOutputPrecision(1)
    source.Update()
    data = source.GetOutput()
    points = vtk_to_numpy(data.GetPoints().GetData())
    points += 0.1 * np.random.default_rng(0).random(points.shape)
    data.GetPointData().Initialize()
    for name, values in ("u", np.sin(points)), ("T", np.cos(points[:, 0])):
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        data.GetPointData().AddArray(array)
    return data


def seconds(data, path, options):
    """Ours and meshio's, of the processor."""
    is_legacy = path.suffix == ".vtk"
    writer = vtkUnstructuredGridWriter() if is_legacy else vtkXMLUnstructuredGridWriter()
    for name, value in options.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    writer.Write()
    times = [
        [float(in_python("-c", SCRIPT, path, who)) for who in ("ours", "meshio")]
        for _ in range(REPEATS)
    ]
    path.unlink()
    return np.min(times, axis=0)


def reading():
    with tempfile.TemporaryDirectory() as folder:
        times = np.array(
            [
                [seconds(data, Path(folder, name), options) for name, options in ENCODINGS.items()]
                for data in (grid(*cells) for cells in CELLS.values())
            ]
        )
    rows = [
        [
            ".{2}, {0}".format(*name.partition(".")),
            *(f"{in_seconds(ours)} ({in_seconds(peer)})" for ours, peer in pairs),
        ]
        for name, pairs in zip(ENCODINGS, times.swapaxes(0, 1))
    ]
    table(["file", *(f"{name} (meshio)" for name in CELLS)], rows)
    check("our time over meshio's", (times[..., 0] / times[..., 1]).max(), at_most=1)
