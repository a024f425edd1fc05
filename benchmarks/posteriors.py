"""Posteriors of series at 100 runs, beside PyVBMC at the same runs and at its own.

    python benchmarks/posteriors.py [series] [time] [--seeds 0 1] [--tuned] [--plain] [--table CSV]

The true posteriors and PyVBMC's are kept in .cache. --tuned takes the series that shaped the
method in place of the twelve, and --plain a budget that was not spent on the measurements.
--table is SEPIA's plate impacts, the 11 inputs followed by the 12 velocities.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import peers
from harness import cached, check, finish, timed
from problems import fresh_series, measured, more_series, series
from scipy import stats

import pce_sa
from pce_sa import Measurements

BUDGET, HELD_OUT = 100, 20
# Walters et al. (2018), in 1e-4 cm/us; each error's variance is a hundredth of its value.
VELOCITIES = np.array([
    69.6975, 199.7837, 81.5218, 187.8490, 60.7422, 351.7093,
    85.2802, 328.6355, 74.5663, 476.4455, 102.2570, 442.8041,
])  # fmt: skip


def answer(p, rows, values, sd, aimed=True):
    inputs = {name: stats.uniform(low, high - low) for name, (low, high) in p.bounds.items()}
    seen = Measurements(values, sd, time=p.time[rows])
    options = {"time": p.time, "vectorized": True, "measurements": seen if aimed else None}

    def model(**columns):
        return p(np.column_stack([columns[name] for name in inputs]))

    return pce_sa.analyze(model, inputs, budget=BUDGET, **options).calibrate(seen)


def case(name, p, seed, aimed, with_peer):
    data = measured.measurements(p, seed)
    right = cached(f"posterior/{name}-{seed}", lambda: measured.posterior(p, *data, draws=10_000))
    seconds, found = timed(lambda: answer(p, *data, aimed))
    error = measured.posterior_error(found.draws.to_numpy(), right)
    cells = [name, f"{error:.2f}", f"{found.error:.2f}", found.trusted, f"{seconds:.0f}"]
    for budget in (BUDGET, None) if with_peer else ():
        draws, runs, _ = cached(
            f"vbmc/{name}-{seed}-{budget}", lambda b=budget: peers.vbmc(p, *data, b)
        )
        cells += [f"{measured.posterior_error(draws, right):.2f}", runs][: 1 + (budget is None)]
    print("|", " | ".join(map(str, cells)), "|", "" if found.trusted else found.advice, flush=True)
    return error, found.trusted


def on_series(given):
    problems = series.PROBLEMS | measured.PROBLEMS
    if given.tuned:
        problems = more_series.PROBLEMS | fresh_series.PROBLEMS
    print("| series | error | stated | trusted | seconds | PyVBMC | at its own | its runs |")
    for seed in range(*given.seeds):
        with_peer = not (seed or given.tuned or given.plain)
        cases = [case(name, p, seed, not given.plain, with_peer) for name, p in problems.items()]
        errors, trusted = np.transpose(cases)
        if not given.plain:
            check("the share within 0.3", np.mean(errors <= 0.3), at_least=10 / 12)
        check("the worst trusted error", errors[trusted > 0].max(initial=0), at_most=0.6)


def _five_modes(t, *x):
    sizes, speeds = np.array(x[:5])[..., None], np.array(x[5:])[..., None]
    return (sizes * np.exp(-0.3 * t) * np.cos(speeds * t)).sum(axis=0)


def own_time():
    bounds = {f"size{k}": (0.5 / k, 1.5 / k) for k in range(1, 6)}
    bounds |= {f"speed{k}": (1.9 * k, 2.1 * k) for k in range(1, 6)}
    p = series.Problem(bounds, np.linspace(0, 5, 401), _five_modes)
    seconds, found = timed(lambda: answer(p, *measured.measurements(p)))
    print(found)
    check("seconds for 10 inputs, from analyze to the draws", seconds, at_most=30)


def plate_impacts(path):
    table = pd.read_csv(path)
    x, y = table.iloc[:, :11], table.iloc[:, 11:]
    values, sd = (dict(zip(y, 1e-4 * own)) for own in (VELOCITIES, np.sqrt(0.01 * VELOCITIES)))
    fitting, result = timed(lambda: pce_sa.fit(None, x, y))
    seconds, found = timed(lambda: result.calibrate(Measurements(values, sd)))
    print(found, f"{fitting:.0f} s to fit, and {seconds:.0f} s to calibrate", sep="\n")
    predicted = {name: result.predict(found.draws, name).mean() for name in y}
    misses = np.array([(predicted[name] - values[name]) / sd[name] for name in y])
    before = np.array([np.sqrt(np.mean((y[name] - values[name]) ** 2)) / sd[name] for name in y])
    print("Misses in sd:", misses.round(1), "\nThose of the runs:", before.round(1))
    ratio = np.median(abs(misses) / before)
    check("the median miss over that of the runs", ratio, at_most=0.25)
    # A model that is right: runs that the fit has not seen, with the same errors added.
    rest, rng, held = pce_sa.fit(None, x[HELD_OUT:], y[HELD_OUT:]), np.random.default_rng(0), []
    for row in range(HELD_OUT):
        seen = {name: y[name][row] + sd[name] * rng.normal() for name in y}
        own = rest.calibrate(Measurements(seen, sd))
        low, high = own.draws.quantile([0.05, 0.95]).to_numpy()
        held.append(
            [np.mean((low <= x.iloc[row]) & (x.iloc[row] <= high)), own.matches, own.trusted]
        )
    covered, matched, trusted = np.mean(held, axis=0)
    print(f"Of {HELD_OUT} runs as measurements, {matched:.0%} match and {trusted:.0%} trusted")
    check("true inputs within their 90% ranges", covered, at_least=0.85)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["series", "time"])
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 1])
    parser.add_argument("--tuned", action="store_true")
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--table")
    given = parser.parse_args()
    warnings.simplefilter("ignore", pce_sa.AccuracyWarning)
    if "series" in given.parts:
        on_series(given)
    if "time" in given.parts:
        own_time()
    if given.table:
        plate_impacts(given.table)
    finish()
