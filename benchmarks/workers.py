"""A budget on many workers: its time beside a sample's, and what choosing early costs in error."""

import itertools
import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from cases import case, names
from harness import REFERENCE, check, each, table, timed
from scipy import stats

import pce_sa

REPEATS, SEEDS = 3, range(1016, 1020)
WORKERS, RUNS = 32, 200
INPUTS = dict.fromkeys("abcde", stats.uniform())
# A run takes from one to five times the shortest: at random, or by the value of an input.
SOLVER = """BEGIN {
    u = how == "random" ? (1e6 * (a + e)) % 1 : a
    system("sleep " shortest * (1 + 4 * u))
    printf "y = %.17g", sin(3 * a) + b * exp(c) + d / (1 + e)
}"""


def seconds_of(kind, how, shortest, design):
    """Of the whole study with its store, the fit included."""

    def function(a, b, c, d, e):
        time.sleep(shortest * (1 + 4 * ((1e6 * (a + e)) % 1 if how == "random" else a)))
        return np.sin(3 * a) + b * np.exp(c) + d / (1 + e)

    values = {name: f"{{{{ {name} }}}}" for name in INPUTS} | {"how": how, "shortest": shortest}
    words = [word for name, value in values.items() for word in ("-v", f"{name}={value}")]
    program = pce_sa.Command(["awk", *words, SOLVER], outputs={"y": pce_sa.Pattern("y =")})
    options = {"budget": RUNS} if design == "budget" else {"design": pce_sa.Sample(RUNS)}
    with tempfile.TemporaryDirectory() as store, ThreadPoolExecutor(WORKERS) as threads:
        model, where = (
            (program, {"workers": WORKERS})
            if kind == "program"
            else (function, {"executor": threads})
        )
        pce_sa.analyze(lambda **x: sum(x.values()), INPUTS, budget=48)  # pays for the imports
        return timed(lambda: pce_sa.analyze(model, INPUTS, store=store, **where, **options))[0]


def times():
    rows, ratios = [], []
    for kind, how, shortest in (
        ("program", "random", 1.0),
        ("program", "by an input", 1.0),
        ("function", "random", 0.2),
    ):
        seconds = [
            [seconds_of(kind, how, shortest, design) for design in ("sample", "budget")]
            for _ in range(REPEATS)
        ]
        sample, budget = np.median(seconds, axis=0)
        ratios.append(budget / sample)
        lasting = f"{shortest:g} to {5 * shortest:g} s, {how}"
        rows.append([kind, lasting, f"{sample:.1f} s", f"{budget:.1f} s", f"{ratios[-1]:.2f}"])
    table(["model", "run times", f"`Sample({RUNS})`", f"`budget={RUNS}`", "ratio"], rows)
    check("a budget's time over a sample's", max(ratios), at_most=1.2)


def error_on(name, runs, workers):
    """With no workers, of a sample."""
    study = case(name)
    (truth,) = study.truths.values()
    with ThreadPoolExecutor(workers or 1) as threads:
        sample = {"budget": None, "design": pce_sa.Sample(runs)}
        sobol = study.run(**{"budget": runs, "executor": threads} if workers else sample).sobol()
    return max(
        abs(np.array([sobol.first_order, sobol.total_order]) - truth.shares[..., 0]).max(), 1e-4
    )


def errors():
    sets, rows = {"engineering-like": names("zoo", SEEDS)}, []
    for kind in "smooth", "rough":
        problems = json.loads((REFERENCE / f"{kind}.json").read_text())
        sets[kind] = [f"{kind}/{name}/{seed}" for name in problems for seed in SEEDS]
    for (kind, studies), runs in itertools.product(sets.items(), (100, RUNS)):
        found = each(error_on, itertools.product(studies, [runs], (1, 8, WORKERS, 0)))
        logs = np.log(found).reshape(len(studies), -1)
        alone, ratios = np.exp(logs[:, 0].mean()), logs[:, 1:] - logs[:, :1]
        means = zip(np.exp(ratios.mean(axis=0)), stats.sem(ratios))
        cells = (f"{mean:.2f} ± {mean * spread:.2f}" for mean, spread in means)
        rows.append([kind, len(studies), runs, f"{alone:.2g}", *cells])
    table(["models", "studies", "runs", "1 worker", "8 workers", "32 workers", "`Sample`"], rows)
