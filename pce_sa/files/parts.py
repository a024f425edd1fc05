"""The parts of a composed surrogate as JSON, with their arrays set aside."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.kinds import KINDS

_NAMES = {kind: name for name, kind in KINDS.items()}


def encoded(part: Any, arrays: dict[str, Any]) -> Any:
    """Arrays go into `arrays`, and leave their name."""
    if isinstance(part, np.ndarray):
        arrays[name := f"parts/{len(arrays)}"] = part
        return {"array": name}
    if isinstance(part, Space | Variable):
        return {"space" if isinstance(part, Space) else "variable": part.spec()}
    if isinstance(part, tuple | list):
        return [encoded(item, arrays) for item in part]
    if type(part) in _NAMES:
        content = {f.name: encoded(getattr(part, f.name), arrays) for f in fields(part)}
        return {"kind": _NAMES[type(part)], "fields": content}
    return part.item() if isinstance(part, np.generic) else part


def decoded(data: Any, array: Callable[[str], Array]) -> Any:
    match data:
        case {"array": name}:
            return array(name)
        case {"space": spec}:
            return Space.from_spec(spec)
        case {"variable": spec}:
            return Variable.from_spec(spec)
        case {"kind": kind, "fields": content}:
            return KINDS[kind](**{name: decoded(item, array) for name, item in content.items()})
        case list():
            return tuple(decoded(item, array) for item in data)
    return data
