"""Studies that stop at tolerance=0.02: their true error, and the forecast of their runs.

    python benchmarks/stopping.py [--seeds 2]

The forecast is `runs_needed(0.02)` of the same study after its first 48 runs.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import accuracy
import numpy as np
import rough
from harness import check, finish
from scoring import ours

import pce_sa

TOLERANCE, BUDGET, EARLY = 0.02, 340, 48
SMOOTH = ("Ishigami", "Borehole", "WingWeight", "OTLCircuit", "Piston", "Sulfur", "Welch20D")
ROUGH = ("margin", "conversion", "power", "worst_of", "probit", "wave", "corner", "damage")


def one_case(case):
    name, seed = case
    problem = (accuracy if name in SMOOTH else rough).problem_of(name)
    found = ours(problem, seed, budget=BUDGET, tolerance=TOLERANCE)
    if found["runs"] > EARLY:
        warnings.simplefilter("ignore")
        early = pce_sa.analyze(problem, problem.inputs, budget=EARLY, vectorized=True, rng=seed)
        found["forecast"] = early.quality().runs_needed(TOLERANCE) or np.inf
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    cases, stopped = list(itertools.product(SMOOTH + ROUGH, range(options.seeds))), []
    print("| problem | runs | error | half-width | forecast |")
    with ProcessPoolExecutor(options.jobs) as pool:
        for (name, _), found in zip(cases, pool.map(one_case, cases)):
            stopped += [found] * (found["runs"] < BUDGET)
            shown = (found.get(key, np.nan) for key in ("runs", "error", "half_width", "forecast"))
            print(f"| {name} |", *(f"{value:.3g} |" for value in shown), flush=True)
    print(f"{len(stopped)} of {len(cases)} stopped.")
    check(
        "errors within the tolerance",
        np.mean([c["error"] <= TOLERANCE for c in stopped]),
        at_least=0.95,
    )
    ratios = np.array([c["forecast"] / c["runs"] for c in stopped if "forecast" in c])
    check(
        f"of {len(ratios)} forecasts, within a factor of 2",
        np.mean(abs(np.log2(ratios)) <= 1),
        at_least=0.6,
    )
    finish()


if __name__ == "__main__":
    main()
