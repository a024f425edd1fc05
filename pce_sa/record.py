"""Everything behind a result, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pce_sa.arrays import Array
from pce_sa.designs.points import Points
from pce_sa.inference.questions import Questions
from pce_sa.inputs.space import Space
from pce_sa.runs.earlier import EarlierRuns
from pce_sa.runs.outcome import FailedRun
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.projection.fit import COMPLETED, PROJECTION
from pce_sa.trust.statements import Caveat


@dataclass(frozen=True)
class Annotations:
    """What is said for the reader. Keys are names of inputs or outputs, or "time"."""

    title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    thresholds: Mapping[str, float] = field(default_factory=dict)
    source: str = ""  # the study file's text


@dataclass(frozen=True, eq=False)
class Record:
    space: Space
    fits: Mapping[str, Fit]
    x: Array | None  # (runs, d); None once what_if has changed the inputs
    values: Mapping[str, Array]  # each (runs, columns), NaN for failed runs
    failed: tuple[FailedRun, ...]
    design: str
    seed: int
    palette: tuple[str, ...]
    model: str = ""
    notes: tuple[str, ...] = ()
    groups: Mapping[str, list[str]] = field(default_factory=dict)
    annotations: Annotations = field(default_factory=Annotations)
    #: Outputs that the model gave as a table: for each, the names of its columns among `fits`.
    tables: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    undefined: Mapping[str, str] = field(default_factory=dict)  # why an output has no fit
    steps: Mapping[str, list[tuple[Array, Array]]] = field(default_factory=dict)  # of each run
    align: bool = True
    tolerance: float | None = None  # at which the study was to stop
    stopped_early: bool = False
    #: By output, such as a coarse step.
    run_faults: Mapping[str, Sequence[Caveat]] = field(default_factory=dict)
    unconnected: Sequence[str] = ()  # inputs of a program or FMU that changed no output by one bit
    questions: Questions = field(default_factory=Questions)
    before: tuple[Space, Array] | None = None  # `space` and `x`, once the inputs have been changed
    #: The points with their structure, and their design. A loaded record finds them out anew.
    origin: tuple[Points, Any] | None = None
    outcomes: EarlierRuns | None = None  # for `analyze(reuse=)`; they are not saved

    def without_outputs(self) -> "Record":
        """What is common to them, light enough to be sent to another process."""
        emptied = replace(self, fits={}, values={}, steps={}, origin=None, outcomes=None)
        return replace(emptied, failed=(), questions=Questions())

    def by_projection(self) -> "Record | None":
        """With each output's projection, if any has one."""
        fits = {name: fit.projection or fit for name, fit in self.fits.items()}
        has_one = any(fit.method in (PROJECTION, COMPLETED) for fit in fits.values())
        return replace(self, fits=fits) if has_one else None

    def under(self, space: Space, fits: Mapping[str, Fit], note: str) -> "Record":
        """With other inputs, and the fits under those."""
        groups = {
            label: kept
            for label, members in self.groups.items()
            if (kept := [n for n in members if n in space.names])
        }
        before, notes = self.before if self.x is None else (self.space, self.x), (*self.notes, note)
        changed = replace(self, space=space, fits=fits, groups=groups, notes=notes)
        return replace(changed, x=None, before=before, tolerance=None)

    @property
    def runs(self) -> int:
        return len(next(iter(self.values.values())))
