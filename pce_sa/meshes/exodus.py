"""Exodus II files. meshio would read only their first step, which is the initial state."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import from_extra
from pce_sa.meshes.cells import cell_name
from pce_sa.meshes.content import Content, Quantity, own_values
from pce_sa.meshes.mesh import CELL, POINT, mesh_of

# By the first letters of a type.
_KINDS = {
    "hex": "hexahedron",
    "tet": "tetra",
    "wed": "wedge",
    "pyr": "pyramid",
    "qua": "quad",
    "she": "quad",
    "tri": "triangle",
    **dict.fromkeys(("bar", "bea", "tru", "edg"), "line"),
    **dict.fromkeys(("sph", "cir"), "vertex"),
}
_IN_VTK_ORDER = {
    ("hexahedron", 20): [*range(12), *range(16, 20), *range(12, 16)],
    ("wedge", 15): [*range(9), *range(12, 15), *range(9, 12)],
}


def _opened(path: Path) -> Any:
    file = from_extra("netCDF4", "mesh", "An Exodus file").Dataset(path)
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def read_exodus(path: Path) -> Content:
    with _opened(path) as file:
        stored = file.variables
        axes = [stored[name][:] for name in ("coordx", "coordy", "coordz") if name in stored]
        cells, counts = [], {}
        for number in sorted(int(n[7:]) for n in stored if re.fullmatch(r"connect\d+", n)):
            nodes, name = stored[f"connect{number}"][:] - 1, stored[f"connect{number}"].elem_type
            kind, width = _KINDS.get(name[:3].lower(), name), nodes.shape[1]
            kind = "triangle" if kind == "quad" and width in (3, 6) else kind
            order = _IN_VTK_ORDER.get((kind, width), slice(None))
            cells.append((cell_name(kind, width), nodes[:, order]))
            counts[number] = len(nodes)
        mesh = mesh_of(np.transpose(axes or stored["coord"][:]), cells)
        times = stored["time_whole"][:].tolist() if "time_whole" in stored else []
        maps = {POINT: "node_num_map", CELL: "elem_num_map"}
        own_numbers = {on: stored[key][:] for on, key in maps.items() if key in stored}
        listed = {
            on: [row.tobytes().partition(b"\0")[0].decode().strip() for row in stored[key][:]]
            for on, key in ((POINT, "name_nod_var"), (CELL, "name_elem_var"))
            if key in stored
        }

    def values(on: str, numbers: list[int], step: int) -> Array:
        with _opened(path) as file:
            return np.column_stack([_column(file.variables, on, k, counts, step) for k in numbers])

    quantities = {}
    for on, names in listed.items():
        for name, parts in _with_vectors(names).items():
            numbers = [names.index(part) + 1 for part in parts]
            steps = [(t, partial(values, on, numbers, k)) for k, t in enumerate(times)]
            components = tuple(part[len(name) :].lstrip("_") for part in parts)
            quantities[name] = Quantity(on, components, [*steps], on == CELL)
    return Content(mesh, quantities, own_numbers.get)


def _column(stored: Any, on: str, number: int, counts: dict[int, int], step: int) -> Array:
    if on == POINT:
        own = stored.get(f"vals_nod_var{number}")
        return stored["vals_nod_var"][step, number - 1] if own is None else own[step]
    parts = ((stored.get(f"vals_elem_var{number}eb{k}"), count) for k, count in counts.items())
    return np.concatenate(
        [np.full(n, np.nan) if v is None else own_values(v[step]) for v, n in parts]
    )


def _with_vectors(names: list[str]) -> dict[str, list[str]]:
    """A vector or tensor is stored by its parts, such as disp_x and disp_y."""
    found = {name: [name] for name in names}
    folded = {name.lower(): name for name in names}
    for name in names:
        if match := re.fullmatch(r"(.+?)(_?)(xx|x)", name, re.IGNORECASE):
            ends = (
                ("x", "y", "z")
                if len(match[3]) == 1
                else ["xx", "yy", "zz", "xy", "yz", "zx", "xz"]
            )
            parts = [folded.get(f"{match[1]}{match[2]}{end}".lower(), "") for end in ends]
            if parts[1]:
                found.setdefault(match[1], list(filter(None, parts)))
    return found
