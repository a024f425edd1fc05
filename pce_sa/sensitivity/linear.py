"""The best linear fit, to runs or to a surrogate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.layout import Layout, constant_columns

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


def linear_fit_of_runs(
    names: Sequence[str], x: Array, y: Array, sd: Array | None, layout: Layout
) -> LinearFit:
    """Least squares with an intercept; the residual variance is RSS / (n - p - 1)."""
    runs, width = x.shape
    if runs < width + 2:
        raise InputError(
            f"A linear fit of {width} inputs needs {width + 2} runs or more; got {runs}."
        )
    if steady := [name for name, column in zip(names, x.T) if np.ptp(column) == 0]:
        raise InputError(f"{listing(steady)} has the same value in every run; leave it out of x.")
    centre, own_sd, mean = x.mean(axis=0), x.std(axis=0, ddof=1), y.mean(axis=0)
    left, sizes, right = np.linalg.svd((x - centre) / own_sd, full_matrices=False)
    if sizes[-1] < 1e-9 * sizes[0]:
        tied = listing(name for name, weight in zip(names, right[-1]) if abs(weight) > 1e-3)
        raise InputError(f"{tied} are linear functions of each other; leave one out of x.")
    centred = np.where(constant_columns(y, layout), 0, y - mean)
    inverse = right.T / sizes / own_sd[:, None]
    slope, fitted = inverse @ (left.T @ centred), left @ (left.T @ centred)
    explained = (slope * (own_sd if sd is None else sd)[:, None]) ** 2
    residuals = centred - fitted
    factor = residuals / np.sqrt(runs - width - 1)
    return LinearFit(
        centre, mean, slope, explained, factor, mean + fitted, residuals, runs, inverse
    )


def linear_fit(surrogate: Surrogate) -> LinearFit:
    """Noise counts as part of the residual."""
    space, response = surrogate.space, surrogate.mean_response
    if surrogate.is_polynomial:
        fit = _of_expansion(space, surrogate.polynomial.expansion)
    else:
        x, mean = response.sample(), response.mean
        fit = _of_sample(space, x, mean + (response(x) - mean) * (response.variance > 0))
    if space.fields:  # like a Choice, a field has an importance but no one slope
        slope = fit.slope[: len(space.names)].copy()
        slope[space.positions(space.fields)] = np.nan
        explained = space.by_input(fit.explained, axis=0)
        fit = replace(fit, centre=fit.centre[: len(slope)], slope=slope, explained=explained)
    if (noise := surrogate.noise) is None:
        return fit
    factor = noise.residuals * np.sqrt(noise.variance / len(noise.residuals))
    return replace(fit, residual_factor=np.vstack([fit.residual_factor, factor]))


def _of_sample(space: Space, x: Array, y: Array) -> LinearFit:
    """From a large sample of a surrogate. A Choice enters with one level a label."""
    parts = []
    for i, variable in enumerate(space.variables):
        _require_variance(space, i)
        part = x[:, [i]] / (x[:, i].std() or 1)
        if variable.categorical:
            part = variable.polynomials(variable.standardise(x[:, i]), variable.max_degree)[1:].T
        parts.append(part - part.mean(axis=0))
    centred = np.where(np.ptp(y, axis=0) > 0, y - y.mean(axis=0), 0)
    solved = np.linalg.lstsq(np.hstack(parts), centred)[0]
    effects = np.split(solved, np.cumsum([part.shape[1] for part in parts[:-1]]))
    slope = np.array([effect[0] / (sd or 1) for effect, sd in zip(effects, x.std(axis=0))])
    slope[[variable.categorical for variable in space.variables]] = np.nan
    residuals, shown = centred - np.hstack(parts) @ solved, slice(SHOWN_POINTS)
    explained = np.array([(effect**2).sum(axis=0) for effect in effects])
    factor, fitted = residuals / np.sqrt(len(x)), (y - residuals)[shown]
    return LinearFit(x.mean(0), y.mean(0), slope, explained, factor, fitted, residuals[shown])


def _require_variance(space: Space, position: int) -> None:
    if not space.variables[position].discrete and not space.laws[position].has_variance:
        raise InputError(
            f"Input {space.names[position]!r} has no finite variance, so no best line exists; "
            "use sobol()."
        )


def _of_expansion(space: Space, expansion: Expansion) -> LinearFit:
    """The exact best linear fit. A Choice enters with one level a label, and has no slope."""
    rest = expansion.coefficients.copy()
    rest[0] = 0
    slope, explained = np.full((2, len(space), rest.shape[1]), np.nan)
    xi = space.from_scores(sobol_scores(SHOWN_POINTS, len(space)))
    line = np.tile(expansion.mean, (SHOWN_POINTS, 1))
    outside_basis = []
    for i, variable in enumerate(expansion.variables):
        main = expansion.involves[:, i] & (expansion.order == 1)
        degrees, law = expansion.indices[main, i], variable.law
        top = int(degrees.max(initial=0))
        if variable.categorical:
            explained[i] = (rest[main] ** 2).sum(axis=0)
            line += variable.polynomials(xi[:, i], top)[degrees].T @ rest[main]
            rest[main] = 0
            continue
        _require_variance(space, i)
        # The standardised input in its own polynomials: just psi_1, unless it is warped.
        mean, sd, unit = variable.centre, variable.scale, (degrees == 1) * 1.0
        if variable.warp != "none" and not variable.field:
            (values, mass), (mean, sd) = law.atoms, law.moments
            unit = variable.polynomials(variable.standardise(values), top)[degrees] @ (
                mass * (values - mean) / sd
            )
        effect = unit @ rest[main]
        slope[i], explained[i] = effect / sd, effect**2
        rest[main] -= np.outer(unit, effect)
        outside_basis.append(np.sqrt(max(1 - unit @ unit, 0)) * effect)
        line += np.outer(variable.physical(xi[:, i]) - mean, slope[i])
    centre = np.array(
        [v.centre if v.warp == "none" else v.law.moments[0] for v in expansion.variables]
    )
    factor = np.vstack([rest, *outside_basis])
    return LinearFit(centre, expansion.mean, slope, explained, factor, line, expansion(xi) - line)
