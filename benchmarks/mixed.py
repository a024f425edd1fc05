"""Whether intervals hold and verdicts are right on studies that mix what users bring."""

import numpy as np
import pandas as pd
from cases import _brute_force
from harness import FAILURE, cached, check, each, figures, say, table
from problems.mixed import TRAITS, Mixed

from pce_sa import LimitState
from pce_sa.inference.probability import MAX_FACTOR
from pce_sa.surrogate.verdict import MAX_ERROR, MAX_HALF_WIDTH

FRESH = range(5000, 5200)  # seeds below 1000 were in view
ANSWERS = ("indices", "predictions", "probability")
SAMPLES = 2**20


def _truth(study):
    """The indices with their standard errors, a limit, and the chance of passing that."""
    rng, mean = np.random.default_rng(0), study.mean_response
    is_dependent = "dependence" in study.traits
    shares = _brute_force(mean, mean.function, 15, study.correlation if is_dependent else None)
    parts = [study.points(SAMPLES // 64, rng) for _ in range(64)]
    y = np.concatenate([study.sampled(x, rng) for x in parts])
    noise = np.mean([np.mean((study.sampled(x, rng) - mean.function(x)) ** 2) for x in parts[:4]])
    explained = 1 - noise / y.var()
    limit = np.quantile(y, 1 - study.chance, method="lower")
    limit = min(limit, y[y < y.max()].max())
    return shares.shares[..., 0] * explained, shares.se[..., 0], float(limit), np.mean(y > limit)


def scored(seed):
    """For each answer: the share of its intervals that hold; whether it is trusted, and close."""
    study = Mixed(seed)
    shares, se, level, chance = cached(f"truth/mixed-{seed}", lambda: _truth(study))
    result = study.run(limit := LimitState(above=level))
    sobol, quality, names = result.sobol(), result.quality(), list(study.plain.inputs)
    order = [result.names.index(name) for name in names]
    estimate = np.array([sobol.first_order, sobol.total_order])[:, order]
    low, high = np.stack([sobol.first_order_interval, sobol.total_order_interval], 1)[..., order]
    holds = (low - 2 * se - 2e-4 <= shares) & (shares <= high + 2 * se + 2e-4)
    error = abs(estimate - shares).max()
    rows = [(holds[shares >= 0.01].mean(), quality.trusted, error <= MAX_HALF_WIDTH, error)]

    x = study.points(2000, rng := np.random.default_rng(1))
    y, columns = study.sampled(x, rng), dict(zip(names, x.T))
    low, high = result.prediction_interval(columns)
    missed = np.mean((result.predict(columns) - study.mean_response.function(x)) ** 2) / y.var()
    trusted = quality.error <= MAX_ERROR and not result._of(None).fit.caveats
    rows.append((np.mean((low <= y) & (y <= high)), trusted, missed <= MAX_ERROR, missed))

    failure, slack = result.reliability(limit), 1 + 2 / np.sqrt(chance * SAMPLES)
    holds = failure.interval[0] <= chance * slack and chance / slack <= failure.interval[1]
    factor = np.exp(abs(np.log(max(failure.probability / chance, 1e-3))))
    rows.append((holds, failure.trusted, factor <= MAX_FACTOR, factor))
    about = {trait: trait in study.traits for trait in TRAITS} | {"seed": seed}
    keys = "held", "trusted", "close", "error"
    return [about | {"answer": a} | dict(zip(keys, row)) for a, row in zip(ANSWERS, rows)]


def _shares(some):
    trusted, close = some[some.trusted], some[some.close]
    return some.held.mean(), trusted.held.mean(), close.trusted.mean()


def studies():
    rows = each(scored, FRESH, rooms=FAILURE)
    answers = pd.DataFrame([row for study in rows for row in study]).astype({"held": float})
    lines = []
    for answer, some in answers.groupby("answer", sort=False):
        held, of_trusted, earned = _shares(some)
        counts = some.trusted.sum(), some.close.sum()
        lines.append(
            [answer, f"{held:.0%}", counts[0], f"{of_trusted:.0%}", counts[1], f"{earned:.0%}"]
        )
        check(f"{answer}: the share that hold", held, at_least=0.92)
        check(f"{answer}: that among the trusted", of_trusted, at_least=0.9)
        check(f"{answer}: the share of the close ones that are trusted", earned, at_least=0.5)
        figures[f"mixed_{answer}"] = f"{held:.0%}"
    table(
        [
            f"{len(FRESH)} studies",
            "hold",
            "trusted",
            "of those, hold",
            "close",
            "of those, trusted",
        ],
        lines,
    )
    lines = []
    for trait in TRAITS:
        some = answers[answers[trait]]
        cells = [f"{some[some.answer == answer].held.mean():.0%}" for answer in ANSWERS]
        lines.append([trait, len(some) // len(ANSWERS), *cells])
    say("The shares that hold, among the studies with each trait:")
    table(["trait", "studies", *ANSWERS], lines)
