"""Functionals of smooth and rough random fields, against closed forms and brute force."""

import itertools

import numpy as np
import pandas as pd
from harness import cached, check, each, table
from problems.functionals import NONLINEAR, WEIGHTS, Problem

import pce_sa

BUDGETS = (60, 150)
FRESH, TUNED = range(1000, 1006), range(4)
REFERENCE_ERROR = 0.004  # of brute force


def of_functional(budget, kind, rough, seed):
    problem = Problem(kind, rough, seed)
    truth = cached(f"truth/functional-{kind}-{rough}-{seed}", Problem(kind, rough, seed).truth)
    result = pce_sa.analyze(problem.model, problem.inputs, budget=budget, vectorized=True, rng=seed)
    sobol, slack = result.sobol().aggregated(), REFERENCE_ERROR * (kind in NONLINEAR)
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    return {
        "functional": "linear" if kind in WEIGHTS else "nonlinear",
        "field": "rough" if rough else "smooth",
        "runs": budget,
        "kind": kind,
        "error": abs(np.array([sobol.first_order, sobol.total_order]) - truth).max(),
        "held": np.mean((low - slack <= truth) & (truth <= high + slack)),
        "trusted": result.quality().aggregated_trusted,
    }


def _cells(own):
    errors = own.error.median(), own.error.max(), own.error[own.trusted].max()
    shares = (own.error <= 0.02).mean(), own.held.mean(), own.trusted.mean()
    return [f"{error:.3f}".replace("nan", "") for error in errors] + [f"{s:.0%}" for s in shares]


def functionals():
    kinds, keys = [*WEIGHTS, *NONLINEAR], ["functional", "field", "runs"]
    fresh, tuned = (
        pd.DataFrame(each(of_functional, itertools.product(BUDGETS, kinds, (False, True), seeds)))
        for seeds in (FRESH, TUNED)
    )
    header = ["median error", "largest", "largest trusted", "within 0.02", "hold", "trusted"]
    rows = [
        [*key, *map("{} ({})".format, _cells(own), _cells(seen))]
        for (key, own), (_, seen) in zip(fresh.groupby(keys), tuned.groupby(keys))
    ]
    table([*keys, *header], rows)
    rows = [[kind, *_cells(own)] for kind, own in fresh.groupby("kind", sort=False)]
    table(["fresh cases by functional", *header], rows)
    for (field, runs), own in fresh[fresh.functional == "linear"].groupby(keys[1:]):
        check(
            f"the largest linear error of a {field} field at {runs} runs",
            own.error.max(),
            at_most=0.02,
        )
    check("the share that hold", fresh.held[fresh.functional != "linear"].mean(), at_least=0.93)
    check("the largest trusted error", fresh.error[fresh.trusted].max(), at_most=0.05)
