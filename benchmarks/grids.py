"""Grids on models that are not smooth: the best fit on their runs, beside their projection."""

import itertools
import re

import cases
import numpy as np
import pandas as pd
from harness import HERE, check, each, figures, say, table
from problems import zoo
from problems.functions import FLOOR, problem_of
from scipy.stats import gmean
from studies import interval_score

import pce_sa
from pce_sa import AdaptiveGrid, FullGrid, SparseGrid

SEEDS, OF_A_FAMILY = range(1100, 2000), 4
# So that level 3 stays near 5000 runs, and the full grid under 20,000. No aquifer is that small.
MOST_INPUTS, AQUIFER_INPUTS, FULL_INPUTS = 15, 21, 9
LEVEL_2, LEVEL_3, FULL = "SparseGrid(2)", "SparseGrid(3)", "FullGrid(2)"
DESIGNS = (LEVEL_2, LEVEL_3, "SparseGrid(2, 'leja')", FULL, "AdaptiveGrid(200)")
LACKING, GOOD = 3, 0.02
CURVES = {"Piston": "a smooth model: the piston", "worst_of": "a kink: the largest of three loads"}
FAMILIES = {
    "FullGrid": ([FullGrid(k) for k in (1, 2)], "#000000", "s"),
    "SparseGrid, Gauss": ([SparseGrid(k) for k in range(1, 5)], "#D55E00", "^"),
    "SparseGrid, Leja": ([SparseGrid(k, "leja") for k in range(1, 5)], "#E69F00", "v"),
    "AdaptiveGrid": ([AdaptiveGrid(n) for n in (50, 100, 200, 400, 1000)], "#009E73", "d"),
    "budget=": ([25, 50, 100, 200, 400], "#0072B2", "o"),
}


def _models():
    for family in zoo.FAMILIES:
        most = AQUIFER_INPUTS if family == "aquifer" else MOST_INPUTS
        widths = ((seed, len(zoo.draw(family, seed).laws)) for seed in SEEDS)
        small = ((f"zoo/{family}/{seed}", width) for seed, width in widths if width <= most)
        yield from itertools.islice(small, OF_A_FAMILY)


def _scores(result, truth):
    sobol = result.sobol()
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], axis=1)[
        ..., None
    ]
    score, held = interval_score(low, high, truth.shares, truth.se, 1)
    error = abs([sobol.first_order, sobol.total_order] - truth.shares[..., 0]).max()
    return {
        "runs": result.runs,
        "error": max(error, FLOOR),
        "score": max(score, FLOOR),
        "held": held,
        "width": np.mean(high - low),
        "trusted": result.quality().trusted,
    }


def on_a_grid(name, design):
    """The scores of each fit, by what it is."""
    study, made = cases.case(name), []

    def model(**x):
        made.extend(x["x0"])
        return study.model(**x)

    def run(text, **options):
        grid = eval(text, vars(pce_sa))
        return pce_sa.analyze(model, study.inputs, grid, vectorized=True, **options)

    fits = {"best": (result := run(design)), "projection": result.projection}
    if design in (LEVEL_2, LEVEL_3, FULL):
        x = eval(design, vars(pce_sa)).points(study.inputs)
        x = x[np.random.default_rng(0).permutation(len(x))[LACKING:]]
        fits["lacking"] = pce_sa.fit(study.inputs, x, study.model.function(x))
    if design == LEVEL_2 and not result.quality().trusted:
        advised = re.search(r"SparseGrid\(.*?\)", result.quality().advice)[0]
        fits["advised"] = run(advised, reuse=result)
        assert len(made) == fits["advised"].runs, "a run was repeated"
    about = {"name": name, "design": design}
    return [about | {"fit": k} | _scores(fit, study.truths["y"]) for k, fit in fits.items()]


def _row(label, best, projected):
    good, worst = best[best.error <= GOOD], best.error[best.trusted].max()
    pairs = (f"{gmean(best[k]):.2g} ({gmean(projected[k]):.2g})" for k in ("error", "score"))
    trust = f"{good.trusted.sum()} of {len(good)}", f"{worst:.3f}"
    return [
        label,
        len(best),
        f"{best.runs.median():.0f}",
        *pairs,
        f"{best.held.mean():.0%}",
        *trust,
    ]


def on_the_zoo():
    studies = [(n, d) for n, w in _models() for d in DESIGNS if d != FULL or w <= FULL_INPUTS]
    rows = pd.DataFrame([row for rows in each(on_a_grid, studies) for row in rows])
    best, projected, lacking, advised = (
        rows[rows.fit == fit].set_index(["design", "name"]).sort_index()
        for fit in ("best", "projection", "lacking", "advised")
    )
    lines = [_row(f"`{d}`", best.loc[d], projected.loc[d]) for d in DESIGNS]
    header = ["design", "models", "runs", "error", "score", "hold", "good and trusted"]
    table([*header, "worst trusted"], [*lines, _row("**all**", best, projected)])

    errors = best.error.unstack("design")
    no_worse = np.mean(errors[LEVEL_3] <= errors[LEVEL_2] + 0.005)
    before, widening = best.loc[advised.index], lacking.width / best.width[lacking.index]
    gain, growth = gmean(advised.error / before.error), advised.runs / before.runs
    say(
        f"Level 3 is no worse than level 2, beyond 0.005, on {no_worse:.0%} of the models. "
        f"Following the advice of the {len(before)} untrusted level-2 studies once takes "
        f"{growth.mean() - 1:.0%} more runs, and their error goes from "
        f"{gmean(before.error):.2g} to {gmean(advised.error):.2g}. Then "
        f"{advised.held.mean():.0%} of their intervals hold, and "
        f"{advised.trusted.sum()} are trusted, with errors up to "
        f"{advised.error[advised.trusted].max():.3f}. A table that lacks {LACKING} of a Gauss "
        f"grid's rows has intervals {gmean(widening):.2f} times as wide as the whole one's, and at "
        f"most {widening.max():.2f} times; {lacking.held.mean():.0%} of them hold."
    )
    ratios = (best.error / projected.error).groupby("design").agg(gmean)
    figures.update(
        grid_count=len(errors),
        grid_gain_2=f"{1 / ratios[LEVEL_2]:.1f}",
        grid_gain_3=f"{1 / ratios[LEVEL_3]:.1f}",
    )
    check("level 3's error over its projection's", ratios[LEVEL_3], at_most=0.4)
    check("the largest such ratio of any design", ratios.max(), at_most=1)
    check("the share on which level 3 is no worse", no_worse, at_least=0.85)
    check("the share that hold", best.held.mean(), at_least=0.92)
    check("the score", gmean(best.score), at_most=0.15)
    for label, some in ("", best), (" on fixed grids", best.drop(DESIGNS[-1])):
        trusted = some.trusted[some.error <= GOOD].mean()
        check(f"the share of good results that are trusted{label}", trusted, at_least=0.5)
    check("the largest trusted error", best.error[best.trusted].max(), at_most=0.05)
    check("the error after the advice over that before", gain, at_most=0.5)
    check("the runs after it over those before", growth.max(), at_most=1.5)
    check("the widening without a few rows", widening.max(), at_most=1.5)


def on_a_curve(name, family, step):
    """The runs, and the errors of the best fit and of the projection."""
    problem, design = problem_of(name), FAMILIES[family][0][step]
    options = {"budget" if isinstance(design, int) else "design": design}
    result = pce_sa.analyze(problem, problem.inputs, vectorized=True, **options)
    fits = result, result if isinstance(design, int) else result.projection
    return result.runs, *(problem.error(f.sobol().first_order, f.sobol().total_order) for f in fits)


def curves():
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for ax, (name, title) in zip(figure.subplots(1, 2, sharey=True), CURVES.items()):
        for family, (designs, colour, marker) in FAMILIES.items():
            steps = [(name, family, step) for step in range(len(designs))]
            runs, best, projected = np.transpose(each(on_a_curve, steps))
            look = {"color": colour, "marker": marker, "markersize": 5}
            ax.loglog(runs, projected, linestyle=":", markerfacecolor="white", linewidth=1, **look)
            ax.loglog(runs, best, label=family, **look)
        ax.set(title=f"{title}, {len(problem_of(name).inputs)} inputs", xlabel="model runs")
        ax.grid(color="#EEEEEE")
    ax.plot([], [], ":o", color="#777777", markerfacecolor="white", label="projection alone")
    figure.supylabel("largest error in an index", fontsize="medium")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    figure.savefig(HERE.parent / "docs/images/designs.png", dpi=90)
