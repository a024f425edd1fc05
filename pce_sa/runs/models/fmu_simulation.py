"""One run of an unpacked FMU by FMPy, with what FMPy leaves undone."""

import contextlib
import copy
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pce_sa.runs.models.fmu_steps import Steps
from pce_sa.runs.models.fmu_variables import Variables

DISCARD = 2  # the status, in FMI 2 and 3


def simulate(
    folder: str,
    variables: Variables,
    values: Mapping[str, Any],
    signals: Any,
    steps: Steps,
    recorded: list[str],
    messages: list[str],
) -> Any:
    """FMPy's table of results. What the FMU logs is added to `messages`."""
    import fmpy

    def log(*arguments: Any) -> None:
        messages.append(arguments[-1].decode(errors="replace"))

    flat = {n: v.ravel().tolist() if isinstance(v, np.ndarray) else v for n, v in values.items()}
    sizes = [n for n in values if variables.by_name[n].causality == "structuralParameter"]
    structural = {name: flat.pop(name) for name in sizes}
    description = _as_run(variables, structural, () if signals is None else signals.dtype.names)
    instance = fmpy.instantiate_fmu(folder, description, logger=log)
    if structural:
        instance.enterConfigurationMode()
        fmpy.simulation.apply_start_values(instance, description, structural)
        instance.exitConfigurationMode()
    if hasattr(instance, "doStep"):
        _fail_on_discard(instance, description.fmiVersion)
    table = fmpy.simulate_fmu(
        folder,
        model_description=description,
        fmu_instance=instance,
        validate=False,
        start_time=steps.start,
        stop_time=steps.stop,
        output_interval=steps.taken,
        start_values=flat,
        input=signals,
        output=recorded,
    )
    instance.freeInstance()
    return table


def _as_run(variables: Variables, structural: Mapping[str, Any], fed: Collection[str]) -> Any:
    """The description with this run's sizes of arrays, and only the `fed` variables as inputs.

    FMPy would print a warning for each other input, though it may have been given a value.
    """
    description = copy.copy(variables.description)
    description.modelVariables = list(description.modelVariables)
    for k, variable in enumerate(description.modelVariables):
        held = bool(fed) and variable.causality == "input" and variable.name not in fed
        if held or (structural and variable.dimensions):
            own = description.modelVariables[k] = copy.copy(variable)
            own.shape = variables.shape(own, structural)
            if held:
                own.causality, own.initial = "parameter", "exact"
    return description


def _fail_on_discard(instance: Any, version: str) -> None:
    """FMPy would try the same step for ever. In FMI 2, a model also ends itself by a discard."""
    from fmpy.fmi1 import FMICallException
    from fmpy.fmi2 import fmi2Terminated

    step = instance.doStep

    def has_ended() -> bool:
        with contextlib.suppress(FMICallException):  # it need not offer its status
            return version == "2.0" and bool(instance.getBooleanStatus(fmi2Terminated))
        return False

    def checked(currentCommunicationPoint: float, **arguments: Any) -> Any:
        try:
            return step(currentCommunicationPoint, **arguments)
        except FMICallException as error:
            if error.status != DISCARD or has_ended():
                raise
            raise RuntimeError(
                f"it discarded a step at t = {currentCommunicationPoint:g}; give a smaller step."
            ) from None

    instance.doStep = checked
