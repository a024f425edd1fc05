"""What each empirical constant of a grid's error estimate is worth.

    python benchmarks/grid_constants.py [--problems 12]

Prints the share of 95% intervals that hold, with all constants and with each set to the value at
which it has no effect. The problems are random products of smooth, peaked and kinked factors,
whose indices follow from one-dimensional integrals.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import warnings
from unittest import mock

import numpy as np
from problems.products import problem

import pce_sa
from pce_sa import AdaptiveGrid, FullGrid, SparseGrid
from pce_sa.surrogate.error import margins
from pce_sa.surrogate.projection import decay
from pce_sa.surrogate.projection import fit as projection

GRIDS = [FullGrid(k) for k in (1, 2, 3, 5, 8)] + [SparseGrid(3), SparseGrid(5), AdaptiveGrid(60)]
GRIDS += [SparseGrid(k, "leja") for k in (1, 2, 4)]
WITHOUT = [
    (margins, "SHIFT_CANCELLATION", 1),
    (decay, "SLOWING", 1),
    (decay, "TAIL_FACTOR", 1),
    (decay, "UNBOUNDED_FACTOR", 1),
    (decay, "LINEAR_TAIL", 0),
    (decay, "QUADRATIC_TAIL", (1, 0, 1)),
    (decay, "RESIDUAL_FACTOR", 1),
    (decay, "EDGE_ALIASING", 0),
    (decay, "INNER_ALIASING", 0),
    (decay, "NESTED_ALIASING", 0),
    (decay, "NESTED_TAIL", (0, 0, 9)),
    (projection, "ODD_CURVE_SHIFT", 0),
    (projection, "PROBE_ALLOWANCE", 0),
]


def coverage(problems):
    held = []
    for model, inputs, truth in problems:
        for design in GRIDS:
            sobol = pce_sa.analyze(model, inputs, design, vectorized=True).sobol()
            low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
            held.append((low - 1e-4 <= truth) & (truth <= high + 1e-4))
    return np.mean(held)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=12)
    problems = [problem(seed) for seed in range(parser.parse_args().problems)]
    warnings.simplefilter("ignore")
    print(f"| all constants | | {coverage(problems):.1%} |", flush=True)
    for module, name, neutral in WITHOUT:
        with mock.patch.object(module, name, neutral):
            print(f"| `{name}` | {neutral} | {coverage(problems):.1%} |", flush=True)


if __name__ == "__main__":
    main()
