"""Bayesian regression alone, as a building block of composed surrogates.

It is far quicker than the stacked regression, and has leave-one-out predictions in closed form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.expansion import Expansion, side_by_side
from pce_sa.surrogate.regression.posterior import LinearModel
from pce_sa.surrogate.regression.prior import learn_prior, neutral_prior
from pce_sa.surrogate.regression.stacking import prior_runs

TERMS = 400
MAX_RANK = 30
NEGLIGIBLE = 1e-7  # of the variance; no composed surrogate is this accurate
GROUP_EDGES = (0, 1, 4)  # the leading component has a prior of its own, and the others share two


class Kernel:
    """The covariance of the outputs at the runs under one prior."""

    def __init__(self, model: LinearModel):
        self.model = model
        matrix = (model.design * model.variances) @ model.design.T
        size = np.trace(matrix) / len(matrix)
        # A large constant stands in for the flat prior of the mean.
        self.matrix = (matrix + np.diag(model.noise + 1e-10 * size)) / size + 10

    @classmethod
    def neutral(cls, variables: Sequence[Variable], xi: Array) -> Self:
        return cls(LinearModel.of(neutral_prior(variables), variables, xi, TERMS))

    @classmethod
    def learnt(
        cls, variables: Sequence[Variable], xi: Array, y: Array, rows: Array | None = None
    ) -> Self:
        """`y` holds the values at the `rows` of `xi`; by default, at all."""
        few = prior_runs(len(variables))
        if not np.ptp(y[:few], axis=0).all():
            return cls.neutral(variables, xi)
        prior = learn_prior(variables, (xi if rows is None else xi[rows])[:few], y[:few])
        return cls(LinearModel.of(prior, variables, xi, TERMS))

    @cached_property
    def inverse(self) -> Array:
        return linalg.cho_solve(linalg.cho_factor(self.matrix), np.eye(len(self.matrix)))

    def left_out(self, y: Array) -> Array:
        """Each row as predicted from the others (Rasmussen and Williams 2006, equation 5.12)."""
        return y - self.inverse @ (y - y.mean(axis=0)) / np.diag(self.inverse)[:, None]

    def completed(self, table: Array) -> Array:
        """Fill rows that end early in NaN, each column from the rows that have it.

        With the longest rows first, one Cholesky factor conditions on every prefix of them: a
        missing cell is one whose innovation is zero.
        """
        missing = np.isnan(table)
        if not missing.any():
            return table
        order, mean = np.argsort(missing.sum(axis=1), kind="stable"), np.nanmean(table, axis=0)
        factor = np.linalg.cholesky(self.matrix[np.ix_(order, order)])
        known = np.where(missing, 0, table - mean)[order]
        innovations = linalg.solve_triangular(factor, known, lower=True, check_finite=False)
        return (factor @ (innovations * ~missing[order]))[np.argsort(order)] + mean


@dataclass(frozen=True, eq=False)
class LowRank:
    """mean + expansion(xi) @ loadings. Beyond the outermost runs it is extrapolated linearly."""

    expansion: Expansion
    loadings: Array  # (rank, columns)
    mean: Array
    limits: Array  # (2, d)

    def scores(self, xi: Array) -> Array:
        inside = np.clip(xi, *self.limits)
        values, rows = self.expansion(inside), np.flatnonzero((inside != xi).any(axis=1))
        if len(rows):  # the mirror image of the fit about its edge has its value and slope there
            mirrored = np.clip(2 * inside[rows] - xi[rows], *self.limits)
            values[rows] = 2 * values[rows] - self.expansion(mirrored)
        return values

    def __call__(self, xi: Array) -> Array:
        return self.scores(xi) @ self.loadings + self.mean


def sampled_limits(variables: Sequence[Variable], xi: Array) -> Array:
    """The runs' range, or the input's own where the runs come near its end."""
    ends = np.array([variable.bounds for variable in variables]).T
    sampled = np.array([xi.min(axis=0), xi.max(axis=0)])
    near = (abs(ends - sampled) < 0.5) | [variable.categorical for variable in variables]
    return np.where(near, ends + np.array([[-1e-6], [1e-6]]), sampled)


def fit_low_rank(variables: Sequence[Variable], xi: Array, table: Array) -> tuple[LowRank, Array]:
    """Also gives the leave-one-out predictions."""
    mean = table.mean(axis=0)
    centred = table - mean
    squares, vectors = np.linalg.eigh(centred @ centred.T)
    rank = int(np.clip((np.cumsum(squares) > NEGLIGIBLE * squares.sum()).sum(), 1, MAX_RANK))
    scores = vectors[:, ::-1][:, :rank]
    loadings, sizes = scores.T @ centred, np.sqrt(np.maximum(squares[::-1][:rank], 1e-300))
    groups = [scores[:, g] for g in np.split(np.arange(rank), GROUP_EDGES[1:]) if len(g)]
    kernels = [Kernel.learnt(variables, xi, group[:, :4]) for group in groups]
    joined = side_by_side([kernel.model.fit(group) for kernel, group in zip(kernels, groups)])
    left_out = np.hstack([kernel.left_out(group) for kernel, group in zip(kernels, groups)])
    # Components and terms far below the fit's own error only slow down its sampling.
    floor = min(((left_out - scores) ** 2).sum(axis=0) @ sizes**2, 1e-3 * sizes @ sizes)
    rank = max(int((np.cumsum(sizes[::-1] ** 2) > 0.1 * floor).sum()), 1)
    weight = ((joined.coefficients * sizes)[:, :rank] ** 2).sum(axis=1)
    order, kept = np.argsort(weight[1:]) + 1, np.ones(len(weight), bool)
    kept[order] = np.cumsum(weight[order]) > 0.02 * floor
    expansion = Expansion(joined.variables, joined.indices[kept], joined.coefficients[kept, :rank])
    fitted = LowRank(expansion, loadings[:rank], mean, sampled_limits(variables, xi))
    return fitted, left_out @ loadings + mean
