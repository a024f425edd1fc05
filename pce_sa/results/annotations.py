"""A title, units, descriptions and thresholds, given from Python."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pce_sa.errors import InputError, suggest
from pce_sa.record import Annotations, Record


def amended(
    record: Record, title: Any, units: Any, descriptions: Any, thresholds: Any
) -> Annotations:
    """The record's own, with what is given added to them."""
    if not isinstance(title, str | None):
        raise InputError(f"title must be text; got {title!r:.60}.")
    old, outputs = record.annotations, [*record.fits, *record.tables, *record.undefined]
    names = [*record.space.all_names, *outputs]
    limits = _by_name("thresholds", thresholds, list(record.fits))
    for name, value in limits.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not math.isfinite(value):
            raise InputError(f"thresholds[{name!r}] must be one finite number; got {value!r:.60}.")
    return replace(
        old,
        title=old.title if title is None else title,
        units={**old.units, **_texts("units", units, [*names, "time"])},
        descriptions={**old.descriptions, **_texts("descriptions", descriptions, names)},
        thresholds={**old.thresholds, **{name: float(value) for name, value in limits.items()}},
    )


def _by_name(argument: str, given: Any, known: list[str]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} must be a dict by name; got {given!r:.60}.")
    for name in given or ():
        if name not in known:
            raise InputError(f"{argument} cannot be given for {name!r}. {suggest(name, known)}")
    return given or {}


def _texts(argument: str, given: Any, known: list[str]) -> Mapping[str, str]:
    texts = _by_name(argument, given, known)
    for name, text in texts.items():
        if not isinstance(text, str):
            raise InputError(f"{argument}[{name!r}] must be text; got {text!r:.60}.")
    return texts
