"""The error of scalar outputs' indices, beside OpenTURNS and Gaussian processes."""

import itertools

import numpy as np
import pandas as pd
import peers
from cases import FRESH, IN_VIEW, names
from harness import HERE, check, each, figures, say, table
from problems import zoo
from problems.functions import FLOOR, FURTHER, ROUGH, SMOOTH, problem_of
from scipy import stats

import pce_sa

SEEDS, BUDGETS = 3, (50, 100, 200)
PEERS = {"openturns": "OpenTURNS", "process": "Gaussian process", "logarithms": "with logarithms"}
ERRORS = {"error": "`budget=`", "same": "ours on their points", **PEERS}


def scored(problem, result):
    sobol, large = result.sobol(), problem.truth >= 0.01
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)
    held = (low - problem.slack <= problem.truth) & (problem.truth <= high + problem.slack)
    return {
        "error": problem.error(sobol.first_order, sobol.total_order),
        "held": int(held[large].sum()),
        "intervals": int(large.sum()),
        "trusted": result.quality().trusted,
    }


def of_ours(name, runs, seed):
    problem = problem_of(name)
    chosen = pce_sa.analyze(problem, problem.inputs, budget=runs, vectorized=True, rng=seed)
    same = pce_sa.fit(problem.inputs, *problem.sobol_runs(runs, seed))
    return scored(problem, chosen) | {"same": scored(problem, same)["error"]}


def of_peers(name, runs, seed):
    problem = problem_of(name)
    positive = np.array([law.support()[0] >= 0 for law in problem.inputs.values()])
    plain, logs = peers.gaussian_processes(*problem.sobol_runs(runs, seed), positive)
    errors = {own: problem.error(*problem.indices_of(own, 2**13)) for own in {plain, logs}}
    found = peers.openturns_lars(problem, runs, seed), errors[plain], errors[logs]
    return dict(zip(PEERS, found))


def _measured(cases):
    """A row for each name, number of runs and seed."""
    both = zip(cases, each(of_peers, cases, ours=False), each(of_ours, cases))
    return pd.DataFrame([dict(zip(("name", "runs", "seed"), case)) | a | b for case, a, b in both])


def _gains(errors):
    """Each peer's error over ours: on our points, and in brackets on its own."""
    return {
        key: "{:.1f} ({:.1f})".format(
            *(stats.gmean(errors[key] / errors[k]) for k in ("error", "same"))
        )
        for key in PEERS
    }


def _gain_row(label, errors, blanks=0):
    return [f"**{label}**", *[""] * blanks, "", "", *_gains(errors).values()]


def _by_problem(problems, budgets=(100,)):
    found = _measured(list(itertools.product(problems, budgets, range(SEEDS))))
    groups = found.groupby(["name", "runs"], sort=False)
    medians, trusted = groups[list(ERRORS)].median(), groups.trusted.sum()
    rows = [
        [*key, *(f"{error:.2g}" for error in own), f"{trusted[key]} of {SEEDS}"]
        for key, own in medians.iterrows()
    ]
    rows.append([*_gain_row("peer's error over ours", medians, 1), ""])
    table(["problem", "runs", *ERRORS.values(), "trusted"], rows)
    held, worst = found.held.sum() / found.intervals.sum(), found.error[found.trusted].max()
    say(f"{held:.0%} of the intervals hold, and the largest trusted error is {worst:.3f}.")
    check("the share that hold", held, at_least=0.92)
    check("the largest trusted error", worst, at_most=0.05)
    for key, label in PEERS.items():
        check(f"the gain over {label}", stats.gmean(medians[key] / medians.error), at_least=1)
    return medians


def test_functions():
    gains = _gains(_by_problem(FURTHER))
    figures.update(
        {f"functions_{key}": gain for key, gain in gains.items()}, functions_count=len(FURTHER)
    )


def rough():
    _by_problem(ROUGH)


def smooth():
    _chart(_by_problem(SMOOTH, BUDGETS))


def engineering():
    def at(seeds):
        models = (zoo.draw(family, seed) for seed in seeds for family in zoo.FAMILIES)
        return _measured([(name, own.budget, 0) for name, own in zip(names("zoo", seeds), models)])

    def row(label, own):
        return [label, len(own), *(f"{stats.gmean(own[key]):.2g}" for key in ERRORS)]

    fresh, seen = at(FRESH), at(IN_VIEW)
    rows = [row(family, fresh[fresh.name.str.contains(family)]) for family in zoo.FAMILIES]
    rows += [row("**all**", fresh), _gain_row("peer's error over ours", fresh, 1)]
    rows += [row("seeds in view", seen), _gain_row("the same there", seen, 1)]
    table(["family", "models", *ERRORS.values()], rows)
    ratios = np.log(fresh.logarithms / fresh.error)
    low, high = np.exp(stats.t.interval(0.95, len(ratios) - 1, ratios.mean(), stats.sem(ratios)))
    say(
        f"The Gaussian process with logarithms does better than `budget=` on "
        f"{np.sum(ratios < 0)} of the {len(fresh)} fresh models. Its ratio to `budget=` has a 95% "
        f"interval of {low:.1f} to {high:.1f}."
    )
    figures.update(
        {f"zoo_{key}": gain for key, gain in _gains(fresh).items()}, zoo_count=len(fresh)
    )
    check("the gain over the best peer", np.exp(ratios.mean()), at_least=1)


def of_salib(name, base):
    return np.median([peers.salib(problem_of(name), base, seed) for seed in range(SEEDS)])


def _chart(medians):
    from matplotlib.figure import Figure

    figure, bases = Figure(figsize=(10, 5.4), layout="constrained"), [4**k for k in range(1, 7)]
    sampled = np.reshape(
        each(of_salib, itertools.product(SMOOTH, bases), ours=False), (len(SMOOTH), -1)
    )
    for ax, name, errors in zip(
        figure.subplots(2, 4, sharex=True, sharey=True).flat, SMOOTH, sampled
    ):
        runs = np.multiply(bases, len(problem_of(name).inputs) + 2)
        ax.loglog(runs, errors, "^-", color="#999999", label="SALib")
        for key, label, look, colour in (
            ("openturns", "OpenTURNS LARS", "s-", "#E69F00"),
            ("logarithms", "Gaussian process with logarithms", "d-", "#009E73"),
            ("error", "pce_sa, budget=", "o-", "#0072B2"),
        ):
            ax.loglog(BUDGETS, medians[key][name], look, color=colour, label=label, markersize=5)
        ax.set(title=name, ylim=(0.6 * FLOOR, 2))
        ax.grid(color="#EEEEEE")
    figure.supxlabel("model runs")
    figure.supylabel("largest error in an index")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(HERE.parent / "docs/images/accuracy.png", dpi=90)
