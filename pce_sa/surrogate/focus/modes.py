"""Which runs belong to which failure mode, where an output is the worst of several.

One smooth fit takes the few runs of a second mode for a ripple, and misses the region in which
that mode fails.
"""

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.surrogate.focus.learning import enough_runs, leading_columns, stationary_process

MOST_MODES = 6
STARTS, ROUNDS = 8, 12  # of the search for a further plane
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
    """Fits the largest of several planes (Magnani and Boyd 2009), as many as generalised
    cross-validation likes."""
    design, found = np.column_stack([np.ones(len(y)), xi]), []
    planes = np.linalg.lstsq(design, y)[0][None]
    for _ in range(MOST_MODES):
        values = planes @ design.T
        which, gaps = values.argmax(axis=0), y - values.max(axis=0)
        counts = np.bincount(which)
        if counts.max() < least:
            break
        own, free = which == counts.argmax(), len(y) - counts.clip(max=design.shape[1]).sum()
        near = np.sort(abs(gaps[own]))[max(int(SEED * own.sum()), least) - 1]
        found.append(((gaps @ gaps + 1e-6) / max(free, 1) ** 2, own & (abs(gaps) <= near)))
        # A further plane starts through a run that lies high, and takes over halfway to it.
        high = np.argsort(-gaps)[:STARTS]
        reach = np.column_stack([-(xi[high] ** 2).sum(axis=1) / 2, xi[high]])
        more = planes[which[high]] + reach * (gaps[high] / (1e-9 - reach[:, 0]))[:, None]
        tried = np.concatenate([np.tile(planes, (len(high), 1, 1)), more[:, None]], axis=1)
        planes = _best_refitted(tried, design, y)
    return min(found, key=lambda each: each[0])[1]


def _best_refitted(tried: Array, design: Array, y: Array) -> Array:
    """`tried` is (starts, planes, coefficients). A plane with few runs moves least."""
    for _ in range(ROUNDS):
        values = tried @ design.T
        own = design.T * (values >= values.max(axis=1, keepdims=True))[..., None, :]
        gram = own @ design + 0.01 * np.eye(design.shape[1])
        tried = tried + np.linalg.solve(gram, own @ (y - values)[..., None])[..., 0]
    return tried[((y - (tried @ design.T).max(axis=1)) ** 2).sum(axis=1).argmin()]
