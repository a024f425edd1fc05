"""Laws from scipy.stats distributions."""

import warnings
from typing import Any

import numpy as np
from scipy import special, stats

from pce_sa.errors import InputError
from pce_sa.inputs.blocks import ChainBlock
from pce_sa.inputs.copulas import GaussianCopula
from pce_sa.inputs.correlation import correlation_matrix
from pce_sa.inputs.dirichlet import Dirichlet
from pce_sa.inputs.laws import (
    MAX_DISCRETE_VALUES,
    DiscreteLaw,
    Law,
    ScipyLaw,
    TabulatedLaw,
    inverted,
)
from pce_sa.inputs.mixture import mixture_law

# Families whose distribution function is a numerical integral, and those whose density is one too.
INTEGRATED = {"genhyperbolic", "geninvgauss", "norminvgauss"}
TOO_SLOW = {"levy_stable", "studentized_range"}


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
        if any("Discrete" in kind.__name__ for kind in type(value).__mro__):
            return _discrete(value)
        return TabulatedLaw.of(lambda z: value.icdf(special.ndtr(z)), _support(value))
    return None


def scipy_block(value: Any) -> ChainBlock | None:
    """The joint law of a frozen multivariate distribution, or None if `value` is something else."""
    if type(value).__name__ == "dirichlet_frozen" and len(value.alpha) > 1:
        return Dirichlet(value.alpha)
    if type(value).__name__ == "multivariate_normal_frozen" and value.dim > 1:
        sds = np.sqrt(np.diag(value.cov))
        laws = [ScipyLaw("norm", (), *own) for own in zip(value.mean, sds)]
        names = [f"x{i}" for i in range(value.dim)]
        return GaussianCopula(laws, correlation_matrix(value.cov / np.outer(sds, sds), names))
    return None


def only_value(value: Any) -> float | None:
    """That of a frozen distribution with no width."""
    family = getattr(value, "dist", None)
    if getattr(family, "name", "") == "uniform":
        _, start, width = family._parse_args(*value.args, **value.kwds)  # type: ignore[union-attr]
        return float(start) if np.ndim(start) == np.ndim(width) == 0 and width == 0 else None
    if isinstance(family, stats.rv_discrete) and np.ndim(low := value.support()[0]) == 0:
        return int(low) if low == value.support()[1] else None
    return None


def _support(frozen: Any) -> tuple[float, float]:
    low, high = frozen.support()
    if np.ndim(low) or not low < high:
        name = f"scipy.stats.{frozen.dist.name}" if hasattr(frozen, "dist") else "it"
        raise InputError(f"{name} needs one valid value for each parameter.")
    return float(low), float(high)


def _continuous(frozen: Any) -> Law:
    support = _support(frozen)
    family: Any = frozen.dist
    name = "loguniform" if family.name == "reciprocal" else family.name
    has_inverse = type(family)._ppf is not stats.rv_continuous._ppf
    if has_inverse and type(getattr(stats, name, None)) is type(family):
        return ScipyLaw(name, *frozen.dist._parse_args(*frozen.args, **frozen.kwds))
    if name in TOO_SLOW:
        raise InputError(
            f"scipy needs a numerical integral for each value of {name}, which is too slow. Draw "
            "a sample, and pass scipy.stats.gaussian_kde(sample)."
        )
    if name == "vonmises":  # on the circle, its distribution function rises without end
        shapes, centre, scale = family._parse_args(*frozen.args, **frozen.kwds)
        return _continuous(stats.vonmises_line(*shapes, centre, scale))
    if has_inverse:
        return TabulatedLaw.of(lambda z: frozen.ppf(special.ndtr(z)), support)
    if type(family)._cdf is stats.rv_continuous._cdf or name in INTEGRATED:
        return _of_density(frozen, support)
    return TabulatedLaw.of(lambda z: inverted(frozen.cdf, special.ndtr(z), support), support)


def _of_density(frozen: Any, support: tuple[float, float]) -> Law:
    """By polynomial interpolation of the inverse (Derflinger, Hoermann and Leydold 2010)."""
    from scipy.stats import sampling

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            inverse = sampling.NumericalInversePolynomial(
                frozen, center=float(frozen.median()), domain=support, u_resolution=1e-12
            )
    except sampling.UNURANError as error:
        raise InputError(f"its density cannot be inverted ({error}); give it a _ppf.") from None
    return TabulatedLaw.of(lambda z: inverse.ppf(special.ndtr(z)), support)


def _discrete(frozen: Any) -> Law:
    low, high = _support(frozen)
    if hasattr(getattr(frozen, "dist", None), "xk"):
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
