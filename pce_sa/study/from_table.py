"""A study for someone who has only a table of runs, and perhaps SALib's parameter file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.files.run_tables import is_bookkeeping, output_columns, with_names
from pce_sa.files.salib import salib_problem
from pce_sa.inputs.declaration import Inputs
from pce_sa.results.result import Result
from pce_sa.study.analyze import fit
from pce_sa.tables.table import Table

EXPLAINED = 0.8  # of a column's variance, by those to its left, for it to pass for an output


def fit_tables(
    paths: Sequence[Path],
    outputs: Sequence[str],
    ignore: Sequence[str],
    failed_values: Sequence[float],
    **reading: Any,
) -> Result:
    """`paths` are one table, those of inputs and of outputs, or a parameter file and those two."""
    problem = salib_problem(paths[0]) if len(paths) == 3 else None
    table = Table.read(paths[-2:], [*outputs, *ignore], **reading)
    first = table.columns_by_file()[0]
    listed = problem["names"] if problem else [f"x{k}" for k in range(len(first))]
    table = with_names(table, listed, outputs)
    if isinstance(table.names[0], int):
        raise InputError(
            f"{paths[0]} has no header; add one, or give the outputs in a second file."
        )
    # Ansys heads its columns P1, P2, and gives their real names in a comment.
    table = table.renamed({n: own[0] for n in table.names if (own := table.column(n).described)})
    files, skipped = table.columns_by_file(), {table.require(name) for name in ignore}
    usable = [n for n in files[0] if n not in skipped and not _only_counts(table, n)]
    series = [name for name in usable if "@" in name]
    if outputs:
        y = output_columns(table, (), outputs)
        named = {table.find(name) for name in outputs}
        inputs = [name for name in usable if name not in named and name not in series]
    else:
        inputs = [name for name in usable if name not in series]
        inputs = inputs if len(files) > 1 or series else inputs[: _first_output(table, inputs)]
        y = output_columns(table, [*inputs, *(set(files[0]) - set(usable)), *skipped])
    inputs = listed if problem else inputs
    x = {
        name: table.numbers(own, required=True)
        if table.is_numeric(own)
        else np.array(table.texts(own))
        for name, own in zip(inputs, map(table.require, inputs))
    }
    record = fit(problem and Inputs(problem), x, y, failed_values=failed_values)._record
    unused = [name for name in files[0] if name not in usable]
    note = f"The inputs are {listing(inputs, 30)}, and the outputs {listing(y, 30)}."
    note += f" {listing(unused)} is left out." * bool(unused)
    note += " Change that with --outputs and --ignore." * (not outputs and not problem)
    return Result(replace(record, notes=(note, *record.notes)))


def _only_counts(table: Table, name: str) -> bool:
    """Run numbers, labels of single runs, and remarks."""
    if table.is_numeric(name):
        values = table.numbers(name)
        return is_bookkeeping(name) or np.isnan(values).all() or bool((np.diff(values) == 1).all())
    texts = table.texts(name)
    return is_bookkeeping(name) or "" in texts or 2 * len(set(texts)) > len(texts)


def _first_output(table: Table, names: list[str]) -> int:
    """The last numeric column is one. So are those before it that have gaps, or follow the rest."""
    numeric = [k for k, name in enumerate(names) if table.is_numeric(name)]
    if len(numeric) < 2:
        raise InputError("The table needs a numeric column of an input and one of an output.")
    values, start = np.column_stack([table.numbers(names[k]) for k in numeric]), len(numeric) - 1
    while start > 1 and _follows(values[:, : start - 1], values[:, start - 1]):
        start -= 1
    return numeric[start]


def _follows(x: Array, y: Array) -> bool:
    if np.isnan(y).any():
        return True
    x = x[:, ~np.isnan(x).any(axis=0) & (np.ptp(x, axis=0) > 0)]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    products = [x[:, i] * x[:, j] for i in range(x.shape[1]) for j in range(i + 1)]
    design = np.column_stack([np.ones(len(y)), x, *products * (len(products) < len(y) / 3)])
    residual, free = y - design @ np.linalg.lstsq(design, y)[0], len(y) - design.shape[1]
    return bool(free > 5 and residual @ residual / free < (1 - EXPLAINED) * y.var())
