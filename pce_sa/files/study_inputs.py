"""The distributions of a study file, by the parameters that engineers know."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from pce_sa.errors import InputError, suggest
from pce_sa.inputs.choice import Choice
from pce_sa.inputs.random_seed import RandomSeed


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def _width(lower: float, upper: float) -> float:
    _require(lower < upper, f"lower must be below upper; got {lower} and {upper}.")
    return upper - lower


def _positive(**values: float) -> None:
    for name, value in values.items():
        _require(value > 0, f"{name} must be above 0; got {value}.")


def _uniform(lower: float, upper: float) -> Any:
    return stats.uniform(lower, _width(lower, upper))


def _normal(mean: float, sd: float, lower: float = -np.inf, upper: float = np.inf) -> Any:
    _positive(sd=sd)
    if np.isinf([lower, upper]).all():
        return stats.norm(mean, sd)
    _width(lower, upper)
    return stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)


def _lognormal(mean: float, sd: float) -> Any:
    _positive(mean=mean, sd=sd)
    spread = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(spread), scale=mean * np.exp(-spread / 2))


def _lognormal_of_log(log_mean: float, log_sd: float) -> Any:
    _positive(log_sd=log_sd)
    _require(
        abs(log_mean) + 6 * log_sd < 100,
        "log_mean and log_sd overflow; for physical values write mean and sd.",
    )
    return stats.lognorm(log_sd, scale=np.exp(log_mean))


def _loguniform(lower: float, upper: float) -> Any:
    _positive(lower=lower)
    _width(lower, upper)
    return stats.loguniform(lower, upper)


def _triangular(lower: float, mode: float, upper: float) -> Any:
    width = _width(lower, upper)
    _require(lower <= mode <= upper, f"mode must lie from lower to upper; got {mode}.")
    return stats.triang((mode - lower) / width, lower, width)


def _beta(alpha: float, beta: float, lower: float = 0.0, upper: float = 1.0) -> Any:
    _positive(alpha=alpha, beta=beta)
    return stats.beta(alpha, beta, lower, _width(lower, upper))


def _gamma(shape: float, scale: float, lower: float = 0.0) -> Any:
    _positive(shape=shape, scale=scale)
    return stats.gamma(shape, lower, scale)


def _gamma_of_moments(mean: float, sd: float) -> Any:
    _positive(mean=mean, sd=sd)
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def _exponential(mean: float) -> Any:
    _positive(mean=mean)
    return stats.expon(scale=mean)


def _weibull(shape: float, scale: float, lower: float = 0.0) -> Any:
    _positive(shape=shape, scale=scale)
    return stats.weibull_min(shape, lower, scale)


def _gumbel(location: float, scale: float) -> Any:
    _positive(scale=scale)
    return stats.gumbel_r(location, scale)


def _gumbel_of_moments(mean: float, sd: float) -> Any:
    _positive(sd=sd)
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _student(df: float, location: float = 0.0, scale: float = 1.0) -> Any:
    _positive(df=df, scale=scale)
    return stats.t(df, location, scale)


def _integer(lower: float, upper: float) -> Any:
    _width(lower, upper)
    _require(lower % 1 == upper % 1 == 0, "lower and upper must be whole numbers.")
    return stats.randint(int(lower), int(upper) + 1)


def _choice(values: list[Any], weights: list[float] | None = None) -> Any:
    return Choice(values, weights)


def _data(values: list[float]) -> Any:
    numeric = all(isinstance(value, int | float) for value in values)
    _require(numeric and len(set(values)) >= 5, "values must hold five or more different numbers.")
    return stats.gaussian_kde(np.array(values, float))


FIELD = "field"  # a RandomField, whose keys name files too
RECORDS = "records"  # a column of a table of measured records
FORMS: dict[str, tuple[Callable[..., Any], ...]] = {
    "uniform": (_uniform,),
    "normal": (_normal,),
    "lognormal": (_lognormal, _lognormal_of_log),
    "loguniform": (_loguniform,),
    "triangular": (_triangular,),
    "beta": (_beta,),
    "gamma": (_gamma, _gamma_of_moments),
    "exponential": (_exponential,),
    "weibull": (_weibull,),
    "gumbel": (_gumbel, _gumbel_of_moments),
    "student": (_student,),
    "integer": (_integer,),
    "choice": (_choice,),
    "data": (_data,),
    "seed": (RandomSeed,),
}
_SYNONYMS = {
    "std": "sd",
    "stdev": "sd",
    "sigma": "sd",
    "mu": "mean",
    "min": "lower",
    "low": "lower",
    "max": "upper",
    "high": "upper",
    "peak": "mode",
    "labels": "values",
}


def distribution(kind: str, given: Mapping[str, Any]) -> Any:
    name = "".join(letter for letter in kind.lower() if letter.isalpha())
    _require(
        name in FORMS,
        f"there is no distribution {kind!r}. {suggest(kind, [*FORMS, FIELD, RECORDS])}",
    )
    for key, value in given.items():
        if key in ("values", "weights"):
            _require(isinstance(value, list), f"{key} must be a list; got {value!r}.")
        elif key not in _SYNONYMS or not isinstance(value, list):
            is_number = (
                isinstance(value, int | float)
                and not isinstance(value, bool)
                and not np.isnan(value)
            )
            known = any(key in inspect.signature(form).parameters for form in FORMS[name])
            _require(
                is_number or not known,
                f"{key} must be a number with a decimal point and no quotes; got {value!r}.",
            )
    signatures = [inspect.signature(form) for form in FORMS[name]]
    for form, signature in zip(FORMS[name], signatures):
        try:
            signature.bind(**given)
        except TypeError:
            continue
        if given.get("lower", 0) == given.get("upper") and "lower" in given:
            return given["lower"]
        return form(**given)
    known_keys = {key for signature in signatures for key in signature.parameters}
    hints = [
        f"Write {_SYNONYMS[key]!r} for {key!r}."
        if _SYNONYMS.get(key) in known_keys and name != "lognormal"
        else f"It has no key {key!r}."
        for key in given
        if key not in known_keys
    ]
    forms = "; or ".join(
        ", ".join(
            key if p.default is p.empty else f"optionally {key}"
            for key, p in signature.parameters.items()
        )
        for signature in signatures
    )
    raise InputError(
        " ".join([f"a {name} distribution takes {forms or 'no further key'}.", *hints])
    )
