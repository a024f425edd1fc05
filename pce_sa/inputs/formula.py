"""A distribution built from others: shifted, scaled, truncated, or conditional on other inputs.

chaospy's own evaluation of such trees is wrong for two-sided truncation and raises for some
arithmetic, so we evaluate them here. A formula is a number or a dict with an "op":

    input    the value of another input                       index
    law      a finished law                                   law
    scipy    a scipy.stats family                             name, shapes
    chaospy  one of chaospy's standard families               name, parameters
    trunc    a truncation                                     base, lower, upper
    add, multiply, power, log                                 left, right
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.inputs.dependencies import import_quietly
from pce_sa.inputs.laws import (
    MAX_SCORE,
    DiscreteLaw,
    Law,
    ScipyLaw,
    TabulatedLaw,
    inverted,
    law_from_spec,
    scipy_from_score,
    scipy_to_score,
)
from pce_sa.inputs.roots import score_at

Formula = Any
Known = Mapping[int, Array]

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "power": np.power,
    "log": lambda value, base: np.log(value) / np.log(base),
}


def operation(op: str, left: Formula, right: Formula) -> Formula:
    if isinstance(left, dict) or isinstance(right, dict):
        return {"op": op, "left": left, "right": right}
    return float(_OPERATORS[op](left, right))


def affine(base: Formula, scale: Formula, shift: Formula) -> Formula:
    return operation("add", operation("multiply", base, scale), shift)


def walk(formula: Formula) -> Iterator[dict[str, Any]]:
    """Every node of a formula."""
    if isinstance(formula, dict):
        yield formula
        children = [formula.get(key) for key in ("left", "right", "base", "lower", "upper")]
        for child in [
            *children,
            *formula.get("shapes", ()),
            *formula.get("parameters", {}).values(),
        ]:
            yield from walk(child)


def parents(formula: Formula) -> set[int]:
    return {node["index"] for node in walk(formula) if node["op"] == "input"}


def sources_of_chance(formula: Formula) -> int:
    return sum(node["op"] in ("law", "scipy", "chaospy") for node in walk(formula))


def evaluate(formula: Formula, z: Array, known: Known) -> Any:
    """The value at normal score `z`, given other inputs' values. It rises with `z`."""
    if not isinstance(formula, dict):
        return formula
    match formula["op"]:
        case "input":
            return known[formula["index"]]
        case "law":
            return _law(formula).from_score(z)
        case "scipy":
            shapes = [evaluate(shape, z, known) for shape in formula["shapes"]]
            return scipy_from_score(getattr(stats, formula["name"]), shapes, z)
        case "chaospy":
            given = {k: evaluate(v, z, known) for k, v in formula["parameters"].items()}
            return chaospy_quantile(_chaospy_family(formula["name"]), given, z)
        case "trunc":
            low, high = (
                invert(formula["base"], evaluate(formula[end], z, known) + np.zeros(z.shape), known)
                for end in ("lower", "upper")
            )
            return evaluate(formula["base"], stats.truncnorm.ppf(special.ndtr(z), low, high), known)

    def combined(score: Array) -> Array:
        sides = (evaluate(formula[side], score, known) for side in ("left", "right"))
        return _OPERATORS[formula["op"]](*sides)

    if not sources_of_chance(formula):
        return combined(z)
    falling = combined(np.full(1, 3.0)) < combined(np.full(1, -3.0))
    return combined(np.where(falling, -z, z))


def invert(formula: Formula, x: Array, known: Known) -> Array:
    """The normal score at which the formula takes the value `x`."""
    if formula["op"] == "scipy":
        shapes = [evaluate(shape, x, known) for shape in formula["shapes"]]
        z = scipy_to_score(getattr(stats, formula["name"]), shapes, x)
        return np.clip(z, -2 * MAX_SCORE, 2 * MAX_SCORE)
    if formula["op"] in ("add", "multiply") and sources_of_chance(formula["left"]):
        other = evaluate(formula["right"], x, known)
        if formula["op"] == "add":
            return invert(formula["left"], x - other, known)
        return np.sign(other) * invert(formula["left"], x / other, known)
    indices = sorted(parents(formula))

    def rising(z: Array, *values: Array) -> Array:
        return evaluate(formula, z, dict(zip(indices, values)))

    return score_at(rising, x, -MAX_SCORE, MAX_SCORE, *(known[i] for i in indices))


def as_law(formula: Formula, known: Known | None = None) -> Law:
    """The law of a formula, with the inputs it depends on held at `known` (one value each)."""
    known = known or {}
    if simple := _simplified(formula, known):
        return simple
    with np.errstate(all="ignore"):
        ends = evaluate(formula, np.array([-np.inf, np.inf]), known)
    support = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
    return TabulatedLaw.of(lambda z: evaluate(formula, z, known), support.tolist())


def _simplified(formula: Formula, known: Known) -> Law | None:
    """An exact law, where the formula is only a rescaled family or acts on discrete values."""

    def number(part: Formula) -> float:
        return float(np.ravel(evaluate(part, np.zeros(1), known))[0])

    op = formula["op"]
    if op == "law":
        return _law(formula)
    if op == "scipy":
        return ScipyLaw(formula["name"], [number(shape) for shape in formula["shapes"]])
    if op == "trunc":
        base = _simplified(formula["base"], known)
        return base and _truncated(base, number(formula["lower"]), number(formula["upper"]))
    if op not in _OPERATORS:
        return None
    on_left = bool(sources_of_chance(formula["left"]))
    base = _simplified(formula["left" if on_left else "right"], known)
    other = number(formula["right" if on_left else "left"])
    if isinstance(base, DiscreteLaw):
        mapped = _OPERATORS[op](*((base.values, other) if on_left else (other, base.values)))
        values, group = np.unique(mapped, return_inverse=True)
        return DiscreteLaw(values, np.bincount(group, base.weights))
    if isinstance(base, ScipyLaw):
        if op == "add":
            return ScipyLaw(base.name, base.shapes, base.loc + other, base.scale)
        if op == "multiply" and (other > 0 or base.name in ("norm", "uniform")):
            start = base.loc + (base.scale if other < 0 and base.name == "uniform" else 0)
            return ScipyLaw(base.name, base.shapes, start * other, base.scale * abs(other))
        if op == "power" and not on_left and other > 1 and base.name == "norm":
            return ScipyLaw("lognorm", [base.scale * np.log(other)], 0, other**base.loc)
    if op == "power" and on_left and base and base.support[0] < 0 and other % 2 != 1:
        raise InputError(
            "a power of a value that can be negative is not one-to-one; "
            "declare the value itself and take the power in the model."
        )
    return None


def _truncated(base: Law, low: float, high: float) -> Law | None:
    if isinstance(base, DiscreteLaw):
        inside = (base.values >= low) & (base.values <= high)
        return DiscreteLaw(base.values[inside], base.weights[inside])
    low, high = max(low, base.support[0]), min(high, base.support[1])
    if not low < high:
        raise InputError("its truncation leaves no values; check the lower and upper limits.")
    if isinstance(base, ScipyLaw) and base.name == "uniform":
        return ScipyLaw("uniform", (), low, high - low)
    if isinstance(base, ScipyLaw) and base.name in ("norm", "truncnorm"):
        ends = [(end - base.loc) / base.scale for end in (low, high)]
        return ScipyLaw("truncnorm", ends, base.loc, base.scale)
    scores = base.design_score(np.array([low, high]))
    return TabulatedLaw.of(
        lambda z: base.from_score(stats.truncnorm.ppf(special.ndtr(z), *scores)), (low, high)
    )


def chaospy_quantile(family: Any, parameters: Mapping[str, Any], z: Array) -> Array:
    """Quantiles of a chaospy standard family, free of its cut-offs where it has an inverse."""
    given = {name: np.atleast_1d(value) for name, value in parameters.items()}
    q = special.ndtr(z)
    try:
        return np.array(family._ppf(q, **given), float)
    except NotImplementedError:
        low, high = (end(**given) + np.zeros(q.shape) for end in (family._lower, family._upper))
        return inverted(lambda x: family._cdf(x, **given), q, (low, high))


def _chaospy_family(name: str) -> Any:
    families = import_quietly("chaospy").SimpleDistribution.__subclasses__()
    for family in families:
        if family.__name__ == name and family.__module__.startswith("chaospy."):
            bare = object.__new__(family)  # their formulas read no state
            bare._repr_args, bare._parameters = [], {}
            return bare
    raise InputError(f"The installed chaospy has no distribution {name!r}.")


def _law(formula: Formula) -> Law:
    return law_from_spec(formula["law"])
