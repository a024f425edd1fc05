"""SPICE's raw files, in text or binary, as ngspice, Xyce, LTspice and QSPICE write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError


@dataclass(frozen=True)
class Plot:
    """One analysis."""

    titles: Sequence[str]
    arrays: dict[str, Array]


def is_raw(data: bytes) -> bool:
    head = data[:4000].replace(b"\0", b"").removeprefix(b"\xff\xfe")
    return head.startswith(b"Title:") and bool(re.search(rb"\nNo\. Variables:", head))


def plots(path: Path, data: bytes) -> list[Plot]:
    data = data.removeprefix(b"\xff\xfe")
    encoding, position = "utf-16-le" if data[1:2] == b"\0" else "latin-1", 0
    found: list[Plot] = []
    marks = (f"\n{word}:{end}" for word in ("Binary", "Values") for end in ("\n", "\r\n"))
    body = re.compile(b"|".join(re.escape(mark.encode(encoding)) for mark in marks))
    try:
        while mark := body.search(data, position):
            header = data[position : mark.start()].decode(encoding).replace("\r", "")
            listed = header.partition("\nVariables:")[2].strip().split("\n")
            names = [line.split()[1] for line in listed]
            facts = dict(re.findall(r"(?m)^([\w. ]+):[ \t]*(.*)", header))
            if mark[0].decode(encoding).startswith("\nBinary"):
                columns, position = _binary(data, mark.end(), facts, len(names))
            else:
                columns, position = _text(data, mark.end(), facts, len(names), encoding)
            found += _steps(facts, dict(zip(names, columns)))
        if not found:
            raise ValueError("it has no values")
    except (ValueError, LookupError) as error:
        raise InputError(
            f"{path} is not a whole SPICE raw file ({error}); look in the simulator's log for why "
            "it stopped."
        ) from None
    return found


def _binary(data: bytes, start: int, facts: dict[str, str], width: int) -> tuple[list[Array], int]:
    flags, writer = facts["Flags"].lower(), facts.get("Command", "").lower()
    points, first, rest = int(facts["No. Points"]), "<f8", "<f8"
    if "complex" in flags:
        first, rest = "<f8" if "qspice" in writer else "<c16", "<c16"
    elif "ltspice" in writer and "double" not in flags:
        rest = "<f4"
    types = [first, *[rest] * (width - 1)]
    # With FastAccess, each variable's values lie together.
    layout = np.dtype([("", own, (points,) * ("fastaccess" in flags)) for own in types])
    rows = 1 if "fastaccess" in flags else points
    if not points or start + rows * layout.itemsize > len(data):
        raise ValueError("its values stop early")
    table = np.frombuffer(data, layout, rows, start)
    return [table[name].ravel() for name in layout.names or ()], start + table.nbytes


def _text(
    data: bytes, start: int, facts: dict[str, str], width: int, encoding: str
) -> tuple[list[Array], int]:
    ends = (data.find(word.encode(encoding), start) for word in ("Title:", "Plotname:"))
    end = min((k for k in ends if k >= 0), default=len(data))
    parts, points = 1 + ("complex" in facts["Flags"].lower()), int(facts["No. Points"])
    words = data[start:end].decode(encoding).replace(",", " ").split()
    if not points or len(words) < points * (1 + parts * width):
        raise ValueError("its values stop early")
    # Each point begins with its number.
    table = np.array(words[: points * (1 + parts * width)], float).reshape(points, -1)[:, 1:]
    return list((table.copy().view(complex) if parts == 2 else table).T), end


def _steps(facts: dict[str, str], arrays: dict[str, Array]) -> Iterator[Plot]:
    """LTspice writes the steps of a parameter one after the other."""
    name, title = next(iter(arrays)), facts["Plotname"].strip()
    if name.lower() in ("time", "frequency"):  # LTspice marks compressed points by a minus
        arrays[name] = abs(arrays[name].real) + float(facts.get("Offset", 0))
    axis = arrays[name]
    starts = np.flatnonzero(axis == axis[0]) if "stepped" in facts["Flags"].lower() else [0]
    for k, (a, b) in enumerate(zip(starts, [*starts[1:], None])):
        own = f"{title}, step {k + 1}" if len(starts) > 1 else title
        yield Plot([own], {key: values[a:b] for key, values in arrays.items()})
