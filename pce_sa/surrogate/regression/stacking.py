"""Stacked regressions (Breiman 1996), by a cross-validation that repeats every choice."""

import itertools
from collections.abc import Callable, Sequence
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

NAMES = ("Bayesian", "sparse", "logarithmic")
TERMS = 2000
DRAWS = 200
COMPARED_RUNS = 150  # enough to choose between two sets of variables
DECIDING_RUNS = 20  # held out, before a method may be dropped
CLEAR_LOSS = 8.0  # times the least error, at which a method's weight would round to 0.1 or less
EARLY_RUNS, EARLY_LOSS = 8, 500.0  # so large a loss shows in fewer
NEGLIGIBLE_ERROR = 2e-4  # of the variance; its intervals are a tenth of what is trusted
MINOR_COMPONENT = 0.05  # of the variance; too little for its tails to matter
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
    """The two regressions on one set of runs, and which variant of each did better."""

    prior: Prior
    model: LinearModel
    bayesian: Expansion
    sparse: Expansion
    from_sparse: bool  # the prior's search began at the sparse fit
    guided: bool  # the sparse fit chose among the prior's likeliest terms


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


def _priors(variables: Sequence[Variable], xi: Array, y: Array, sparse: Expansion) -> list[Prior]:
    """With few runs the likelihood has several peaks, so climb from two sides."""
    few, starts = prior_runs(len(variables)), [sparse, None][: 1 + (len(xi) <= 150)]
    return [learn_prior(variables, xi[:few], y[:few], start) for start in starts]


def best_prior(variables: Sequence[Variable], xi: Array, y: Array) -> Prior:
    priors = _priors(variables, xi, y, _sparse(variables, xi, y)[0])
    return min(priors, key=lambda prior: prior.deviance)


def fit_candidates(variables: Sequence[Variable], xi: Array, y: Array) -> Candidates:
    plain, length = _sparse(variables, xi, y)
    priors = _priors(variables, xi, y, plain)
    prior = min(priors, key=lambda found: found.deviance)
    model = LinearModel.of(prior, variables, xi, TERMS + 2 * len(variables))
    guided, other = _sparse(variables, xi, y, model.indices)
    # The neutral start needs no sparse fit, so it counts as the better in a near tie.
    from_sparse = len(priors) == 1 or priors[0].deviance < priors[1].deviance - 1
    sparse = guided if other < length else plain
    return Candidates(prior, model, model.fit(y), sparse, from_sparse, other < length)


def _refitted(
    like: Candidates, variables: Sequence[Variable], xi: Array, y: Array, wanted: Array
) -> dict[int, Expansion]:
    """Of the Bayesian fit 0 and the sparse fit 1, those `wanted`, by the variants of `like`."""
    found, few = {}, prior_runs(len(variables))
    needs_prior = wanted[0] or (wanted[1] and like.guided)
    if (wanted[1] and not like.guided) or (needs_prior and like.from_sparse):
        found[1] = _sparse(variables, xi, y)[0]
    if needs_prior:
        prior = learn_prior(variables, xi[:few], y[:few], found[1] if like.from_sparse else None)
        model = LinearModel.of(prior, variables, xi, TERMS // 2 + 2 * len(variables))
        found[0] = model.fit(y)
        if wanted[1] and like.guided:
            found[1] = _sparse(variables, xi, y, model.indices)[0]
    return {k: fit for k, fit in found.items() if wanted[k]}


def best_space(spaces: Sequence[Space], xi: Sequence[Array], y: Array) -> int:
    """Which choice of variables explains the runs best."""
    if len(spaces) == 1:
        return 0
    few = min(prior_runs(len(spaces[0])), COMPARED_RUNS)
    priors = [learn_prior(space.variables, at[:few], y[:few]) for space, at in zip(spaces, xi)]
    return int(np.argmin([prior.deviance for prior in priors]))


def stack(
    space: Space,
    xi: Array,
    y: Array,
    folds: Sequence[Array],
    rng: np.random.Generator,
    importance: float,
    logarithmic: tuple[Space, Array, Array] | None,
) -> Stack:
    """`y` has unit variance, and stands for the share `importance` of the output's.

    `logarithmic` offers a third method: its space and points, and the output before centring.
    """
    full = fit_candidates(space.variables, xi, y)
    third = logarithmic and _through_logarithm(space, full, y, *logarithmic, rng)
    parts, truncation = [full.bayesian, full.sparse], np.zeros(3)
    held_out, active = np.full((3, *y.shape), np.nan), np.array([True, True, bool(third)])
    # Along an unbounded input, most of the error shows in the outermost runs.
    unbounded = xi[:, [not np.isfinite(variable.bounds).all() for variable in space.variables]]
    outermost = [*unbounded.argmin(axis=0), *unbounded.argmax(axis=0)]
    folds = sorted(folds, key=lambda test: not np.isin(outermost, test).any())
    for done, test in enumerate(folds, start=1):
        train = np.setdiff1d(np.arange(len(y)), test)
        held_out[:, test] = y[train].mean(axis=0)
        if np.ptp(y[train], axis=0).all():
            for k, fit in _refitted(full, space.variables, xi[train], y[train], active).items():
                held_out[k, test] = fit(xi[test])
            if third and active[2]:
                held_out[2, test] = third[1](train, test)
        tested = np.concatenate(folds[:done])
        residuals = np.clip(held_out[:, tested] - y[tested], -1e100, 1e100)
        errors = np.where(active, (residuals**2).mean(axis=(1, 2)) + truncation, np.inf)
        early, decides = len(tested) >= EARLY_RUNS, len(tested) >= DECIDING_RUNS
        loss = CLEAR_LOSS if decides else EARLY_LOSS
        # Expanding the exponential is dear, so that waits until it has a chance.
        if third and active[2] and len(parts) == 2 and (early or done == len(folds)):
            expansion, left_out = (
                third[0]() if errors[2] <= loss * errors.min() else (parts[0], np.inf)
            )
            parts, active[2] = [*parts, expansion], left_out < y.var()
            truncation[2], errors[2] = left_out if active[2] else 0, errors[2] + left_out
        if early:
            active &= errors <= loss * errors.min()
        seen = importance < MINOR_COMPONENT or np.isin(outermost, tested).all()
        needed = 1.5 if errors.min() * importance > NEGLIGIBLE_ERROR / 20 else 1
        negligible = errors.min() * importance < NEGLIGIBLE_ERROR
        if len(tested) >= needed * DECIDING_RUNS and negligible and seen:
            break
    weights = np.zeros(3)
    weights[active] = _best_weights(residuals[active], truncation[active])
    predicted = np.tensordot(weights[active], held_out[active], 1)
    if not weights[0] and not any(w and part.variance.any() for w, part in zip(weights, parts)):
        weights = np.eye(3)[0]  # a fit with no terms would pass for a constant output
    used = np.flatnonzero(weights)
    expansion = weighted_sum([parts[k] for k in used], weights[used].tolist())
    mse = ((predicted - y)[tested] ** 2).mean(axis=0) + weights**2 @ truncation
    draws, unresolved = _error_draws(full.model, folds[:done], rng)
    unresolved += float(weights**2 @ truncation / max(mse.max(), 1e-300))
    return Stack(expansion, predicted, draws, unresolved, mse, " and ".join(NAMES[k] for k in used))


def _through_logarithm(
    space: Space,
    plain: Candidates,
    y: Array,
    log_space: Space,
    xi: Array,
    raw: Array,
    rng: np.random.Generator,
) -> tuple[Callable[[], tuple[Expansion, float]], Callable[[Array, Array], Array]] | None:
    """exp(fit of log y) on the scale of `y`: to get its expansion and truncation, and to refit."""
    logs, few = np.log(abs(raw)), prior_runs(len(space))
    scale, sign = float(y.std() / raw.std()), float(np.sign(raw[0, 0]))
    scale *= np.sign(np.vdot(y, raw - raw.mean()))
    shift = float(y.mean() - scale * raw.mean())

    def fitted(rows: Array) -> tuple[Prior, Exponential]:
        prior = learn_prior(log_space.variables, xi[rows[:few]], logs[rows[:few]])
        logarithm = LinearModel.of(prior, log_space.variables, xi[rows], 1000).fit(logs[rows])
        sampled = np.array([xi[rows].min(axis=0), xi[rows].max(axis=0)])
        return prior, Exponential(log_space, logarithm.pruned(1e-16), sign, sampled)

    prior, whole = fitted(np.arange(len(y)))
    # The change of variable makes the two likelihoods comparable.
    log_jacobian = (logs[:few] - np.log(raw[:few].std() / logs[:few].std())).sum()
    if prior.deviance + log_jacobian > plain.prior.deviance + LOGARITHM_HANDICAP:
        return None

    def expand() -> tuple[Expansion, float]:
        with np.errstate(over="ignore", invalid="ignore"):
            expansion, left_out = whole.expanded(space, plain.model.indices, rng)
            coefficients = scale * expansion.coefficients
        coefficients[0] += shift
        return expansion.with_coefficients(coefficients), np.nan_to_num(
            left_out * scale**2, nan=np.inf
        )

    def predict(train: Array, test: Array) -> Array:
        return shift + scale * fitted(train)[1](xi[test])

    return expand, predict


def _best_weights(residuals: Array, truncation: Array) -> Array:
    """Weights in tenths, summing to 1, with the least held-out error."""
    flat = residuals.reshape(len(residuals), -1)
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
