"""Bayesian regression on polynomials (Rasmussen and Williams 2006, 2.1).

Alone it is far quicker than the stack, and has leave-one-out predictions in closed form, so it is
the regressor inside most wrappers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.components import MAX_COMPONENTS
from pce_sa.surrogate.chaos.expansion import Expansion, side_by_side
from pce_sa.surrogate.chaos.terms import Basis
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.prior import (
    Likelihood,
    Prior,
    features,
    learn_prior,
    neutral_prior,
    prior_runs,
)
from pce_sa.surrogate.regression.solver import Solver
from pce_sa.surrogate.training import Fitted, Training
from pce_sa.surrogate.tuning import NEGLIGIBLE, PRUNED, SMOOTH, TERMS

COMPONENT_TERMS = 400
GROUP_EDGES = (1, 4)  # the leading component has a prior of its own, and the others share two


@dataclass(frozen=True, eq=False)
class LinearModel:
    """y = mean + design @ c + noise, with c ~ N(0, variances) and a flat prior on the mean."""

    variables: tuple[Variable, ...]
    indices: Array  # (terms, d), without the constant
    design: Array  # (n, terms)
    variances: Array  # (terms,)
    noise: Array  # (n,)

    @classmethod
    def of(cls, prior: Prior, variables: Sequence[Variable], xi: Array, terms: int) -> LinearModel:
        indices = prior.likeliest_terms(terms)
        design, variances = Basis(variables, indices)(xi).T, prior.variances(indices)
        # The terms left out act as noise, more of it far from the centre.
        whole = prior.kernel_diagonal(features(variables, xi))
        noise = np.maximum(whole - design**2 @ variances, 0) + prior.noise + 1e-13 * whole
        return cls(tuple(variables), indices, design, variances, noise)

    @classmethod
    def learnt(
        cls, runs: Training, y: Array | None = None, rows: Array | None = None, terms: int = 0
    ) -> LinearModel:
        """With the prior that suits `y`, the values at some `rows`; without `y`, a neutral one."""
        prior, few = neutral_prior(runs.variables), prior_runs(runs.variables)
        if y is not None and len(y) > MIN_RUNS and np.ptp(y[:few], axis=0).all():
            xi = runs.xi if rows is None else runs.xi[rows]
            prior = learn_prior(runs.variables, xi[:few], y[:few])
        return cls.of(prior, runs.variables, runs.xi, terms or COMPONENT_TERMS)

    def on(self, rows: Array) -> LinearModel:
        return replace(self, design=self.design[rows], noise=self.noise[rows])

    @cached_property
    def solver(self) -> Solver:
        gram = (self.design * self.variances) @ self.design.T
        return Solver(gram + np.diag(self.noise + 1e-10 * np.diag(gram).mean()))

    def fit(self, y: Array) -> Expansion:
        """E[c] = (X^T N^-1 X + V^-1)^-1 X^T N^-1 y (eq. 2.8), solved in its smaller size."""
        weights, root = 1 / np.sqrt(self.noise)[:, None], np.sqrt(self.variances)
        centre, mean = (np.average(a, 0, 1 / self.noise) for a in (self.design, y))
        scaled, target = (self.design - centre) * weights * root, (y - mean) * weights
        wide = scaled.shape[0] < scaled.shape[1]
        gram = scaled @ scaled.T if wide else scaled.T @ scaled
        gram[np.diag_indices_from(gram)] += 1 + 1e-14 * np.diag(gram)
        solve = Solver(gram).solve
        c = root[:, None] * (scaled.T @ solve(target) if wide else solve(scaled.T @ target))
        indices = np.insert(self.indices, 0, 0, axis=0)
        return Expansion(self.variables, indices, np.vstack([mean - centre @ c, c]))


@dataclass(frozen=True, eq=False)
class LowRank(Function):
    """mean + expansion(xi) @ loadings. Beyond the outermost runs it is extrapolated linearly."""

    expansion: Expansion
    loadings: Array  # (rank, columns)
    mean: Array
    limits: Array  # (2, d)

    @classmethod
    def of(cls, expansion: Expansion, xi: Array) -> LowRank:
        limits = sampled_limits(expansion.variables, xi)
        return cls(expansion, np.ones((1, 1)), np.zeros(1), limits)

    def scores(self, xi: Array) -> Array:
        inside = np.clip(xi, *self.limits)
        values, rows = self.expansion(inside), np.flatnonzero((inside != xi).any(axis=1))
        if len(rows):  # the mirror image of the fit about its edge has its value and slope there
            mirrored = np.clip(2 * inside[rows] - xi[rows], *self.limits)
            values[rows] = 2 * values[rows] - self.expansion(mirrored)
        return values

    def __call__(self, xi: Array) -> Array:
        return self.scores(xi) @ self.loadings + self.mean

    @property
    def cost(self) -> float:
        each = 10 if len(self.mean) == 1 else 20
        return each * len(self.expansion.indices) + self.loadings.size / 4


def sampled_limits(variables: Sequence[Variable], xi: Array) -> Array:
    """The runs' range, or the input's own where the runs come near its end."""
    ends = np.array([variable.bounds for variable in variables]).T
    sampled = np.array([xi.min(axis=0), xi.max(axis=0)])
    near = (abs(ends - sampled) < 0.5) | [variable.categorical for variable in variables]
    return np.where(near, ends + np.array([[-1e-6], [1e-6]]), sampled)


class Bayesian:
    """A regressor of any number of columns, which may be censored."""

    def likelihood(self, runs: Training) -> Likelihood:
        few = prior_runs(runs.variables)
        return Likelihood(runs.variables, runs.xi[:few], runs.y[:few])

    def __call__(self, runs: Training, theta: Array | None = None) -> Fitted:
        """`theta` are the parameters of its `likelihood`, if they are known."""
        if runs.y.shape[1] > 1:
            return Fitted(*fit_components(runs))
        side = np.zeros(runs.y.shape, int) if runs.side is None else runs.side
        if theta is None:
            exact = side[:, 0] == 0
            model = LinearModel.learnt(runs, runs.y[exact], exact, TERMS // 2)
        else:
            prior = self.likelihood(runs).prior(theta, 0)
            model = LinearModel.of(prior, runs.variables, runs.xi, TERMS // 2)
        y = model.solver.uncensored(runs.y, side)
        # A bound that holds by itself tells nothing, so such a run is predicted without it already.
        left_out, active = y.copy(), (y == runs.y)[:, 0]
        left_out[active] = model.on(active).solver.left_out(y[active])
        # Terms far below the fit's own error only slow down its sampling.
        error = np.mean((left_out - y) ** 2) / (y.var() or 1)
        expansion = model.fit(y).pruned(PRUNED * min(error, SMOOTH))
        return Fitted(LowRank.of(expansion, runs.xi), left_out)


class Screening:
    """Leave-one-out predictions of any values at these runs, under one fixed prior."""

    def __init__(self, runs: Training):
        prior = neutral_prior(runs.variables, runs.importance)
        self._model = LinearModel.of(prior, runs.variables, runs.xi, COMPONENT_TERMS)

    def __call__(self, runs: Training) -> Fitted:
        solver = self._model.solver
        y = runs.y if runs.side is None else solver.uncensored(runs.y, runs.side)
        return Fitted(self._model.fit(y[:, :1]), solver.left_out(y))


def fit_components(runs: Training) -> tuple[LowRank, Array]:
    """Fit the principal components. Also gives the leave-one-out predictions."""
    table = runs.y
    if runs.side is not None:
        table = LinearModel.learnt(runs).solver.uncensored(table, runs.side)
    mean = table.mean(axis=0)
    centred = table - mean
    squares, vectors = np.linalg.eigh(centred @ centred.T)
    rank = int(np.clip(np.sum(np.cumsum(squares) > NEGLIGIBLE * squares.sum()), 1, MAX_COMPONENTS))
    scores = vectors[:, ::-1][:, :rank]
    loadings, sizes = scores.T @ centred, np.sqrt(np.maximum(squares[::-1][:rank], 1e-300))
    groups = [group for group in np.hsplit(scores, GROUP_EDGES) if group.size]
    models = [LinearModel.learnt(runs, group[:, :4]) for group in groups]
    joined = side_by_side([model.fit(group) for model, group in zip(models, groups)])
    left_out = np.hstack([model.solver.left_out(group) for model, group in zip(models, groups)])
    # Components and terms far below the fit's own error only slow down its sampling.
    floor = min(((left_out - scores) ** 2).sum(axis=0) @ sizes**2, SMOOTH * sizes @ sizes)
    rank = max(int((np.cumsum(sizes[::-1] ** 2) > 0.1 * floor).sum()), 1)
    weight = ((joined.coefficients * sizes)[:, :rank] ** 2).sum(axis=1)
    order, kept = np.argsort(weight[1:]) + 1, np.ones(len(weight), bool)
    kept[order] = np.cumsum(weight[order]) > PRUNED * floor
    expansion = Expansion(joined.variables, joined.indices[kept], joined.coefficients[kept, :rank])
    fitted = LowRank(expansion, loadings[:rank], mean, sampled_limits(runs.variables, runs.xi))
    return fitted, left_out @ loadings + mean
