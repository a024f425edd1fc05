"""How HDF5, and so netCDF 4 and MATLAB 7.3, store an array."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array

# The library takes some kB for each chunk that one read touches, written or not.
_CHUNKS_AT_ONCE = 10_000
_CHUNK_BYTES = 200  # what a chunk counts for, however small


def chunk_counts(shape: Sequence[int], chunks: Sequence[int]) -> list[int]:
    return [math.ceil(length / chunk) for length, chunk in zip(shape, chunks)]


def unpacked_bytes(shape: Sequence[int], chunks: Sequence[int] | None, itemsize: int) -> int:
    """A chunk is unpacked whole, however little of it lies within the array."""
    nbytes = math.prod(shape) * itemsize
    if not chunks:
        return nbytes
    count = math.prod(chunk_counts(shape, chunks))
    return max(nbytes, math.prod(chunks) * itemsize, count * _CHUNK_BYTES)


def in_slabs(
    read: Callable[[Any], Array], shape: Sequence[int], chunks: Sequence[int] | None
) -> Array:
    """All of it, from a function that reads a selection."""
    counts = chunk_counts(shape, chunks or shape) if all(shape) else []
    if not chunks or math.prod(counts) <= _CHUNKS_AT_ONCE:
        return np.asarray(read(...))
    axis = counts.index(max(counts))
    step = chunks[axis] * max(_CHUNKS_AT_ONCE * counts[axis] // math.prod(counts), 1)
    before = (slice(None),) * axis
    slabs = [read((*before, slice(k, k + step))) for k in range(0, shape[axis], step)]
    return np.concatenate(slabs, axis)
