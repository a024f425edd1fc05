"""Studies that stop at a tolerance: their true error, and the forecast of their runs."""

import itertools

import numpy as np
from accuracy import scored
from cases import FRESH, names
from harness import check, each, say, table
from problems.functions import ROUGH, SMOOTH, problem_of

import pce_sa

TOLERANCE, BUDGET, EARLY, SEEDS = 0.02, 340, 48, 2


def of_study(name, seed):
    """Its runs, its error, and what the same study forecast after its first runs."""
    problem, forecast = problem_of(name), np.nan
    options = {"vectorized": True, "rng": seed}
    result = pce_sa.analyze(problem, problem.inputs, budget=BUDGET, tolerance=TOLERANCE, **options)
    if result.runs > EARLY:
        early = pce_sa.analyze(problem, problem.inputs, budget=EARLY, **options)
        forecast = early.quality().runs_needed(TOLERANCE) or np.inf
    return result.runs, scored(problem, result)["error"], forecast


def at_a_tolerance():
    rows, sets = [], {"in view": [*SMOOTH, *ROUGH], "fresh": names("zoo", FRESH[:1])}
    for label, problems in sets.items():
        found = np.array(each(of_study, itertools.product(problems, range(SEEDS))))
        for name, (runs, errors, forecasts) in zip(
            problems, found.reshape(-1, SEEDS, 3).swapaxes(1, 2)
        ):
            ended = (f"{n:.0f}" if n < BUDGET else "did not stop" for n in runs)
            told = ("-" if np.isnan(n) else f"{n:.0f}".replace("inf", "none") for n in forecasts)
            rows.append([name, ", ".join(ended), f"{errors.max():.4f}", ", ".join(told)])
        runs, errors, forecasts = found[found[:, 0] < BUDGET].T
        ratios = (forecasts / runs)[~np.isnan(forecasts)]
        close = abs(np.log2(ratios)) <= 1
        say(
            f"Of the {len(found)} studies of problems that were {label}, {len(runs)} stopped, and "
            f"{np.sum(errors <= TOLERANCE)} of those are within the tolerance. {close.sum()} of "
            f"their {len(close)} forecasts were within a factor of 2."
        )
        check(
            f"{label}: the share within the tolerance", np.mean(errors <= TOLERANCE), at_least=0.95
        )
        check(f"{label}: the share of close forecasts", close.mean(), at_least=0.6)
    table(["problem", "runs", "largest error", "forecasts"], rows)
