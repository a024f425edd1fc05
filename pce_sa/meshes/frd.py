"""CalculiX's result files, text or binary."""

import io
from functools import partial
from pathlib import Path

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.content import Content, Quantity, own_values
from pce_sa.meshes.mesh import CELL, POINT, mesh_of

# By type number, with the file's nodes in VTK's order.
_CELLS = {
    1: ("hexahedron", [*range(8)]),
    2: ("wedge", [*range(6)]),
    3: ("tetra", [*range(4)]),
    4: ("hexahedron20", [*range(12), *range(16, 20), *range(12, 16)]),
    5: ("wedge15", [*range(9), *range(12, 15), *range(9, 12)]),
    6: ("tetra10", [*range(10)]),
    7: ("triangle", [*range(3)]),
    8: ("triangle6", [*range(6)]),
    9: ("quad", [*range(4)]),
    10: ("quad8", [*range(8)]),
    11: ("line", [0, 1]),
    12: ("line3", [0, 1, 2]),
}
_BINARY = {2: "<f4", 3: "<f8"}  # by a block's last flag; 0 and 1 are text with 5 and 10 digits
WIDTH = 12  # of a number


def read_frd(path: Path) -> Content:
    data = path.read_bytes()
    stream, quantities = io.BytesIO(data), dict[str, Quantity]()
    numbers, points = np.zeros(0, int), np.zeros((0, 3))
    cells, elements = list[tuple[str, Array]](), np.zeros(0, int)

    def block(flag: int, count: int, width: int) -> memoryview:
        start = stream.tell()
        if flag in _BINARY:
            stream.seek(start + count * _record(flag, width).itemsize)
        else:
            stream.seek(data.index(b"\n -3", start - 1) + 1)
        return memoryview(data)[start : stream.tell()]

    def values(own: memoryview, flag: int, width: int) -> Array:
        found, (nodes, table) = np.full((len(numbers), width), np.nan), _rows(own, flag, width)
        known = np.isin(nodes, numbers)
        found[np.searchsorted(numbers, nodes[known])] = own_values(table[known])
        return found

    while not (line := stream.readline()).startswith(b" 9999"):
        if not line:
            raise ValueError("it ends early, as after a crash")
        if line[:6] not in (b"    2C", b"    3C", b"  100C"):
            continue
        count, flag = int(line[24:36]), int(line[73:].strip() or 0)
        if line[4:5] == b"2":
            numbers, points = _rows(block(flag, count, 3), flag, 3)
            numbers, points = np.sort(numbers), points[np.argsort(numbers)]
        elif line[4:5] == b"3":
            cells, elements = _elements(stream, flag, count)
        else:
            head = stream.readline()
            parts = [stream.readline() for _ in range(int(head[13:18]))]
            # One that the viewer computes, such as ALL, has no column.
            names = tuple(own[5:13].decode().strip() for own in parts if own[33:38].strip() != b"1")
            read = partial(values, block(flag, count, len(names)), flag, len(names))
            own = quantities.setdefault(
                head[5:13].decode().strip(), Quantity(POINT, names, [], True)
            )
            own.steps.append((float(line[12:24]), read))
    blocks = [(kind, np.searchsorted(numbers, nodes)) for kind, nodes in cells]
    return Content(mesh_of(points, blocks), quantities, {POINT: numbers, CELL: elements}.get)


def _record(flag: int, width: int) -> np.dtype:
    return np.dtype([("node", "<i4"), ("values", _BINARY[flag], (width,))])


def _rows(block: memoryview, flag: int, width: int) -> tuple[Array, Array]:
    """Numbers stand in fixed columns, with no space before a minus sign."""
    if flag in _BINARY:
        table = np.frombuffer(block, _record(flag, width))
        return table["node"], table["values"]
    lines, start = bytes(block).splitlines(), 13 if flag else 8
    nodes = [int(line[3:start]) for line in lines if line.startswith(b" -1")]
    text = b"".join(line[start:].rstrip() for line in lines)
    return np.array(nodes), np.frombuffer(text, f"S{WIDTH}").astype(float).reshape(-1, width)


def _elements(stream: io.BytesIO, flag: int, count: int) -> tuple[list[tuple[str, Array]], Array]:
    """A block for each type, and the elements' numbers in that order."""
    found: dict[int, list[list[int]]] = {}
    digits = 10 if flag else 5
    for _ in range(count):
        if flag in _BINARY:
            number, kind = np.frombuffer(stream.read(16), "<i4")[:2].tolist()
            nodes = np.frombuffer(stream.read(4 * len(_CELLS[kind][1])), "<i4").tolist()
        else:
            head, nodes = stream.readline()[3:], []
            number, kind = int(head[:digits]), int(head[digits : digits + 5])
            while len(nodes) < len(_CELLS[kind][1]):
                if not (line := stream.readline()[3:].rstrip()):
                    raise ValueError("an element lacks some of its nodes")
                nodes += [int(line[k : k + digits]) for k in range(0, len(line), digits)]
        found.setdefault(kind, []).append([*nodes, number])
    cells = [(_CELLS[k][0], np.array(rows)[:, _CELLS[k][1]]) for k, rows in found.items()]
    return cells, np.array([row[-1] for rows in found.values() for row in rows], int)
