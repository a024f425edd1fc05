"""Say, before any run, when `keep_runs` has no run to keep, and why."""

import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pce_sa.designs.budget import Budget
from pce_sa.designs.reuse import lies_within
from pce_sa.errors import StudyWarning, listing, warn
from pce_sa.inputs.space import Space
from pce_sa.runs.batch import Batch, without_modes
from pce_sa.runs.jobs.site import Site
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.runner import Runner
from pce_sa.runs.store import codec
from pce_sa.runs.store.known_points import KnownPoints
from pce_sa.study.plan import Plan

OPTION = "keep_runs=True (--keep-runs)"


def say_if_none_is_kept(plans: Sequence[Plan], runner: Runner) -> None:
    if not runner.options.keep_runs or (store := runner.store) is None:
        return
    made = {key for key, _ in store.points(finished=True)} | Site(store.folder).jobs().keys()
    stored = {key: point for key, point in store.points() if key in made}
    if not stored:  # no warning, since a script may pass the option from its first run on
        if runner.options.progress is not False:
            print(f"{OPTION} keeps no run: {store.folder} holds none yet.", file=sys.stderr)
    elif not any(stored.keys() & map(codec.run_id, _first_batch(plan, runner)) for plan in plans):
        warn(
            f"{OPTION} reuses 0 of the {len(stored)} runs in {store.folder}: "
            f"{_reason(plans[0], stored)}. Every run will be made anew, and the stored ones stay. "
            "To use them instead, stop now and put the study back as it was.",
            StudyWarning,
        )


class _Asked(Exception):
    """Holds the batch that a design has asked for."""


@dataclass
class _NoRuns:
    """A source of outcomes that ends a design at its first batch."""

    workers: int

    def start(self, batch: Batch) -> None:
        raise _Asked(batch)

    def outcomes(self, batch: Batch) -> list[Outcome]:
        raise _Asked(batch)

    def work(self, until: Callable[[], bool]) -> None:
        pass


def _first_batch(plan: Plan, runner: Runner) -> Batch:
    """A design begins with the stored runs that it can use."""
    try:
        plan.run(_NoRuns(runner.workers), runner.time, runner.store)
    except _Asked as asked:
        return asked.args[0]
    return Batch((), [])


def _reason(plan: Plan, stored: Mapping[str, Mapping[str, Any]]) -> str:
    space = plan.space
    if not len(x := KnownPoints(space, stored.items()).x):
        reasons = Counter(_other_inputs(space, point) for point in stored.values())
        return reasons.most_common(1)[0][0]
    if not lies_within(space, x).any():
        return "they lie outside the present ranges of the inputs"
    if isinstance(plan.design, Budget) and not space.seeds:
        return "they were chosen with another seed or for a question, so this budget takes others"
    how = "beside a RandomSeed no others serve" if space.seeds else "only budget= takes others"
    return f"they are not at the points of {plan.design} for these inputs and this seed, and {how}"


def _other_inputs(space: Space, point: Mapping[str, Any]) -> str:
    """How a stored point differs from any point of `space`."""
    names = without_modes(point)
    new = [name for name in space.all_names if name not in names]
    gone = [name for name in names if name not in space.all_names]
    if new and gone:
        return f"they have the input {listing(gone)}, where the study has {listing(new)}"
    if new:
        return f"they hold no value of the input {listing(new)}"
    if gone:
        return f"they have the input {listing(gone)}, which the study lacks"
    for name, value in space.fixed.items():
        if point[name] != value:
            return f"{name!r} is fixed at {value!r}, and they were made with other values"
    for name, field in space.fields.items():
        if point[name] != field.label:
            return f"they were made with another random field for {name!r}"
    return "they have a value that its input can no longer take"
