"""Fields for ParaView: the mesh, with each output's moments and indices as its data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from xml.sax.saxutils import quoteattr

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.files.authorship import Kind, sealed
from pce_sa.files.writing import (
    CommandTarget,
    PathLike,
    check_target,
    in_place_of,
    refuse_unless_ours,
    write,
)
from pce_sa.meshes.mesh import Mesh, Places
from pce_sa.meshes.vtk.writing import vtu_bytes
from pce_sa.report.text import printable

if TYPE_CHECKING:
    from pce_sa.results.output import OutputResult

Data = dict[str, tuple[Places, Array]]


def export_fields(results: Sequence[OutputResult], target: PathLike) -> None:
    """A .vtu pools a field over its time. A .pvd lists a file for each instant."""
    path = Path(target).expanduser()
    fields = [found for found in results if found.layout.places]
    meshes = {found.layout.places.mesh for found in fields if found.layout.places}
    if not fields:
        raise InputError(f"{path.name} would hold a mesh, but no output is a Field; use .csv.")
    if len(meshes) > 1:
        raise InputError(
            f"The fields {listing(found.output for found in fields)} lie on different meshes; "
            "export each on its own, with output=."
        )
    (mesh,) = meshes
    if path.suffix.lower() == ".vtu":
        return _write(target, mesh, [next(_data(found, [None])) for found in fields])
    times = [found.layout.time for found in fields if found.layout.time is not None]
    if not times or not all(np.array_equal(own, times[0]) for own in times):
        raise InputError(
            f"{path.name} is for fields over the same instants; write a .vtu, or name one output."
        )
    entries, each = [], [_data(found, range(len(times[0]))) for found in fields]
    for k, (time, *parts) in enumerate(zip(times[0].tolist(), *each)):
        name = f"{path.stem}/{path.stem}_{k}.vtu"
        _write(in_place_of(target, path.parent / name), mesh, parts)
        entries.append(f'<DataSet timestep="{time!r}" file={quoteattr(name)}/>\n')
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1"><Collection>\n'
    collection = f"{head}{''.join(entries)}</Collection></VTKFile>\n"
    write(target, Kind.EXPORT, sealed(collection.encode()))


def check_instants(target: PathLike) -> None:
    """The files of a collection, so that none is written unless all may be."""
    path = Path(target).expanduser()
    for member in (path.parent / path.stem).glob("*.vtu"):
        if re.fullmatch(rf"{re.escape(path.stem)}_\d+", member.stem):
            check_target(in_place_of(target, member), Kind.EXPORT)
            if not (path.exists() or isinstance(target, CommandTarget)):  # nobody has named it
                refuse_unless_ours(member, Kind.EXPORT)


def _data(found: OutputResult, instants: Iterable[int | None]) -> Iterator[Data]:
    for own in found.on_mesh(instants):
        arrays = {"mean": own.mean, "sd": own.sd, "leader": own.leader, "trusted": own.trusted}
        for kind, (values, low, high) in own.indices.items():
            for end, table in ("", values), ("_low", low), ("_high", high):
                arrays |= {
                    f"{kind}{end}_{name}": row for name, row in zip(found.space.names, table)
                }
        yield {f"{found.output}_{name}": (own.places, values) for name, values in arrays.items()}


def _write(target: PathLike, mesh: Mesh, parts: list[Data]) -> None:
    arrays = {printable(name): array for part in parts for name, array in part.items()}
    write(target, Kind.EXPORT, sealed(vtu_bytes(mesh, arrays)))
