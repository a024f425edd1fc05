"""Error against runs on eight UQTestFuns problems, beside OpenTURNS and SALib.

    python benchmarks/accuracy.py [--seeds 5] [--chart docs/images/accuracy.png]

The error is the largest absolute one over all first-order and total indices, floored at 1e-4.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import itertools
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import openturns as ot
import uqtestfuns
from harness import REFERENCE, check, finish, timed
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy import stats

import pce_sa

PROBLEMS = json.loads((REFERENCE / "smooth.json").read_text())
BUDGETS = (50, 100, 200)
FLOOR = 1e-4


class Problem:
    def __init__(self, name):
        known = PROBLEMS[name]
        self.function = getattr(uqtestfuns, name)(*known["arguments"])
        self.truth = np.array([known["first_order"], known["total_order"]])
        self.slack = 3 * known["standard_error"]
        self.inputs, marginals = {}, []
        for i, marginal in enumerate(self.function.prob_input.marginals):
            a, b = marginal.parameters
            self.inputs[f"x{i}"], theirs = {
                "uniform": lambda a, b: (stats.uniform(a, b - a), ot.Uniform(a, b)),
                "normal": lambda a, b: (stats.norm(a, b), ot.Normal(a, b)),
                "lognormal": lambda a, b: (stats.lognorm(b, scale=np.exp(a)), ot.LogNormal(a, b)),
            }[marginal.distribution](a, b)
            marginals.append(theirs)
        self.joint = ot.JointDistribution(marginals)

    def __call__(self, **columns):
        return self.function(np.column_stack(list(columns.values())))

    def at(self, unit):
        x = np.column_stack([dist.ppf(u) for dist, u in zip(self.inputs.values(), unit.T)])
        return x, self.function(x)

    def error(self, first, total):
        return max(float(abs(np.array([first, total]) - self.truth).max()), FLOOR)


def ours(problem, seed, **design):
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
        "seconds": seconds,
    }


def openturns_lars(problem, runs, seed):
    """Degree (to 14) and q-norm by corrected leave-one-out error, among bases of to 2000 terms."""
    width = len(problem.inputs)
    x, y = problem.at(stats.qmc.Sobol(width, rng=seed).random(runs))
    families = [
        ot.StandardDistributionPolynomialFactory(problem.joint.getMarginal(i)) for i in range(width)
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
                problem.joint,
                ot.FixedStrategy(basis, size),
                ot.LeastSquaresStrategy(selection),
            )
            algorithm.run()
            fits.append((min(algorithm.getResult().getErrorHistory()), algorithm.getResult()))
    found = ot.FunctionalChaosSobolIndices(min(fits, key=lambda fit: fit[0])[1])
    return problem.error(
        *([get(i) for i in range(width)] for get in (found.getSobolIndex, found.getSobolTotalIndex))
    )


def salib(problem, base, seed):
    width = len(problem.inputs)
    cube = {"num_vars": width, "names": list(problem.inputs), "bounds": [[0, 1]] * width}
    y = problem.at(salib_sample.sample(cube, base, calc_second_order=False, seed=seed))[1]
    found = salib_analyze.analyze(cube, y, calc_second_order=False, num_resamples=2, seed=seed)
    return problem.error(found["S1"], found["ST"])


def one_case(case):
    name, runs, seed = case
    warnings.simplefilter("ignore")
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    problem = Problem(name)
    return ours(problem, seed, budget=runs) | {
        "sample": ours(problem, seed, design=pce_sa.Sample(runs))["error"],
        "adaptive": ours(problem, seed, design=pce_sa.AdaptiveGrid(runs))["error"],
        "openturns": openturns_lars(problem, runs, seed),
    }


def draw(path, medians, seeds):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.4), layout="constrained")
    for ax, name in zip(figure.subplots(2, 4, sharex=True, sharey=True).flat, PROBLEMS):
        problem, bases = Problem(name), 4 ** np.arange(1, 7)
        errors = [
            np.median([salib(problem, int(base), seed) for seed in range(seeds)]) for base in bases
        ]
        ax.loglog(bases * (len(problem.inputs) + 2), errors, "^-", color="#999999", label="SALib")
        for key, label, look, colour in (
            ("openturns", "OpenTURNS LARS", "s-", "#E69F00"),
            ("error", "pce_sa, budget=", "o-", "#0072B2"),
        ):
            ax.loglog(
                BUDGETS,
                [medians[name, runs][key] for runs in BUDGETS],
                look,
                color=colour,
                label=label,
                markersize=5,
            )
        ax.set(title=name, ylim=(0.6 * FLOOR, 2))
        ax.grid(color="#EEEEEE")
    figure.supxlabel("model runs")
    figure.supylabel("largest error in an index")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    cells, medians, every = list(itertools.product(PROBLEMS, BUDGETS)), {}, []
    print("| problem | runs | budget= | Sample | AdaptiveGrid | OpenTURNS | OpenTURNS / budget= |")
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(
            one_case, [(*cell, seed) for cell in cells for seed in range(options.seeds)]
        )
        for name, runs in cells:
            cases = [
                case | {"name": name, "runs": runs}
                for case in itertools.islice(results, options.seeds)
            ]
            every += cases
            medians[name, runs] = found = {
                key: np.median([case[key] for case in cases])
                for key in ("error", "sample", "adaptive", "openturns")
            }
            print(
                f"| {name} | {runs} |",
                *(f"{value:.2g} |" for value in found.values()),
                f"{found['openturns'] / found['error']:.1f} |",
                flush=True,
            )

    def column(key):
        return np.array([case[key] for case in every])

    def gains(key):
        return np.array([cell["openturns"] / cell[key] for cell in medians.values()])

    error, trusted = column("error"), column("trusted")
    for key in "sample", "adaptive":
        print(f"{key}: OpenTURNS' error over ours, geometric mean: {stats.gmean(gains(key)):.3g}")
    check("OpenTURNS' error over ours, geometric mean", stats.gmean(gains("error")), at_least=2.5)
    check("the same in our worst cell", gains("error").min(), at_least=0.5)
    check(
        "intervals that hold the reference",
        column("held").sum() / column("intervals").sum(),
        at_least=0.9,
    )
    check(
        "widest half-width over error, median", np.median(column("half_width") / error), at_most=6
    )
    check(
        "the same where the error is above its floor",
        np.median((column("half_width") / error)[error > FLOOR]),
        at_most=6,
    )
    check("largest error of a trusted result", error[trusted].max(), at_most=0.05)
    check("trusted among errors under 0.005", trusted[error < 0.005].mean(), at_least=0.8)
    check(
        "seconds at 200 runs of 10 inputs",
        column("seconds")[(column("name") == "WingWeight") & (column("runs") == 200)].max(),
        at_most=10,
    )
    if options.chart:
        draw(options.chart, medians, options.seeds)
    finish()


if __name__ == "__main__":
    main()
