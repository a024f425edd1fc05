"""The plain fit on scattered runs: one polynomial, stacked for each group of components."""

from dataclasses import replace

import numpy as np

from pce_sa.arrays import EPSILON, Array, share_or_zero
from pce_sa.inputs.sampling import probe_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.components import Components
from pce_sa.surrogate.chaos.expansion import Expansion, side_by_side
from pce_sa.surrogate.chaos.factored import FactoredExpansion
from pce_sa.surrogate.error.evidence import Evidence, FactoredTable
from pce_sa.surrogate.kinds.orthonormal import with_orthonormal_basis
from pce_sa.surrogate.regression.bayesian import GROUP_EDGES
from pce_sa.surrogate.regression.directions import with_directions
from pce_sa.surrogate.regression.prior import learn_prior, prior_runs
from pce_sa.surrogate.regression.stacking import stack
from pce_sa.surrogate.regression.tails import extrapolate_tails
from pce_sa.surrogate.training import Training
from pce_sa.surrogate.tuning import FEW_RUNS, PRUNED, SHORTLIST
from pce_sa.surrogate.validation import FOLDS, CrossValidation

LEADING = 0.3  # of the first component's sd, from which another has a say in a field's directions
# A random field gives dozens of components, and the last are noise; one prior would blur them all.
FIELD_EDGES = (9, 20)


def fit_polynomial(space: Space, x: Array, pca: Components, rng: np.random.Generator) -> Evidence:
    """`x` holds the physical points of the rows of `pca`.

    Under a copula `space` is in its direct form: a model is smooth in its own inputs, but seldom in
    the independent variables underneath. The polynomial is made orthonormal afterwards.
    """
    edges = (*GROUP_EDGES, *FIELD_EDGES) if space.fields else GROUP_EDGES
    groups = [g for g in np.split(np.arange(len(pca.spread)), edges) if len(g)]
    if space.fields:
        leading = pca.scores[:, pca.spread > LEADING * pca.spread[0]]
        space = with_directions(space, x, leading[:, :SHORTLIST])
    spaces, values = [space, *space.alternatives()], pca.values[pca.rows, :2]
    chosen, logarithmic = _likeliest(spaces, x, pca.scores[:, :1]), None
    if values.shape[1] == 1 and _spans_a_ratio(values):
        logarithmic = limited(_likeliest(spaces, x, np.log(abs(values))), x), values
    decided, xi = limited(chosen, x), chosen.standardise(x)
    probes = chosen.from_scores(probe_scores(len(space), most=512))
    validate = CrossValidation(xi, probes, 2 * FOLDS if len(x) < FEW_RUNS else FOLDS, rng)
    stacks, shares = [], pca.spread**2
    for group in groups:
        runs = Training(decided.variables, xi, pca.scores[:, group])
        importance = shares[group].sum() / shares.sum()
        stacks.append(stack(decided, runs, validate, importance, logarithmic))
    joined = side_by_side([part.expansion for part in stacks])
    components = Expansion(chosen.variables, joined.indices, joined.coefficients * pca.spread)
    # Components whose error is negligible were left out in fewer folds than the others.
    scores = np.hstack([part.held_out for part in stacks])
    errors_by_score = np.nanmean((scores - pca.scores) ** 2, axis=0)
    mse, by_group = errors_by_score @ shares, [errors_by_score[g] @ shares[g] for g in groups]
    in_fields = np.average([each.in_fields for each in stacks], 0, np.add(by_group, 1e-300))
    scores = np.where(np.isnan(scores) & ~np.isnan(scores).all(axis=1)[:, None], pca.scores, scores)
    tails = extrapolate_tails(components.pruned(1e-24), xi, mse)

    width = len(pca.sd)
    disagreement, (missed, within) = np.empty(width), np.zeros((2, len(space.names), width))
    covariances = [space.by_input(each, axis=0) for each in (tails.error, tails.variance)]
    for part in pca.parts:
        loadings, directions = pca.loadings(part), pca.directions[:, part]
        disagreement[part] = np.concatenate([each.disagreement for each in stacks]) @ loadings**2
        for table, covariance in zip((missed, within), covariances):
            if covariance.any():
                table[:, part] = ((covariance @ directions) * directions).sum(axis=1).clip(0)
    pca.directions *= pca.sd
    held_out = FactoredTable(scores * pca.spread, pca.directions, pca.mean)
    components = tails.expansion
    if space.fields:  # most of their thousands of terms are far below the fit's own error
        components = components.pruned(PRUNED * np.min(errors_by_score.clip(max=1)))
    expansion: Expansion = FactoredExpansion(components, pca.directions, pca.mean)
    if not pca.is_long:
        expansion = expansion.with_coefficients(expansion.coefficients)
    if space.direct:  # terms far below the fit's own error only slow down what follows
        expansion = expansion.pruned(1e-3 * min(mse / shares.sum(), 1e-3))
    space = replace(space, variables=expansion.variables)
    chaos, inexact = with_orthonormal_basis(space, expansion)
    rounding = share_or_zero(EPSILON * abs(pca.values[pca.rows[0]]), pca.sd) ** 2
    unseen = rounding + stacks[0].truncation + missed.sum(axis=0)
    # If a tail of norm a is off by e, its variance moves by (a + e)^2 - a^2.
    shifts, unit = missed + 2 * np.sqrt(missed * within), pca.sd**2
    errors = disagreement * unit, unseen * unit, shifts * unit
    about = chaos, f"{stacks[0].method} regression", held_out, validate.count
    return Evidence(*about, *errors, inexact=inexact, in_fields=in_fields)


def _likeliest(spaces: list[Space], x: Array, y: Array) -> Space:
    """The choice of variables that explains the runs best."""
    few = min(prior_runs(spaces[0].variables), FEW_RUNS)

    def deviance(space: Space) -> float:
        variables = limited(space, x).variables
        return learn_prior(variables, space.standardise(x[:few]), y[:few]).deviance

    return min(spaces, key=deviance) if len(spaces) > 1 else spaces[0]


def limited(space: Space, x: Array) -> Space:
    """k distinct values of an input decide no polynomial beyond degree k - 1."""
    hidden = {i for members, _ in space.hidden_blocks for i in members}
    variables = [
        v if i in hidden or v.categorical else v.limited(max(len(np.unique(column)) - 1, 1))
        for i, (v, column) in enumerate(zip(space.variables, x.T))
    ]
    return replace(space, variables=tuple(variables))


def _spans_a_ratio(values: Array) -> bool:
    """Whether the output keeps its sign and varies enough for its logarithm to differ from it."""
    one_sign = (values > 0).all() or (values < 0).all()
    return bool(one_sign and abs(values).max() > 1.01 * abs(values).min())
