"""The unit that a column's numbers are in, and those numbers in the declared one."""

from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import coordinates_of, labelled
from pce_sa.errors import InputError
from pce_sa.tables.columns import Declared, SheetColumn, sample_of
from pce_sa.tables.conversion import can_convert, conversion
from pce_sa.tables.header import name_key
from pce_sa.tables.header_units import unit_in_brackets
from pce_sa.tables.numbers import as_text, kind
from pce_sa.tables.units import split_unit, usual_unit


def unit_in_cells(column: SheetColumn) -> str:
    return usual_unit(sample_of(column.cells)) if column.cells.dtype == object else ""


def unit_of(column: SheetColumn) -> str:
    """The one that its cells or the file state, apart from its name."""
    return unit_in_cells(column) or (column.unit if column.unit != "-" else "")


def stated_unit(column: SheetColumn, declared: Declared) -> str:
    """That of its bare numbers: from a row of units, the file's own record, or its header."""
    is_asked = isinstance(declared.asked, int) or name_key(declared.asked) == name_key(column.name)
    headers = [(str(column.name), is_asked), *((alias, True) for alias in column.aliases)]
    apart = column.unit or (column.whole.unit if column.whole else "")
    in_headers = [
        unit_in_brackets(header, declared.unit, may_be_name=may_be_name)
        for header, may_be_name in headers
    ]
    stated = [unit for unit in (apart, *in_headers, declared.assumed) if unit]
    # A dash may also stand for a unit that nobody filled in.
    if unit := next((unit for unit in stated if unit != "-"), ""):
        return unit
    return "-" if stated and declared.unit and can_convert("-", declared.unit) else ""


def converted(column: SheetColumn, values: Array, stated: str = "") -> Array:
    """Numbers of a column in its declared unit; or with none, from `stated` to its usual one."""
    if column.declared:
        stated = stated or stated_unit(column, column.declared)
    if not stated:
        return values
    declared = column.declared or Declared(unit_of(column), column.name)
    try:
        convert = conversion(stated, declared.unit, of_differences=declared.is_difference)
    except InputError as error:
        wanted = "the study has it" if column.declared else "most of it is"
        raise InputError(
            f"{column.path} has {column.name!r} in {stated}, but {wanted} in {declared.unit}, "
            f"and {error}. Correct the unit in one of them."
        ) from None
    return labelled(convert(values), coordinates_of(values))


def quantities(column: SheetColumn) -> tuple[list[Any], Array]:
    """Each cell without its unit, and that unit; "" is the header's."""
    cells, units = column.cells.tolist(), np.full(len(column.cells), "", object)
    declared, usual = column.declared, unit_in_cells(column)
    if not (usual or declared or unit_of(column)):
        return cells, units
    of_header = stated_unit(column, declared) if declared else column.unit
    for row, cell in enumerate(cells):
        cells[row], units[row] = split_unit(cell)
        if units[row] or kind(cell) != "n":
            continue
        if declared and str(cell).endswith("%") and can_convert("1", declared.unit):
            units[row] = "1"  # it is read as a fraction
        elif usual and not of_header and as_text(cell).casefold() not in ("0", "nan"):
            raise column.fault(row, f"is not in {usual}, as the others are; give its unit")
        elif usual:
            units[row] = of_header or usual
    return cells, units
