"""Rare failures: published problems, and the zoo beside AK-MCS at the same runs."""

import itertools

import numpy as np
import peers
from harness import FAILURE, cached, check, each, figures, say, table
from problems import failure, zoo

import pce_sa
from pce_sa import LimitState

SEEDS = 10  # of each published problem
EXPONENTS = (3, 5)
FRESH, IN_VIEW = range(1107, 1111), range(1100, 1107)  # seeds of the zoo
PLAIN, HIDDEN = range(1103, 1105), range(1103, 1127)  # with no limit state; of hidden modes
CURVED, UTILISATIONS = range(721, 841, 2), range(630, 660)  # fresh seeds
SLACK = 1.04  # twice the error of a zoo model's true probability


def answer(model, threshold, budget, seed=0, aimed=True):
    limit = LimitState(above=threshold)
    options = {"limit_state": limit if aimed else None, "vectorized": True, "rng": seed}
    return pce_sa.analyze(model, model.inputs, budget=budget, **options).reliability(limit)


def of_published(name, seed):
    model, threshold, _, budget = failure.PUBLISHED[name]
    found = answer(model, threshold, budget, seed)
    return found.probability, found.trusted


def published():
    rows = []
    for name, (model, threshold, right, budget) in failure.PUBLISHED.items():
        cases = [(name, seed) for seed in range(SEEDS)]
        ours, trusted = np.transpose(each(of_published, cases, rooms=FAILURE))
        peer = cached(
            f"ak_mcs/{name}",
            lambda: [peers.ak_mcs(model, threshold, budget, seed) for seed in range(SEEDS)],  # noqa: B023
        )
        own, theirs = (f"{min(found):.2e} to {max(found):.2e}" for found in (ours, peer))
        rows.append([name, budget, f"{right:.2e}", own, f"{trusted.sum():.0f} of {SEEDS}", theirs])
        check(f"the largest relative error on {name}", abs(ours / right - 1).max(), at_most=0.1)
    table(["problem", "runs", "published", "ours", "trusted", "AK-MCS"], rows)


def of_zoo(exponent, seed, family, aimed):
    """Ours and its interval, then AK-MCS, all over the truth; and whether ours is trusted."""
    model, name = zoo.draw(family, seed), f"{family}-{seed}"
    level = cached(f"levels/{name}", lambda: failure.levels(model))[exponent - 1]
    found, peer = answer(model, level, model.budget, aimed=aimed), np.nan
    if aimed:
        peer = cached(f"ak_mcs/{name}-{exponent}", lambda: peers.ak_mcs(model, level, model.budget))
    return *np.array([found.probability, *found.interval, peer]) * 10.0**exponent, found.trusted


def of_hidden_modes(seed):
    model, right = failure.regions(seed)
    peer = cached(f"ak_mcs/regions-{seed}", lambda: peers.ak_mcs(model, 0.0, 100))
    own = answer(model, 0.0, 100)
    return *np.array([own.probability, *own.interval, peer]) / right, own.trusted


def of_returned_modes(seed):
    model, right = failure.regions(seed)

    def outputs(**columns):
        modes = model.whole(np.column_stack([columns[name] for name in model.inputs]))
        return {f"mode{k}": own for k, own in enumerate(modes.T)}

    limits = [LimitState(name, above=0) for name in outputs(**dict.fromkeys(model.inputs, 0.0))]
    options = {"limit_state": limits, "vectorized": True, "rng": 0}
    ours = pce_sa.analyze(outputs, model.inputs, budget=100, **options).reliability()
    return *np.array([ours.probability, *ours.interval, np.nan]) / right, ours.trusted


def _holds(low, high):
    return (low <= SLACK) & (high >= 1 / SLACK)


def _row(label, cases, checked=False):
    ours, low, high, peer, trusted = np.reshape(cases, (-1, 5)).T
    factors = np.exp(abs(np.log(np.maximum([ours, peer], 1e-3))))
    typical, worst = np.exp(np.log(factors).mean(axis=1)), factors.max(axis=1)
    held, wrong = np.mean(_holds(low, high)), factors[0, trusted > 0]
    if checked:
        check(f"{label.strip('*')}: the share that hold", held, at_least=0.9)
        check(f"{label.strip('*')}: the worst trusted factor", wrong.max(initial=1), at_most=1.5)
    cells = [f"{own:.2f}" for pair in (typical, worst) for own in pair]
    cells = [cell.replace("nan", "") for cell in cells]
    return [
        label,
        len(ours),
        *cells,
        f"{held:.0%}",
        len(wrong),
        f"{wrong.max():.2f}" if len(wrong) else "",
    ]


def _table(rows):
    header = "models", "cases", "mean factor", "AK-MCS's", "worst", "AK-MCS's", "hold", "trusted"
    table([*header, "worst trusted"], rows)


def on_the_zoo():
    def at(seeds, aimed):
        cases = itertools.product(EXPONENTS, seeds, zoo.FAMILIES, [aimed])
        found = each(of_zoo, cases, rooms=FAILURE)
        return np.reshape(found, (len(EXPONENTS), len(seeds), len(zoo.FAMILIES), -1))

    fresh = at(FRESH, True)
    rows = [_row(family, fresh[:, :, k]) for k, family in enumerate(zoo.FAMILIES)]
    for exponent, own in zip(EXPONENTS, fresh):
        rows.append(_row(f"**all at 1e-{exponent}**", own, checked=True))
        figures[f"failure_{exponent}"], figures[f"ak_mcs_{exponent}"] = rows[-1][2:4]
    for label, found in (
        ("seeds in view", at(IN_VIEW, True)),
        ("no limit state", at(PLAIN, False)),
    ):
        rows += [_row(f"{label}, at 1e-{e}", own, checked=True) for e, own in zip(EXPONENTS, found)]
    hidden = each(of_hidden_modes, HIDDEN, rooms=FAILURE)
    rows.append(_row("hidden modes, planes", hidden[HIDDEN[0] % 2 :: 2], checked=True))
    rows.append(_row("hidden modes, curved", hidden[1 - HIDDEN[0] % 2 :: 2], checked=True))
    _table(rows)


def of_utilisations(seed):
    model, right = failure.utilisations(seed)
    ours = answer(model, 1.0, 100)
    return *np.array([ours.probability, *ours.interval, np.nan]) / right, ours.trusted


def curved_modes():
    kinds = {
        "as one output": (of_hidden_modes, CURVED),
        "each returned": (of_returned_modes, CURVED),
        "the worst utilisation": (of_utilisations, UTILISATIONS),
    }
    rows, counts = [], []
    for label, (function, seeds) in kinds.items():
        cases = each(function, seeds, rooms=FAILURE)
        ours, low, high, _, trusted = np.transpose(cases)
        holds, factor = _holds(low, high)[trusted > 0], np.exp(abs(np.log(ours.clip(1e-3))).mean())
        check(f"{label}: the share of the trusted that hold", holds.mean(), at_least=0.9)
        check(f"{label}: the share that is trusted", trusted.mean(), at_least=0.25)
        check(f"{label}: the mean factor", factor, at_most=1.4)
        rows.append(_row(label, cases, checked=True))
        counts.append(f"{np.sum(~holds)} of {len(holds)}")
    _table(rows)
    say(f"Of the trusted intervals in these rows, {', '.join(counts)} miss the truth.")
    figures.update(modes_hidden=counts[0], modes_returned=counts[1], modes_factor=rows[0][2])
