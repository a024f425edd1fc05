"""One run of an FMU at a finer step, to see whether the study's own step misses anything."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pce_sa.runs.batch import Batch
from pce_sa.runs.models.fmu import FMU, TRIAL_STEP
from pce_sa.runs.models.fmu_steps import missed
from pce_sa.runs.models.sources import digest
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.series import Trace
from pce_sa.runs.store import codec
from pce_sa.runs.store.database import Store
from pce_sa.trust.statements import Caveat, Doubt

Trial = tuple[dict[str, Any], Outcome]  # its point, and the finer run


@dataclass(frozen=True)
class StepFindings:
    caveats: Mapping[str, Caveat] = field(default_factory=dict)  # by output
    notes: tuple[str, ...] = ()


def needs_trial(model: Any) -> bool:
    return isinstance(model, FMU) and model._trial_step is not None


def trial_point(model: FMU, batch: Batch, store: Store | None) -> dict[str, Any]:
    """An earlier trial's, if that lies within the batch; else the run nearest to its middle."""

    def middle() -> dict[str, Any]:
        columns = [own for own in batch.columns().values() if own.dtype.kind == "f" and np.ptp(own)]
        distance = sum(((own - own.mean()) / own.std()) ** 2 for own in columns)
        return batch.point(int(np.argmin(distance)))

    if store is None:
        return middle()
    name, earlier = _earlier(model, batch, store)
    return earlier or store.remembered(name, middle)


def _earlier(model: FMU, batch: Batch, store: Store) -> tuple[str, dict[str, Any] | None]:
    """With the name under which the store has it, or would have the next."""
    stem, count = f"step trial {digest(model.fingerprint().firm)}", 0
    while point := store.setting(name := f"{stem} {count}"):
        if lies_within(point, batch):
            break
        count += 1
    return name, point


def lies_within(point: Mapping[str, Any], batch: Batch) -> bool:
    return point.keys() == set(batch.names) and all(
        _lies_among(point[key], values) for key, values in zip(batch.names, zip(*batch.rows))
    )


def _lies_among(value: Any, values: Sequence[Any]) -> bool:
    numbers = [own for own in values if not isinstance(own, str)]
    is_number = numbers and not isinstance(value, str)
    return bool(min(numbers) <= value <= max(numbers) if is_number else value in values)


def trial_batch(model: FMU, point: Mapping[str, Any]) -> Batch:
    return Batch((*point, TRIAL_STEP), [(*point.values(), model._trial_step)])


def stored_findings(model: Any, points: Sequence[Mapping[str, Any]], store: Store) -> StepFindings:
    """For a study with these points, with no run."""
    if not (needs_trial(model) and points):
        return StepFindings()
    batch = Batch(tuple(points[0]), [tuple(point.values()) for point in points])
    point: Any = _earlier(model, batch, store)[1]
    fine = point and store.get(codec.run_id(trial_batch(model, point).point(0)))
    return findings(model, fine, store.get(codec.run_id(point))) if fine else StepFindings()


def findings(model: FMU, fine: Outcome, coarse: Outcome | None) -> StepFindings:
    """Until the `coarse` run is made, the `fine` one at the study's instants stands in for it."""
    steps, caveats = model._steps, {}
    if not fine.outputs:
        why = f"The run at a finer step failed ({fine.reason}), so the step is not checked."
        return StepFindings(notes=(why,))
    for name in model.outputs:
        own, other = fine.outputs.get(name), ((coarse and coarse.outputs) or {}).get(name)
        if not isinstance(own, Trace):
            continue
        if not isinstance(other, Trace) or other.values.shape[1:] != own.values.shape[1:]:
            instants = np.arange(own.time[0], own.time[-1], steps.recorded) - 1e-6 * steps.recorded
            # Both sides of an event are recorded at any step.
            events = np.flatnonzero(np.diff(own.time) == 0)
            rows = np.unique(
                np.r_[np.searchsorted(own.time, instants), events, events + 1, len(own.time) - 1]
            )
            other = Trace(own.time[rows], own.values[rows])
        if miss := missed(own, other):
            seen = dict(zip(("time", "fine", "coarse"), map(float, miss)))
            sizes = {"step": steps.recorded, "finer": model._trial_step}
            caveats[name] = Doubt.COARSE_STEP(output=name, **sizes, **seen)
    return StepFindings(caveats)
