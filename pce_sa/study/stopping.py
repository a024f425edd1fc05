"""End a budget once the result is known well enough."""

from dataclasses import dataclass, field

import numpy as np

from pce_sa.designs.points import Points
from pce_sa.diagnostics.failures import MANY
from pce_sa.results.fitting import Setting, fitting
from pce_sa.results.review import reviewed
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.verdict import MINOR_VARIANCE, judge

# Stopping at the first narrow interval would favour those that are narrow by luck. So the
# intervals must be well within the tolerance, or the indices have settled since the batch before.
WELL_WITHIN = 0.5
SETTLED = 1.5  # times the tolerance


@dataclass
class StoppingRule:
    setting: Setting
    tolerance: float
    runs: int = 0
    fits: dict[str, Fit] = field(default_factory=dict)  # of that many runs

    def is_met(self, points: Points, table: RunTable, before: int) -> bool:
        """`before` is the number of runs without the last batch."""
        earlier, self.fits = self.fits if self.runs == before else {}, {}
        self.runs = table.runs
        if not table.outputs or any(
            len(o.reasons) > MANY * table.runs for o in table.outputs.values()
        ):
            return False
        for name in table.outputs:
            self.fits[name] = fit = fitting(self.setting, points, table, name)()
            verdict = judge(fit)
            if not verdict.meets(self.tolerance):
                return False
            if verdict.precision > WELL_WITHIN * self.tolerance:
                if not before:
                    return False
                first = Points(points.x[:before]), table.rows(np.arange(before))
                old = earlier.get(name) or fitting(self.setting, *first, name)()
                if _change(old, fit) > SETTLED * self.tolerance:
                    return False
        fits = reviewed(self.setting, points, table, self.fits).values()
        return all(judge(fit).meets(self.tolerance) for fit in fits)


def _change(old: Fit, new: Fit) -> float:
    variance = new.surrogate.variance
    change = abs(new.surrogate.decomposition.shares - old.surrogate.decomposition.shares)
    return float(np.nan_to_num(change)[..., variance >= MINOR_VARIANCE * variance.max()].max())
