"""The public interface as plain data. tests/formats/*/interface.json is this, at each release."""

import importlib
import inspect

import typer
from scipy import stats

import pce_sa
import pce_sa.cli
from pce_sa.files import study_file, study_inputs

METHODS = "quality sobol monte_carlo_sobol shapley regression_importance morris dgsm distribution"


def parameters(function):
    """Each as [name, kind, default]; a required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def members(label, owner):
    found = {}
    for name in dir(owner):
        if not name.startswith("_") and name not in ("of", "sampled", "about"):
            member = inspect.getattr_static(owner, name)
            found[f"{label}.{name}"] = parameters(member) if inspect.isfunction(member) else []
    return found


def interface():
    found = {}
    for name in pce_sa.__all__:
        value = getattr(pce_sa, name)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        found[name] = parameters(value) if callable(value) and not is_error else []
        if isinstance(value, type) and not is_error:
            found |= members(name, value)
    found |= {f"models.{n}": parameters(getattr(pce_sa.models, n)) for n in pce_sa.models.__all__}

    inputs = dict.fromkeys("ab", stats.uniform())
    result = pce_sa.analyze(lambda a, b: a + b, inputs, pce_sa.FullGrid(3))
    for method in METHODS.split():
        found |= members(f"{method}()", getattr(result, method)())
    found |= members("main_effect()", result.main_effect("a"))

    app = importlib.import_module(pce_sa.cli.main.__module__).app
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        found[f"pce-sa {name}"] = [
            [p.name, "POSITIONAL_ONLY", *([] if p.required else ["None"])] for p in arguments
        ]
        options = (p for p in command.params if p not in arguments)
        found |= {
            f"pce-sa {name} {flag}": [] for p in options for flag in p.opts + p.secondary_opts
        }
    for name, section in vars(study_file).items():
        if name.endswith(("Section", "StudyFile")):
            found |= {f"key {name}.{key}": [] for key in section.model_fields}
    return found | {f"distribution {name}": [] for name in study_inputs.FORMS}
