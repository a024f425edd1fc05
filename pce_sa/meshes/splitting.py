"""Cells of one kind as simplices, and their sizes, where that depends on each cell's own form."""

from collections.abc import Iterable

import numpy as np

from pce_sa.arrays import Array, blocks
from pce_sa.meshes import polyhedra
from pce_sa.meshes.cells import POLYHEDRON, shape_of, sizes
from pce_sa.meshes.high_order import curved_sizes, is_high_order


def cell_sizes(points: Array, kind: str, nodes: Array) -> Array:
    """The length, area or volume of each."""
    if is_high_order(kind):
        return curved_sizes(points, kind, nodes)
    measures = np.empty(len(nodes))
    for rows in blocks(len(nodes), 16 * nodes.shape[1]):
        if kind == POLYHEDRON:
            measures[rows] = polyhedra.volumes(points, nodes[rows])
        else:
            simplices, owners = _split(points, kind, nodes[rows])
            measures[rows] = np.bincount(owners, sizes(points, simplices), len(nodes[rows]))
    return measures


def split(points: Array, kind: str, nodes: Array) -> tuple[Array, Array]:
    """The simplices, and the row of `nodes` that each is part of."""
    simplices, owners = [], []
    for rows in blocks(len(nodes), 16 * nodes.shape[1]):
        some, rows_within = _split(points, kind, nodes[rows])
        simplices.append(some)
        owners.append((rows.start + rows_within).astype(np.int32))
    return np.vstack(simplices), np.concatenate(owners)


def _split(points: Array, kind: str, nodes: Array) -> tuple[Array, Array]:
    if kind == POLYHEDRON:
        return polyhedra.tetrahedra(points, nodes)
    count, is_polygon = nodes.shape[1], kind.startswith("polygon")
    if is_polygon:
        usual = np.arange(count - 2)[:, None] * [0, 1, 1] + [0, 1, 2]  # a fan
        patterns: Iterable[Array] = ((usual + apex) % count for apex in range(count))
    else:
        shape = shape_of(kind, count)
        usual = shape.simplices
        patterns = [] if shape.second_choice is None else [usual, shape.second_choice]
    parts, left = [], np.arange(len(nodes))
    for pattern in patterns:
        if not len(left):
            break
        simplices = nodes[left][:, pattern]
        fits = _is_unfolded(points[simplices])
        parts.append((simplices[fits], left[fits]))
        left = left[~fits]
    if is_polygon:
        parts += [(nodes[[k]][:, _ears(points[nodes[k]])], np.array([k])) for k in left]
    else:
        parts.append((nodes[left][:, usual], left))
    return (
        np.vstack([simplices.reshape(-1, usual.shape[1]) for simplices, _ in parts]),
        np.concatenate([np.repeat(rows, simplices.shape[1]) for simplices, rows in parts]),
    )


def _in_space(points: Array) -> Array:
    return np.pad(points, [*[(0, 0)] * (points.ndim - 1), (0, 3 - points.shape[-1])])


def _is_unfolded(corners: Array) -> Array:
    """Whether all of a cell's simplices, (cells, simplices, corners, axes), turn the same way."""
    edges = _in_space(corners[:, :, 1:] - corners[:, :, :1])
    signed = np.cross(edges[:, :, 0], edges[:, :, 1])
    if edges.shape[2] == 3:
        signed = (signed * edges[:, :, 2]).sum(axis=2, keepdims=True)
    whole = signed.sum(axis=1, keepdims=True)
    return ((signed * whole).sum(axis=2) >= -1e-9 * (whole**2).sum(axis=2)).all(axis=1)


def _ears(corners: Array) -> Array:
    """A simple polygon's triangles, by cutting off one ear after another (Meisters 1975)."""
    at = _in_space(corners - corners[0])
    normal = np.cross(at, np.roll(at, -1, axis=0)).sum(axis=0)
    axis = int(abs(normal).argmax())
    z = at[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * at[:, (axis + 2) % 3]
    ring, triangles, misses = list(range(len(z))), [], 0
    while len(ring) > 2:
        a, b, c = z[ring[:3]]
        others = z[ring[3:]]
        is_inside = (others != a) & (others != b) & (others != c)
        for start, end in (a, b), (b, c), (c, a):
            is_inside &= (np.conj(end - start) * (others - start)).imag >= 0
        turn = (np.conj(b - a) * (c - b)).imag
        # One that crosses itself may have no ear at all.
        if turn == 0 or (turn > 0 and not is_inside.any()) or misses > len(ring):
            triangles.append(ring[:3])
            del ring[1]
            misses = 0
        else:
            misses += 1
        ring.append(ring.pop(0))
    return np.array(triangles)
