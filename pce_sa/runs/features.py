"""Single numbers from a series or field: its peak, its integral, a first crossing, a probe."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.runs.field import Field


def _top(time: Array, values: Array) -> tuple[float, float]:
    """The time and height of the peak. Between steps it is the top of a parabola through three."""
    k = int(values.argmax())
    if 0 < k < len(time) - 1 and values[k - 1] < values[k] > values[k + 1]:
        steps = np.diff(time[k - 1 : k + 2])
        if steps.min() > 0.2 * steps.max():  # else it is a jump or a kink that the solver found
            curve = np.polynomial.Polynomial.fit(time[k - 1 : k + 2], values[k - 1 : k + 2], 2)
            (top,) = curve.deriv().roots()
            return float(top), float(curve(top))
    return float(time[k]), float(values[k])


def first_crossing(time: Array, values: Array, level: float) -> float:
    """From whichever side the series starts on; NaN if it never gets there."""
    reached = np.flatnonzero((values - level) * np.sign(values[0] - level) <= 0)
    if not len(reached) or reached[0] == 0:
        return float(time[0]) if len(reached) else np.nan
    k = reached[0]
    part = (level - values[k - 1]) / (values[k] - values[k - 1])
    return float(time[k - 1] + part * (time[k] - time[k - 1]))


def _probe(time: Array, values: Array, at: list[float]) -> float:
    if len(at) != 1 or not time[0] <= at[0] <= time[-1]:
        raise InputError(f"A probe of a series is one of its times; got {at}.")
    return float(np.interp(at[0], time, values))


FEATURES: dict[str, Callable[..., float]] = {
    "max": lambda time, values: _top(time, values)[1],
    "min": lambda time, values: -_top(time, -values)[1],
    "time_of_max": lambda time, values: _top(time, values)[0],
    "time_of_min": lambda time, values: _top(time, -values)[0],
    "final": lambda time, values: float(values[-1]),
    "integral": lambda time, values: float(np.trapezoid(values, time)),
    "mean": lambda time, values: float(np.trapezoid(values, time) / np.ptp(time)),
    "crossing": first_crossing,
    "probe": _probe,
}
_OVER_A_MESH = ("max", "min", "mean", "integral")


def feature(take: str, output: Any, **options: Any) -> Any:
    """Of a field it is taken over the mesh, so that one over time gives a series."""
    if not isinstance(output, Field):
        return FEATURES[take](output.time, output.values, **options)
    if take not in (*_OVER_A_MESH, "probe"):
        raise InputError(f"A field has no {take}; take one of {listing(_OVER_A_MESH)} or 'probe'.")
    return output.at(options["at"]) if take == "probe" else getattr(output, take)()


def taken(features: Mapping[str, tuple[str, Callable[[Any], Any]]], /, **outputs: Any) -> Any:
    """Each derived output whose source is among `outputs`."""
    return {name: take(outputs[of]) for name, (of, take) in features.items() if of in outputs}
