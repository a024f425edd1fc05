"""Fit an output on a complete grid, and say what the grid misses."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.designs.grid import Grid
from pce_sa.errors import listing
from pce_sa.inputs.space import Space
from pce_sa.surrogate.decay import gauss_shifts, nested_shifts
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.fit import (
    EPSILON,
    Fit,
    Layout,
    constant_columns,
    margins_for,
    margins_from_shifts,
)
from pce_sa.surrogate.projection import project

CHECKED_NODES = 600
ENOUGH_PROBES = 4


def fit_grid(
    grid: Grid,
    space: Space,
    values: Array,
    layout: Layout,
    probes: tuple[Array, Array] | None = None,
) -> Fit:
    """`values` is (nodes, columns); `probes` are points off the grid, with their values."""
    constant = constant_columns(values, layout)
    expansion = project(grid, space.variables, values, constant)
    residual = None
    if len(grid.xi) > len(grid.indices):
        rows = np.random.default_rng(0).permutation(len(values))[:CHECKED_NODES]
        residual = _residual_share(expansion, grid.xi[rows], values[rows])
    if grid.coarser and not _holds_every_function(expansion):
        coarser = (
            project(replace(grid, tensors=t), space.variables, values, constant)
            for t in grid.coarser
        )
        missing, shift = nested_shifts(expansion, *coarser)
    else:
        missing, shift = gauss_shifts(expansion, residual)
    doubts = [] if probes and len(probes[0]) >= ENOUGH_PROBES else _blind_spots(space, expansion)
    if (
        not doubts
        and not grid.coarser
        and residual is None
        and (lines := _seemingly_straight(expansion))
    ):
        shift[lines] += 0.15 * share_or_zero(
            expansion.partial_variances[1, lines], expansion.variance
        )
        doubts.append(
            f"The output looks exactly linear in {listing(space.names[i] for i in lines)}, but "
            "three points cannot tell a line from an odd curve such as a sine."
        )
    seen = np.zeros(len(constant)) if residual is None else residual
    if probes:
        # A few probes catch only part of an error that sits in the corners.
        seen = (1 + 12 / len(probes[0])) * _residual_share(expansion, *probes)
        # An interpolation that diverges has a vast variance, beside which any miss looks small.
        spread = ((probes[1] - values[0]) ** 2).mean(axis=0)
        seen *= np.fmax(share(expansion.variance, 10 * spread), 1)
        if (constant & ~constant_columns(np.vstack([values[:1], probes[1]]), layout)).any():
            doubts.append("The output is constant on the grid but not off it.")
    if grid.coarser and (expansion.variance > 4 * np.ptp(values, axis=0) ** 2).any():
        doubts.append("The surrogate swings far wider than the runs do, so it diverges.")
    rounding = share_or_zero((EPSILON * expansion.mean) ** 2, expansion.variance)
    unexplained = np.maximum(seen - missing.sum(axis=0), 0) + rounding
    indices = share_or_zero(expansion.partial_variances, expansion.variance)
    margins = np.minimum(margins_from_shifts(indices, shift) + margins_for(indices, unexplained), 1)
    if not expansion.involves.any(axis=0).all():  # an input was never varied
        margins[:] = 1
    need = missing @ (expansion.variance * layout.weights)
    return Fit(
        expansion,
        layout,
        "projection",
        error=np.minimum(missing.sum(axis=0) + unexplained, 1),
        margins=np.stack([margins, margins], axis=1),
        doubts=tuple(doubts),
        missed_along=missing,
        unresolved=tuple(
            int(i) for i in np.argsort(-need, kind="stable") if need[i] > 0.2 * need.max()
        ),
    )


def held_to_grid(space: Space, fit: Fit, projected: Fit) -> Fit:
    """A regression on a grid's nodes, with the doubts that a projection on them would have."""
    if fit.direct is None:
        own, other = (
            share_or_zero(f.expansion.partial_variances, f.expansion.variance)
            for f in (fit, projected)
        )
        error, margins = projected.error, projected.margins + abs(own - other)[:, None]
    else:
        # A copula spreads its members over many values; the other inputs have only their nodes.
        assert projected.missed_along is not None
        bent = [i for members, block in space.blocks if block.bends for i in members]
        error = np.minimum(np.delete(projected.missed_along, bent, axis=0).sum(axis=0), 1)
        margins = margins_for(np.array(0.5), error)
    return replace(
        fit,
        error=np.maximum(fit.error, error),
        margins=np.clip(fit.margins, margins, 1),
        doubts=projected.doubts,
        unresolved=projected.unresolved,
    )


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
    # Far-out nodes stand for little probability, and any polynomial misses them widely.
    weights = np.exp(-(np.maximum(xi**2 - 3, 0)).sum(axis=1) / 2) + 1e-300
    squares = weights @ (expansion(xi) - values) ** 2 / weights.sum()
    return share_or_zero(squares, expansion.variance)


def _blind_spots(space: Space, expansion: Expansion) -> list[str]:
    coarse = [
        name
        for name, variable, top in zip(space.names, space.variables, expansion.indices.max(axis=0))
        if not variable.exhausted_at(top) and (top < 2 or variable.categorical)
    ]
    if coarse:
        return [f"The grid has too few points along {listing(coarse)} to judge its own error."]
    if len(space) > 1 and expansion.order.max() < 2:
        return ["The grid never varies two inputs together, so it cannot see interactions."]
    if not expansion.variance.any() and expansion.order.max() < len(space):
        return ["The output is constant on the grid, which never varies all inputs together."]
    return []
