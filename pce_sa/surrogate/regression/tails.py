"""Extrapolate a regression into the tails that no run has visited.

A polynomial that fits the runs closely can be wild just beyond them, and for an unbounded input
that region holds most of a high degree's norm. Held-out runs cannot show it. So we continue the
fit beyond the outermost runs by degree 0, 1, 2, ... and stop where one more degree changes least.
That least change is the uncertainty of the tail. A true polynomial is continued exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable, alternative_variable
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.chaos.terms import unique_rows
from pce_sa.surrogate.regression.prior import DEGREE
from pce_sa.surrogate.regression.sparse import MAX_DEGREE

STEP = 0.5  # standard deviations between the points that a continuation passes through


@dataclass(frozen=True, eq=False)
class Extrapolated:
    expansion: Expansion
    error: Array  # (d, components, components): the covariance of the tail's error along each input
    variance: Array  # the same for the part of the fit that lies in the tail


def extrapolate_tails(expansion: Expansion, xi: Array, mse: float) -> Extrapolated:
    """`mse` is the held-out error."""
    width, rank = len(expansion.variables), expansion.coefficients.shape[1]
    error, variance = np.zeros((2, width, rank, rank))
    for i, variable in enumerate(expansion.variables):
        low, high = variable.bounds
        edges = xi[:, i].min(), xi[:, i].max()
        sides = [(e, s) for e, end, s in zip(edges, (low, high), (1, -1)) if abs(e - end) > STEP]
        top = expansion.degree(i)
        if variable.categorical or not sides or top < 3 or edges[1] - edges[0] < STEP:
            continue
        tail = _Tail(variable, sides, edges[1] - edges[0])
        fibres = _fibres(expansion, i)
        raw = tail.polynomials(top)
        continued = [tail.continued(top, order) for order in range(min(top, DEGREE) + 1)]
        steps = [tail.covariance(fibres, b - a) for a, b in zip(continued, [*continued[1:], raw])]
        sizes = [np.trace(step) for step in steps]
        # One step can be small by chance; two in a row rarely are.
        order = 1 + int(np.argmin(np.add(sizes[1:-1], sizes[2:]) + 0.02 * np.array(sizes[:-2])))
        error[i] = steps[order] + steps[order + 1]
        variance[i] = tail.covariance(fibres, continued[order])
        # Where the steps only grow, they show the fit's ripples; no tail is off by twice its size.
        error[i] *= min(1, 2 * np.trace(variance[i]) / (np.trace(error[i]) or 1))
        excess = tail.covariance(fibres, raw - continued[order])
        if tail.is_determined(top, mse, np.trace(error[i])):
            error[i] = 0
        elif np.trace(excess) > 2 * np.trace(error[i]):
            # Polynomials in a lognormal value cannot follow a tame tail; those in its score can.
            variable = alternative_variable(variable) if variable.warp == "none" else variable
            matrix, lost = tail.projection(continued[order], variable)
            error[i] += tail.covariance(fibres, lost, whole=True)
            tolerance = 1e-3 * np.trace(error[i]) / max(expansion.variance.sum(), 1e-300)
            expansion = expansion.mapped(i, matrix, variable).pruned(min(tolerance, 1e-6))
        else:
            error[i] += excess
    return Extrapolated(expansion, error, variance)


class _Tail:
    """One input beyond its outermost runs. `sides` are each edge and the direction inwards."""

    def __init__(self, variable: Variable, sides: Sequence[tuple[float, int]], span: float):
        self._variable, self._sides, self._span = variable, sides, span
        self._values, self._mass = variable.law.atoms
        self._xi = variable.standardise(self._values)
        self._outside = np.any([(edge - self._xi) * inwards > 0 for edge, inwards in sides], axis=0)

    def polynomials(self, top: int) -> Array:
        return self._variable.polynomials(self._xi, top)

    def continued(self, top: int, order: int) -> Array:
        """psi[0..top], with each tail replaced by a curve of degree `order`."""
        psi = self.polynomials(top)
        step = min(STEP, self._span / max(order, 1))
        for edge, inwards in self._sides:
            outside = (edge - self._xi) * inwards > 0
            nodes = edge + inwards * step * np.arange(order + 1)
            differences = self._variable.polynomials(nodes, top)
            place = (self._xi[outside] - edge) * inwards / step
            newton, curve = np.ones(len(place)), np.zeros((top + 1, len(place)))
            for k in range(order + 1):
                curve += differences[:, :1] * newton
                differences, newton = np.diff(differences), newton * (place - k) / (k + 1)
            psi[order + 1 :, outside] = curve[order + 1 :]
        return psi

    def covariance(self, fibres: Array, functions: Array, whole: bool = False) -> Array:
        """Of the components, over the tails or the `whole`, with psi replaced by `functions`."""
        weighted = (functions * np.sqrt(self._mass))[:, self._outside | whole]
        parts = np.vstack(np.linalg.qr(weighted.T).R @ fibres)
        return parts.T @ parts

    def projection(self, functions: Array, target: Variable) -> tuple[Array, Array]:
        """Their coefficients in the polynomials of `target`, and what those leave out."""
        degree = min(max(MAX_DEGREE, len(functions) - 1), target.max_degree)
        basis = target.polynomials(target.standardise(self._values), degree)
        matrix = (functions * self._mass) @ basis.T
        matrix[0] = np.eye(1, degree + 1)
        return matrix, functions - matrix @ basis

    def is_determined(self, top: int, mse: float, alternative: float) -> bool:
        """Whether the runs decide the raw polynomial's tails better than a continuation could."""
        weighted = (self.polynomials(top) * np.sqrt(self._mass))[:, ~self._outside]
        return bool(mse < alternative * np.linalg.svd(weighted, compute_uv=False)[-1] ** 2)


def _fibres(expansion: Expansion, axis: int) -> Array:
    """Coefficients by (term of the other inputs, degree of this one, column)."""
    others = expansion.indices.copy()
    others[:, axis] = 0
    fibre = unique_rows(others)[1]
    degrees = expansion.indices[:, axis]
    table = np.zeros((fibre.max() + 1, int(degrees.max()) + 1, expansion.coefficients.shape[1]))
    table[fibre, degrees] = expansion.coefficients
    return table
