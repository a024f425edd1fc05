"""One-dimensional distributions in a form that can be saved without pickle.

A law maps normal scores z to values x = F^-1(Phi(z)) and back. Scores, unlike probabilities,
keep their precision in both tails.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.inputs.roots import design_score_at, score_at

Spec = dict[str, Any]

# Beyond this score lies less probability than a double can tell from 1.
MAX_SCORE = 8.2
MAX_DISCRETE_VALUES = 100_000
LARGEST = 1e30  # of a quantile that is found by search
DIGITS = 13
_POWERS_OF_TEN = np.array([float(f"1e{k}") for k in range(300)])


class Law(ABC):
    """A distribution of one number."""

    @abstractmethod
    def from_score(self, z: Array) -> Array: ...

    @abstractmethod
    def to_score(self, x: Array) -> Array: ...

    def design_score(self, x: Array) -> Array:
        """`to_score` on the way to a design's point, with digits that stored runs rely on."""
        return self.to_score(x)

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def spec(self) -> Spec:
        """Plain data from which `law_from_spec` rebuilds the law."""

    def _panel_edges(self) -> Array:
        return np.linspace(-MAX_SCORE, MAX_SCORE, 1501)

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Values and probabilities of a fine quadrature rule that stands in for the law."""
        edges = self._panel_edges()
        nodes, weights = np.polynomial.legendre.leggauss(3)
        half = np.diff(edges)[:, None] / 2
        z = (edges[:-1, None] + half * (1 + nodes)).ravel()
        mass = (half * weights).ravel() * np.exp(-(z**2) / 2)
        return self.from_score(z), mass / mass.sum()

    @cached_property
    def moments(self) -> tuple[float, float]:
        """Mean and standard deviation."""
        values, mass = self.atoms
        middle = self.median
        mean = float(mass @ (values - middle))
        return middle + mean, float(np.sqrt(mass @ (values - middle - mean) ** 2))

    def rounded(self, x: Array) -> Array:
        """To 13 digits, where that is far below the spread.

        The last bits of a value differ between machines and libraries, and would hide its run
        in a store.
        """
        size = np.maximum(abs(x), 1e-300 if self.support[0] >= 0 else 0.1 * self._spread)
        places = DIGITS - 1 - np.floor(np.log10(np.fmin(size, 1e4 * self._spread))).astype(int)
        power = _POWERS_OF_TEN[np.minimum(abs(places), len(_POWERS_OF_TEN) - 1)]
        with np.errstate(over="ignore", invalid="ignore"):
            short = np.where(places > 0, np.round(x * power) / power, np.round(x / power) * power)
        return np.where(np.isfinite(short), short, x) + 0.0

    @cached_property
    def _spread(self) -> float:
        return float(np.ptp(self.from_score(np.array([-2.0, 2.0])))) or 1.0

    @property
    def has_variance(self) -> bool:
        """False where the far tails add to the variance without end, as with Cauchy's law."""
        z = np.array([[-5.0, -7.0], [5.0, 7.0]])
        added = (self.from_score(z) - self.median) ** 2 * np.exp(-(z**2) / 2)
        return bool((added[:, 1] <= 0.9 * added[:, 0]).all())

    @property
    def median(self) -> float:
        return float(self.from_score(np.zeros(1))[0])


class ScipyLaw(Law):
    """A continuous scipy.stats family, by name."""

    def __init__(self, name: str, shapes: Sequence[float] = (), loc: float = 0, scale: float = 1):
        self.name, self.shapes = name, tuple(float(shape) for shape in shapes)
        self.loc, self.scale = float(loc), float(scale)
        self._family: Any = getattr(stats, name, None)
        if not isinstance(self._family, stats.rv_continuous):
            raise InputError(f"scipy.stats has no continuous distribution {name!r}.")

    def from_score(self, z: Array) -> Array:
        return self.loc + self.scale * scipy_from_score(self._family, self.shapes, z)

    def to_score(self, x: Array) -> Array:
        return scipy_to_score(self._family, self.shapes, (x - self.loc) / self.scale)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._family.support(*self.shapes, loc=self.loc, scale=self.scale)
        return float(low), float(high)

    def spec(self) -> Spec:
        return {
            "kind": "scipy",
            "name": self.name,
            "shapes": list(self.shapes),
            "loc": self.loc,
            "scale": self.scale,
        }


def scipy_from_score(family: Any, shapes: Sequence[Any], z: Array) -> Array:
    """Quantiles of a scipy family, each taken from the nearer tail."""
    if family.name == "norm":
        return z
    if family.name == "lognorm":
        return np.exp(shapes[0] * z)
    if family.name == "uniform":
        return special.ndtr(z)
    z, *parameters = np.broadcast_arrays(z, *shapes)
    x = np.empty(z.shape)
    for side, quantile in ((z <= 0, family.ppf), (~(z <= 0), family.isf)):
        x[side] = quantile(special.ndtr(-abs(z[side])), *(p[side] for p in parameters))
    return x


def scipy_to_score(family: Any, shapes: Sequence[Any], x: Array) -> Array:
    """Normal scores under a scipy family, finite even outside its support."""
    if family.name == "norm":
        return x
    with np.errstate(all="ignore"):
        if family.name == "lognorm":
            z = np.log(np.maximum(x, 0)) / shapes[0]
        else:
            below = family.cdf(x, *shapes)
            z = np.where(below < 0.5, special.ndtri(below), -special.ndtri(family.sf(x, *shapes)))
    return np.where(np.isinf(z), np.sign(z) * MAX_SCORE, z)


class TabulatedLaw(Law):
    """Any continuous law, as a monotone cubic through its quantile function."""

    def __init__(self, scores: Array, values: Array, support: Sequence[float]):
        self._scores, self._values = np.asarray(scores, float), np.asarray(values, float)
        self._support = float(support[0]), float(support[1])
        self._curve = PchipInterpolator(self._scores, self._values)

    @classmethod
    def of(cls, quantile: Callable[[Array], Array], support: Sequence[float]) -> TabulatedLaw:
        """Tabulate a function of the score, halving each interval that misses its midpoint."""

        known: dict[float, float] = {}

        def sample(z: Array) -> tuple[Array, Array]:
            # Move each score onto a probability that a double holds exactly.
            z = np.unique(special.ndtri(special.ndtr(z)))
            if new := [score for score in z.tolist() if score not in known]:
                with np.errstate(all="ignore"):
                    known.update(zip(new, np.asarray(quantile(np.array(new)), float).tolist()))
            x = np.array([known[score] for score in z.tolist()])
            return z[np.isfinite(x)], x[np.isfinite(x)]

        z, x = sample(np.linspace(-7.5, 7.5, 241))
        bulk = x[abs(z) < 4.03]
        if len(bulk) < 129 or not bulk[-1] > bulk[0] or min(np.diff(bulk)) < -1e-9 * np.ptp(bulk):
            raise InputError("its quantiles are not finite and increasing; check its parameters.")
        spread, middle = np.ptp(x[abs(z) < 1.1]), np.median(bulk)
        for _ in range(24):
            new_z, new_x = sample((z[:-1] + z[1:]) / 2)
            miss = abs(PchipInterpolator(z, x)(new_z) - new_x)
            allowed = 1e-9 * (spread + abs(new_x - middle)) * np.exp(new_z**2 / 4)
            needed = (miss > allowed + 4 * np.spacing(abs(new_x))) & ~np.isin(new_z, z)
            if not needed.any() or len(z) > 6000:
                break
            z, order = np.unique(np.concatenate([z, new_z[needed]]), return_index=True)
            x = np.concatenate([x, new_x[needed]])[order]
        return cls(z, np.clip(np.maximum.accumulate(x), support[0], support[1]), support)

    def from_score(self, z: Array) -> Array:
        inside = np.clip(z, self._scores[0], self._scores[-1])
        straight_on = self._curve(inside) + self._curve(inside, 1) * (z - inside)
        return np.clip(straight_on, *self._support)

    def to_score(self, x: Array) -> Array:
        return self._searched(score_at, x)

    def design_score(self, x: Array) -> Array:
        return self._searched(design_score_at, x)

    def _searched(self, search: Callable[..., Array], x: Array) -> Array:
        cell = np.clip(np.searchsorted(self._values, x), 1, len(self._values) - 1)
        low = np.where(x < self._values[0], -40.0, self._scores[cell - 1])
        high = np.where(x > self._values[-1], 40.0, self._scores[cell])
        z = search(self.from_score, x, low, high)
        return np.where(
            (x <= self._support[0]) | (x >= self._support[1]), np.sign(z) * MAX_SCORE, z
        )

    @property
    def support(self) -> tuple[float, float]:
        return self._support

    def _panel_edges(self) -> Array:
        return self._scores

    def spec(self) -> Spec:
        return {
            "kind": "table",
            "scores": self._scores.tolist(),
            "values": self._values.tolist(),
            "support": list(self._support),
        }


class DiscreteLaw(Law):
    """Finitely many values. With `labels`, the values 0, 1, ... are only their positions."""

    def __init__(self, values: Array, weights: Array, labels: Sequence[Any] | None = None):
        order = np.argsort(values)
        values, weights = np.asarray(values, float)[order], np.asarray(weights, float)[order]
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0):
            raise InputError("its probabilities are not valid; check its parameters.")
        likely = weights > 1e-17 * weights.sum()
        self.values, self.weights = values[likely], weights[likely] / weights[likely].sum()
        self.labels = None if labels is None else tuple(labels)
        self.whole = bool((self.values == np.round(self.values)).all())
        self._above = np.cumsum(self.weights)

    def from_score(self, z: Array) -> Array:
        position = np.searchsorted(self._above, special.ndtr(z))
        return self.values[np.minimum(position, len(self.values) - 1)]

    def to_score(self, x: Array) -> Array:
        middle = (self._above - self.weights / 2)[self.position(x)]
        return np.clip(special.ndtri(np.minimum(middle, 1)), -MAX_SCORE, MAX_SCORE)

    def score_range(self, z: Array) -> tuple[Array, Array]:
        """The lowest and highest score that give the same value as each z."""
        edges = special.ndtri(np.append(0, self._above).clip(0, 1)).clip(-MAX_SCORE, MAX_SCORE)
        position = self.position(self.from_score(z))
        return edges[position], edges[position + 1]

    def position(self, x: Array) -> Array:
        """Index of the possible value nearest to each x."""
        return np.searchsorted((self.values[:-1] + self.values[1:]) / 2, x)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        return self.values, self.weights

    def spec(self) -> Spec:
        return {
            "kind": "discrete",
            "values": self.values.tolist(),
            "weights": self.weights.tolist(),
            "labels": None if self.labels is None else list(self.labels),
        }


def law_from_spec(spec: Spec) -> Law:
    kinds: dict[str, Any] = {"scipy": ScipyLaw, "table": TabulatedLaw, "discrete": DiscreteLaw}
    return kinds[spec["kind"]](**{key: value for key, value in spec.items() if key != "kind"})


def inverted(cdf: Callable[[Array], Array], q: Array, support: Sequence[Any]) -> Array:
    """Quantiles to the last bit, however wide the range: doubles are halved in their own order."""

    def order(bits: Array) -> Array:
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)  # its own inverse

    ends = (np.clip(end + np.zeros(q.shape), -LARGEST, LARGEST) for end in support)
    low, high = (order(end.view(np.int64)) for end in ends)
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        x = order(middle).view(float)
        with np.errstate(all="ignore"):
            below = np.asarray(cdf(x))
        short = np.where(np.isnan(below), x < 0, below < q)  # formulas overflow far out
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return order(high).view(float)


STANDARD_NORMAL = ScipyLaw("norm")
