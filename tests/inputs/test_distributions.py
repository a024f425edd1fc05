import copy
import subprocess
import sys

import chaospy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import Recorder, any_trust, indices

import pce_sa
from pce_sa import FullGrid, InputError, SparseGrid
from pce_sa.inputs import recurrence
from pce_sa.inputs.declaration import space_of

DATA = np.append(stats.norm.ppf(np.linspace(0.01, 0.99, 60)), 9 + np.linspace(0, 1, 20))

# Each with an independent implementation of the same distribution.
TWINS = {
    "normal": (cp.Normal(2.1e11, 1e10), stats.norm(2.1e11, 1e10)),
    "uniform": (cp.Uniform(1e-12, 2e-12), stats.uniform(1e-12, 1e-12)),
    "beta": (cp.Beta(2, 5, 1, 3), stats.beta(2, 5, 1, 2)),
    "arcsine": (cp.Beta(0.5, 0.5), stats.arcsine()),
    "gamma": (cp.Gamma(3, 2, 1), stats.gamma(3, 1, 2)),
    "exponential": (cp.Exponential(2), stats.expon(scale=2)),
    "triangle": (cp.Triangle(1, 2, 5), stats.triang(0.25, 1, 4)),
    "narrow lognormal": (cp.LogNormal(1, 0.2), stats.lognorm(0.2, scale=np.e)),
    "wide lognormal": (cp.LogNormal(0, 1), stats.lognorm(1)),
    "weibull 0.5": (cp.Weibull(0.5), stats.weibull_min(0.5)),
    "weibull 2": (cp.Weibull(2, 3), stats.weibull_min(2, scale=3)),
    "loguniform": (cp.LogUniform(np.log(1e-3), np.log(1e3)), stats.loguniform(1e-3, 1e3)),
    "gumbel": (cp.LogWeibull(2, 1), stats.gumbel_r(1, 2)),
    "student": (cp.StudentT(5), stats.t(5)),
    "logistic": (cp.Logistic(), stats.logistic()),
    "chi": (cp.Chi(3), stats.chi(3)),
    "truncated normal": (cp.TruncNormal(0, 3, 1, 2), stats.truncnorm(-0.5, 1, 1, 2)),
    "two-sided Trunc": (cp.Trunc(cp.Normal(0, 1), -0.5, 0.5), stats.truncnorm(-0.5, 0.5)),
    "nested Trunc": (cp.Trunc(cp.Trunc(cp.Normal(), lower=-1), upper=2), stats.truncnorm(-1, 2)),
    "truncated exponential": (cp.Trunc(cp.Exponential(), 1, 3), stats.truncexpon(2, 1)),
    "arithmetic": (2 * cp.Uniform() + 5, stats.uniform(5, 2)),
    "negated": (1 - cp.LogWeibull(), stats.gumbel_l(1)),
    "exponentiated": (np.e ** cp.Normal(0, 0.5), stats.lognorm(0.5)),
    "squared": (cp.Uniform() ** 2, stats.beta(0.5, 1)),
    "reciprocal": (1 / cp.Gamma(12), stats.invgamma(12)),
    "no inverse": (cp.FoldedNormal(2), stats.foldnorm(2)),
    "own cdf": (
        cp.UserDistribution(cdf=lambda x: x**2, lower=lambda: 0.0, upper=lambda: 1.0),
        stats.beta(2, 1),
    ),
    "discrete uniform": (cp.DiscreteUniform(1, 3), stats.randint(1, 4)),
    "binomial": (cp.Binomial(10, 0.3), stats.binom(10, 0.3)),
    "poisson": (stats.poisson(3), stats.poisson(3)),
}


@pytest.mark.slow
@any_trust
@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("library", [0, 1])
def test_moments_match_scipy(name, library):
    twin = TWINS[name][1]
    result = pce_sa.analyze(lambda x: x, {"x": TWINS[name][library]}, FullGrid(14), vectorized=True)
    tolerance = 1e-4 if name in ("student", "weibull 0.5") else 1e-6
    assert abs(result.mean() - twin.mean()) < tolerance * twin.std()
    assert_allclose(result.std(), twin.std(), rtol=tolerance)


@pytest.mark.parametrize(
    "name", ["weibull 0.5", "loguniform", "gumbel", "wide lognormal", "student"]
)
def test_a_smooth_function_of_an_awkward_input_converges(name):
    dist, twin = TWINS[name]
    result = pce_sa.analyze(
        lambda x, z: np.arcsinh(x) + z, {"x": dist, "z": cp.Normal()}, FullGrid([20, 3])
    )
    x = np.arcsinh(twin.ppf((np.arange(400_000) + 0.5) / 400_000))
    assert_allclose(result.sobol().first_order[0], x.var() / (x.var() + 1), atol=2e-3)


@pytest.mark.parametrize(
    "kde", [cp.GaussianKDE(DATA, h_mat=0.09), stats.gaussian_kde(DATA, 0.3 / DATA.std(ddof=1))]
)
@any_trust
def test_kernel_density_adds_its_bandwidth_to_the_variance(kde):
    result = pce_sa.analyze(lambda x: x, {"x": kde}, FullGrid(5))
    assert_allclose([result.mean(), result.variance()], [DATA.mean(), DATA.var() + 0.09], rtol=1e-5)


@pytest.mark.parametrize(
    "design", [FullGrid(3), SparseGrid(2), SparseGrid(3, "leja"), pce_sa.Sample(20)]
)
def test_physical_scales_do_not_matter(design):
    inputs = {
        "a": cp.Normal(2.1e11, 1e10),
        "b": cp.Uniform(1e-12, 2e-12),
        "c": cp.Normal(1e5, 1e-2),
    }

    def model(a, b, c):
        return (a - 2.1e11) / 1e10 + (b - 1.5e-12) * 12**0.5 / 1e-12 + (c - 1e5) / 1e-2

    result = pce_sa.analyze(model, inputs, design)
    assert_allclose(result.variance(), 3, rtol=1e-8)
    assert_allclose(indices(result), 1 / 3, atol=1e-8)


@any_trust
@pytest.mark.parametrize(
    "design",
    [
        FullGrid(1),
        FullGrid(4),
        SparseGrid(3),
        SparseGrid(3, "leja"),
        SparseGrid(2, "clenshaw_curtis"),
        pce_sa.AdaptiveGrid(40),
        pce_sa.Sample(20),
    ],
)
def test_the_model_sees_only_possible_values_and_each_point_once(design):
    model = Recorder(lambda a, b: a * b)
    result = pce_sa.analyze(
        model, {"a": cp.DiscreteUniform(1, 3), "b": cp.Binomial(10, 0.3)}, design
    )
    assert all(type(a) is type(b) is int and 1 <= a <= 3 and 0 <= b <= 10 for a, b in model.points)
    assert len(set(model.points)) == len(model.points) == result.runs
    assert_allclose(result.variance(), 14 / 3 * 11.1 - 36, rtol=1e-8)


@pytest.mark.parametrize(
    ("bad", "remedy"),
    [
        (cp.Normal(0, -1), "above 0"),
        (cp.Uniform(2, 1), "below its upper"),
        (cp.Beta(-1, 2), "parameters"),
        (stats.norm(0, -1), "valid value"),
        (stats.norm([0, 1]), "one valid value"),
        (stats.norm, "give the family its parameters"),
        (cp.LogNormal(700, 100), "logarithm"),
        (cp.LogNormal(200, 20), "logarithm"),
        (cp.Normal(1e20, 1), "rounding"),
        (cp.Normal() ** 2, "one-to-one"),
        (cp.Normal() + cp.Uniform(), "several distributions"),
        (stats.randint(0, 10**9), "100,000"),
        ((0, 1), "Uniform"),
        (float("nan"), "NaN"),
        (cp.Iid(cp.Normal(), 2), "as many names"),
    ],
)
def test_a_bad_input_is_named_before_any_run(bad, remedy):
    model = Recorder(lambda good, culprit: good)
    with pytest.raises(InputError, match=f"'culprit'.*{remedy}"):
        pce_sa.analyze(model, {"good": cp.Uniform(), "culprit": bad}, FullGrid(3))
    assert not model.points


@pytest.mark.parametrize("again", [lambda dist: dist, copy.deepcopy])
def test_one_object_under_two_names_is_two_independent_inputs(again):
    dist = cp.Uniform(0, 1)
    result = pce_sa.analyze(lambda a, b: a - 2 * b, {"a": dist, "b": again(dist)}, FullGrid(3))
    assert_allclose(result.sobol().first_order, [0.2, 0.8])


def test_inputs_computed_from_one_object_are_not_taken_as_independent():
    base = cp.Uniform()
    with pytest.raises(InputError, match="function of 'a'"):
        pce_sa.Inputs({"a": base, "b": 2 * base})
    with pytest.raises(InputError, match="same distribution object"):
        pce_sa.Inputs({"a": base + 1, "b": 2 * base})


@pytest.mark.slow
def test_an_output_with_no_variance_is_not_trusted():
    inputs = {"a": cp.StudentT(2), "b": cp.Uniform()}
    with pytest.warns(pce_sa.AccuracyWarning, match="'a' has no finite variance"):
        pce_sa.analyze(lambda a, b: a + b, inputs, budget=60)
    bounded = pce_sa.analyze(lambda a, b: stats.t.cdf(a, 2) + b, inputs, FullGrid([16, 3]))
    assert_allclose(bounded.sobol().first_order, 0.5, atol=1e-3)


def test_joints_fixed_values_and_names():
    joint = cp.J(cp.Iid(cp.Normal(), 2), cp.Binomial(4, 0.5))
    bare = pce_sa.analyze(lambda x: x @ [1, 2, 2], joint, FullGrid(3))
    named = pce_sa.analyze(
        lambda a, b, c: a + 2 * b + 2 * c, pce_sa.Inputs(joint, names=["a", "b", "c"]), FullGrid(3)
    )
    assert (bare.names, named.names) == (["x0", "x1", "x2"], ["a", "b", "c"])
    assert_allclose(
        [bare.sobol().first_order, named.sobol().first_order], [[1 / 9, 4 / 9, 4 / 9]] * 2
    )
    fixed = pce_sa.analyze(
        lambda x, n: sum(x for _ in range(n)), {"n": 3, "x": cp.Normal()}, FullGrid(3)
    )
    assert fixed.names == ["x"]
    assert_allclose(fixed.variance(), 9)


def test_unbounded_inputs_are_not_cut_at_chaospys_limits():
    assert pce_sa.FullGrid(40).points({"x": cp.Normal()}).max() > 11


@pytest.mark.slow
def test_importing_and_exporting_leave_logging_alone():
    script = (
        "import logging, pce_sa\n"
        "from pce_sa.models import *\n"
        "pce_sa.analyze(lambda x1, x2, x3: x1, ishigami_inputs(), "
        "pce_sa.FullGrid(3)).to_numpoly()\n"
        "print(logging.getLogger().level, logging.getLogger().handlers)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "30 []"


@pytest.mark.slow
@given(st.floats(0.3, 30), st.floats(0.3, 30))
def test_numerical_recurrence_agrees_with_the_analytic(p, q):
    numerical = recurrence.stieltjes(*space_of({"x": stats.beta(p, q)}).laws[0].atoms)
    analytic = recurrence.jacobi(p, q)
    assert_allclose(numerical.alpha[:5], analytic.alpha[:5], rtol=1e-5)
    assert_allclose(numerical.beta[:5], analytic.beta[:5], rtol=1e-5)


def test_salib_problems_keep_salibs_meanings():
    from SALib.util import scale_samples

    problem = {
        "num_vars": 7,
        "names": list("abcdefg"),
        "bounds": [[1, 3], [1, 5, 0.25], [2, 0.5], [0.3, 0.4], [0, 3, 1, 2], [0.1, 10], [2, 3]],
        "dists": ["unif", "triang", "norm", "lognorm", "truncnorm", "logunif", "weibull"],
    }
    q = np.linspace(0.05, 0.95, 7)
    ours = np.column_stack([law.from_score(stats.norm.ppf(q)) for law in space_of(problem).laws])
    assert_allclose(ours, scale_samples(np.tile(q[:, None], 7), problem))
