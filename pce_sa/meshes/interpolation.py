"""A field's values at other points: linear within each simplex, or those of the cell."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pce_sa.arrays import Array, blocks
from pce_sa.meshes.mesh import POINT, Places

# The nearest simplices that are tried, and then more for the points that none of them holds.
CANDIDATES = (8, 64, 512)
INSIDE = 1e-4  # of a simplex's size: the rounding of printed coordinates
NEAR = 0.25  # of the same; two meshes of one curved boundary lie closer than this


def interpolation(places: Places, at: Array) -> tuple[sparse.csr_array, Array]:
    """The matrix from values at `places` to values `at`, which have as many coordinates.

    Also how far each point lies outside, in sizes of the nearest simplex, whose value it takes.
    """
    points, (simplices, cells) = places.mesh.points, places.mesh.simplices()
    tree = KDTree(sum(points[own] for own in simplices.T) / simplices.shape[1])
    best, gaps = np.zeros(len(at), int), np.full(len(at), np.inf)
    weights = np.zeros((len(at), simplices.shape[1]))
    for count in (min(count, len(simplices)) for count in CANDIDATES):
        # Beyond the nearest few, only a stretched simplex can hold a point.
        open_rows = np.flatnonzero(gaps > INSIDE)[: 2**22 // count if count > 8 else None]
        for part in blocks(len(open_rows), 16 * count):
            rows = open_rows[part]
            near = tree.query(at[rows], count)[1].reshape(len(rows), count)
            shares, apart = _projected(points[simplices[near]], at[rows, None])
            pick = np.arange(len(rows)), apart.argmin(axis=1)
            best[rows], gaps[rows], weights[rows] = near[pick], apart[pick], shares[pick]
    if places.on != POINT:
        columns, weights = cells[best, None], np.ones((len(at), 1))
    else:
        columns = simplices[best]
    starts = np.arange(len(at) + 1) * columns.shape[1]
    matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(at), len(places)))
    return matrix, gaps


def _projected(corners: Array, at: Array) -> tuple[Array, Array]:
    """The barycentric coordinates of a near point of each simplex, and the distance to it."""
    edges = corners[..., 1:, :] - corners[..., :1, :]
    gram = edges @ edges.mT
    size = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1).max(axis=-1)) + 1e-150
    gram += 1e-14 * size[..., None, None] ** 2 * np.eye(gram.shape[-1])  # some simplices are flat
    along = np.linalg.solve(gram, edges @ (at - corners[..., 0, :])[..., None])[..., 0]
    shares = np.concatenate([1 - along.sum(axis=-1, keepdims=True), along], axis=-1).clip(0)
    shares /= shares.sum(axis=-1, keepdims=True)
    nearest = (shares[..., None] * corners).sum(axis=-2)
    return shares, np.linalg.norm(nearest - at, axis=-1) / size


def moved(matrix: sparse.csr_array, values: Array, axis: int) -> Array:
    """`values`, whose places run along `axis`, at the points of an `interpolation`."""
    first = np.moveaxis(np.asarray(values), axis, 0)
    found = matrix @ first.reshape(len(first), -1)
    return np.moveaxis(found.reshape(-1, *first.shape[1:]), 0, axis)


def padded(points: Array, width: int) -> Array:
    """With so many coordinates: a plane mesh is saved with a third one in some formats."""
    return np.pad(points, [(0, 0), (0, max(width - points.shape[1], 0))])[:, :width]
