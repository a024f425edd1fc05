"""SALib problem dicts, read with SALib's meanings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pce_sa.errors import InputError, suggest
from pce_sa.inputs.laws import Law, ScipyLaw
from pce_sa.inputs.reading import naming_input

_BOUNDS = {
    "unif": "[lower, upper]",
    "logunif": "[lower, upper]",
    "norm": "[mean, sd]",
    "lognorm": "[mean of log, sd of log]",
    "truncnorm": "[lower, upper, mean, sd]",
    "triang": "[lower, upper, peak as a fraction of the width]",
    "weibull": "[shape, scale] or [shape, scale, location]",
}


def is_salib_problem(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        isinstance(value.get(key), list | tuple | np.ndarray) for key in ("names", "bounds")
    )


def salib_distributions(problem: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The laws by name, and the members of each group."""
    names = [str(name) for name in problem["names"]]
    kinds = ["unif"] * len(names) if problem.get("dists") is None else problem["dists"]
    labels = names if problem.get("groups") is None else list(problem["groups"])
    sizes = {len(set(names)), len(problem["bounds"]), len(kinds), len(labels)}
    if sizes != {len(names)} or problem.get("num_vars", len(names)) != len(names):
        raise InputError(
            "A SALib problem needs num_vars different names, and as many bounds, dists and groups."
        )
    laws = {}
    for name, kind, bounds in zip(names, kinds, problem["bounds"]):
        with naming_input(name):
            laws[name] = _law(kind, [float(bound) for bound in bounds])
    groups: dict[str, list[str]] = {}
    for name, label in zip(names, labels):
        groups.setdefault(str(label), []).append(name)
    return laws, {} if labels == names else groups


def _law(kind: str, bounds: Sequence[float]) -> Law | float:
    match kind, bounds:
        case "unif" | "logunif" | "triang" | "truncnorm", [low, high, *rest] if low == high and (
            rest or kind.endswith("unif")
        ):
            return low
        case "unif", [low, high] if low < high:
            return ScipyLaw("uniform", (), low, high - low)
        case "logunif", [low, high] if 0 < low < high:
            return ScipyLaw("loguniform", (low, high))
        case "norm", [mean, sd] if sd > 0:
            return ScipyLaw("norm", (), mean, sd)
        case "lognorm", [mean, sd] if sd > 0:
            return ScipyLaw("lognorm", [sd], 0, np.exp(mean))
        case "truncnorm", [low, high, mean, sd] if low < high and sd > 0:
            return ScipyLaw("truncnorm", [(low - mean) / sd, (high - mean) / sd], mean, sd)
        case "triang", [high, peak]:
            return _law(kind, [0, high, peak])
        case "triang", [low, high, peak] if low < high and 0 <= peak <= 1:
            return ScipyLaw("triang", [peak], low, high - low)
        case "weibull", [shape, scale, *location] if min(shape, scale) > 0 and len(location) < 2:
            return ScipyLaw("weibull_min", [shape], sum(location), scale)
    if kind not in _BOUNDS:
        raise InputError(f"SALib has no distribution {kind!r}. {suggest(kind, _BOUNDS)}")
    raise InputError(f"the bounds of {kind!r} must be a valid {_BOUNDS[kind]}; got {list(bounds)}.")
