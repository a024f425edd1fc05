"""A random field as standard normal modes, and a rest that is drawn anew for each run.

The modes are found on at most `LANDMARKS` of the points, and extended to all by their covariance
with those (Nystrom's method). A draw f of the whole field is then conditioned on the modes' values
xi, as f + shapes (xi - analysis f) (Journel and Huijbregts 1978). That has the full covariance
however few the modes are, so no variance is dropped.

Stored runs are known by `xi`, so any change to the field that they give is a change of format.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.spatial import distance

from pce_sa.arrays import Array, blocks
from pce_sa.inputs.kernels import correlation, spectral_draw
from pce_sa.meshes.mesh import Places

LANDMARKS = 1200  # their eigenvectors take half a second
CANDIDATES = 15_000  # of the points, among which the landmarks are chosen
MOST_MODES = 400  # more than any budget resolves
MOST_SHAPE_VALUES = 25_000_000  # 200 MB
NEGLIGIBLE = 1e-7  # of the variance, for one mode
# Symmetric domains have equal eigenvalues, and rounding would then choose the modes: other ones on
# another machine. So weights and distances are made uneven by this much.
UNEVEN = 1e-3
CHIRP = np.array([13.0, 17.0, 7.0])  # radians along each axis; any would do


@dataclass(frozen=True, eq=False)
class KarhunenLoeve:
    """The field is centre + a Gaussian part, or with `log` the exponential of that.

    The part has the sd `scale` and a `kernel`, or else the covariance `records.T @ records`.
    """

    places: Places
    centre: Array  # (n,)
    log: bool
    scale: Array  # (n,)
    kernel: str = ""
    length: Array = field(default_factory=lambda: np.ones(1))  # along each axis
    records: Array | None = None
    time_kind: str = ""
    numbers: Array | None = None  # of the places in their mesh file, unless they are 1, 2, 3, ...
    landmarks: Array = field(default_factory=lambda: np.zeros(0, int))
    measure: Array = field(default_factory=lambda: np.zeros(0))  # that each landmark stands for
    analysis: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (modes, landmarks)
    variances: Array = field(default_factory=lambda: np.zeros(0))  # the modes' shares of all
    label: str = ""  # tells it from any other field among stored runs

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, tuple(getattr(self, own.name) for own in fields(self))

    def __len__(self) -> int:
        return len(self.variances)

    @property
    def rest(self) -> float:
        """The share of the variance that is in no mode."""
        return max(1 - float(self.variances.sum()), 0)

    @property
    def is_series(self) -> bool:
        return self.places.points.shape[1] == 1

    @property
    def has_rest(self) -> bool:
        return self.rest > 1e-12 or (self.records is None and len(self) < len(self.places))

    @cached_property
    def scaled_points(self) -> Array:
        """In correlation lengths."""
        return (self.places.points - self.places.points.mean(axis=0)) / self.length

    def covariance(self, rows: Array | slice, columns: Array) -> Array:
        if self.records is not None:
            return self.records[:, rows].T @ self.records[:, columns]
        r = distance.cdist(self.scaled_points[rows], self.scaled_points[columns])
        return self.scale[rows, None] * correlation(self.kernel, r) * self.scale[columns]

    @cached_property
    def shapes(self) -> Array:
        """(n, modes): the Gaussian part, where one mode is 1 and the others 0."""
        found = np.empty((len(self.places), len(self)))
        for rows in blocks(len(found), len(self.landmarks), 2**17):
            found[rows] = self.covariance(rows, self.landmarks) @ self.analysis.T
        return found

    @cached_property
    def landmark_shapes(self) -> Array:
        return self.covariance(self.landmarks, self.landmarks) @ self.analysis.T

    def values(self, xi: Array) -> Array:
        """The field (runs, n) for each row of modes, which also seeds that run's rest."""
        found = np.zeros((len(xi), len(self.places)))
        for row, own in zip(found, np.rint(1e6 * xi).astype("<i8")) if self.has_rest else ():
            seed = int.from_bytes(hashlib.sha256(own.tobytes()).digest()[:16], "little")
            row += self._draw(np.random.default_rng(seed)) * own.any()  # the nominal run has none
        found += (xi - found[:, self.landmarks] @ self.analysis.T) @ self.shapes.T + self.centre
        return np.exp(found) if self.log else found

    def _draw(self, rng: np.random.Generator) -> Array:
        if self.records is not None:
            return rng.normal(size=len(self.records)) @ self.records
        return self.scale * spectral_draw(self.kernel, self.scaled_points, rng)

    def modes_of(self, values: Array) -> Array:
        own = values[:, self.landmarks]
        return ((np.log(own) if self.log else own) - self.centre[self.landmarks]) @ self.analysis.T


def _received(*parts: Any) -> KarhunenLoeve:
    """A cluster's worker is sent its field with every run, and should find the shapes only once."""
    found = KarhunenLoeve(*parts)
    return _kept(found.label, found.time_kind).setdefault("field", found)


@lru_cache(4)
def _kept(label: str, time_kind: str) -> dict[str, KarhunenLoeve]:
    return {}


def expanded(field: KarhunenLoeve) -> KarhunenLoeve:
    """With its modes: all that are not negligible, as far as the limits allow."""
    places, count = field.places, len(field.places)
    # Bare points weigh equally: the weights only order the modes, and triangulations vary.
    equal = places.mesh.is_cloud and places.mesh.dimension > 1
    weights = np.ones(count) if equal else places.weights + 1e-3 * places.weights.mean()
    # Knuth's multiplicative hash, since numpy's generators may change from release to release.
    scatter = (np.arange(1, count + 1, dtype=np.uint64) ** 2 * 2654435761 % 2**32) / 2**31 - 1
    uneven, some = 1 + UNEVEN * scatter, np.sort(np.argsort(scatter, kind="stable")[:CANDIDATES])
    picks, nearest = _landmarks(field.scaled_points[some], uneven[some])
    landmarks, root = (
        some[picks],
        np.sqrt(np.bincount(nearest, (weights * uneven)[some], len(picks))),
    )
    covariance = root[:, None] * field.covariance(landmarks, landmarks) * root
    sizes, vectors = (own[..., ::-1] for own in np.linalg.eigh(covariance))
    most = min(MOST_MODES, max(MOST_SHAPE_VALUES // count, 25))
    kept = min(int((sizes > NEGLIGIBLE * sizes.sum()).sum()), most)
    # Signs go by a chirp in space, so that another mesh of the domain gets nearly the same fields.
    at = places.points[landmarks] - places.mesh.points.min(axis=0)
    phases = (at / np.ptp(places.mesh.points, axis=0).clip(1e-300)) ** 2 @ CHIRP[: at.shape[1]]
    reference = root * (1 + np.cos(phases) + UNEVEN * scatter[landmarks])
    vectors = vectors[:, :kept] * np.where(reference @ vectors[:, :kept] < 0, -1, 1)
    analysis = (root[:, None] * vectors / np.sqrt(sizes[:kept])).T
    field = replace(
        field, landmarks=landmarks, measure=root**2, analysis=analysis, variances=sizes[:kept]
    )
    # Landmarks take what lies between them for part of their modes, so all points measure those.
    shapes, measure = field.shapes, weights * uneven
    shares = np.einsum("n,nk,nk->k", measure, shapes, shapes) / (measure @ field.scale**2)
    field = replace(field, variances=shares, label=_label(field, weights))
    vars(field)["shapes"] = shapes
    return field


def _landmarks(points: Array, uneven: Array) -> tuple[Array, Array]:
    """Each is the farthest from those before it. Also gives every point's nearest one."""
    if len(points) <= LANDMARKS:
        return np.arange(len(points)), np.arange(len(points))
    axes, picks = np.ascontiguousarray(points.T), [0]
    gaps, nearest = np.full(len(points), np.inf), np.zeros(len(points), int)
    for k in range(LANDMARKS):
        squares = sum((axis - axis[picks[k]]) ** 2 for axis in axes) * uneven[picks[k]] * uneven
        nearest[closer := squares < gaps] = k
        gaps[closer] = squares[closer]
        if not gaps.any() or k == LANDMARKS - 1:
            break
        picks.append(int(gaps.argmax()))
    return np.array(picks), nearest


def _label(field: KarhunenLoeve, weights: Array) -> str:
    """To a millionth of each spread, so that rounding alone does not make it another field."""
    hashed = hashlib.sha256(f"{field.kernel} {field.log} {len(field)}".encode())
    parts = field.places.points, field.length, weights, field.centre, field.scale, field.records
    for part in (own for own in parts if own is not None):
        ends = np.array([part.min(), part.max()])
        spread = max(np.ptp(part), 1e-6 * abs(ends).max()) or 1
        hashed.update(" ".join(f"{end:.9g}" for end in ends).encode())
        hashed.update(np.rint((part - ends[0]) / spread * 999_983).astype("<i4").tobytes())
    if field.numbers is not None:
        hashed.update(field.numbers.tobytes())
    return f"field {hashed.hexdigest()[:12]}"
