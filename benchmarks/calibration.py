"""Fit the constants of the error model, on zoo models with seeds below 1000.

    python benchmarks/calibration.py [--seeds 6]

The studies have several budgets, series, fields, noise, dependence and heavy tails. The smooth
problems and random products join them, as their references can test narrow intervals. The constants
give the least interval score at which `COVERAGE` of the intervals hold. Each family is then left
out in turn, to see how constants that never saw it do there.

The fits are kept in .cache/calibration; remove that after a change to the fitting.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["LOKY_MAX_CPU_COUNT"] = "1"

import argparse
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import accuracy
import cases
import numpy as np
from harness import CACHE
from measure import path_of
from problems import zoo
from scipy import optimize

from pce_sa.sensitivity import levels
from pce_sa.surrogate.error import assessment, margins

OF_INDICES = ("CROSS", "SHARED", "ANY_FIRST", "ANY_TOTAL", "DILUTION", "CREDIT")
COVERAGE = 0.97  # above 95%, so that the worst family, or level, stays above 90%
PRICE = 30  # of a shortfall in coverage, in log score


def observed(name):
    """What the constants are applied to in one study, beside the truth."""
    warnings.simplefilter("ignore")
    study = cases.case(name)
    with mock.patch.object(assessment, "index_margins", wraps=margins.index_margins) as calls:
        result = study.run()
    own, truth = result._of(None), study.truths["y"]
    found = {
        "name": name,
        "arguments": calls.call_args.args,
        "sampling": own.surrogate.decomposition.sampling_margins,
        "truth": (truth.shares, truth.se, truth.variance * own.layout.weights),
    }
    if study.quantiles:
        spread = result.distribution(samples=2**17)
        found["levels"] = spread._sample.error, spread._quantile(cases.LEVELS), study.quantiles()
    return found


def cached(name):
    path = path_of(CACHE / "calibration", name)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(observed(name)))
    return pickle.loads(path.read_bytes())


def of_indices(study):
    shares = np.nan_to_num(study["arguments"][0])
    below, above = np.swapaxes(margins.index_margins(*study["arguments"]), 0, 1) + study["sampling"]
    truth, se, weights = study["truth"]
    # Stricter than the benchmarks' score, which forgives any miss by the reference's own error.
    reach = np.hypot(np.where(truth < shares, below, above), 2 * se)
    miss, counted = np.maximum(abs(shares - truth) - reach, 0), (truth >= 0.01) * weights
    width = np.minimum(below, shares) + np.minimum(above, 1 - shares)
    return [np.average(each, weights=counted) for each in (width + 40 * miss, miss == 0)]


def of_levels(study):
    error, estimate, truth = study["levels"]
    reach = error.reach(estimate, cases.LEVELS, 0)
    miss = np.maximum(abs(estimate - truth) - reach, 0)
    return np.exp(np.log(2 * reach + 40 * miss).mean()), np.mean(miss == 0)


def fitted(module, names, measure, studies):
    """The constants, and a function that gives the log score and coverage of studies under them."""

    def under(constants, some):
        with mock.patch.multiple(module, **dict(zip(names, constants))):
            score, held = np.transpose([measure(study) for study in some])
        return np.log(score).mean(), held.mean()

    def cost(logs):
        score, held = under(np.exp(logs), studies)
        return score + PRICE * max(COVERAGE - held, 0)

    start = np.log([getattr(module, name) for name in names])
    simplex = start + np.vstack([0 * start, 0.5 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": 40 * len(names)}
    return np.exp(optimize.minimize(cost, start, method="Nelder-Mead", options=options).x), under


def report(module, names, measure, studies):
    constants, under = fitted(module, names, measure, studies)
    used = [getattr(module, name) for name in names]
    print(f"On {len(studies)} studies:")
    for label, own in ("fitted", constants), ("in use", used):
        score, held = under(own, studies)
        values = ", ".join(f"{name} {value:.2f}" for name, value in zip(names, own))
        print(f"{label}: {values}; score {np.exp(score):.4f}, and {held:.1%} hold")
    for family in zoo.FAMILIES:
        own = [study for study in studies if family in study["name"]]
        others = [study for study in studies if family not in study["name"]]
        held = under(fitted(module, names, measure, others)[0], own)[1]
        print(f"  without {family}: {held:.1%} of its intervals hold", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    names = cases.names("zoo", range(options.seeds))
    for first, variant in enumerate(cases.VARIANTS[1:]):
        names += cases.names(variant, range(first, first + max(options.seeds // 6, 1)))
    names += [f"smooth@{runs}/{name}/5" for name in accuracy.PROBLEMS for runs in (50, 100)]
    names += [f"product@{30 + 10 * (seed % 4)}/any/{seed}" for seed in range(100, 132)]
    with ProcessPoolExecutor(options.jobs) as pool:
        studies = list(pool.map(cached, names))
    report(margins, OF_INDICES, of_indices, studies)
    report(levels, ("SYSTEMATIC", "UNSAMPLED"), of_levels, [s for s in studies if "levels" in s])


if __name__ == "__main__":
    main()
