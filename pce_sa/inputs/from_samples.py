"""Inputs that are known by a table of measured records."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.inputs.choice import MAX_LABELS, Choice
from pce_sa.inputs.families import law_of_measurements
from pce_sa.inputs.laws import DiscreteLaw
from pce_sa.inputs.records import Records, dependence, nearest_correlation, records_of
from pce_sa.tables.header import without_unit
from pce_sa.tables.names import is_bookkeeping, is_dated, may_name_runs
from pce_sa.tables.table import Table

LEAST_RECORDS = 5
MOST_COUNTS = 10  # different whole numbers of an input that counts something
TIED = 0.999  # the largest correlation, as of two columns that are one quantity


def as_table(given: Any) -> Table:
    if isinstance(given, str | os.PathLike):
        return Table.read([given], [])
    if not (isinstance(given, Mapping) or hasattr(given, "columns")):
        if isinstance(name := getattr(given, "name", None), str):
            given = {name: given}
        elif np.ndim(given) in (1, 2) and np.size(given):
            given = dict(enumerate(np.reshape(given, (len(given), -1)).T))
        else:
            raise InputError(
                "Records are a DataFrame, a dict of columns, an array (records, inputs) or the "
                f"path of a table; got {given!r:.60}."
            )
    if isinstance(given, Mapping):
        if wrong := [name for name, column in given.items() if np.ndim(column) != 1]:
            raise InputError(
                f"The records of {listing(wrong)} must be a list of values. Inputs with a stated "
                "law or a fixed value go in others."
            )
        if len({*map(len, given.values())}) > 1:
            raise InputError(
                "The columns of records differ in length. A row is one specimen or occasion, so "
                "put NaN where a value was not measured."
            )
    return Table.of_frame(given)


def measured_columns(table: Table) -> dict[str, Any]:
    """By the name of its input, each column that does not just name or date the records."""
    table.refuse_namesakes()
    columns = {
        f"x{name}" if isinstance(name, int) else without_unit(name): name
        for name in table.names
        if not _is_label(table, name)
    }
    if not columns:
        raise InputError(f"The records have no column of measured values: {listing(table.names)}.")
    return columns


def _is_label(table: Table, name: Any) -> bool:
    texts = table.texts(name)
    if is_bookkeeping(name) or not any(texts):
        return True
    if not table.is_numeric(name):  # unless it holds a few labels that recur
        return "" in texts or len({*texts}) > min(MAX_LABELS, len(texts) / 2)
    if not (is_dated(name) or may_name_runs(name) or str(name).lower() in ("specimen", "coupon")):
        return False
    numbers = table.numbers(name)
    steps = np.diff(numbers[~np.isnan(numbers)])
    return bool(not (steps % 1).any() and (steps.all() or is_dated(name)))


def estimated(
    table: Table, columns: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[tuple[str, str], float], Records]:
    """Each input's law or fixed value, the correlations, and what those rest on."""
    values: dict[str, Array] = {
        name: table.numbers(column, strict=True)
        if table.is_numeric(column)
        else np.array(table.texts(column))
        for name, column in columns.items()
    }
    laws = {name: _law(name, column) for name, column in values.items()}
    records = records_of(values, laws)
    numeric = [k for k, name in enumerate(records.names) if not isinstance(laws[name], Choice)]
    names, pairs = [records.names[k] for k in numeric], {}
    if len(names) > 1:
        estimate, _, chances = dependence(records.values[:, numeric])
        matrix = nearest_correlation(estimate.clip(-TIED, TIED) * (chances > 0.5), mirrored=True)
        linked = np.argwhere(np.triu(abs(matrix), 1) > 1e-9)
        pairs = {(names[i], names[j]): float(matrix[i, j]) for i, j in linked}
    return laws, pairs, records


def _law(name: str, column: Array) -> Any:
    if column.dtype.kind != "f":
        labels, counts = np.unique(column, return_counts=True)
        return Choice(labels.tolist(), counts.tolist()) if len(labels) > 1 else labels.tolist()[0]
    values = np.sort(column[~np.isnan(column)])
    if not np.isfinite(values).all():
        raise InputError(
            f"A record of {name!r} is not finite; correct it, or leave its cell empty."
        )
    if len(values) < LEAST_RECORDS:
        raise InputError(
            f"Input {name!r} needs {LEAST_RECORDS} or more finite records; got {len(values)} of "
            f"{len(column)}. With fewer, state its law."
        )
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) == 1:
        return float(levels[0])
    is_count = len(levels) <= min(MOST_COUNTS, len(values) / 3) and not (levels % 1).any()
    if len(levels) == 2 or (is_count and levels[0] < MOST_COUNTS):
        return DiscreteLaw(levels, counts)
    return law_of_measurements(values)
