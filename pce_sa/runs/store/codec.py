"""Points and outputs as they lie in the store: JSON and little-endian doubles, never pickle."""

import hashlib
import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.coordinates import Coordinates, coordinates_of
from pce_sa.runs.outputs import Missing, Outputs, Value, with_coordinates
from pce_sa.runs.series import Trace
from pce_sa.runs.store.meshes import keep_mesh, kept_mesh


def run_id(point: Mapping[str, Any]) -> str:
    """The same for the same values, in any order of names. It stays text in a spreadsheet."""
    plain = {name: v if isinstance(v, str) else float(v) + 0.0 for name, v in point.items()}
    return "r" + hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:19]


def encode(outputs: Outputs | None, store: Path | None = None) -> tuple[str | None, bytes | None]:
    """A list of [name, shape, shape of own times or null, details], and numbers, times first.

    Meshes are among the details, unless there is a `store` to keep them.
    """
    if outputs is None:
        return None, None
    layout: list[list[Any]] = []
    arrays = []
    for name, value in outputs.items():
        if isinstance(value, Missing):
            layout.append([name, None, None, {"reason": value.reason}])
        elif isinstance(value, Trace):
            details = {"after": value.after, "kind": value.kind, **_details(value.values, store)}
            layout.append([name, value.values.shape, value.time.shape, details])
            arrays += [value.time, value.values]
        else:
            layout.append([name, value.shape, None, *filter(None, [_details(value, store)])])
            arrays.append(value)
    return json.dumps(layout), b"".join(np.asarray(array, "<f8").tobytes() for array in arrays)


def _details(values: Array, store: Path | None) -> dict[str, Any]:
    if not (own := coordinates_of(values)):
        return {}
    return {"coordinates": own.spec(partial(keep_mesh, store)) if store else own.spec()}


def decode(layout: str | None, data: bytes | None, store: Path | None = None) -> Outputs | None:
    if layout is None or data is None:
        return None
    numbers = np.frombuffer(data, "<f8")

    def take(shape: list[int]) -> Array:
        nonlocal numbers
        taken, numbers = numbers[: math.prod(shape)], numbers[math.prod(shape) :]
        return taken.reshape(shape)

    def value(shape: Any, times: Any, details: Any = None) -> Value:
        if shape is None:
            return Missing(**details)
        spec = (details := details or {}).pop("coordinates", None)
        coordinates = Coordinates.from_spec(spec, partial(kept_mesh, store) if store else None)
        found = take(shape) if times is None else Trace(take(times), take(shape), **details)
        return with_coordinates(found, coordinates)

    return {name: value(*rest) for name, *rest in json.loads(layout)}
