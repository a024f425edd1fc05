"""The data in Gmsh's files of versions 2 and 4.1.

meshio reads the mesh. But it keeps only the last step of the data, and takes their rows to be in
the order of the nodes, whatever their tags say.
"""

import io
import re
from functools import cache, partial
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.content import Content, Quantity, own_values
from pce_sa.meshes.mesh import CELL, POINT, Mesh

_DATA = re.compile(rb"^\$(Node|Element)Data[ \t]*\r?\n", re.MULTILINE)


class _Section:
    """Its numbers, one after another."""

    def __init__(self, data: bytes, start: int, binary: bool):
        self._binary, self._data, self._at = binary, data, start
        if not binary:
            words = data[start : data.index(b"$End", start)].split()
            self._numbers, self._at = np.array(words, float), 0

    def take(self, kind: str, count: int = 1) -> Array:
        if self._binary:
            found = np.frombuffer(self._data, kind, int(count), self._at)
            self._at += found.nbytes
            return found
        self._at += int(count)
        return self._numbers[self._at - int(count) : self._at].astype(kind)

    def tagged(self, count: int, width: int) -> tuple[Array, Array]:
        """Rows of a tag and some values."""
        if self._binary:
            table = self.take(f"<i4, ({width},)<f8", count)
            return table["f0"], table["f1"]
        table = self.take("<f8", count * (width + 1)).reshape(count, width + 1)
        return table[:, 0].astype(int), table[:, 1:]


def without_data(data: bytes) -> bytes:
    found = _DATA.search(data)
    return data[: found.start()] if found else data


def gmsh_content(data: bytes, mesh: Mesh) -> Content:
    version, flag = data[data.index(b"$MeshFormat") :][:100].split()[1:3]
    binary, quantities = flag != b"0", dict[str, Quantity]()
    tags_of = cache(partial(_tags, data, version, binary, mesh))

    def values(on: str, start: int, count: int, width: int) -> Array:
        known = tags_of(on)
        tags, table = _Section(data, start, binary).tagged(count, width)
        order, found = np.argsort(known), np.full((len(known), width), np.nan)
        if not np.isin(tags, known).all():
            raise ValueError(f"its data name a {on} that is not in its mesh")
        found[order[np.searchsorted(known[order], tags)]] = own_values(table)
        return found

    stream = io.BytesIO(data)
    for match in _DATA.finditer(data):
        stream.seek(match.end())
        names, times, numbers = (
            [stream.readline().strip() for _ in range(int(stream.readline()))] for _ in range(3)
        )
        on = POINT if match[1] == b"Node" else CELL
        read = partial(values, on, stream.tell(), int(numbers[2]), int(numbers[1]))
        own = quantities.setdefault(names[0].decode().strip('"'), Quantity(on, (), [], True))
        own.steps.append((float(times[0]) if times else len(own.steps), read))
    return Content(mesh, quantities, tags_of)


def _tags(data: bytes, version: bytes, binary: bool, mesh: Mesh, on: str) -> Array:
    """Of the nodes or the elements, in the file's order, which is the mesh's."""
    stream = io.BytesIO(data)
    stream.seek(data.index(b"\n$Nodes" if on == POINT else b"\n$Elements") + 1)
    stream.readline()
    if version.startswith(b"2"):
        return _tags_of_version_2(stream, data, binary, on, mesh)
    if version != b"4.1":
        raise ValueError(f"it has version {version.decode()}; save it as 2.2 or 4.1")
    section, widths, found = _Section(data, stream.tell(), binary), _widths(mesh), []
    for _ in range(section.take("<u8", 4)[0]):
        dimension, _, parametric = section.take("<i4", 3)
        count = int(section.take("<u8")[0])
        if on == POINT:
            found.append(section.take("<u8", count))
            section.take("<f8", count * (3 + dimension * parametric))
        elif count:
            width = 1 + widths[sum(map(len, found))]
            found.append(section.take("<u8", count * width)[::width])
    return np.concatenate(found).astype(int)


def _tags_of_version_2(stream: Any, data: bytes, binary: bool, on: str, mesh: Mesh) -> Array:
    count = int(stream.readline())
    if not binary:
        return np.array([int(stream.readline().split()[0]) for _ in range(count)])
    section, widths = _Section(data, stream.tell(), True), _widths(mesh)
    if on == POINT:
        return section.tagged(count, 3)[0]
    found: list[int] = []
    while len(found) < count:
        _, rows, extra = section.take("<i4", 3)
        width = 1 + extra + widths[len(found)]
        found += section.take("<i4", rows * width)[::width].tolist()
    return np.array(found)


def _widths(mesh: Mesh) -> Array:
    """How many nodes each cell has."""
    return np.repeat([n.shape[1] for _, n in mesh.cells], [len(n) for _, n in mesh.cells])
