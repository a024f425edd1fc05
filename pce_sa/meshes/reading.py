"""Meshes and their data from files, and from meshio's objects."""

import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, from_extra
from pce_sa.meshes.abaqus import read_abaqus
from pce_sa.meshes.content import Content, Quantity
from pce_sa.meshes.exodus import read_exodus
from pce_sa.meshes.frd import read_frd
from pce_sa.meshes.gmsh import gmsh_content, without_data
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places, mesh_of

MAX_BYTES = 2_000_000_000
_READING = threading.RLock()  # netCDF's library is not safe in threads


def as_mesh(given: Any) -> Mesh:
    if isinstance(given, Mesh):
        return given
    if isinstance(given, str | os.PathLike):
        return read_content(Path(given).expanduser()).mesh
    if any(kind.__module__.startswith("meshio") for kind in type(given).__mro__):
        return mesh_of(given.points, [(block.type, block.data) for block in given.cells])
    if not isinstance(given, list | tuple | range) and not hasattr(given, "__array__"):
        raise InputError(
            "The mesh must be a meshio.Mesh, the path of a mesh file, or an array of points; "
            f"got {type(given).__name__}."
        )
    return mesh_of(given)


def as_places(given: Any, on: str) -> Places:
    if (kind := str(on).removesuffix("s")) not in (POINT, CELL):
        raise InputError(f'on must be "points" or "cells"; got {on!r}.')
    if not (mesh := as_mesh(given)).cells and kind == CELL:
        raise InputError('on="cells" needs a mesh that has cells; these are bare points.')
    return Places(mesh, kind)


def numbered_places(given: Any, on: str) -> tuple[Places, Array | None]:
    """With the numbers that a mesh file gives them, unless those are 1, 2, 3 and so on."""
    if not isinstance(given, str | os.PathLike):
        return as_places(given, on), None
    content = read_content(path := Path(given).expanduser())
    places = as_places(content.mesh, on)
    with reading(path):
        numbers = content.numbers(places.on)
    if numbers is None or np.array_equal(numbers, np.arange(len(places)) + 1):
        return places, None
    return places, np.asarray(numbers, "<i8")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever a damaged file makes its reader raise becomes an error that names it."""
    try:
        with _READING:
            yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        cause = str(error) or "it is damaged, or in another format"
        raise InputError(
            f"Cannot read {path.name} as a mesh ({cause}). Check that it is whole, and that its "
            "name ends as its format does."
        ) from error


def read_content(path: Path) -> Content:
    if not path.is_file():
        raise InputError(f"There is no mesh file {str(path)!r}; check the path.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path.name} is over {MAX_BYTES // 10**9} GB, the limit for a mesh file.")
    check_format(path)
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty, as after a crash of the program that wrote it.")
    with reading(path):
        return _READERS.get(path.suffix.lower(), _by_meshio)(path)


def check_format(path: Path) -> None:
    """That a file of this name can be read here, before any run is spent on making one."""
    reader = _READERS.get(path.suffix.lower())
    if reader is read_exodus:
        from_extra("netCDF4", "mesh", "An Exodus file")
    elif reader not in (read_frd, read_abaqus):
        known = _meshio().extension_to_filetypes
        if not reader and not any(path.name.lower().endswith(suffix) for suffix in known):
            raise InputError(
                f"{path.name} does not end as a mesh file does; use one such as .vtu, .xdmf, .msh, "
                ".exo or .frd. A mesh in pieces (.pvtu) must be written as one."
            )


def companions(path: Path) -> list[Path]:
    """The further files that hold the data of an XDMF file or a ParaView collection."""
    if path.suffix.lower() not in (".xdmf", ".xmf", ".pvd") or not path.is_file():
        return []
    text = path.read_text(errors="replace")
    names = re.findall(r'file="([^"]+)"|>\s*([^<>:\s][^<>:]*):/', text)
    return [path.parent / name for name in dict.fromkeys(map("".join, names))]


def _meshio() -> Any:
    return from_extra("meshio", "mesh", "A mesh file")


def _by_meshio(path: Path, kind: str | None = None) -> Content:
    """Its own `read` would print, and end the process, at a damaged file."""
    registry = _meshio()._helpers
    kind = kind or registry._filetypes_from_path(path)[0]
    found = registry.reader_map[kind](str(path))
    data = _by_place(found.point_data, found.cell_data)
    quantities = {
        name: Quantity(on, (), [(0.0, partial(np.asarray, values))])
        for name, (on, values) in data.items()
    }
    if kind != "nastran":  # the one format whose numbers it keeps
        return Content(as_mesh(found), quantities)
    numbers = {POINT: found.points_id, CELL: np.concatenate([[], *found.cells_id])}
    return Content(as_mesh(found), quantities, numbers.get)


def _by_place(of_points: Any, of_cells: Any) -> dict[str, tuple[str, Array]]:
    """Of a name that both have, the points' values."""
    found = {name: (CELL, np.concatenate(blocks)) for name, blocks in of_cells.items()}
    return found | {name: (POINT, values) for name, values in of_points.items()}


def _gmsh(path: Path) -> Content:
    if b"$MeshFormat" not in (data := path.read_bytes())[:10_000]:
        return _by_meshio(path, "ansys")
    with tempfile.TemporaryDirectory() as folder:
        (bare := Path(folder, "mesh.msh")).write_bytes(without_data(data))
        mesh = _by_meshio(bare, "gmsh").mesh
    return gmsh_content(data, mesh)


def _xdmf(path: Path) -> Content:
    root = ElementTree.parse(path).getroot()
    series = [grid for grid in root.iter("Grid") if grid.get("CollectionType") == "Temporal"]
    if not series:
        return _by_meshio(path, "xdmf")

    def values(collection: int, step: int, name: str) -> Array:
        with _meshio().xdmf.TimeSeriesReader(path) as reader:
            reader.cells, reader.collection = cells, list(series[collection])
            return _by_place(*reader.read_data(step)[1:])[name][1]

    with _meshio().xdmf.TimeSeriesReader(path) as reader:
        points, cells = reader.read_points_cells()
    quantities: dict[str, Quantity] = {}
    for k, collection in enumerate(series):  # FEniCS writes one for each function
        for step, grid in enumerate(collection):
            time = next(float(own.attrib["Value"]) for own in grid.iter("Time"))
            for attribute in grid.findall("Attribute"):
                name, on = attribute.attrib["Name"], attribute.get("Center", "Node")
                own = quantities.setdefault(name, Quantity(POINT if on == "Node" else CELL))
                own.steps.append((time, partial(values, k, step, name)))
    return Content(mesh_of(points, [(block.type, block.data) for block in cells]), quantities)


def _collection(path: Path) -> Content:
    """ParaView's list of a file for each instant."""
    entries = list(ElementTree.parse(path).getroot().iter("DataSet"))
    files = {float(own.get("timestep", 0)): path.parent / own.attrib["file"] for own in entries}
    if len(files) < len(entries):
        raise InputError(f"{path.name} has several parts at one instant; write them as one mesh.")
    check_format(files[max(files)])
    last = _by_meshio(files[max(files)])

    def values(file: Path, name: str) -> Array:
        own = _by_meshio(file)
        if not own.mesh.has_cells_of(last.mesh):
            raise InputError(f"The mesh of {file.name} differs from the last in {path.name}.")
        return own.quantities[name].steps[0][1]()

    quantities = {
        name: Quantity(own.on, (), [(t, partial(values, files[t], name)) for t in sorted(files)])
        for name, own in last.quantities.items()
    }
    return Content(last.mesh, quantities)


_READERS: dict[str, Callable[[Path], Content]] = {
    ".frd": read_frd,
    ".inp": read_abaqus,
    ".msh": _gmsh,
    ".pvd": _collection,
    **dict.fromkeys((".xdmf", ".xmf"), _xdmf),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g"), read_exodus),
}
