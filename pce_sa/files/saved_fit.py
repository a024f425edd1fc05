"""One output's fit in a saved result: an entry of the manifest, and arrays in a folder."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pce_sa.arrays import Array
from pce_sa.files.long_outputs import packed, rounded_up, unpacked
from pce_sa.files.parts import decoded, encoded, encoded_fields, with_decoded_fields
from pce_sa.inputs.plausible import PlausibleInputs
from pce_sa.inputs.space import Space
from pce_sa.inputs.variable import Variable
from pce_sa.surrogate.chaos.components import is_long
from pce_sa.surrogate.chaos.expansion import Expansion
from pce_sa.surrogate.error.records import RecordError
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.interface import Surrogate
from pce_sa.surrogate.kinds.composed import ComposedSurrogate
from pce_sa.surrogate.kinds.noisy import NoisySurrogate
from pce_sa.surrogate.kinds.polynomial import PolynomialChaos
from pce_sa.surrogate.layout import Layout
from pce_sa.trust.statements import Caveat, Doubt, Remedy, Step


def encoded_fit(
    fit: Fit, space: Space, values: Array, arrays: dict[str, Array | None], folder: str
) -> dict[str, Any]:
    chaos = fit.surrogate.polynomial
    expansion, direct = chaos.expansion, chaos.space.direct
    long = is_long(len(fit.error), len(values))
    short = packed(values, expansion) if long and not direct else {}
    parts = short | {
        "indices": expansion.indices,
        "coefficients": None if short else expansion.coefficients,
        "direct_indices": chaos.function.indices if direct else None,
        "direct_coefficients": chaos.function.coefficients if direct else None,
        "error": fit.error,
        "margins": rounded_up(fit.margins) if long else fit.margins,
        "record_margins": fit.of_records.margins if fit.of_records else None,
        "held_out": fit.held_out,
    }
    arrays |= {f"{folder}/{part}": array for part, array in parts.items()}
    composed, response = None, fit.surrogate.mean_response
    if isinstance(response, ComposedSurrogate):
        composed = [encoded(response.function, arrays), response.target]
    pairs = zip(expansion.variables, space.variables)
    return {
        "composed": composed,
        **encoded_fields(replace(chaos.space, fields={}), arrays),
        "noise": encoded(fit.surrogate.noise, arrays),
        "local": encoded(fit.local, arrays),
        "rounding": encoded(fit.rounding, arrays),
        "limits": fit.surrogate.limits,
        "variables": [None if used is usual else used.spec() for used, usual in pairs],
        "caveats": as_json(fit.caveats),
        "remedies": as_json(fit.remedies),
        "method": fit.method,
        "unresolved": fit.unresolved,
        "is_contested": fit.is_contested,
        "projection": fit.projection
        and encoded_fit(fit.projection, space, values, arrays, f"{folder}/projection"),
    }


def decoded_fit(
    entry: dict[str, Any],
    space: Space,
    plausible: PlausibleInputs | None,
    layout: Layout,
    values: Array,
    array: Callable[..., Any],
    folder: str,
) -> Fit:
    def part(name: str, optional: bool = False) -> Any:
        return array(f"{folder}/{name}", optional)

    pairs = zip(entry["variables"], space.variables)
    variables = tuple(Variable.from_spec(used) if used else usual for used, usual in pairs)
    if (weights := part("term_weights", True)) is None:
        expansion = Expansion(variables, part("indices"), part("coefficients"))
    else:
        components = Expansion(variables, part("indices"), np.insert(weights, 0, 0, axis=0))
        expansion = unpacked(values, components, part("mean"), part("varies"))
    direct = part("direct_indices", True), part("direct_coefficients", True)
    function = None if direct[0] is None else Expansion(variables, *direct)
    fitted_in, limits = with_decoded_fields(space, entry, array), tuple(entry["limits"])
    surrogate: Surrogate = PolynomialChaos(fitted_in, expansion, function, limits)
    if composed := entry["composed"]:
        composition = decoded(composed[0], array)
        surrogate = ComposedSurrogate(composition, surrogate.polynomial, composed[1])
    if noise := entry["noise"]:
        surrogate = NoisySurrogate(surrogate, decoded(noise, array))
    of_records = None
    if plausible and (margins := part("record_margins", True)) is not None:
        of_records = RecordError(surrogate, plausible, margins)
    if projection := entry.get("projection"):
        about = space, plausible, layout, values, array
        projection = decoded_fit(projection, *about, f"{folder}/projection")
    return Fit(
        surrogate,
        layout,
        method=entry["method"],
        error=part("error"),
        margins=part("margins").astype(float),
        caveats=caveats_of(entry["caveats"]),
        unresolved=tuple(entry["unresolved"]),
        remedies=tuple(Remedy(Step[kind], data) for kind, data in entry["remedies"]),
        held_out=part("held_out", True),
        of_records=of_records,
        rounding=decoded(entry["rounding"], array),
        local=decoded(entry["local"], array),
        projection=projection,
        is_contested=entry.get("is_contested", False),
    )


def as_json(statements: Iterable[Caveat | Remedy]) -> list[Any]:
    return [[statement.kind.name, statement.data] for statement in statements]


def caveats_of(saved: list[Any]) -> tuple[Caveat, ...]:
    return tuple(Caveat(Doubt[kind], data) for kind, data in saved)
