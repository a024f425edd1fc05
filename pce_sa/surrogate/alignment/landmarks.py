"""Rules that find the same events in every run (Kneip and Gasser 1992).

A rule gives the times of a curve's landmarks in order. A run that ends first gives fewer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pce_sa.arrays import Array
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.surrogate.alignment.curves import Curve

MAX_LANDMARKS = 200
FAINT, STRONG = 0.01, 0.25  # prominences, as shares of the curve's range
IRREGULAR = 0.4  # in the log of one gap over the last; a skipped landmark gives 0.69 or more
NOISE_PROMINENCE = 7  # sds, which white noise all but never reaches between two of its extrema


@dataclass(frozen=True)
class Typical:
    """Of the runs together."""

    middle: float  # of a run's range
    median: float  # of a run's values
    range: float

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Typical":
        each = [(c.guide.min(), np.median(c.guide), c.guide.max()) for c in curves]
        low, median, high = np.median(each, axis=0)
        return cls((low + high) / 2, median, high - low)


@dataclass(frozen=True)
class Rule:
    name: str  # in the plural or singular, to follow "aligned on its"
    find: Callable[[Curve, Typical], Array]
    repeats: bool  # a cycle, which may fade; else an event, whose lack means that it comes later


def landmark_table(rule: Rule, curves: Sequence[Curve], typical: Typical) -> Array | None:
    """(runs, landmarks), NaN after a run's last. None if the rule does not suit these curves."""
    landmarks = [rule.find(curve, typical)[:MAX_LANDMARKS] for curve in curves]
    return _table(rule, _regular(landmarks) if rule.repeats else landmarks)


def _regular(landmarks: list[Array]) -> list[Array]:
    """Cut each run where it skips or adds a landmark, as noise makes it do."""
    steps = np.full((len(landmarks), max(map(len, landmarks), default=0)), np.nan)
    for row, times in zip(steps, landmarks):
        row[2 : len(times)] = np.diff(np.log(np.diff(times) + 1e-300))
    shared = ~np.isnan(steps).all(axis=0)
    odd = np.zeros(steps.shape, bool)
    if shared.any():
        away = abs(steps[:, shared] - np.nanmedian(steps[:, shared], axis=0))
        odd[:, shared] = away > np.maximum(IRREGULAR, 5 * np.nanmedian(away, axis=0))
    return [times[: row.argmax()] if row.any() else times for row, times in zip(odd, landmarks)]


def _table(rule: Rule, landmarks: list[Array]) -> Array | None:
    counts = np.sort([len(times) for times in landmarks])
    width = counts[-min(max(MIN_RUNS, len(landmarks) // 20), len(landmarks))]
    if not counts[len(counts) // 2] or (rule.repeats and width < 2):
        return None
    table = np.full((len(landmarks), width), np.nan)
    for row, times in zip(table, landmarks):
        row[: len(times)] = times[:width]
    return table


def _vertices(time: Array, y: Array, steps: Array) -> Array:
    """Where the parabola through each of these steps and its neighbours turns."""
    before, after = time[steps] - time[steps - 1], time[steps + 1] - time[steps]
    rise, fall = (y[steps] - y[steps - 1]) / before, (y[steps + 1] - y[steps]) / after
    place = np.clip(rise / np.where(rise == fall, np.inf, rise - fall), 0, 1)
    return time[steps] - before / 2 + place * (before + after) / 2


def _tops(curve: Curve, of: str, y: Array, steps: Array) -> Array:
    """The times of peaks of a signal. A slope belongs to its step, and peaks within it."""
    if of != "slope":
        return _vertices(curve.time, y, steps)
    middles = (curve.time[:-1] + curve.time[1:]) / 2
    return _vertices(middles, y, steps).clip(curve.time[steps], curve.time[steps + 1])


def _peaks(curve: Curve, y: Array, share: float, noisy: bool = True) -> tuple[Array, Array]:
    least = max(share * np.ptp(y), NOISE_PROMINENCE * curve.noise * noisy, 1e-300)
    from scipy.signal import find_peaks  # slow to import, and only series need it

    steps, properties = find_peaks(y, prominence=least)
    return steps, properties["prominences"]


def _crossing(time: Array, y: Array, steps: Array, level: Array | float) -> Array:
    """Between each of these steps and the next."""
    part = (level - y[steps]) / (y[steps + 1] - y[steps])
    return time[steps] + part * (time[steps + 1] - time[steps])


def _all_peaks(sign: int, of: str, share: float, curve: Curve, _: Typical) -> Array:
    y = sign * getattr(curve, of) if sign else abs(getattr(curve, of))
    return _tops(curve, of, y, _peaks(curve, y, share, of == "guide")[0])


def _largest_peaks(sign: int, count: int, curve: Curve, _: Typical) -> Array:
    y = sign * curve.guide
    steps, prominences = _peaks(curve, y, FAINT / 10)
    return _vertices(curve.time, y, np.sort(steps[np.argsort(-prominences)[:count]]))


def _extrema(sign: int, share: float, curve: Curve, typical: Typical) -> Array:
    """Peaks and troughs, from the first peak of `sign * curve` on."""
    first, other = (_all_peaks(s, "guide", share, curve, typical) for s in (sign, -sign))
    return np.unique(np.append(first, other[other > first[0]])) if len(first) else first


def _crossings(sign: int, level: str, curve: Curve, typical: Typical) -> Array:
    """Of a level common to all runs, from the first rise of `sign * curve` on."""
    y = sign * (curve.guide - getattr(typical, level))
    # Only a swing through a band counts, or noise would cross many times.
    clear = np.flatnonzero(abs(y) > max(FAINT / 5 * typical.range, 2 * curve.noise))
    ends = clear[1:][np.diff(y[clear] > 0)]
    changes = np.flatnonzero(np.diff(y > 0))
    steps = changes[np.searchsorted(changes, ends) - 1]
    return _crossing(curve.time, y, steps[int(len(ends) and y[ends[0]] < 0) :], 0)


def _first_crossing(sign: int, curve: Curve, typical: Typical) -> Array:
    return _crossings(sign, "middle", curve, typical)[:1]


def _highest(sign: int, of: str, curve: Curve, typical: Typical) -> Array:
    y = sign * getattr(curve, of)
    step = int(y.argmax())
    if not 0 < step < len(y) - 1 or np.ptp(curve.guide) < FAINT * typical.range:
        return np.zeros(0)
    return _tops(curve, of, y, np.array([step]))


def _flanks(sign: int, with_peak: bool, curve: Curve, typical: Typical) -> Array:
    """Where the curve is half way from its first value to its highest, on the way up and down."""
    y = sign * curve.guide
    top, level = int(y.argmax()), (y[0] + y.max()) / 2
    if y[top] - y[0] < FAINT * typical.range:
        return np.zeros(0)
    below = np.flatnonzero(y < level)
    rise = _crossing(curve.time, y, below[below < top][-1:], level)
    if not with_peak:
        return rise
    fall = _crossing(curve.time, y, below[below > top][:1] - 1, level)
    peak = _highest(sign, "guide", curve, typical)
    return np.concatenate([rise, peak, fall]) if len(peak) else peak


def _rise_and_peak(sign: int, curve: Curve, typical: Typical) -> Array:
    steepest, peak = (_highest(sign, of, curve, typical) for of in ("slope", "guide"))
    return np.append(steepest, peak[peak > steepest[0]]) if len(steepest) else steepest


def _moving(first: bool, last: bool, curve: Curve, _: Typical) -> Array:
    """When the curve leaves its first value, or comes to rest at its last."""
    y, least = curve.guide, max(1e-3 * np.ptp(curve.guide), 5 * curve.noise)
    times = []
    for wanted, end in (first, 0), (last, -1):
        distance = abs(y - y[end])
        steps = np.flatnonzero(np.diff(distance > least))
        if wanted and (not len(steps) or steps[end] in (0, len(y) - 2)):
            break
        if wanted:
            times.append(_crossing(curve.time, distance, steps[end], least))
    return np.array(times)


def _rules(sign: int, peak: str) -> list[Rule]:
    cycles = [
        *((f"{peak}s", partial(_all_peaks, sign, "guide", share)) for share in (FAINT, STRONG)),
        *(("peaks and troughs", partial(_extrema, sign, share)) for share in (FAINT, STRONG)),
        ("crossings of a mid level", partial(_crossings, sign, "median")),
    ]
    events = [
        (f"main {peak}", partial(_highest, sign, "guide")),
        (f"two main {peak}s", partial(_largest_peaks, sign, 2)),
        (f"main {peak} and its flanks", partial(_flanks, sign, True)),
        (f"steepest point and main {peak}", partial(_rise_and_peak, sign)),
        ("steepest point", partial(_highest, sign, "slope")),
        ("sharpest bend", partial(_highest, sign, "curvature")),
        ("half-way point", partial(_flanks, sign, False)),
        ("first crossing of a mid level", partial(_first_crossing, sign)),
    ]
    return [Rule(*rule, True) for rule in cycles] + [Rule(*rule, False) for rule in events]


RULES = [
    *_rules(1, "peak"),
    *_rules(-1, "trough"),
    Rule("steep stretches", partial(_all_peaks, 0, "slope", STRONG / 2), True),
    Rule("onset", partial(_moving, True, False), False),
    Rule("end", partial(_moving, False, True), False),
    Rule("onset and end", partial(_moving, True, True), False),
]
