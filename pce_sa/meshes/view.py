"""A mesh as it is seen on a page: lines, a surface or the skin of a solid, the farthest first."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.cells import POLYHEDRON, shape_of
from pce_sa.meshes.clouds import FLAT, MOST_WEIGHED
from pce_sa.meshes.interpolation import padded
from pce_sa.meshes.mesh import Mesh, Places
from pce_sa.meshes.polyhedra import faces_of, triangles_of

AZIMUTH = -60.0
ELEVATIONS = (25.0, 50.0)  # degrees: of any body, and of one that lies flat
THIN = 0.2  # its height over its width


@dataclass(frozen=True, eq=False)
class View:
    at: Array  # (points, 2) on the page
    simplices: Array  # (count, 1 to 3) of points, to be drawn in this order
    cells: Array  # of each simplex
    axes: tuple[int, ...] = ()  # the mesh's own that lie along the page's, if it is flat
    directions: Array | None = None  # else those of all three on the page, (3, 2)
    facing: Array | None = None  # and the cosine at which each triangle is seen

    def along_line(self, places: Places) -> tuple[Array, Array]:
        """Of a straight mesh, its places from left to right, and their coordinates."""
        along, inside = places.points[:, self.axes[0]], np.flatnonzero(places.weights > 0)
        order = inside[np.argsort(along[inside], kind="stable")]
        return order, along[order]


@lru_cache(2)
def view_of(mesh: Mesh) -> View:
    points = padded(mesh.points, 3)
    extent, normals = np.ptp(points, axis=0), None
    axes = tuple(np.flatnonzero(extent > FLAT * extent.max()).tolist()) or (0,)
    if mesh.is_cloud and (
        mesh.dimension == 3 or (mesh.dimension == 2 and len(points) > MOST_WEIGHED[2])
    ):
        simplices, cells = np.arange(len(points))[:, None], np.zeros(len(points), int)
    else:
        simplices, cells = _skin(mesh) if mesh.dimension == 3 else mesh.simplices()
    if len(axes) < 3:
        return View(padded(points[:, axes], 2), simplices, cells, axes)
    azimuth = np.radians(AZIMUTH)
    elevation = np.radians(ELEVATIONS[int(extent[2] < THIN * extent[:2].min())])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    towards = np.append(np.cos(elevation) * np.array([right[1], -right[0]]), np.sin(elevation))
    directions = np.column_stack([right, np.cross(towards, right)])
    order = np.argsort((points @ towards)[simplices].mean(axis=1), kind="stable")
    if simplices.shape[1] == 3:
        a, b, c = points[simplices[order].T]
        across = np.cross(b - a, c - a)
        normals = across @ towards / (np.linalg.norm(across, axis=1) + 1e-300)
        if mesh.dimension == 3:  # faces that are turned away could be drawn over nearer ones
            outwards = np.einsum("nd,nd->n", across, a - mesh.centres[cells[order]])
            order, normals = (own[normals * outwards > 0] for own in (order, normals))
    facing = None if normals is None else abs(normals)
    return View(points @ directions, simplices[order], cells[order], (), directions, facing)


def _skin(mesh: Mesh) -> tuple[Array, Array]:
    """The triangles of the faces that only one cell has, and those cells."""
    groups = list(mesh.highest())
    # Three corners tell a face from any other.
    parts = [part for kind, nodes, _ in groups for part in _lowest_corners(kind, nodes)]
    keys = np.vstack(parts)
    order = np.lexsort(keys.T)
    differs = np.pad(np.diff(keys[order], axis=0).any(axis=1), 1, constant_values=True)
    alone = np.empty(len(keys), bool)
    alone[order] = differs[:-1] & differs[1:]
    masks = iter(np.split(alone, np.cumsum([len(part) for part in parts])))
    skin, cells = [], []
    for kind, nodes, numbers in groups:
        if kind == POLYHEDRON:
            triangles, rows, is_first = triangles_of(nodes)
            mask = next(masks)[np.cumsum(is_first) - 1]
            skin.append(triangles[mask])
            cells.append(numbers[rows[mask]])
            continue
        for (_, triangles), mask in zip(shape_of(kind, nodes.shape[1]).faces, masks):
            skin.append(nodes[mask][:, triangles].reshape(-1, 3))
            cells.append(np.repeat(numbers[mask], len(triangles)))
    return np.vstack(skin), np.concatenate(cells)


def _lowest_corners(kind: str, nodes: Array) -> Iterator[Array]:
    if kind == POLYHEDRON:
        _, sizes, corners = faces_of(nodes)
        corners = corners[np.lexsort([corners, np.repeat(np.arange(len(sizes)), sizes)])]
        yield corners[(np.cumsum(sizes) - sizes)[:, None] + np.arange(3)]
    else:
        for corners, _ in shape_of(kind, nodes.shape[1]).faces:
            yield np.sort(nodes[:, corners], axis=1)[:, :3]
