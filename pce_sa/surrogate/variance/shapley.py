"""Shapley effects of dependent inputs (Owen 2014; Song, Nelson and Staum 2016)."""

import itertools

import numpy as np
from scipy import special

from pce_sa.arrays import Array
from pce_sa.surrogate.variance.conditioning import Conditioning, Explained
from pce_sa.surrogate.variance.decomposition import T_95


def dependent_shapley(conditioning: Conditioning, seed: int) -> tuple[Array, Array]:
    """Let the inputs arrive in random order, and credit each with the variance it adds.

    A term with `a` independent inputs counts only once they have all arrived. The chance that
    they come before the k-th of m dependent inputs is `early[k]`, so they need no sampling.
    """
    dependent, involves = conditioning.dependent, conditioning.involves
    m, a = len(dependent), involves.sum(axis=1)
    early = special.poch(np.arange(m + 2.0)[:, None], a) / special.poch(m + 1, a)
    early[0] = 0
    last_of_term = np.diff(early, axis=0) / np.maximum(a, 1)

    def credit(given: Array, joined: Array, leaving: Array, chance: float, value: Array) -> Array:
        """`joined` and `leaving`: how often each input was the last to come, or is the next."""
        size = given.sum()
        weights = involves.T * (chance * last_of_term[size])
        weights[dependent] = np.outer(joined, early[size]) - np.outer(leaving, early[size + 1])
        return np.tensordot(weights, value, 1)

    def every_subset(explained: Explained, _: np.random.Generator) -> Array:
        total = np.zeros(())
        for bits in itertools.product((False, True), repeat=m):
            given, size = np.array(bits), sum(bits)
            chance = 1 / special.comb(m, size)
            joined, leaving = given * chance / max(size, 1), ~given * chance / max(m - size, 1)
            total = total + credit(given, joined, leaving, chance, explained(given))
        return total

    affordable = conditioning.affordable_subsets
    orders = max(2, affordable // (2 * m))  # each is taken in reverse too

    def some_orders(explained: Explained, rng: np.random.Generator) -> Array:
        total, chance = np.zeros(()), 1 / (2 * orders)
        for forward in (rng.permutation(m) for _ in range(orders)):
            for rank, size in itertools.product((forward, m - 1 - forward), range(m + 1)):
                joined, leaving = chance * (rank == size - 1), chance * (rank == size)
                total = total + credit(rank < size, joined, leaving, chance, explained(rank < size))
        return total

    method, subsets = (every_subset, 2**m) if 2**m <= affordable else (some_orders, 2 * orders * m)
    effects, error = conditioning.estimate(method, subsets, seed)
    return effects, error + conditioning.bias / T_95
