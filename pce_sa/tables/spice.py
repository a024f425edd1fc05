"""SPICE's raw files, in text or binary, as ngspice, Xyce, LTspice and QSPICE write them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.tables.variables import Variable, unreadable

# By a vector's type. A phase is in radians or degrees, by a setting that the file does not keep.
_UNITS = {
    "time": "s",
    "frequency": "Hz",
    "voltage": "V",
    **dict.fromkeys(("current", "device_current", "subckt_current"), "A"),
    **dict.fromkeys(("impedance", "res-sweep"), "ohm"),
    "admittance": "S",
    "power": "W",
    "capacitance": "F",
    "charge": "C",
    "temp-sweep": "degC",
}


@dataclass(frozen=True)
class Plot:
    """One analysis. Its first vector is the scale."""

    titles: Sequence[str]
    vectors: dict[str, Variable]

    def of_one_length(self, wanted: Sequence[Any]) -> dict[str, Variable]:
        """For a table that is not asked for by names alone. The vectors keep their positions."""
        if wanted and all(isinstance(name, str) for name in wanted):
            return self.vectors
        names = list(self.vectors)
        asked = [names[k] for k in wanted if isinstance(k, int) and -len(names) <= k < len(names)]
        shape = self.vectors[asked[-1] if asked else names[0]].shape
        if len({self.vectors[name].shape for name in asked} - {(1,)}) > 1:
            raise InputError(f"{listing(asked)} differ in length; read each by itself.")
        other = unreadable(f"has not the {shape[0]} values of its plot; ask for it by name")
        if wanted:
            other = Variable.of(np.nan)
        return {
            name: vector if vector.shape in (shape, (1,)) or name in wanted else other
            for name, vector in self.vectors.items()
        }


@dataclass(frozen=True)
class _Vector:
    """As the header lists it."""

    name: str
    type: str
    shape: tuple[int, ...]

    @classmethod
    def of_line(cls, line: str, points: int) -> Self:
        _, name, *words = line.split()
        dims = re.search(r"\sdims=([\d,]+)", line)
        shape = tuple(map(int, dims[1].split(","))) if dims else (points,)
        return cls(name, words[0].lower() if words else "", shape)

    @property
    def length(self) -> int:
        return math.prod(self.shape)


def is_raw(data: bytes) -> bool:
    head = data[:4000].replace(b"\0", b"").removeprefix(b"\xff\xfe")
    return head.startswith(b"Title:") and bool(re.search(rb"\nNo\. Variables:", head))


def plots(path: Path, data: bytes) -> list[Plot]:
    data = data.removeprefix(b"\xff\xfe")
    encoding, position = "utf-16-le" if data[1:2] == b"\0" else "latin-1", 0
    analyses: list[Plot] = []
    marks = (f"\n{word}:{end}" for word in ("Binary", "Values") for end in ("\n", "\r\n"))
    body = re.compile(b"|".join(re.escape(mark.encode(encoding)) for mark in marks))
    try:
        while mark := body.search(data, position):
            header = data[position : mark.start()].decode(encoding).replace("\r", "")
            facts = dict(re.findall(r"(?m)^([\w. ]+):[ \t]*(.*)", header))
            listed = header.partition("\nVariables:")[2].strip().split("\n")
            vectors = [_Vector.of_line(line, int(facts["No. Points"])) for line in listed]
            if mark[0].decode(encoding).startswith("\nBinary"):
                columns, position = _binary(data, mark.end(), facts, vectors)
            else:
                columns, position = _text(data, mark.end(), facts, vectors, encoding)
            # A simulator that writes as it runs leaves room for the number of points. A file
            # without that room comes from a script, and may hold what the script has computed.
            by_script = bool(re.search(r"(?m)^No\. Points: \d+$", header))
            columns = [_typed(*pair, by_script) for pair in zip(vectors, columns)]
            analyses += _steps(facts, vectors, columns)
        if not analyses:
            raise ValueError("it has no values")
    except (ValueError, LookupError) as error:
        raise InputError(
            f"{path} is not a whole SPICE raw file ({error}); look in the simulator's log for why "
            "it stopped."
        ) from None
    return analyses


def _stretches(facts: dict[str, str], vectors: list[_Vector]) -> Iterator[tuple[int, list[int]]]:
    """Numbers of successive points, each with the vectors that have a value at those points."""
    points = int(facts["No. Points"])
    if points < 1 or any(vector.length > points for vector in vectors):
        raise ValueError("its values stop early")
    is_padded = "unpadded" not in facts["Flags"].lower()
    lengths = [points if is_padded else vector.length for vector in vectors]
    ends = sorted({*lengths, points})
    for start, end in zip([0, *ends], ends):
        yield end - start, [k for k, length in enumerate(lengths) if length >= end]


def _binary(
    data: bytes, position: int, facts: dict[str, str], vectors: list[_Vector]
) -> tuple[list[Array], int]:
    flags, writer = facts["Flags"].lower(), facts.get("Command", "").lower()
    first, rest = "<f8", "<f8"
    if "complex" in flags:
        first, rest = "<f8" if "qspice" in writer else "<c16", "<c16"
    elif "ltspice" in writer and "double" not in flags:
        rest = "<f4"
    pieces: list[list[Array]] = [[] for _ in vectors]
    for points, present in _stretches(facts, vectors):
        # With FastAccess, each variable's values lie together.
        rows, shape = (1, (points,)) if "fastaccess" in flags else (points, ())
        layout = np.dtype([(str(k), rest if k else first, shape) for k in present])
        if position + rows * layout.itemsize > len(data):
            raise ValueError("its values stop early")
        table = np.frombuffer(data, layout, rows, position)
        position += table.nbytes
        for k in present:
            pieces[k].append(table[str(k)].reshape(-1))
    return [np.concatenate(piece) for piece in pieces], position


def _text(
    data: bytes, start: int, facts: dict[str, str], vectors: list[_Vector], encoding: str
) -> tuple[list[Array], int]:
    ends = (data.find(word.encode(encoding), start) for word in ("Title:", "Plotname:"))
    end = min((k for k in ends if k >= 0), default=len(data))
    is_complex, taken = "complex" in facts["Flags"].lower(), 0
    words = data[start:end].decode(encoding).replace(",", " ").split()
    pieces: list[list[Array]] = [[] for _ in vectors]
    for points, present in _stretches(facts, vectors):
        # Each point begins with its number.
        count = points * (1 + len(present) * (2 if is_complex else 1))
        if taken + count > len(words):
            raise ValueError("its values stop early")
        table = np.array(words[taken : taken + count], float).reshape(points, -1)[:, 1:]
        taken += count
        for k, column in zip(present, (table.copy().view(complex) if is_complex else table).T):
            pieces[k].append(column)
    return [np.concatenate(piece) for piece in pieces], end


def _typed(vector: _Vector, column: Array, by_script: bool) -> Array:
    """Without its padding. A plot with one complex vector stores all as complex."""
    values = column[: vector.length].reshape(vector.shape)
    is_phasor = not by_script and _UNITS.get(vector.type) in ("V", "A")
    return values if is_phasor or values.imag.any() else values.real


def _steps(facts: dict[str, str], vectors: list[_Vector], columns: list[Array]) -> Iterator[Plot]:
    """LTspice writes the steps of a parameter one after the other."""
    scale, title = columns[0], facts["Plotname"].strip()
    if vectors[0].name.lower() in ("time", "frequency"):
        # LTspice marks compressed points by a minus.
        scale = abs(scale.real) + float(facts.get("Offset", 0))
    starts = np.flatnonzero(scale == scale[0]) if "stepped" in facts["Flags"].lower() else [0]
    for k, (start, end) in enumerate(zip(starts, [*starts[1:], None])):
        variables = {
            vector.name: Variable.of(values[start:end], _unit(vector, title))
            for vector, values in zip(vectors, [scale, *columns[1:]])
        }
        yield Plot([f"{title}, step {k + 1}" if len(starts) > 1 else title], variables)


def _unit(vector: _Vector, title: str) -> str:
    """These analyses call a density, a pole or a ratio a voltage."""
    is_mistyped = re.search(r"(?i)noise|pole|sensitivity|transfer function|^sp ", title)
    return "" if is_mistyped and vector.type != "frequency" else _UNITS.get(vector.type, "")
