"""End a budget once its answers are known well enough."""

from dataclasses import dataclass, field

import numpy as np

from pce_sa.designs.points import Points
from pce_sa.diagnostics.failures import MANY
from pce_sa.inference.experiment import Experiment
from pce_sa.results.answers import verdicts
from pce_sa.results.experiment import experiment_of_runs, usable_experiment
from pce_sa.results.fitting import Setting, fits_of, fitting
from pce_sa.results.review import reviewed
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.variance.decomposition import MINOR_VARIANCE
from pce_sa.surrogate.verdict import judge

# Stopping at the first narrow interval would favour those that are narrow by luck. So the
# intervals must be well within the tolerance, or the indices have settled since the batch before.
WELL_WITHIN = 0.5
SETTLED = 1.5  # times the tolerance


@dataclass
class StoppingRule:
    setting: Setting
    runs: int = 0
    fits: dict[str, Fit] = field(default_factory=dict)  # of that many runs

    def is_met(self, points: Points, table: RunTable, before: int, tolerance: float) -> bool:
        """`before` is the number of runs without the last batch."""
        earlier, self.fits = self.fits if self.runs == before else {}, {}
        self.runs, setting = table.runs, self.setting
        if not setting.questions:
            return self._has_indices(points, table, before, earlier, tolerance)

        def answers(experiment: Experiment | None) -> bool:
            return bool(
                experiment and all(v.meets(tolerance) for v in verdicts(experiment, setting))
            )

        # The full fits are made only to confirm what quicker ones say.
        if not answers(usable_experiment(setting, points, table)):
            return False
        self.fits = fits_of(setting, points, table)
        fits = reviewed(setting, points, table, self.fits)
        return answers(experiment_of_runs(setting, points, table, fits))

    def _has_indices(
        self,
        points: Points,
        table: RunTable,
        before: int,
        earlier: dict[str, Fit],
        tolerance: float,
    ) -> bool:
        if not table.outputs or any(
            len(o.reasons) > MANY * table.runs for o in table.outputs.values()
        ):
            return False
        for name in table.outputs:
            self.fits[name] = fit = fitting(self.setting, points, table, name)()
            verdict = judge(fit)
            if not verdict.meets(tolerance):
                return False
            if verdict.precision > WELL_WITHIN * tolerance:
                if not before:
                    return False
                first = Points(points.x[:before]), table.rows(np.arange(before))
                old = earlier.get(name) or fitting(self.setting, *first, name)()
                if _change(old, fit) > SETTLED * tolerance:
                    return False
        fits = reviewed(self.setting, points, table, self.fits).values()
        return all(judge(fit).meets(tolerance) for fit in fits)


def _change(old: Fit, new: Fit) -> float:
    variance = new.surrogate.variance
    change = abs(new.surrogate.decomposition.shares - old.surrogate.decomposition.shares)
    return float(np.nan_to_num(change)[..., variance >= MINOR_VARIANCE * variance.max()].max())
