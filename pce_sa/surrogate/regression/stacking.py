"""Stacked regressions (Breiman 1996), by a cross-validation that repeats every choice."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.expansion import Expansion, weighted_sum
from pce_sa.surrogate.regression.logarithmic import Exponential
from pce_sa.surrogate.regression.posterior import LinearModel, Solver
from pce_sa.surrogate.regression.prior import Prior, learn_prior, neutral_terms
from pce_sa.surrogate.regression.sparse import fit_sparse

DRAWS = 200
LOGARITHM_HANDICAP = 3.0  # in log likelihood: beyond, the logarithm is not worth its folds


@dataclass(frozen=True, eq=False)
class Stack:
    expansion: Expansion
    held_out: Array  # (runs, columns) predictions made without the run; NaN if never left out
    draws: Expansion  # columns: plausible errors of the coefficients, for a mean square mse of 1
    unresolved: float  # per unit of that mse, the variance that no term could hold
    mse: Array  # (columns,) mean square error on new runs
    method: str


@dataclass(frozen=True, eq=False)
class Candidates:
    """The two regressions on one set of runs."""

    prior: Prior
    model: LinearModel
    bayesian: Expansion
    sparse: Expansion


def prior_runs(width: int) -> int:
    """How many runs the prior is learnt on; its cost grows with their square times the inputs."""
    return int(np.clip(1600 / np.sqrt(width), 120, 400))


def _sparse(
    variables: Sequence[Variable], xi: Array, y: Array, likely: Array | None = None
) -> tuple[Expansion, float]:
    candidates = int(np.clip(3 * len(xi), 1000, 1500)) + 2 * len(variables)
    likely = neutral_terms(variables, candidates) if likely is None else likely[:candidates]
    return fit_sparse(
        variables, xi, y, likely, most=int(min(0.7 * len(xi), 0.15 * len(xi) + 150, 500))
    )


def best_prior(
    variables: Sequence[Variable], xi: Array, y: Array, start: Expansion | None = None
) -> Prior:
    """With few runs the likelihood has several peaks, so climb from two sides."""
    few, start = prior_runs(len(variables)), start or _sparse(variables, xi, y)[0]
    priors = [
        learn_prior(variables, xi[:few], y[:few], each)
        for each in [start, None][: 1 + (len(xi) <= 150)]
    ]
    return min(priors, key=lambda found: found.deviance)


def fit_candidates(variables: Sequence[Variable], xi: Array, y: Array) -> Candidates:
    plain, length = _sparse(variables, xi, y)
    prior = best_prior(variables, xi, y, plain)
    model = LinearModel.of(prior, variables, xi, 2000 + 2 * len(variables))
    guided, other = _sparse(variables, xi, y, model.indices)
    return Candidates(prior, model, model.fit(y), guided if other < length else plain)


def best_space(spaces: Sequence[Space], xi: Sequence[Array], y: Array) -> int:
    """Which choice of variables explains the runs best."""
    if len(spaces) == 1:
        return 0
    few = prior_runs(len(spaces[0]))
    priors = [learn_prior(space.variables, at[:few], y[:few]) for space, at in zip(spaces, xi)]
    return int(np.argmin([prior.deviance for prior in priors]))


def stack(
    space: Space,
    xi: Array,
    y: Array,
    folds: Sequence[Array],
    rng: np.random.Generator,
    logarithmic: tuple[Space, Array, Array] | None = None,
) -> Stack:
    """`logarithmic` offers a third method: its space and points, and the output before centring."""
    full = fit_candidates(space.variables, xi, y)
    parts, names = [full.bayesian, full.sparse], ["Bayesian", "sparse"]
    held_out = np.full((3, *y.shape), np.nan)
    for test in folds:
        train = np.setdiff1d(np.arange(len(y)), test)
        if not np.ptp(y[train], axis=0).all():
            held_out[:2, test] = y[train].mean(axis=0)
            continue
        candidates = fit_candidates(space.variables, xi[train], y[train])
        held_out[:2, test] = candidates.bayesian(xi[test]), candidates.sparse(xi[test])
    tested = np.concatenate(folds)
    truncation = [0.0, 0.0]
    if logarithmic and (found := _through_logarithm(space, full, y, *logarithmic, folds, rng)):
        parts.append(found[0])
        held_out[2] = found[1]
        truncation.append(found[2])
        names.append("logarithmic")
    weights = _best_weights(held_out[: len(parts), tested] - y[tested], np.array(truncation))
    if not weights[0] and not any(w and part.variance.any() for w, part in zip(weights, parts)):
        weights = np.eye(len(parts))[0]  # a fit with no terms would pass for a constant output
    predicted = np.tensordot(weights, held_out[: len(parts)], 1)
    used = np.flatnonzero(weights)
    expansion = weighted_sum([parts[k] for k in used], weights[used].tolist())
    mse = ((predicted - y)[tested] ** 2).mean(axis=0) + weights**2 @ truncation
    draws, unresolved = _error_draws(full.model, folds, rng)
    unresolved += float(weights**2 @ truncation / max(mse.max(), 1e-300))
    return Stack(expansion, predicted, draws, unresolved, mse, " and ".join(names[k] for k in used))


def _through_logarithm(
    space: Space,
    plain: Candidates,
    y: Array,
    log_space: Space,
    xi: Array,
    raw: Array,
    folds: Sequence[Array],
    rng: np.random.Generator,
) -> tuple[Expansion, Array, float] | None:
    """The expansion, held-out values and truncation of exp(fit of log y), on the scale of `y`."""
    logs, few = np.log(abs(raw)), prior_runs(len(space))
    scale, sign = float(y.std() / raw.std()), float(np.sign(raw[0, 0]))
    scale *= np.sign(np.vdot(y, raw - raw.mean()))
    shift = float(y.mean() - scale * raw.mean())

    def fitted(rows: Array) -> tuple[Prior, Exponential]:
        prior = learn_prior(log_space.variables, xi[rows[:few]], logs[rows[:few]])
        logarithm = LinearModel.of(prior, log_space.variables, xi[rows], 1000).fit(logs[rows])
        seen = np.array([xi[rows].min(axis=0), xi[rows].max(axis=0)])
        return prior, Exponential(log_space, logarithm.pruned(1e-16), sign, seen)

    prior, whole = fitted(np.arange(len(y)))
    # The change of variable makes the two likelihoods comparable.
    log_jacobian = (logs[:few] - np.log(raw[:few].std() / logs[:few].std())).sum()
    if prior.deviance + log_jacobian > plain.prior.deviance + LOGARITHM_HANDICAP:
        return None
    held_out = np.full(y.shape, np.nan)
    for test in folds:
        train = np.setdiff1d(np.arange(len(y)), test)
        if not np.ptp(logs[train]):
            return None
        held_out[test] = shift + scale * fitted(train)[1](xi[test])
    with np.errstate(over="ignore", invalid="ignore"):
        expansion, left_out = whole.expanded(space, plain.model.indices, rng)
    if not left_out * scale**2 < y.var():
        return None
    coefficients = scale * expansion.coefficients
    coefficients[0] += shift
    return expansion.with_coefficients(coefficients), held_out, left_out * scale**2


def _best_weights(residuals: Array, truncation: Array) -> Array:
    """Weights in tenths, summing to 1, with the least held-out error."""
    flat = np.clip(residuals.reshape(len(residuals), -1), -1e100, 1e100)
    products = flat @ flat.T / flat.shape[1] + np.diag(truncation)
    options = (
        np.array([w for w in itertools.product(range(11), repeat=len(flat)) if sum(w) == 10]) / 10
    )
    return options[np.einsum("ki,ij,kj->k", options, products, options).argmin()]


def _error_draws(
    model: LinearModel, folds: Sequence[Array], rng: np.random.Generator
) -> tuple[Expansion, float]:
    """Fit outputs drawn from the prior, to see how coefficient errors relate to held-out errors.

    The prior gives the errors' pattern only. Their size comes from the real held-out runs.
    """
    truth, y = model.sample_prior(DRAWS, rng)
    residuals = []
    for test in folds:
        train = np.setdiff1d(np.arange(len(y)), test)
        coefficients = Solver(model.on(train))(y[train])
        residuals.append(y[test] - coefficients[0] - model.design[test] @ coefficients[1:])
    mse = float(np.mean(np.vstack(residuals) ** 2))
    fitted = model.fit(y)
    errors = (np.insert(truth, 0, 0, axis=0) - fitted.coefficients) / np.sqrt(mse)
    return replace(fitted, coefficients=errors), float(model.noise.mean() / mse)
