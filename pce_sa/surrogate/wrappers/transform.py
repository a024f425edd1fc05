"""A monotone transformation under which the output is simpler, learnt along with its prior.

It is Box and Cox's (1964) power of the distance from an asymptote below the runs, above them, or
both; with power 0 the last is a logit. The likelihood is a warped Gaussian process's (Snelson,
Rasmussen and Ghahramani 2004).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import optimize, special

from pce_sa.arrays import Array
from pce_sa.surrogate.function import Function
from pce_sa.surrogate.regression.bayesian import Bayesian, LinearModel
from pce_sa.surrogate.regression.solver import minimised
from pce_sa.surrogate.regression.stationary import Stationary
from pce_sa.surrogate.training import Fitted, Learner, Training
from pce_sa.surrogate.tuning import EVIDENCE, FEW_RUNS, SAMPLE

REACH = 10.0  # of predictions beyond the runs, in their range
# The optimiser's units: of the power, and of the logarithm of an asymptote's distance.
POWER_UNIT, DISTANCE_UNIT = 0.2, 0.5
POLE_MARGIN = 10.0  # in errors of the fit
POWER_SD = 2.0
REACHED = 0.02  # of the runs' range: an asymptote further from them is only a way of fitting


@dataclass(frozen=True, eq=False)
class Transformed(Function):
    inner: Function
    knots: Array  # (2, knots) values of `inner`, and the outputs that they stand for

    def __call__(self, xi: Array) -> Array:
        return np.interp(self.inner(xi), *self.knots)

    @property
    def cost(self) -> float:
        return self.inner.cost + 200


@dataclass(frozen=True, eq=False, kw_only=True)
class TransformedFit(Fitted):
    without_pole: Transformed  # the same among the runs, and at most exponential beyond them

    def unseen_error(self, probes: Array) -> Array:
        return np.mean((self.function(probes) - self.without_pole(probes)) ** 2, axis=0)


class Family:
    """Its parameters are the power, and the distance of each side's asymptote from the runs.

    Side 0 is below them, and 1 above.
    """

    def __init__(self, y: Array, sides: tuple[int, ...]):
        self.sides, self._ends, self._range = sides, (y.min(), y.max()), np.ptp(y)
        self._inward = np.array([y - y.min(), y.max() - y])[list(sides)] / self._range
        self._signs = np.array([1.0, -1.0])[list(sides)]

    def _unpack(self, p: Array) -> tuple[float, Array]:
        distances = np.exp(np.clip(DISTANCE_UNIT * p[1:], -40, 5))
        return float(np.clip(POWER_UNIT * p[0], -4, 3)), distances

    def __call__(self, p: Array, runs: int) -> tuple[Array, float]:
        """The values at unit variance, and what the first `runs` add to the deviance."""
        power, distances = self._unpack(p)
        v = self._inward + distances[:, None]
        z = self._signs @ special.boxcox(v, power)
        z = (z - z.mean()) / (sd := z.std())
        slopes = np.log((v[:, :runs] ** (power - 1)).sum(axis=0) / sd)
        # Without this prior, an asymptote that touches the outermost run has infinite likelihood.
        prior = np.log1p(1 / distances).sum() + np.log1p(distances).sum() / 4
        return z, float(-(runs - 1) * slopes.mean() + prior + (power / POWER_SD) ** 2 / 2)

    def knots(self, p: Array, rmse: float) -> Array:
        """`rmse` is that of the fit to the transformed values."""
        power, distances = self._unpack(p)
        raw = self._signs @ special.boxcox(self._inward + distances[:, None], power)
        if len(self.sides) == 2:
            t = np.linspace(np.log(distances[0]) - 12, 12 - np.log(distances[1]), SAMPLE)
            v = special.expit([t, -t]) * (1 + distances.sum())
            z = self._signs @ special.boxcox(v, power)
            y = self._ends[0] + (v[0] - distances[0]) * self._range
        else:
            (distance,), (sign,) = distances, self._signs
            v = np.geomspace(max(1e-6 * distance, distance - REACH), distance + 1 + REACH, SAMPLE)
            # A negative power has a pole. Where the fit's error could reach it, and no run has
            # been, grow no faster than an exponential.
            safe = v**power > POLE_MARGIN * abs(power) * rmse * raw.std()
            inside = np.minimum(v, v.max(where=safe, initial=distance + 1)) if power < 0 else v
            z = sign * (special.boxcox(inside, power) + inside**power * np.log(v / inside))
            y = self._ends[self.sides[0]] + sign * (v - distance) * self._range
        order = np.argsort(z, kind="stable")
        return np.array([(z - raw.mean()) / raw.std(), y])[:, order]

    def fact(self, p: Array) -> str:
        """The asymptotes, if the runs come close to them."""
        power, distances = self._unpack(p)
        if distances.max() > REACHED:
            return ""
        places = np.array(self._ends)[list(self.sides)] - self._signs * distances * self._range
        digits = 2 - int(np.floor(np.log10(self._range)))
        low, *high = (f"{round(place, digits) + 0.0:g}" for place in places)
        if high:
            return f"saturates towards {low} and {high[0]}"
        how = "logarithm" if abs(power) < 0.1 else f"power {power:.2g}"
        side = ("above", "below")[self.sides[0]]
        return f"was fitted through the {how} of its distance {side} {low}"


@lru_cache(1)
def _likeliest_family(training: Training, *levels: float) -> tuple[Family, Array, float]:
    """Under a neutral prior, of those that reach the `levels`. Also its gain over none."""
    y, runs, optima = np.append(training.y, levels), min(len(training.y), FEW_RUNS), []
    inverse = LinearModel.learnt(training.rows(np.arange(runs))).solver.precision

    def score(z: Array) -> float:
        return (runs - 1) / 2 * float(np.log(z[:runs] @ inverse @ z[:runs]))

    for sides in (0,), (1,), (0, 1):
        family = Family(y, sides)

        def deviance(p: Array, family: Family = family) -> float:
            z, added = family(p, runs)
            return score(z) + added

        grid = itertools.product((-1, 0, 0.5), (-15, -10, -6, -4, -2, 0))  # powers, log distances
        starts = [np.array([a / POWER_UNIT, *[b / DISTANCE_UNIT] * len(sides)]) for a, b in grid]
        options: dict[str, Any] = {"xatol": 0.1, "fatol": 0.05, "maxfev": 100}
        start = min(starts, key=deviance)
        options["initial_simplex"] = start + np.vstack([0 * start, np.eye(len(start))])
        best = optimize.minimize(deviance, start, method="Nelder-Mead", options=options)
        optima.append((best.fun, family, best.x))
    value, family, p = min(optima, key=lambda each: each[0])
    untransformed = score((y - y.mean()) / y.std()) + (runs - 1) * np.log(y.std() / np.ptp(y))
    return family, p, untransformed - value


def transformed(inner: Learner) -> Learner:
    """Of one column. A regressor's prior is learnt along with the transformation."""

    def learn(runs: Training) -> Fitted | None:
        family, p, gain = _likeliest_family(runs)
        if np.isin(runs.y, runs.limits).any() or not gain > EVIDENCE:
            return None
        learner = inner
        if isinstance(inner, Bayesian | Stationary):
            p, theta = np.split(_learnt_jointly(inner.likelihood(runs), family, p), [len(p)])
            learner = partial(inner, theta=theta)
        z = family(p, len(runs.y))[0][:, None]
        if (fitted := learner(runs.with_values(z))) is None:
            return None
        function, knots = fitted.function, family.knots(p, float(np.std(fitted.left_out - z)))
        return TransformedFit(
            Transformed(function, knots),
            np.interp(fitted.left_out, *knots),
            "was fitted through a transformation",
            family.fact(p),
            without_pole=Transformed(function, family.knots(p, np.inf)),
        )

    return learn


def transformation(runs: Training, level: float) -> Callable[[Array], Array]:
    """A rising function under which the values are simplest, with no asymptote short of `level`."""
    family, p, gain = _likeliest_family(runs, level)
    if not gain > EVIDENCE:
        return lambda y: y
    p = _learnt_jointly(Bayesian().likelihood(runs), family, p)[: len(p)]
    z, values = family.knots(p, 0.0)
    return lambda y: np.interp(y, values, z)


def _learnt_jointly(likelihood: Any, family: Family, start: Array) -> Array:
    """The family's parameters, followed by those of the regressor's `likelihood`."""
    size, runs = len(start), len(likelihood.y)

    def joint(both: Array) -> tuple[float, Array]:
        p, theta = both[:size], both[size:]
        z, added = family(p, runs)
        if not np.isfinite(added):
            raise np.linalg.LinAlgError("The transformation is singular.")
        likelihood.y = z[:runs, None]
        value, by_theta = likelihood(theta)

        def linearised(other: Array) -> float:
            moved, more = family(other, runs)
            return float((moved - z)[:runs] @ likelihood.by_y[:, 0] + more)

        by_p = optimize.approx_fprime(p, linearised)
        return value + added, np.append(by_p, by_theta)

    return minimised(joint, minimised(joint, np.append(start, likelihood.start))[0])[0]
