"""The `x` and `y` that users pass to `fit`, as columns with a row a run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array, dense_ranks
from pce_sa.coordinates import is_xarray
from pce_sa.designs.budget import MIN_RUNS
from pce_sa.diagnostics.determination import Columns
from pce_sa.diagnostics.roles import find_roles, tie
from pce_sa.errors import InputError, StudyWarning, listing, warn
from pce_sa.files.long_tables import by_run
from pce_sa.inputs.declaration import Inputs
from pce_sa.inputs.from_runs import LEAST_RUNS, inputs_of_runs, named_columns
from pce_sa.inputs.points import as_vector
from pce_sa.runs.given import split_causes
from pce_sa.runs.outputs import DEFAULT_OUTPUT
from pce_sa.runs.series import Series
from pce_sa.study.column_roles import is_label
from pce_sa.tables.binary import columns_of_dataset
from pce_sa.tables.names import is_replicate, may_be_time, may_name_runs
from pce_sa.tables.table import Table


def with_a_row_a_run(x: Any, y: Any, inputs: Sequence[str]) -> tuple[Any, Any]:
    """`inputs` are the declared ones, if any."""
    if is_xarray(x):
        x, y = _from_xarray(x, y, inputs)
    if isinstance(x, Mapping):
        x = {key: value for key, value in x.items() if not str(key).startswith("__")}  # loadmat's
        if any(np.ndim(value) == 2 and 1 in np.shape(value) for value in x.values()):
            y = {k: as_vector(v) for k, v in y.items()} if isinstance(y, Mapping) else as_vector(y)
    names = [key for key in x.keys() if isinstance(key, str)] if hasattr(x, "keys") else []  # noqa: SIM118
    if any(may_be_time(name) and name not in inputs for name in names):
        return _from_long_table(x, y, inputs)
    return x, y


def _by_name(y: Any) -> dict[Any, Any]:
    if isinstance(y, Mapping) or hasattr(y, "columns"):
        return {name: y[name] for name in y}
    name = getattr(y, "name", None)
    return {name if isinstance(name, str) else DEFAULT_OUTPUT: y}


def _from_xarray(x: Any, y: Any, inputs: Sequence[str]) -> tuple[Any, Any]:
    """Outputs that share a dimension with the inputs are matched by its coordinate."""
    if not isinstance(x, Mapping):
        named = [dim for dim in x.dims if x[dim].dtype.kind in "UO" and not may_name_runs(dim)]
        if x.ndim != 2 or not named:
            return np.asarray(x), y
        x = x.to_dataset(dim=named[-1])
    outputs = {n: values for n, values in _by_name(y).items() if n not in inputs}
    shared = all(
        is_xarray(values) and set(values.dims) & set(x.dims) for values in outputs.values()
    )
    variables = columns_of_dataset(x.assign(outputs) if shared else x, list(inputs))
    columns = {n: np.asarray(values) for n, values in variables.items() if values.ndim == 1}
    if not shared or not outputs.keys() <= variables.keys():
        return columns, y
    return {n: c for n, c in columns.items() if n not in outputs}, {
        n: variables[n] for n in outputs
    }


def _from_long_table(x: Any, y: Any, inputs: Sequence[str]) -> tuple[Any, Any]:
    """As they are, unless a row is plainly one step of a run."""
    outputs = {str(name): values for name, values in _by_name(y).items()}
    columns = {**{str(name): x[name] for name in x.keys()}, **outputs}  # noqa: SIM118
    shapes = {getattr(column, "shape", None) for column in columns.values()}
    if len(shapes) > 1 or len(shapes.pop() or ()) != 1:
        return x, y
    table = Table.of_frame(columns)
    rows = by_run(table, table.find_all(inputs), list(outputs))
    if not rows.series:
        return x, y
    frame = rows.table.frame()
    others = [name for name in frame if name not in (*outputs, *rows.series, rows.step)]
    return frame[others], {name: rows.series.get(name) or frame[name] for name in outputs}


def inputs_among(x: Any, y: Any, outputs: Sequence[Any]) -> tuple[dict[str, Array], str | None]:
    """The columns of `x`, which may be a whole table, that are inputs; and a seed's name."""
    columns = named_columns(x, outputs)
    named = hasattr(x, "keys") and all(isinstance(key, str) for key in x.keys())  # noqa: SIM118
    if not named or len(next(iter(columns.values()))) < LEAST_RUNS:
        return columns, None
    labels = [n for n in columns if may_name_runs(n) or is_replicate(n)]
    labels = [n for n in labels if is_label(Table.of_frame({n: columns[n]}), n)]
    scalars = [np.asarray(v) for v in _by_name(y).values() if getattr(v, "ndim", 0) == 1]
    copies = [
        n for n in columns if not outputs and any(np.array_equal(columns[n], v) for v in scalars)
    ]
    kept = {n: c for n, c in columns.items() if n not in labels + copies} or columns
    held = [name for name in x.keys() if name in [*outputs, *copies]]  # noqa: SIM118
    derived = _outputs_among(x, kept, held)
    if derived:
        message = f"The other columns of x determine {listing(derived)}, so that is no input"
        warn(f"{message} and is left out.", StudyWarning)
    seed = next(filter(is_replicate, labels), None)
    kept = {name: column for name, column in kept.items() if name not in derived}
    return kept, seed if seed and is_stochastic(kept, _by_name(y), numbered=True) else None


def _outputs_among(x: Any, columns: Mapping[str, Array], held: list[str]) -> list[str]:
    """If `x` holds the outputs `held`, it is a whole table and may well hold others."""
    names = [name for name, column in columns.items() if len(np.unique(column)) > 1]
    if not names:
        return []
    values = [columns[name] for name in names]
    known = {name: np.asarray(x[name]) for name in held}
    known = {n: v for n, v in known.items() if v.shape == values[0].shape and v.dtype.kind in "fiu"}
    roles = find_roles(
        [*names, *known],
        Columns([*values, *(column.astype(float) for column in known.values())]),
        range(len(names), len(names) + len(known)),
        listed=not known,
    )
    left_out = [
        [name for k, name in enumerate(names) if roles.tied.get(k, k) not in reading]
        for reading in roles.readings
    ]
    # To pass a column in x is to call it an input, unless something speaks against that.
    if not roles.doubt or not left_out[0]:
        return left_out[0]
    lines = [f"It is not clear which columns of x are inputs: {roles.doubt}."]
    for others in left_out:
        dropped = [*others, *held]
        inputs = f"{{n: x[n] for n in x.keys() if n not in {dropped}}}"
        if hasattr(x, "iloc"):
            inputs = f"x.drop(columns={dropped})"
        lines += [f"If all are inputs but {listing(dropped, 12)}:"]
        lines += [f"  pce_sa.fit(None, {inputs}, y)"]
    raise InputError("\n".join([*lines, "Keep any other arguments of your call."]))


def estimated_inputs(
    columns: Mapping[str, Array], seed: str | None
) -> tuple[Inputs, dict[str, Array], list[str]]:
    """The inputs, their columns, and notes on what was assumed. Tied columns are one input."""
    kept: dict[str, Array] = {}
    notes = []
    for name, column in columns.items():
        varies = len(np.unique(column)) > 1 and len(column) >= LEAST_RUNS
        if first := next((n for n in kept if varies and tie(kept[n], column)), None):
            notes.append(f"{name!r} is tied to {first!r}, whose indices are those of both.")
        else:
            kept[name] = column
    inputs, note = inputs_of_runs(kept, seed)
    return inputs, kept, [*notes, note]


def is_stochastic(x: Mapping[str, Array], y: Mapping[Any, Any], numbered: bool) -> bool:
    """Whether runs at one point differ; with no such runs, whether replicates are `numbered`."""
    codes = dense_ranks(x.values())
    order = np.lexsort(codes)
    pairs = np.flatnonzero((codes[:, order[1:]] == codes[:, order[:-1]]).all(axis=0))[:200]
    if len(pairs) < MIN_RUNS:
        return numbered
    differ = np.zeros(len(pairs), bool)
    for given, _ in map(split_causes, y.values()):
        runs = given.values if isinstance(given, Series) else given
        runs = runs if isinstance(runs, list) else np.asarray(runs)
        for k, rows in enumerate(zip(order[pairs], order[pairs + 1])):
            a, b = (np.asarray(getattr(runs[row], "values", runs[row]), float) for row in rows)
            differ[k] |= a.shape != b.shape or bool((abs(a - b) > 1e-6 * abs(a)).any())
    return bool(differ.sum() >= MIN_RUNS)
