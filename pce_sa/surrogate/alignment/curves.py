"""The runs of a series as continuous curves, and the signals in which landmarks are sought."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, ndimage

from pce_sa.arrays import Array

LEAST_INSTANTS, MAX_STEPS = 12, 2000
MAX_REFINEMENT = 4
INSTANTANEOUS = 1e-5  # of the span
NOISY = 2e-3  # noise over the curve's range, above which it would make extrema of its own


@dataclass(frozen=True, eq=False)
class Curve:
    """Linear between its steps."""

    time: Array  # strictly rising
    values: Array  # (steps, channels)
    guide: Array  # the channel that landmarks are sought in, less its noise
    noise: float  # what is left of it in `guide`

    @cached_property
    def slope(self) -> Array:
        """Of each step."""
        return np.diff(self.guide) / np.diff(self.time)

    @cached_property
    def curvature(self) -> Array:
        inner = np.diff(self.slope) / (self.time[2:] - self.time[:-2])
        return np.pad(inner, 1, mode="edge") if len(inner) else np.zeros(2)

    @cached_property
    def jumps(self) -> bool:
        sudden = np.diff(self.time) < INSTANTANEOUS
        return bool((abs(np.diff(self.guide))[sudden] > 0.05 * np.ptp(self.guide)).any())

    @cached_property
    def progress(self) -> Array:
        """Rises from 0 to 1, half with time and half with the distance that the curve moves."""
        moved = np.append(0, np.cumsum(abs(np.diff(self.guide))))
        return (moved / (moved[-1] or 1) + (self.time - self.time[0]) / np.ptp(self.time)) / 2


def as_curves(
    time: Array, table: Array, steps: Sequence[tuple[Array, Array]] | None
) -> list[Curve]:
    """`table` is (runs, instants, channels). `steps` has the solver's steps, if they are known."""
    channel = int(table.var(axis=0).sum(axis=0).argmax())
    runs = [(t, v.reshape(len(t), -1)) for t, v in steps or ()] or [(time, row) for row in table]
    if all(np.array_equal(t, runs[0][0]) for t, _ in runs):
        time, table = _rising(runs[0][0]), np.array([values for _, values in runs])
        if not any(_noise(row[:, channel]) for row in table[:9]):
            time, table = _refined(time, table)
        runs = [(time, row) for row in table]
    return [_curve(_rising(t), values, channel) for t, values in runs]


def _rising(time: Array) -> Array:
    """A solver writes a jump as two values at one time."""
    least = np.arange(len(time)) * (1e-12 * np.ptp(time) + 4 * np.spacing(abs(time).max()))
    return time if (np.diff(time) > 0).all() else np.maximum.accumulate(time - least) + least


def _noise(signal: Array) -> float:
    """The sd of white noise if it is notable, from fourth differences (Gasser et al. 1986)."""
    if len(signal) < LEAST_INSTANTS:
        return 0.0
    sd = float(np.median(abs(np.diff(signal, 4)))) / (0.6745 * np.sqrt(70))
    rougher = float(np.median(abs(np.diff(signal, 6)))) / (0.6745 * np.sqrt(924))
    return sd if sd > NOISY * np.ptp(signal) and rougher > 0.6 * sd else 0.0


def _curve(time: Array, values: Array, channel: int) -> Curve:
    guide, noise = values[:, channel], _noise(values[:, channel])
    if noise:  # the widest smoothing that removes no more than the noise
        smooth = [ndimage.gaussian_filter1d(guide, w, mode="nearest") for w in (1, 2, 4, 8)]
        k = max(int(sum(np.std(guide - each) < 1.15 * noise for each in smooth)) - 1, 0)
        guide, noise = smooth[k], noise / np.sqrt(3.5 * 2**k)
    curve = Curve(time, values, guide, noise)
    if len(time) <= 2 * MAX_STEPS:
        return curve
    after = np.searchsorted(curve.progress, np.linspace(0, 1, MAX_STEPS)).clip(1, len(time) - 1)
    kept = np.unique([after - 1, after])
    return Curve(time[kept], values[kept], guide[kept], noise)


def _linear(time: Array, table: Array, at: Array) -> Array:
    return interpolate.make_interp_spline(time, table, 1, axis=1)(at)


def _cubic(time: Array, table: Array, at: Array) -> Array:
    return interpolate.CubicSpline(time, table, axis=1)(at)


def _akima(time: Array, table: Array, at: Array) -> Array:
    return interpolate.Akima1DInterpolator(time, table, axis=1, method="makima")(at)


def _resonant(time: Array, table: Array, at: Array) -> Array:
    """At a resonance 1 / gain^2 is a parabola, however few steps fall on the peak."""
    size, plain = abs(table).max(), _akima(time, table, at)
    first = np.clip(np.searchsorted(time, at) - 2, 0, len(time) - 4)
    nodes, inverse = time[first[:, None] + np.arange(4)], (size / table) ** 2
    cubic = np.zeros(plain.shape)
    for k in range(4):  # Lagrange's cubic is local, so a deep trough spoils only its neighbours
        others = np.delete(nodes, k, axis=1)
        weight = ((at[:, None] - others) / (nodes[:, [k]] - others)).prod(axis=1)
        cubic += weight[:, None] * inverse[:, first + k]
    peak = size / np.sqrt(np.maximum(cubic, 1e-6))
    return np.where((cubic > 0) & (peak < 4 * plain), peak, plain)


def _refined(time: Array, table: Array) -> tuple[Array, Array]:
    """More steps, by the interpolation that best predicts every other step from the rest."""
    factor = min(MAX_REFINEMENT, MAX_STEPS // len(time))
    if factor < 2 or len(time) < LEAST_INSTANTS:
        return time, table
    methods: list[Callable[[Array, Array, Array], Array]] = [_linear, _akima, _cubic]
    if table.min() > 1e-12 * table.max() > 0:
        methods.append(_resonant)
    even, odd = table[:30, ::2], table[:30, 1:-1:2]
    errors = [np.sum((method(time[::2], even, time[1:-1:2]) - odd) ** 2) for method in methods]
    places = np.arange((len(time) - 1) * factor + 1) / factor
    at = np.interp(places, np.arange(len(time)), time)
    return at, methods[int(np.argmin(errors))](time, table, at)
