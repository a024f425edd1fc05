"""Stochastic simulators at 300 runs: the indices of the mean response, and the noise's share.

python benchmarks/noise.py [--seeds 20]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import itertools
import json
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import REFERENCE, check, finish
from problems.stochastic import PROBLEMS, TIME
from scipy import stats

import pce_sa

STORED = REFERENCE / "stochastic.json"
RUNS = 300
SLACK = 0.004  # for the reference's own error
# Gauss points an input, and replicates at each.
QUADRATURE = {
    "noisy_ishigami": (14, 30),
    "growing_noise": (5, 150),
    "counts": (4, 100),
    "relaxation": (5, 400),
    "workshop": (4, 250),
}


def reference(name):
    """First-order indices, total ones and the noise's share, by nested quadrature."""
    (model, width), (points, repeats) = PROBLEMS[name], QUADRATURE[name]
    nodes, weights = np.polynomial.legendre.leggauss(points)
    seeds, grid = itertools.count(1), np.array(list(itertools.product(nodes, repeat=width)))
    runs = np.array([[model(x, next(seeds)) for _ in range(repeats)] for x in grid], float)
    runs = runs.reshape(*[points] * width, repeats, -1)
    over_time = np.r_[0.5, np.ones(runs.shape[-1] - 2), 0.5] if runs.shape[-1] > 1 else np.ones(1)

    def mean(table, axes):
        for axis in axes:
            table = np.average(table, axis, weights, keepdims=True)
        return table

    every, response = range(width), runs.mean(axis=-2)
    noise = mean(runs.var(axis=-2, ddof=1), every).ravel() @ over_time

    def explained(kept):  # less what the replicates' own scatter adds
        given = mean(response, [axis for axis in every if axis not in kept])
        scatter = noise / repeats * (weights @ weights / 4) ** (width - len(kept))
        return mean((given - mean(response, every)) ** 2, kept).ravel() @ over_time - scatter

    whole = explained(every)
    first = [explained([i]) for i in every]
    total = [whole - explained([j for j in every if j != i]) for i in every]
    return (np.array([*first, *total, noise]).clip(0) / (whole + noise)).round(4).tolist()


def one_case(case):
    name, rng = case
    (model, width), inputs = PROBLEMS[name], {"seed": pce_sa.RandomSeed()}
    inputs |= {f"x{i}": stats.uniform(-1, 2) for i in range(width)}
    warnings.simplefilter("ignore")
    result = pce_sa.analyze(
        lambda seed, **x: model(np.array(list(x.values())), seed),
        inputs,
        budget=RUNS,
        rng=rng,
        time=TIME if name == "relaxation" else None,
    )
    sobol = result.sobol().aggregated()
    bounds = [sobol.first_order_interval, sobol.total_order_interval, sobol.noise_interval[:, None]]
    return np.vstack([np.r_[sobol.first_order, sobol.total_order, sobol.noise], np.hstack(bounds)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    print(
        "| problem | noise | largest error, median | within 0.06 | held | noise held | half-width |"
    )
    errors, every = [], []
    with ProcessPoolExecutor(options.jobs) as pool:
        if not STORED.exists():
            STORED.write_text(json.dumps(dict(zip(PROBLEMS, pool.map(reference, PROBLEMS)))))
        results = pool.map(one_case, itertools.product(PROBLEMS, range(options.seeds)))
        for name, truth in json.loads(STORED.read_text()).items():
            found, low, high = np.swapaxes(list(itertools.islice(results, options.seeds)), 0, 1)
            error, large = abs(found - truth).max(axis=1), np.array(truth) >= 0.01
            held = ((low - SLACK <= truth) & (truth <= high + SLACK))[:, large]
            errors, every = [*errors, np.median(error)], [*every, *held.ravel()]
            print(
                f"| {name} | {truth[-1]:.2f} | {errors[-1]:.3f} | {np.mean(error <= 0.06):.0%} |",
                f"{held.mean():.0%} | {held[:, -1].mean():.0%} | "
                f"{np.median((high - low).max(axis=1)) / 2:.3f} |",
                flush=True,
            )
    check("median of the largest error, worst problem", max(errors), at_most=0.06)
    check("intervals that hold the reference", np.mean(every), at_least=0.9)
    finish()


if __name__ == "__main__":
    main()
