"""Error against runs on eight UQTestFuns problems, beside OpenTURNS and a Gaussian process.

    python benchmarks/accuracy.py [--seeds 5] [--designs] [--chart docs/images/accuracy.png]

The error is the largest absolute one over all first-order and total indices, floored at 1e-4.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import itertools
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import uqtestfuns
from harness import REFERENCE, check, finish
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy import stats
from scoring import FLOOR, Problem, gaussian_process, of_uqtestfuns, openturns_lars, ours

import pce_sa

PROBLEMS = json.loads((REFERENCE / "smooth.json").read_text())
BUDGETS = (50, 100, 200)


def problem_of(name):
    known = PROBLEMS[name]
    function = getattr(uqtestfuns, name)(*known["arguments"])
    truth = known["first_order"], known["total_order"]
    return Problem(function, of_uqtestfuns(function), truth, 3 * known["standard_error"])


def salib(problem, base, seed):
    width = len(problem.inputs)
    cube = {"num_vars": width, "names": list(problem.inputs), "bounds": [[0, 1]] * width}
    y = problem.at(salib_sample.sample(cube, base, calc_second_order=False, seed=seed))[1]
    found = salib_analyze.analyze(cube, y, calc_second_order=False, num_resamples=2, seed=seed)
    return problem.error(found["S1"], found["ST"])


def one_case(case):
    name, runs, seed, designs = case
    problem = problem_of(name)
    others = (
        {"sample": pce_sa.Sample(runs), "adaptive": pce_sa.AdaptiveGrid(runs)} if designs else {}
    )
    return (
        ours(problem, seed, budget=runs)
        | {key: ours(problem, seed, design=design)["error"] for key, design in others.items()}
        | {"openturns": openturns_lars(problem, runs, seed)}
        | {"process": gaussian_process(problem, runs, seed)}
    )


def draw(path, medians, seeds):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.4), layout="constrained")
    for ax, name in zip(figure.subplots(2, 4, sharex=True, sharey=True).flat, PROBLEMS):
        problem, bases = problem_of(name), 4 ** np.arange(1, 7)
        errors = [
            np.median([salib(problem, int(base), seed) for seed in range(seeds)]) for base in bases
        ]
        ax.loglog(bases * (len(problem.inputs) + 2), errors, "^-", color="#999999", label="SALib")
        for key, label, look, colour in (
            ("openturns", "OpenTURNS LARS", "s-", "#E69F00"),
            ("process", "Gaussian process", "d-", "#009E73"),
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
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--designs", action="store_true", help="also Sample and AdaptiveGrid")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    cells, medians, every = list(itertools.product(PROBLEMS, BUDGETS)), {}, []
    keys = ["error", "openturns", "process", *["sample", "adaptive"] * options.designs]
    print("| problem | runs |", *(f"{key} |" for key in keys))
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(
            one_case,
            [(*cell, seed, options.designs) for cell in cells for seed in range(options.seeds)],
        )
        for name, runs in cells:
            cases = [
                case | {"name": name, "runs": runs}
                for case in itertools.islice(results, options.seeds)
            ]
            every += cases
            medians[name, runs] = found = {
                key: np.median([case[key] for case in cases]) for key in keys
            }
            print(
                f"| {name} | {runs} |",
                *(f"{value:.2g} |" for value in found.values()),
                flush=True,
            )

    def column(key):
        return np.array([case[key] for case in every])

    def gains(key):
        return np.array([cell["openturns"] / cell[key] for cell in medians.values()])

    error, trusted = column("error"), column("trusted")
    for key in keys[3:]:
        print(f"{key}: OpenTURNS' error over ours, geometric mean: {stats.gmean(gains(key)):.3g}")
    check("OpenTURNS' error over ours, geometric mean", stats.gmean(gains("error")), at_least=2.5)
    lead = [min(own["openturns"], own["process"]) / own["error"] for own in medians.values()]
    check("the better peer's error over ours, geometric mean", stats.gmean(lead), at_least=1)
    check("the same in our worst cell", min(lead), at_least=1 / 1.5)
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
    if options.chart:
        draw(options.chart, medians, options.seeds)
    finish()


if __name__ == "__main__":
    main()
