"""Sobol' indices by sampling a cheap function, as a check on the coefficients."""

from collections.abc import Callable, Sequence

import numpy as np

from pce_sa.arrays import Z_95, Array, blocks, share
from pce_sa.errors import InputError, listing, whole_number
from pce_sa.inputs.sampling import sobol_scores
from pce_sa.inputs.space import Space
from pce_sa.surrogate.layout import Layout, constant_columns
from pce_sa.surrogate.variance.decomposition import Decomposition

METHODS = {
    "martinez": "Martinez' estimator",
    "saltelli": "Saltelli's estimator",
    "double_loop": "a double loop",
}
MAX_VALUES = 2**26  # samples times instants

#: From normal scores (n, d) to values (n, columns).
Function = Callable[[Array], Array]


def check_options(method: str, samples: int, columns: int = 1) -> int:
    if method not in METHODS:
        raise InputError(f"method must be one of {listing(METHODS)}; got {method!r}.")
    return whole_number("samples", samples, 64, max(64, min(2**22, MAX_VALUES // columns)))


class MonteCarlo(Decomposition):
    """The intervals are those of random sampling, and so err wide on these Sobol' points."""

    def __init__(
        self,
        space: Space,
        function: Function,
        layout: Callable[[], Layout],
        method: str,
        samples: int,
        seed: int,
    ):
        self.space, self._function, self._estimator = space, function, method
        self.method = f"{METHODS[method]} on {samples:,} samples"
        self._a, self._b = np.hsplit(sobol_scores(samples, 2 * len(space), rng=seed), 2)
        at_a = function(self._a)
        self.layout, self._mean = layout(), at_a.mean(axis=0)
        constant = constant_columns(at_a, self.layout)
        self._sd = np.where(constant, np.inf, at_a.std(axis=0))
        self.variance = np.where(constant, 0, self._sd**2)
        self._at_a = (at_a - self._mean) / self._sd
        self._at_b = self._at_a if method == "double_loop" else self._values(self._b)
        self.sizes = np.array([samples >> k for k in range(8) if samples >> k >= 64][::-1])
        self._known: dict[tuple[int, ...], Array] = {}
        estimates = np.stack([self._group([i]) for i in range(len(space.names))], axis=-2)
        self.shares, self.bounds = estimates[-1, :, 0], estimates[-1, :, 1:]
        weights = self.variance * self.layout.weights
        self.history = share(np.nan_to_num(estimates) @ weights, weights.sum())

    def closed(self, members: Sequence[int]) -> Array:
        return self._group(members)[-1, 0, 0]

    def total(self, members: Sequence[int]) -> Array:
        return self._group(members)[-1, 1, 0]

    def _values(self, scores: Array) -> Array:
        return (self._function(scores) - self._mean) / self._sd

    def _group(self, members: Sequence[int]) -> Array:
        """(sizes, closed | total, estimate | low | high, columns)."""
        key = tuple(members)
        if key not in self._known:
            inside = np.isin(self.space.owners, members)
            if self._estimator == "double_loop":
                self._known[key] = self._double_loop(inside)
            else:
                mixed = (
                    self._at_b if inside.all() else self._values(np.where(inside, self._b, self._a))
                )
                estimator = _martinez if self._estimator == "martinez" else _saltelli
                self._known[key] = np.array(
                    [estimator(self._at_a[:n], self._at_b[:n], mixed[:n]) for n in self.sizes]
                )
        return self._known[key]

    def _double_loop(self, inside: Array) -> Array:
        """Brute force: for each outer point, the variance over a fresh inner sample."""
        inner, samples = 16, len(self._a)
        # Scrambled rows, so that the inner points are independent of the outer one.
        order = np.random.default_rng(len(self._known)).permutation(samples)
        left = []
        for held in (inside, ~inside):
            outer = np.repeat(self._a[: samples // inner], inner, axis=0)
            values = self._values(np.where(held, outer, self._b[order[: len(outer)]]))
            left.append(values.reshape(-1, inner, values.shape[1]).var(axis=1, ddof=1))
        estimates = []
        for n in self.sizes // inner:
            unexplained, total = (
                _mean_with_interval(part[:n], self._at_a[: n * inner] ** 2) for part in left
            )
            estimates.append([(1 - unexplained)[[0, 2, 1]], total])
        return np.array(estimates)


def _martinez(a: Array, b: Array, mixed: Array) -> Array:
    """Correlations, with intervals by Fisher's transform (Martinez 2011)."""

    def correlation(x: Array, y: Array) -> Array:
        value = np.empty(x.shape[1])
        for columns in blocks(x.shape[1], len(x), 2**21):
            p, q = (part[:, columns] - part[:, columns].mean(axis=0) for part in (x, y))
            value[columns] = share(
                (p * q).sum(axis=0), np.sqrt((p * p).sum(axis=0) * (q * q).sum(axis=0))
            )
        centre = np.arctanh(np.clip(value, -1 + 1e-15, 1 - 1e-15))
        margin = Z_95 / np.sqrt(len(x) - 3)
        return np.array([value, np.tanh(centre - margin) - 1e-12, np.tanh(centre + margin) + 1e-12])

    return np.array([correlation(b, mixed), (1 - correlation(a, mixed))[[0, 2, 1]]])


def _saltelli(a: Array, b: Array, mixed: Array) -> Array:
    """Saltelli et al. (2010), with Jansen's estimate of the total."""
    squares = (a**2 + b**2) / 2
    return np.array(
        [_mean_with_interval(part, squares) for part in (b * (mixed - a), (a - mixed) ** 2 / 2)]
    )


def _mean_with_interval(terms: Array, squares: Array) -> Array:
    """mean(terms) / mean(squares), and its interval by the central limit theorem."""
    whole = squares.mean(axis=0)
    value = share(terms.mean(axis=0), whole)
    error = np.sqrt(terms.var(axis=0) / len(terms) + value**2 * squares.var(axis=0) / len(squares))
    margin = Z_95 * share(error, whole) + 1e-12
    return np.array([value, value - margin, value + margin])
