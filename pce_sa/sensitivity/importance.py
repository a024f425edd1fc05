"""Regression importance: each input's share of variance in the best linear fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from pce_sa.arrays import Array, share
from pce_sa.errors import InputError, listing
from pce_sa.inputs.points import columns_of
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.sensitivity.common import About, Values
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.fit import constant_columns

SHOWN_POINTS = 400


@dataclass(frozen=True, eq=False)
class LinearFit:
    """Y = mean + (x - centre) @ slope + residual, per column."""

    centre: Array  # (d,)
    mean: Array
    slope: Array  # (d, columns)
    explained: Array  # (d, columns) slope^2 sd^2
    residual_factor: Array  # R, with R.T @ R the residual covariance
    fitted: Array  # (n, columns) at some points, with their residuals
    residuals: Array
    runs: float = np.inf  # behind the estimate; the surrogate's fit is exact
    leverage_factor: Array | None = None  # L, with |(x - centre) @ L|^2 a point's leverage


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImportanceValues(Values):
    importance: Array
    slope: Array
    lae: Array  # the linear approximation error: the share that no straight line explains
    variance: Array
    column_names: tuple[str, ...]  # of several outputs fitted side by side
    _fit: LinearFit

    @classmethod
    def of(cls, about: About, fit: LinearFit, column_names: tuple[str, ...] = ()) -> Self:
        left = (fit.residual_factor**2).sum(axis=0)
        variance, unfold = fit.explained.sum(axis=0) + left, about.layout.unfold
        return cls(
            about=about,
            importance=unfold(share(fit.explained, variance)),
            slope=unfold(fit.slope),
            lae=unfold(share(left, variance)),
            variance=unfold(variance),
            column_names=column_names,
            _fit=fit,
        )

    @property
    def jacobian(self) -> Array:
        """The slopes with a row an output: shape (..., d)."""
        return np.moveaxis(self.slope, 0, -1)

    @property
    def intercept(self) -> Array:
        return self.about.layout.unfold(
            self._fit.mean - self._fit.centre @ np.nan_to_num(self._fit.slope)
        )

    @property
    def residual_covariance(self) -> Array:
        """Between outputs or instants: the output's shape twice over."""
        factor = self._fit.residual_factor
        return (factor.T @ factor).reshape(self.about.layout.shape * 2)

    @property
    def below_lae(self) -> Array:
        """Where an importance is smaller than the fit's own error, and so means little."""
        return self.importance < self.lae

    def prediction_interval(self, x: Any = None, *, level: float = 0.95) -> Array:
        """Where a run at each row of `x` should fall, (2, n, ...), if residuals are normal.

        With no `x`: where a run at random inputs should fall, (2, ...).
        """
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        fit, unfold = self._fit, self.about.layout.unfold
        factor = stats.t.ppf((1 + level) / 2, fit.runs - len(fit.centre) - 1)
        variance: Array
        if x is None:
            centre, variance = fit.mean, self.variance.ravel()
        else:
            offset = np.column_stack(columns_of(self.about.names, x)).astype(float) - fit.centre
            centre, extra = fit.mean + offset @ fit.slope, np.full(len(offset), 1 + 1 / fit.runs)
            if fit.leverage_factor is not None:
                extra += ((offset @ fit.leverage_factor) ** 2).sum(axis=1)
            variance = np.outer(extra, (fit.residual_factor**2).sum(axis=0))
        return unfold(
            np.array([centre - factor * np.sqrt(variance), centre + factor * np.sqrt(variance)])
        )


def linear_fit_of_runs(about: About, x: Array, y: Array, sd: Array | None) -> LinearFit:
    """Least squares with an intercept; the residual variance is RSS / (n - p - 1)."""
    runs, width = x.shape
    if runs < width + 2:
        raise InputError(
            f"A linear fit of {width} inputs needs {width + 2} runs or more; got {runs}."
        )
    if steady := [name for name, column in zip(about.names, x.T) if np.ptp(column) == 0]:
        raise InputError(f"{listing(steady)} has the same value in every run; leave it out of x.")
    centre, own_sd, mean = x.mean(axis=0), x.std(axis=0, ddof=1), y.mean(axis=0)
    left, sizes, right = np.linalg.svd((x - centre) / own_sd, full_matrices=False)
    if sizes[-1] < 1e-9 * sizes[0]:
        tied = listing(name for name, weight in zip(about.names, right[-1]) if abs(weight) > 1e-3)
        raise InputError(f"{tied} are linear functions of each other; leave one out of x.")
    centred = np.where(constant_columns(y, about.layout), 0, y - mean)
    inverse = right.T / sizes / own_sd[:, None]
    slope, fitted = inverse @ (left.T @ centred), left @ (left.T @ centred)
    explained = (slope * (own_sd if sd is None else sd)[:, None]) ** 2
    residuals = centred - fitted
    factor = residuals / np.sqrt(runs - width - 1)
    return LinearFit(
        centre, mean, slope, explained, factor, mean + fitted, residuals, runs, inverse
    )


def linear_fit_of_expansion(space: Space, expansion: Expansion) -> LinearFit:
    """The exact best linear fit. A Choice enters with one level a label, and has no slope."""
    space.require_independent("Regression importance")
    rest = expansion.coefficients.copy()
    rest[0] = 0
    slope, explained = np.full((2, len(space), rest.shape[1]), np.nan)
    xi = space.from_scores(sobol_scores(SHOWN_POINTS, len(space), np.random.default_rng(0)))
    x, line = space.physical(xi), np.tile(expansion.mean, (SHOWN_POINTS, 1))
    beyond_basis = []
    for i, (name, variable) in enumerate(zip(space.names, expansion.variables)):
        own = expansion.involves[:, i] & (expansion.order == 1)
        degrees, law = expansion.indices[own, i], variable.law
        top = int(degrees.max(initial=0))
        if variable.categorical:
            explained[i] = (rest[own] ** 2).sum(axis=0)
            line += variable.polynomials(xi[:, i], top)[degrees].T @ rest[own]
            rest[own] = 0
            continue
        if not law.has_variance:
            raise InputError(
                f"Input {name!r} has no finite variance, so no best line exists; use sobol()."
            )
        # The standardised input in its own polynomials: just psi_1, unless it is warped.
        mean, sd, unit = variable.centre, variable.scale, (degrees == 1) * 1.0
        if variable.warp != "none":
            (values, mass), (mean, sd) = law.atoms, law.moments
            unit = variable.polynomials(variable.standardise(values), top)[degrees] @ (
                mass * (values - mean) / sd
            )
        effect = unit @ rest[own]
        slope[i], explained[i] = effect / sd, effect**2
        rest[own] -= np.outer(unit, effect)
        beyond_basis.append(np.sqrt(max(1 - unit @ unit, 0)) * effect)
        line += np.outer(x[:, i] - mean, slope[i])
    centre = np.array(
        [v.centre if v.warp == "none" else v.law.moments[0] for v in expansion.variables]
    )
    factor = np.vstack([rest, *beyond_basis])
    return LinearFit(centre, expansion.mean, slope, explained, factor, line, expansion(xi) - line)
