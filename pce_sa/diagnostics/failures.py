"""Whether failed runs are missing at random (Little and Rubin 2002)."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.chaos.components import principal_directions

CHANCE = 1e-3  # of calling failures systematic that are not
MANY = 0.1  # of the runs; at this share, a pattern that no test here sees could move an index


def failure_caveat(space: Space, x: Array, failed: Array, outputs: Mapping[str, Array]) -> str:
    """`outputs` are (runs, columns), with the surrogate's values where a run has none."""
    count = int(failed.sum())
    if count < 2:
        return ""
    if cluster := _cluster(space, x, failed):
        return cluster
    for name, values in outputs.items():
        if side := _side(values, failed, len(outputs)):
            return (
                f"The {count} failed runs lie where {name!r} is {side}, so the surrogate is "
                "extrapolated there."
            )
    leading = [not variable.is_minor for variable in space.variables]
    if count >= 3 and _off_centre(space.scores(x)[:, leading], failed):
        return f"The {count} failed runs lie to one side, where the surrogate is extrapolated."
    if count >= 3 and count > MANY * len(x):
        return f"{count} of {len(x)} runs failed, too many to take as missing at random."
    return ""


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


def _cluster(space: Space, x: Array, failed: Array) -> str | None:
    """Where failures gather, if one or two inputs tell them from the other runs beyond chance."""
    count = int(failed.sum())
    if count < 3 or failed.all():
        return None
    sides = []
    for i, (name, column) in enumerate(zip(space.names, x.T)):
        name = f"the first mode of {name}" if name in space.fields else name
        if labels := space.labels(i):
            sides += [(f"{name} is {label!r}", column == code) for code, label in enumerate(labels)]
            continue
        # Leave out a tenth of the failures, which may have other causes.
        low, high = np.sort(column[failed])[[count // 10, -1 - count // 10]]
        sides += [
            (f"{name} >= {low:.4g}", column >= low),
            (f"{name} <= {high:.4g}", column <= high),
        ]
        sides.append((f"{low:.4g} <= {name} <= {high:.4g}", (column >= low) & (column <= high)))

    def chance(region: Array) -> float:
        return float(stats.hypergeom.sf((region & failed).sum() - 1, len(x), count, region.sum()))

    ranked = sorted(
        ((chance(region), text, region) for text, region in sides), key=lambda side: side[0]
    )
    best, text, region = ranked[0]
    for _, second, other in ranked[1:8]:
        if (joint := chance(ranked[0][2] & other) * 30 * len(sides)) < best:
            best, text, region = joint, f"{ranked[0][1]} and {second}", ranked[0][2] & other
    if best * len(sides) > CHANCE:
        return None
    return (
        f"Failures cluster where {text}: {(region & failed).sum()} of the {region.sum()} runs "
        "there failed, so the surrogate is extrapolated in that region."
    )
