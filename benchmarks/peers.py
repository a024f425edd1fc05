"""What other tools make of indices, of predictions, of a failure and of measurements."""

import functools
import itertools
import warnings

import numpy as np
from problems import failure
from scipy import special
from scipy.stats import qmc

BATCH, SPREAD, PARTICLES = 8, 1.5, 10_000


def _in_openturns(dist):
    import openturns as ot

    shapes, loc, scale = dist.dist._parse_args(*dist.args, **dist.kwds)
    low, high = dist.support()
    return {
        "uniform": lambda: ot.Uniform(low, high),
        "norm": lambda: ot.Normal(loc, scale),
        "lognorm": lambda: ot.LogNormal(np.log(scale), *shapes),
        "truncnorm": lambda: ot.TruncatedNormal(loc, scale, low, high),
        "loguniform": lambda: ot.LogUniform(np.log(low), np.log(high)),
        "gamma": lambda: ot.Gamma(shapes[0], 1 / scale, loc),
        "gumbel_r": lambda: ot.Gumbel(scale, loc),
        "triang": lambda: ot.Triangular(low, loc + shapes[0] * scale, high),
    }[dist.dist.name]()


def openturns_lars(problem, runs, seed):
    """Degree (to 14) and q-norm by corrected leave-one-out error, among bases of to 2000 terms."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    width = len(problem.inputs)
    joint = ot.JointDistribution([_in_openturns(dist) for dist in problem.inputs.values()])
    x, y = problem.sobol_runs(runs, seed)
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


def gaussian_processes(x, y, positive):
    """Two predictors by scikit-learn, each with a length scale an input and the likelier of Gauss's
    and Matern's kernel. The second may take logarithms of the `positive` inputs, and of an output
    of one sign, where that is likelier."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    scales, sign = (np.full(x.shape[1], 3.0), (0.03, 1e3)), np.sign(y[0])

    @functools.cache
    def fitted(log_x, log_y, nu):
        def features(points):
            return np.where(positive & log_x, np.log(points.clip(1e-300)), points)

        own, z = features(x), np.log(sign * y) if log_y else y
        centre, sd = own.mean(axis=0), own.std(axis=0) + 1e-300
        shape = kernels.RBF(*scales) if nu is None else kernels.Matern(*scales, nu=nu)
        kernel = kernels.ConstantKernel() * shape + kernels.WhiteKernel(1e-4, (1e-9, 1))
        process = GaussianProcessRegressor(kernel, normalize_y=True).fit((own - centre) / sd, z)

        def predict(points):
            found = process.predict((features(points) - centre) / sd)
            return sign * np.exp(found) if log_y else found

        # The likelihood of y itself, so that the scales can be compared.
        jacobian = len(y) * np.log(z.std()) + log_y * z.sum()
        return process.log_marginal_likelihood_value_ - jacobian, predict

    def likeliest(options):
        return max(options, key=lambda own: fitted(*own)[0])

    logs = itertools.product({False, bool(positive.any())}, {False, bool((sign * y > 0).all())})
    plain, best = (
        likeliest([(False, False, nu) for nu in (2.5, None)]),
        likeliest([(*own, 2.5) for own in logs]),
    )
    return fitted(*plain)[1], fitted(*likeliest([plain, best, (*best[:2], None)]))[1]


def salib(problem, base, seed):
    from SALib.analyze import sobol as analyze
    from SALib.sample import sobol as sample

    width = len(problem.inputs)
    cube = {"num_vars": width, "names": list(problem.inputs), "bounds": [[0, 1]] * width}
    y = problem.function(
        problem.from_unit(sample.sample(cube, base, calc_second_order=False, seed=seed))
    )
    found = analyze.analyze(cube, y, calc_second_order=False, num_resamples=2, seed=seed)
    return problem.error(found["S1"], found["ST"])


def ak_mcs(model, threshold, budget, seed=0):
    """The probability by AK-MCS (Echard et al. 2011), on scikit-learn's Matern process.

    Its population comes from subset simulation on the process, so that it reaches rare failures.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    rng, d, function = np.random.default_rng(seed), len(model.laws), failure.of_scores(model)
    first = qmc.LatinHypercube(d, rng=rng).random(max(12, 2 * d + 2, budget // 4))
    w = SPREAD * special.ndtri(first)
    y = function(w)
    kernel = kernels.ConstantKernel(10, (1e-2, 1e5)) * kernels.Matern([10.0] * d, (0.3, 1e3), 2.5)
    while True:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            process = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(w, y)
        last, population = len(y) >= budget, []
        sets = failure.subsets(process.predict, d, PARTICLES * 10 if last else PARTICLES // 2, rng)
        for _, (at, values) in zip(range(9), sets):
            population.append(at)
            if (share := np.mean(values > threshold)) > 0.1:
                break
        if last:
            return float(share * 0.1 ** (len(population) - 1))
        pool = np.unique(np.vstack(population), axis=0)
        mean, sd = process.predict(pool, return_std=True)
        chosen = np.argsort(abs(mean - threshold) / sd)[:300]
        mean, covariance = process.predict(pool[chosen], return_cov=True)
        for _ in range(min(BATCH, budget - len(y))):  # each pick is believed to be as predicted
            k = np.argmin(abs(mean - threshold) / np.sqrt(covariance.diagonal().clip(1e-300)))
            covariance = covariance - np.outer(covariance[k], covariance[k]) / covariance[k, k]
            w, mean[k] = np.vstack([w, pool[chosen[k]]]), np.inf
        y = np.append(y, function(w[len(y) :]))


def vbmc(p, rows, values, sd, budget=None, seed=0):
    """Draws by PyVBMC (Acerbi 2018), its runs, and whether it calls itself converged.

    With no `budget` it has its own, 50 (d + 2).
    """
    from pyvbmc import VBMC

    def log_joint(u):
        return -float((((p(p.from_unit(u.ravel()))[0, rows] - values) / sd) ** 2).sum()) / 2

    np.random.seed(seed)
    one = np.ones((1, len(p.bounds)))
    options = {"display": "off"} | ({"max_fun_evals": budget} if budget else {})
    bounds = 0 * one, one, 0.1 * one, 0.9 * one
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found, facts = VBMC(log_joint, one / 2, *bounds, options=options).optimize()
    return p.from_unit(found.sample(10_000)[0]), facts["func_count"], bool(facts["success_flag"])
