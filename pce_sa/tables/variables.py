"""An array of a binary file before it is read, and the limits on what may be unpacked."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.tables.header import name_key
from pce_sa.tables.sheets import MAX_CELLS, too_large

MAX_UNPACKED = 40 * MAX_CELLS  # bytes: five times what the largest table takes as doubles
ARRAY_BYTES = 200  # that Python needs for an array, however small


class Unreadable(InputError):
    """One variable cannot be read, though the others can. The message follows its name."""


@dataclass(frozen=True)
class Size:
    cells: int = 0
    nbytes: int = 0

    @classmethod
    def total(cls, sizes: Iterable[Self]) -> Self:
        sizes = list(sizes)
        return cls(sum(size.cells for size in sizes), sum(size.nbytes for size in sizes))

    @property
    def fits(self) -> bool:
        return self.cells <= MAX_CELLS and self.nbytes <= MAX_UNPACKED

    def check(self, path: Path) -> None:
        if self.cells > MAX_CELLS:
            raise too_large(path)
        if self.nbytes > MAX_UNPACKED:
            raise unpacks_too_large(path)


def unpacks_too_large(path: Path) -> InputError:
    return InputError(
        f"{path} unpacks to over {MAX_UNPACKED // 10**6} MB, the limit for what is read of a "
        "binary file; save the variables that you need in a file of their own."
    )


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    nbytes: int  # that reading it unpacks
    read: Callable[[], Any]
    unit: str = ""
    labels: Mapping[int, str] | None = None  # of an enumeration

    @classmethod
    def of(cls, value: Any, unit: str = "") -> "Variable":
        """From what is in memory."""
        if isinstance(value, Variable):
            return value
        if not hasattr(value, "shape"):
            value = np.asarray(value)
        return cls(value.shape, value.nbytes, lambda: value, unit)

    @property
    def size(self) -> Size:
        return Size(math.prod(self.shape), self.nbytes)


def unreadable(reason: str) -> Variable:
    def refuse() -> NoReturn:
        raise Unreadable(reason)

    return Variable((), 0, refuse)


#: What was left packed for its size, so that the names inside it are unknown.
UNOPENED = Variable((), MAX_UNPACKED + 1, unreadable("is too large").read)


def within_limits(
    path: Path,
    sizes: Mapping[str, Size],
    wanted: Sequence[Any] | None,
    members: Mapping[str, Sequence[str]] | None = None,
) -> list[str]:
    """The variables to unpack, in a format that unpacks each whole.

    `members` are the names within each, if the format tells them beforehand.
    """
    if not wanted or not all(isinstance(name, str) for name in wanted):
        Size.total(sizes.values()).check(path)
        return list(sizes)
    holders = [
        [name for name in sizes if _mentions(request, members[name] if members else [name])]
        for request in wanted
    ]
    chosen = {name for names in holders for name in names}
    total = Size.total(sizes[name] for name in chosen)
    total.check(path)
    if not (all(holders) if members else set(wanted) <= chosen):  # it may be a member of any
        for name in sorted(sizes.keys() - chosen, key=lambda name: (sizes[name].nbytes, name)):
            if (more := Size.total([total, sizes[name]])).fits:
                total = more
                chosen.add(name)
    return [name for name in sizes if name in chosen]


def _mentions(request: str, names: Iterable[str]) -> bool:
    """As "db(run.gain[2])" does "run" and "gain"."""
    whole = name_key(request)
    keys = (key for key in map(name_key, names) if key in whole)
    return any(re.search(rf"(^|[/.(]){re.escape(key)}($|[/.)\[@])", whole) for key in keys)


def with_gaps(values: Array, missing: Array) -> Array:
    """NaN in place of a missing number, and None in place of other values."""
    if not np.any(missing):
        return values
    if values.dtype.kind in "iufc":
        return np.where(missing, np.nan, values)
    return np.where(missing, np.array(None), values.astype(object))


def decoded(value: Any) -> Any:
    """Bytes as text; all else as it is."""
    return value.decode(errors="replace") if isinstance(value, bytes) else value
