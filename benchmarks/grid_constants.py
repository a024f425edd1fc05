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
from scipy import stats

import pce_sa
from pce_sa import AdaptiveGrid, FullGrid, SparseGrid
from pce_sa.surrogate.error import margins
from pce_sa.surrogate.projection import decay
from pce_sa.surrogate.projection import fit as projection

SHAPES = (
    lambda x, a: np.exp(a * x),
    lambda x, a: np.sin(2.5 * a * x + a),
    lambda x, a: 1 / (1 + (2 * a * x - 0.3) ** 2),
    lambda x, a: abs(x - a / 3),
    lambda x, a: np.tanh(3 * a * x),
    lambda x, a: x + a * np.sin(2 * x),
)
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


def problem(seed):
    """The model, its inputs, and its (first | total, d) indices."""
    rng = np.random.default_rng(seed)
    laws = [stats.norm(0, 0.5) if rng.random() < 0.3 else stats.uniform(-1, 2) for _ in range(3)]
    parts = [(SHAPES[rng.integers(len(SHAPES))], *rng.uniform(0.4, 1.5, 2)) for _ in laws]
    factors = [lambda x, f=f, a=a, size=size: 1 + size * f(x, a) for f, a, size in parts]
    levels = (np.arange(400_000) + 0.5) / 400_000
    values = np.array([factor(law.ppf(levels)) for factor, law in zip(factors, laws)])
    ratio = values.var(axis=1) / values.mean(axis=1) ** 2
    whole = np.prod(1 + ratio)
    truth = np.array([ratio, ratio * whole / (1 + ratio)]) / (whole - 1)

    def model(**x):
        return np.prod([factor(v) for factor, v in zip(factors, x.values())], axis=0)

    return model, pce_sa.Inputs(dict(zip("abc", laws))), truth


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
