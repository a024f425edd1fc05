"""Points without cells: the line, area or volume that they fill."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from pce_sa.arrays import Array
from pce_sa.meshes.cells import sizes

FLAT = 1e-6  # of the largest extent; files hold coordinates to about seven digits
# A simplex this many times as long as the shortest at each of its corners spans a hole or a notch.
SPANNING = 4.0
# Points, by dimension. More would take Qhull seconds and hundreds of MB, so they share the weights.
MOST_WEIGHED = {2: 30_000, 3: 10_000}


def spanned(points: Array) -> Array:
    """The points in as few coordinates as they need."""
    centred = points - points.mean(axis=0)
    squares, axes = np.linalg.eigh(centred.T @ centred)
    return centred @ axes[:, ::-1][:, : max(int((squares > FLAT**2 * squares.max()).sum()), 1)]


def triangulated(points: Array) -> Array:
    at = spanned(points)
    if at.shape[1] == 1:
        order = np.argsort(at[:, 0], kind="stable")
        return np.column_stack([order[:-1], order[1:]])
    simplices = Delaunay(at).simplices
    first, second = np.triu_indices(simplices.shape[1], 1)
    longest = np.zeros(len(simplices))
    for a, b in zip(simplices.T[first], simplices.T[second]):
        np.maximum(longest, np.linalg.norm(at[a] - at[b], axis=1), out=longest)
    shortest = np.full(len(at), np.inf)
    np.minimum.at(shortest, simplices, longest[:, None])
    return simplices[longest <= SPANNING * shortest[simplices].max(axis=1)]


def cloud_weights(points: Array) -> Array:
    at = spanned(points)
    if len(at) > (most := MOST_WEIGHED.get(at.shape[1], len(at))):
        some = at[np.random.default_rng(0).choice(len(at), most, replace=False)]
        nearest = KDTree(some).query(at)[1]
        counts = np.bincount(nearest, minlength=most)
        return cloud_weights(some)[nearest] / counts[nearest]
    simplices = triangulated(at)
    shares = np.repeat(sizes(at, simplices) / simplices.shape[1], simplices.shape[1])
    return np.bincount(simplices.ravel(), shares, len(at))
