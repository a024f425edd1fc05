"""Choose how to fit one output."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.points import Points
from pce_sa.inputs.space import Space
from pce_sa.surrogate.alignment.fit import fit_aligned
from pce_sa.surrogate.copula import fit_copula
from pce_sa.surrogate.fit import Fit, checked_columns, margins_for
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.projection.fit import fit_grid, with_grid_error
from pce_sa.surrogate.quality import judge
from pce_sa.surrogate.regression.fit import MAX_FITTED_RUNS, fit_regression
from pce_sa.surrogate.shapes.fit import fit_shaped
from pce_sa.surrogate.shapes.limits import limits_of
from pce_sa.surrogate.stochastic import fit_stochastic

EXACT = 1e-10  # the error of a polynomial that is the output itself
COPULA_NODES = 1000  # of a grid under a copula, beyond which regression gains little


def fit_output(
    space: Space,
    points: Points,
    values: Array,
    layout: Layout,
    seed: int,
    align: bool,
    steps: list[tuple[Array, Array]] | None,
) -> Fit:
    """`values` is (runs, columns), NaN for failed runs. `steps` are each run's own, if known."""
    if space.seeds:
        fit = fit_stochastic(space, points.x, values, layout, seed)
    else:
        fit = _fit_polynomial(space, points, values, layout, seed)
        if fit.surrogate.space.hidden_blocks and not fit.surrogate.space.direct:
            # Users will see Kucherenko's indices, not those of the hidden variables.
            fit.margins[:, :, space.dependent] = margins_for(0.5, fit.error).clip(max=1)
        if not fit.error.max() < EXACT:
            fit = _with_limits(fit, space, points, values)
            if values.shape[1] == 1 and not points.grid:
                fit = fit_shaped(fit, points.x, values, seed)
            elif align:
                fit = fit_aligned(fit, points.x, values, steps, seed)
    if fit.held_out is None:
        return fit
    kept = fit.held_out[:, checked_columns(len(fit.error))]
    return replace(fit, held_out=np.ascontiguousarray(kept))


def _with_limits(fit: Fit, space: Space, points: Points, values: Array) -> Fit:
    # On a grid or at discrete inputs, runs that differ in idle inputs share their values too.
    if points.grid or all(variable.discrete for variable in space.variables):
        return fit
    good = np.flatnonzero(~np.isnan(values[:, 0]))
    distinct = good[np.unique(points.x[good], axis=0, return_index=True)[1]]
    return replace(fit, limits=limits_of(values, distinct))


def fit_projection(space: Space, points: Points, values: Array, layout: Layout) -> Fit:
    assert points.grid
    rows = list(points.probe_rows)
    probes = (space.standardise(points.x[rows]), values[rows]) if rows else None
    return fit_grid(points.grid, space, values[points.node_rows], layout, probes)


def _fit_polynomial(space: Space, points: Points, values: Array, layout: Layout, seed: int) -> Fit:
    good, direct = ~np.isnan(values[:, 0]), space.in_direct_form()
    projected = (
        fit_projection(space, points, values, layout) if points.grid and good.all() else None
    )
    if projected and (direct is space or len(values) < 10 or judge(projected).error < 1e-12):
        return projected
    if direct is space:
        fit = fit_regression(space, points.x, values, layout, seed)
    else:
        most = COPULA_NODES if points.grid else MAX_FITTED_RUNS
        fit = fit_copula(direct, points.x, values, layout, seed, most)
    if not points.grid:
        return fit
    # Nodes vouch only for other nodes. What lies between them is judged as on the whole grid.
    if projected is None:
        filled = values.copy()
        filled[~good] = fit.surrogate(points.x[~good])
        projected = fit_projection(space, points, filled, layout)
    return with_grid_error(space, fit, projected)
