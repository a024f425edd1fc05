"""End a budget once the result is known well enough."""

from dataclasses import dataclass, field

import numpy as np

from pce_sa.designs.points import Points
from pce_sa.inputs.space import Space
from pce_sa.runs.table import RunTable
from pce_sa.surrogate.failures import MANY
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout
from pce_sa.surrogate.quality import MINOR_VARIANCE, judge
from pce_sa.surrogate.selection import fit_output

# Stopping at the first narrow interval would favour those that are narrow by luck. So the
# intervals must be well within the tolerance, or the indices have settled since the batch before.
WELL_WITHIN = 0.5
SETTLED = 1.5  # times the tolerance


@dataclass
class StoppingRule:
    space: Space
    tolerance: float
    seed: int
    align: bool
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
            self.fits[name] = fit = self._fit(points, table, name)
            verdict = judge(fit)
            if not verdict.trusted or verdict.longest_side > self.tolerance:
                return False
            if verdict.longest_side > WELL_WITHIN * self.tolerance:
                if not before:
                    return False
                old = earlier.get(name) or self._fit(
                    Points(points.x[:before]), table.rows(np.arange(before)), name
                )
                if _change(old, fit) > SETTLED * self.tolerance:
                    return False
        return True

    def _fit(self, points: Points, table: RunTable, name: str) -> Fit:
        output = table.outputs[name]
        layout = Layout.of(output.values.shape[1:], output.time)
        return fit_output(
            self.space, points, output.flat, layout, self.seed, self.align, output.steps
        )


def _change(old: Fit, new: Fit) -> float:
    variance = new.surrogate.variance
    change = abs(new.surrogate.decomposition.shares - old.surrogate.decomposition.shares)
    return float(np.nan_to_num(change)[..., variance >= MINOR_VARIANCE * variance.max()].max())
