"""A study for someone who has only a table of runs, and perhaps SALib's parameter file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.files.long_tables import by_run, numbers_replicates
from pce_sa.files.run_tables import members, output_columns, output_groups, with_names
from pce_sa.files.salib import salib_problem
from pce_sa.front.result import Result
from pce_sa.inputs.declaration import Inputs
from pce_sa.study.analyze import fit
from pce_sa.study.column_roles import (
    TableOptions,
    column_roles,
    is_constant,
    is_label,
    step_question,
    values_of,
)
from pce_sa.study.existing_runs import estimated_inputs, is_stochastic
from pce_sa.tables.table import Table


@dataclass(frozen=True)
class GivenRuns:
    inputs: Inputs | None
    x: dict[str, Array]
    y: dict[str, Any]
    units: dict[str, str]
    notes: list[str]
    seed: str | None = None


def fit_tables(paths: Sequence[Path], options: TableOptions) -> Result:
    runs = read_runs(paths, options)
    inputs, x, notes = (
        (runs.inputs, runs.x, []) if runs.inputs else estimated_inputs(runs.x, runs.seed)
    )
    record = fit(inputs, x, runs.y, failed_values=options.failed_values)._record
    annotations = replace(record.annotations, units=runs.units)
    return Result(
        replace(record, notes=(*runs.notes, *notes, *record.notes), annotations=annotations)
    )


def read_runs(paths: Sequence[Path], options: TableOptions) -> GivenRuns:
    """`paths` are one table, those of inputs and of outputs, or a parameter file and those two."""
    problem = salib_problem(paths[0]) if len(paths) == 3 else None
    table = _table(paths[-2:], problem["names"] if problem else None, options)
    otherwise = table.find_all([*options.outputs, *options.ignore])
    of_file = [c.name for c in table.columns if c.is_input and c.name not in otherwise]
    stated = problem["names"] if problem else options.inputs or of_file
    inputs, asked, ignored = (
        [header for name in names for header in members(table, name)]
        for names in (stated, options.outputs, options.ignore)
    )
    if twice := [name for name in inputs if name in [*asked, *ignored]]:
        raise InputError(f"{listing(twice)} is named as an input and as something else; keep one.")
    rows = by_run(table, inputs, [*asked, *ignored], options.time)
    if rows.possible_step is not None:
        raise step_question(paths, options, table, rows.possible_step)
    table = rows.table
    tied: dict[str, str] = {}
    ignored += [n for n in table.names if n not in [*inputs, *asked] and is_label(table, n)]
    if not stated:
        inputs, tied, counters = column_roles(paths, options, rows, asked, ignored)
        ignored += counters
    single = [group[None] for group in output_groups(table, inputs).values() if None in group]
    single = [n for n in single if table.column(n).path == table.columns[0].path]
    unused = [name for name in single if name not in rows.series and is_constant(table, name)]
    y = output_columns(rows, [*inputs, *tied, *ignored, *unused], options.outputs)
    names = dict(zip(inputs, stated if problem else inputs))
    x = {name: values_of(table, header, required=True) for header, name in names.items()}
    units = {name: table.unit(header) for header, name in names.items()}
    units |= {name: table.unit(header) for name in y if (header := table.find(name)) is not None}
    replicates = [
        n for n in table.names if numbers_replicates(table, n) and not is_constant(table, n)
    ]
    stochastic = not problem and is_stochastic(x, y, numbered=bool(replicates))
    varying = [name for header, name in names.items() if not is_constant(table, header)]
    taken = {rows.step, *inputs, *tied, *(header for name in y for header in members(table, name))}
    notes = [
        f"The rows are {len(table.lines):,} runs, at steps of {rows.step!r}." * bool(rows.series),
        f"The inputs are {listing(varying, 30)}, and the outputs {listing(y, 30)}.",
        *(f"{a!r} is tied to {b!r}, whose indices are those of both." for a, b in tied.items()),
        f"Left out: {listing(left)}."
        if (left := [n for n in table.names if n not in taken])
        else "",
        "Runs at the same inputs differ, and that is counted as noise." * stochastic,
        "These roles were inferred; they can be stated (`--inputs, --outputs, --ignore`)."
        * (not stated),
    ]
    return GivenRuns(
        Inputs(problem) if problem else None,
        x,
        y,
        {name: unit for name, unit in units.items() if unit},
        [" ".join(filter(None, notes))],
        [*replicates, "replicate"][0] if stochastic else None,
    )


def _table(paths: Sequence[Path], listed: list[str] | None, options: TableOptions) -> Table:
    wanted = [*options.inputs, *options.outputs, *options.ignore, *filter(None, [options.time])]
    table = Table.read(paths, wanted, **options.reading, may_turn=True)
    listed = listed or [f"x{k}" for k in range(len(table.columns_by_file()[0]))]
    table = with_names(table, listed, options.outputs)
    if isinstance(table.names[0], int):
        raise InputError(
            f"{paths[0]} has no header with a name for each column; add one, or give the outputs "
            "in a second file."
        )
    # Ansys heads its columns P1, P2, and gives their real names in a comment.
    table = table.renamed(
        {n: described[0] for n in table.names if (described := table.column(n).described)}
    )
    table.refuse_namesakes()
    return table
