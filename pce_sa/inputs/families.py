"""The law of a measured quantity, from its records.

Stored runs lie at its quantiles, so it has a closed form, and a change to it is one of format.
"""

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array
from pce_sa.inputs.laws import Law, ScipyLaw, TabulatedLaw

FITS = 1.2  # Kolmogorov's statistic, above which a fitted family is rejected (at about 1%)


def likeliest_that_fits(families: list[ScipyLaw], values: Array) -> ScipyLaw | None:
    """`values` are sorted."""
    middles, fitting = (np.arange(len(values)) + 0.5) / len(values), {}
    for law in families:
        frozen = getattr(stats, law.name)(*law.shapes, loc=law.loc, scale=law.scale)
        if abs(frozen.cdf(values) - middles).max() < FITS / len(values) ** 0.5:
            fitting[law] = frozen.logpdf(values).sum()
    return max(fitting, key=fitting.__getitem__) if fitting else None


def law_of_measurements(values: Array) -> Law:
    """Normal, lognormal, Gumbel's or Weibull's; or else the smoothed sample itself.

    Its tails go on beyond the sorted `values`. If those are all positive, it is so too, but for a
    chance of under 1e-9.
    """
    is_positive = values[0] > 0
    location, scale = _gumbel(values)
    families = [ScipyLaw("norm", (), values.mean(), values.std(ddof=1))]
    families.append(ScipyLaw("gumbel_r", (), location, scale))
    if is_positive:
        families = [law for law in families if law.from_score(np.array([-6.0]))[0] > 0]
        logs = np.log(values)
        families.append(ScipyLaw("lognorm", [logs.std(ddof=1)], 0, np.exp(logs.mean())))
        location, scale = _gumbel(-logs[::-1])
        families.append(ScipyLaw("weibull_min", [1 / scale], 0, np.exp(-location)))
    return likeliest_that_fits(families, values) or _smoothed(values, is_positive)


def _gumbel(values: Array) -> tuple[float, float]:
    """By L-moments (Hosking 1990): the scale is l2 / ln 2."""
    scale = np.mean(np.linspace(-1, 1, len(values)) * values) / np.log(2)
    return values.mean() - np.euler_gamma * scale, scale


def _smoothed(values: Array, is_positive: bool) -> Law:
    """Through some of the sample's quantiles, and straight on in the normal score."""
    t = np.log(values) if is_positive else values
    edge = special.ndtri(len(t) / (len(t) + 1))
    z = np.linspace(-edge, edge, int(np.sqrt(len(t))) + 2)
    knots = np.quantile(t, special.ndtr(z), method="weibull") + 1e-6 * np.ptp(t) * z
    third = len(z) // 3
    slopes = np.diff(knots[[0, third, -1 - third, -1]])[::2] / (z[third] - z[0])
    beyond = np.linspace(edge, 8.2, 12)[1:] - edge
    z = np.hstack([-edge - beyond[::-1], z, edge + beyond])
    knots = np.hstack([knots[0] - slopes[0] * beyond[::-1], knots, knots[-1] + slopes[1] * beyond])
    if is_positive:
        return TabulatedLaw(z, np.exp(knots), (0, np.inf))
    return TabulatedLaw(z, knots, (-np.inf, np.inf))
