"""The interface that the manual shows, as plain data. tests/formats/ has it at each release."""

import importlib
import inspect
import re

import typer
from scipy import stats
from support import ROOT

import pce_sa
import pce_sa.cli
from pce_sa.files import study_file, study_inputs

METHODS = "quality sobol monte_carlo_sobol shapley regression_importance morris dgsm distribution"
# The manual leaves out the methods by which pce_sa makes a result or asks a model about itself,
INTERNAL = {"of", "sampled", "fingerprint", "whole_fingerprint"}
INTERNAL |= {"Command.check", "FMU.check", "Command.run"}
# and the constructors of what users only receive.
MADE_FOR_USERS = {
    name
    for page in ("answers", "result")
    for name in re.findall(r"autoclass:: (\w+)", (ROOT / f"docs/reference/{page}.rst").read_text())
}


def shown(interface):
    """An interface without the members and the constructors that no manual shows."""
    return {
        name: [] if name in MADE_FOR_USERS else arguments
        for name, arguments in interface.items()
        if not {name, name.rpartition(".")[2]} & INTERNAL
    }


def parameters(function):
    """Each as [name, kind, default]; a required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def members(label, owner):
    entries = {}
    for name in dir(owner):
        if not name.startswith("_"):
            member = inspect.getattr_static(owner, name)
            entries[f"{label}.{name}"] = parameters(member) if inspect.isfunction(member) else []
    return entries


def interface():
    entries = {}
    for name in pce_sa.__all__:
        value = getattr(pce_sa, name)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        entries[name] = parameters(value) if callable(value) and not is_error else []
        if isinstance(value, type) and not is_error:
            entries |= members(name, value)
    entries |= {f"models.{n}": parameters(getattr(pce_sa.models, n)) for n in pce_sa.models.__all__}

    inputs = dict.fromkeys("ab", stats.uniform())
    result = pce_sa.analyze(lambda a, b: a + b, inputs, pce_sa.FullGrid(3))
    for method in METHODS.split():
        entries |= members(f"{method}()", getattr(result, method)())
    entries |= members("main_effect()", result.main_effect("a"))

    app = importlib.import_module(pce_sa.cli.main.__module__).app
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        entries[f"pce-sa {name}"] = [
            [p.name, "POSITIONAL_ONLY", *([] if p.required else ["None"])] for p in arguments
        ]
        options = (p for p in command.params if p not in arguments)
        entries |= {
            f"pce-sa {name} {flag}": [] for p in options for flag in p.opts + p.secondary_opts
        }
    for name, section in vars(study_file).items():
        if name.endswith(("Section", "StudyFile")):
            entries |= {f"key {name}.{key}": [] for key in section.model_fields}
    return shown(entries | {f"distribution {name}": [] for name in study_inputs.FORMS})
