"""Seeds and quasi-random normal scores."""

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

from pce_sa.arrays import Array, Seed
from pce_sa.errors import InputError
from pce_sa.inputs.laws import MAX_SCORE


def seed_of(rng: Seed) -> int:
    """One integer for `rng`. None gives a fixed one, so that a rerun finds its stored runs."""
    if rng is None:
        return 0
    if isinstance(rng, int | np.integer) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**62))
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number of at least 0 or a numpy Generator; got {rng!r}."
        ) from None


def sobol_scores(count: int, width: int, rng: np.random.Generator | int = 0) -> Array:
    """The first `count` points of a scrambled Sobol' sequence, as normal scores."""
    engine = qmc.Sobol(width, rng=np.random.default_rng(rng))
    points = np.vstack([engine.random(1), engine.random(count - 1)])
    return special.ndtri(points + 2.0**-31)


def scores_with_tails(count: int, width: int) -> tuple[Array, Array]:
    """Normal scores that reach the end of every tail, and the weights that make them fair.

    Each is drawn from q = (1 - a) phi + a / (2 M) on (-M, M), and weighs phi / q. With
    a = 1 / (d + 1), no point weighs over e (a defensive mixture; Hesterberg 1995).
    """
    a, z = 1 / (width + 1), np.linspace(-MAX_SCORE, MAX_SCORE, 2**12)
    below = (1 - a) * special.ndtr(z) + a * (z + MAX_SCORE) / (2 * MAX_SCORE)
    scores = np.interp(special.ndtr(sobol_scores(count, width)), below, z)
    phi = stats.norm.pdf(scores)
    return scores, np.prod(phi / ((1 - a) * phi + a / (2 * MAX_SCORE)), axis=1)


def probe_scores(
    width: int, columns: int = 1, most: int = 2048, *, least: int = 128, values: int = 2**18
) -> Array:
    """A fixed fair sample, of fewer points where their `columns` would pass so many `values`."""
    count = min(max(values / columns, least), most)
    return sobol_scores(2 ** int(np.log2(count)), width)
