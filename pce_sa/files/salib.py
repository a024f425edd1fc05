"""SALib's parameter files."""

from pathlib import Path
from typing import Any

from pce_sa.errors import InputError
from pce_sa.files.writing import PathLike
from pce_sa.inputs.declaration import Inputs
from pce_sa.tables.numbers import spelling
from pce_sa.tables.rows import split
from pce_sa.text import read_bytes, read_text

MAX_BYTES = 1_000_000


def read_salib(path: PathLike) -> Inputs:
    r"""Read inputs from SALib's parameter file, with SALib's meanings.

    Parameters
    ----------
    path
        A file with lines of ``name, bound, bound[, group[, distribution]]``.

    Returns
    -------
    Inputs

    Examples
    --------
    >>> _ = Path("parameters.txt").write_text("load 1 3\nspan 2 4\n")
    >>> read_salib("parameters.txt")
    Inputs(load, span)
    """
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
    """Its lines need not agree in their separator."""
    options = [row for mark in ";\t, " for row in split([line], mark)]
    cells = list(map(str, max(options, key=lambda row: row.kinds[1:3].count("n")).cells))
    return cells[: max(k for k, cell in enumerate(cells) if cell) + 1]
