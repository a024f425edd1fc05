"""SALib's parameter files."""

import csv
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError
from pce_sa.files.cells import read_bytes, read_text
from pce_sa.files.numbers import spelling
from pce_sa.files.writing import PathLike
from pce_sa.inputs.declaration import Inputs

MAX_BYTES = 1_000_000


def read_salib(path: PathLike) -> Inputs:
    """Inputs from lines of `name, bound, bound[, group[, distribution]]`, with SALib's meanings."""
    return Inputs(salib_problem(Path(path)))


def salib_problem(path: Path) -> dict[str, Any]:
    problem: dict[str, Any] = {"names": [], "bounds": [], "groups": [], "dists": []}
    text = read_text(path, read_bytes(path, MAX_BYTES, "a parameter file"))
    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip(' \t"').startswith(("#", "sep=")) or not line.strip(' \t,;"\xa0'):
            continue
        name, *rest = _cells(line.strip())
        count = next((k for k, cell in enumerate(rest) if not spelling(cell).is_number), len(rest))
        if not problem["names"] and not any(spelling(cell).is_number for cell in rest[:2]):
            continue  # a title or a header
        # SALib's own files have two bounds, so a third number with nothing after it is a group.
        count = 2 if len(rest) - count < 2 else count
        read = [spelling(cell) for cell in rest[:count]]
        if len(read) < 2 or not all(one.is_number for one in read) or len(rest) > count + 2:
            raise InputError(
                f"{path}, line {number}: expected a name, two bounds, and perhaps a group and a "
                f"distribution; got {line.strip()[:60]!r}."
            )
        if any(one.ambiguous and "," in cell for one, cell in zip(read, rest)):
            raise InputError(
                f"{path}, line {number}: a comma could mark decimals or "
                "thousands; write a decimal point."
            )
        group, kind = [*rest[count:], "", ""][:2]
        problem["names"].append(name)
        problem["bounds"].append([one.comma if one.point is None else one.point for one in read])
        problem["groups"].append(name if group in ("", "NA") else group)
        problem["dists"].append(kind.lower() or "unif")
    if not problem["names"]:
        raise InputError(f"{path} lists no parameter; write one a line, as in: x1 0.0 1.0")
    return problem


def _cells(line: str) -> list[str]:
    options = [
        [
            cell.strip()
            for cell in next(
                csv.reader(
                    [line.replace("\t", " ") if mark == " " else line],
                    delimiter=mark,
                    skipinitialspace=True,
                )
            )
        ]
        for mark in ";\t, "
    ]
    best = max(options, key=lambda cells: sum(spelling(cell).is_number for cell in cells[1:3]))
    while len(best) > 1 and not best[-1]:
        best.pop()
    return best
