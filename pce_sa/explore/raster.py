"""A mesh as pixels, so that a new map costs the same however fine the mesh is."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from PIL import Image, ImageDraw

from pce_sa.arrays import Array
from pce_sa.meshes.mesh import POINT, Places
from pce_sa.meshes.view import view_of
from pce_sa.report.maps import LONGEST, SHADE

PIXELS = 50_000
STROKE = 4  # pixels: a line's width, and a dot's radius


@dataclass(frozen=True, eq=False)
class Raster:
    corners: Array  # (rows, columns, corners) the places around each pixel; the first row is lowest
    weights: Array  # of those; NaN where the mesh is not
    box: tuple[float, float, float, float]  # left, bottom, width, height
    labels: tuple[str, ...] = ()  # of the axes, if they are the mesh's own
    shade: Array | None = None  # (rows, columns) how much darker a solid's face is drawn

    @classmethod
    def of_grid(cls, rows: int, columns: int) -> Self:
        """Of a plain array."""
        side = int(PIXELS**0.5)
        picks = (np.linspace(0, n - 1, min(n, side)).round().astype(int) for n in (rows, columns))
        corners = np.arange(rows * columns).reshape(rows, columns)[np.ix_(*picks)][..., None]
        return cls(corners, np.ones(corners.shape), (-0.5, -0.5, columns, rows), ("column", "row"))

    @classmethod
    def of_mesh(cls, places: Places) -> Self:
        view = view_of(places.mesh)
        at = view.at[view.simplices]
        low, size = at.min(axis=(0, 1)), np.ptp(at, axis=(0, 1))
        margin = 0.03 * size.max() * (at.shape[1] < 3) + 1e-3 * size.max()
        low, size = low - margin, size + 2 * margin
        aspect = np.clip(size[0] / size[1], 1 / LONGEST, LONGEST)
        shape = np.sqrt([PIXELS * aspect, PIXELS / aspect]).astype(int)
        at = (at - low) / size * shape - 0.5
        owners = _owners(at, shape)
        weights = _barycentric(at[owners], np.stack(np.meshgrid(*map(np.arange, shape)), axis=-1))
        corners = view.simplices[owners]
        if places.on != POINT:
            corners, weights = view.cells[owners][..., None], np.ones((*owners.shape, 1))
        weights[owners < 0] = np.nan
        shade = None
        if view.facing is not None:
            shade = SHADE * (1 - view.facing / view.facing.max())[owners] * (owners >= 0)
        labels = tuple("xyz"[k] for k in view.axes)
        return cls(corners, weights, (low[0], low[1], size[0], size[1]), labels, shade)

    def image(self, values: Array) -> Array:
        """`values` are by place."""
        return np.einsum("rck,rck->rc", values[self.corners], self.weights)

    def place_at(self, x: float, y: float) -> int | None:
        left, bottom, width, height = self.box
        rows, columns = self.corners.shape[:2]
        row, column = int((y - bottom) / height * rows // 1), int((x - left) / width * columns // 1)
        if not (0 <= row < rows and 0 <= column < columns):
            return None
        weights = self.weights[row, column]
        return None if np.isnan(weights[0]) else int(self.corners[row, column, weights.argmax()])

    def position(self, place: int) -> tuple[float, float] | None:
        """Where it is drawn; None if it is hidden."""
        nearness = np.nan_to_num(self.weights * (self.corners == place)).sum(axis=-1)
        if not nearness.any():
            return None
        row, column = np.argwhere(nearness == nearness.max()).mean(axis=0) + 0.5
        left, bottom, width, height = self.box
        return left + width * column / nearness.shape[1], bottom + height * row / len(nearness)


def _owners(at: Array, shape: Array) -> Array:
    """The last simplex that is drawn on each pixel, or -1."""
    image = Image.new("I", (int(shape[0]), int(shape[1])), -1)
    draw = ImageDraw.Draw(image)
    for k, corners in enumerate(at.round().reshape(len(at), -1).tolist()):
        if len(corners) == 6:
            draw.polygon(corners, k)
        elif len(corners) == 4:
            draw.line(corners, k, STROKE)
        else:
            draw.circle(corners, STROKE, k)
    return np.asarray(image)


def _barycentric(corners: Array, pixels: Array) -> Array:
    """Weights of the `corners` (..., k, 2) that give the `pixels` (..., 2), kept inside."""
    if corners.shape[-2] == 1:
        return np.ones(corners.shape[:-1])
    edges, offset = corners[..., 1:, :] - corners[..., :1, :], pixels - corners[..., 0, :]
    gram = edges @ edges.swapaxes(-1, -2) + 1e-9 * np.eye(edges.shape[-2])
    others = np.linalg.solve(gram, edges @ offset[..., None])[..., 0]
    weights = np.concatenate([1 - others.sum(axis=-1, keepdims=True), others], axis=-1).clip(0)
    return weights / weights.sum(axis=-1, keepdims=True)
