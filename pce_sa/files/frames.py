"""A DataFrame or dict of points, in the units that the study declares."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.tables.columns import Declared, SheetColumn
from pce_sa.tables.header import bare_key, name_key
from pce_sa.tables.sheets import as_cell
from pce_sa.tables.table import Table
from pce_sa.tables.units import split_unit


def frame_in_units(x: Any, units: Mapping[str, str]) -> Any:
    """A unit may stand in a column's name, in its cells, in attrs, or in a Pint quantity."""
    if not units or not hasattr(x, "keys"):
        return x
    keys, names = list(x.keys()), {name_key(name): name for name in units}
    in_attrs = getattr(x, "attrs", {}).get("units")
    converted = {}
    for key in keys:
        stem = re.sub(r"\[\d+\]$", "", str(key))  # of a random field
        name = names.get(name_key(stem)) or names.get(bare_key(key))
        if name is None or (name_key(stem) not in names and name in keys):
            continue
        stated = in_attrs.get(key, "") if isinstance(in_attrs, Mapping) else ""
        values, stated = _with_unit(x[key], stated)
        has_units = values.dtype.kind in "UO" and any(split_unit(v)[1] for v in values.flat)
        if stated or has_units or name_key(stem) not in names:
            numbers = _numbers(str(key), values, stated, Declared(units[name], name))
            converted[key] = key if name_key(stem) in names else name, numbers
    if not converted:
        return x
    return dict(converted.get(key) or (key, x[key]) for key in keys)


def _with_unit(given: Any, stated: str) -> tuple[np.ndarray, str]:
    if type(given).__module__.startswith("pint"):
        return np.asarray(given.magnitude), str(given.units)
    of_xarray = getattr(given, "attrs", {}).get("units")
    return np.asarray(given), of_xarray if isinstance(of_xarray, str) else stated


def _numbers(header: str, values: np.ndarray, stated: str, declared: Declared) -> np.ndarray:
    cells = values.ravel()
    if cells.dtype.kind in "UO":
        cells = np.array([as_cell(value) for value in cells.tolist()], object)
    column = SheetColumn(
        Path("x"), header, np.arange(len(cells)), cells, unit=stated, declared=declared
    )
    return Table([column], ".").numbers(header, required=True).reshape(values.shape)
