"""Output values that mean failure, such as -1 or -9999."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.runs.outputs import shown
from pce_sa.runs.table import Output, RunTable, of_outputs

LEAST_REPEATS = 3
APART = 20  # times the usual gap between runs; a floor or cap has its neighbours far closer


def as_failed_values(given: Any) -> tuple[float, ...]:
    values = np.ravel(np.array([] if given is None else given, object)).tolist()
    if not all(isinstance(value, numbers.Real) for value in values):
        raise InputError(f"failed_values must be a list of numbers, such as [-1]; got {given!r}.")
    return tuple(map(float, values))


def without_failed_values(table: RunTable, values: Sequence[float]) -> RunTable:
    """A value that every run has at some place, as at a common start, means nothing there."""
    if not values or not table.outputs:
        return table
    outputs = {name: _marked(name, output, values) for name, output in table.outputs.items()}
    found = of_outputs(outputs, table.runs, table.logs)
    return replace(found, undefined=table.undefined | found.undefined)


def _marked(name: str, output: Output, values: Sequence[float]) -> Output:
    hit = np.isin(output.flat, values)
    common = (hit | np.isnan(output.flat)).all(axis=0) & (hit.shape[1] > 1)
    rows = (hit & ~common).any(axis=1)
    if output.steps and not common.any():  # interpolation would hide it
        rows |= [np.isin(own, values).any() for _, own in output.steps]
    if not rows.any():
        return output
    table, reason = output.values.copy(), f"output {shown(name)!r} holds one of the failed_values"
    table[rows] = np.nan
    reasons = dict.fromkeys(np.flatnonzero(rows).tolist(), reason) | output.reasons
    return replace(output, values=table, reasons=dict(sorted(reasons.items())))


def likely_marker(values: Array) -> tuple[float, int] | None:
    """A value that many runs share, far outside all the others, and how many."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) < 10:
        return None
    gaps = np.diff(levels)
    for end, near in (0, gaps[1:6]), (-1, gaps[-6:-1]):
        apart = gaps[end] > APART * min(np.median(near), np.median(gaps))
        if counts[end] >= max(LEAST_REPEATS, 3 * np.sort(counts)[-3]) and apart:
            return float(levels[end]), int(counts[end])
    return None
