"""The parts of a surrogate as JSON, with their arrays set aside.

A part is a dataclass of arrays, plain values and other parts. Its name here and its field names
belong to the format of saved results.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.alignment.clock import CommonTime, Warping
from pce_sa.surrogate.alignment.fit import Aligned
from pce_sa.surrogate.alignment.registration import Registration
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.error.local import Leverage, LocalError
from pce_sa.surrogate.interface import UNLIMITED
from pce_sa.surrogate.kinds.composed import Shaped
from pce_sa.surrogate.kinds.noisy import Noise
from pce_sa.surrogate.regression.bayesian import LowRank
from pce_sa.surrogate.regression.stationary import GaussianProcess
from pce_sa.surrogate.training import Function
from pce_sa.surrogate.wrappers.clip import Clipped
from pce_sa.surrogate.wrappers.envelope import Envelope
from pce_sa.surrogate.wrappers.regimes import Regimes
from pce_sa.surrogate.wrappers.series import Patched, Power, Scaled
from pce_sa.surrogate.wrappers.transform import Transformed

KINDS: dict[str, type] = {
    "expansion": Expansion,
    "low rank": LowRank,
    "warping": Warping,
    "common time": CommonTime,
    "registration": Registration,
    "aligned": Aligned,
    "shaped": Shaped,
    "gaussian process": GaussianProcess,
    "transformed": Transformed,
    "clipped": Clipped,
    "regimes": Regimes,
    "envelope": Envelope,
    "power": Power,
    "scaled": Scaled,
    "patched": Patched,
    "noise": Noise,
    "leverage": Leverage,
    "local error": LocalError,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


def _aligned_series(
    space: Space, landmarks: str, plain_columns: Array, plain: LowRank | None, **aligned: Any
) -> Shaped:
    function: Function = Aligned(**aligned)
    function = Patched(function, plain_columns, plain) if plain else function
    return Shaped(space, function, f"was aligned on its {landmarks}", UNLIMITED)


_OF_FORMAT_2: dict[str, Callable[..., Any]] = {
    "polynomial": lambda inner: inner,
    "aligned series": _aligned_series,
}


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
            build = KINDS.get(kind) or _OF_FORMAT_2[kind]
            return build(**{name: decoded(item, array) for name, item in content.items()})
        case list():
            return tuple(decoded(item, array) for item in data)
    return data
