"""Measured records of a random field, from a table."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.files.run_tables import only_labels
from pce_sa.tables.names import may_be_time
from pce_sa.tables.table import Table


def read_records(path: Path, points: Any) -> tuple[Array, Any]:
    """(records, points), and where those lie.

    Beside a column of times, each other column is a record. Otherwise each row is one, at `points`.
    """
    table = Table.read([path], [])
    table.refuse_namesakes()
    clock = next((n for n in table.names if isinstance(n, str) and may_be_time(n)), None)
    names = [name for name in table.names if name != clock and table.is_numeric(name)]
    names = [name for name in names if not only_labels(table, name)]
    if not names or (clock is None and points is None):
        raise InputError(
            f"{path.name} needs a column of times and one for each record; or a row for each "
            "record, and then give mesh, points or stop too."
        )
    numbered = [re.fullmatch(r"(\D*)(\d+\.?\d*)(\D*)", str(name)) for name in names]
    if clock is None and all(numbered) and len({(m[1], m[3]) for m in numbered if m}) == 1:
        # Such as h1, h10, h2, which a sort by name leaves.
        names = [names[k] for k in np.argsort([float(m[2]) for m in numbered if m], kind="stable")]
    values = np.array([table.numbers(name, required=True) for name in names])
    if clock is not None:
        if table.is_numeric(clock):
            table.numbers(clock, required=True)
        return values, table.instants(clock) if points is None else points
    # A header of bare numbers looks like a record.
    is_header = np.shape(points) == (len(values),) and np.allclose(values[:, 0], points, 1e-3)
    return values.T[int(is_header) :], points
