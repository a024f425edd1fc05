"""The runs behind a result, held in memory so that a larger study repeats none of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pce_sa.errors import InputError, listing
from pce_sa.instants import Time
from pce_sa.runs.batch import Batch
from pce_sa.runs.models.fingerprint import Fingerprint
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.step_trial import Trial


@dataclass(frozen=True, eq=False)
class EarlierRuns:
    names: tuple[str, ...]
    outcomes: Mapping[tuple[Any, ...], Outcome]  # by the inputs' values, in the order of `names`
    model: Fingerprint
    trial: Trial | None = None

    def check(self, model: Fingerprint, keep_runs: bool) -> None:
        firm, loose = model.differences(self.model)
        if (firm or loose) and not keep_runs:
            raise InputError(
                f"The runs of reuse= were made by another model: {listing(firm + loose, 4)} "
                "changed. Leave reuse= out; or, if the outputs are as they were, pass "
                "keep_runs=True."
            )

    def at(self, point: Mapping[str, Any]) -> Outcome | None:
        return self.outcomes.get(tuple(map(point.get, self.names)))

    def look_up(self, batch: Batch, time: Time | None) -> dict[int, Outcome]:
        """By row. A run that was cut off by an outage is to be made again."""
        if set(batch.names) != set(self.names):
            return {}
        return {
            row: replace(outcome, place=-1).judge(time)
            for row, outcome in enumerate(map(self.at, batch))
            if outcome and not outcome.outage
        }
