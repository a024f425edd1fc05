"""Inputs and outputs out of a table of runs."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, listing
from pce_sa.inputs.points import as_column
from pce_sa.inputs.space import Space
from pce_sa.runs.outputs import DEFAULT_OUTPUT
from pce_sa.runs.series import Series
from pce_sa.tables.header import name_key
from pce_sa.tables.numbers import spelling
from pce_sa.tables.table import Table

RUN_ID = "run_id"
_BOOKKEEPING = {
    RUN_ID,
    "run",
    "row",
    "id",
    "index",
    "#",
    "eval_id",
    "interface",
    "failure",
    "unnamed:_0",
}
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


def is_bookkeeping(name: Any) -> bool:
    return name_key(name) in _BOOKKEEPING


def input_column(table: Table, space: Space, position: int) -> Array:
    name = table.require(space.names[position])
    if not space.labels(position):
        return table.numbers(name, required=True)
    texts, codes = table.texts(name), {}
    for row, text in enumerate(texts):
        if text not in codes:
            try:
                codes[text] = as_column(space, position, np.array([text], object))[0]
            except InputError as error:
                raise table.fault(
                    name, row, str(error).partition(f"{text!r} ")[2].rstrip(".")
                ) from None
    return np.array([codes[text] for text in texts])


def output_columns(
    table: Table, inputs: Iterable[str], wanted: Sequence[str] = ()
) -> dict[str, Array | Series]:
    """The `wanted` outputs, or else every numeric column that is no input. Runs come first.

    Columns `v@0.1, v@0.2` are a series v, columns headed by bare times are the series y, and
    `v[0], v[1]` are an array.
    """
    taken = {table.find(name) for name in inputs}
    groups: dict[str, dict[Any, Any]] = {}
    for own in table.names:
        if own not in taken and isinstance(own, str):
            name, place = _name_and_place(own)
            groups.setdefault(name, {})[place] = own
    by_key = {name_key(name): members for name, members in groups.items() if None not in members}
    if wanted:
        lone = (
            next(iter(by_key.values()))
            if len(by_key) == len(wanted) == 1 and not table.find(wanted[0])
            else None
        )
        groups = {
            name: by_key.get(name_key(name)) or lone or {None: table.require(name)}
            for name in wanted
        }
    else:
        groups = {
            name: members
            for name, members in groups.items()
            if not is_bookkeeping(name)
            and table.is_numeric(first := next(iter(members.values())))
            and any(table.texts(first))
        }
    if not groups:
        raise InputError(
            "The table has no numeric column beside the inputs; add the outputs to it."
        )
    return {name: _assembled(table, name, members) for name, members in groups.items()}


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


def _assembled(table: Table, name: str, members: dict[Any, Any]) -> Array | Series:
    if len(set(map(type, members))) > 1:
        raise InputError(
            f"The table's columns for {name!r} mix single values, times and positions; rename some."
        )
    if None in members:
        return table.numbers(members[None])
    places = sorted(members)
    values = np.column_stack([table.numbers(members[place]) for place in places])
    if isinstance(places[0], float):
        return Series(np.array(places), values)
    shape = [len(set(along)) for along in zip(*places)]
    if np.prod(shape) != len(places) or len(set(map(len, places))) > 1:
        raise InputError(
            f"The table's columns for {name!r} do not fill an array; add the missing ones."
        )
    return values.reshape(-1, *shape)
