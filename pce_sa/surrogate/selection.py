"""Fit one output, in the ways that the pattern of its runs calls for."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import FIRST_BATCH, MAX_FITTED_RUNS
from pce_sa.designs.lattice import scattered_runs
from pce_sa.designs.points import Points
from pce_sa.inputs.space import Space
from pce_sa.surrogate.contest import CLEARLY, contested
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.projection.completion import can_complete
from pce_sa.surrogate.projection.fit import COMPLETED, PROJECTION, fit_projection, with_grid_error
from pce_sa.surrogate.scattered import (
    composed_fit,
    fit_regression,
    fit_scattered,
    one_thread,
)
from pce_sa.surrogate.tuning import KERNEL_POINTS, LARGEST_SOLVE, NEGLIGIBLE, RESOLVED, SMOOTH
from pce_sa.surrogate.validation import shuffled
from pce_sa.surrogate.verdict import judge
from pce_sa.trust.statements import Doubt

NODES_BESIDE = 3  # times a grid's scattered runs, the most runs that the usual fit is given
BLIND = {Doubt.FEW_NODES, Doubt.NO_INTERACTIONS, Doubt.CONSTANT_ON_GRID, Doubt.SEEMS_LINEAR}


def fit_output(space: Space, points: Points, output: Output, seed: int, align: bool) -> Fit:
    output, rng = output.as_observed(space, points), np.random.default_rng(seed)
    good = np.flatnonzero(~np.isnan(output.values[:, 0])) if points.grid else output.rows(points.x)
    if points.grid:
        fit = _on_grid(space, points, output, good, align, rng)
    elif (scattered := scattered_runs(space, points)).all():
        fit = fit_scattered(space, points, output, shuffled(points.x, good, rng), align, rng)
    else:
        fit = _on_lattice(space, points, output, good, scattered, align, rng)
    return replace(fit, rounding=output.rounding)


def _on_grid(
    space: Space, points: Points, output: Output, good: Array, align: bool, rng: np.random.Generator
) -> Fit:
    first = fit = _projected(space, points, output, good, rng)
    if judge(first).trusted:
        return first
    scattered = scattered_runs(space, points)
    rows = _in_order(points, good, scattered, rng)
    if output.values.shape[1] > 1:
        tested = _tested(points, rows, scattered)[0]
        with one_thread():
            fit = composed_fit(first, None, tested, output, rows, align, rng) or first
    verdict, kinds = judge(fit), {caveat.kind for caveat in fit.caveats}
    has_converged = not kinds and (verdict.trusted or verdict.error < SMOOTH)
    if not (has_converged or kinds & BLIND or len(good) < FIRST_BATCH):
        best = _best_on_grid(first, space, points, output, rows, scattered, rng)
        fit = best if fit is first or judge(best).error < verdict.error else fit
    is_replaced = fit is not first and first.method in (PROJECTION, COMPLETED)
    return replace(fit, projection=first) if is_replaced else fit


def _best_on_grid(
    first: Fit,
    space: Space,
    points: Points,
    output: Output,
    rows: Array,
    scattered: Array,
    rng: np.random.Generator,
) -> Fit:
    """Of the `first` fit, an ensemble, and the usual regression if scattered runs can test it."""
    count = int(scattered[rows].sum())
    with one_thread():
        fit = contested(first, points.x, output, rows, count, is_vouched=True)
    if count < FIRST_BATCH or (error := judge(fit).error) < RESOLVED:
        return fit
    usual = fit_regression(space, *_tested(points, rows, scattered), output, rng)[0]
    return usual if CLEARLY * judge(usual).error < error else fit


def _on_lattice(
    space: Space,
    points: Points,
    output: Output,
    good: Array,
    scattered: Array,
    align: bool,
    rng: np.random.Generator,
) -> Fit:
    """A table with the pattern of some other grid."""
    rows = _in_order(points, good, scattered, rng)
    is_vouched = (count := int(scattered[rows].sum())) >= FIRST_BATCH
    tested, some = _tested(points, rows, scattered)
    if output.values.shape[1] > 1:
        first = fit_scattered(space, tested, output, some, align, rng)
    else:
        first = fit_regression(space, tested, some[:MAX_FITTED_RUNS], output, rng)[0]
    if judge(first).error < (RESOLVED if is_vouched else NEGLIGIBLE) or len(rows) < FIRST_BATCH:
        return first
    with one_thread():
        return contested(first, points.x, output, rows, count, is_vouched)


def _in_order(points: Points, good: Array, scattered: Array, rng: np.random.Generator) -> Array:
    """The scattered runs first. A grid's nodes have one order, whichever of them are lacking."""
    places = np.zeros(len(points.x))
    if points.grid:
        nodes = points.at_nodes(np.arange(len(points.x))[:, None])[:, 0]
        made = ~np.isnan(nodes)
        places[nodes[made].astype(int)] = rng.permutation(len(nodes))[made]
    rows = shuffled(points.x, good, rng)
    return rows[np.lexsort([places[rows], ~scattered[rows]])]


def _tested(points: Points, rows: Array, scattered: Array) -> tuple[Points, Array]:
    """Enough scattered runs vouch for a fit alone. Also gives them with some nodes beside."""
    if (count := int(scattered[rows].sum())) < FIRST_BATCH:
        return points, rows
    most = max(min(NODES_BESIDE * count, KERNEL_POINTS), count)
    return replace(points, aimed_rows=np.flatnonzero(~scattered).tolist()), rows[:most]


def _projected(
    space: Space, points: Points, output: Output, good: Array, rng: np.random.Generator
) -> Fit:
    """The projection; but a regression under a copula, or where many nodes have failed."""
    assert points.grid
    values, is_direct, projected = output.values, space.in_direct_form() is space, None
    if can_complete(points.grid, int(np.isnan(points.at_nodes(values[:, :1])).sum())):
        projected = fit_projection(space, points, values, output.layout, output.bounds)
        if space.hidden_blocks:  # users will see Kucherenko's indices, not the hidden variables'
            bound = index_margins(np.full(projected.margins[0].shape, 0.5), projected.error)
            projected.margins[:, :, space.dependent] = bound[:, :, space.dependent]
        if is_direct or len(values) < 10 or judge(projected).error < 1e-12:
            return projected
    rows = shuffled(points.x, good, rng)[: MAX_FITTED_RUNS if is_direct else LARGEST_SOLVE]
    fit = fit_regression(space, points, rows, output, rng)[0]
    # Nodes vouch only for other nodes. What lies between them is judged as on the whole grid.
    if projected is None:
        filled = points.at_nodes(values).copy()
        nodes, lacking = space.physical(points.grid.xi), np.isnan(filled[:, 0])
        filled[lacking] = fit.surrogate(nodes[lacking])
        projected = fit_projection(space, Points(nodes, points.grid), filled, output.layout)
    return with_grid_error(space, fit, projected)
