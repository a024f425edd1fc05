"""A mesh as plain arrays, and the places on it that hold a field's values."""

from __future__ import annotations

import hashlib
import io
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.meshes.cells import POLYHEDRON, dimension_of, ranges
from pce_sa.meshes.clouds import cloud_weights, spanned, triangulated
from pce_sa.meshes.polyhedra import distinct_nodes
from pce_sa.meshes.splitting import cell_sizes, split

Cells = tuple[tuple[str, Array], ...]  # blocks, each of one kind
POINT, CELL = "point", "cell"
_KNOWN: weakref.WeakValueDictionary[str, Mesh] = weakref.WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Mesh:
    """Made by `mesh_of`, which gives equal meshes as one object, however many runs bring them."""

    points: Array  # (n, 1 to 3)
    cells: Cells
    digest: str

    def __reduce__(self) -> tuple[Any, ...]:
        return mesh_of, (self.points, self.cells)

    @property
    def cell_count(self) -> int:
        return sum(len(nodes) for _, nodes in self.cells)

    @cached_property
    def dimension(self) -> int:
        """Of its highest cells, or of the space that bare points span."""
        return self._of_cells or spanned(self.points).shape[1]

    @cached_property
    def _of_cells(self) -> int:
        return max((dimension_of(k, nodes.shape[1]) for k, nodes in self.cells), default=0)

    @property
    def is_cloud(self) -> bool:
        return not self._of_cells

    @property
    def size(self) -> float:
        """The diagonal of its bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @property
    def domain(self) -> Cells:
        """The blocks of the highest dimension. The others, such as a boundary's, have no weight."""
        return tuple(block for block in self.cells if self._is_highest(*block))

    def _is_highest(self, kind: str, nodes: Array) -> bool:
        return dimension_of(kind, nodes.shape[1]) == self._of_cells > 0

    def by_kind(self) -> Iterable[tuple[str, Array, Array]]:
        """The cells of each kind and width together, with their numbers.

        A file that mixes kinds may have a block for every other cell.
        """
        groups: dict[tuple[str, int], list[int]] = {}
        for k, (kind, nodes) in enumerate(self.cells):
            groups.setdefault((kind, nodes.shape[1]), []).append(k)
        counts = np.array([len(nodes) for _, nodes in self.cells], int)
        starts = np.cumsum(counts) - counts
        for (kind, _), members in groups.items():
            parts = [self.cells[k][1] for k in members]
            numbers = ranges(starts[members], counts[members]).astype(np.int32)
            yield kind, parts[0] if len(parts) == 1 else np.vstack(parts), numbers

    def highest(self) -> Iterable[tuple[str, Array, Array]]:
        """`by_kind`, of the domain alone."""
        return (group for group in self.by_kind() if self._is_highest(*group[:2]))

    def simplices(self) -> tuple[Array, Array]:
        """The nodes of each, and its cell."""
        if self.is_cloud:
            return (joined := triangulated(self.points)), np.zeros(len(joined), int)
        simplices, owners = [], []
        for kind, nodes, numbers in self.highest():
            some, rows = split(self.points, kind, nodes)
            simplices.append(some)
            owners.append(numbers[rows])
        return np.vstack(simplices), np.concatenate(owners)

    @cached_property
    def cell_weights(self) -> Array:
        weights = np.zeros(self.cell_count)
        for kind, nodes, numbers in self.highest():
            weights[numbers] = cell_sizes(self.points, kind, nodes)
        return weights

    @cached_property
    def point_weights(self) -> Array:
        """Each cell's size is shared equally among its nodes."""
        if self.is_cloud:
            return cloud_weights(self.points)
        weights = np.zeros(len(self.points))
        for kind, nodes, numbers in self.highest():
            sizes = self.cell_weights[numbers]
            for column, shares in _node_shares(kind, nodes):
                weights += np.bincount(column, sizes * shares, len(weights))
        return weights

    @cached_property
    def centres(self) -> Array:
        centres = np.empty((self.cell_count, self.points.shape[1]))
        for kind, nodes, numbers in self.by_kind():
            if kind == POLYHEDRON:
                parts = _node_shares(kind, nodes)
                centres[numbers] = sum(self.points[k] * shares[:, None] for k, shares in parts)
            else:
                centres[numbers] = sum(self.points[k] for k in nodes.T) / nodes.shape[1]
        return centres

    def has_cells_of(self, other: Mesh) -> bool:
        alike = len(self.points) == len(other.points) and len(self.cells) == len(other.cells)
        return alike and all(
            a == b and np.array_equal(p, q) for (a, p), (b, q) in zip(self.cells, other.cells)
        )

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        named: Any = {f"{k} {kind}": nodes for k, (kind, nodes) in enumerate(self.cells)}
        np.savez(stream, points=self.points, **named)
        return stream.getvalue()


def _node_shares(kind: str, nodes: Array) -> Iterable[tuple[Array, Any]]:
    """Each column of nodes, with the share of its cell that each stands for."""
    if kind != POLYHEDRON:
        return ((column, 1 / nodes.shape[1]) for column in nodes.T)
    ordered, is_new = distinct_nodes(nodes)
    counts = is_new.sum(axis=1)
    return ((column, mask / counts) for column, mask in zip(ordered.T, is_new.T))


def mesh_of(points: Any, cells: Iterable[tuple[str, Any]] = ()) -> Mesh:
    """Checked and copied."""
    try:
        at = np.array(points, "<f8", order="C")
        blocks = [(kind, np.array(nodes, "<i4", order="C")) for kind, nodes in cells if len(nodes)]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A mesh's points and cells must be arrays of numbers ({error})."
        ) from None
    at = at[:, None] if at.ndim == 1 else at
    if at.ndim != 2 or not 1 <= at.shape[1] <= 3 or not len(at) or not np.isfinite(at).all():
        hint = " Transpose them." if at.ndim == 2 and 0 < len(at) <= 3 else ""
        raise InputError(
            f"A mesh's points must be finite, of shape (n, 1 to 3); got shape {at.shape}.{hint}"
        )
    hashed = hashlib.sha256(repr([at.shape, *((k, n.shape) for k, n in blocks)]).encode())
    for array in at, *(nodes for _, nodes in blocks):
        hashed.update(array.data)
    if known := _KNOWN.get(digest := hashed.hexdigest()[:20]):
        return known
    for kind, nodes in blocks:
        is_table = nodes.ndim == 2 and nodes.shape[1] > dimension_of(kind, nodes.shape[1])
        if not is_table or nodes.view("<u4").max() >= len(at):
            raise InputError(
                f"The mesh's {kind} cells must be rows of point numbers from 0 to {len(at) - 1}."
            )
    at.flags.writeable = False
    _KNOWN[digest] = mesh = Mesh(at, tuple(blocks), digest)
    return mesh


def joined_meshes(meshes: Sequence[Mesh]) -> Mesh:
    """Points on an interface stay apart, each with the weight of its own side."""
    meshes = list(dict.fromkeys(meshes))
    if len(meshes) == 1:
        return meshes[0]
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    cells = [(k, nodes + start) for mesh, start in zip(meshes, starts) for k, nodes in mesh.cells]
    return mesh_of(np.vstack([mesh.points for mesh in meshes]), cells)


def cells_within(mesh: Mesh, points: Array) -> Array:
    """A mask of the cells that have all their nodes in the mask `points`."""
    within = np.empty(mesh.cell_count, bool)
    for _, nodes, numbers in mesh.by_kind():
        within[numbers] = points[nodes].all(axis=1)
    return within


def part_of_mesh(mesh: Mesh, *, points: Array | None = None, cells: Array | None = None) -> Mesh:
    """By masks. By default all points stay, and the cells that keep their nodes."""
    points = np.ones(len(mesh.points), bool) if points is None else points
    cells = cells_within(mesh, points) if cells is None else cells
    number = np.cumsum(points) - 1
    masks = np.split(cells, np.cumsum([len(nodes) for _, nodes in mesh.cells], dtype=int))
    blocks = [(kind, number[nodes[mask]]) for (kind, nodes), mask in zip(mesh.cells, masks)]
    return mesh_of(mesh.points[points], blocks)


def mesh_from_bytes(data: bytes) -> Mesh:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        cells = [(key.partition(" ")[2], arrays[key]) for key in arrays if key != "points"]
        return mesh_of(arrays["points"], cells)


def known_mesh(digest: str) -> Mesh | None:
    return _KNOWN.get(digest)


@dataclass(frozen=True)
class Places:
    """The points or the cells of a mesh."""

    mesh: Mesh
    on: str = POINT

    def __len__(self) -> int:
        return len(self.mesh.points) if self.on == POINT else self.mesh.cell_count

    @property
    def points(self) -> Array:
        return self.mesh.points if self.on == POINT else self.mesh.centres

    @property
    def weights(self) -> Array:
        """The length, area or volume that each stands for."""
        weights = self.mesh.point_weights if self.on == POINT else self.mesh.cell_weights
        return weights if weights.any() else np.ones(len(weights))

    def label(self, place: int) -> str:
        return self.in_words(self.points[place])

    def in_words(self, at: Array) -> str:
        """Coordinates, to a thousandth of the mesh's size."""
        digits = 3 - int(np.floor(np.log10(self.mesh.size or 1)))
        shown = [f"{round(float(value), digits) + 0.0:.12g}" for value in at[: self.width]]
        return f"x = {shown[0]}" if len(shown) == 1 else f"({', '.join(shown)})"

    @cached_property
    def width(self) -> int:
        """The number of coordinates that are in use."""
        return int(np.flatnonzero(self.mesh.points.any(axis=0)).max(initial=0)) + 1
