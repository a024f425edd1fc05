"""The roles of a table's columns when no study gives them, or the question that settles them."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.diagnostics.determination import FEW_LEVELS, Columns
from pce_sa.diagnostics.roles import DESIGNED, DETERMINED, STRONG, find_roles
from pce_sa.errors import InputError
from pce_sa.files.long_tables import RunRows, by_run
from pce_sa.files.run_tables import only_labels, output_groups
from pce_sa.runs.failed_values import likely_marker
from pce_sa.tables.names import is_step
from pce_sa.tables.table import Table

WIDEST = 200  # an array with more columns is an output
LOOKED_AT = 4  # of the columns of an output, to judge the others by


@dataclass(frozen=True)
class TableOptions:
    """Those of `pce-sa fit`. `reading` is as for `read_table`."""

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    ignore: Sequence[str] = ()
    failed_values: Sequence[float] = ()
    time: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    def command(self, paths: Sequence[Path]) -> str:
        words = ["pce-sa", "fit", *map(str, paths)]
        for key, given in {**vars(self), **self.reading, "reading": None}.items():
            for value in (
                given if isinstance(given, list | tuple) else [given] * (given is not None)
            ):
                flag = f"--{key.replace('_', '-')}"
                words += [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
        return shlex.join(words)


def column_roles(
    paths: Sequence[Path],
    options: TableOptions,
    rows: RunRows,
    asked: list[Any],
    ignored: list[Any],
) -> tuple[list[str], dict[str, str], list[str]]:
    """The inputs, the columns that are tied to one, and those that only count the runs."""
    table = rows.table
    names = [name for name in table.names if name not in ignored]
    first, known = table.columns[0].path, set(asked)
    for group in output_groups(table, ()).values():
        whole = table.column(next(iter(group.values()))).whole
        timed = any(isinstance(place, float) for place in group) or (whole and whole.is_series)
        known |= set(group.values()) if timed or len(group) > WIDEST else set()
    known |= {n for n in names if n in rows.series or table.column(n).path != first}
    varying = [n for n in names if not is_constant(table, n)]
    ends = {n for n in varying if is_step(n) and _is_whole(table, n)}  # when each run ended
    looked_at = [n for n in varying if n in known]
    looked_at = looked_at[:: len(looked_at) // LOOKED_AT + 1]
    varying = [n for n in varying if n not in known or n in looked_at]
    counters = [n for n in varying if n not in known and _is_counter(table, n, n == names[0])]
    varying = [name for name in varying if name not in counters]
    if len(varying) + len(counters) + bool(known - set(varying)) < 2:
        raise InputError("The table needs a column of an input and one of an output, that vary.")
    columns = [_unmarked(values_of(table, n), options.failed_values) for n in (*varying, *counters)]
    outputs = [k for k, name in enumerate(varying) if name in known | ends]
    looks, listed = Columns(columns), len(paths) > 1 or bool(known and not outputs)
    roles = find_roles(varying, columns[: len(varying)], outputs, listed)
    rest = [k for k in range(len(varying)) if k not in roles.inputs][-LOOKED_AT:]
    # A sweep of 1, 2, 3 looks like the runs' numbers, unless the outputs follow from it.
    swept = [
        name
        for j, name in enumerate(counters, len(varying))
        for k in rest
        if looks.relation(k, roles.inputs).share < STRONG
        and looks.relation(k, [*roles.inputs, j]).share > DETERMINED
    ]
    inputs = {varying[k] for k in roles.inputs} | set(swept)
    if not inputs:
        raise InputError("No column of the table looks like an input; name them with --inputs.")
    last = max(map(names.index, inputs))
    fixed = {n for n in names[:last] if is_constant(table, n) and not (n in known or is_step(n))}
    found = [name for name in names if name in inputs | fixed]
    if roles.ambiguity:
        proposal = replace(options, inputs=[name for name in found if name in inputs])
        raise InputError(
            f"It is not clear which columns of {first} are inputs: {roles.ambiguity}. Name each "
            "with --inputs; the other columns are then outputs. The likeliest is:\n"
            f"  {proposal.command(paths)}"
        )
    if len(paths) > 1 and _are_swapped(looks, roles.inputs, outputs):
        raise InputError(
            f"{paths[1]} looks like the table of inputs, which comes first. If it is not, name "
            f"those with --inputs. If it is:\n  {options.command(paths[::-1])}"
        )
    tied = {varying[j]: varying[i] for j, i in roles.tied.items()}
    return found, tied, [name for name in counters if name not in swept]


def _unmarked(values: Array, failed_values: Sequence[float]) -> Array:
    """Outputs that mark the same runs as failed would seem to explain each other."""
    if values.dtype.kind != "f" or len(np.unique(values)) <= FEW_LEVELS:
        return values
    marks = [*failed_values, *(likely_marker(values) or ())[:1]]
    return np.where(np.isin(values, marks), np.nan, values)


def _are_swapped(columns: Columns, inputs: list[int], outputs: list[int]) -> bool:
    designed = [[columns.evenness(j) > DESIGNED for j in own] for own in (inputs, outputs)]
    return len(outputs) > 1 and all(designed[1]) and not any(designed[0])


def step_question(
    paths: Sequence[Path], options: TableOptions, table: Table, step: str
) -> InputError:
    runs = by_run(table, step=step)
    others = [n for n in runs.table.names if n not in runs.series and n not in options.outputs]
    others = [n for n in others if not (only_labels(runs.table, n) or is_constant(table, n))]
    others = [n for n in others if not _is_counter(runs.table, n, n == table.names[0])]
    choices = {
        "the steps of a series": replace(options, time=step),
        "an input": replace(options, inputs=[*others, step]),
        "the numbers of replicates": replace(options, ignore=[*options.ignore, step]),
    }
    return InputError(
        f"It is not clear what {step!r} in {paths[-1]} is: the other inputs repeat beside it."
        + "".join(f"\nFor {what}:\n  {own.command(paths)}" for what, own in choices.items())
    )


def values_of(table: Table, name: str, required: bool = False) -> Array:
    if table.is_numeric(name):
        return np.asarray(table.numbers(name, required))
    return np.array(table.texts(name))


def is_constant(table: Table, name: str) -> bool:
    if len(set(table.column(name).cells[:20].tolist())) > 5:  # more than one value has spellings
        return False
    values = values_of(table, name)
    return len(np.unique(values[values == values])) < 2


def _is_whole(table: Table, name: str) -> bool:
    return table.is_numeric(name) and not (np.nan_to_num(table.numbers(name)) % 1).any()


def _is_counter(table: Table, name: str, first: bool) -> bool:
    """Whole numbers, one a run and close together: rising, or in the first column."""
    if not _is_whole(table, name):
        return False
    values = table.numbers(name)
    dense = len(np.unique(values)) == len(values) > np.ptp(values) / 2
    return bool(dense and (first or (np.diff(values) > 0).all()))
