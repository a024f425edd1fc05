"""The input of a stochastic simulator that seeds its random numbers."""

import hashlib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pce_sa.arrays import Array

LARGEST = 2**31 - 1  # that every language takes; 0 is left out, as some take it to mean the clock


@dataclass(frozen=True)
class RandomSeed:
    """An input that gives each run a whole number of its own.

    It is the same whenever the study is repeated. What varies with it is reported as noise. It is
    not among the result's `names`.

    Examples
    --------
    >>> Inputs({**inputs, "seed": RandomSeed()}).names
    ['load', 'span']
    """


def seeds_for(name: str, x: Array, study_seed: int) -> Array:
    """By each row's values and how often it has come before, so that a store finds its runs."""
    seen: Counter[bytes] = Counter()
    seeds = np.empty(len(x), int)
    for k, row in enumerate(x.astype("<f8") + 0.0):
        seen[key := row.tobytes()] += 1
        digest = hashlib.sha256(key + f"{name} {study_seed} {seen[key]}".encode()).digest()
        seeds[k] = 1 + int.from_bytes(digest[:8], "little") % LARGEST
    return seeds
