"""XDMF 2 and 3: unstructured grids, in blocks and over time.

meshio keeps the first geometry of a series, reads one block only, and drops a tensor's type.
"""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.cells import cell_name, node_count, ranges, runs
from pce_sa.meshes.content import Content, Snapshot, Step, joined
from pce_sa.meshes.limits import check_size
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places, joined_meshes, mesh_of
from pce_sa.meshes.xdmf_items import Document, option

TENSOR6 = ("xx", "xy", "xz", "yy", "yz", "zz")  # the upper triangle, row by row
_SHAPES = {  # by the first letters of a topology's type
    **{"polyv": "vertex", "polyl": "line", "polyg": "polygon", "edg": "line", "tri": "triangle"},
    **{"qua": "quad", "tet": "tetra", "pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"},
}
_MIXED = {
    **{1: "vertex", 2: "line", 3: "polygon", 4: "triangle", 5: "quad", 6: "tetra", 7: "pyramid"},
    **{8: "wedge", 9: "hexahedron", 34: "line3", 35: "quad9", 36: "triangle6", 37: "quad8"},
    **{38: "tetra10", 39: "pyramid13", 40: "wedge15", 41: "wedge18", 48: "hexahedron20"},
    **{49: "hexahedron24", 50: "hexahedron27"},
}


def heavy_files(path: Path) -> list[Path]:
    return Document(path).files()


def read_xdmf(path: Path) -> Content:
    document = Document(path)
    domains = document.root.findall("Domain")
    grids = [pair for domain in domains for pair in _grids(document, domain, None)]
    if not grids:
        raise ValueError("it has no grid")
    mesh_of_parts = lru_cache(1)(partial(_mesh, document))

    def parts_of(grid: Element) -> tuple[Element, Element]:
        """A grid that only has data lies on the first one."""
        topology, geometry = (
            [*document.children(grid, tag), *document.children(grids[0][1], tag)]
            for tag in ("Topology", "Geometry")
        )
        if not topology or not geometry:
            raise ValueError("a grid lacks its Topology or its Geometry")
        return topology[0], geometry[0]

    def snapshot(blocks: list[tuple[Element, Element]]) -> Snapshot:
        check_size(sum(document.size(*parts_of(grid), attribute) for grid, attribute in blocks))
        return joined([_attribute(document, mesh_of_parts(*parts_of(g)), a) for g, a in blocks])

    def first_mesh() -> Mesh:
        # A grid on the points of an earlier one is a view of it, such as its tagged facets.
        blocks: dict[Element, Element] = {}
        for time, grid in grids:
            if time == grids[0][0]:
                topology, geometry = parts_of(grid)
                blocks.setdefault(geometry, topology)
        check_size(document.size(*blocks, *blocks.values()))
        return joined_meshes([mesh_of_parts(t, geometry) for geometry, t in blocks.items()])

    by_name: dict[str, dict[float, list[tuple[Element, Element]]]] = {}
    for time, grid in grids:
        for attribute in document.children(grid, "Attribute"):
            if attribute.get("Center", "Node").lower() != "grid":
                instants = by_name.setdefault(attribute.attrib["Name"], {})
                instants.setdefault(time or 0.0, []).append((grid, attribute))
    quantities = {
        name: [Step(time, partial(snapshot, blocks)) for time, blocks in instants.items()]
        for name, instants in by_name.items()
    }
    return Content(first_mesh, quantities)


def _grids(
    document: Document, parent: Element, time: float | None
) -> Iterator[tuple[float | None, Element]]:
    """The uniform ones, each with its time."""
    members = document.children(parent, "Grid")
    times = [time] * len(members)
    if parent.get("CollectionType", "").lower() == "temporal":
        times = [*_listed_times(document, parent, len(members))]
    for grid, inherited in zip(members, times, strict=True):
        stated = [
            float(t.attrib["Value"]) for t in document.children(grid, "Time") if t.get("Value")
        ]
        kind = grid.get("GridType", "Uniform").lower()
        if kind in ("collection", "tree"):
            yield from _grids(document, grid, stated[0] if stated else inherited)
        elif kind == "uniform":
            yield stated[0] if stated else inherited, grid
        else:
            raise ValueError(f"grids of the type {grid.get('GridType')} are not read")


def _listed_times(document: Document, collection: Element, count: int) -> list[float]:
    for element in document.children(collection, "Time"):
        if (kind := option(element, "TimeType").lower()) in ("list", "hyperslab"):
            check_size(document.size(element))
            numbers = document.arrays(element)[0].ravel().tolist()
            if kind == "list":
                return numbers[:count]
            return [numbers[0] + k * numbers[1] for k in range(count)]
    return [float(k) for k in range(count)]


def _attribute(document: Document, mesh: Mesh, attribute: Element) -> Snapshot:
    name, centre = attribute.attrib["Name"], attribute.get("Center", "Node")
    if centre.lower() not in ("node", "cell") or attribute.get("ItemType"):
        raise ValueError(f"{name!r} lies neither at the nodes nor in the cells")
    places = Places(mesh, POINT if centre.lower() == "node" else CELL)
    (values,) = document.arrays(attribute)
    kind = option(attribute, "AttributeType").lower()
    if len(values) != len(places) and (values.ndim == 1 or len(values) == 1):
        width = {"vector": (2, 3), "tensor6": (6,), "tensor": (9,)}.get(kind, (1,))
        if values.size / len(places) in width:
            values = values.reshape(len(places), -1)
    return Snapshot(places, values, TENSOR6 if kind == "tensor6" else ())


def _mesh(document: Document, topology: Element, geometry: Element) -> Mesh:
    name, layout = option(topology, "TopologyType"), option(geometry, "GeometryType") or "XYZ"
    shape = next((_SHAPES[start] for start in _SHAPES if name.lower().startswith(start)), None)
    if not shape and name.lower() != "mixed":
        raise ValueError(f"a topology of the type {name} is not read; write it as .vts or .vtu")
    axes = document.arrays(geometry)
    if layout.upper() in ("XYZ", "XY"):
        points = axes[0] if axes[0].ndim == 2 else axes[0].reshape(-1, len(layout))
    elif layout.upper() in ("X_Y_Z", "X_Y"):
        points = np.column_stack([axis.ravel() for axis in axes])
    else:
        raise ValueError(f"a geometry of the type {layout} is not read")
    if not (arrays := document.arrays(topology)) and shape == "vertex":
        arrays = [np.arange(len(points))]
    base = int(topology.get("BaseOffset", 0))
    if not shape:
        blocks = _mixed(arrays[0].ravel().astype(int))
    else:
        if (
            arrays[0].ndim == 2
            and len(arrays[0]) > 1
            and (arrays[0].shape[1] > 1 or shape == "vertex")
        ):
            width = arrays[0].shape[1]
        else:
            digits = re.search(r"\d*$", name)
            stated = topology.get("NodesPerElement") or (digits and digits[0])
            width = int(stated or node_count(shape))
        blocks = [
            (_kind(shape, width, name.lower().startswith("poly")), arrays[0].reshape(-1, width))
        ]
    return mesh_of(points, [(kind, nodes - base if base else nodes) for kind, nodes in blocks])


def _kind(shape: str, width: int, is_chain: bool) -> str:
    if is_chain and shape != "polygon" and width > node_count(shape):
        return f"poly_{shape}"
    return cell_name(shape, width)


def _mixed(stream: Array) -> list[tuple[str, Array]]:
    """Each cell is its type, for the first three types its count of nodes, and then those."""
    numbers, cells, at = stream.data, [], 0
    widths = {number: node_count(kind) for number, kind in _MIXED.items() if number > 3}
    while at < len(numbers):
        if (number := numbers[at]) not in _MIXED:
            raise ValueError(f"cells of the type {number} in a Mixed topology are not read")
        start, width = (at + 1, widths[number]) if number > 3 else (at + 2, numbers[at + 1])
        if width < 1 or (at := start + width) > len(numbers):
            raise ValueError("a cell lacks some of its nodes")
        cells.append((number, start, width))
    types, starts, counts = np.reshape(cells, (-1, 3)).T
    return [
        (
            _kind(_MIXED[types[a]], counts[a], True) if types[a] <= 3 else _MIXED[types[a]],
            stream[ranges(starts[a:b], counts[a:b])].reshape(b - a, -1),
        )
        for a, b in runs(types, counts)
    ]
