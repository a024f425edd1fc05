"""Fit scattered runs: by regression, and then by any composition that does better."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from pce_sa.arrays import Array
from pce_sa.designs.budget import MAX_FITTED_RUNS, MIN_RUNS
from pce_sa.designs.points import Points
from pce_sa.errors import InputError
from pce_sa.inputs.sampling import probe_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.alignment.between_nodes import error_between_nodes
from pce_sa.surrogate.alignment.fit import Aligned
from pce_sa.surrogate.chaos.components import Components
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.error.assessment import assess
from pce_sa.surrogate.error.evidence import Evidence, tail_shifts
from pce_sa.surrogate.error.noise import noise_share
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.composed import (
    SERIES_TARGET,
    ComposedSurrogate,
    Shaped,
    sampling_target,
)
from pce_sa.surrogate.kinds.polynomial import PolynomialChaos
from pce_sa.surrogate.layout import constant_columns
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.regression.bayesian import LowRank
from pce_sa.surrogate.regression.fit import fit_polynomial, limited
from pce_sa.surrogate.training import Training, is_coarse, tried
from pce_sa.surrogate.tuning import (
    ADVANTAGE,
    EXACT,
    LARGEST_SOLVE,
    ROUNDING,
    SMOOTH,
)
from pce_sa.surrogate.validation import FOLDS, CrossValidation, Validated
from pce_sa.surrogate.verdict import judge
from pce_sa.surrogate.wrappers.choice import best_composition
from pce_sa.surrogate.wrappers.series import Patched

# The sizes between which a composition has enough to learn from, and takes seconds.
LEAST_RUNS, MOST_INPUTS, MOST_COLUMNS = (20, 15), 40, 50_000
SAME = 0.05  # of its error; so near the polynomial, a composition only vouches for it
NOISY_GAIN = 0.5  # of the noise; a few dozen repeats cannot tell a smaller misfit from it


@contextmanager
def one_thread() -> Iterator[None]:
    """These many small products are faster on one thread, whatever the number of cores."""
    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        yield


def fit_scattered(
    space: Space, points: Points, output: Output, rows: Array, align: bool, rng: np.random.Generator
) -> Fit:
    rows = rows[:MAX_FITTED_RUNS]
    fit, evidence = fit_regression(space, points, rows, output, rng)
    with one_thread():
        return (evidence and composed_fit(fit, evidence, points, output, rows, align, rng)) or fit


def fit_regression(
    space: Space, points: Points, rows: Array, output: Output, rng: np.random.Generator
) -> tuple[Fit, Evidence | None]:
    if len(rows) < MIN_RUNS:
        raise InputError(
            f"A regression needs at least {MIN_RUNS} successful runs; got {len(rows)}."
        )
    values = output.values
    constant = constant_columns(values if len(rows) == len(values) else values[rows], output.layout)
    if constant.all():
        mean = Expansion(space.variables, np.zeros((1, len(space)), np.int16), values[rows[:1]])
        none = np.zeros((2, 2, len(space.names), values.shape[1]))
        chaos = PolynomialChaos(space, mean)
        return Fit(chaos, output.layout, "regression", none[0, 0, 0], none), None
    with threadpool_limits(1, user_api="blas"):
        pca = Components(values, rows, constant)
        evidence = fit_polynomial(space.in_direct_form(), points.x[rows], pca, rng)
        evidence.surrogate.limits = output.bounds
        return assess(evidence, points, values, rows, output.layout), evidence


def composed_fit(
    plain: Fit,
    of_plain: Evidence | None,
    points: Points,
    output: Output,
    rows: Array,
    align: bool,
    rng: np.random.Generator,
) -> Fit | None:
    """`of_plain` is what held-out runs have shown of the plain fit, unless they lie on a grid."""
    chaos, verdict, series = plain.surrogate.polynomial, judge(plain), output.values.shape[1] > 1
    space, settled = chaos.space, verdict.error < SMOOTH or of_plain is None
    settled = (settled and (verdict.trusted or not series)) or (series and not align)
    if settled or plain.error.max() < EXACT or len(plain.error) > MOST_COLUMNS:
        return None
    rows = rows[:LARGEST_SOLVE]
    x, y = points.x[rows], output.values[rows]
    coarse = [is_coarse(*pair) for pair in zip(space.variables, x.T)]
    blind = any(few and not v.discrete for few, v in zip(coarse, space.variables))
    if len(rows) < LEAST_RUNS[series] or (not series and (blind or space.width > MOST_INPUTS)):
        return None
    variables, steps = limited(space, x).variables, output.steps and [output.steps[k] for k in rows]
    runs = Training(variables, space.standardise(x), y, output.layout, steps, chaos.limits)
    runs = replace(runs, importance=chaos.expansion.importance(runs.weights))
    held_out, rival = chaos(x), (plain.error * plain.surrogate.variance) @ runs.weights
    if of_plain:
        known = of_plain.held_out[: len(y), :]
        held_out = np.where(np.isnan(known), held_out, known)
        mse = np.nanmean((known.clip(*chaos.limits) - y) ** 2, axis=0)
        rival = (mse + of_plain.unseen) @ runs.weights
    noise = min(noise_share(x, y - held_out) * ((y - held_out) ** 2).mean(0) @ runs.weights, rival)
    if rival - noise <= NOISY_GAIN * noise:
        return None
    probes = space.from_scores(probe_scores(len(space), y.shape[1]))
    validate = CrossValidation(runs.xi, probes, FOLDS, rng)
    bar = noise + ADVANTAGE * (rival - noise)
    if (best := best_composition(runs, validate, held_out, bar, of_plain is not None)) is None:
        return None
    between = np.zeros(y.shape[1])
    if points.grid and isinstance(function := best.fitted.function, Aligned):
        between = error_between_nodes(function, runs, probes, points.probes_among(rows))
    evidence = _evidence(plain, best, runs, validate, coarse, between)
    evidence = replace(evidence, in_fields=of_plain.in_fields) if of_plain else evidence
    fit = assess(evidence, points, output.values, rows, output.layout)
    return replace(fit, caveats=plain.caveats, unresolved=plain.unresolved, remedies=plain.remedies)


def _evidence(
    plain: Fit,
    best: Validated,
    runs: Training,
    validate: CrossValidation,
    coarse: list[bool],
    between: Array,
) -> Evidence:
    fitted, probes, chaos = best.fitted, validate.probes, plain.surrogate.polynomial
    function, expected = fitted.function, fitted.function(probes)
    squares = [(deviation**2).mean(axis=0) for deviation in best.deviations]
    disagreement = np.median(squares or [runs.y.var(axis=0)], axis=0)
    unseen = fitted.unseen_error(probes) + np.zeros(runs.y.shape[1])
    if any(coarse) and fitted.again:  # the last degree that the levels decide stands for the next
        pairs = zip(runs.variables, coarse)
        lower = [v.limited(max(v.max_degree - 1, 1)) if few else v for v, few in pairs]
        other = tried(fitted.again, replace(runs, variables=tuple(lower))) or fitted
        unseen += ((other.function(probes) - expected) ** 2).mean(axis=0)
    held_out, residuals, mse = best.held_out, best.residuals, (best.residuals**2).mean(axis=0)
    error, layout = best.mse / runs.variance, plain.layout
    target = sampling_target(error)
    if len(mse) > 1:
        target = SERIES_TARGET
        if layout.time is not None:
            # Few runs have their event at any one instant, so its neighbours know more.
            nearby = ndimage.uniform_filter1d(layout.unfold(mse), 5, axis=layout.time_axis)
            unseen += np.maximum(nearby.ravel() - mse, 0)
        whole = np.max([mse + unseen, disagreement, between], axis=0)
        function, kept = _with_plain_columns(plain, function, whole, probes, expected)
        residuals[:, kept], disagreement[kept], between[kept] = 0, 0, 0
        unseen[kept] = (plain.error[kept] + 1e-6) * chaos.variance[kept]
    words = fitted.fact if fitted.fact and np.mean(mse) < SMOOTH * runs.variance else fitted.how
    shaped = Shaped(chaos.space, function, words, chaos.limits)
    surrogate: Surrogate = ComposedSurrogate(shaped, chaos, target)
    method = "aligned regression" if function.aspects(probes[:1]) else "composed regression"
    gaps, misses = (e**2 @ runs.weights for e in (chaos.function(probes) - expected, residuals))
    # Its held-out errors would vouch for the polynomial at every point, not only at the worst few.
    if gaps.mean() < SAME * best.mse and np.quantile(gaps, 0.75) <= np.quantile(misses, 0.75):
        surrogate, method = chaos, plain.method
    shifts = chaos.space.by_input(tail_shifts(function, runs, probes), axis=0)
    errors = disagreement, unseen, shifts, fitted.jump_error(probes)
    on_grid = between if between.any() else None
    return Evidence(surrogate, method, held_out, validate.count, *errors, residuals, on_grid)


def _with_plain_columns(
    plain: Fit, function: Function, mse: Array, probes: Array, expected: Array
) -> tuple[Function, Array]:
    """Keep the plain fit where it is far better, unless it overlooks a rare early event."""
    chaos = plain.surrogate.polynomial
    gap = ((chaos.function(probes) - expected) ** 2).mean(axis=0)
    rounding = ROUNDING * abs(expected).max() ** 2
    better = (plain.error * chaos.variance <= 0.1 * mse) & (plain.error < SMOOTH)
    columns = np.flatnonzero(better & (gap <= 10 * mse + rounding))
    if not len(columns):
        return function, columns
    plain_part = chaos.function.with_coefficients(chaos.function.coefficients[:, columns])
    unlimited = np.outer([-np.inf, np.inf], np.ones(len(chaos.space)))
    patch = LowRank(*plain_part.compressed(1e-6), plain_part.mean, unlimited)
    return Patched(function, columns, patch), columns
