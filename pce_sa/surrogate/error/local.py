"""How a surrogate's error varies from place to place, as its held-out errors show.

Its mean square is a power of the point's leverage, times a power of 1 + z^2, where z is the
predicted value in standard deviations. The leverage also corrects the mean error for runs that are
no fair sample, such as the far ones that a budget picks.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special, stats

from pce_sa.arrays import LONG, Array, share_or_zero
from pce_sa.inputs.changes import original_points
from pce_sa.inputs.sampling import probe_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.regression.leverage import LEVERAGE_POWER, Leverage

VALUE_POWERS = (0, 0.25, 0.5, 0.75, 1)  # from an error of one size to one in proportion
# Beyond this quantile of the held-out runs' leverage, a fit extrapolates. On a table whose runs go
# from the centre outwards, its mean square error then grows by this further power.
VOUCHED, EXTRAPOLATION_POWER = 0.9, 1.4
TAIL_SLACK = 4.0  # so that a fair sample keeps nearly all its weight
TAIL_FREEDOM, TAIL_RUNS = 4, 25  # errors follow Student's law, until so many runs show otherwise


@dataclass(frozen=True, eq=False)
class LocalError:
    space: Space
    leverage: Leverage
    centre: Array  # (columns,) of the runs, as is `sd`
    sd: Array
    power: float  # of 1 + z^2
    scale: Array  # (columns,) the mean square error where both factors are 1
    typical: Array  # the leverage at a given z is about typical[0] + typical[1] z^2
    vouched: float  # the leverage up to which held-out runs have shown the error
    runs: int
    standard: Array = field(default_factory=lambda: np.zeros(0))  # held-out errors over their sd

    def __call__(self, space: Space, x: Array, values: Array) -> Array:
        """The mean square error at points of `space`, where the surrogate has these values."""
        return self.at(self.leverage(self.standardised(space, x))[:, None], values)

    def standardised(self, space: Space, x: Array) -> Array:
        return self.space.standardise(original_points(self.space, space, x))

    def at(self, leverage: Array | None, values: Array) -> Array:
        """Without a `leverage`, at the usual points of those values."""
        squares = share_or_zero(values - self.centre, self.sd) ** 2
        beyond = 1 if leverage is None else (leverage / self.vouched).clip(1) ** EXTRAPOLATION_POWER
        leverage = self.typical[0] + self.typical[1] * squares if leverage is None else leverage
        return self.scale * leverage**LEVERAGE_POWER * beyond * (1 + squares) ** self.power

    def columns(self, some: Array | slice) -> Self:
        return replace(self, centre=self.centre[some], sd=self.sd[some], scale=self.scale[some])


def local_error(
    fitted: Surrogate, x: Array, tested: Array, predicted: Array, residuals: Array, weights: Array
) -> tuple[LocalError, Array, Array]:
    """With a mean of 1, from the runs at `x`, of which those `tested` were held out.

    Also gives the leverage of each of those, and its weight in a fair mean.
    """
    chaos, count = fitted.polynomial, len(weights)
    space, xi = chaos.space, chaos.space.standardise(x)
    scores = probe_scores(len(space), count, 512)
    leverage = Leverage.of(space.variables, xi, chaos.expansion.importance(weights))
    fair, left_out = leverage(space.from_scores(scores)), leverage.left_out(xi[tested])
    fairness = np.mean(fair**LEVERAGE_POWER) / left_out**LEVERAGE_POWER
    for variable, column in zip(space.variables, xi.T):
        if not (variable.compact or variable.discrete or variable.is_minor):
            # The k-th run from the end of a tail stands for about 1 / k of what lies beyond it.
            z, rank = variable.law.to_score(variable.physical(column)), stats.rankdata(column)
            ratio = special.ndtr(-abs(z)) * len(x) / np.where(z < 0, rank, len(x) + 1 - rank)
            fairness = np.minimum(fairness, TAIL_SLACK * ratio[tested])
    centre, sd, power = chaos.mean, np.zeros(count), 0.0
    at_probes, pooled = np.zeros((len(fair), 1)), np.zeros(len(fair))
    if count <= LONG:
        values = fitted(space.at_scores(scores))
        centre, sd = values.mean(axis=0), values.std(axis=0)
        at_runs, at_probes = (share_or_zero(v - centre, sd) ** 2 for v in (predicted, values))
        squares, shares = residuals**2 * fairness[:, None], weights * sd**2 / (weights @ sd**2 or 1)

        def deviance(power: float) -> float:  # normal, with each column's scale at its best
            scales = (squares / (1 + at_runs) ** power).mean(axis=0)
            return (np.log(scales + 1e-300) + power * np.log1p(at_runs).mean(axis=0)) @ shares

        power, pooled = min(VALUE_POWERS, key=deviance), at_probes @ shares
    slope = max(np.cov(pooled, fair)[0, 1] / (pooled.var() or 1), 0)
    typical = np.array([max(fair.mean() - slope * pooled.mean(), fair.min()), slope])
    factors = fair[:, None] ** LEVERAGE_POWER * (1 + at_probes) ** power
    scale = np.ones(count) / factors.mean(axis=0)
    ranges = typical, float(np.quantile(left_out, VOUCHED)), len(x)
    return LocalError(space, leverage, centre, sd, power, scale, *ranges), left_out, fairness


def standard_sizes(errors: Array) -> Array:
    """What `standard_quantile` needs of errors (runs, columns) that are divided by their sd."""
    if not errors.size:
        return np.zeros(0)
    count = len(errors)
    return np.quantile(abs(errors), np.arange(1, count + 1) / (count + 1), method="weibull")


def standard_quantile(sizes: Array, level: float) -> float:
    """The size that an error stays within, as in conformal prediction (Lei et al. 2018).

    Student's law steadies the few largest of the `sizes`, and continues them.
    """

    def student(at: Array | float) -> Array:
        return special.stdtrit(TAIL_FREEDOM, (1 + at) / 2) * np.sqrt(1 - 2 / TAIL_FREEDOM)

    levels = np.arange(1, len(sizes) + 1) / (len(sizes) + 1)
    ratio = np.interp(level, levels, sizes / student(levels)) if len(sizes) else 1
    return float(student(level) * (ratio * len(sizes) + TAIL_RUNS) / (len(sizes) + TAIL_RUNS))
