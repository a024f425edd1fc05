"""How far the few records of some inputs leave a surrogate's indices and quantiles open."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special
from scipy.spatial import distance

from pce_sa.arrays import Array, share_or_zero
from pce_sa.inputs.changes import EDGE_SCORE
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.tuning import ROUGH_SAMPLE, SAMPLE
from pce_sa.surrogate.variance.pick_freeze import pick_freeze_sums

QUANTILE_SCORES = np.linspace(-3, 3, 13)


@dataclass(frozen=True, eq=False)
class RecordError:
    """Each draw of the laws is sampled at the same scores, so only its own effect shows."""

    surrogate: Surrogate
    inputs: PlausibleInputs
    margins: Array  # like those of a `Fit`

    @classmethod
    def of(cls, surrogate: Surrogate, inputs: PlausibleInputs) -> Self:
        space, some = inputs.space, _sampled_columns(surrogate)
        model, width = _model(surrogate, inputs, some), len(space.names)
        noise = (surrogate.variance - surrogate.mean_response.variance)[some]
        rows = 2 ** int(np.log2(max(SAMPLE / (width + 1), 64)))
        first, second = np.hsplit(sobol_scores(rows, 2 * len(space)), 2)
        alone = np.eye(width, dtype=bool)
        keeps = np.vstack([alone[:1] | True, alone[:1] & False, alone, ~alone])
        mixed = space.mixtures(first, second, keeps)
        stated = space.at_scores_quickly(mixed.reshape(-1, len(space)))
        is_independent = not (space.blocks or inputs.has_correlations)

        def shares_at(x: Array) -> Array:
            values = model(x).reshape(len(keeps), rows, -1)
            a, b, p, q = np.split(values - values[:2].mean(axis=(0, 1)), [1, 2, 2 + width])
            a, b = (np.broadcast_to(base, p.shape) for base in (a, b))
            *parts, whole = pick_freeze_sums(is_independent, a, b, p, q)
            return share_or_zero(np.array(parts), whole + 4 * rows * noise)

        changes, usual = [], shares_at(stated)
        for draw in range(ROUGH_SAMPLE):
            w = inputs.remixed(draw, mixed, first, second, keeps[:, space.owners])
            changes.append(shares_at(inputs.points(draw, w.reshape(stated.shape), stated)) - usual)
        low, high = np.quantile(changes, [0.025, 0.975], axis=0, method="weibull")
        margins = np.stack([-low, high], axis=1).clip(0, 1)
        return cls(surrogate, inputs, margins[..., _likest(surrogate, some)])

    @cached_property
    def _quantile_shifts(self) -> Array:
        """(low | high, scores, columns), in the output's sd."""
        inputs, some = self.inputs, _sampled_columns(self.surrogate)
        model, w = _model(self.surrogate, inputs, some), sobol_scores(SAMPLE, len(inputs.space))
        stated, levels = inputs.space.at_scores_quickly(w), special.ndtr(QUANTILE_SCORES)
        points = (inputs.points(draw, w, stated) for draw in range(2 * ROUGH_SAMPLE))
        drawn = np.array([np.quantile(model(x), levels, axis=0) for x in points])
        changes = drawn - np.quantile(model(stated), levels, axis=0)
        shifts = np.quantile(changes, [0.025, 0.975], axis=0, method="weibull")
        shifts = share_or_zero(shifts, np.sqrt(self.surrogate.variance[some]))
        low, high = shifts[..., _likest(self.surrogate, some)]
        return np.array([low.clip(max=0), high.clip(0)])

    def bounding_samples(self, ordered: Array, column: int) -> Array:
        """(low | high, n): what each value of an `ordered` sample may be instead, at 95%."""
        z = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        # Beyond the scores that were sampled, a shift is taken to grow as the score's square.
        growth = (z / QUANTILE_SCORES[-1]) ** 2
        shifts = [np.interp(z, QUANTILE_SCORES, end) for end in self._quantile_shifts[..., column]]
        low, high = ordered + growth.clip(1) * shifts * np.sqrt(self.surrogate.variance[column])
        return np.array([np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)])


def _sampled_columns(surrogate: Surrogate) -> Array:
    """Evenly along the cumulative sd, so that those which vary most are among them."""
    if len(sds := np.sqrt(surrogate.variance)) <= ROUGH_SAMPLE:
        return np.arange(len(sds))
    marks = (np.arange(ROUGH_SAMPLE) + 0.5) / ROUGH_SAMPLE * sds.sum()
    return np.unique(np.searchsorted(sds.cumsum(), marks))


def _likest(surrogate: Surrogate, some: Array) -> Array:
    """For each column, that of `some` whose indices are most like its own."""
    shares = np.nan_to_num(surrogate.decomposition.shares).reshape(-1, len(surrogate.variance)).T
    likest = distance.cdist(shares, shares[some]).argmin(axis=1)
    likest[some] = np.arange(len(some))
    return likest


def _model(surrogate: Surrogate, inputs: PlausibleInputs, some: Array) -> Callable[[Array], Array]:
    """Those columns, quickly; straight on beyond the stated laws, where a polynomial is wild."""
    chaos, space = surrogate.polynomial, inputs.space
    small, loadings = chaos.function.compressed(1e-3)
    limits = np.transpose([law.from_score(np.array([-1, 1]) * EDGE_SCORE) for law in space.laws])
    is_free = [v.discrete or i in space.conditional for i, v in enumerate(chaos.space.variables)]
    limits[:, is_free] = [[-np.inf], [np.inf]]

    def inner(x: Array) -> Array:
        if len(surrogate.variance) == 1 and not surrogate.is_polynomial:
            return surrogate(x)
        return small(chaos.space.standardise(x)) @ loadings[:, some] + chaos.function.mean[some]

    def model(x: Array) -> Array:
        values = inner(inside := x.clip(*limits))
        if (rows := (inside != x).any(axis=1)).any():
            values[rows] = 2 * values[rows] - inner((2 * inside[rows] - x[rows]).clip(*limits))
        return values.clip(*surrogate.limits)

    return model
