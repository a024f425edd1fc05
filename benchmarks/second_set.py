"""Problems that played no part in making the method, at budget=100, beside the same peers.

    python benchmarks/second_set.py [--seeds 3]

The rule: every function that UQTestFuns 0.7 tags for sensitivity analysis, less the eight of
accuracy.py and their variants, less those that are linear or constant, which every tool gets
exactly. Flood (scipy has no truncated Gumbel law) and SolarCell (too slow for a reference) are left
out too. A function of variable dimension gets 6 inputs.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import functools
import itertools
import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import uqtestfuns
from harness import REFERENCE, check, finish, pick_freeze
from scipy import stats
from scoring import Problem, gaussian_process, of_uqtestfuns, openturns_lars, ours

FIRST_SET = tuple(json.loads((REFERENCE / "smooth.json").read_text()))
LINEAR = (
    "LinkletterDecCoeffs",
    "LinkletterInert",
    "LinkletterLinear",
    "SaltelliLinear",
    "Portfolio3D",
)
OTHERS = ("Flood", "SolarCell")
NAMES = [
    name
    for name in uqtestfuns.list_functions(tabulate=False, tag="sensitivity")
    if not name.startswith(FIRST_SET) and name not in LINEAR + OTHERS
]
WIDTH, RUNS = 6, 100
SLACK = 0.001  # for the reference's own error


@functools.cache
def problem_of(name):
    try:
        function = getattr(uqtestfuns, name)()
    except (TypeError, ValueError):
        function = getattr(uqtestfuns, name)(WIDTH)
    problem = Problem(function, of_uqtestfuns(function), 0, SLACK)
    problem.truth = pick_freeze(lambda unit: problem.at(unit)[1], len(problem.inputs), 2**17)[0]
    return problem


def one_problem(case):
    problem = problem_of(case[0])
    return [
        ours(problem, seed, budget=RUNS)
        | {"openturns": openturns_lars(problem, RUNS, seed)}
        | {"process": gaussian_process(problem, RUNS, seed)}
        for seed in range(case[1])
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    print("| problem | budget= | OpenTURNS | Gaussian process | trusted |")
    medians, every = [], []
    with ProcessPoolExecutor(options.jobs) as pool:
        for name, cases in zip(
            NAMES, pool.map(one_problem, itertools.product(NAMES, [options.seeds]))
        ):
            every += cases
            medians.append(
                [np.median([c[key] for c in cases]) for key in ("error", "openturns", "process")]
            )
            trusted = sum(c["trusted"] for c in cases)
            print(
                f"| {name} |",
                *(f"{e:.2g} |" for e in medians[-1]),
                f"{trusted} of {len(cases)} |",
                flush=True,
            )
    error, openturns, process = np.transpose(medians)
    for name, theirs in ("OpenTURNS", openturns), ("the Gaussian process", process):
        check(
            f"the error of {name} over ours, geometric mean",
            stats.gmean(theirs / error),
            at_least=1,
        )
    check(
        "the better peer's over ours, worst problem",
        (np.minimum(openturns, process) / error).min(),
        at_least=1 / 1.5,
    )
    check(
        "intervals that hold",
        sum(c["held"] for c in every) / sum(c["intervals"] for c in every),
        at_least=0.92,
    )
    check(
        "largest error of a trusted result",
        max(c["error"] for c in every if c["trusted"]),
        at_most=0.05,
    )
    finish()


if __name__ == "__main__":
    main()
