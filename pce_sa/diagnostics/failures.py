"""Whether failed runs are missing at random (Little and Rubin 2002)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.components import principal_directions
from pce_sa.trust.statements import Caveat, Doubt

CHANCE = 1e-3  # of calling failures systematic that are not
MANY = 0.1  # of the runs; at this share, a pattern that no test here sees could move an index


def failure_caveat(
    space: Space, x: Array, failed: Array, outputs: Mapping[str, Array]
) -> Caveat | None:
    """`outputs` are (runs, columns), with the surrogate's values where a run has none."""
    # A point that fails does so again, which is no sign of a pattern.
    rows = np.sort(np.unique(np.column_stack([x, failed]), axis=0, return_index=True)[1])
    x, failed, outputs = x[rows], failed[rows], {name: y[rows] for name, y in outputs.items()}
    if (count := int(failed.sum())) < 2:
        return None
    if cluster := _cluster(space, x, failed):
        return cluster
    for name, values in outputs.items():
        if side := _side(values, failed, len(outputs)):
            return Doubt.FAILURES_AT_EXTREME(failed=count, output=name, side=side)
    leading = [not variable.is_minor for variable in space.variables]
    if count >= 3 and _off_centre(space.scores(x)[:, leading], failed):
        return Doubt.FAILURES_TO_ONE_SIDE(failed=count)
    if count >= 3 and count > MANY * len(x):
        return Doubt.MANY_FAILURES(failed=count, runs=len(x))
    return None


def _side(values: Array, failed: Array, tests: int) -> str:
    """By a rank test on the leading component, and on its distance from the middle."""
    centred = values - values.mean(axis=0)
    if not centred.any():
        return ""
    direction = principal_directions(centred / abs(centred).max(), 0.01)[0]
    score = centred @ direction * (np.sign(direction.sum()) or 1)
    for side, own in ("high", score), ("low", -score), ("extreme", abs(score - np.median(score))):
        method = "exact" if failed.sum() <= 8 and len(own) <= 500 else "asymptotic"
        test = stats.mannwhitneyu(own[failed], own[~failed], alternative="greater", method=method)
        if test.pvalue * 3 * tests < CHANCE:
            return side
    return ""


def _off_centre(scores: Array, failed: Array) -> bool:
    """Hotelling's test of the failed runs' mean, with the covariance of all runs."""
    basis = np.linalg.qr(scores - scores.mean(axis=0))[0] * np.sqrt(len(scores))
    statistic = (basis[failed].sum(axis=0) ** 2).sum() / (failed.sum() * (1 - failed.mean()))
    return bool(stats.chi2.sf(statistic, scores.shape[1]) < CHANCE)


def _cluster(space: Space, x: Array, failed: Array) -> Caveat | None:
    """Where failures gather, if one or two inputs tell them from the other runs beyond chance."""
    count = int(failed.sum())
    if count < 3 or failed.all():
        return None
    sides: list[tuple[dict[str, Any], Array]] = []
    for i, (name, column) in enumerate(zip(space.names, x.T)):
        named = {"name": name, "is_field": name in space.fields}
        if labels := space.labels(i):
            sides += [(named | {"label": label}, column == k) for k, label in enumerate(labels)]
            continue
        # Leave out a tenth of the failures, which may have other causes.
        low, high = np.sort(column[failed])[[count // 10, -1 - count // 10]].tolist()
        sides += [
            (named | {"low": low}, column >= low),
            (named | {"high": high}, column <= high),
            (named | {"low": low, "high": high}, (column >= low) & (column <= high)),
        ]

    def chance(inside: Array) -> float:
        return float(stats.hypergeom.sf((inside & failed).sum() - 1, len(x), count, inside.sum()))

    (first, in_first), *others = sorted(sides, key=lambda side: chance(side[1]))
    best, region, inside = chance(in_first), [first], in_first
    for second, in_second in others[:7]:
        if (joint := chance(in_first & in_second) * 30 * len(sides)) < best:
            best, region, inside = joint, [first, second], in_first & in_second
    if best * len(sides) > CHANCE:
        return None
    there = {"failed": int((inside & failed).sum()), "runs": int(inside.sum())}
    return Doubt.FAILURES_CLUSTER(region=region, **there)
