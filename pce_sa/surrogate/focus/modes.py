"""Which runs belong to which failure mode, where an output is the worst of several.

One smooth fit takes the few runs of a second mode for a ripple, and misses the region in which
that mode fails.
"""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.focus.learning import enough_runs, leading_columns, stationary_process
from pce_sa.surrogate.wrappers.envelope import largest_of_planes

MOST_MODES = 6
GROWTH_ROUNDS = 6
SEED = 0.8  # the share of a plane's runs, the nearest to it, from which a mode is grown
# A run is outside a mode if it lies above it by so many errors, and by that share of the runs' sd.
OUTSIDE, LEAST_GAP = 4.0, 0.01
CLEARLY_OUTSIDE = (8.0, 0.15)  # the same, for at least one run of a further mode


def modes_of(space: Space, x: Array, y: Array, rows: Array) -> list[Array]:
    """Those `rows` of the runs, split so that the values `y` are smooth in each part."""
    found: list[Array] = []
    xi, y = space.standardise(x) @ leading_columns(space), y / (y.std() or 1)
    while len(rows) > enough_runs(space) and len(found) < MOST_MODES - 1:
        seed = _on_largest_plane(xi[rows], y[rows], enough_runs(space))
        if (own := _grown(space, x[rows], y[rows], seed)).all():
            break
        found, rows = [*found, rows[own]], rows[~own]
    return [*found, rows]


def _grown(space: Space, x: Array, y: Array, own: Array) -> Array:
    """A forward search (Atkinson and Riani 2000): a run joins if the others do not lie below it."""
    for _ in range(GROWTH_ROUNDS):
        if own.all() or own.sum() < enough_runs(space) or not np.ptp(y[own]):
            return np.ones(len(y), bool)
        process, rows = stationary_process(space, x[own], y[own, None]), np.flatnonzero(own)
        values, variance = process.left_out(x, y[own, None], rows)
        gaps = y - values[:, 0]
        errors = gaps / np.sqrt(variance * np.mean((gaps**2 / variance)[own]) + 1e-24)
        before, own = own, (errors < OUTSIDE) | (gaps < LEAST_GAP)
        if not ((errors > CLEARLY_OUTSIDE[0]) & (gaps > CLEARLY_OUTSIDE[1])).any():
            return np.ones(len(y), bool)
        if (own == before).all():
            break
    return own


def _on_largest_plane(xi: Array, y: Array, least: int) -> Array:
    """Of as many planes as generalised cross-validation likes."""
    design, found, rng = np.column_stack([np.ones(len(y)), xi]), [], np.random.default_rng(0)
    for count in range(1, MOST_MODES + 1):
        gaps, which = largest_of_planes(design, y - y.mean(), count, rng)
        if (counts := np.bincount(which)).max() < least:
            break
        own, free = which == counts.argmax(), len(y) - counts.clip(max=design.shape[1]).sum()
        near = np.sort(abs(gaps[own]))[max(int(SEED * own.sum()), least) - 1]
        found.append(((gaps @ gaps + 1e-6) / max(free, 1) ** 2, own & (abs(gaps) <= near)))
    return min(found, key=lambda each: each[0])[1]
