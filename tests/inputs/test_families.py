"""Every family of one variable in chaospy and scipy has the right quantiles, or is refused."""

import inspect

import chaospy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import pce_sa
from pce_sa.inputs.declaration import space_of

pytestmark = pytest.mark.slow

LEVELS = np.array([0.001, 0.05, 0.3, 0.5, 0.8, 0.999])
REFUSED = {"levy_stable": "too slow", "studentized_range": "too slow", "zipf": "likely values"}
CHAOSPY = {
    name: family
    for name, family in vars(cp.distributions.collection).items()
    if inspect.isclass(family) and issubclass(family, cp.Distribution) and name[0].isupper()
    if not name.startswith("Mv")
}
# For those with no defaults, or whose defaults leave no spread.
ARGUMENTS = {
    "Beta": (2, 3),
    "Binomial": (9, 0.3),
    "DiscreteUniform": (2, 7),
    "ExponentialWeibull": (2, 1.5),
    "GeneralizedExtreme": (0.2,),
    "GeneralizedGamma": (2, 1.5),
    "GeneralizedHalfLogistic": (0.5,),
    "Gompertz": (1.5,),
    "InverseGamma": (4,),
    "Kumaraswamy": (2, 3),
    "PERT": (-1, 0, 2),
    "Reciprocal": (1, 9),
    "Triangle": (-1, 0, 2),
    "TruncExponential": (2,),
    "TruncNormal": (-1, 2),
}


def law_of(distribution):
    return space_of({"x": distribution}).laws[0]


def assert_quantiles(distribution, cdf, discrete=False):
    x = law_of(distribution).from_score(special.ndtri(LEVELS + 1e-9))
    if discrete:
        assert (cdf(x - 1) <= LEVELS + 1e-8).all() and (cdf(x) >= LEVELS).all()
    else:
        assert_allclose(cdf(x), LEVELS, atol=2e-6)


@pytest.mark.parametrize(
    ("name", "shapes"), [c for c in distcont + distdiscrete if isinstance(c[0], str)], ids=str
)
def test_scipy(name, shapes):
    frozen = getattr(stats, name)(*((20,) if name == "ksone" else shapes))
    try:
        assert_quantiles(frozen, frozen.cdf, isinstance(frozen.dist, stats.rv_discrete))
    except pce_sa.InputError as error:
        assert REFUSED.get(name, "no refusal") in str(error)


@pytest.mark.parametrize("name", CHAOSPY)
def test_chaospy(name):
    distribution = CHAOSPY[name](*ARGUMENTS.get(name, ()))
    if name == "Constant":
        assert space_of({"a": distribution, "b": cp.Uniform()}).names == ("b",)
    else:
        whole = distribution.interpret_as_integer
        assert_quantiles(distribution, lambda x: distribution.fwd(x + 0.5 * whole), whole)


def test_a_folded_cauchy_is_the_same_in_both():
    assert_quantiles(cp.FoldedCauchy(1.5), stats.foldcauchy(1.5).cdf)


NEW = {
    "Normal": lambda: stats.Normal(mu=1, sigma=2),
    "Uniform": lambda: stats.Uniform(a=1, b=2),
    "Logistic": lambda: stats.Logistic(),
    "Binomial": lambda: stats.Binomial(n=9, p=0.3),
    "truncate": lambda: stats.truncate(stats.Normal(), -1, 2),
    "one side": lambda: stats.truncate(stats.Normal(), lb=0.5),
    "affine": lambda: 3 - 2 * stats.Normal(),
    "exp": lambda: stats.exp(stats.Normal()),
    "log": lambda: stats.log(stats.Uniform(a=1, b=2)),
    "abs": lambda: stats.abs(stats.Normal()),
    "square": lambda: stats.Normal() ** 2,
    "order": lambda: stats.order_statistic(stats.Uniform(a=1, b=2), r=2, n=5),
    "Mixture": lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=4)], weights=[0.3, 0.7]),
    "made": lambda: stats.make_distribution(stats.gamma)(a=2.5),
    "made discrete": lambda: stats.make_distribution(stats.poisson)(mu=3),
}


@pytest.mark.parametrize("name", NEW)
def test_scipy_of_the_new_kind(name):
    distribution = NEW[name]()
    assert_quantiles(distribution, distribution.cdf, name in ("Binomial", "made discrete"))
