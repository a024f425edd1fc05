"""The MED files of Salome and Code_Aster, from version 3 on.

meshio drops the names of components, and fails on a field that leaves out the boundary's cells.
"""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import from_extra, listing
from pce_sa.meshes.cells import POLYHEDRON, runs
from pce_sa.meshes.content import Content, Snapshot, Step, at_cell_nodes, scattered
from pce_sa.meshes.limits import NUMBER_BYTES, check_size, group_bytes
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places, mesh_of
from pce_sa.meshes.polyhedra import polyhedron_rows

_KINDS = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3", "SE4": "line4", "TR3": "triangle"},
    **{"TR6": "triangle6", "TR7": "triangle7", "QU4": "quad", "QU8": "quad8", "QU9": "quad9"},
    **{"TE4": "tetra", "T10": "tetra10", "PY5": "pyramid", "P13": "pyramid13", "PE6": "wedge"},
    **{"P15": "wedge15", "P18": "wedge18", "HE8": "hexahedron", "H20": "hexahedron20"},
    **{"H27": "hexahedron27", "O12": "hexa_prism"},
}
_HEXAHEDRON27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]  # in VTK's order
NAME_WIDTH = 16  # of a component's

Spans = dict[str, range]  # the cells of each of MED's types


def _opened(path: Path) -> Any:
    return from_extra("h5py", "mesh", "A MED file").File(path, "r")


def _text(value: bytes | str) -> str:
    return value if isinstance(value, str) else value.decode("latin-1")


def read_med(path: Path) -> Content:
    @cache
    def mesh_named(name: str) -> tuple[Mesh, Spans]:
        with _opened(path) as file:
            return _mesh(file["ENS_MAA"][name])

    def only_mesh() -> Mesh:
        if len(meshes) != 1:
            raise ValueError(f"it has {len(meshes)} meshes, {listing(meshes)}; save one alone")
        return mesh_named(meshes[0])[0]

    def snapshot(name: str, key: str) -> Snapshot:
        with _opened(path) as file:
            field = file["CHA"][name]
            check_size(group_bytes(field[key]))
            mesh = meshes[0] if len(meshes) == 1 else _text(field.attrs["MAI"])
            return _snapshot(file, field, field[key], *mesh_named(mesh))

    with _opened(path) as file:
        meshes, quantities = list(file["ENS_MAA"]), {}
        for name, field in file.get("CHA", {}).items():
            order = sorted(field, key=lambda k: [field[k].attrs.get(n, 0) for n in ("NDT", "NOR")])
            quantities[name] = [
                Step(float(field[key].attrs.get("PDT", 0)), partial(snapshot, name, key))
                for key in order
            ]
    return Content(only_mesh, quantities)


def _mesh(group: Any) -> tuple[Mesh, Spans]:
    """Arrays are stored column after column."""
    if group.attrs.get("TYP", 0):
        raise ValueError("its mesh is a structured grid; save it as an unstructured one")
    if "NOE" not in group and len(group) != 1:
        raise ValueError("its mesh changes over time; save each step in a file of its own")
    state = group if "NOE" in group else group[next(iter(group))]
    check_size(group_bytes(state))
    points = state["NOE/COO"][()].reshape(int(group.attrs["ESP"]), -1).T
    blocks, spans, start = [], {}, 0
    for name, cells in state.get("MAI", {}).items():
        of_type = _blocks(name, cells)
        spans[name] = range(start, start := start + sum(len(nodes) for _, nodes in of_type))
        blocks += of_type
    return mesh_of(points, blocks), spans


def _blocks(name: str, cells: Any) -> list[tuple[str, Array]]:
    if name not in (*_KINDS, "POG", "POE"):
        raise ValueError(f"its cells of the type {name} are not read")
    nodes = cells["NOD"][()] - 1
    if name == "POE":
        counts = np.diff(cells["IFN"][()]), np.diff(cells["INN"][()])
        return [(POLYHEDRON, polyhedron_rows(*counts, nodes))]
    if name == "POG":
        at = cells["INN"][()] - 1
        return [("polygon", nodes[at[a] : at[b]].reshape(b - a, -1)) for a, b in runs(np.diff(at))]
    rows = nodes.reshape(-1, int(cells["NOD"].attrs["NBR"])).T
    return [(_KINDS[name], rows[:, _HEXAHEDRON27] if name == "H27" else rows)]


def _snapshot(file: Any, field: Any, step: Any, mesh: Mesh, spans: Spans) -> Snapshot:
    """Its parts are "NOE" for nodes, and by type "MAI.TE4" for cells, "NOE.TE4" for their nodes."""
    width, text = int(field.attrs["NCO"]), _text(field.attrs.get("NOM", ""))
    names = tuple(text[k * NAME_WIDTH : (k + 1) * NAME_WIDTH].strip() for k in range(width))
    if len(words := tuple(text.split())) == width:  # not every program pads them
        names = words
    keys = ["NOE"] if "NOE" in step else list(step)
    parts = [(key, *part) for key in keys for part in _profiles(file, step[key], width)]
    places = Places(mesh, POINT if keys == ["NOE"] else CELL)
    check_size(NUMBER_BYTES * len(places) * width)
    rows, values = [], []
    for key, members, table, _ in parts:
        span = range(len(places)) if key == "NOE" else spans[key.partition(".")[2]]
        if members is None and len(table) != len(span):
            raise ValueError(f"it has {len(table)} values for {len(span)} {places.on}s")
        rows.append(np.arange(span.start, span.stop)[slice(None) if members is None else members])
        values.append(table)
    if all(key.startswith("NOE.") for key in keys):
        return at_cell_nodes(mesh, rows, values, names)
    means = [np.average(table, axis=1, weights=weights) for _, _, table, weights in parts]
    return scattered(places, np.concatenate(rows), np.vstack(means), names)


def _profiles(file: Any, part: Any, width: int) -> list[tuple[Array | None, Array, Array | None]]:
    """Each one's places if not all, its values (places, points, width), and Gauss weights."""
    profiles = []
    for name, group in part.items():
        members = weights = None
        if name != "MED_NO_PROFILE_INTERNAL":
            check_size(group_bytes(file["PROFILS"][name]))
            members = file["PROFILS"][name]["PFL"][()] - 1
        count = int(group.attrs.get("NGA", 1))
        if (rule := _text(group.attrs.get("GAU", "")).strip()) in file.get("GAUSS", {}):
            check_size(group_bytes(file["GAUSS"][rule]))
            weights = file["GAUSS"][rule]["VAL"][()]
        table = group["CO"][()].reshape(width, -1, count).transpose(1, 2, 0)
        profiles.append(
            (members, table, weights if weights is not None and weights.sum() else None)
        )
    return profiles
