"""A study file for an FMU, from its model description."""

import json
import os
import re
from pathlib import Path
from typing import Any

from pce_sa.errors import InputError
from pce_sa.runs.models.fmu import description_of, is_real, is_settable, unit_of

VARIED, SHOWN_OUTPUTS = 10, 6  # further ones are listed as comments
SPREAD = 0.1  # of the start value, either side
STOP_TIME = 1.0  # where the FMU names none


def fmu_study(fmu: Path, folder: Path) -> str:
    model = description_of(fmu)
    variables = [own for own in model.modelVariables if own.type not in ("Binary", "Clock")]
    parameters = [
        own for own in variables if is_settable(own) and own.causality not in ("local", "output")
    ]
    # Names with dots belong to components, and those of the model itself come first.
    parameters.sort(key=lambda own: own.name.count("."))
    varied = [own for own in parameters if is_real(own.type) and _start(own)][:VARIED]
    numeric = [own for own in variables if own.type != "String"]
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
    for own in varied:
        low, high = sorted(_start(own) * (1 + side * SPREAD) for side in (-1, 1))
        low, high = max(low, float(own.min or low)), min(high, float(own.max or high))
        lines += [f"[inputs.{_key(own.name)}]", 'distribution = "uniform"']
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
        if own not in varied:
            value = _quoted(own.start or "") if own.type == "String" else own.start
            about = " ".join(f"{unit_of(own)} {own.description or ''}".split())
            lines.append(f"# {_key(own.name)} = {value}" + f"    # {about}" * bool(about))
    lines += ["", "# Each output is a series. Any other variable of the model will do too."]
    for k, own in enumerate(outputs):
        mark = "# " * (k >= SHOWN_OUTPUTS)
        lines += [*(mark + line for line in (f"[outputs.{_key(own.name)}]", *_about(own))), ""]
    return "\n".join([*lines, "[design]", f"budget = {max(40, 10 * len(varied))}", ""])


def _start(variable: Any) -> float:
    try:
        return float(variable.start)
    except (TypeError, ValueError):  # it has none, or is an array
        return 0.0


def _about(variable: Any) -> list[str]:
    texts = {"unit": unit_of(variable), "description": variable.description}
    return [f"{key} = {_quoted(text)}" for key, text in texts.items() if text]


def _quoted(text: str) -> str:
    return json.dumps(text.replace("\x7f", " "), ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _quoted(name)
