"""What every reader of a mesh file gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.mesh import Mesh, Places, joined_meshes, mesh_of


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A quantity at one step, on the mesh as it is then."""

    places: Places
    values: Array  # (places, ...)
    components: tuple[str, ...] = ()  # their names, if the file or its format has any
    given: Array | None = None  # a mask, if it may have been written for some places only


@dataclass(frozen=True, eq=False)
class Step:
    time: float
    read: Callable[[], Snapshot]


@dataclass(frozen=True, eq=False)
class Content:
    """Each part is read only on demand."""

    mesh: Callable[[], Mesh]
    quantities: dict[str, list[Step]]
    # What the file calls each of its points or cells, in the mesh's order, if it numbers them.
    numbers: Callable[[str], Array | None] = lambda on: None


def scattered(
    places: Places, rows: Array, values: Array, components: tuple[str, ...] = ()
) -> Snapshot:
    """Of values at some of the places."""
    table, given = np.full((len(places), values.shape[1]), np.nan), np.zeros(len(places), bool)
    table[rows], given[rows] = values, True
    return Snapshot(places, table, components, given)


def at_cell_nodes(
    mesh: Mesh, cells: Sequence[Array], values: Sequence[Array], components: tuple[str, ...] = ()
) -> Snapshot:
    """Of values (cells, nodes, components) that jump from cell to cell: each gets its own nodes."""
    groups, points, blocks, tables, start = list(mesh.by_kind()), [], [], [], 0
    for members, table in zip(cells, values):
        for kind, nodes, numbers in groups:
            if not (is_here := (rows := positions(numbers, members)) >= 0).any():
                continue
            if nodes.shape[1] != table.shape[1]:
                raise ValueError(
                    f"a {kind} cell has {table.shape[1]} values, not one for each node"
                )
            copies = nodes[rows[is_here]]
            points.append(mesh.points[copies.ravel()])
            blocks.append((kind, start + np.arange(copies.size).reshape(copies.shape)))
            tables.append(table[is_here].reshape(copies.size, -1))
            start += copies.size
    return Snapshot(Places(mesh_of(np.vstack(points), blocks)), np.vstack(tables), components)


def joined(parts: Sequence[Snapshot]) -> Snapshot:
    """The blocks of a mesh as one. Of a block that is there twice, the later counts."""
    parts = list({part.places: part for part in parts}.values())
    if len(parts) == 1:
        return parts[0]
    if len({(part.places.on, part.values.shape[1:], part.components) for part in parts}) > 1:
        raise ValueError("its blocks differ in the places or the components of that quantity")
    places = Places(joined_meshes([part.places.mesh for part in parts]), parts[0].places.on)
    return replace(parts[0], places=places, values=np.concatenate([p.values for p in parts]))


def positions(numbers: Array, wanted: Array) -> Array:
    """Where each of `wanted` stands among `numbers`; -1 if nowhere."""
    if not len(numbers) or not wanted.size:
        return np.full(wanted.shape, -1)
    if numbers.min() >= 0 and (top := int(numbers.max())) < 8 * len(numbers):
        table = np.full(top + 3, -1, np.int32)  # many times faster than a search
        table[numbers + 1] = np.arange(len(numbers))
        return table.take(wanted + 1, mode="clip")
    order = np.argsort(numbers)
    nearest = order.take(np.searchsorted(numbers[order], wanted), mode="clip")
    return np.where(numbers[nearest] == wanted, nearest, -1)


def numbered_mesh(points: Array, numbers: Array, cells: Sequence[tuple[str, Array]]) -> Mesh:
    """Of cells that name their nodes by `numbers`."""
    if not cells:
        return mesh_of(points)
    named = np.concatenate([nodes.ravel() for _, nodes in cells])
    if (rows := positions(numbers, named)).min(initial=0) < 0:
        raise ValueError(f"an element has the node {named[rows < 0][0]}, which is not in the file")
    parts = np.split(rows, np.cumsum([nodes.size for _, nodes in cells]))
    return mesh_of(points, [(k, part.reshape(n.shape)) for (k, n), part in zip(cells, parts)])
