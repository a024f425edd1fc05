"""A random field's values on their way to a program: as a table in a template, or as a file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.runs.models.template import format_value


def with_field_tables(
    point: Mapping[str, Any], fields: Mapping[str, KarhunenLoeve]
) -> dict[str, Any]:
    """With all that a template may say of each array in it, such as `load.time`."""
    found = dict(point)
    for name, values in arrays_of(point).items():
        rows = np.arange(len(values))
        parts: dict[str, Any] = {"count": len(values), "index": rows, "number": rows + 1}
        if name in fields:
            axes = fields[name].places.points.T
            parts |= dict(zip("xyz", axes)) | ({"time": axes[0]} if fields[name].is_series else {})
            if (numbers := fields[name].numbers) is not None:
                parts["number"] = numbers
        found = {f"{name}.{key}": own for key, own in parts.items()} | found | {name: values}
    return found


def arrays_of(point: Mapping[str, Any]) -> dict[str, Array]:
    return {name: np.asarray(own, float) for name, own in point.items() if np.ndim(own) == 1}


def file_name(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII) + ".txt"


def file_text(values: Array) -> str:
    return "".join(f"{format_value(value)}\n" for value in values.tolist())
