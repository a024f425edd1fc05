"""Exodus II files. meshio would read only their first step, which is the initial state."""

import glob
import math
import re
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, from_extra
from pce_sa.meshes.cells import cell_name
from pce_sa.meshes.content import Content, Snapshot, Step, scattered
from pce_sa.meshes.limits import NUMBER_BYTES, check_size
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places, mesh_of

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
_HEXAHEDRON = [*range(12), *range(16, 20), *range(12, 16)]
_WEDGE = [*range(9), *range(12, 15), *range(9, 12)]
_IN_VTK_ORDER = {
    "hexahedron20": _HEXAHEDRON,
    "hexahedron27": [*_HEXAHEDRON, 23, 24, 25, 26, 21, 22, 20],
    "wedge15": _WEDGE,
    "wedge18": [*_WEDGE, 15, 16, 17],
}
_SHELLS = {2: "line", 3: "triangle", 6: "triangle"}  # by their count of nodes
_NAMES = {POINT: "name_nod_var", CELL: "name_elem_var"}
_NUMBERS = {POINT: "node_num_map", CELL: "elem_num_map"}


def _opened(path: Path) -> Any:
    file = from_extra("netCDF4", "mesh", "An Exodus file").Dataset(path)
    file.set_always_mask(False)
    file.set_auto_chartostring(False)
    return file


def continuations(path: Path) -> list[Path]:
    """A solver goes on in out.e-s002 and so on, when it restarts or refines its mesh."""
    later = path.parent.glob(f"{glob.escape(path.name)}-s*")
    return sorted((file for file in later if re.search(r"-s\d+$", file.name)), key=_ordinal)


def _ordinal(file: Path) -> int:
    return int(file.name.rpartition("-s")[2])


def read_exodus(path: Path) -> Content:
    later = continuations(path)
    for before, file in zip([1, *map(_ordinal, later)], later):
        if _ordinal(file) > before + 1:
            raise ValueError(f"the file before {file.name} is missing")
    first = _read_one(path)
    quantities = dict(first.quantities)
    for file in later:
        for name, steps in _read_one(file).quantities.items():
            # A restart repeats the steps after the one that it starts from.
            start = steps[0].time if steps else math.inf
            quantities[name] = [s for s in quantities.get(name, []) if not s.time >= start] + steps
    return Content(first.mesh, quantities, first.numbers)


def _read_one(path: Path) -> Content:
    with _opened(path) as file:
        stored = file.variables
        _check_whole(path, file)
        _check_sizes([stored[key] for key in ("time_whole", *_NAMES.values()) if key in stored])
        times = (
            np.ma.filled(stored["time_whole"][:], np.nan).tolist() if "time_whole" in stored else []
        )
        listed = {
            on: [
                row.tobytes().partition(b"\0")[0].decode(errors="replace").strip()
                for row in np.ma.getdata(stored[key][:])
            ]
            for on, key in _NAMES.items()
            if key in stored
        }

    @cache
    def mesh_and_blocks() -> tuple[Mesh, dict[int, Array]]:
        with _opened(path) as file:
            return _mesh(file.variables)

    def numbers(on: str) -> Array | None:
        with _opened(path) as file:
            if (variable := file.variables.get(_NUMBERS[on])) is None:
                return None
            _check_sizes([variable])
            return np.ma.getdata(variable[:])

    def snapshot(on: str, columns: list[int], names: tuple[str, ...], step: int) -> Snapshot:
        mesh, blocks = mesh_and_blocks()
        places = Places(mesh, on)
        check_size(NUMBER_BYTES * len(places) * len(columns))
        with _opened(path) as file:
            if on == POINT:
                rows = np.arange(len(places))
                table = [_nodal(file.variables, k, step) for k in columns]
            else:
                rows, table = _in_blocks(file.variables, columns, blocks, step)
        values = np.ma.column_stack(table)
        # A file that is written without fill values has zeros instead.
        is_blank = step and times[step] == 0 < times[step - 1] and not values.any()
        if np.ma.is_masked(values) or math.isnan(times[step]) or is_blank:
            raise InputError(
                f"Step {step} of {path.name} was never written in full, as after a crash of the "
                "solver. Run it again, or name an earlier step."
            )
        return scattered(places, rows, np.ma.getdata(values), names)

    quantities = {}
    for on, names in listed.items():
        for name, parts in _with_vectors(names).items():
            columns = [names.index(part) + 1 for part in parts]
            components = tuple(part[len(name) :].lstrip("_") for part in parts)
            read = partial(snapshot, on, columns, components)
            quantities[name] = [Step(time, partial(read, k)) for k, time in enumerate(times)]
    return Content(lambda: mesh_and_blocks()[0], quantities, numbers)


def _check_sizes(variables: list[Any], first_axis: int = 0) -> None:
    """A chunk is unpacked whole, however little of it is in use."""
    total = 0
    for variable in variables:
        chunk = variable.chunking() if isinstance(variable.chunking(), list) else ()
        total += max(math.prod(variable.shape[first_axis:]), math.prod(chunk))
    check_size(NUMBER_BYTES * total)


def _check_whole(path: Path, file: Any) -> None:
    """netCDF's classic formats give zeros beyond the end of a file that is cut short.

    The least size follows their specification's grammar, in which each item is padded to 4 bytes.
    """
    if not file.data_model.startswith("NETCDF3"):
        return

    def item(size: int) -> int:
        return 4 + 4 * math.ceil(size / 4)

    def attributes(owner: Any) -> int:
        values = {name: owner.getncattr(name) for name in owner.ncattrs()}
        sizes = {k: len(v) if isinstance(v, str | bytes) else v.nbytes for k, v in values.items()}
        return 8 + sum(item(len(name)) + 4 + item(size) for name, size in sizes.items())

    least = 24 + sum(item(len(name)) + 4 for name in file.dimensions) + attributes(file)
    for name, variable in file.variables.items():
        least += item(len(name)) + item(4 * variable.ndim) + attributes(variable)
        least += 12 if file.data_model == "NETCDF3_CLASSIC" else 16
        least += math.prod(variable.shape) * variable.dtype.itemsize
    if path.stat().st_size < least:
        check_size(least)
        raise ValueError(f"{path.name} ends early, as after a crash")


def _mesh(stored: Any) -> tuple[Mesh, dict[int, Array]]:
    """With the cells of each block."""
    if any(name.startswith(("facconn", "ebepecnt")) for name in stored):
        raise ValueError("its blocks of polygons or polyhedra are not read")
    axes = [stored[name] for name in ("coordx", "coordy", "coordz") if name in stored]
    numbers = sorted(int(name[7:]) for name in stored if re.fullmatch(r"connect\d+", name))
    _check_sizes([*(axes or [stored["coord"]]), *(stored[f"connect{k}"] for k in numbers)])
    cells, blocks, start = [], {}, 0
    for number in numbers:
        nodes, name = _written(stored[f"connect{number}"]) - 1, stored[f"connect{number}"].elem_type
        shape, width = _KINDS.get(name[:3].lower(), name), nodes.shape[1]
        kind = cell_name(_SHELLS.get(width, shape) if shape == "quad" else shape, width)
        cells.append((kind, nodes[:, _IN_VTK_ORDER.get(kind, slice(None))]))
        blocks[number] = np.arange(start, start := start + len(nodes))
    points = np.transpose([_written(axis) for axis in axes] or _written(stored["coord"]))
    return mesh_of(points, cells), blocks


def _written(variable: Any) -> Array:
    if np.ma.is_masked(values := variable[:]):
        raise ValueError(f"its {variable.name} was never written")
    return np.ma.getdata(values)


def _nodal(stored: Any, number: int, step: int) -> Array:
    if (variable := stored.get(f"vals_nod_var{number}")) is None:
        _check_sizes([stored["vals_nod_var"]], 2)
        return stored["vals_nod_var"][step, number - 1]
    _check_sizes([variable], 1)
    return variable[step]


def _in_blocks(
    stored: Any, columns: list[int], blocks: dict[int, Array], step: int
) -> tuple[Array, list[Array]]:
    """The cells of the blocks that have all these variables, and each one's values there."""
    present = [b for b in blocks if all(f"vals_elem_var{k}eb{b}" in stored for k in columns)]
    if not present:
        raise ValueError("no block has that variable")
    variables = [[stored[f"vals_elem_var{k}eb{b}"] for b in present] for k in columns]
    _check_sizes([variable for column in variables for variable in column], 1)
    table = [np.ma.concatenate([variable[step] for variable in column]) for column in variables]
    return np.concatenate([blocks[b] for b in present]), table


def _with_vectors(names: list[str]) -> dict[str, list[str]]:
    """A vector or tensor is stored by its parts, such as disp_x and disp_y."""
    parts_by_name = {name: [name] for name in names}
    folded = {name.lower(): name for name in names}
    for name in names:
        if match := re.fullmatch(r"(.+?)(_?)(xx|x)", name, re.IGNORECASE):
            ends = "x y z" if len(match[3]) == 1 else "xx yy zz xy yz zx xz yx zy"
            parts = [folded.get(f"{match[1]}{match[2]}{end}".lower(), "") for end in ends.split()]
            if parts[1]:
                parts_by_name.setdefault(match[1], list(filter(None, parts)))
    return parts_by_name
