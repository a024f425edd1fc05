"""Derivative-based measures as tables and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pce_sa.arrays import Array
from pce_sa.report import share_plots
from pce_sa.report.text import Shown, Table, fraction, input_frame, liveliest, number, ranking
from pce_sa.sensitivity.derivatives import DerivativeValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_FIELDS = ("mean_gradient", "mean_square", "total_order_bound")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DerivativeMeasures(DerivativeValues, Shown):
    """Each (d, ...), and NaN for a discrete input."""

    def _shown(self) -> tuple[list[Array], str]:
        column, where = liveliest(self.about.layout, self._variance)
        return [
            getattr(self, name).reshape(len(self.names), -1)[:, column] for name in _FIELDS
        ], where

    def _table(self) -> Table:
        (mean, square, bound), where = self._shown()
        rows = [
            [self.names[i], number(mean[i]), number(square[i]), fraction(bound[i])]
            for i in ranking(bound)
        ]
        header = ["input", "E[dY/dx]", "E[(dY/dx)^2]", "total index at most"]
        notes = ["Derivatives converge more slowly than the surrogate's values.", self.about.trust]
        return Table(
            f"Derivative-based measures of {self.about.output}{where}", header, rows, notes
        )

    def to_frame(self) -> DataFrame:
        return input_frame(self.about, {name: getattr(self, name) for name in _FIELDS})

    def plot(self, ax: Axes | None = None) -> Axes:
        """The upper bounds on the total indices."""
        values, where = self._shown()
        return share_plots.bars(
            ax, self.about, {"bound": (values[2], None)}, f"Bounds on the total indices{where}"
        )
