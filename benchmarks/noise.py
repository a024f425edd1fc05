"""Stochastic simulators at 300 runs: the indices of the mean response, and the noise's share."""

import itertools
import json

import numpy as np
from harness import REFERENCE, check, each, table
from problems.stochastic import PROBLEMS, TIME
from scipy import stats

import pce_sa

STORED = REFERENCE / "stochastic.json"
RUNS, SEEDS = 300, 20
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


def noisy_study(name, rng):
    (model, width), inputs = PROBLEMS[name], {"seed": pce_sa.RandomSeed()}
    inputs |= {f"x{i}": stats.uniform(-1, 2) for i in range(width)}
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


def stochastic():
    if not STORED.exists():
        STORED.write_text(json.dumps(dict(zip(PROBLEMS, each(reference, PROBLEMS, ours=False)))))
    results = each(noisy_study, itertools.product(PROBLEMS, range(SEEDS)))
    rows, errors, every = [], [], []
    for k, (name, truth) in enumerate(json.loads(STORED.read_text()).items()):
        found, low, high = np.swapaxes(results[k * SEEDS : (k + 1) * SEEDS], 0, 1)
        error, large = abs(found - truth).max(axis=1), np.array(truth) >= 0.01
        held = ((low - SLACK <= truth) & (truth <= high + SLACK))[:, large]
        errors, every = [*errors, np.median(error)], [*every, *held.ravel()]
        shares = (f"{own.mean():.0%}" for own in (error <= 0.06, held, held[:, -1]))
        widest = np.median((high - low).max(axis=1)) / 2
        rows.append([name, f"{truth[-1]:.2f}", f"{errors[-1]:.3f}", *shares, f"{widest:.3f}"])
    header = "problem", "noise", "largest error, median", "within 0.06", "hold", "the noise's alone"
    table([*header, "widest half-width"], rows)
    check("the median error, at worst", max(errors), at_most=0.06)
    check("the share that hold", np.mean(every), at_least=0.9)
