"""The parts of a surrogate as JSON, with their arrays set aside.

A part is a dataclass of arrays, plain values and other parts. Its name here and its field names
belong to the format of saved results.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.inference.limit_state import AllOf, LimitState
from pce_sa.inference.measurements import Reading
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.inputs.records import Records
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.meshes.mesh import Mesh, Places, mesh_of
from pce_sa.surrogate.alignment.clock import CommonTime, Warping
from pce_sa.surrogate.alignment.fit import Aligned
from pce_sa.surrogate.alignment.registration import Registration
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.error.local import LocalError
from pce_sa.surrogate.kinds.composed import Shaped
from pce_sa.surrogate.noise import Noise
from pce_sa.surrogate.regression.bayesian import LowRank
from pce_sa.surrogate.regression.ensemble import Ensemble
from pce_sa.surrogate.regression.leverage import Leverage
from pce_sa.surrogate.regression.stationary import GaussianProcess
from pce_sa.surrogate.wrappers.clip import Clipped
from pce_sa.surrogate.wrappers.envelope import Envelope
from pce_sa.surrogate.wrappers.leading import OfColumns
from pce_sa.surrogate.wrappers.regimes import Regimes
from pce_sa.surrogate.wrappers.rewarped import Rewarped
from pce_sa.surrogate.wrappers.rounding import Rounding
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
    "rewarped": Rewarped,
    "clipped": Clipped,
    "regimes": Regimes,
    "envelope": Envelope,
    "ensemble": Ensemble,
    "power": Power,
    "scaled": Scaled,
    "patched": Patched,
    "of columns": OfColumns,
    "random field": KarhunenLoeve,
    "records": Records,
    "places": Places,
    "noise": Noise,
    "leverage": Leverage,
    "rounding": Rounding,
    "local error": LocalError,
    "limit state": LimitState,
    "all of": AllOf,
    "reading": Reading,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


def encoded(part: Any, arrays: dict[str, Any]) -> Any:
    """Arrays go into `arrays`, and leave their name."""
    if isinstance(part, np.ndarray):
        name = next((n for n, own in arrays.items() if own is part), f"parts/{len(arrays)}")
        arrays[name] = part
        return {"array": name}
    if isinstance(part, Space):
        return {"space": part.spec(), **encoded_fields(part, arrays)}
    if isinstance(part, Variable):
        return {"variable": part.spec()}
    if isinstance(part, Mesh):
        return {"mesh": encoded((part.points, part.cells), arrays)}
    if isinstance(part, tuple | list):
        return [encoded(item, arrays) for item in part]
    if type(part) in _NAMES:
        content = {f.name: encoded(getattr(part, f.name), arrays) for f in fields(part)}
        return {"kind": _NAMES[type(part)], "fields": content}
    return part.item() if isinstance(part, np.generic) else part


def encoded_fields(space: Space, arrays: dict[str, Any]) -> dict[str, Any]:
    """What a space's `spec` leaves out, since it is large."""
    own = {"random_fields": space.fields, "rotations": space.rotations}
    return {key: encoded(list(pairs.items()), arrays) for key, pairs in own.items() if pairs}


def with_decoded_fields(space: Space, data: Any, array: Callable[[str], Array]) -> Space:
    found, rotations = (
        dict(decoded(data.get(k, []), array)) for k in ("random_fields", "rotations")
    )
    return replace(space, fields=found or space.fields, rotations=rotations)


def decoded(data: Any, array: Callable[[str], Array]) -> Any:
    match data:
        case {"array": name}:
            return array(name)
        case {"space": spec}:
            return with_decoded_fields(Space.from_spec(spec), data, array)
        case {"mesh": content}:
            return mesh_of(*decoded(content, array))
        case {"variable": spec}:
            return Variable.from_spec(spec)
        case {"kind": kind, "fields": content}:
            return KINDS[kind](**{name: decoded(item, array) for name, item in content.items()})
        case list():
            return tuple(decoded(item, array) for item in data)
    return data
