"""Global sensitivity analysis by polynomial chaos, for slow simulators."""

import importlib
from typing import TYPE_CHECKING, Any

from pce_sa.errors import (
    AccuracyWarning,
    InputError,
    ModelError,
    PceSaError,
    StoreError,
    StudyWarning,
)
from pce_sa.version import __version__

if TYPE_CHECKING:
    from pce_sa import models
    from pce_sa.analysis import analyze, compare, fit, load
    from pce_sa.campaign import Campaign
    from pce_sa.comparison import Comparison
    from pce_sa.designs.adaptive import AdaptiveGrid
    from pce_sa.designs.fixed import FullGrid, Sample, SparseGrid
    from pce_sa.files.salib import read_salib
    from pce_sa.files.tables import read_table
    from pce_sa.inputs.choice import Choice
    from pce_sa.inputs.declaration import Inputs
    from pce_sa.result import Result
    from pce_sa.runs.command import Command
    from pce_sa.runs.outcome import Series
    from pce_sa.runs.readers import Column, JsonValue, Pattern
    from pce_sa.study import Study, load_study
    from pce_sa.surrogate_free import monte_carlo_sobol, morris, regression_importance

__all__ = [
    "AccuracyWarning",
    "AdaptiveGrid",
    "Campaign",
    "Choice",
    "Column",
    "Command",
    "Comparison",
    "FullGrid",
    "InputError",
    "Inputs",
    "JsonValue",
    "ModelError",
    "Pattern",
    "PceSaError",
    "Result",
    "Sample",
    "Series",
    "SparseGrid",
    "StoreError",
    "Study",
    "StudyWarning",
    "__version__",
    "analyze",
    "compare",
    "fit",
    "load",
    "load_study",
    "models",
    "monte_carlo_sobol",
    "morris",
    "read_salib",
    "read_table",
    "regression_importance",
]

# Names load on first use, so that the command line and worker processes start quickly.
_HOMES = {
    "analysis": ("analyze", "compare", "fit", "load"),
    "campaign": ("Campaign",),
    "comparison": ("Comparison",),
    "designs.adaptive": ("AdaptiveGrid",),
    "designs.fixed": ("FullGrid", "Sample", "SparseGrid"),
    "files.salib": ("read_salib",),
    "files.tables": ("read_table",),
    "inputs.choice": ("Choice",),
    "inputs.declaration": ("Inputs",),
    "surrogate_free": ("monte_carlo_sobol", "morris", "regression_importance"),
    "result": ("Result",),
    "runs.command": ("Command",),
    "runs.outcome": ("Series",),
    "runs.readers": ("Column", "JsonValue", "Pattern"),
    "study": ("Study", "load_study"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "models":
            return importlib.import_module("pce_sa.models")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"pce_sa.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'pce_sa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
