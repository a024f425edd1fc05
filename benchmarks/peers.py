"""What other tools make of a failure and of measurements."""

import warnings

import numpy as np
from problems import failure
from scipy import special
from scipy.stats import qmc

BATCH, SPREAD, PARTICLES = 8, 1.5, 10_000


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
