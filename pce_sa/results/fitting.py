"""The setting of a study, and the fit of each of its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pce_sa.designs.points import Points
from pce_sa.designs.recognition import recognise
from pce_sa.inference.questions import Questions
from pce_sa.inputs.space import Space
from pce_sa.parallel import run_all
from pce_sa.results.bounds import Bounds
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.output import Output
from pce_sa.surrogate.selection import fit_output
from pce_sa.trust.statements import Caveat

SENT_VALUES = 2**20  # of an output, up to which another process may fit it


@dataclass(frozen=True)
class Setting:
    """All about a study but its runs."""

    space: Space
    design: Any  # None for a table at points of the user's own
    seed: int
    align: bool = True
    bounds: Bounds = field(default_factory=Bounds)
    tolerance: float | None = None
    groups: Mapping[str, list[str]] = field(default_factory=dict)
    model: str = ""
    notes: Sequence[str] = ()
    caveat: Caveat | None = None  # against every output, until the study's other runs are made
    #: Faults that more runs will not lift, by output; under "", of every output.
    run_faults: Mapping[str, Sequence[Caveat]] = field(default_factory=dict)
    is_external: bool = False  # the model is a program or an FMU, whose inside the user cannot see
    is_derived: bool = False  # the outputs are not all that the model gave
    fits: Mapping[str, Fit] = field(default_factory=dict)  # that are known already
    questions: Questions = field(default_factory=Questions)

    def faults_of(self, output: str) -> Sequence[Caveat]:
        return self.run_faults.get(output) or self.run_faults.get("", ())


def origin_of(space: Space, x: Any) -> tuple[Points, Any]:
    """The structure of a table's points, and the design that has it, if any."""
    on_grid = None if space.seeds or space.fields else recognise(space, x)
    return on_grid or (Points(x), None)


def output_of(setting: Setting, table: RunTable, key: str) -> Output:
    own = table.outputs[key]
    layout = Layout.of(own.values.shape[1:], own.time, own.coordinates)
    bounds = setting.bounds.of_output(key, own.flat)
    return Output(own.flat, layout, own.steps, bounds, is_listed=setting.design is None)


def fitting(setting: Setting, points: Points, table: RunTable, key: str) -> partial[Fit]:
    """The fit of one output, as a task."""
    output = output_of(setting, table, key)
    return partial(fit_output, setting.space, points, output, setting.seed, setting.align)


def fits_of(setting: Setting, points: Points, table: RunTable) -> dict[str, Fit]:
    keys = [key for key in table.outputs if key not in setting.fits]
    tasks = [fitting(setting, points, table, key) for key in keys]
    light = all(output.values.size < SENT_VALUES for output in table.outputs.values())
    found = {**setting.fits, **dict(zip(keys, run_all(tasks, light)))}
    return {key: found[key] for key in table.outputs}
