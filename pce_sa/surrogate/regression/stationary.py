"""A stationary Gaussian process, which suits high-order interactions and functions of a few
directions (Rasmussen and Williams 2006, 4.2 and 5.1)."""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from pce_sa.arrays import Array, blocks
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.pilot import Pilot
from pce_sa.surrogate.regression.process import Kernel, Process
from pce_sa.surrogate.regression.solver import Solver, minimised
from pce_sa.surrogate.training import COMPONENTS, Fitted, Training
from pce_sa.surrogate.tuning import EXACT, KERNEL_POINTS

# Logarithms of the inverse length scales, in standard deviations: their prior mean alone and beside
# free directions, and their spread.
LEVEL, LEVEL_BESIDE, SPREAD = -1.0, -3.5, 1.5


def _squared_distances(first: Array, second: Array) -> Array:
    squares = first @ (-2 * second.T)
    squares += (first**2).sum(axis=1)[:, None]
    squares += (second**2).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


def _parts(squares: Array) -> tuple[Array, Array, Array]:
    """The Gaussian kernel, Matern's 5/2, and the latter's derivative by the squared distance."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    return np.exp(-squares / 2), (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay


@dataclass(frozen=True, eq=False)
class StationaryKernel(Kernel):
    """k = (1 - roughness) exp(-r^2 / 2) + roughness Matern_5/2(r), r = |(xi - xi') metric|."""

    metric: Array  # (d, coordinates)
    roughness: float
    centre: Array | float = 0.0  # it keeps the digits of runs that crowd one place

    def coordinates(self, xi: Array) -> Array:
        return (xi - self.centre) @ self.metric

    def __call__(self, first: Array, second: Array) -> Array:
        smooth, rough, _ = _parts(_squared_distances(first, second))
        return smooth + self.roughness * (rough - smooth)

    def diagonal(self, at: Array) -> Array:
        return np.ones(len(at))


@dataclass(frozen=True, eq=False)
class GaussianProcess(Function):
    metric: Array  # (d, coordinates)
    centres: Array  # (runs, coordinates)
    weights: Array  # (runs,) or (runs, columns)
    mean: float | Array
    roughness: float  # the share of Matern's kernel

    def __call__(self, xi: Array) -> Array:
        at, weights = xi @ self.metric, self.weights.reshape(len(self.centres), -1)
        values = np.zeros((len(xi), weights.shape[1])) + self.mean
        # One product gives -r^2 / 2 = a.c - |a|^2 / 2 - |c|^2 / 2. The rest is done in place.
        at = np.column_stack([at, np.ones(len(at)), -(at**2).sum(axis=1) / 2])
        halves = -(self.centres**2).sum(axis=1) / 2
        centres = np.vstack([self.centres.T, halves, np.ones(len(halves))])
        for rows in blocks(len(xi), len(halves), 2**14):
            table = np.minimum(at[rows] @ centres, 0)
            values[rows] += (1 - self.roughness) * (np.exp(table) @ weights)
            if self.roughness:
                table *= -10
                r = np.sqrt(table)
                table *= 1 / 3
                table += r
                table += 1
                table *= np.exp(np.negative(r, out=r), out=r)
                values[rows] += self.roughness * (table @ weights)
        return values

    @property
    def cost(self) -> float:
        return 60.0 * len(self.centres)

    def thinned(self, xi: Array) -> Self:
        """On fewer centres, by least squares at a fair sample `xi` that has several for each."""
        if len(self.centres) <= KERNEL_POINTS:
            return self
        centres = xi[:KERNEL_POINTS] @ self.metric
        design = replace(self, centres=centres, weights=np.eye(len(centres)), mean=0.0)(xi)
        weights = np.linalg.lstsq(design, self(xi) - self.mean, rcond=1e-12)[0]
        return replace(self, centres=centres, weights=weights)


class StationaryLikelihood:
    """Distance has a scale along each input, and may count the `directions` (d, count) too."""

    def __init__(self, xi: Array, y: Array, directions: Array):
        self._xi, self._directions = xi[:KERNEL_POINTS], directions
        self.y = ((y - y.mean()) / y.std())[:KERNEL_POINTS]
        self.by_y = np.zeros(self.y.shape)
        self.start = np.append(np.zeros(2 + xi.shape[1]), 0.5 * np.sqrt(xi.shape[1]) * directions)

    def unpack(self, theta: Array) -> tuple[Array, float, float]:
        width, count = self._directions.shape
        level = (LEVEL_BESIDE if count else LEVEL) - np.log(width / 4) / 2
        scales = np.exp(np.clip(level + SPREAD * theta[2 : 2 + width], -30, 5))
        directions = theta[2 + width :].reshape(width, count) / np.sqrt(width)
        metric = np.hstack([np.diag(scales), directions])
        return metric, float(special.expit(4 * theta[1])), float(np.exp(min(6 * theta[0] - 9, 9)))

    def __call__(self, theta: Array) -> tuple[float, Array]:
        metric, roughness, noise = self.unpack(theta)
        at, width = self._xi @ metric, len(metric)
        smooth, rough, slope = _parts(_squared_distances(at, at))
        kernel = smooth + roughness * (rough - smooth) + (noise + EXACT) * np.eye(len(at))
        value, by_kernel, self.by_y = Solver(kernel, strict=True).deviance(self.y)
        by_square = by_kernel * (roughness * slope - (1 - roughness) / 2 * smooth)
        by_metric = 4 * self._xi.T @ (by_square.sum(axis=1)[:, None] * at - by_square @ at)
        gradient = [
            [6 * noise * np.trace(by_kernel)],
            [4 * roughness * (1 - roughness) * np.vdot(by_kernel, rough - smooth)],
            SPREAD * np.diag(by_metric) * np.diag(metric),
            by_metric[:, width:].ravel() / np.sqrt(width),
        ]
        return value + float(theta @ theta) / 2, np.concatenate(gradient) + theta


@dataclass(frozen=True)
class Stationary:
    """A regressor with so many free `directions`.

    If it is `whitened`, its scales are along the principal axes of runs that crowd one place.
    """

    directions: int = 0
    whitened: bool = False

    def likelihood(self, runs: Training) -> StationaryLikelihood:
        """The directions start as a pilot fit's active subspace (Constantine 2015)."""
        xi, width = runs.xi, len(runs.variables)
        directions = np.zeros((width, 0))
        if self.directions:
            pilot, y = Pilot(runs), runs.y[:, 0]
            rough = pilot.expansion(pilot.fit((y - y.mean()) / y.std(), np.ones(len(y), bool))[0])
            slopes = np.hstack([rough(xi + h) - rough(xi - h) for h in 0.1 * np.eye(width)])
            directions = np.linalg.eigh(slopes.T @ slopes)[1][:, -self.directions :]
        return StationaryLikelihood(xi, runs.y, directions)

    def process(self, runs: Training) -> Process:
        """It sees none of a random field's small modes."""
        leading = [not variable.is_minor for variable in runs.variables]
        centre, frame = runs.xi.mean(axis=0), np.eye(len(leading))[:, leading]
        if self.whitened:
            centred = (runs.xi - centre) @ frame
            sizes, axes = np.linalg.eigh(centred.T @ centred / len(centred))
            frame = frame @ axes / np.sqrt(sizes + 1e-6 * sizes[-1])
        variables = tuple(itertools.compress(runs.variables, leading))
        xi = (runs.xi - centre if self.whitened else runs.xi) @ frame
        likelihood = self.likelihood(Training(variables, xi, runs.components))
        metric, roughness, noise = likelihood.unpack(minimised(likelihood, likelihood.start)[0])
        kernel = StationaryKernel(frame @ metric, roughness, centre)
        return Process(kernel, noise + EXACT, runs.xi, runs.y)

    def __call__(self, runs: Training, theta: Array | None = None) -> Fitted | None:
        """`theta` are the parameters of its `likelihood`, if they are known."""
        if self.directions >= len(runs.variables):
            return None
        likelihood = self.likelihood(runs.with_values(runs.y[:, :COMPONENTS]))
        theta = minimised(likelihood, likelihood.start)[0] if theta is None else theta
        metric, roughness, noise = likelihood.unpack(theta)
        process = Process(StationaryKernel(metric, roughness), noise + EXACT, runs.xi, runs.y)
        mean = process.solver.mean(runs.y)
        function = GaussianProcess(metric, runs.xi @ metric, process.weights, mean, roughness)
        how, fact = "was fitted by a Gaussian process", ""
        if along := ("", "one direction", "two directions")[self.directions]:
            how += f" with {along} of its own"
            fact = f"varies mainly along {along} of the inputs"
        return Fitted(function, process.solver.left_out(runs.y), how, fact)
