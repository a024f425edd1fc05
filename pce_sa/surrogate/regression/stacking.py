"""Stacked regressions (Breiman 1996): Bayesian, sparse and logarithmic."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self, cast

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.expansion import Expansion, weighted_sum
from pce_sa.surrogate.error.unresolved import missed_in_fields
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.bayesian import LinearModel, sampled_limits
from pce_sa.surrogate.regression.logarithmic import Exponential, in_variables
from pce_sa.surrogate.regression.prior import Prior, learn_prior, neutral_terms, prior_runs
from pce_sa.surrogate.regression.sparse import fit_sparse
from pce_sa.surrogate.training import Fitted, Training
from pce_sa.surrogate.tuning import EVIDENCE, FEW_RUNS, RESOLVED, TERMS
from pce_sa.surrogate.validation import CrossValidation
from pce_sa.surrogate.variance.decomposition import MINOR_VARIANCE


@dataclass(frozen=True, eq=False)
class Stack:
    expansion: Expansion
    held_out: Array  # (runs, columns) predictions made without the run; NaN if never left out
    disagreement: Array  # (columns,) the mean square by which a fold's fit differs from it
    truncation: float  # the mean square that expanding an exponential left out
    method: str
    in_fields: Array  # each random field's share of its error


@dataclass(frozen=True, eq=False)
class _Member(Fitted):
    likely: Array | None = None  # terms in which to expand a function that is no polynomial

    @classmethod
    def of(cls, name: str, function: Function, refit: Callable[[Training], Function]) -> Self:
        none = np.zeros(0)  # members are not screened by leave-one-out errors
        return cls(function, none, name, again=lambda fold: Fitted(refit(fold), none))

    @cached_property
    def expanded(self) -> tuple[Expansion, float]:
        """With the mean square that it leaves out."""
        if self.likely is None:
            return cast(Expansion, self.function), 0
        with np.errstate(over="ignore", invalid="ignore"):
            expansion, left_out = cast(Exponential, self.function).expanded(self.likely)
        return expansion, left_out if left_out < 1 else np.inf

    def unseen_error(self, probes: Array) -> float:
        return self.expanded[1]


class _Regressions:
    """The Bayesian and the sparse fit of some runs. Each can start from the other, or alone."""

    def __init__(self, runs: Training):
        self._runs, self.prior = runs, cache(self._prior)

    def sparse(self, likely: Array) -> tuple[Expansion, float]:
        runs, count = self._runs, len(self._runs.y)
        most = int(min(0.7 * count, 0.15 * count + 150, 500))
        return fit_sparse(runs.variables, runs.xi, runs.y, likely[: self._candidates], most)

    @property
    def _candidates(self) -> int:
        return int(np.clip(3 * len(self._runs.y), 1000, 1500)) + 2 * len(self._runs.variables)

    @cached_property
    def unguided(self) -> tuple[Expansion, float]:
        return self.sparse(neutral_terms(self._runs.variables, self._candidates))

    def _prior(self, from_sparse: bool) -> Prior:
        runs, few = self._runs, prior_runs(self._runs.variables)
        hint = self.unguided[0] if from_sparse else None
        return learn_prior(runs.variables, runs.xi[:few], runs.y[:few], hint)

    def best_prior(self) -> Prior:
        """The likelihood of few runs has several peaks."""
        starts = [True, False][: 1 + (len(self._runs.y) <= FEW_RUNS)]
        return min(map(self.prior, starts), key=lambda prior: prior.deviance)

    def model(self, prior: Prior, terms: int) -> LinearModel:
        runs = self._runs
        return LinearModel.of(prior, runs.variables, runs.xi, terms + 2 * len(runs.variables))


def best_prior(runs: Training) -> Prior:
    return _Regressions(runs).best_prior()


def stack(
    space: Space,
    runs: Training,
    validate: CrossValidation,
    importance: float,
    logarithmic: tuple[Space, Array] | None,
) -> Stack:
    """The values have unit variance, and stand for the share `importance` of the output's.

    `logarithmic` offers a third member: the space of its variables, and the output before centring.
    """
    whole, y = _Regressions(runs), runs.y
    prior = whole.best_prior()
    model = whole.model(prior, TERMS)
    guided, length = whole.sparse(model.indices)
    # The folds repeat the better start. The neutral one is quicker, so it wins a near tie.
    from_sparse = len(y) > FEW_RUNS or prior.deviance < whole.prior(False).deviance - 1
    is_guided, on = length < whole.unguided[1], cache(_Regressions)
    model_on = cache(lambda fold: on(fold).model(on(fold).prior(from_sparse), TERMS // 2))

    def sparse_on(fold: Training) -> Expansion:
        return (on(fold).sparse(model_on(fold).indices) if is_guided else on(fold).unguided)[0]

    bayesian, sparse = model.fit(y), guided if is_guided else whole.unguided[0]
    members = [_Member.of("Bayesian", bayesian, lambda fold: model_on(fold).fit(fold.y))]
    members.append(_Member.of("sparse", sparse, sparse_on))
    if logarithmic:
        members += _through_logarithm(space, runs, prior, model.indices, *logarithmic)
    # Along an unbounded input, most of the error shows in the outermost runs.
    unbounded = runs.xi[:, [not np.isfinite(variable.bounds).all() for variable in runs.variables]]
    outermost = [*unbounded.argmin(axis=0), *unbounded.argmax(axis=0)]
    needed = outermost if importance >= MINOR_VARIANCE else []
    negligible = RESOLVED / importance * y.shape[1]
    kept = validate(runs, members, otherwise=0 * y, negligible=negligible, needed=needed)
    parts, truncation = zip(*(cast(_Member, each.fitted).expanded for each in kept))
    residuals = np.array([each.residuals for each in kept])[:, ~np.isnan(kept[0].held_out[:, 0])]
    weights = _best_weights(residuals.clip(-1e100, 1e100), np.array(truncation))
    used = np.flatnonzero(weights)
    expansion = weighted_sum([parts[k] for k in used], weights[used].tolist())
    folds = zip(*(kept[k].deviations for k in used))
    squares = [(np.tensordot(weights[used], fold, 1) ** 2).mean(axis=0) for fold in folds]
    return Stack(
        # A fit with no terms would pass for a constant output.
        expansion if expansion.variance.any() else bayesian,
        np.tensordot(weights[used], [kept[k].held_out for k in used], 1),
        np.median(squares or np.ones((1, y.shape[1])), axis=0),
        float(weights**2 @ truncation),
        " and ".join(kept[k].fitted.how for k in used),
        missed_in_fields(space, prior, model),
    )


def _through_logarithm(
    space: Space, runs: Training, plain: Prior, likely: Array, log_space: Space, raw: Array
) -> list[_Member]:
    """exp(fit of log |raw|) on the scale of the runs' values, unless `plain` is far likelier."""
    y, few, sign = runs.y, prior_runs(space.variables), float(np.sign(raw[0, 0]))
    scale = float(np.sign(np.vdot(y, raw - raw.mean())) * y.std() / raw.std())
    logs, shift = np.log(abs(raw)), float(y.mean() - scale * raw.mean())
    variables = log_space.variables
    log_of = dict(zip(y[:, 0], logs))  # undoing the scale would round the smallest values away

    def fit(fold_runs: Training) -> tuple[Exponential, Prior]:
        xi = in_variables(fold_runs.xi, space, variables)
        values = np.array([log_of[value] for value in fold_runs.y[:, 0]])
        prior = learn_prior(variables, xi[:few], values[:few])
        logarithm = LinearModel.of(prior, variables, xi, TERMS // 2).fit(values).pruned(1e-16)
        limits = sampled_limits(variables, xi)
        return Exponential(space, logarithm, sign * scale, shift, limits), prior

    whole, prior = fit(runs)
    # The change of variable makes the two likelihoods comparable.
    log_jacobian = (logs[:few] - np.log(raw[:few].std() / logs[:few].std())).sum()
    if prior.deviance + log_jacobian > plain.deviance + EVIDENCE:
        return []
    return [replace(_Member.of("logarithmic", whole, lambda fold: fit(fold)[0]), likely=likely)]


def _best_weights(residuals: Array, truncation: Array) -> Array:
    """Weights in tenths, summing to 1, with the least held-out error."""
    flat = residuals.reshape(len(residuals), -1)
    products = flat @ flat.T / flat.shape[1] + np.diag(truncation)
    tenths = itertools.product(range(11), repeat=len(flat))
    options = np.array([weights for weights in tenths if sum(weights) == 10]) / 10
    return options[np.einsum("ki,ij,kj->k", options, products, options).argmin()]
