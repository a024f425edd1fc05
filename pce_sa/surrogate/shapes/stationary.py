"""A stationary Gaussian process, which suits high-order interactions and functions of a few
directions (Rasmussen and Williams 2006, 4.2 and 5.1)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.regression.evidence import IMPOSSIBLE, deviance
from pce_sa.surrogate.shapes.latent import Fitted

LEARNT_RUNS = 300
# Logarithms of the inverse length scales, in standard deviations: their prior mean alone and beside
# free directions, and their spread.
LEVEL, LEVEL_BESIDE, SPREAD = -1.0, -3.5, 1.5
LEAST_NOISE = 1e-10


def _squared_distances(first: Array, second: Array) -> Array:
    found = first @ (-2 * second.T)
    found += (first**2).sum(axis=1)[:, None]
    found += (second**2).sum(axis=1)
    return np.maximum(found, 0, out=found)


def _parts(squares: Array) -> tuple[Array, Array, Array]:
    """The Gaussian kernel, Matern's 5/2, and the latter's derivative by the squared distance."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    return np.exp(-squares / 2), (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    metric: Array  # (d, coordinates)
    centres: Array  # (runs, coordinates)
    weights: Array
    mean: float
    roughness: float  # the share of Matern's kernel

    def __call__(self, xi: Array) -> Array:
        found, at = np.full(len(xi), self.mean), xi @ self.metric
        for rows in blocks(len(xi), len(self.centres), 2**15):
            squares = _squared_distances(at[rows], self.centres)
            if self.roughness:
                r = np.sqrt(5 * squares)
                found[rows] += (
                    self.roughness * ((1 + r + 5 / 3 * squares) * np.exp(-r)) @ self.weights
                )
            found[rows] += (1 - self.roughness) * (np.exp(-0.5 * squares) @ self.weights)
        return found

    @property
    def cost(self) -> float:
        return 60.0 * len(self.centres)


class StationaryEngine:
    """Distance has a scale along each input, and may count the `directions` (d, count) too."""

    def __init__(self, xi: Array, y: Array, directions: Array):
        self._xi, self._directions = xi[:LEARNT_RUNS], directions
        self.y = ((y - y.mean()) / y.std())[:LEARNT_RUNS, None]
        self.by_y = np.zeros(self.y.shape)

    def start(self) -> Array:
        width = len(self._directions)
        return np.append(np.zeros(2 + width), 0.5 * np.sqrt(width) * self._directions)

    def _unpack(self, theta: Array) -> tuple[Array, float, float]:
        width, count = self._directions.shape
        level = (LEVEL_BESIDE if count else LEVEL) - np.log(width / 4) / 2
        scales = np.exp(np.clip(level + SPREAD * theta[2 : 2 + width], -30, 5))
        metric = np.hstack(
            [np.diag(scales), theta[2 + width :].reshape(width, count) / np.sqrt(width)]
        )
        return metric, float(special.expit(4 * theta[1])), float(np.exp(min(6 * theta[0] - 9, 9)))

    def __call__(self, theta: Array) -> tuple[float, Array]:
        metric, roughness, noise = self._unpack(theta)
        at, width = self._xi @ metric, len(metric)
        smooth, rough, slope = _parts(_squared_distances(at, at))
        kernel = smooth + roughness * (rough - smooth) + (noise + LEAST_NOISE) * np.eye(len(at))
        if (found := deviance(kernel, self.y)) is None:
            return IMPOSSIBLE + float(theta @ theta), 2 * theta
        value, by_kernel, self.by_y = found
        by_square = by_kernel * (roughness * slope - (1 - roughness) / 2 * smooth)
        by_metric = 4 * self._xi.T @ (by_square.sum(axis=1)[:, None] * at - by_square @ at)
        gradient = [
            [6 * noise * np.trace(by_kernel)],
            [4 * roughness * (1 - roughness) * np.vdot(by_kernel, rough - smooth)],
            SPREAD * np.diag(by_metric) * np.diag(metric),
            by_metric[:, width:].ravel() / np.sqrt(width),
        ]
        return value + float(theta @ theta) / 2, np.concatenate(gradient) + theta

    def fitted(self, theta: Array, xi: Array, y: Array) -> Fitted:
        metric, roughness, noise = self._unpack(theta)
        at = xi @ metric
        smooth, rough, _ = _parts(_squared_distances(at, at))
        kernel = smooth + roughness * (rough - smooth) + (noise + LEAST_NOISE) * np.eye(len(at))
        inverse = linalg.cho_solve(linalg.cho_factor(kernel), np.eye(len(at)))
        to_mean = inverse.sum(axis=1)
        mean = float(to_mean @ y / to_mean.sum())
        weights, own = inverse @ (y - mean), np.diag(inverse) - to_mean**2 / to_mean.sum()
        count = self._directions.shape[1]
        found = (
            f"varies mainly along {('one direction', 'two directions')[count - 1]} of the inputs"
        )
        function = GaussianProcess(metric, at, weights, mean, roughness)
        return Fitted(
            function, y - weights / own, found if count else "was fitted by a Gaussian process"
        )
