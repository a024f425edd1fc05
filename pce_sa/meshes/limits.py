"""The limit on what a mesh file may unpack to, checked before any of it is read."""

import math
from typing import Any

MAX_BYTES = 2_000_000_000
NUMBER_BYTES = 8  # numbers are held in double precision


class TooLarge(Exception):
    """`reading` words it, with the file's name."""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge


def dataset_bytes(dataset: Any) -> int:
    """Of one in HDF5, which unpacks a chunk whole, however little of it is in use."""
    count = max(math.prod(dataset.shape or ()), math.prod(dataset.chunks or ()))
    return count * max(NUMBER_BYTES, dataset.dtype.itemsize)


def group_bytes(group: Any) -> int:
    """Of all the datasets within an HDF5 group."""
    members: list[Any] = []
    group.visititems(lambda _, member: members.append(member))
    return sum(dataset_bytes(member) for member in members if hasattr(member, "chunks"))
