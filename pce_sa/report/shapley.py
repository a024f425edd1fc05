"""Shapley effects as tables and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.report import share_plots
from pce_sa.report.text import Shown, Table, fraction, input_frame, interval, ranking
from pce_sa.sensitivity.shapley import ShapleyValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapleyEffects(ShapleyValues, Shown):
    """`effects` (d, ...) sum to 1 over the inputs. NaN where the output is constant."""

    def _heading(self) -> str:
        return f"Shapley effects of {self.about.output}{self._pooling.phrase}"

    def _table(self) -> Table:
        pooled = self.aggregated()
        rows = [
            [self.names[i], fraction(pooled.effects[i]), interval(pooled.interval[:, i])]
            for i in ranking(pooled.effects)
        ]
        error = float(np.nan_to_num(pooled.standard_error).max())
        how = (
            f"Sampled on the surrogate, with a standard error of up to {error:.1g}."
            if error > 1e-12
            else ""
        )
        return Table(
            pooled._heading(), ["input", "effect", "95% interval"], rows, [how, self.about.trust]
        )

    def to_frame(self) -> DataFrame:
        low, high = self.interval
        return input_frame(
            self.about,
            {
                "effect": self.effects,
                "low": low,
                "high": high,
                "standard_error": self.standard_error,
            },
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Ranked bars; for a series, a stack over time."""
        if len(self.about.layout.shape) == 1:
            return share_plots.stack(
                ax, self.about, self.effects, np.sqrt(self._pooling.variance), self._heading(), None
            )
        pooled = self.aggregated()
        return share_plots.bars(
            ax, pooled.about, {"effect": (pooled.effects, pooled.interval)}, pooled._heading()
        )
