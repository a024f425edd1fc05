"""Outputs that saturate, clip, resonate and jump, at budget=100.

    python benchmarks/rough.py [--seeds 3] [--peers] [--only NAME ...]

The error is the largest absolute one over all first-order and total indices.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import itertools
import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import REFERENCE, check, finish, pick_freeze
from problems import more_rough, rough
from scipy import stats
from scoring import Problem, gaussian_process, openturns_lars, ours

KNOWN = json.loads((REFERENCE / "rough.json").read_text())
FUNCTIONS = {name: (f, rough.WIDTH) for name, f in rough.PROBLEMS.items()} | more_rough.PROBLEMS
NOISE = 0.002  # of a reference


def problem_of(name):
    function, width = FUNCTIONS[name]
    if name in KNOWN:
        truth = [KNOWN[name]["first_order"], KNOWN[name]["total_order"]]
    else:
        truth = pick_freeze(lambda unit: function(2 * unit - 1), width, 2**17)[0]
    return Problem(function, [stats.uniform(-1, 2)] * width, truth, NOISE)


def one_case(case):
    name, seed, peers = case
    problem, peers = problem_of(name), peers and name in KNOWN
    return ours(problem, seed, budget=100) | {
        "openturns": openturns_lars(problem, 100, seed) if peers else np.nan,
        "process": gaussian_process(problem, 100, seed) if peers else np.nan,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--only", nargs="+")
    options = parser.parse_args()
    names, gains, every = options.only or list(FUNCTIONS), [], []
    print(
        "| problem | budget= | OpenTURNS | Gaussian process | first release | held | trusted | "
        "found |"
    )
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(
            one_case, itertools.product(names, range(options.seeds), [options.peers])
        )
        for name in names:
            cases = list(itertools.islice(results, options.seeds))
            every += cases
            errors = [
                np.median([c[key] for c in cases]) for key in ("error", "openturns", "process")
            ]
            errors.append(KNOWN.get(name, {}).get("first_release_error", np.nan))
            gains.append(errors[-1] / errors[0])
            print(
                f"| {name} |",
                *(f"{error:.2g} |" for error in errors),
                f"{sum(c['held'] for c in cases) / sum(c['intervals'] for c in cases):.0%} |",
                f"{sum(c['trusted'] for c in cases)} of {len(cases)} | {cases[0]['found']} |",
                flush=True,
            )
    held, intervals, error, trusted = (
        np.array([c[key] for c in every]) for key in ("held", "intervals", "error", "trusted")
    )
    check(
        "the first release's error over ours, geometric mean",
        stats.gmean(gains, nan_policy="omit"),
        at_least=3,
    )
    check("intervals that hold the reference", held.sum() / intervals.sum(), at_least=0.92)
    check("largest error of a trusted result", error[trusted].max(initial=0), at_most=0.05)
    finish()


if __name__ == "__main__":
    main()
