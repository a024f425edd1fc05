"""Laws from scipy.stats distributions."""

from typing import Any

import numpy as np
from scipy import special, stats

from pce_sa.errors import InputError
from pce_sa.inputs.laws import MAX_DISCRETE_VALUES, DiscreteLaw, Law, ScipyLaw, TabulatedLaw
from pce_sa.inputs.mixture import mixture_law


def scipy_law(value: Any) -> Law | None:
    """The law of a scipy distribution, or None if `value` is something else."""
    if isinstance(value, stats.gaussian_kde) and value.d == 1:
        sds = np.full(value.n, np.sqrt(value.covariance[0, 0]))
        return mixture_law(value.dataset[0], sds, value.weights)
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if any(value is family for family in vars(stats).values()):
            raise InputError(
                f"give the family its parameters, as in scipy.stats.{value.name}(...)."
            )
        value = value()
    family = getattr(value, "dist", None)
    if isinstance(family, stats.rv_discrete):
        return _discrete(value)
    if isinstance(family, stats.rv_continuous):
        return _continuous(value)
    if hasattr(value, "icdf") and hasattr(value, "support"):
        if hasattr(value, "pmf") and value.pmf(value.median()) > 0:
            raise InputError(
                "give a discrete input in frozen form, as in scipy.stats.binom(9, 0.3)."
            )
        return TabulatedLaw.of(lambda z: value.icdf(special.ndtr(z)), value.support())
    return None


def _support(frozen: Any) -> tuple[float, float]:
    low, high = frozen.support()
    if np.ndim(low) or not low < high:
        raise InputError(
            f"scipy.stats.{frozen.dist.name} needs one valid value for each parameter."
        )
    return float(low), float(high)


def _continuous(frozen: Any) -> Law:
    support = _support(frozen)
    family: Any = frozen.dist
    name = "loguniform" if family.name == "reciprocal" else family.name
    has_inverse = type(family)._ppf is not stats.rv_continuous._ppf
    if has_inverse and type(getattr(stats, name, None)) is type(family):
        return ScipyLaw(name, *frozen.dist._parse_args(*frozen.args, **frozen.kwds))
    return TabulatedLaw.of(lambda z: frozen.ppf(special.ndtr(z)), support)


def _discrete(frozen: Any) -> Law:
    low, high = _support(frozen)
    if hasattr(frozen.dist, "xk"):
        return DiscreteLaw(frozen.dist.xk + (low - frozen.dist.xk.min()), frozen.dist.pk)
    middle, reach = frozen.median(), 16
    while reach <= 2 * MAX_DISCRETE_VALUES:
        values = np.arange(max(low, middle - reach), min(high, middle + reach) + 1)
        mass = frozen.pmf(values)
        ends = mass[[0, -1]] * [values[0] > low, values[-1] < high]
        if ends.max() < 1e-17 and (mass > 1e-17).sum() <= MAX_DISCRETE_VALUES:
            return DiscreteLaw(values, mass)
        reach *= 2
    raise InputError(
        f"a discrete input may have up to {MAX_DISCRETE_VALUES:,} likely values; "
        "declare a continuous one and round it in the model."
    )
