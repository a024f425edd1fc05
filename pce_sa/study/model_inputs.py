"""A model together with its inputs: an FMU takes signals and arrays, and a program fields."""

import copy
from collections.abc import Mapping
from typing import Any

from pce_sa.errors import InputError, StudyWarning, listing, warn
from pce_sa.inputs.declaration import Inputs, as_inputs, signals_of, space_of
from pce_sa.inputs.from_salib import is_salib_problem
from pce_sa.runs.models.command import Command
from pce_sa.runs.models.fmu import FMU
from pce_sa.runs.models.fmu_variables import as_elements


def bound(model: Any, inputs: Any) -> tuple[Any, Inputs]:
    """The model with its signals and fields, and the checked inputs."""
    if not isinstance(model, FMU):
        inputs = as_inputs(inputs)
        if signals := signals_of(inputs):
            raise InputError(
                f"Input {listing(signals)} is a Series, which only an FMU takes as a signal. Let "
                "the model read it itself."
            )
        return _with_fields(model, inputs) if isinstance(model, Command) else model, inputs
    if isinstance(inputs, Mapping) and not is_salib_problem(inputs):
        inputs = as_elements(inputs)
        for name in (key for key in inputs if isinstance(key, str)):
            model._variables.settable(name)
    inputs = as_inputs(inputs)
    return _with_fields(model._with_signals(signals_of(inputs)), inputs), inputs


def _with_fields(model: Command | FMU, inputs: Inputs) -> Command | FMU:
    if (fields := space_of(inputs).fields) or model._fields:
        model = copy.copy(model)
        model._fields = fields
    return model


def units_of(model: Any, inputs: Inputs) -> dict[str, str]:
    """Those that the model itself declares."""
    if isinstance(model, Command):
        return model._reading.units
    return model._units(inputs.names) if isinstance(model, FMU) else {}


def signal_notes(model: Any) -> list[str]:
    return [
        f"The FMU's input {name!r} follows a fixed signal, from {signal.values.min():g} to "
        f"{signal.values.max():g}."
        for name, signal in (model._signals.items() if isinstance(model, FMU) else ())
    ]


def unfed_notes(model: Any, inputs: Inputs) -> list[str]:
    """Warns too, since no run has been spent yet."""
    unfed = model._unfed(space_of(inputs).all_names) if isinstance(model, FMU) else []
    if not unfed:
        return []
    note = (
        f"The FMU's input {listing(unfed, 6)} has no signal and keeps its start value, so what it "
        "drives may be constant. Give it a Series ([signals] in a study file), or a number."
    )
    warn(note, StudyWarning)
    return [note]
