"""The error of each tool's indices on a problem whose true ones are known."""

import warnings

import numpy as np
from harness import pick_freeze, timed
from scipy import stats

import pce_sa

FLOOR = 1e-4


def interval_score(low, high, truth, se, weights=1.0):
    """The mean score of intervals on indices of 0.01 or more, and the share of those that hold.

    The score is Gneiting and Raftery's (2007): the width, plus 40 times any miss beyond the
    reference's own error. Lower is better. Columns count by `weights`.
    """
    miss = np.maximum(np.maximum(low - truth, truth - high) - 2 * se - 2e-4, 0)
    counted = (truth >= 0.01) * weights
    return tuple(np.average(each, weights=counted) for each in (high - low + 40 * miss, miss == 0))


class Problem:
    """`truth` is (first | total, d), and known to within `slack`."""

    def __init__(self, function, distributions, truth, slack):
        self.function, self.truth, self.slack = function, np.array(truth), slack
        self.inputs = {f"x{i}": dist for i, dist in enumerate(distributions)}

    def __call__(self, **columns):
        return self.function(np.column_stack(list(columns.values())))

    def at(self, unit):
        x = np.column_stack([dist.ppf(u) for dist, u in zip(self.inputs.values(), unit.T)])
        return x, self.function(x)

    def error(self, first, total):
        return max(float(abs(np.array([first, total]) - self.truth).max()), FLOOR)


def of_uqtestfuns(function):
    """The distributions of its inputs."""

    def truncated(centre, sd, low, high):
        return stats.truncnorm((low - centre) / sd, (high - centre) / sd, centre, sd)

    kinds = {
        "uniform": lambda a, b: stats.uniform(a, b - a),
        "normal": stats.norm,
        "lognormal": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
        "trunc-normal": truncated,
        "gumbel": stats.gumbel_r,
        "triangular": lambda a, b, c: stats.triang((c - a) / (b - a), a, b - a),
    }
    return [kinds[own.distribution](*own.parameters) for own in function.prob_input.marginals]


def _in_openturns(dist):
    import openturns as ot

    shapes, loc, scale = dist.dist._parse_args(*dist.args, **dist.kwds)
    low, high = dist.support()
    return {
        "uniform": lambda: ot.Uniform(low, high),
        "norm": lambda: ot.Normal(loc, scale),
        "lognorm": lambda: ot.LogNormal(np.log(scale), *shapes),
        "truncnorm": lambda: ot.TruncatedNormal(loc, scale, low, high),
        "gumbel_r": lambda: ot.Gumbel(scale, loc),
        "triang": lambda: ot.Triangular(low, loc + shapes[0] * scale, high),
    }[dist.dist.name]()


def ours(problem, seed, **design):
    warnings.simplefilter("ignore")
    seconds, result = timed(
        lambda: pce_sa.analyze(problem, problem.inputs, vectorized=True, rng=seed, **design)
    )
    sobol, large = result.sobol(), problem.truth >= 0.01
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    held = (low - problem.slack <= problem.truth) & (problem.truth <= high + problem.slack)
    return {
        "error": problem.error(sobol.first_order, sobol.total_order),
        "held": int(held[large].sum()),
        "intervals": int(large.sum()),
        "half_width": float((high - low).max() / 2),
        "trusted": result.quality().trusted,
        "missed": result.quality().error,
        "runs": result.runs,
        "found": result._all[0].surrogate.description or "a polynomial",
        "seconds": seconds,
    }


def openturns_lars(problem, runs, seed):
    """Degree (to 14) and q-norm by corrected leave-one-out error, among bases of to 2000 terms."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    width = len(problem.inputs)
    joint = ot.JointDistribution([_in_openturns(dist) for dist in problem.inputs.values()])
    unit = stats.qmc.Sobol(width, rng=seed).random(runs)
    x = np.column_stack(
        [np.ravel(joint.getMarginal(i).computeQuantile(u)) for i, u in enumerate(unit.T)]
    )
    y = problem.at(unit)[1]
    families = [
        ot.StandardDistributionPolynomialFactory(joint.getMarginal(i)) for i in range(width)
    ]
    fits = []
    for q in (0.5, 0.75, 1.0):
        order = (
            ot.LinearEnumerateFunction(width)
            if q == 1
            else ot.HyperbolicAnisotropicEnumerateFunction(width, q)
        )
        basis = ot.OrthogonalProductPolynomialFactory(families, order)
        for degree in range(1, 15):
            if (size := order.getBasisSizeFromTotalDegree(degree)) > 2000:
                break
            selection = ot.LeastSquaresMetaModelSelectionFactory(
                ot.LARS(), ot.CorrectedLeaveOneOut()
            )
            algorithm = ot.FunctionalChaosAlgorithm(
                x,
                y[:, None],
                joint,
                ot.FixedStrategy(basis, size),
                ot.LeastSquaresStrategy(selection),
            )
            algorithm.run()
            fits.append((min(algorithm.getResult().getErrorHistory()), algorithm.getResult()))
    found = ot.FunctionalChaosSobolIndices(min(fits, key=lambda fit: fit[0])[1])
    return problem.error(
        *([get(i) for i in range(width)] for get in (found.getSobolIndex, found.getSobolTotalIndex))
    )


def gaussian_process(problem, runs, seed):
    """scikit-learn's, with a length scale an input: the likelier of Gauss's and Matern's kernel."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    warnings.simplefilter("ignore")
    width = len(problem.inputs)
    centre, sd = np.array([(dist.mean(), dist.std()) for dist in problem.inputs.values()]).T
    x, y = problem.at(stats.qmc.Sobol(width, rng=seed).random(runs))
    scales = np.full(width, 3.0), (0.03, 1e3)
    fits = [
        GaussianProcessRegressor(
            kernels.ConstantKernel() * shape + kernels.WhiteKernel(1e-4, (1e-9, 1)),
            normalize_y=True,
        ).fit((x - centre) / sd, y)
        for shape in (kernels.RBF(*scales), kernels.Matern(*scales, nu=2.5))
    ]
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    copy = Problem(lambda x: best.predict((x - centre) / sd), problem.inputs.values(), 0, 0)
    return problem.error(*pick_freeze(lambda unit: copy.at(unit)[1], width, 2**13)[0])
