"""Intervals, verdicts and accuracy, beside the release b17bacd.

    python benchmarks/intervals.py [zoo] [variants] [simulators] [others] [--seeds 1008 1016]

What each release said is kept in .cache, so a second call only runs what has changed.
"""

import argparse
import hashlib
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import accuracy
import cases
import numpy as np
import rough
from harness import CACHE, HERE, SECOND_RELEASE, check, finish, in_release
from measure import path_of
from problems import fresh_series, more_series, series, stochastic, zoo
from scipy.stats import gmean
from scoring import FLOOR, interval_score

OTHERS = {
    "smooth": [f"smooth@{n}/{p}/{s}" for p in accuracy.PROBLEMS for n in (50, 100) for s in (0, 1)],
    "rough": [f"rough/{name}/0" for name in rough.FUNCTIONS],
    "series": [
        f"series/{p}/0" for own in (series, more_series, fresh_series) for p in own.PROBLEMS
    ],
    "noise": [f"noise/{name}/{seed}" for name in stochastic.PROBLEMS for seed in range(4)],
    "MorrisM": [f"second@50/MorrisM/{seed}" for seed in range(3)],
}
EXACT = 1e-10  # a stated error below which the fit passes through every run
HEADER = "| results | score | error | hold | trusted | worst trusted |"


def both(names):
    """The scores of every output: b17bacd's, and this tree's. The two run side by side."""
    source = b"".join(path.read_bytes() for path in sorted(HERE.parent.glob("pce_sa/**/*.py")))
    folders = {SECOND_RELEASE: SECOND_RELEASE, False: hashlib.sha256(source).hexdigest()[:12]}
    tasks = [
        (old, HERE / "measure.py", CACHE / folder, *some)
        for k in range(0, len(names), 4)
        for old, folder in folders.items()
        if (some := [n for n in names[k : k + 4] if not path_of(CACHE / folder, n).exists()])
    ]
    in_release(SECOND_RELEASE, "-c", "")  # unpacks it, before threads race to
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda task: in_release(*task), tasks))
    return [Scores.of(CACHE / folder, names) for folder in folders.values()]


class Scores(list):
    """One dict an output."""

    @classmethod
    def of(cls, folder, names):
        found = ((name, pickle.loads(path_of(folder, name).read_bytes())) for name in names)
        return cls(scored(f"{name}/{o}", own) for name, each in found for o, own in each.items())

    def __getattr__(self, key):
        return np.array([row[key] for row in self if row.get(key) is not None])

    def having(self, part):
        return Scores(row for row in self if part in row["name"])


def scored(name, found):
    truth, weights = found["truth"], found["truth"]["variance"] * found["weights"]
    whole = len(truth["variance"]) == len(found["weights"])  # else only the aggregate is known
    estimate, low, high = found["instants" if whole else "aggregated"]
    weights = weights / weights.sum() if whole else np.ones(1)
    score, held = interval_score(low, high, truth["shares"], truth["se"], weights)
    total, slack = truth["shares"][1] @ weights, 2 * truth["se"][1] @ weights
    claims = np.zeros((len(total),) * 2, bool) if found["outranks"] is None else found["outranks"]
    wrong = claims & (np.subtract.outer(total, total) < -np.hypot.outer(slack, slack))
    error = max((abs(estimate - truth["shares"]) @ weights).max(), FLOOR)
    own = {"score": max(score, FLOOR), "held": held, "error": error}
    return found | own | {"name": name, "claims": claims.sum(), "wrong": wrong.sum()}


def row(label, old, new):
    def cells(own):
        worst = own.error[own.trusted].max(initial=0)
        sizes = (f"{size:.2g}" for size in (gmean(own.score), gmean(own.error)))
        return *sizes, f"{own.held.mean():.0%}", own.trusted.sum(), f"{worst:.3f}"

    pairs = (f"{now} ({before}) |" for before, now in zip(cells(old), cells(new)))
    print(f"| {label} | {len(new)} |", *pairs, flush=True)


def on_the_zoo(seeds):
    old, new = both(cases.names("zoo", seeds))
    print("| family", HEADER)
    for family in zoo.FAMILIES:
        row(family, old.having(family), new.having(family))
    row("all", old, new)
    check("interval score over b17bacd's", gmean(new.score / old.score), at_most=0.55)
    check("intervals that hold", new.held.mean(), at_least=0.93)
    check(
        "in the worst family", min(new.having(f).held.mean() for f in zoo.FAMILIES), at_least=0.88
    )
    check("among trusted results", new.held[new.trusted].mean(), at_least=0.92)
    check("trusted results over b17bacd's", new.trusted.sum() / old.trusted.sum(), at_least=2)
    check("largest error of a trusted result", new.error[new.trusted].max(), at_most=0.06)
    check("error over b17bacd's", gmean(new.error / old.error), at_most=1)
    check(
        f"of {new.claims.sum()} pairs in outranks, wrong",
        new.wrong.sum() / new.claims.sum(),
        at_most=0.02,
    )
    for label, own in ("b17bacd", old), ("now", new):
        ratios = np.quantile(
            (own.missed / own.stated)[own.trusted & (own.stated > EXACT)], [0, 0.5, 1]
        )
        print(
            f"{label}: variance missed over that stated, among trusted inexact fits:",
            *ratios.round(2),
        )
    print(f"time over b17bacd's: {new.seconds.sum() / old.seconds.sum():.2f}")
    check("new runs within their prediction intervals", new.predicted.mean(), at_least=0.92)
    print("| probability |", *(f"{level:g} |" for level in cases.LEVELS))
    for key, truth in ("exceedance", 1), ("quantiles", 0):
        low, high = np.swapaxes(getattr(new, key), 0, 1)
        held = ((low <= truth) & (truth <= high)).mean(axis=0)
        print(f"| {key} |", *(f"{share:.0%} |" for share in held))
        check(f"{key}: intervals that hold, at the worst level", held.min(), at_least=0.88)


def on_its_variants(_):
    print("| variant", HEADER)
    for variant in cases.VARIANTS[1:]:
        row(variant, *both(cases.names(variant, [1000])))


def on_simulators(_):
    names = [f"simulator/{name}/{seed}" for name in cases.SIMULATORS for seed in (0, 1)]
    old, new = both(names + [f"simulator/{name}/0" for name in cases.TRANSIENTS])
    print("| simulator", HEADER)
    for name in [*cases.SIMULATORS, *cases.TRANSIENTS]:
        row(name, old.having(name), new.having(name))
    for name in cases.SIMULATORS:
        ratio = gmean(new.having(name).score / old.having(name).score)
        check(f"{name}: interval score over b17bacd's", ratio, at_most=0.6)
    for name in "/flow", "/head", "/voltage":
        print(
            name,
            "variance missed:",
            new.having(name).missed.round(4),
            old.having(name).missed.round(4),
        )
    check("voltages that are trusted", new.having("/voltage").trusted.mean(), at_least=1)
    check("PyBaMM trusted in aggregate", new.having("pybamm").aggregated_trusted.mean(), at_least=1)


def on_the_others(_):
    print("| set", HEADER)
    found = {label: both(names) for label, names in OTHERS.items()}
    for label, (old, new) in found.items():
        row(label, old, new)
    for label, (old, new) in found.items():
        check(f"{label}: error over b17bacd's", gmean(new.error / old.error), at_most=1)
        check(f"{label}: time over b17bacd's", new.seconds.sum() / old.seconds.sum(), at_most=1)
    shaped = ["composed" in form for form in found["MorrisM"][1].form]
    check("shapes that displace MorrisM's polynomial", sum(shaped), at_most=0)
    accurate = Scores(own for own in found["series"][1] if own["error"] < 0.01)
    check(
        "accurate series that are trusted in aggregate",
        accurate.aggregated_trusted.mean(),
        at_least=1,
    )


PARTS = {
    "zoo": on_the_zoo,
    "variants": on_its_variants,
    "simulators": on_simulators,
    "others": on_the_others,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[1008, 1016], help="start and stop")
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](range(*options.seeds))
    finish()


if __name__ == "__main__":
    main()
