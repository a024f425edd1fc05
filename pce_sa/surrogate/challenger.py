"""An ensemble's fit of runs on a grid's axes and planes, with all that such runs cannot show."""

from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import EPSILON, Array, share_or_zero
from pce_sa.designs.lattice import beyond_reach, in_long_tails
from pce_sa.inputs.sampling import scores_with_tails, sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.components import Components
from pce_sa.surrogate.chaos.expansion import Expansion, side_by_side
from pce_sa.surrogate.chaos.factored import FactoredExpansion
from pce_sa.surrogate.error.margins import FOR_COMPONENTS, NODES_WORTH, index_margins
from pce_sa.surrogate.fit import checked_columns
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.interface import Polynomial, Surrogate
from pce_sa.surrogate.kinds.composed import ComposedSurrogate, Shaped, sampling_target
from pce_sa.surrogate.kinds.orthonormal import with_orthonormal_basis
from pce_sa.surrogate.layout import constant_columns
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.projection.switches import switchable
from pce_sa.surrogate.regression.bayesian import GROUP_EDGES, LinearModel
from pce_sa.surrogate.regression.ensemble import MOST_RUNS, fit_ensemble
from pce_sa.surrogate.regression.fit import limited
from pce_sa.surrogate.regression.prior import learn_prior, prior_runs
from pce_sa.surrogate.training import COMPONENTS, Training
from pce_sa.surrogate.tuning import PRUNED, RESOLVED, SAMPLE, TERMS

PROBES = 1024
MOST_INPUTS = 60  # for which a few hundred runs decide a kernel's scales
# Empirical; docs/benchmarks.md has what they give on fresh models.
FAIR_REACH = 0.3  # over n, about what n scattered runs leave beyond their reach
BETWEEN_LEVELS = 1 / 60, 1.5  # a factor, and the power of the levels less two


@dataclass(frozen=True, eq=False)
class Challenger:
    surrogate: Surrogate
    mse: Array  # (columns,)
    held_out: Array
    runs: float  # scattered ones that would pin it down as well
    systematic: Array  # (columns,) the share of variance missed that may follow the fit

    def margins(self, error: Array) -> Array:
        """With those of sampling, and Cauchy and Schwarz's 2 sqrt(e S (1 - S)) for the systematic
        part."""
        shares = self.surrogate.decomposition.shares
        bound = 2 * np.sqrt(self.systematic * np.nan_to_num(shares * (1 - shares)).clip(0))
        more = np.hypot(bound, self.surrogate.sampling_margins)
        return index_margins(shares, error, self.runs, more=more)


def challenger(
    chaos: Polynomial, x: Array, output: Output, every: Array, scattered: int
) -> Challenger | None:
    """A rival to `chaos`, on the rows `every` of the runs, of which the first are `scattered`."""
    space, rows, values = chaos.space, every[:MOST_RUNS], output.values
    if len(space) > MOST_INPUTS or not np.ptp(values[rows], axis=0).any():
        return None
    xi, some = space.standardise(x[every]), checked_columns(values.shape[1])
    runs = Training(limited(space, x[rows]).variables, xi[: len(rows)], values[rows, :1])
    runs = replace(runs, importance=chaos.expansion.importance(output.layout.weights))
    fit_of = _of_scalar if values.shape[1] == 1 else _of_columns
    if (parts := fit_of(chaos, runs, output, rows)) is None:
        return None
    surrogate, mse, left_out = parts
    held_out, variance = np.full(values[:, some].shape, np.nan), surrogate.variance
    held_out[rows] = left_out.clip(*output.bounds)
    # What interacts or is idle among the runs may well bend beyond them, where all members agree.
    first, total = np.nan_to_num(surrogate.decomposition.shares)
    interacting, (tails, kinks) = (1 - first.sum(axis=0)).clip(0, 1), in_long_tails(space, x[every])
    idle, reach = switchable(x[every], values[:, some][every])[0], beyond_reach(xi)
    mse = mse + (reach * np.maximum(interacting, idle) + kinks @ (total - first).clip(0)) * variance
    overlooked = (_between_levels(chaos.function, xi) - mse).clip(0)
    # An error e follows a tail that holds a share t of the variance by up to sqrt(e t).
    in_tails = mse * (tails @ total).clip(max=1)
    systematic = reach * idle + share_or_zero(overlooked + in_tails, variance)
    # Nodes are worth up to twice as much where they reach as far as scattered runs would.
    worth = NODES_WORTH + max(scattered, min(FAIR_REACH / (reach + EPSILON), NODES_WORTH))
    # Few inputs have few ways to err, which then do not average out: those of a quadratic's terms.
    worth = min(worth, scattered + len(space) * (len(space) + 3) / 2)
    worth /= 1 if len(mse) == 1 else FOR_COMPONENTS
    return Challenger(surrogate, mse + overlooked, held_out, worth, systematic)


def _between_levels(expansion: Expansion, xi: Array) -> Array:
    """The least mean square that any fit misses between the few values of each input.

    No node can show it, so the last two degrees that the levels decide stand for the next ones.
    """
    factor, power = BETWEEN_LEVELS
    levels = np.array([len(np.unique(column)) for column in xi.T])
    has_more = [
        not (v.categorical or v.exhausted_at(k - 1)) for v, k in zip(expansion.variables, levels)
    ]
    last = expansion.variance_in(np.maximum(levels - 2, 2)[:, None] <= expansion.indices.T)
    return factor * (has_more * (levels - 2.0).clip(0) ** power) @ last


def _of_scalar(
    chaos: Polynomial, runs: Training, output: Output, rows: Array
) -> tuple[Surrogate, Array, Array] | None:
    """The surrogate, its mean square error, and its held-out values."""
    probes, others = np.split(
        chaos.space.from_scores(sobol_scores(2 * PROBES, len(chaos.space))), 2
    )
    if (fitted := fit_ensemble(replace(runs, limits=output.bounds), probes)) is None:
        return None
    values, thinned = fitted.function(probes), fitted.function.thinned(others)
    lost = np.mean((thinned(probes) - values) ** 2)
    # A loss that no interval would show is worth the speed.
    is_thinned = lost < max(fitted.mse[0] / 2, RESOLVED * values.var())
    function, mse = (thinned, fitted.mse + lost) if is_thinned else (fitted.function, fitted.mse)
    shaped = Shaped(chaos.space, function, fitted.how, output.bounds)
    target = sampling_target(mse[0] / (values.var() or 1))
    return ComposedSurrogate(shaped, chaos, target), mse, fitted.left_out


def _of_columns(
    chaos: Polynomial, runs: Training, output: Output, rows: Array
) -> tuple[Surrogate, Array, Array] | None:
    """The same by principal components. Sampling a field would take too long, so the ensemble of
    each is expanded in polynomials."""
    space, values = chaos.space, output.values
    pca = Components(values, rows, constant_columns(values[rows], output.layout))
    probes = space.from_scores(sobol_scores(PROBES, len(space)))
    # High degrees have most of their variance far out in the tails, beyond any fair sample.
    far_scores, weights = scores_with_tails(PROBES + SAMPLE, len(space))
    xi = space.from_scores(far_scores)
    parts: list[Expansion] = []
    errors, left_out = [], []
    for scores in filter(np.size, np.hsplit(pca.scores, GROUP_EDGES)):
        if (fitted := fit_ensemble(runs.with_values(scores), probes)) is None:
            return None
        part, lost = _expanded(fitted.function, space, probes, xi, weights)
        parts.append(part)
        errors.append(fitted.mse + lost)
        left_out.append(fitted.left_out)
    error, joined = np.concatenate(errors), side_by_side(parts)
    joined = joined.pruned(PRUNED * min(error.min(), 1))
    loadings, some = pca.directions * pca.spread[:, None] * pca.sd, checked_columns(len(pca.sd))
    expansion: Expansion = FactoredExpansion(joined, loadings, pca.mean)
    if not pca.is_long:
        expansion = expansion.with_coefficients(expansion.coefficients)
    surrogate = with_orthonormal_basis(space, expansion)[0]
    surrogate.limits = output.bounds
    return surrogate, error @ loadings**2, np.hstack(left_out) @ loadings[:, some] + pca.mean[some]


def _expanded(
    function: Function, space: Space, probes: Array, xi: Array, weights: Array
) -> tuple[Expansion, Array]:
    """A copy from most of the weighted points `xi`, and its mean square error at the others."""
    tested, fitted = slice(SAMPLE, None), slice(SAMPLE)
    values, few = function(xi), probes[: prior_runs(space.variables)]
    prior = learn_prior(space.variables, few, function(few)[:, :COMPONENTS])
    model = LinearModel.of(prior, space.variables, xi[fitted], TERMS // 2)
    noise = np.average(model.noise, weights=weights[fitted]) / weights[fitted]
    expansion = replace(model, noise=noise).fit(values[fitted])
    squares = (expansion(xi[tested]) - values[tested]) ** 2
    return expansion, np.average(squares, axis=0, weights=weights[tested])
