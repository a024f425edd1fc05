"""Later runs by greedy Bayesian A-optimality (Chaloner and Verdinelli 1995)."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from pce_sa.arrays import Array
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.components import principal_directions
from pce_sa.surrogate.regression.stacking import best_prior
from pce_sa.surrogate.terms import Basis

TERMS = 800


def most_informative(
    variables: Sequence[Variable],
    pool: Array,
    taken: Sequence[int],
    outputs: Sequence[Array],
    count: int,
) -> list[int]:
    """Rows of `pool` to run next, the best first.

    `outputs` hold the values at the rows `taken`, NaN for failed runs. Each pick removes the most
    posterior variance from the coefficients, and so from the indices.
    """
    known = [~np.isnan(values[:, 0]) for values in outputs] or [np.zeros(len(taken), bool)]
    # An output that many runs lack would cost the others those runs.
    counts = np.sum(known, axis=1)
    outputs = [values for values, count in zip(outputs, counts) if count >= 0.8 * counts.max()]
    succeeded = np.all(known, axis=0, where=(counts >= 0.8 * counts.max())[:, None])
    targets = _targets([values[succeeded] for values in outputs]) if succeeded.sum() >= 12 else None
    if targets is None:
        return sorted(set(range(len(pool))) - set(taken))[:count]
    with threadpool_limits(1, user_api="blas"):
        prior = best_prior(variables, pool[taken][succeeded], targets)
        terms = prior.likeliest_terms(2 * TERMS)
        variances = prior.variances(terms)
        noise = (prior.noise + variances[TERMS:].sum()) / variances.sum() + 1e-9
        variances = np.insert(variances[:TERMS] / variances.sum(), 0, 1)
        scaled = Basis(variables, np.insert(terms[:TERMS], 0, 0, axis=0))(pool).T * np.sqrt(
            variances
        )
        # Failed runs count as made, so that we do not keep returning to where the model fails.
        made = scaled[taken]
        whitened = np.linalg.solve(
            np.linalg.cholesky(made @ made.T + noise * np.eye(len(made))), made
        )
        cross = scaled - scaled @ whitened.T @ whitened
        variances[0] = 0  # the mean is in no index
        return _greedy(scaled, cross, variances, noise, taken, count)


def _greedy(
    scaled: Array, cross: Array, weights: Array, noise: float, taken: Sequence[int], count: int
) -> list[int]:
    """Row j of `cross` is the covariance of the output at point j with the coefficients."""
    predictive = np.maximum(np.einsum("jt,jt->j", cross, scaled), 0) + noise
    reduction = cross**2 @ weights
    reduction[taken] = -np.inf
    gains = np.zeros((count, scaled.shape[1]))
    covariances = np.zeros((count, len(scaled)))
    picks = []
    for step in range(count):
        picks.append(pick := int((reduction / predictive).argmax()))
        gain = (cross[pick] - covariances[:, pick] @ gains) / np.sqrt(predictive[pick])
        covariance = scaled @ gain
        overlap = cross @ (weights * gain) - (gains @ (weights * gain)) @ covariances
        reduction += covariance**2 * (weights @ gain**2) - 2 * covariance * overlap
        reduction[pick] = -np.inf
        predictive = np.maximum(predictive - covariance**2, noise)
        gains[step], covariances[step] = gain, covariance
    return picks


def _targets(outputs: Sequence[Array]) -> Array | None:
    """The leading components of every output that varies."""
    found = []
    for values in outputs:
        centred = values - values.mean(axis=0)
        if np.ptp(values, axis=0).max() > 1e-14 * abs(values).max():
            centred /= abs(centred).max()
            found.append(centred @ principal_directions(centred, 0.01)[:3].T)
    return np.hstack(found) if found else None
