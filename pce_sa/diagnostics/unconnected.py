"""Inputs that changed no output by one bit."""

from collections.abc import Iterable, Sequence

import numpy as np

from pce_sa.arrays import Array, dense_ranks
from pce_sa.errors import listing


def unconnected(x: Array, outputs: Sequence[Array]) -> list[int]:
    """Those for which there are runs that differ in it alone, and all of these are the same.

    `outputs` have a row a run, with NaN for a failure. If none of them varies, nothing is said.
    """
    failed = np.all([np.isnan(own[:, 0]) for own in outputs], axis=0)
    if failed.all() or not any(
        _differ(own, np.arange(len(x) - 1), np.arange(1, len(x))) for own in outputs
    ):
        return []
    codes = dense_ranks(x.T).astype(np.uint64)
    if (codes.max(axis=1) == len(x) - 1).sum() > 1:  # as in a sample, where all runs differ in all
        return []
    parts = (codes + 1) * np.random.default_rng(0).integers(
        2**63, size=(len(codes), 1), dtype=np.uint64
    )
    whole, found = parts.sum(axis=0), []
    for i, own in enumerate(codes):
        order = np.argsort(others := whole - parts[i], kind="stable")
        a, b = order[:-1], order[1:]
        pairs = (others[a] == others[b]) & (own[a] != own[b])
        a, b = a[pairs], b[pairs]
        alike = (failed[a] == failed[b]).all() and not failed[a].all()
        if alike and not any(_differ(values, a, b) for values in outputs):
            found.append(i)
    return found


def _differ(values: Array, a: Array, b: Array) -> bool:
    """A few pairs mostly show it."""
    start, size = 0, 8
    while start < len(a):
        part = slice(start, start + size)
        first, second = values[a[part]], values[b[part]]
        if ((first != second) & ~np.isnan(first + second)).any():
            return True
        start, size = start + size, min(8 * size, max(2**20 // values.shape[1], 8))
    return False


def in_words(names: Iterable[str]) -> str:
    return (
        f"Changing {listing(names)} changed no output by one bit in these runs, so it is more "
        "likely unconnected than unimportant. Check that the model uses it: a compiler may fold a "
        "parameter into an FMU as a constant, a deck may set it twice, or outputs may be printed "
        "with too few digits."
    )
