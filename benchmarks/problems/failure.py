"""Rare failures: published problems, and the levels that any model exceeds with a given chance."""

import numpy as np
from scipy import special, stats

from .zoo import Model

SCORES = np.linspace(-8, 8, 6401)


def lognormal(mean, sd):
    spread = np.log1p((sd / mean) ** 2)
    return stats.lognorm(spread**0.5, scale=mean * np.exp(-spread / 2))


def gumbel(mean, sd):
    scale = sd * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _midspan(x):
    """The deflection of the 23-bar Warren truss (Lee and Kwak 2006), by virtual work."""

    def moment(at, s):
        return np.minimum.outer(at, s) * (24 - np.maximum.outer(at, s)) / 24

    def shear(at, s):
        return np.greater.outer(at, s) - at[:, None] / 24

    loads, middle = np.arange(2, 24, 4), np.array([12])
    cuts, cells = np.arange(2, 24, 2), np.arange(1, 24, 2)
    chords = x[:, 4:] @ moment(loads, cuts) @ moment(middle, cuts)[0]
    diagonals = x[:, 4:] @ shear(loads, cells) @ shear(middle, cells)[0] * 2 * 8**0.5
    return chords / (x[:, 0] * x[:, 2]) + diagonals / (x[:, 1] * x[:, 3])


def _four_branches(x):
    """Waarts (2000), with k = 7."""
    along, across = (x[:, 0] + x[:, 1]) / 2**0.5, x[:, 0] - x[:, 1]
    return np.maximum(abs(along) - 3 - 0.1 * across**2, abs(across) - 7 / 2**0.5)


_bars = [lognormal(2.1e11, 2.1e10)] * 2 + [lognormal(2e-3, 2e-4), lognormal(1e-3, 1e-4)]
_warren = Model(_bars + [gumbel(5e4, 7.5e3)] * 6, _midspan)
# The model, its threshold, the published probability, and the budget.
PUBLISHED = {
    "warren": (_warren, 0.12, 1.52e-3, 70),
    "warren_rare": (_warren, 0.14, 3.45e-5, 120),
    "four_branches": (Model([stats.norm()] * 2, _four_branches), 0.0, 2.22e-3, 70),
}


def of_scores(model):
    """The model as a function of normal scores."""
    tail = special.ndtr(-abs(SCORES))
    tables = [np.where(SCORES < 0, law.ppf(tail), law.isf(tail)) for law in model.laws]

    def function(w):
        place = (w.clip(-8, 7.999) + 8) / (SCORES[1] - SCORES[0])
        cell = place.astype(int)
        low, high = (np.transpose([t[c + k] for t, c in zip(tables, cell.T)]) for k in (0, 1))
        x = low + (place - cell) * (high - low)
        return np.concatenate(
            [model.function(own) for own in np.array_split(x, len(x) // 4096 + 1)]
        )

    return function


def subsets(function, width, count, rng):
    """Subset simulation (Au and Beck 2001). Yields points and values for ever, each time those
    that lie in the top tenth of the ones before."""
    w = rng.normal(size=(count, width))
    y, step = function(w), 0.6
    while True:
        yield w, y
        top = np.argsort(y)[-(count // 10) :]
        level, chain = y[top[0]], [(w[top], y[top])]
        for _ in range(10):
            at, value = chain[-1]
            moved = np.sqrt(1 - step**2) * at + step * rng.normal(size=at.shape)
            taken = (new := function(moved)) >= level
            chain.append((np.where(taken[:, None], moved, at), np.where(taken, new, value)))
            step = min(step * np.exp(taken.mean() - 0.4), 1)
        w, y = map(np.concatenate, zip(*chain[1:]))


def levels(model, count=400_000):
    """Those exceeded with probability 0.1, 0.01, ... 1e-6, which is then right to about 2%."""
    found = subsets(of_scores(model), len(model.laws), count, np.random.default_rng(0))
    return [float(np.quantile(y, 0.9)) for _, (_, y) in zip(range(6), found)]


def regions(seed):
    """A model that fails in two to four separate regions, which are about as likely but differ in
    steepness; its threshold is 0. Also its exact probability, from 1e-6 to 1e-3.

    For an odd seed each mode is a curved function, with the same limit. `whole` has each."""
    rng = np.random.default_rng(seed)
    d = rng.integers(3, 11)
    count = min(rng.integers(2, 5), d)
    directions, slopes = (
        stats.ortho_group.rvs(d, random_state=rng)[:count],
        rng.uniform(0.5, 2, count),
    )
    chances = 10 ** rng.uniform(-6, -3) * rng.dirichlet([3] * count)
    both = np.arange(count) < rng.integers(2)  # the first may fail on either side
    levels = -special.ndtri(chances / (1 + both))

    bends, tilts = rng.uniform(0.05, 0.25, count), 0.1 * rng.normal(size=(d, count)) / d**0.5

    def modes(x):
        along = x @ directions.T
        beyond = np.where(both, abs(along), along) - levels
        if seed % 2:
            beyond = np.expm1(bends * beyond) / bends * np.exp(x @ tilts)
        return slopes * beyond

    model = Model([stats.norm()] * d, lambda x: modes(x).max(axis=1), modes)
    return model, 1 - np.prod(1 - chances)


def utilisations(seed):
    """The worst of two to four ratios of load to resistance, whose scatter differs from 6% to 35%;
    it fails above 1. Also its probability, from 1e-5 to 1e-3.

    Each has a lognormal resistance of its own, and they share one or two loads. `whole` has each.
    """
    rng = np.random.default_rng([seed, 7])
    count, loads = rng.integers(2, 5), rng.integers(1, 3)
    scatter = np.geomspace(rng.uniform(0.06, 0.1), rng.uniform(0.22, 0.35), count)
    powers = rng.uniform(0.15, 0.6, (count, 1)) * rng.dirichlet([1] * loads, count)
    powers *= scatter[:, None] / 0.2
    laws = [stats.lognorm(cov * 0.85) for cov in scatter]
    laws += [gumbel(1, 0.2) if rng.integers(2) else lognormal(1, 0.2) for _ in range(loads)]
    laws += [stats.norm(1, 0.03)] * rng.integers(4)  # dimensions, which all depend on a little
    weak = rng.normal(size=(count, len(laws) - count - loads)) * scatter[:, None] * 2

    def ratios(x):
        return np.exp(np.log(x[:, count:]) @ np.hstack([powers, weak]).T) / x[:, :count]

    # Given all else, each resistance fails on its own, so the chance is a smooth integral.
    w = 1.5 * special.ndtri(stats.qmc.Sobol(len(laws), rng=0).random(2**16))
    weights = np.exp(-(w[:, count:] ** 2).sum(axis=1) * (1 - 1.5**-2) / 2)
    x = Model(laws, None).from_unit(special.ndtr(w).clip(1e-15, 1 - 1e-15))
    demands, weights = np.log(ratios(x) * x[:, :count]), weights / weights.sum()

    def chances(logs):
        return special.ndtr((demands - logs) / (0.85 * scatter))

    wanted, logs = 10 ** rng.uniform(-5, -3) * rng.dirichlet([3] * count), 4 * scatter
    for _ in range(30):
        logs += scatter * (special.ndtri(weights @ chances(logs)) - special.ndtri(wanted)) * 0.8

    def modes(x):
        return ratios(x) / np.exp(logs)

    model = Model(laws, lambda x: modes(x).max(axis=1), modes)
    return model, float(weights @ (1 - np.prod(1 - chances(logs), axis=1)))
