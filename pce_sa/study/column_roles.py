"""The roles of a table's columns when no study gives them, or the question that settles them."""

import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.diagnostics.determination import FEW_LEVELS, Columns
from pce_sa.diagnostics.roles import STRONG, Roles, find_roles
from pce_sa.errors import InputError, listing
from pce_sa.files.long_tables import RunRows, by_run
from pce_sa.files.run_tables import only_labels, output_groups
from pce_sa.runs.failed_values import likely_marker
from pce_sa.tables.names import is_step, may_name_runs
from pce_sa.tables.table import Table

WIDEST = 200  # an array with more columns is an output
LOOKED_AT = 4  # of the columns of an output, to judge the others by
BEYOND_CHANCE = 10.0  # a log likelihood ratio that one run number in 100,000 reaches


@dataclass(frozen=True)
class TableOptions:
    """Those of `pce-sa fit`. `reading` is as for `read_table`; `reply` is only repeated."""

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    ignore: Sequence[str] = ()
    failed_values: Sequence[float] = ()
    time: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    reply: Mapping[str, Any] = field(default_factory=dict)

    def command(self, paths: Sequence[Path]) -> str:
        words = ["pce-sa", "fit"]
        words += [f"./{path}" if str(path).startswith("-") else str(path) for path in paths]
        options = {
            key: given for key, given in vars(self).items() if not isinstance(given, Mapping)
        }
        for key, given in {**options, **self.reading, **self.reply}.items():
            flag = f"--{key.replace('_', '-')}"
            for value in given if isinstance(given, list | tuple) else [given]:
                if value is True:
                    words.append(flag)
                elif value is not None and value is not False:
                    text = str(value)
                    words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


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
    known = {*asked, *_plain_outputs(rows)}
    varying = [n for n in names if not is_constant(table, n)]
    looked_at = [n for n in varying if n in known]
    looked_at = looked_at[:: len(looked_at) // LOOKED_AT + 1]
    varying = [n for n in varying if n not in known or n in looked_at]
    if len(varying) + bool(known - set(varying)) < 2:
        raise InputError("The table needs a column of an input and one of an output, that vary.")
    counters = [n for n in varying if n not in known and _is_counter(table, n, n == names[0])]
    if len(varying) - len(counters) < 2:  # a sweep of 1, 2, 3 is all that could be an input
        counters = []
    varying = [name for name in varying if name not in counters]
    counters += [n for n in ignored if n not in options.ignore and _may_be_factor(table, n)]
    every = [*varying, *counters]
    columns = Columns([_unmarked(values_of(table, n), options.failed_values) for n in every])
    ends = [k for k, n in enumerate(varying) if is_step(n) and _is_whole(table, n)]  # of each run
    outputs = {k for k, name in enumerate(varying) if name in known}
    listed = len(paths) > 1 or bool(known and not outputs)
    outputs |= {k for k in ends if not columns.is_designed(k)}
    roles = find_roles(varying, columns, outputs, listed)
    roles = _with_sweeps(roles, every, columns, len(varying))
    if not roles.readings[0]:
        raise InputError("No column of the table looks like an input; name them with --inputs.")
    if roles.doubt:
        raise _question(paths, options, roles, every, counters)
    (reading,) = roles.readings
    if len(paths) > 1 and _are_swapped(columns, reading, outputs):
        stated = replace(options, inputs=[every[k] for k in reading])
        raise InputError(
            f"{paths[1]} looks like the table of inputs, which comes first.\n"
            f"If it is:\n  {options.command(paths[::-1])}\n"
            f"If it is not:\n  {stated.command(paths)}"
        )
    inputs = {every[k] for k in reading}
    before = names[: max(map(names.index, inputs))]
    fixed = {n for n in before if is_constant(table, n) and not (n in known or is_step(n))}
    tied = {every[j]: every[i] for j, i in roles.tied.items() if i in reading}
    return [name for name in names if name in inputs | fixed], tied, counters


def is_label(table: Table, name: Any) -> bool:
    """As `only_labels`, but fractions label no run: an "index" may be a refractive one."""
    return only_labels(table, name) and (not table.is_numeric(name) or _is_whole(table, name))


def _plain_outputs(rows: RunRows) -> set[Any]:
    """Series, wide arrays, and the columns of a second file."""
    table = rows.table
    first = table.columns[0].path
    outputs = {n for n in table.names if n in rows.series or table.column(n).path != first}
    for group in output_groups(table, ()).values():
        whole = table.column(next(iter(group.values()))).whole
        timed = any(isinstance(place, float) for place in group) or (whole and whole.is_series)
        if timed or len(group) > WIDEST:
            outputs |= set(group.values())
    return outputs


def _with_sweeps(roles: Roles, names: list[str], columns: Columns, first_counter: int) -> Roles:
    """A sweep of 1, 2, 3 looks like the runs' numbers, but other columns follow from it."""
    inputs = roles.readings[0]
    outputs = [k for k in range(first_counter) if k not in inputs][-LOOKED_AT:]
    # A design's slowest factor rises with the runs' numbers.
    unordered = [] if columns.is_grid(inputs) else [i for i in inputs if not columns.has_levels(i)]
    for j in range(first_counter, len(names)):
        led = [i for i in unordered if columns.relation(i, [j]).share > STRONG]
        if columns.relation(j, inputs).share < STRONG:
            for k in outputs:
                left = [1 + 1e-6 - columns.relation(k, x).share for x in (inputs, [*inputs, j])]
                if columns.rows / 2 * np.log(left[0] / left[1]) > BEYOND_CHANCE:
                    led.append(k)
        if led:
            doubt = f"{names[j]!r} may number the runs, but {names[led[0]]!r} changes with it"
            swept = [j, *(i for i in inputs if i not in led)]
            return replace(roles, readings=[swept, *filter(None, roles.readings)], doubt=doubt)
    return roles


def _question(
    paths: Sequence[Path],
    options: TableOptions,
    roles: Roles,
    names: list[str],
    counters: list[str],
) -> InputError:
    lines = [
        f"It is not clear which columns of {paths[0]} are inputs: {roles.doubt}. Name each "
        "input with --inputs."
    ]
    for reading in roles.readings:
        inputs = [names[k] for k in [*reading, *(j for j, i in roles.tied.items() if i in reading)]]
        numbers = [name for name in counters if name not in inputs]
        others = [name for name in names if name not in inputs + numbers]
        stated = replace(options, inputs=inputs, ignore=[*options.ignore, *numbers])
        lines += [f"If all are inputs but {listing(others + numbers, 12)}:"]
        lines += [f"  {stated.command(paths)}"]
    return InputError("\n".join(lines))


def _unmarked(values: Array, failed_values: Sequence[float]) -> Array:
    """Outputs that mark the same runs as failed would seem to explain each other."""
    if values.dtype.kind != "f" or len(np.unique(values)) <= FEW_LEVELS:
        return values
    marks = [*failed_values, *(likely_marker(values) or ())[:1]]
    return np.where(np.isin(values, marks), np.nan, values)


def _are_swapped(columns: Columns, inputs: list[int], outputs: set[int]) -> bool:
    designed = columns.is_designed
    return len(outputs) > 1 and all(map(designed, outputs)) and not any(map(designed, inputs))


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
        + "".join(f"\nFor {what}:\n  {how.command(paths)}" for what, how in choices.items())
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


def _may_be_factor(table: Table, name: Any) -> bool:
    """Named as if it numbered the runs, but with a few values that repeat."""
    if not (may_name_runs(name) and _is_whole(table, name)):
        return False
    return 1 < len(np.unique(table.numbers(name))) <= min(FEW_LEVELS, len(table.lines) / 2)


def _is_counter(table: Table, name: str, first: bool) -> bool:
    """Whole numbers, one a run and close together: rising, or in the first column."""
    if not _is_whole(table, name):
        return False
    values = table.numbers(name)
    dense = len(np.unique(values)) == len(values) > np.ptp(values) / 2
    return bool(dense and (first or (np.diff(values) > 0).all()))
