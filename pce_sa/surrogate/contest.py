"""Let an ensemble compete with the first fit of runs that lie on a grid's axes and planes."""

from dataclasses import dataclass, replace

import numpy as np

from pce_sa.arrays import EPSILON, Array, share_or_zero
from pce_sa.designs.lattice import beyond_reach
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.components import Components
from pce_sa.surrogate.chaos.expansion import Expansion, side_by_side
from pce_sa.surrogate.chaos.factored import FactoredExpansion
from pce_sa.surrogate.error.margins import index_margins
from pce_sa.surrogate.fit import Fit, checked_columns
from pce_sa.surrogate.interface import Polynomial, Surrogate
from pce_sa.surrogate.kinds.composed import ComposedSurrogate, Shaped, sampling_target
from pce_sa.surrogate.kinds.orthonormal import with_orthonormal_basis
from pce_sa.surrogate.layout import constant_columns
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.projection.switches import switchable
from pce_sa.surrogate.regression.bayesian import GROUP_EDGES, LinearModel
from pce_sa.surrogate.regression.ensemble import MOST_RUNS, fit_ensemble
from pce_sa.surrogate.regression.fit import limited
from pce_sa.surrogate.training import COMPONENTS, Training
from pce_sa.surrogate.tuning import PRUNED, RESOLVED, SAMPLE, TERMS

KERNEL = "kernel regression"
PROBES = 1024
CLEARLY = 2.0  # a gap of so many times the ensemble's mse leaves the other fit the larger error
# Nodes keep the error from following the fit as well as so many scattered runs; up to twice as
# many where they reach as far. n scattered runs leave about FAIR_REACH / n beyond their reach.
NODES_WORTH, FAIR_REACH = 20, 0.3
MOST_OVERSTATED = 10  # a projection's own error over its true one


@dataclass(frozen=True, eq=False)
class _Challenger:
    surrogate: Surrogate
    mse: Array  # (columns,)
    held_out: Array
    runs: float  # scattered ones that would pin it down as well
    switching: float  # the share of variance that idle inputs may add beyond the runs

    def margins(self, error: Array) -> Array:
        """With those of sampling. A branch that switches on displaces the others, so the whole
        bound 2 sqrt(e S (1 - S)) on its covariance with them is allowed for."""
        shares = self.surrogate.decomposition.shares
        displaced = 2 * np.sqrt(self.switching * np.nan_to_num(shares * (1 - shares)).clip(0))
        more = np.hypot(displaced, self.surrogate.sampling_margins)
        return index_margins(shares, error, self.runs, more=more)


def contested(
    first: Fit, x: Array, output: Output, rows: Array, scattered: int, is_vouched: bool
) -> Fit:
    """On these `rows` of the runs at `x`, the first of which are `scattered`.

    `is_vouched` says that the `first` fit's own error is one over all of the inputs.
    """
    if (rival := _challenger(first, x, output, rows, scattered)) is None:
        return first
    old, new, weights = first.surrogate, rival.surrogate, first.layout.weights
    probes, sampling = (
        old.sample(PROBES),
        np.broadcast_to(new.sampling_margins, first.margins[0].shape),
    )
    gap = ((old(probes) - new(probes)) ** 2).mean(axis=0)
    shift = np.nan_to_num(old.decomposition.shares - new.decomposition.shares)
    stated = first.error * old.variance if is_vouched else np.full(len(gap), np.inf)
    is_better = rival.mse @ weights < stated @ weights or first.error.min() >= 1
    differs = gap @ weights > CLEARLY * rival.mse @ weights and (abs(shift) > sampling).any()
    if is_better and differs:
        error = share_or_zero(rival.mse, new.variance).clip(max=1)
        margins = (rival.margins(error) - sampling[:, None]).clip(0)  # a result adds those again
        return Fit(new, first.layout, KERNEL, error, margins, held_out=rival.held_out)
    # The first fit stays. Its error is at most the gap and the ensemble's together.
    mse = np.maximum(gap + rival.mse, stated / MOST_OVERSTATED if is_vouched else 0)
    margins = rival.margins(share_or_zero(mse, new.variance).clip(max=1))
    margins = (margins + np.stack([shift, -shift], axis=1)).clip(0, 1)
    widths = [each.sum(axis=1).max(axis=(0, 1)) for each in (margins, first.margins)]
    is_taken = (widths[0] < widths[1]) & (mse < CLEARLY * stated) | (not is_vouched)
    if not is_taken.any():
        return first
    error = np.where(is_taken, share_or_zero(mse, old.variance).clip(max=1), first.error)
    margins = np.where(is_taken, margins, first.margins)
    return replace(first, error=error, margins=margins, local=None)


def _challenger(
    first: Fit, x: Array, output: Output, every: Array, scattered: int
) -> _Challenger | None:
    chaos, rows, values = first.surrogate.polynomial, every[:MOST_RUNS], output.values
    xi, some = chaos.space.standardise(x[every]), checked_columns(values.shape[1])
    runs = Training(limited(chaos.space, x[rows]).variables, xi[: len(rows)], values[rows, :1])
    runs = replace(runs, importance=chaos.expansion.importance(output.layout.weights))
    fit_of = _of_scalar if values.shape[1] == 1 else _of_columns
    if (parts := fit_of(chaos, runs, output, rows)) is None:
        return None
    surrogate, mse, left_out = parts
    held_out = np.full(values[:, some].shape, np.nan)
    held_out[rows] = left_out.clip(*output.bounds)
    # What interacts or is idle among the runs may well bend beyond them, where all members agree.
    interacting = (1 - np.nan_to_num(surrogate.decomposition.shares[0]).sum(axis=0)).clip(0, 1)
    idle, reach = switchable(x[every], values[:, some][every])[0], beyond_reach(xi)
    mse = mse + reach * np.maximum(interacting, idle) * surrogate.variance
    worth = NODES_WORTH + max(scattered, min(FAIR_REACH / (reach + EPSILON), NODES_WORTH))
    return _Challenger(surrogate, mse, held_out, worth, reach * idle)


def _of_scalar(
    chaos: Polynomial, runs: Training, output: Output, rows: Array
) -> tuple[Surrogate, Array, Array] | None:
    """The surrogate, its mean square error, and its held-out values."""
    probes, cheap = _fair_points(chaos.space)
    if (fitted := fit_ensemble(replace(runs, limits=output.bounds), probes)) is None:
        return None
    values, thinned = fitted.function(probes), fitted.function.thinned(cheap[:PROBES])
    lost = np.mean((thinned(probes) - values) ** 2)
    # A loss that no interval would show is worth the speed.
    is_thinned = lost < max(fitted.mse[0] / 2, RESOLVED * values.var())
    function, mse = (thinned, fitted.mse + lost) if is_thinned else (fitted.function, fitted.mse)
    shaped = Shaped(chaos.space, function, fitted.how, output.bounds)
    target = sampling_target(mse[0] / (values.var() or 1))
    return ComposedSurrogate(shaped, chaos, target), mse, fitted.left_out


def _fair_points(space: Space) -> list[Array]:
    """Some to judge a function by, and more to copy it from."""
    return np.split(space.from_scores(sobol_scores(SAMPLE, len(space))), [PROBES])


def _of_columns(
    chaos: Polynomial, runs: Training, output: Output, rows: Array
) -> tuple[Surrogate, Array, Array] | None:
    """The same by principal components. Sampling a field would take too long, so the ensemble of
    each is expanded in polynomials, from its values at many cheap points."""
    space, values = chaos.space, output.values
    pca = Components(values, rows, constant_columns(values[rows], output.layout))
    probes, cheap = _fair_points(space)
    parts: list[Expansion] = []
    errors, left_out = [], []
    for scores in filter(np.size, np.hsplit(pca.scores, GROUP_EDGES)):
        if (fitted := fit_ensemble(runs.with_values(scores), probes)) is None:
            return None
        dense = Training(space.variables, cheap, fitted.function(cheap))
        parts.append(
            LinearModel.learnt(dense, dense.y[:, :COMPONENTS], terms=TERMS // 2).fit(dense.y)
        )
        errors.append(fitted.mse + ((parts[-1](probes) - fitted.function(probes)) ** 2).mean(0))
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
