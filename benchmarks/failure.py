"""Rare failures: published problems, and the zoo beside AK-MCS at the same runs.

    python benchmarks/failure.py [published] [zoo] [regions] [plain] [time] [--seeds 1103 1107]

"plain" asks a budget that was not spent on the failure. Levels and AK-MCS are kept in .cache.
"""

import argparse
import warnings

import numpy as np
import peers
from harness import cached, check, finish, timed
from problems import failure, zoo

import pce_sa
from pce_sa import LimitState

SEEDS = 10  # of each published problem
EXPONENTS = (3, 5)
REGIONS = 24
HEADER = "| models | cases | mean factor (AK-MCS) | worst | hold | trusted | worst trusted |"
SLACK = 1.04  # twice the error of a zoo model's true probability


def answer(model, threshold, budget, seed=0, aimed=True):
    limit = LimitState(above=threshold)
    options = {"limit_state": limit if aimed else None, "vectorized": True, "rng": seed}
    return pce_sa.analyze(model, model.inputs, budget=budget, **options).reliability(limit)


def published():
    print("| problem | runs | published | ours, from | to | trusted | AK-MCS, from | to |")
    for name, (model, threshold, right, budget) in failure.PUBLISHED.items():
        found = [answer(model, threshold, budget, seed) for seed in range(SEEDS)]
        ours = np.array([own.probability for own in found])
        peer = cached(
            f"ak_mcs/{name}",
            lambda: [peers.ak_mcs(model, threshold, budget, seed) for seed in range(SEEDS)],  # noqa: B023
        )
        ranges = [f"{min(own):.2e} | {max(own):.2e}" for own in (ours, peer)]
        trusted = sum(own.trusted for own in found)
        print(f"| {name} | {budget} | {right:.2e} | {ranges[0]} | {trusted} | {ranges[1]} |")
        check(f"{name}, the largest relative error", abs(ours / right - 1).max(), at_most=0.1)


def case(family, seed, exponent, aimed):
    """Ours and its interval, then AK-MCS, all over the truth; and whether ours is trusted."""
    model, name = zoo.draw(family, seed), f"{family}-{seed}"
    level = cached(f"levels/{name}", lambda: failure.levels(model))[exponent - 1]
    found = answer(model, level, model.budget, aimed=aimed)
    peer = np.nan
    if aimed:
        peer = cached(f"ak_mcs/{name}-{exponent}", lambda: peers.ak_mcs(model, level, model.budget))
    ratios = np.array([found.probability, *found.interval, peer]) * 10.0**exponent
    print(f"  {name} 1e-{exponent}:", *ratios.round(2), found.trusted, flush=True)
    return *ratios, found.trusted


def row(label, cases):
    ours, low, high, peer, trusted = np.reshape(cases, (-1, 5)).T
    factors = np.exp(abs(np.log(np.maximum([ours, peer], 1e-3))))
    typical, worst = np.exp(np.log(factors).mean(axis=1)), factors.max(axis=1)
    held = np.mean((low <= SLACK) & (high >= 1 / SLACK))
    wrong = factors[0, trusted > 0].max(initial=1)
    cells = [f"{ours:.2f} ({peer:.2f})" for ours, peer in (typical, worst)]
    cells += [f"{held:.0%}", f"{trusted.sum():.0f}", f"{wrong:.2f}"]
    print(f"| {label} | {len(ours)} |", " | ".join(cells), "|")
    return typical, held, wrong


def on_the_zoo(seeds, aimed):
    found = np.array(
        [[[case(f, s, e, aimed) for e in EXPONENTS] for s in seeds] for f in zoo.FAMILIES]
    )
    print(HEADER)
    for family, own in zip(zoo.FAMILIES, found):
        row(family, own)
    for k, exponent in enumerate(EXPONENTS):
        (ours, peer), held, wrong = row(f"all at 1e-{exponent}", found[:, :, k])
        if aimed:
            check("the error over AK-MCS's", np.log(ours) / np.log(peer), at_most=1)
        check("intervals that hold", held, at_least=0.9)
        check("the worst trusted factor", wrong, at_most=1.5)


def hidden_regions(first):
    """One output that is the worst of several modes, at 100 runs."""
    found = []
    for seed in range(first, first + REGIONS):
        model, right = failure.regions(seed)
        peer = cached(f"ak_mcs/regions-{seed}", lambda m=model: peers.ak_mcs(m, 0.0, 100))
        own = answer(model, 0.0, 100)
        found.append([*np.array([own.probability, *own.interval, peer]) / right, own.trusted])
        print(f"  {len(model.laws)} inputs, {right:.1e}:", *np.round(found[-1], 2), flush=True)
    print(HEADER)
    row("planes", found[first % 2 :: 2])
    row("curved", found[1 - first % 2 :: 2])
    check("the worst trusted factor", row("all", found)[2], at_most=1.5)


def own_time():
    model, threshold, _, budget = failure.PUBLISHED["warren_rare"]

    def whole():
        found = answer(model, threshold, budget)
        return found.design_point, found.sobol()

    check("seconds for 10 inputs, from analyze to the indices", timed(whole)[0], at_most=30)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["published", "zoo", "regions", "plain", "time"]
    )
    parser.add_argument("--seeds", nargs=2, type=int, default=[1103, 1107])
    given = parser.parse_args()
    warnings.simplefilter("ignore", pce_sa.AccuracyWarning)
    parts = {
        "published": published,
        "regions": lambda: hidden_regions(given.seeds[0]),
        "time": own_time,
    }
    for part in given.parts:
        parts.get(part, lambda: on_the_zoo(range(*given.seeds), part == "zoo"))()  # noqa: B023
    finish()
