"""meshio's objects, and the formats that have no reader of their own here."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.errors import InputError, from_extra
from pce_sa.meshes.cells import POLYHEDRON
from pce_sa.meshes.content import Content, Snapshot, Step
from pce_sa.meshes.limits import TooLarge, check_size, group_bytes
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places, mesh_of
from pce_sa.meshes.plain_text import plain_file
from pce_sa.meshes.polyhedra import from_face_lists

_IN_HDF5 = ("cgns", "h5m", "hmf")
# What meshio would pass over without a word, and so give a part of the mesh.
_UNREAD = {
    "tecplot": (rb"(?ims)^\s*ZONE\b.*^\s*ZONE\b", "it has several zones"),
    "su2": (rb"(?m)^\s*IZONE\s*=\s*2|^\s*NZONE\s*=\s*(?!1\b)\d", "it has several zones"),
    "nastran": (rb"(?ims)^\s*BEGIN BULK.*^INCLUDE\b", "it includes other files"),
}
_IN_BYTES, _IN_TEXT = ("mdpa", "ply"), ("off", "nastran", "tecplot")  # which read from a stream


class _Ending:
    """meshio asks for the next line for ever, if a file ends early."""

    _empty_lines = 0

    def readline(self, size: Any = -1) -> Any:
        if not (line := super().readline(size)):  # type: ignore[misc]
            self._empty_lines += 1
            if self._empty_lines > 100:
                raise ValueError("it ends early, as after a crash")
        return line


class _Bytes(_Ending, io.BufferedReader):
    pass


class _Text(_Ending, io.TextIOWrapper):
    pass


def _meshio() -> Any:
    return from_extra("meshio", "mesh", "A mesh file")


def from_meshio(mesh: Any) -> Mesh:
    blocks = []
    for block in mesh.cells:
        if block.type.startswith(POLYHEDRON) and len(block.data):
            try:
                blocks.append((POLYHEDRON, from_face_lists(block.data)))
            except (TypeError, ValueError, TooLarge):
                raise InputError(
                    "A polyhedron must be a list of faces, each of three point numbers or more."
                ) from None
        elif block.type == "pixel":
            blocks.append(("quad", block.data[:, [0, 1, 3, 2]]))
        else:
            blocks.append((block.type, block.data))
    return mesh_of(mesh.points, blocks)


def meshio_format(path: Path) -> str | None:
    known = _meshio().extension_to_filetypes
    return next((known[end][0] for end in known if path.name.lower().endswith(end)), None)


def read_by_meshio(path: Path, kind: str | None = None) -> Content:
    """Its own `read` would print, and end the process, at a damaged file."""
    kind = kind or meshio_format(path)
    _check_unpacked(path, kind)
    with plain_file(path) as plain:
        source = _read(plain, kind)
    mesh = from_meshio(source)
    # Of a name that both have, the points' values.
    arrays = {name: (CELL, np.concatenate(blocks)) for name, blocks in source.cell_data.items()}
    arrays |= {name: (POINT, values) for name, values in source.point_data.items()}

    def step(on: str, values: Any) -> Step:
        return Step(0.0, lambda: Snapshot(Places(mesh, on), np.asarray(values)))

    quantities = {name: [step(*array)] for name, array in arrays.items()}
    if kind != "nastran":  # the one format whose numbers it keeps
        return Content(lambda: mesh, quantities)
    numbers = {POINT: source.points_id, CELL: np.concatenate([[], *source.cells_id])}
    return Content(lambda: mesh, quantities, numbers.get)


def _read(path: Path, kind: str | None) -> Any:
    read = _meshio()._helpers.reader_map[kind]
    if kind in _UNREAD and re.search(_UNREAD[kind][0], path.read_bytes()):
        raise ValueError(f"{_UNREAD[kind][1]}, which are not read; convert it to .vtu")
    if kind not in _IN_BYTES + _IN_TEXT:
        return read(str(path))
    with _Bytes(io.FileIO(path)) as stream:
        mesh = read(stream if kind in _IN_BYTES else _Text(stream, "utf-8", "replace"))
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise ValueError("some nodes are in a coordinate system of their own, which is not read")
    return mesh


def _check_unpacked(path: Path, kind: str | None) -> None:
    if kind in _IN_HDF5:
        with from_extra("h5py", "mesh", "A mesh file").File(path, "r") as file:
            check_size(group_bytes(file))
    elif path.suffix.lower() == ".gz":
        from xopen import xopen

        with xopen(path, "rb", threads=0) as stream:
            size = 0
            while chunk := stream.read(2**20):
                check_size(size := size + len(chunk))
