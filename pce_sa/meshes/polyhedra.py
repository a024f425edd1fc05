"""Polyhedra, each a row of point numbers like any other cell.

A row lists triangles, which fan out over each face from its lowest number and all turn the same
way. That number stands last in a face's first triangle and first in the others, which marks where
faces begin. Triangles of one repeated number fill up the shorter rows.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.cells import ranges
from pce_sa.meshes.limits import check_size

OVERLAP = 0.01  # of a cell's volume; warped faces alone make its tetrahedra overlap by less


def polyhedron_rows(face_counts: Array, face_sizes: Array, nodes: Array) -> Array:
    """From the number of faces of each cell, that of nodes of each face, and those nodes."""
    if face_counts.min() < 1 or face_sizes.min() < 3 or face_sizes.sum() != len(nodes):
        raise ValueError("a polyhedron lacks its faces")
    starts, first_faces = np.cumsum(face_sizes) - face_sizes, np.cumsum(face_counts) - face_counts
    nodes = _oriented(first_faces, starts, face_sizes, nodes)
    lowest = np.flatnonzero(nodes == np.repeat(np.minimum.reduceat(nodes, starts), face_sizes))
    apex = lowest[np.searchsorted(lowest, starts)] - starts
    face = np.repeat(np.arange(len(starts)), face_sizes - 2)
    turn = ranges(np.ones_like(starts), face_sizes - 2)
    triangles = np.column_stack(
        [nodes[starts[face] + (apex[face] + k) % face_sizes[face]] for k in (0, turn, turn + 1)]
    )
    triangles[turn == 1] = np.roll(triangles[turn == 1], -1, axis=1)
    counts = np.add.reduceat(face_sizes - 2, first_faces)
    check_size(12 * len(counts) * int(counts.max()))
    rows = np.empty((len(counts), counts.max(), 3), "<i4")
    rows[:] = nodes[starts[first_faces], None, None]
    rows[np.arange(counts.max()) < counts[:, None]] = triangles
    return rows.reshape(len(rows), -1)


def from_face_lists(cells: Sequence[Sequence[Any]]) -> Array:
    faces = [face for cell in cells for face in cell]
    counts = np.array([len(cell) for cell in cells]), np.array([len(face) for face in faces])
    return polyhedron_rows(*counts, np.concatenate(faces).astype(int))


def _oriented(first_faces: Array, starts: Array, sizes: Array, nodes: Array) -> Array:
    """Programs list a cell's faces turning either way."""
    following = np.roll(nodes, -1)
    following[starts + sizes - 1] = nodes[starts]
    # Where each edge is passed once in each direction, any antisymmetric function sums to zero.
    a, b = (end.astype(np.uint64) for end in (nodes, following))
    balance = np.add.reduceat(_scrambled(a) * b - _scrambled(b) * a, starts[first_faces])
    nodes, ends = nodes.copy(), [*first_faces[1:], len(starts)]
    for cell in np.flatnonzero(balance):
        spans = [
            slice(starts[k], starts[k] + sizes[k]) for k in range(first_faces[cell], ends[cell])
        ]
        for k in _reversed_faces([nodes[span].tolist() for span in spans]):
            nodes[spans[k]] = nodes[spans[k]][::-1]
    return nodes


def _scrambled(numbers: Array) -> Array:
    mixed = (numbers + 1) * np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
    return (mixed ^ (mixed >> 32)) * mixed


def _reversed_faces(faces: list[list[int]]) -> list[int]:
    """Those that turn the other way than the first."""
    edges = [list(zip(face, face[1:] + face[:1])) for face in faces]
    users = defaultdict(list)
    for k, of_face in enumerate(edges):
        for edge in of_face:
            users[edge].append(k)
    is_reversed, waiting = {0: False}, [0]
    while waiting:
        k = waiting.pop()
        for a, b in edges[k]:
            for edge, differs in ((a, b), True), ((b, a), False):
                for other in users[edge]:
                    if other not in is_reversed:
                        is_reversed[other] = is_reversed[k] != differs
                        waiting.append(other)
    return [k for k, flag in is_reversed.items() if flag]


def triangles_of(rows: Array) -> tuple[Array, Array, Array]:
    """The triangles of all faces, the row of each, and whether it is the first of its face."""
    triangles = rows.reshape(len(rows), -1, 3)
    is_real = triangles.min(axis=2) < triangles.max(axis=2)
    triangles = triangles[is_real]
    return triangles, np.nonzero(is_real)[0], triangles[:, 2] < triangles[:, 0]


def faces_of(rows: Array) -> tuple[Array, Array, Array]:
    """What `polyhedron_rows` took."""
    triangles, owners, is_first = triangles_of(rows)
    is_new = np.column_stack([is_first, is_first, np.ones_like(is_first)])
    nodes = np.where(is_first[:, None], np.roll(triangles, 1, axis=1), triangles)[is_new]
    sizes = np.diff([*np.flatnonzero(is_first), len(triangles)]) + 2
    return np.bincount(owners[is_first], minlength=len(rows)), sizes, nodes


def distinct_nodes(rows: Array) -> tuple[Array, Array]:
    """The sorted rows, and a mask that holds each of their nodes once."""
    ordered = np.sort(rows, axis=1)
    return ordered, np.diff(ordered, axis=1, prepend=-1) > 0


def _signed_volumes(points: Array, rows: Array, apex: Array) -> Array:
    a, b, c = np.moveaxis(points[rows.reshape(len(rows), -1, 3)] - points[apex, None, None], 2, 0)
    return np.einsum("ntd,ntd->nt", np.cross(a, b), c) / 6


def volumes(points: Array, rows: Array) -> Array:
    """By the divergence theorem, which holds for concave cells too."""
    return abs(_signed_volumes(points, rows, rows[:, 0]).sum(axis=1))


def tetrahedra(points: Array, rows: Array) -> tuple[Array, Array]:
    """With the row of each. They join the faces to a node that sees them all, or else most."""
    apex = rows[:, 0].copy()
    signed = _signed_volumes(points, rows, apex)
    volume = signed.sum(axis=1)
    for column in rows.T[1:]:
        covered = abs(signed).sum(axis=1)
        if not len(concave := np.flatnonzero(covered > (1 + OVERLAP) * abs(volume))):
            break
        trial = _signed_volumes(points, rows[concave], column[concave])
        better = abs(trial).sum(axis=1) < covered[concave]
        apex[concave[better]], signed[concave[better]] = column[concave[better]], trial[better]
    is_kept = signed * volume[:, None] > 1e-9 * volume[:, None] ** 2
    owners = np.nonzero(is_kept)[0]
    return np.column_stack([apex[owners], rows.reshape(len(rows), -1, 3)[is_kept]]), owners
