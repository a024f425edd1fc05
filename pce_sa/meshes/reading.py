"""Meshes and their data from files, and from meshio's objects."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, from_extra
from pce_sa.meshes.abaqus import read_abaqus
from pce_sa.meshes.content import Content
from pce_sa.meshes.exodus import continuations, read_exodus
from pce_sa.meshes.frd import read_frd
from pce_sa.meshes.gmsh import read_gmsh
from pce_sa.meshes.limits import MAX_BYTES, TooLarge, check_size
from pce_sa.meshes.locks import NETCDF_LOCK
from pce_sa.meshes.med import read_med
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places, mesh_of
from pce_sa.meshes.other_formats import from_meshio, meshio_format, read_by_meshio
from pce_sa.meshes.vtk.files import SUFFIXES, read_vtk, vtk_members
from pce_sa.meshes.xdmf import heavy_files, read_xdmf
from pce_sa.read_files import note_read


@dataclass(frozen=True)
class _Format:
    read: Callable[[Path], Content]
    library: str = ""  # in the mesh extra
    companions: Callable[[Path], list[Path]] = lambda path: []


_FORMATS = {
    ".frd": _Format(read_frd),
    ".inp": _Format(read_abaqus),
    ".msh": _Format(read_gmsh, "meshio"),
    **dict.fromkeys(SUFFIXES, _Format(read_vtk, "vtkmodules", vtk_members)),
    **dict.fromkeys((".xdmf", ".xmf"), _Format(read_xdmf, "h5py", heavy_files)),
    **dict.fromkeys((".med", ".rmed", ".mmed"), _Format(read_med, "h5py")),
    **dict.fromkeys(
        (".e", ".exo", ".ex2", ".exii", ".g"), _Format(read_exodus, "netCDF4", continuations)
    ),
}
_OTHER = _Format(read_by_meshio, "meshio")


def as_mesh(given: Any) -> Mesh:
    if isinstance(given, Mesh):
        return given
    if isinstance(given, str | os.PathLike):
        with reading(path := Path(given).expanduser()):
            return read_content(path).mesh()
    if any(kind.__module__.startswith("meshio") for kind in type(given).__mro__):
        return from_meshio(given)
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
    with reading(path):
        places = as_places(content.mesh(), on)
        numbers = content.numbers(places.on)
    if numbers is None or np.array_equal(numbers, np.arange(len(places)) + 1):
        return places, None
    return places, np.asarray(numbers, "<i8")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever a damaged file makes its reader raise becomes an error that names it."""
    try:
        with NETCDF_LOCK:
            yield
    except InputError:
        raise
    except (TooLarge, MemoryError) as error:
        # numpy tells how much it was asked for, as by a count in a file that meshio reads.
        asked = (
            math.prod(getattr(error, "shape", ())) * np.dtype(getattr(error, "dtype", "d")).itemsize
        )
        if isinstance(error, MemoryError) and asked <= MAX_BYTES:
            raise
        raise InputError(
            f"{path.name} holds or unpacks to over {MAX_BYTES / 10**9:g} GB, the limit for a mesh "
            "file. Have fewer quantities or steps written, or only a part of the mesh."
        ) from None
    except (Exception, SystemExit) as error:
        cause = str(error) or "it is damaged, or in another format"
        if isinstance(error, KeyError):
            cause = f"it lacks {cause}"
        raise InputError(
            f"Cannot read {path.name} as a mesh ({cause}). Check that it is whole, and that its "
            "name ends as its format does."
        ) from error


def read_content(path: Path) -> Content:
    if not path.is_file():
        raise InputError(f"There is no mesh file {str(path)!r}; check the path.")
    check_format(path)
    if not (size := path.stat().st_size):
        raise InputError(f"{path.name} is empty, as after a crash of the program that wrote it.")
    with reading(path):
        check_size(size)
        for source in path, *companions(path):
            note_read(source)
        return _format_of(path).read(path)


def _format_of(path: Path) -> _Format:
    return _FORMATS.get(path.suffix.lower(), _OTHER)


def check_format(path: Path) -> None:
    """That a file of this name can be read here, before any run is spent on making one."""
    if library := _format_of(path).library:
        from_extra(library, "mesh", f"The mesh file {path.name}")
    if _format_of(path) is _OTHER and not meshio_format(path):
        raise InputError(
            f"{path.name} does not end as a mesh file does; use one such as .vtu, .xdmf, .msh, "
            ".med, .exo or .frd."
        )


def companions(path: Path) -> list[Path]:
    """The further files that hold its data: pieces, blocks, later steps or arrays."""
    try:
        return _format_of(path).companions(path) if path.is_file() else []
    except (OSError, ValueError, LookupError, TypeError, SyntaxError):
        return []  # reading it will say how it is damaged
