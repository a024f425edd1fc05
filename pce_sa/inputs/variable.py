"""The standardised variable in which an input's polynomials are written."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs import recurrence as families
from pce_sa.inputs.laws import (
    MAX_SCORE,
    STANDARD_NORMAL,
    DiscreteLaw,
    Law,
    ScipyLaw,
    Spec,
    law_from_spec,
)
from pce_sa.inputs.recurrence import Recurrence

# Polynomials in a lognormal value are not complete; up to this sigma the gap is below 1e-9.
NARROW_LOGNORMAL = 0.25
# Up to this sigma the value itself is still worth trying in a regression.
MODERATE_LOGNORMAL = 0.6
TABLE_CELLS = 2**14
_TABLE_SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, TABLE_CELLS + 1)
LEADING_MODES = 12  # of a field; a budget cannot resolve curvature in more


@dataclass(frozen=True, eq=False)
class Variable:
    """xi = (warp(x) - centre) / scale, of mean 0 and variance 1, with its polynomials.

    The warp is "none", "log", or "score" (the normal score under the law `anchor`). A mode of a
    random field has that `field`'s name, and its `share` of the largest mode's variance.
    """

    law: Law
    warp: str
    anchor: Law
    centre: float
    scale: float
    recurrence: Recurrence
    field: str = ""
    share: float = 1.0

    @property
    def is_minor(self) -> bool:
        """A small mode: it enters linearly, and has no products with its field's other ones."""
        return bool(self.field) and self.max_degree == 1

    @property
    def discrete(self) -> bool:
        return isinstance(self.law, DiscreteLaw)

    @property
    def categorical(self) -> bool:
        return isinstance(self.law, DiscreteLaw) and self.law.labels is not None

    @property
    def max_degree(self) -> int:
        return len(self.law.atoms[0]) - 1 if self.categorical else self.recurrence.degree

    def exhausted_at(self, degree: int) -> bool:
        """Whether polynomials up to `degree` already hold every function of the input."""
        return self.discrete and degree + 1 >= len(self.law.atoms[0])

    @property
    def bounds(self) -> tuple[float, float]:
        if self.warp == "score":
            return -np.inf, np.inf
        low, high = self.standardise(np.array(self.law.support))
        return float(low), float(high)

    @property
    def compact(self) -> bool:
        """Bounded, and without long thin tails: under 12 standard deviations wide."""
        low, high = self.bounds
        return bool(high - low < 12)

    def standardise(self, x: Array) -> Array:
        if self.field:
            return x
        return (_warped(x, self.warp, self.anchor) - self.centre) / self.scale

    def physical(self, xi: Array) -> Array:
        if self.field:
            return xi
        t = self.centre + self.scale * xi
        if self.warp != "none":
            t = np.exp(t) if self.warp == "log" else self.anchor.from_score(t)
        if isinstance(self.law, DiscreteLaw):
            return self.law.values[self.law.position(t)]
        return np.clip(self.law.rounded(t), *self.law.support)

    def from_score(self, z: Array) -> Array:
        if self.warp == "score" and self.anchor is self.law:
            return z
        return self.standardise(self.law.from_score(z))

    def from_score_quickly(self, z: Array) -> Array:
        """To about 1e-7, for sampling: some families take microseconds a quantile."""
        return self.from_score(z) if self.discrete else _looked_up(self._quantiles, z)

    def value_quickly(self, z: Array) -> Array:
        """The same for its physical value."""
        return (
            self.law.from_score(z) if self.discrete or self.field else _looked_up(self._values, z)
        )

    @cached_property
    def _quantiles(self) -> Array:
        return self.from_score(_TABLE_SCORES)

    @cached_property
    def _values(self) -> Array:
        return self.law.from_score(_TABLE_SCORES)

    def slope(self, xi: Array) -> Array:
        """d xi / d x."""
        if self.warp == "none":
            return np.full(xi.shape, 1 / self.scale)
        if self.warp == "log":
            return 1 / (self.scale * self.physical(xi))
        z, step = self.centre + self.scale * xi, 1e-5
        rise = self.anchor.from_score(z + step) - self.anchor.from_score(z - step)
        return 2 * step / (self.scale * np.maximum(rise, 1e-300))

    def halved(self, x: Array) -> Array:
        """Values of the same input with half its spread."""
        return (x + (self.centre if self.warp == "none" else self.law.median)) / 2

    def derivative_moments(self, degree: int) -> tuple[Array, Array]:
        """E[d psi_k / dx], and a triangular root of the Gram matrix of those past psi_0."""
        top, (values, mass) = min(max(degree, 8), self.max_degree), self.law.atoms
        xi = self.standardise(values)
        slopes = self.recurrence.derivative_matrix(top) @ self.polynomials(xi, top) * self.slope(xi)
        return slopes @ mass, np.linalg.qr((slopes * np.sqrt(mass))[1:].T).R.T

    def polynomials(self, xi: Array, degree: int) -> Array:
        """psi[0..degree] at `xi`, shape (degree + 1, n)."""
        if self.categorical and isinstance(self.law, DiscreteLaw):
            return self._contrasts[: degree + 1, self.law.position(self.physical(xi))]
        return self.recurrence.values(xi, degree)

    @cached_property
    def _contrasts(self) -> Array:
        """Helmert contrasts, likeliest label first: orthonormal for any number of labels."""
        order = self.labels_by_weight
        mass = self.law.atoms[1][order]
        # Contrast k sets label k against the labels before it.
        table = np.tril(-np.ones((len(mass), len(mass))), -1) + np.diag(np.cumsum(mass) / mass - 1)
        table[0] = 1
        return (table / np.sqrt(table**2 @ mass)[:, None])[:, np.argsort(order)]

    @property
    def labels_by_weight(self) -> Array:
        """The order in which nested rules take labels, which keeps the contrasts independent."""
        return np.argsort(-self.law.atoms[1], kind="stable")

    def degree_up_to(self, most: int) -> int:
        """The highest degree to fit. Labels have no order, so all of theirs count."""
        return self.max_degree if self.categorical else min(self.max_degree, most)

    def limited(self, degree: int) -> Variable:
        """The same variable with no polynomials beyond `degree`."""
        alpha, beta = self.recurrence.alpha, self.recurrence.beta
        return replace(self, recurrence=Recurrence(alpha[: degree + 1], beta[:degree]))

    def unwarped(self) -> Variable:
        return self if self.warp == "none" else _numerical(self.law)

    def scored(self) -> Variable:
        return _scored(self.law)

    def under(self, law: Law) -> Variable:
        """The same warp of the same input, once that input follows another law."""
        return _numerical(law, self.warp, self.anchor)

    def spec(self) -> Spec:
        return {
            "law": self.law.spec(),
            "warp": self.warp,
            "anchor": None if self.anchor is self.law else self.anchor.spec(),
            "centre": self.centre,
            "scale": self.scale,
            "alpha": self.recurrence.alpha.tolist(),
            "beta": self.recurrence.beta.tolist(),
            **({"field": self.field, "share": self.share} if self.field else {}),
        }

    @classmethod
    def from_spec(cls, spec: Spec) -> Variable:
        law = law_from_spec(spec["law"])
        anchor = law if spec["anchor"] is None else law_from_spec(spec["anchor"])
        recurrence = Recurrence(np.array(spec["alpha"]), np.array(spec["beta"]))
        mode = spec.get("field", ""), spec.get("share", 1.0)
        return cls(law, spec["warp"], anchor, spec["centre"], spec["scale"], recurrence, *mode)


def _looked_up(table: Array, z: Array) -> Array:
    place = (np.clip(z, -MAX_SCORE, MAX_SCORE) + MAX_SCORE) * (TABLE_CELLS / 2 / MAX_SCORE)
    cell = np.minimum(place.astype(np.intp), TABLE_CELLS - 1)
    low = table[cell]
    return low + (place - cell) * (table[cell + 1] - low)


def variable_for(law: Law) -> Variable:
    """The variable in which polynomials of this input converge well."""
    if isinstance(law, ScipyLaw):
        if analytic := _analytic(law):
            recurrence, mean, sd = analytic.standardised()
            return Variable(
                law, "none", law, law.loc + law.scale * mean, law.scale * sd, recurrence
            )
        if law.name == "lognorm":
            return _numerical(law) if law.shapes[0] <= NARROW_LOGNORMAL else _scored(law)
        if law.name == "loguniform" and law.loc == 0 and law.shapes[1] > 5 * law.shapes[0]:
            low, high = np.log(law.support)
            recurrence, mean, sd = families.jacobi(1, 1).standardised()
            return Variable(
                law, "log", law, low + (high - low) * mean, (high - low) * sd, recurrence
            )
    if not isinstance(law, DiscreteLaw) and _heavy_tailed(law):
        return _scored(law)
    return _numerical(law)


def mode_variables(name: str, variances: Array) -> list[Variable]:
    """Standard normal ones, for modes in falling order of their `variances`."""
    leading = Variable(STANDARD_NORMAL, "score", STANDARD_NORMAL, 0.0, 1.0, families.hermite())
    kinds = leading, leading.limited(1)
    return [
        replace(kinds[k >= LEADING_MODES], field=name, share=share)
        for k, share in enumerate((variances / variances[:1]).tolist())
    ]


def alternative_variable(variable: Variable) -> Variable:
    """The other sensible variable for a lognormal input (its value or its log), else the same."""
    law = variable.law
    if isinstance(law, ScipyLaw) and law.name == "lognorm" and law.shapes[0] <= MODERATE_LOGNORMAL:
        return _scored(law) if variable.warp == "none" else _numerical(law)
    return variable


def _analytic(law: ScipyLaw) -> Recurrence | None:
    match law.name:
        case "norm":
            return families.hermite()
        case "uniform":
            return families.jacobi(1, 1)
        case "beta":
            return families.jacobi(*law.shapes)
        case "gamma" | "expon":
            return families.laguerre(law.shapes[0] if law.shapes else 1)
    return None


def _heavy_tailed(law: Law) -> bool:
    """A tail that outgrows the exponential law's, or a long thin one on one side."""
    reach = abs(law.from_score(np.array([[-2.33, -4.5, -6.5], [2.33, 4.5, 6.5]])) - law.median)
    with np.errstate(all="ignore"):
        growth = np.log(reach[:, 2] / reach[:, 1]) / np.log(6.5 / 4.5)  # 2 for the exponential
    lopsided = reach[:, 0].max() > 8 * reach[:, 0].min()
    return bool(lopsided or (growth > 2.15).any() or not np.isfinite(reach).all())


def _scored(law: Law) -> Variable:
    return Variable(law, "score", law, 0.0, 1.0, families.hermite())


def _numerical(law: Law, warp: str = "none", anchor: Law | None = None) -> Variable:
    anchor = anchor or law
    values, mass = law.atoms
    t = _warped(values, warp, anchor)
    kept = np.isfinite(t)
    t, mass = t[kept], mass[kept] / mass[kept].sum()
    centre, width = float(mass @ t), float(np.ptp(t))
    recurrence, mean, sd = families.stieltjes((t - centre) / width, mass).standardised()
    return Variable(law, warp, anchor, centre + width * mean, width * sd, recurrence)


def _warped(x: Array, warp: str, anchor: Law) -> Array:
    if warp == "none":
        return x
    return np.log(np.maximum(x, 1e-300)) if warp == "log" else anchor.to_score(x)
