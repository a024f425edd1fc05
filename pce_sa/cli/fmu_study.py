"""A study file for an FMU, from its model description."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from pce_sa.errors import InputError
from pce_sa.runs.models.fmu_variables import (
    declared,
    description_of,
    element_name,
    is_numeric,
    is_real,
    is_settable,
    items_of,
    limits_of,
)

VARIED, SHOWN_OUTPUTS = 10, 6  # further ones are listed as comments
SPREAD = 0.1  # of the start value, either side
STOP_TIME = 1.0  # where the FMU names none


def fmu_study(fmu: Path, folder: Path) -> str:
    model = description_of(fmu)
    variables = [own for own in model.modelVariables if own.type not in ("Binary", "Clock")]
    parameters = [
        own for own in variables if is_settable(own) and own.causality not in ("local", "output")
    ]
    signals = [own for own in parameters if own.causality == "input" and is_numeric(own)]
    parameters = [own for own in parameters if own not in signals and not own.alias]
    # Names with dots belong to components, and those of the model itself come first.
    parameters.sort(key=lambda own: own.name.count("."))
    ranges = [
        (name, own, *_range(own, start))
        for own in [*parameters, *signals]
        if is_real(own) and own.causality != "structuralParameter"
        for name, start in _starts(own).items()
    ]
    ranges = [own for own in ranges if own[2] < own[3]]
    varied = ([own for own in ranges if own[1] not in signals] or ranges)[:VARIED]
    taken = [own for _, own, *_ in varied]
    numeric = list(filter(is_numeric, variables))
    outputs = [own for own in numeric if own.causality == "output"] or [
        own for own in numeric if own.causality == "local" and own.variability == "continuous"
    ]
    if not varied or not outputs:
        raise InputError(
            f"{fmu} has no real parameter with a start value other than 0, or no output; write "
            "the study by hand, starting from: pce-sa init"
        )
    stop = getattr(model.defaultExperiment, "stopTime", None)
    lines = [
        "# A study for pce-sa. Try:  pce-sa check study.toml   then:  pce-sa run study.toml",
        "version = 1",
        f"title = {_quoted(model.modelName or fmu.stem)}",
        "",
        "[model]",
        f"fmu = {_quoted(Path(os.path.relpath(fmu, folder)).as_posix())}",
        f"stop_time = {float(stop or STOP_TIME)}" + "    # the FMU names none; set it" * (not stop),
        "",
        f"# These ranges are placeholders: each start value, give or take {SPREAD:.0%}.",
    ]
    for name, own, low, high in varied:
        lines += [f"[inputs.{_key(name)}]", 'distribution = "uniform"']
        lines += [
            f"lower = {float(f'{low:.12g}')}",
            f"upper = {float(f'{high:.12g}')}",
            *_about(own),
            "",
        ]
    lines += [
        "# The other parameters keep their start values, unless you change them here.",
        "[fixed]",
    ]
    for own in parameters:
        if own not in taken:
            words = [declared(own, "unit"), own.description, " | ".join(items_of(own))]
            about = " ".join(" ".join(filter(None, words)).split())
            lines.append(f"# {_key(own.name)} = {_value(own)}" + f"    # {about}" * bool(about))
    for own in (own for own in signals if own not in taken):
        lines += ["", "# An input of the FMU. With no signal, it keeps its start value."]
        lines += [
            f"# [signals.{_key(own.name)}]",
            f'# file = "signals.csv"    # with the columns time and {_key(own.name)}',
        ]
    lines += ["", "# Each output is a series. Any other variable of the model will do too."]
    for k, own in enumerate(outputs):
        mark = "# " * (k >= SHOWN_OUTPUTS)
        lines += [*(mark + line for line in (f"[outputs.{_key(own.name)}]", *_about(own))), ""]
    return "\n".join([*lines, "[design]", f"budget = {max(40, 10 * len(varied))}", ""])


def _starts(variable: Any) -> dict[str, float]:
    """By the name of the variable, or of each of its elements."""
    try:
        starts = np.array((variable.start or "").split(), float)
        starts = np.resize(starts, variable.shape or ()) if len(starts) else np.zeros(0)
    except ValueError:
        return {}
    return {element_name(variable.name, place): float(own) for place, own in np.ndenumerate(starts)}


def _range(variable: Any, start: float) -> tuple[float, float]:
    (low, high), spread = limits_of(variable), SPREAD * abs(start)
    return max(start - spread, low), min(start + spread, high)


def _value(variable: Any) -> str:
    """Its start value in TOML."""
    if variable.type == "String":
        return _quoted(variable.start or "")
    names = {str(number): _quoted(name) for name, number in items_of(variable).items()}
    texts = [names.get(text, text) for text in (variable.start or "0").split()]
    return _nested(np.resize(texts, variable.shape or ()).tolist())


def _nested(texts: Any) -> str:
    return texts if isinstance(texts, str) else f"[{', '.join(map(_nested, texts))}]"


def _about(variable: Any) -> list[str]:
    texts = {"unit": declared(variable, "unit"), "description": variable.description}
    return [f"{key} = {_quoted(text)}" for key, text in texts.items() if text]


def _quoted(text: str) -> str:
    return json.dumps(text.replace("\x7f", " "), ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _quoted(name)
