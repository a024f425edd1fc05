"""Fit an output on a complete grid, and say what the grid misses."""

from dataclasses import replace

import numpy as np
from scipy import special

from pce_sa.arrays import EPSILON, Array, share, share_or_zero
from pce_sa.designs.grid import Grid
from pce_sa.designs.lattice import beyond_reach, nearness
from pce_sa.designs.points import Points
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.function import UNLIMITED, Limits
from pce_sa.surrogate.kinds.polynomial import PolynomialChaos
from pce_sa.surrogate.layout import Layout, constant_columns
from pce_sa.surrogate.projection.completion import completed
from pce_sa.surrogate.projection.decay import gauss_shifts, nested_shifts
from pce_sa.surrogate.projection.switches import switchable
from pce_sa.surrogate.projection.transform import project
from pce_sa.surrogate.tuning import LARGEST_SOLVE
from pce_sa.trust.statements import Caveat, Doubt, Step

PROJECTION, COMPLETED = "projection", "regression on the grid's terms"
ENOUGH_PROBES = 4
ODD_CURVE_SHIFT = 0.15  # of its total index, for an input that three points show as a line
PROBE_ALLOWANCE = 12  # n probes miss an error in the corners, so theirs counts 1 + this / n times


def fit_projection(
    space: Space, points: Points, values: Array, layout: Layout, limits: Limits = UNLIMITED
) -> Fit:
    """`values` is (runs, columns), and a few rows may be NaN. Runs off the grid probe its error."""
    assert points.grid
    grid, rows = points.grid, [row for row in points.probe_rows if not np.isnan(values[row, 0])]
    probes = (space.standardise(points.x[rows]), values[rows]) if rows else None
    values, draws, method = points.at_nodes(values), None, PROJECTION
    if np.isnan(values[:, 0]).any():
        (values, draws), method = completed(grid, space.variables, values), COMPLETED
    constant = constant_columns(values, layout)
    expansion = project(grid, space.variables, values, constant)
    missing, shift, residual = _truncation(grid, expansion, values, constant)
    indices = share_or_zero(expansion.partial_variances, expansion.variance)
    caveats = [] if len(rows) >= ENOUGH_PROBES else _blind_spots(space, expansion)
    unchecked = not (caveats or grid.coarser or len(rows) >= ENOUGH_PROBES) and residual is None
    if unchecked and (lines := _seemingly_straight(expansion)):
        shift[lines] += ODD_CURVE_SHIFT * indices[1, lines]
        caveats.append(Doubt.SEEMS_LINEAR(inputs=[space.names[i] for i in lines]))
    observed = np.zeros(len(constant)) if residual is None else residual
    if probes:
        observed = _probe_error(expansion, *probes, values[0])
        if (constant & ~constant_columns(np.vstack([values[:1], probes[1]]), layout)).any():
            caveats.append(Doubt.VARIES_OFF_GRID())
    if grid.coarser and (expansion.variance > 4 * np.ptp(values, axis=0) ** 2).any():
        caveats.append(Doubt.DIVERGES())
    rounding = share_or_zero((EPSILON * expansion.mean) ** 2, expansion.variance)
    unexplained = np.maximum(observed - missing.sum(axis=0), 0) + rounding
    idle: list[int] = []
    if len(grid.tensors) > 1 and len(rows) < ENOUGH_PROBES:
        part, idle = switchable(space.physical(grid.xi), values)
        unexplained += part and part * beyond_reach(grid.xi) * (expansion.variance > 0)
    margins = index_margins(indices, unexplained, shifts=shift)
    if draws is not None:
        margins = np.hypot(margins, _of_completion(expansion, draws)[:, None]).clip(0, 1)
        unexplained += (draws**2).sum(axis=0).mean() * (expansion.variance > 0)
    if not expansion.involves.any(axis=0).all():  # an input was never varied
        margins[:] = 1
    need = missing @ (expansion.variance * layout.weights)
    neediest = [int(i) for i in np.argsort(-need, kind="stable") if need[i] > 0.2 * need.max()]
    error = np.minimum(missing.sum(axis=0) + unexplained, 1)
    fit = Fit(PolynomialChaos(space, expansion, None, limits), layout, method, error, margins)
    if idle:
        fit = replace(fit, remedies=(Step.MAY_SWITCH_ON(inputs=[space.names[i] for i in idle]),))
    return replace(fit, caveats=tuple(caveats), unresolved=tuple(neediest), error_by_input=missing)


def _of_completion(expansion: Expansion, draws: Array) -> Array:
    """The 95% margins (first | total, d, columns) that these errors of its coefficients leave."""
    shares, squares = share_or_zero(expansion.partial_variances, expansion.variance), []
    for draw in draws.T:
        errors = np.outer(draw, np.sqrt(expansion.variance))
        other = expansion.with_coefficients(expansion.coefficients + errors)
        squares.append((share_or_zero(other.partial_variances, other.variance) - shares) ** 2)
    return special.stdtrit(len(squares), 0.975) * np.sqrt(np.mean(squares, axis=0))


def _truncation(
    grid: Grid, expansion: Expansion, values: Array, constant: Array
) -> tuple[Array, Array, Array | None]:
    """The two estimates of `decay`, and the residual at the nodes if they outnumber the terms."""
    residual = None
    if len(grid.xi) > len(grid.indices):
        rows = np.random.default_rng(0).permutation(len(values))[:LARGEST_SOLVE]
        residual = _residual_share(expansion, grid.xi[rows], values[rows])
    if not grid.coarser or _holds_every_function(expansion):
        return *gauss_shifts(expansion, residual), residual
    grids = (replace(grid, tensors=tensors) for tensors in grid.coarser)
    coarser = (project(each, expansion.variables, values, constant) for each in grids)
    return *nested_shifts(expansion, *coarser), residual


def _probe_error(expansion: Expansion, xi: Array, values: Array, typical: Array) -> Array:
    error = (1 + PROBE_ALLOWANCE / len(xi)) * _residual_share(expansion, xi, values)
    # An interpolation that diverges has a vast variance, beside which any error looks small.
    return error * np.fmax(share(expansion.variance, 10 * ((values - typical) ** 2).mean(0)), 1)


def with_grid_error(space: Space, fit: Fit, projected: Fit) -> Fit:
    """A regression on a grid's nodes, with the error that a projection has between them."""
    if nonlinear := [i for members, block in space.blocks if block.nonlinear for i in members]:
        # A copula spreads its members over many values; the other inputs have only their nodes.
        assert projected.error_by_input is not None
        error = np.minimum(np.delete(projected.error_by_input, nonlinear, axis=0).sum(axis=0), 1)
        margins = index_margins(np.full(fit.margins[0].shape, 0.5), error)
    else:
        expansions = (each.surrogate.polynomial.expansion for each in (fit, projected))
        shares, other = (share_or_zero(e.partial_variances, e.variance) for e in expansions)
        error, margins = projected.error, projected.margins + abs(shares - other)[:, None]
    fit = replace(fit, error=np.maximum(fit.error, error), margins=fit.margins.clip(margins, 1))
    return replace(fit, caveats=projected.caveats, unresolved=projected.unresolved)


def _holds_every_function(expansion: Expansion) -> bool:
    corner = expansion.indices[expansion.indices.sum(axis=1).argmax()]
    return all(variable.exhausted_at(k) for variable, k in zip(expansion.variables, corner))


def _seemingly_straight(expansion: Expansion) -> list[int]:
    """Inputs that matter, have three nodes, and show no curvature from which to judge decay."""
    totals = expansion.partial_variances[1].sum(axis=1)
    return [
        i
        for i, (variable, degrees) in enumerate(zip(expansion.variables, expansion.indices.T))
        if degrees.max() == 2
        and not variable.exhausted_at(2)
        and totals[i] > 0.01 * expansion.variance.sum()
        and expansion.variance_in(degrees[None] == 2).sum() < 1e-12 * totals[i]
    ]


def _residual_share(expansion: Expansion, xi: Array, values: Array) -> Array:
    weights = nearness(xi)
    squares = weights @ (expansion(xi) - values) ** 2 / weights.sum()
    return share_or_zero(squares, expansion.variance)


def _blind_spots(space: Space, expansion: Expansion) -> list[Caveat]:
    tops = zip(space.names, space.variables, expansion.indices.max(axis=0))
    coarse = [name for name, v, k in tops if not v.exhausted_at(k) and (k < 2 or v.categorical)]
    if coarse:
        return [Doubt.FEW_NODES(inputs=coarse)]
    if len(space) > 1 and expansion.order.max() < 2:
        return [Doubt.NO_INTERACTIONS()]
    if not expansion.variance.any() and expansion.order.max() < len(space):
        return [Doubt.CONSTANT_ON_GRID()]
    return []
