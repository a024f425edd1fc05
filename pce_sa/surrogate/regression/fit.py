"""Fit an output on scattered runs."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.arrays import EPSILON, Array, share_or_zero
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.errors import InputError, listing
from pce_sa.inputs.space import Space
from pce_sa.surrogate.components import Components
from pce_sa.surrogate.expansion import Expansion, side_by_side
from pce_sa.surrogate.factored import FactoredExpansion
from pce_sa.surrogate.fit import Fit, margins_for, margins_from_shifts
from pce_sa.surrogate.folds import shuffled
from pce_sa.surrogate.layout import Layout, constant_columns
from pce_sa.surrogate.polynomial import PolynomialChaos
from pce_sa.surrogate.regression.intervals import IndexSpread
from pce_sa.surrogate.regression.stacking import Stack, best_space, stack
from pce_sa.surrogate.regression.tails import Extrapolated, extrapolate_tails

# Further runs add little to a basis of a few thousand terms, and would take gigabytes.
MAX_FITTED_RUNS = 10_000
FEW_LEVELS = 12
# No margin is below the error to this power: a poor fit has not learnt its errors' pattern either.
LEAST_MARGIN_POWER = 1.5
# What a fit misses of a kink or a jump is not the random error that the posterior describes. From
# this error on, no margin is below that for an error so correlated with the output. It is lower
# for a series than for a scalar: a kink passes through it, so few runs show it at any one instant.
ROUGH_ERRORS, ROUGH_CORRELATION = (0.1, 1e-3), 0.2


def fit_regression(
    space: Space,
    x: Array,
    values: Array,
    layout: Layout,
    seed: int,
    most: int = MAX_FITTED_RUNS,
    *,
    noisy: bool = False,
) -> Fit:
    """`x` holds physical points and `values` is (runs, columns), NaN for failed runs.

    With `noisy`, what no term holds is noise: it is in neither the error nor the margins.
    """
    good = np.flatnonzero(~np.isnan(values[:, 0]))
    if len(good) < MIN_RUNS:
        raise InputError(
            f"A regression needs at least {MIN_RUNS} successful runs; got {len(good)}."
        )
    rng = np.random.default_rng(seed)
    rows = shuffled(x, good, rng)[:most]
    constant = constant_columns(values if len(good) == len(x) else values[good], layout)
    # These many small products are faster on one thread, whatever the number of cores.
    with threadpool_limits(1, user_api="blas"):
        if constant.all():
            fit = _constant_fit(space, values, rows[0], layout)
        else:
            fit = _fit_components(
                space, x[rows], Components(values, rows, constant), layout, rng, noisy
            )
    few = [f"{len(good)} runs are too few to judge {len(space)} inputs."]
    return replace(fit, caveats=(*fit.caveats, *few * (len(good) < max(10, len(space) + 2))))


def _constant_fit(space: Space, values: Array, row: int, layout: Layout) -> Fit:
    mean = Expansion(space.variables, np.zeros((1, len(space)), np.int16), values[[row]])
    none = np.zeros((2, 2, len(space), values.shape[1]))
    fit = Fit(PolynomialChaos(space, mean), layout, "regression", none[0, 0, 0].copy(), none)
    return replace(fit, held_out=values, error_by_input=none[0, 0].copy())


def _fit_components(
    space: Space, x: Array, pca: Components, layout: Layout, rng: np.random.Generator, noisy: bool
) -> Fit:
    """The steps of docs/methods.md: stack, extrapolate, estimate the error, and rescale."""
    levels, folds = [len(np.unique(column)) for column in x.T], _folds(x, rng)
    chosen, stacks = _stacks(space, x, levels, pca, folds, rng)
    joined = side_by_side([part.expansion for part in stacks])
    components = Expansion(chosen.variables, joined.indices, joined.coefficients * pca.spread)
    mse = np.concatenate([part.mse for part in stacks]) @ pca.spread**2
    draws = [part.draws for part in stacks]
    tails = extrapolate_tails(components.pruned(1e-24), draws, chosen.standardise(x), mse)
    # Components whose error is negligible were left out in fewer folds than the others.
    scores = np.hstack([part.held_out for part in stacks])
    scores = np.where(np.isnan(scores) & ~np.isnan(scores).all(axis=1)[:, None], pca.scores, scores)
    held_out, width = np.full(pca.values.shape, np.nan), len(pca.sd)
    error, margins, tail_error = (
        np.empty((*own, width)) for own in ((), (2, 2, len(space)), (len(space),))
    )
    spread = IndexSpread(tails.expansion, tails.draws, pca.is_long)
    for part in pca.parts:
        predicted = scores @ pca.loadings(part)
        observed = None if noisy else np.nanmean((predicted - pca.standard(part)) ** 2, axis=0)
        error[part], margins[..., part], tail_error[:, part] = _errors(
            pca, part, stacks, tails, spread, observed
        )
        held_out[pca.rows, part] = pca.mean[part] + predicted * pca.sd[part]
    pca.directions *= pca.sd
    expansion: Expansion = FactoredExpansion(tails.expansion, pca.directions, pca.mean)
    if not pca.is_long:
        expansion = expansion.with_coefficients(expansion.coefficients)
    return Fit(
        PolynomialChaos(space, expansion),
        layout,
        f"{stacks[0].method} regression",
        np.where(pca.constant, 0, error),
        margins,
        _caveats(space, expansion, levels, len(x), pca.constant | noisy),
        held_out=held_out,
        error_by_input=tail_error,
    )


def _errors(
    pca: Components,
    part: slice,
    stacks: list[Stack],
    tails: Extrapolated,
    spread: IndexSpread,
    observed: Array | None,
) -> tuple[Array, Array, Array]:
    """The error, the margins and the tails' error by input, as shares of each column's variance.

    `observed` is the held-out error, or None if that includes noise which does not count.
    """
    directions, loadings = pca.directions[:, part], pca.loadings(part)
    sizes = [
        np.sqrt(own.mse @ loadings[g] ** 2) for own, g in zip(stacks, _component_groups(pca.spread))
    ]
    unresolved = ((pca.standard(part) - pca.scores @ loadings) ** 2).mean(axis=0)
    unresolved += share_or_zero(EPSILON * abs(pca.values[pca.rows[0], part]), pca.sd[part]) ** 2
    unresolved += sum(own.unresolved * size**2 for own, size in zip(stacks, sizes))
    if noisy := observed is None:
        observed = unresolved = 0 * unresolved
    expected = unresolved + sum(
        draw.variance.mean() * size**2 for draw, size in zip(tails.draws, sizes)
    )
    tail_error, tail_variance = (
        np.maximum(((own @ directions) * directions).sum(axis=1), 0)
        if own.any()
        else np.zeros((len(own), len(expected)))
        for own in (tails.error, tails.variance)
    )
    error = np.minimum(np.maximum(observed, expected) + tail_error.sum(axis=0), 1)
    shares, margins = spread.margins(directions, np.array(sizes), unresolved, noisy)
    shift = tail_error + 2 * np.sqrt(tail_error * tail_variance)  # (a + e)^2 - a^2
    margins += margins_from_shifts(shares, shift)[:, None]
    if not noisy:
        onset = ROUGH_ERRORS[len(pca.sd) > 1]
        rough = ROUGH_CORRELATION * np.minimum(np.sqrt(error / onset), 1)
        least = margins_for(shares, error, rough) * (error > onset / 10)
        margins = np.maximum(margins, least[:, None])
    return error, np.clip(margins, error**LEAST_MARGIN_POWER, 1), tail_error


def _stacks(
    space: Space,
    x: Array,
    levels: Sequence[int],
    pca: Components,
    folds: Sequence[Array],
    rng: np.random.Generator,
) -> tuple[Space, list[Stack]]:
    """Choose the variables, and fit each group of components in them."""
    groups, values = _component_groups(pca.spread), pca.values[pca.rows, :2]
    targets = [pca.scores[:, g] for g in groups]
    spaces = [space, *space.alternatives()]
    points = [candidate.standardise(x) for candidate in spaces]
    limited = [limited_space(candidate, levels) for candidate in spaces]
    k = best_space(limited, points, targets[0])
    logarithmic = None
    if values.shape[1] == 1 and _spans_a_ratio(values):
        other = best_space(limited, points, np.log(abs(values)))
        logarithmic = limited[other], points[other], values
    shares = [(pca.spread[g] ** 2).sum() / (pca.spread**2).sum() for g in groups]
    return spaces[k], [
        stack(limited[k], points[k], y, folds, rng, importance, logarithmic)
        for y, importance in zip(targets, shares)
    ]


def limited_space(space: Space, levels: Sequence[int]) -> Space:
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


def _caveats(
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
