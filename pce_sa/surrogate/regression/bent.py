"""A plane that bends a little. Few runs are enough for it, since its prior can be another's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.surrogate.regression.process import Kernel, Process

#: The prior variances of the `BentKernel`'s parts and of the noise, for a slope of 1.
USUAL_BENDS = np.array([0.05, 0.05, 0.02, 0.02, 0.005]) ** 2
LENGTH = 6.0  # along the slope, in the inputs' sd, over which a bend changes


def least_runs(width: int) -> int:
    """A plane, and two to test it."""
    return width + 3


@dataclass(frozen=True, eq=False)
class BentKernel(Kernel):
    """k = plane q + bends . (s^2, s q, a, q^2) exp(-((t - t') / LENGTH)^2 / 2).

    With (u, t) = (xi - centre) frame, q = u.u' / d is alike in all directions, s = t t' is along
    the slope alone, and a = u^2.u'^2 / d is along each input.
    """

    centre: Array
    frame: Array  # (d, coordinates), then the slope's direction as one more column
    plane: float
    bends: Array

    def coordinates(self, xi: Array) -> Array:
        return (xi - self.centre) @ self.frame

    def parts(self, first: Array, second: Array) -> tuple[Array, Array]:
        """q, and the four that bend."""
        u, v, width = first[:, :-1], second[:, :-1], first.shape[1] - 1
        t, other = first[:, -1:], second[:, -1]
        q, parts = _parts(t * other, u @ v.T / width, u**2 @ v.T**2 / width)
        return q, parts * np.exp(-(((t - other) / LENGTH) ** 2) / 2)

    def _sum(self, q: Array, parts: Array) -> Array:
        return self.plane * q + (self.bends @ parts.reshape(len(parts), -1)).reshape(q.shape)

    def __call__(self, first: Array, second: Array) -> Array:
        return self._sum(*self.parts(first, second))

    def diagonal(self, at: Array) -> Array:
        squares = at[:, :-1] ** 2
        return self._sum(*_parts(at[:, -1] ** 2, squares.mean(axis=1), (squares**2).mean(axis=1)))


def _parts(s: Array, q: Array, a: Array) -> tuple[Array, Array]:
    return q, np.array([s * s, s * q, a, q * q])


@dataclass(frozen=True, eq=False)
class Bent:
    process: Process
    kernel: BentKernel
    size: float  # of the slope

    @classmethod
    def of(cls, xi: Array, y: Array, leading: Array, bends: Array = USUAL_BENDS) -> Self:
        """Of values `y` (runs,) whose sd over all inputs is near 1, in some `leading` columns.

        With too few runs for a plane, it is taken to rise from the inputs' middle to them.
        """
        centre = xi.mean(axis=0) * leading
        u, slope, plane = xi * leading - centre, 2 * centre / (np.linalg.norm(centre) or 1), 1.0
        if len(y) >= least_runs(int(leading.sum())):
            slope, plane = np.linalg.solve(u.T @ u + 1e-3 * np.eye(len(centre)), u.T @ y), 100.0
        size = float(np.linalg.norm(slope)) + 1e-9
        frame = np.column_stack([np.eye(len(centre))[:, leading], slope / size])
        kernel = BentKernel(centre, frame, plane, bends[:-1])
        return cls(Process(kernel, bends[-1], xi, y[:, None]), kernel, size)

    @property
    def direction(self) -> Array:
        return self.kernel.frame[:, -1]

    @cached_property
    def scale(self) -> float:
        """Of its variances. The prior's, which is the slope's square, counts as two runs."""
        runs, width = len(self.process.y), self.kernel.frame.shape[1] - 1
        if runs < least_runs(width):
            return self.size**2
        return (self.process.scale * runs + 2 * self.size**2) / (runs - width + 1)

    @property
    def evidence(self) -> Array:
        """For each of the bends, the sum of its squared coefficients and how many the runs decide.

        Their ratio is its variance, by MacKay's (1992) update.
        """
        process, at = self.process, self.kernel.coordinates(self.process.xi)
        parts = np.array([*self.kernel.parts(at, at)[1], np.eye(len(at))])
        bends, weights = np.append(self.kernel.bends, process.noise), process.weights[:, 0]
        squares = bends**2 * (parts @ weights @ weights) / self.size**2
        return np.array([squares, bends * np.einsum("kij,ij->k", parts, process.solver.precision)])


def learnt_bends(planes: list[Bent]) -> Array:
    """Those that suit all these planes; the usual ones count as a tenth of a coefficient."""
    squares, counts = np.sum([plane.evidence for plane in planes], axis=0)
    return (squares + USUAL_BENDS / 10) / (counts.clip(0) + 1 / 10)
