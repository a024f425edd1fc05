"""A mesh as plain arrays, and the places on it that hold a field's values."""

from __future__ import annotations

import hashlib
import io
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.errors import InputError
from pce_sa.meshes.cells import shape_of, sizes
from pce_sa.meshes.clouds import cloud_weights, spanned, triangulated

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
        return max((shape_of(k, nodes.shape[1]).dimension for k, nodes in self.cells), default=0)

    @property
    def is_cloud(self) -> bool:
        return not self._of_cells

    @property
    def size(self) -> float:
        """The diagonal of its bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def highest(self) -> Iterable[tuple[str, Array, int]]:
        """The blocks that make up the domain, each with the number of its first cell.

        The others, such as a boundary's, have no weight.
        """
        start = 0
        for kind, nodes in self.cells:
            if shape_of(kind, nodes.shape[1]).dimension == self._of_cells > 0:
                yield kind, nodes, start
            start += len(nodes)

    def simplices(self) -> tuple[Array, Array]:
        """The nodes of each, and its cell."""
        if self.is_cloud:
            return (joined := triangulated(self.points)), np.zeros(len(joined), int)
        found, owners = [], []
        for kind, nodes, start in self.highest():
            own = shape_of(kind, nodes.shape[1]).simplices
            found.append(nodes[:, own].reshape(-1, own.shape[1]))
            owners.append(np.repeat(start + np.arange(len(nodes), dtype=np.int32), len(own)))
        return np.vstack(found), np.concatenate(owners)

    @cached_property
    def cell_weights(self) -> Array:
        found = np.zeros(self.cell_count)
        for kind, nodes, start in self.highest():
            own = shape_of(kind, nodes.shape[1]).simplices
            for rows in blocks(len(nodes), 16 * len(own)):
                parts = sizes(self.points, nodes[rows][:, own].reshape(-1, own.shape[1]))
                found[start:][rows] = parts.reshape(-1, len(own)).sum(axis=1)
        return found

    @cached_property
    def point_weights(self) -> Array:
        """Each cell's size is shared equally among its nodes."""
        if self.is_cloud:
            return cloud_weights(self.points)
        found = np.zeros(len(self.points))
        for _, nodes, start in self.highest():
            shares = self.cell_weights[start : start + len(nodes)] / nodes.shape[1]
            for column in nodes.T:
                found += np.bincount(column, shares, len(found))
        return found

    @cached_property
    def centres(self) -> Array:
        return np.vstack(
            [sum(self.points[own] for own in nodes.T) / nodes.shape[1] for _, nodes in self.cells]
        )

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


def mesh_of(points: Any, cells: Iterable[tuple[str, Any]] = ()) -> Mesh:
    """Checked, and copied unless it is known already."""
    try:
        at = np.asarray(points, "<f8")
        own = [(kind, np.ascontiguousarray(nodes, "<i4")) for kind, nodes in cells if len(nodes)]
    except (TypeError, ValueError) as error:
        for kind, _ in cells:
            shape_of(kind, 99)
        raise InputError(
            f"A mesh's points and cells must be arrays of numbers ({error})."
        ) from None
    at = np.ascontiguousarray(at[:, None] if at.ndim == 1 else at)
    if at.ndim != 2 or not 1 <= at.shape[1] <= 3 or not len(at) or not np.isfinite(at).all():
        hint = " Transpose them." * (at.ndim == 2 and len(at) <= 3)
        raise InputError(
            f"A mesh's points must be finite, of shape (n, 1 to 3); got shape {at.shape}.{hint}"
        )
    hashed = hashlib.sha256(repr([at.shape, *((k, n.shape) for k, n in own)]).encode())
    for array in at, *(nodes for _, nodes in own):
        hashed.update(array.data)
    if known := _KNOWN.get(digest := hashed.hexdigest()[:20]):
        return known
    for kind, nodes in own:
        shape_of(kind, nodes.shape[-1])
        if nodes.ndim != 2 or nodes.min() < 0 or nodes.max() >= len(at):
            raise InputError(
                f"The mesh's {kind} cells must be rows of point numbers from 0 to {len(at) - 1}."
            )
    _KNOWN[digest] = mesh = Mesh(at.copy(), tuple((k, nodes.copy()) for k, nodes in own), digest)
    mesh.points.flags.writeable = False
    return mesh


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
        found = self.mesh.point_weights if self.on == POINT else self.mesh.cell_weights
        return found if found.any() else np.ones(len(found))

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
