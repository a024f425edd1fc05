"""Read a chaospy distribution's structure into formulas and blocks.

Only its parameters and the inverses of its standard families are used. The module never imports
chaospy: whoever passes such an object has done so already.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from pce_sa.errors import InputError
from pce_sa.inputs.blocks import ChainBlock
from pce_sa.inputs.copulas import ArchimedeanCopula, GaussianCopula, StudentCopula
from pce_sa.inputs.formula import Formula, affine, as_law, chaospy_quantile, operation
from pce_sa.inputs.from_scipy import scipy_law
from pce_sa.inputs.laws import Law, ScipyLaw, TabulatedLaw
from pce_sa.inputs.mixture import GaussianMixture, mixture_law

# chaospy's standard family: the scipy family that equals it, and the parameters in scipy's order.
_SAME_IN_SCIPY = {
    "normal": ("norm",),
    "log_normal": ("lognorm", "a"),
    "beta_": ("beta", "a", "b"),
    "gamma": ("gamma", "a"),
    "weibull": ("weibull_min", "a"),
    "student_t": ("t", "a"),
    "triangle": ("triang", "a"),
    "log_weibull": ("gumbel_r",),
    "laplace": ("laplace",),
    "cauchy": ("cauchy",),
    "pareto1": ("pareto", "b"),
    "reciprocal": ("loguniform", "lower", "upper"),
}
_OPERATORS = {"Add": "add", "Multiply": "multiply", "Power": "power", "Logn": "log"}

LOGNORMAL_HINT = (
    "LogNormal takes the mean and sd of the logarithm. For a physical mean m and sd s, use "
    "sigma = sqrt(log(1 + (s/m)**2)) and mu = log(m) - sigma**2 / 2."
)

#: Gives the position of a distribution that is itself one of the inputs, else None.
Locator = Callable[[Any], int | None]


def is_a(value: Any, *classes: str) -> bool:
    chaospy = sys.modules.get("chaospy")
    return any(isinstance(value, getattr(chaospy, name, ())) for name in classes)


def members(joint: Any) -> list[Any]:
    """The distributions that a J strings together, each possibly of several inputs."""
    if not is_a(joint, "J"):
        return [joint]
    # J's own bookkeeping loses members that follow a multivariate one, so match them up anew.
    listed = [owner for _, owner in joint._owners.values()]
    listed += [part for part in joint._parameters.values() if is_a(part, "Distribution")]
    found: list[Any] = []
    while (start := sum(map(len, found))) < len(joint):
        wanted = joint._dependencies[start:]
        fitting = [part for part in listed if part._dependencies == wanted[: len(part)]]
        if not fitting:
            raise InputError(
                "chaospy has lost part of this nested joint; pass its parts in a dict."
            )
        found.append(fitting[0])
    return found


def only_value(dist: Any) -> float | None:
    """That of a distribution whose limits are equal."""
    ends = [dist._parameters.get(end) for end in ("lower", "upper")]
    if is_a(dist, "LowerUpperDistribution", "DiscreteUniform") and not any(
        is_a(end, "Distribution") or np.size(end) != 1 for end in ends
    ):
        low, high = (np.ravel(end)[0].item() for end in ends)
        return low if low == high else None
    return None


def as_item(dist: Any) -> tuple[Any, int] | None:
    """The multivariate distribution and position, if `dist` is `joint[position]`."""
    if is_a(dist, "ItemDistribution"):
        return dist._parameters["parent"], int(dist._parameters["index"])
    return None


def read_formula(dist: Any, locate: Locator, used: list[Any]) -> Formula:
    """The formula of a one-dimensional distribution. Its ingredients are appended to `used`."""

    def part(value: Any) -> Formula:
        if not is_a(value, "Distribution"):
            if np.size(value) != 1:
                raise InputError(
                    "its parameters must be single numbers; join inputs with J or Iid."
                )
            return float(np.ravel(value)[0])
        if (position := locate(value)) is not None:
            return {"op": "input", "index": position}
        used.append(value)
        return read_formula(value, locate, used)

    given = dist._parameters
    if is_a(dist, "J"):
        return read_formula(members(dist)[0], locate, used)
    if item := as_item(dist):
        return _finished(read_block(item[0]).marginals()[item[1]])
    if is_a(dist, "ShiftScaleDistribution"):
        scale = part(given["scale"])
        if not isinstance(scale, dict) and not 0 < scale < np.inf:
            lognormal = type(dist._dist).__name__ == "log_normal"
            raise InputError(
                LOGNORMAL_HINT if lognormal else f"its spread must be above 0; got {scale}."
            )
        return affine(read_formula(dist._dist, locate, used), scale, part(given["shift"]))
    if is_a(dist, "LowerUpperDistribution"):
        return _between(
            read_formula(dist._dist, locate, used), dist._dist, *map(part, _ends(given))
        )
    if is_a(dist, "Trunc"):
        # A side that was left open holds chaospy's finite cut-off.
        stated = " ".join(arg for arg in dist._repr_args if isinstance(arg, str))
        lower = part(given["lower"]) if "lower=" in stated else -np.inf
        upper = part(given["upper"]) if "upper=" in stated else np.inf
        return {"op": "trunc", "base": part(dist._dist), "lower": lower, "upper": upper}
    if is_a(dist, "Negative"):
        return operation("multiply", part(given["left"]), -1.0)
    for name, op in _OPERATORS.items():
        if is_a(dist, name):
            return operation(op, part(given["left"]), part(given["right"]))
    if is_a(dist, "GaussianKDE"):
        mixture = _mixture(dist)
        sds = np.sqrt(mixture.covariances[:, 0, 0])
        return _finished(mixture_law(mixture.means[:, 0], sds, mixture.weights))
    if is_a(dist, "MeanCovarianceDistribution", "MvLogNormal"):
        return _finished(read_block(dist).marginals()[0])
    if is_a(dist, "SimpleDistribution"):
        return _standard_family(dist, {name: part(value) for name, value in given.items()})
    return _finished(
        TabulatedLaw.of(lambda z: dist.inv(special.ndtr(z)), [dist.lower[0], dist.upper[0]])
    )


def _ends(given: dict[str, Any]) -> tuple[Any, Any]:
    return given["lower"], given["upper"]


def _between(base: Formula, family: Any, lower: Formula, upper: Formula) -> Formula:
    width = operation("add", upper, operation("multiply", lower, -1.0))
    if not isinstance(width, dict) and not 0 < width < np.inf:
        raise InputError(f"its lower limit must be below its upper one; got {lower} and {upper}.")
    if type(family).__name__ == "uniform":
        return affine(base["left"]["left"], width, lower)
    if base["op"] != "scipy":
        start, end = float(family.lower[0]), float(family.upper[0])
        base = affine(base, 1 / (end - start), -start / (end - start))
    return affine(base, width, lower)


def _standard_family(dist: Any, given: dict[str, Formula]) -> Formula:
    name = type(dist).__name__
    built_in = type(dist).__module__.startswith("chaospy.distributions.collection")
    constant = not any(isinstance(value, dict) for value in given.values())

    def scipy(family: str, *shapes: Formula) -> Formula:
        return {"op": "scipy", "name": family, "shapes": list(shapes)}

    if built_in and name in _SAME_IN_SCIPY:
        family, *keys = _SAME_IN_SCIPY[name]
        return scipy(family, *(given[key] for key in keys))
    if built_in and name == "uniform":
        return affine(scipy("uniform"), 2.0, -1.0)
    if built_in and name == "log_uniform":
        if constant and max(abs(given["lo"]), abs(given["up"])) > 300:
            raise InputError("LogUniform takes the natural logarithms of its limits.")
        return scipy("loguniform", *(operation("power", np.e, given[end]) for end in ("lo", "up")))
    if built_in and name == "trunc_normal":
        normal = affine(scipy("norm"), given["sigma"], given["mu"])
        if constant and not given["sigma"] > 0:
            raise InputError(f"its sigma must be above 0; got {given['sigma']}.")
        return {"op": "trunc", "base": normal, "lower": given["a"], "upper": given["b"]}
    if dist.interpret_as_integer:
        if not constant:
            raise InputError(
                "a discrete input's parameters cannot be other inputs; "
                "declare a Uniform and make the draw in the model."
            )
        return _finished(_discrete(dist, given))
    if built_in:
        return {"op": "chaospy", "name": name, "parameters": given}
    if not constant:
        raise InputError(
            "a distribution of your own cannot have other inputs as parameters; "
            "declare a Uniform and apply its inverse in the model."
        )
    support = [dist.lower[0], dist.upper[0]]
    return _finished(TabulatedLaw.of(lambda z: chaospy_quantile(dist, given, z), support))


def _discrete(dist: Any, given: dict[str, float]) -> Law:
    if type(dist).__name__ == "binomial":
        frozen = stats.binom(round(given["size"]), given["prob"])
    elif type(dist).__name__ == "DiscreteUniform":
        frozen = stats.randint(round(given["lower"]), round(given["upper"]) + 1)
    else:
        values = np.arange(np.ceil(dist.lower[0]), np.floor(dist.upper[0]) + 1)
        frozen = stats.rv_discrete(values=(values, dist.fwd(values + 0.5) - dist.fwd(values - 0.5)))
    law = scipy_law(frozen)
    assert law is not None
    return law


def _finished(law: Law) -> Formula:
    return {"op": "law", "law": law.spec()}


def _mixture(dist: Any) -> GaussianMixture:
    means = np.asarray(dist._samples, float).T
    weights = np.broadcast_to(np.asarray(dist.weights, float), len(means))
    covariances = np.broadcast_to(dist._covariance, (len(means), *dist._covariance.shape[1:]))
    used = weights > 0
    return GaussianMixture(means[used], covariances[used], weights[used] / weights.sum())


def read_block(dist: Any) -> ChainBlock:
    """The block for a multivariate chaospy distribution other than J."""
    given = dist._parameters
    if is_a(dist, "GaussianKDE"):
        return _mixture(dist)
    if is_a(dist, "CopulaDistribution"):
        return _copula(given["dist"], given["trans"])
    if is_a(dist, "MvNormal", "MvStudentT", "MvLogNormal"):
        mean, covariance = (
            given.get("mean", given.get("mu")),
            given.get("covariance", given.get("sigma")),
        )
        if is_a(mean, "Distribution"):
            raise InputError(
                "the mean of a multivariate distribution must be numbers; "
                "add the uncertain part in the model."
            )
        if not np.allclose(covariance, covariance.T, rtol=1e-9, atol=0):
            raise InputError("its covariance matrix must be symmetric.")
        sds = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(sds, sds)
        if is_a(dist, "MvStudentT"):
            df = float(np.ravel(members(dist._dist)[0]._parameters["a"])[0])
            return StudentCopula([ScipyLaw("t", [df], *p) for p in zip(mean, sds)], correlation, df)
        if is_a(dist, "MvNormal"):
            return GaussianCopula([ScipyLaw("norm", (), *p) for p in zip(mean, sds)], correlation)
        if max(abs(mean)) > 300:
            raise InputError(LOGNORMAL_HINT)
        laws = [ScipyLaw("lognorm", [sd], 0, np.exp(mu)) for mu, sd in zip(mean, sds)]
        return GaussianCopula(laws, correlation)
    raise InputError(
        f"cannot read a {type(dist).__name__} of {len(dist)} values; "
        "build each input on its own and join them with J."
    )


def _copula(marginals: Any, coupling: Any) -> ChainBlock:
    if marginals.stochastic_dependent:
        raise InputError("the marginals of a copula must be independent of each other.")
    laws = [as_law(read_formula(one, lambda _: None, [])) for one in members(marginals)]
    family = type(coupling).__name__
    if family in ("clayton", "gumbel", "joe"):
        return ArchimedeanCopula(laws, family, float(coupling._parameters["theta"]))
    if family not in ("nataf", "t_copula"):
        raise InputError(f"unknown copula {family!r}; use Nataf, TCopula, Clayton, Gumbel or Joe.")
    correlation = coupling._permute.T @ coupling._correlation @ coupling._permute
    if family == "nataf":
        return GaussianCopula(laws, correlation)
    return StudentCopula(laws, correlation, float(coupling._parameters["df"]))
