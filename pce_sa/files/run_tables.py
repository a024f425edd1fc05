"""Inputs and outputs out of a table of runs."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.files.long_tables import RunRows, numbers_replicates
from pce_sa.inputs.points import as_column
from pce_sa.inputs.space import Space
from pce_sa.runs.given import WithCauses
from pce_sa.runs.outputs import DEFAULT_OUTPUT
from pce_sa.runs.series import Series
from pce_sa.tables.column_units import converted
from pce_sa.tables.columns import Declared
from pce_sa.tables.header import bare_key, name_key
from pce_sa.tables.names import is_bookkeeping, may_be_time, may_name_runs, sounds_like_output
from pce_sa.tables.numbers import as_text, kind, spelling
from pce_sa.tables.table import Table

NAMED_LEVELS = 25  # a column such as "case" with fewer values may be an input
MOST_NUMBERED = 200  # outputs of one name that are still fitted one by one
_NUMBERED = re.compile(r"(.+?)_?(\d+)")
_AT_POSITION = re.compile(r"(.+)\[(\d+(?:,\d+)*)\]")


def with_names(table: Table, inputs: Sequence[str], outputs: Sequence[str]) -> Table:
    """Name the columns of two files with no header, as SALib's X and Y, by their order."""
    files = table.columns_by_file()
    if len(files) != 2:
        return table
    x, y = ([own for own in file if isinstance(own, int)] for file in files)
    if x and len(x) != len(inputs):
        raise InputError(
            f"The table of inputs has no header, and {len(x)} columns for the {len(inputs)} inputs "
            f"{listing(inputs, 6)}. Give it a column for each, in that order, or a header."
        )
    if y and outputs and len(y) != len(outputs):
        raise InputError(
            f"The table of outputs has no header, and {len(y)} columns for the {len(outputs)} "
            f"outputs {listing(outputs, 6)}. Give it a column for each, in that order, or a header."
        )
    default = [DEFAULT_OUTPUT + str(k) * (len(y) > 1) for k in range(len(y))]
    return table.renamed(dict(zip(x, inputs)) | dict(zip(y, outputs or default)))


def in_declared_units(
    table: Table, units: Mapping[str, str], outputs: Sequence[str] = (), step: str | None = None
) -> Table:
    """`units` are by the name of an input or output, or "time"; `step` is the column of that."""
    if not units:
        return table
    groups, declared = output_groups(table, ()), dict[Any, Declared]()
    if time := units.get("time"):
        clocks = table.find_all([step]) if step else filter(may_be_time, table.names)
        declared |= {clock: Declared(time, step or "time") for clock in clocks}
    for name, unit in units.items():
        if (column := table.find(name)) is not None:
            declared[column] = Declared(unit, name)
        elif group := _array_named(table, groups, name, is_lone=list(outputs) == [name]):
            declared |= dict.fromkeys(group.values(), Declared(unit, name))
    return table.in_units(declared)


def only_labels(table: Table, name: Any) -> bool:
    """Whether it holds names or numbers of runs or replicates, remarks, or nothing."""
    if table.column(name).whole or is_bookkeeping(name):
        return not table.column(name).whole
    replicates = numbers_replicates(table, name)
    if not table.is_numeric(name):
        texts = table.texts(name)
        return replicates or "" in texts or 2 * len(set(texts)) > len(texts)
    if not (replicates or may_name_runs(name)):
        return all(kind(cell) == "-" or cell != cell for cell in table.column(name).cells)
    values = np.nan_to_num(table.numbers(name))
    many = len(np.unique(values)) > min(NAMED_LEVELS, len(values) / 2)
    return not (values % 1).any() and (many or replicates)


def input_column(table: Table, space: Space, position: int) -> Array:
    name = table.require(space.names[position])
    if not space.labels(position):
        return table.numbers(name, required=True)
    texts, codes = table.texts(name), {}
    are_numbers = not any(isinstance(label, str) for label in space.labels(position) or ())
    if are_numbers and table.column(name).declared and table.is_numeric(name):
        texts = [as_text(value) for value in table.numbers(name, required=True).tolist()]
    for row, text in enumerate(texts):
        if text not in codes:
            try:
                codes[text] = as_column(space, position, np.array([text], object))[0]
            except InputError as error:
                raise table.fault(
                    name, row, str(error).partition(f"{text!r} ")[2].rstrip(".")
                ) from None
    return np.array([codes[text] for text in texts])


def output_groups(table: Table, taken: Iterable[Any]) -> dict[str, dict[Any, Any]]:
    """The other columns, by their output and their place in it.

    Columns `v@0.1, v@0.2` are a series v, columns headed by bare times are the series y, and
    `v[0], v[1]` are an array, unless some of its columns are `taken`. So are spotpy's
    `simulation_0, simulation_1`, if they are many.
    """
    taken = set(taken)
    numbered = (_NUMBERED.fullmatch(str(own)) for own in table.names)
    stems = Counter(match[1] for match in numbered if match and sounds_like_output(match[1]))
    groups: dict[str, dict[Any, Any]] = {}
    for own in table.names:
        if isinstance(own, str):
            name, place = _name_and_place(own)
            if whole := table.column(own).whole:
                groups.setdefault(whole.name, {})[(own,) if place is None else place] = own
            elif (match := _NUMBERED.fullmatch(own)) and stems[match[1]] > MOST_NUMBERED:
                groups.setdefault(match[1], {})[int(match[2]),] = own
            else:
                groups.setdefault(name, {})[place] = own
    found: dict[str, dict[Any, Any]] = {}
    for name, group in groups.items():
        left = {place: own for place, own in group.items() if own not in taken}
        if len(left) == len(group) or any(isinstance(place, float) for place in left):
            found[name] = left
        else:
            found |= {own: {None: own} for own in left.values()}
    return found


def members(table: Table, name: str) -> list[Any]:
    """The column of that name, or those of the series or array."""
    if (own := table.find(name)) is not None:
        return [own]
    return list(_wanted(table, output_groups(table, ()), [name])[name].values())


def _wanted(
    table: Table, groups: dict[str, dict[Any, Any]], wanted: Sequence[str]
) -> dict[str, dict[Any, Any]]:
    return {
        name: _array_named(table, groups, name, len(wanted) == 1) or {None: table.require(name)}
        for name in wanted
    }


def _array_named(
    table: Table, groups: dict[str, dict[Any, Any]], name: str, is_lone: bool
) -> dict[Any, Any] | None:
    """Or a series. For an output that `is_lone`, the table's only one serves under any name."""
    arrays = {stem: group for stem, group in groups.items() if None not in group}
    by_key = {form(stem): group for form in (bare_key, name_key) for stem, group in arrays.items()}
    if is_lone and len(arrays) == 1 and not table.find(name):
        return next(iter(arrays.values()))
    return by_key.get(name_key(name))


def output_columns(
    rows: RunRows, inputs: Iterable[Any], wanted: Sequence[str] = ()
) -> dict[str, Any]:
    """The `wanted` outputs, or else every numeric column that is no input. Runs come first."""
    table = rows.table
    groups = output_groups(table, (name if name in table else table.find(name) for name in inputs))
    for name in [name for name, group in groups.items() if rows.series.keys() & group.values()]:
        groups |= {own: {None: own} for own in groups.pop(name).values()}
    if wanted:
        groups = _wanted(table, groups, wanted)
    else:
        groups = {
            name: group
            for name, group in groups.items()
            if table.is_numeric(first := next(iter(group.values())))
            and (len(group) > 1 or not only_labels(table, first))
        }
    if not groups:
        raise InputError(
            "The table has no numeric column beside the inputs; add the outputs to it."
        )
    return {
        name: _with_causes(
            table, group, rows.series.get(group.get(None)) or _assembled(table, name, group)
        )
        for name, group in groups.items()
    }


def _with_causes(table: Table, group: dict[Any, Any], values: Any) -> Any:
    columns = reversed(group.values())
    causes = {row: words for name in columns for row, words in table.messages(name).items()}
    return WithCauses(values, causes) if causes else values


def _name_and_place(header: str) -> tuple[str, float | tuple[int, ...] | None]:
    if match := _AT_POSITION.fullmatch(header):
        return match[1], tuple(map(int, match[2].split(",")))
    name, _, instant = header.rpartition("@")
    read = spelling(instant)
    time = read.comma if "," in instant else read.point
    return (
        (header, None)
        if time is None or not np.isfinite(time)
        else (name.strip() or DEFAULT_OUTPUT, time)
    )


def _assembled(table: Table, name: str, group: dict[Any, Any]) -> Array | Series:
    whole = table.column(first := next(iter(group.values()))).whole
    if whole and len(group) == whole.values[0].size:
        return converted(table.column(first), whole.values)
    if len(set(map(type, group))) > 1:
        raise InputError(
            f"The table's columns for {name!r} mix single values, times and positions; rename some."
        )
    if None in group:
        return table.numbers(group[None])
    places = sorted(group)
    values = np.column_stack([table.numbers(group[place]) for place in places])
    if isinstance(places[0], float):
        return Series(np.array(places), values)
    shape = [len(set(along)) for along in zip(*places)]
    if np.prod(shape) != len(places) or len(set(map(len, places))) > 1:
        raise InputError(
            f"The table's columns for {name!r} do not fill an array; add the missing ones."
        )
    return values.reshape(-1, *shape)
