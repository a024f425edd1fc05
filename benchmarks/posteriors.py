"""Posteriors of series at 100 runs, beside PyVBMC at the same runs and at its own."""

import numpy as np
import pandas as pd
import peers
from harness import AIMING, cached, check, each, figures, say, table
from problems import fresh_series, measured, more_series, series
from published_tables import TABLES
from scipy import stats

import pce_sa
from pce_sa import Measurements

COMPARED = series.PROBLEMS | measured.PROBLEMS
FURTHER = more_series.PROBLEMS | fresh_series.PROBLEMS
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


def _true_posterior(name, seed):
    p = (COMPARED | FURTHER)[name]
    data = measured.measurements(p, seed)
    return (
        p,
        data,
        cached(f"posterior/{name}-{seed}", lambda: measured.posterior(p, *data, draws=10_000)),
    )


def of_series(name, seed, aimed):
    p, data, right = _true_posterior(name, seed)
    found = answer(p, *data, aimed)
    return measured.posterior_error(found.draws.to_numpy(), right), found.error, found.trusted


def of_vbmc(name, budget):
    p, data, right = _true_posterior(name, 0)
    draws, runs, _ = cached(f"vbmc/{name}-0-{budget}", lambda: peers.vbmc(p, *data, budget))
    return measured.posterior_error(draws, right), runs


def _cell(found):
    return f"{found[0]:.2f}" + ", untrusted" * (not found[2])


def on_series():
    first, other, plain = (
        each(of_series, [(name, *how) for name in COMPARED], rooms=AIMING)
        for how in ((0, True), (1, True), (0, False))
    )
    same, own = (
        each(of_vbmc, [(n, budget) for n in COMPARED], ours=False) for budget in (BUDGET, None)
    )
    rows = [
        [name, _cell(a), f"{a[1]:.2f}", _cell(b), _cell(c), f"{d[0]:.2f}", f"{e[0]:.2f}", e[1]]
        for name, a, b, c, d, e in zip(COMPARED, first, other, plain, same, own)
    ]
    header = "series", "error", "stated", "other data", "plain budget", f"PyVBMC at {BUDGET} runs"
    table([*header, "at its own", "its runs"], rows)
    further = each(of_series, [(name, 0, True) for name in FURTHER], rooms=AIMING)
    cells = ", ".join(
        f"{name} {_cell(own).replace(', untrusted', ' (untrusted)')}"
        for name, own in zip(FURTHER, further)
    )
    say(f"On the {len(FURTHER)} further series that shaped the method, the errors are: {cells}.")
    error, stated, trusted = np.transpose([*first, *other, *further])
    ratios = error / stated
    say(
        f"The error is {np.median(ratios):.1f} times that stated in the median, and "
        f"{ratios.max():.1f} times at most."
    )
    fresh = slice(len(series.PROBLEMS), len(COMPARED))
    peer = [own for own, _ in same[fresh]]
    figures.update(
        posterior=f"{error[fresh].max():.2f}", vbmc=f"{min(peer):.2f} to {max(peer):.2f}"
    )
    check("the share within 0.3", np.mean(error[: 2 * len(COMPARED)] <= 0.3), at_least=10 / 12)
    check("the worst trusted error", error[trusted > 0].max(), at_most=0.6)


def _impacts(folder):
    file, inputs, _ = TABLES["plate impacts"]
    runs = pd.read_csv(folder / file)
    x, y = runs.iloc[:, :inputs], runs.iloc[:, inputs:]
    return x, y, *(dict(zip(y, 1e-4 * own)) for own in (VELOCITIES, np.sqrt(0.01 * VELOCITIES)))


def on_plates(folder, held_out):
    x, y, values, sd = _impacts(folder)
    if not held_out:
        found = (result := pce_sa.fit(None, x, y)).calibrate(Measurements(values, sd))
        misses = [(result.predict(found.draws, n).mean() - values[n]) / sd[n] for n in y]
        before = [np.sqrt(np.mean((y[n] - values[n]) ** 2)) / sd[n] for n in y]
        return np.abs(misses), np.array(before), found.matches
    # A model that is right: runs that the fit has not seen, with the same errors added.
    rest, rng, held = pce_sa.fit(None, x[HELD_OUT:], y[HELD_OUT:]), np.random.default_rng(0), []
    for row in range(HELD_OUT):
        seen = {name: y[name][row] + sd[name] * rng.normal() for name in y}
        own = rest.calibrate(Measurements(seen, sd))
        low, high = own.draws.quantile([0.05, 0.95]).to_numpy()
        held.append(
            [np.mean((low <= x.iloc[row]) & (x.iloc[row] <= high)), own.matches, own.trusted]
        )
    return np.mean(held, axis=0)


def plate_impacts(folder):
    (misses, before, matches), held = each(on_plates, [(folder, False), (folder, True)])
    ratio = np.median(misses / before)
    say(
        f"Under the posterior, the predictions miss by {ratio:.2f} of what the runs do, in the "
        f"median. {np.sum(misses <= 3)} of the {len(misses)} come within 3 sd of their "
        f"measurements, and the worst misses by {misses.max():.0f}. The verdict is that the model "
        f"{'matches' if matches else 'cannot match'} them. With {HELD_OUT} held-out runs as "
        f"measurements, {held[1]:.0%} match, {held[0]:.0%} of their inputs lie within the 90% "
        f"ranges, and {held[2]:.0%} are trusted."
    )
    check("the median miss over that of the runs", ratio, at_most=0.25)
    check("the share of true inputs within their ranges", held[0], at_least=0.85)
