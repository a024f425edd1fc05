"""Functionals of smooth and rough random fields, against closed forms and brute force.

python benchmarks/random_fields.py [--seeds FIRST COUNT] [--only KIND ...] [--each]

The method was tuned on the seeds below 100.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import itertools
import time
import warnings

import joblib
import numpy as np
import pandas as pd
from harness import CACHE, check, finish
from problems.functionals import NONLINEAR, WEIGHTS, Problem

import pce_sa

BUDGETS = (60, 150)
REFERENCE_ERROR = 0.004  # of brute force


@joblib.Memory(CACHE, verbose=0).cache
def truth_of(kind, rough, seed):
    return Problem(kind, rough, seed).truth()


def measured(kind, rough, seed, budget):
    warnings.simplefilter("ignore", pce_sa.AccuracyWarning)
    problem, truth = Problem(kind, rough, seed), truth_of(kind, rough, seed)
    start = time.process_time()
    result = pce_sa.analyze(problem.model, problem.inputs, budget=budget, vectorized=True, rng=seed)
    sobol, slack = result.sobol().aggregated(), REFERENCE_ERROR * (kind in NONLINEAR)
    errors = np.array([sobol.first_order, sobol.total_order]) - truth
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    return {
        "linear": kind in WEIGHTS,
        "field": "rough" if rough else "smooth",
        "runs": budget,
        "kind": kind,
        "seed": seed,
        "error": abs(errors).max(),
        "bias": errors[1, 0],
        "held": np.mean((low - slack <= truth) & (truth <= high + slack)),
        "half_width": (high - low).max() / 2,
        "missed": result.quality().error,
        "trusted": result.quality().aggregated_trusted,
        "seconds": time.process_time() - start,
    }


def summary(rows):
    return pd.Series(
        {
            "cases": len(rows),
            "median error": rows.error.median(),
            "largest": rows.error.max(),
            "within 0.02": (rows.error <= 0.02).mean(),
            "field's bias": rows.bias.mean(),
            "intervals hold": rows.held.mean(),
            "half width": rows.half_width.median(),
            "trusted": rows.trusted.mean(),
            "largest trusted": rows.error[rows.trusted].max(),
            "seconds": rows.seconds.median(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(1000, 6))
    parser.add_argument("--only", nargs="+", default=[*WEIGHTS, *NONLINEAR])
    parser.add_argument("--each", action="store_true", help="print every case")
    given = parser.parse_args()
    seeds = range(given.seeds[0], sum(given.seeds))
    cases = itertools.product(given.only, (False, True), seeds, BUDGETS)
    rows = pd.DataFrame(joblib.Parallel(2)(joblib.delayed(measured)(*case) for case in cases))
    if given.each:
        print(rows.round(3).to_string())
    for keys in ["linear", "kind", "field"], ["linear", "field", "runs"]:
        print(rows.groupby(keys).apply(summary).round(3).to_string(), end="\n\n")
    linear = rows[rows.linear]
    for (field, runs), own in linear.groupby(["field", "runs"]):
        check(
            f"largest error, linear in a {field} field, {runs} runs", own.error.max(), at_most=0.02
        )
    if len(linear) < len(rows):
        check("nonlinear intervals that hold", rows[~rows.linear].held.mean(), at_least=0.93)
    check("largest trusted error", rows.error[rows.trusted].max(), at_most=0.05)
    finish()


if __name__ == "__main__":
    main()
