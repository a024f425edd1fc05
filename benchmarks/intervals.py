"""Whether intervals hold and verdicts are right, on the zoo and on simulators."""

import cases
import numpy as np
import pandas as pd
from harness import check, each, figures, say, table
from problems import zoo
from scipy.stats import gmean
from studies import scored

EXACT = 1e-10  # a stated error below which the fit passes through every run
GOOD = 0.02  # an error at which distrust is a false alarm
HEADER = ["results", "score", "error", "hold", "trusted", "worst trusted", "good but untrusted"]


def _measured(names):
    return pd.DataFrame([row for rows in each(scored, names) for row in rows])


def _row(label, own):
    sizes = (f"{gmean(own[key]):.2g}" for key in ("score", "error"))
    worst = f"{own.error[own.trusted].max():.3f}" if own.trusted.any() else ""
    alarms = np.sum(~own.trusted & (own.error <= GOOD))
    return [label, len(own), *sizes, f"{own.held.mean():.0%}", own.trusted.sum(), worst, alarms]


def on_the_zoo():
    fresh, seen = (_measured(cases.names("zoo", own)) for own in (cases.FRESH, cases.IN_VIEW))
    families = {family: fresh[fresh.name.str.contains(family)] for family in zoo.FAMILIES}
    rows = [_row(*pair) for pair in (families | {"**all**": fresh, "seeds in view": seen}).items()]
    table(["family", *HEADER], rows)
    trusted = fresh[fresh.trusted]
    ratios = (trusted.missed / trusted.stated)[trusted.stated > EXACT]
    say(
        f"Among the trusted results on fresh models, {trusted.held.mean():.0%} of the intervals "
        f"hold, and the variance missed is {ratios.median():.1f} times that stated in the median, "
        f"from {ratios.min():.1f} to {ratios.max():.1f}. Of {fresh.claims.sum():,} pairs in "
        f"`outranks`, {fresh.wrong.sum()} are wrong. {fresh.predicted.mean():.0%} of further runs "
        "lie within their prediction intervals."
    )
    held = {key: np.mean(list(fresh[key]), axis=0) for key in ("exceedance", "quantile")}
    rows = [[f"{key} intervals that hold", *(f"{s:.0%}" for s in own)] for key, own in held.items()]
    table(["probability of lying below", *(f"{level:g}" for level in cases.LEVELS)], rows)
    worst = np.ceil(100 * trusted.error.max()) / 100
    figures.update(
        held=f"{fresh.held.mean():.0%}", trusted=len(trusted), worst_trusted=f"{worst:g}"
    )
    check("the share that hold", fresh.held.mean(), at_least=0.93)
    check("that in the worst family", min(f.held.mean() for f in families.values()), at_least=0.88)
    check("that among trusted results", trusted.held.mean(), at_least=0.92)
    check("the largest trusted error", trusted.error.max(), at_most=0.06)
    check("the share of wrong rankings", fresh.wrong.sum() / fresh.claims.sum(), at_most=0.02)
    check("the share of runs within their intervals", fresh.predicted.mean(), at_least=0.92)
    check("the share that hold at the worst level", np.min([*held.values()]), at_least=0.88)


def on_its_variants():
    rows = [_row(own, _measured(cases.names(own, [1000]))) for own in cases.VARIANTS[1:]]
    table(["variant", *HEADER], rows)


def on_simulators():
    found = _measured([f"simulator/{name}/{seed}" for name in cases.SIMULATORS for seed in (0, 1)])
    labels = found.name.str.split("/").str[1] + ": " + found.output
    table(["output", *HEADER], [_row(*pair) for pair in found.groupby(labels, sort=False)])
    check("the share that hold", found.held.mean(), at_least=0.92)
    check("the largest trusted error", found.error[found.trusted].max(), at_most=0.06)
