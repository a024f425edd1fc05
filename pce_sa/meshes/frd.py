"""CalculiX's result files, text or binary."""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np

from pce_sa.arrays import Array
from pce_sa.meshes.content import Content, Snapshot, Step, numbered_mesh, positions, scattered
from pce_sa.meshes.limits import NUMBER_BYTES, check_size
from pce_sa.meshes.mesh import CELL, POINT, Places
from pce_sa.meshes.plain_text import plain_bytes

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
# Results over frequency, modes and buckling shapes are no steps in time. Of the series that a
# quantity has, the first of these takes its name, and the others add these endings to it.
_SERIES = _IN_TIME, _HARMONIC, _MODES, _BUCKLING = "", "_HARMONIC", "_MODES", "_BUCKLING"
_BY_ANALYSIS = {b"2": _MODES, b"4": _BUCKLING}


def read_frd(path: Path) -> Content:
    data = plain_bytes(path)
    stream, series = io.BytesIO(data), dict[str, dict[str, list[Step]]]()
    numbers, points = np.zeros(0, int), np.zeros((0, 3))
    cells, elements, increment = list[tuple[str, Array]](), np.zeros(0, int), b""

    def block(flag: int, count: int, width: int) -> memoryview:
        start = stream.tell()
        if flag in _BINARY:
            stream.seek(start + count * _record(flag, width).itemsize)
        elif (end := data.find(b"\n -3", start - 1)) >= 0:
            stream.seek(end + 1)
        else:
            raise ValueError("it ends early, as after a crash")
        return memoryview(data)[start : stream.tell()]

    def snapshot(body: memoryview, flag: int, names: tuple[str, ...]) -> Snapshot:
        nodes, table = _rows(body, flag, len(names))
        rows = positions(numbers, nodes)
        return scattered(Places(mesh), rows[rows >= 0], table[rows >= 0], names)

    while not (line := stream.readline()).startswith(b" 9999"):
        if not line:
            raise ValueError("it ends early, as after a crash")
        if line.startswith(b"    1PSTEP"):
            increment = line[36:48].strip()
        if line[:6] not in (b"    2C", b"    3C", b"  100C"):
            continue
        count, flag = int(line[24:36]), int(line[73:].strip() or 0)
        check_size(3 * NUMBER_BYTES * count)
        if line[4:5] == b"2":
            numbers, points = _rows(block(flag, count, 3), flag, 3)
            numbers, points = np.sort(numbers), points[np.argsort(numbers)]
        elif line[4:5] == b"3":
            cells, elements = _elements(stream, flag, count)
        else:
            head = stream.readline()
            parts = [stream.readline() for _ in range(int(head[13:18]))]
            # One that the viewer computes, such as ALL, has no column.
            names = tuple(p[5:13].decode().strip() for p in parts if p[33:38].strip() != b"1")
            read = partial(snapshot, block(flag, count, len(names)), flag, names)
            ending = _BY_ANALYSIS.get(analysis := line[56:58].strip(), _IN_TIME)
            if analysis == b"1" and increment == b"0":  # as *STEADY STATE DYNAMICS writes
                ending = _HARMONIC
            steps = series.setdefault(head[5:13].decode().strip(), {}).setdefault(ending, [])
            steps.append(Step(float(line[12:24]), read))
    mesh, quantities = numbered_mesh(points, numbers, cells), {}
    for name, by_ending in series.items():
        quantities[name] = by_ending[min(by_ending, key=_SERIES.index)]
        if len(by_ending) > 1:
            quantities |= {name + ending: steps for ending, steps in by_ending.items()}
    return Content(lambda: mesh, quantities, {POINT: numbers, CELL: elements}.get)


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
    words = np.frombuffer(text, f"S{WIDTH}", len(text) // WIDTH)
    if len(text) != WIDTH * width * len(nodes):  # built for Windows, with exponents of three digits
        words = np.array(re.findall(rb"-?\d\.\d+E[-+]\d{3}|(?i:-?nan|-?inf)", text))
    return np.array(nodes, int), words.astype(float).reshape(len(nodes), width)


def _elements(stream: io.BytesIO, flag: int, count: int) -> tuple[list[tuple[str, Array]], Array]:
    """A block for each type, and the elements' numbers in that order."""
    by_type: dict[int, list[list[int]]] = {}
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
        by_type.setdefault(kind, []).append([*nodes, number])
    cells = [(_CELLS[k][0], np.array(rows)[:, _CELLS[k][1]]) for k, rows in by_type.items()]
    return cells, np.array([row[-1] for rows in by_type.values() for row in rows], int)
