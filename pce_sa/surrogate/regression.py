"""Fit an output on scattered runs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.arrays import Array, share, share_or_zero
from pce_sa.errors import InputError, listing
from pce_sa.inputs.space import Space
from pce_sa.surrogate.blend import Blend, best_space, blend
from pce_sa.surrogate.components import principal_directions
from pce_sa.surrogate.expansion import Expansion, side_by_side
from pce_sa.surrogate.fit import EPSILON, Fit, Layout, constant_columns, margins_from_shifts
from pce_sa.surrogate.intervals import regression_margins
from pce_sa.surrogate.tails import tamed

MIN_RUNS = 5
# Further runs add little to a basis of a few thousand terms, and would take gigabytes.
MAX_FITTED_RUNS = 10_000
MAX_COMPONENTS = 60
FEW_LEVELS = 12


def fit_regression(
    space: Space, x: Array, values: Array, layout: Layout, seed: int, most: int = MAX_FITTED_RUNS
) -> Fit:
    """`x` holds physical points and `values` is (runs, columns), all finite."""
    if len(x) < MIN_RUNS:
        raise InputError(f"A regression needs at least {MIN_RUNS} successful runs; got {len(x)}.")
    rng = np.random.default_rng(seed)
    # An order that depends on the points alone makes the fit independent of the table's order.
    rows = np.lexsort(x.T)[rng.permutation(len(x))][:most]
    constant = constant_columns(values, layout)
    # These many small products are faster on one thread, whatever the number of cores.
    with threadpool_limits(1, user_api="blas"):
        if constant.all():
            fit = _constant_fit(space, values[rows], layout)
        else:
            fit = _fit_varying(space, x[rows], values[rows], constant, layout, rng)
    held_out = np.full(values.shape, np.nan)
    held_out[rows] = fit.held_out
    doubts = list(fit.doubts)
    if len(x) < max(10, len(space) + 2):
        doubts.append(f"{len(x)} runs are too few to judge {len(space)} inputs.")
    return replace(fit, held_out=held_out, doubts=tuple(doubts))


def _constant_fit(space: Space, values: Array, layout: Layout) -> Fit:
    columns = values.shape[1]
    expansion = Expansion(space.variables, np.zeros((1, len(space)), np.int16), values[:1].copy())
    margins = np.zeros((2, 2, len(space), columns))
    return Fit(
        expansion,
        layout,
        "regression",
        np.zeros(columns),
        margins,
        held_out=values,
        missed_along=margins[0, 0].copy(),
    )


def _fit_varying(
    space: Space, x: Array, values: Array, constant: Array, layout: Layout, rng: np.random.Generator
) -> Fit:
    offsets = values - values[0]
    unit = np.where(constant, 1, abs(offsets).max(axis=0))
    mean, sd = offsets.mean(axis=0), np.where(constant, 0, (offsets / unit).std(axis=0) * unit)
    # Every instant gets the same weight, so that the quiet ones are fitted well too.
    standard = (offsets - mean) / np.where(constant, np.inf, sd)
    directions = principal_directions(standard, 1e-14)[:MAX_COMPONENTS]
    scores = standard @ directions.T
    spread = scores.std(axis=0)
    scores, loadings = scores / spread, directions * spread[:, None]

    levels = [len(np.unique(column)) for column in x.T]
    groups, folds = _component_groups(spread), _folds(x, rng)
    chosen, blends = _blends(space, x, levels, values, [scores[:, g] for g in groups], folds, rng)
    joined = side_by_side([part.expansion for part in blends])
    components = Expansion(chosen.variables, joined.indices, joined.coefficients * spread)
    miss = np.concatenate([part.miss for part in blends]) @ spread**2
    tails = tamed(
        components.pruned(1e-24), [part.draws for part in blends], chosen.standardise(x), miss
    )
    fitted = tails.expansion.with_coefficients(tails.expansion.coefficients @ directions)

    # All errors below are shares of each column's variance over the runs.
    held_out = np.hstack([part.held_out for part in blends]) @ loadings
    sizes = [np.sqrt(part.miss @ loadings[g] ** 2) for part, g in zip(blends, groups)]
    beyond = ((standard - scores @ loadings) ** 2).mean(axis=0)
    beyond += share_or_zero(EPSILON * abs(values[0]), sd) ** 2
    beyond += sum(part.beyond * size**2 for part, size in zip(blends, sizes))
    expected = beyond + sum(
        draws.variance.mean() * size**2 for draws, size in zip(tails.draws, sizes)
    )
    observed = ((held_out - standard)[np.concatenate(folds)] ** 2).mean(axis=0)
    doubt, held = (
        np.maximum(((part @ directions) * directions).sum(axis=1), 0)
        for part in (tails.doubt, tails.held)
    )
    missed = np.minimum(np.maximum(observed, expected) + doubt.sum(axis=0), 1)
    margins = regression_margins(tails.expansion, directions, list(zip(tails.draws, sizes)), beyond)
    shares = share(fitted.partial_variances, fitted.variance)
    margins += margins_from_shifts(shares, doubt + 2 * np.sqrt(doubt * held))[:, None]

    coefficients = fitted.coefficients * sd
    coefficients[0] += values[0] + mean
    expansion = fitted.with_coefficients(coefficients)
    return Fit(
        expansion,
        layout,
        f"{blends[0].method} regression",
        error=np.where(constant, 0, missed),
        # A fit that misses much has not learnt the pattern of its errors either.
        margins=np.clip(margins, missed**1.5, 1),
        doubts=_doubts(space, expansion, levels, len(x), constant),
        held_out=values[0] + mean + held_out * sd,
        missed_along=doubt,
    )


def _blends(
    space: Space,
    x: Array,
    levels: Sequence[int],
    values: Array,
    targets: Sequence[Array],
    folds: Sequence[Array],
    rng: np.random.Generator,
) -> tuple[Space, list[Blend]]:
    """Choose the variables, and fit each group of components in them."""
    spaces = [space, *space.rivals()]
    points = [candidate.standardise(x) for candidate in spaces]
    limited = [_limited(candidate, levels) for candidate in spaces]
    k = best_space(limited, points, targets[0])
    logarithmic = None
    if values.shape[1] == 1 and _spans_a_ratio(values):
        other = best_space(limited, points, np.log(abs(values)))
        logarithmic = limited[other], points[other], values
    return spaces[k], [blend(limited[k], points[k], y, folds, rng, logarithmic) for y in targets]


def _limited(space: Space, levels: Sequence[int]) -> Space:
    """k distinct values of an input decide no polynomial beyond degree k - 1."""
    hidden = {i for members, _ in space.hidden_blocks for i in members}
    variables = [
        variable if i in hidden or variable.categorical else variable.limited(max(count - 1, 1))
        for i, (variable, count) in enumerate(zip(space.variables, levels))
    ]
    return replace(space, variables=tuple(variables))


def _spans_a_ratio(values: Array) -> bool:
    """Whether the output keeps its sign and varies enough for its logarithm to differ from it."""
    one_sign = (values > 0).all() or (values < 0).all()
    return bool(one_sign and abs(values).max() > 1.01 * abs(values).min())


def _folds(x: Array, rng: np.random.Generator) -> list[Array]:
    """Runs to leave out in turn. Repeats of a point stay together, or they would vouch for it."""
    point = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    distinct = point.max() + 1
    label = rng.permutation(distinct)[point] if distinct >= MIN_RUNS else np.arange(len(x))
    count = 10 if len(x) <= 120 else 5
    folds = [np.flatnonzero(label % count == k) for k in range(count if len(x) <= 800 else 1)]
    return [fold for fold in folds if len(fold)]


def _component_groups(spread: Array) -> list[slice]:
    """The leading component gets a basis of its own; the others share two."""
    edges = sorted({0, 1, min(4, len(spread)), len(spread)})
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _doubts(
    space: Space, expansion: Expansion, levels: Sequence[int], runs: int, constant: Array
) -> tuple[str, ...]:
    if (~constant & (expansion.variance == 0)).any():
        return ("No input explains the output's variation, which looks like noise.",)
    coarse = []
    for i, (variable, count) in enumerate(zip(space.variables, levels)):
        # Held-out runs lie on the same few values, so they cannot vouch for those between.
        if count <= min(FEW_LEVELS, runs / 2) and not variable.exhausted_at(count - 1):
            edge = expansion.variance_in(expansion.indices[None, :, i] >= max(count - 2, 1)).sum()
            if count < 3 or edge > 0.01 * expansion.variance.sum():
                coarse.append(space.names[i])
    if coarse:
        return (
            "The runs hold too few different values of "
            f"{listing(coarse)} to show the effect between them.",
        )
    return ()
