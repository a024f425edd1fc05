"""Gmsh's files of versions 2 and 4.1, whole or partitioned.

meshio fails on partitions, keeps only the last step of the data, and takes their rows to be in the
order of the nodes, whatever their tags say.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pce_sa.arrays import Array
from pce_sa.errors import InputError, from_extra
from pce_sa.meshes.cells import node_count, ranges, runs
from pce_sa.meshes.content import (
    Content,
    Snapshot,
    Step,
    at_cell_nodes,
    numbered_mesh,
    positions,
    scattered,
)
from pce_sa.meshes.limits import NUMBER_BYTES, check_size
from pce_sa.meshes.mesh import CELL, POINT, Mesh, Places
from pce_sa.meshes.other_formats import read_by_meshio
from pce_sa.meshes.plain_text import plain_bytes
from pce_sa.text import decode

_START = re.compile(rb"\$(\w+)[ \t]*\r?\n")
_HEXAHEDRON = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_WEDGE = [*range(7), 9, 7, 12, 14, 13, 8, 10, 11]
_IN_VTK_ORDER = {
    "tetra10": [*range(8), 9, 8],
    "pyramid13": [*range(6), 8, 10, 6, 7, 9, 11, 12],
    "wedge15": _WEDGE,
    "wedge18": [*_WEDGE, 15, 17, 16],
    "hexahedron20": _HEXAHEDRON,
    "hexahedron27": [*_HEXAHEDRON, 22, 23, 21, 24, 20, 25, 26],
}


class _Numbers:
    """Those of a section, one after another."""

    def __init__(self, data: memoryview, is_binary: bool, text_kind: type = float):
        self.is_binary, self._data, self._at = is_binary, data, 0
        if not is_binary:
            self._numbers: Array = np.fromstring(bytes(data), text_kind, sep=" ")

    def take(self, kind: str, count: int = 1) -> Array:
        check_size(NUMBER_BYTES * (count := int(count)))
        if self.is_binary:
            numbers = np.frombuffer(self._data, kind, count, self._at)
            self._at += numbers.nbytes
        else:
            numbers = self._numbers[self._at : self._at + count].astype(kind, copy=False)
            self._at += count
        if len(numbers) != count:
            raise ValueError("a section ends early")
        return numbers

    def rest(self) -> Array:
        """As whole numbers."""
        return self.take("<i4", len(self._data) // 4) if self.is_binary else self._numbers

    def tagged(self, count: int, width: int) -> tuple[Array, Array]:
        """Rows of a tag and some values."""
        check_size(NUMBER_BYTES * count * width)
        if self.is_binary:
            table = self.take(f"<i4, ({width},)<f8", count)
            return table["f0"], table["f1"]
        table = self.take("<f8", count * (width + 1)).reshape(count, width + 1)
        return table[:, 0].astype(int), table[:, 1:]

    def by_element(self, count: int, width: int) -> Iterator[tuple[int, Array]]:
        """Rows of a tag, a count of nodes, and some values at each."""
        for _ in range(count):
            tag, nodes = self.take("<i4", 2).tolist()
            yield tag, self.take("<f8", nodes * width).reshape(nodes, width)


@dataclass(frozen=True, eq=False)
class _Block:
    kind: str
    tags: Array
    nodes: Array
    groups: Array | None = None  # physical ones, in version 2
    partitions: Array | None = None  # the same; 0 for none
    entity: tuple[int, int] | None = None  # its dimension and tag, in version 4


def read_gmsh(path: Path) -> Content:
    if b"$MeshFormat" not in (data := plain_bytes(path))[:10_000]:
        return read_by_meshio(path, "ansys")
    sections = list(_sections(data))

    def named(name: str) -> list[memoryview]:
        return [body for title, body in sections if title == name]

    version, flag, size, *rest = bytes(named("MeshFormat")[0]).split()
    is_binary, is_recent = flag != b"0", version == b"4.1"
    if version in (b"4", b"4.0") and not named("NodeData") + named("ElementData"):
        return read_by_meshio(path, "gmsh")
    if not is_recent and not version.startswith(b"2"):
        raise ValueError(f"it has version {version.decode()}; save it as 2.2 or 4.1")
    if is_binary and (size != b"8" or rest[0] != b"\1\0\0\0"):
        raise ValueError("it is from a 32-bit or big-endian machine; save it as text")
    read_nodes, read_elements = (_nodes_4, _elements_4) if is_recent else (_nodes_2, _elements_2)
    nodes = [part for body in named("Nodes") for part in read_nodes(body, is_binary)]
    if not nodes or not named("Elements"):
        raise ValueError("it has no $Nodes or no $Elements")
    node_tags, points = map(np.concatenate, zip(*nodes))
    blocks = [block for body in named("Elements") for block in read_elements(body, is_binary)]
    for body in named("PartitionedEntities"):
        if _is_one_partition(_Numbers(body, is_binary), {block.entity for block in blocks}):
            _refuse_partition(path)
    # Version 2 does not say how many partitions there are, but Gmsh names each file after its own.
    ending = re.search(r"_0*([1-9]\d*)$", path.stem)
    if ending and blocks and np.all(blocks[-1].partitions == int(ending[1])):
        _refuse_partition(path)
    all_tags = np.concatenate([np.zeros(0, int), *(block.tags for block in blocks)])
    blocks, cell_of_tag = _without_repeats(blocks)
    cells = [(b.kind, b.nodes[:, _IN_VTK_ORDER.get(b.kind, slice(None))]) for b in blocks]
    mesh = numbered_mesh(points, node_tags, cells)

    def rows_of(on: str, tags: Array) -> Array:
        if (rows := positions(node_tags if on == POINT else all_tags, tags)).min(initial=0) < 0:
            raise ValueError(f"its data name a {on} that is not in its mesh")
        return rows if on == POINT else cell_of_tag[rows]

    def snapshot(title: str, width: int, parts: list[tuple[memoryview, int]]) -> Snapshot:
        if title == "ElementNodeData":
            readers = [_Numbers(body, is_binary).by_element(count, width) for body, count in parts]
            by_tag = dict(row for reader in readers for row in reader)
            by_cell = dict(zip(rows_of(CELL, np.array([*by_tag])).tolist(), by_tag.values()))
            return _at_element_nodes(mesh, by_cell)
        places = Places(mesh, POINT if title == "NodeData" else CELL)
        check_size(NUMBER_BYTES * len(places) * width)
        tables = [_Numbers(body, is_binary).tagged(count, width) for body, count in parts]
        tags, values = map(np.concatenate, zip(*tables))
        return scattered(places, rows_of(places.on, tags), values)

    quantities: dict[str, list[Step]] = {}
    parts_by_step: dict[tuple[object, ...], list[tuple[memoryview, int]]] = {}
    for title, body in sections:
        if title not in ("NodeData", "ElementData", "ElementNodeData"):
            continue
        name, time, (index, width, count, *_), body = _data_header(body)
        steps = quantities.setdefault(name, [])
        is_whole = count >= (len(points) if title == "NodeData" else mesh.cell_count)
        # Each partition may have a section of its own.
        if is_whole or time is None or (key := (title, name, index, time)) not in parts_by_step:
            parts = parts_by_step[title, name, index, time] = []
            steps.append(
                Step(len(steps) if time is None else time, partial(snapshot, title, width, parts))
            )
        else:
            parts = parts_by_step[key]
        parts.append((body, count))
    numbers = {POINT: node_tags, CELL: np.concatenate([all_tags[:0], *(b.tags for b in blocks)])}
    return Content(lambda: mesh, quantities, numbers.get)


def _at_element_nodes(mesh: Mesh, by_cell: dict[int, Array]) -> Snapshot:
    members, tables = [], []
    for kind, _, numbers in mesh.by_kind():
        if given := [cell for cell in numbers.tolist() if cell in by_cell]:
            members.append(np.array(given))
            table = np.array([by_cell[cell] for cell in given])
            tables.append(table[:, _IN_VTK_ORDER.get(kind, slice(None))])
    return at_cell_nodes(mesh, members, tables)


def _sections(data: bytes) -> Iterator[tuple[str, memoryview]]:
    at = 0
    while match := _START.search(data, at):
        if (end := data.find(b"$End" + match[1], match.end())) < 0:
            raise ValueError(f"it ends within ${match[1].decode()}, as after a crash")
        yield match[1].decode(), memoryview(data)[match.end() : end]
        at = end + 1


def _data_header(body: memoryview) -> tuple[str, float | None, list[int], memoryview]:
    """Its name, its time, its whole numbers, and what follows."""
    stream = io.BytesIO(body[: 2**16])
    names, times, numbers = (
        [stream.readline().strip() for _ in range(min(int(stream.readline()), 2**16))]
        for _ in range(3)
    )
    name = decode(names[0]).strip('"') if names else ""
    return name, float(times[0]) if times else None, [*map(int, numbers)], body[stream.tell() :]


@cache
def _kind(number: int) -> str:
    kinds = from_extra("meshio", "mesh", "A Gmsh file").gmsh.gmsh_to_meshio_type
    if number not in kinds:
        raise ValueError(f"its elements of the type {number} are not read")
    return kinds[number]


def _is_one_partition(numbers: _Numbers, meshed: set[tuple[int, int] | None]) -> bool:
    """Each file lists the entities of all partitions, but has elements only in its own."""
    numbers.take("<i8")
    numbers.take("<i4", 2 * numbers.take("<i8")[0])  # ghost entities
    highest: list[tuple[int, bool, bool]] = []
    for dimension, count in enumerate(numbers.take("<i8", 4)):
        highest = [] if count else highest
        for _ in range(count):
            tag = int(numbers.take("<i4", 3)[0])
            partitions = numbers.take("<i4", numbers.take("<i8")[0]).tolist()
            numbers.take("<f8", 6 if dimension else 3)
            groups = numbers.take("<i4", numbers.take("<i8")[0])
            if dimension:
                numbers.take("<i4", numbers.take("<i8")[0])  # bounding entities
            highest += [(k, len(groups) > 0, (dimension, tag) in meshed) for k in partitions]
    # Where there are physical groups, only their elements are saved.
    expected = {k for k, is_grouped, _ in highest if is_grouped} or {k for k, *_ in highest}
    return len({k for k, _, is_meshed in highest if is_meshed}) == 1 < len(expected)


def _refuse_partition(path: Path) -> None:
    raise InputError(
        f"{path.name} holds one partition of a mesh. Save them all in one file, with "
        "Mesh.PartitionSplitMeshFiles = 0."
    )


def _nodes_4(body: memoryview, is_binary: bool) -> Iterator[tuple[Array, Array]]:
    numbers = _Numbers(body, is_binary)
    for _ in range(numbers.take("<i8", 4)[0]):
        dimension, _, parametric = numbers.take("<i4", 3).tolist()
        tags, width = numbers.take("<i8", numbers.take("<i8")[0]), 3 + dimension * parametric
        yield tags, numbers.take("<f8", len(tags) * width).reshape(-1, width)[:, :3]


def _elements_4(body: memoryview, is_binary: bool) -> Iterator[_Block]:
    numbers = _Numbers(body, is_binary, int)
    for _ in range(numbers.take("<i8", 4)[0]):
        dimension, entity, number = numbers.take("<i4", 3).tolist()
        width = 1 + node_count(kind := _kind(number))
        rows = numbers.take("<i8", int(numbers.take("<i8")[0]) * width).reshape(-1, width)
        yield _Block(kind, rows[:, 0], rows[:, 1:], entity=(dimension, entity))


def _counted(body: memoryview) -> tuple[int, memoryview]:
    """The number on its first line, and the rest."""
    line = io.BytesIO(body[:100]).readline()
    check_size(NUMBER_BYTES * int(line))
    return int(line), body[len(line) :]


def _nodes_2(body: memoryview, is_binary: bool) -> Iterator[tuple[Array, Array]]:
    count, rest = _counted(body)
    yield _Numbers(rest, is_binary).tagged(count, 3)


def _elements_2(body: memoryview, is_binary: bool) -> Iterator[_Block]:
    """A line has a tag, a type, a count of labels, those, and the nodes.

    In binary, the type and that count head a stretch of rows instead.
    """
    count, rest = _counted(body)
    stream = _Numbers(rest, is_binary, int).rest()
    numbers, heads, at = np.require(stream, requirements="A").data, list[int](), 0
    width_of = cache(lambda number: node_count(_kind(number)))
    while count > 0:
        if at + 3 > len(numbers):
            raise ValueError("it has fewer elements than it says")
        if is_binary:
            number, rows, labels = numbers[at : at + 3]
            at, width = at + 3, 1 + labels + width_of(number)
        else:
            number, rows, labels = numbers[at + 1], 1, numbers[at + 2]
            width = 3 + labels + width_of(number)
        if min(rows, labels) < 0 or at + rows * width > len(numbers):
            raise ValueError("an element lacks some of its nodes")
        heads += (number, at, rows, width, labels)
        at, count = at + rows * width, count - rows
    types, starts, counts, widths, label_counts = np.array(heads, np.int64).reshape(-1, 5).T
    for a, b in runs(types):
        repeats, nodes = counts[a:b], width_of(int(types[a]))
        strides, given = np.repeat(widths[a:b], repeats), np.repeat(label_counts[a:b], repeats)
        firsts = np.repeat(starts[a:b], repeats) + strides * ranges(0 * repeats, repeats)
        groups, partitions = (
            np.where(given > k, stream.take(firsts + (1 if is_binary else 3) + k, mode="clip"), 0)
            for k in (0, 3)
        )
        rows_of_nodes = sliding_window_view(stream, nodes)[firsts + strides - nodes]
        yield _Block(_kind(int(types[a])), stream[firsts], rows_of_nodes, groups, partitions)


def _without_repeats(blocks: list[_Block]) -> tuple[list[_Block], Array]:
    """Version 2 writes an element once for each of its physical groups, under a new tag each time.

    Also gives the cell that each element is.
    """
    ends = np.cumsum([0, *(len(block.tags) for block in blocks)])
    originals, by_kind = np.arange(ends[-1]), dict[str, list[int]]()
    for k, block in enumerate(blocks):
        if block.groups is not None:
            by_kind.setdefault(block.kind, []).append(k)
    for members in by_kind.values():
        if not np.ptp(np.hstack([blocks[k].groups for k in members])):  # type: ignore[misc]
            continue
        nodes = np.sort(np.vstack([blocks[k].nodes for k in members]), axis=1)
        keys = nodes.view(f"V{nodes[0].nbytes}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        numbers = ranges(ends[members], np.diff(ends)[members])
        originals[numbers] = numbers[first[inverse]]
    if (is_first := originals == np.arange(ends[-1])).all():
        return blocks, originals
    masks = np.split(is_first, ends[1:])
    kept = [replace(b, tags=b.tags[mask], nodes=b.nodes[mask]) for b, mask in zip(blocks, masks)]
    return kept, (np.cumsum(is_first) - 1)[originals]
