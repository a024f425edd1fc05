"""Regression importance as tables and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, suggest
from pce_sa.report import share_plots, style
from pce_sa.report.text import (
    Shown,
    Table,
    fraction,
    input_frame,
    liveliest,
    number,
    percent,
    ranking,
)
from pce_sa.sensitivity.common import Pooling
from pce_sa.sensitivity.importance import ImportanceValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

LARGE_LAE = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionImportance(ImportanceValues, Shown):
    """importance = slope^2 sd^2 / V and lae = residual variance / V, where V is their sum."""

    def _column(self, output: str | None) -> int:
        if output is None:
            return 0 if self.column_names else liveliest(self.about.layout, self.variance)[0]
        if output not in self.column_names:
            raise InputError(
                f"There is no output {output!r}. "
                f"{suggest(output, self.column_names or [self.about.output])}"
            )
        return self.column_names.index(output)

    def _pooled(self) -> tuple[Array, Array]:
        """Importance (d, shown) and LAE (shown,): a column a named output, else one for all."""
        flat = np.vstack([self.importance.reshape(len(self.names), -1), self.lae.ravel()])
        if not self.column_names:
            flat = Pooling(self.about.layout, self.variance.ravel(), "aggregated")(flat)[:, None]
        return flat[:-1], flat[-1]

    def _table(self) -> Table:
        importance, lae = self._pooled()
        header, order = (
            ["input", *(self.column_names or ["importance"])],
            ranking(importance.max(axis=1)),
        )
        rows = [
            [
                self.names[i],
                *(fraction(v) + (" *" if v < e else "  ") for v, e in zip(importance[i], lae)),
            ]
            for i in order
        ]
        rows.append(["LAE", *(fraction(e) + "  " for e in lae)])
        if not self.about.layout.shape:
            header.append("slope")
            rows = [
                [*row, slope]
                for row, slope in zip(rows, [*(number(self.slope[i]) for i in order), ""])
            ]
        notes = [
            "* Smaller than the linear approximation error (LAE), so it means little."
            * bool((importance < lae).any())
        ]
        if (lae > LARGE_LAE).any():
            notes.append(
                f"The LAE is large: a straight line misses {percent(np.nanmax(lae))} "
                "of the variance. Use the Sobol' indices instead."
            )
        pooled = ", aggregated" * bool(self.about.layout.shape and not self.column_names)
        return Table(
            f"Regression importance for {self.about.output}{pooled}",
            header,
            rows,
            [*notes, self.about.trust],
        )

    def to_frame(self) -> DataFrame:
        lae = np.broadcast_to(self.lae, self.importance.shape)
        frame = input_frame(
            self.about,
            {
                "importance": self.importance,
                "slope": self.slope,
                "lae": lae,
                "below_lae": self.below_lae,
            },
        )
        if self.column_names:
            frame = frame.rename(index=dict(enumerate(self.column_names)), level=1).rename_axis(
                ["input", "output"]
            )
        return frame

    def plot(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Bars with the LAE as a line; for a series, both over time."""
        if len(self.about.layout.shape) == 1 and not self.column_names:
            title = f"Regression importance for {self.about.output}"
            return share_plots.stack(
                ax, self.about, self.importance, np.sqrt(self.variance), title, "LAE"
            )
        k = self._column(output) if self.column_names else 0
        importance, lae = self._pooled()
        name = self.column_names[k] if self.column_names else self.about.output
        ax = share_plots.bars(
            ax,
            self.about,
            {"importance": (importance[:, k], None)},
            f"Regression importance for {name}",
        )
        ax.axvline(
            lae[k],
            color=style.INK,
            linestyle="--",
            linewidth=1,
            label=f"linear approximation error, {percent(lae[k])}",
        )
        ax.set_xlim(0, 1.05 * np.nanmax([*importance[:, k], lae[k], 1e-3]))
        style.legend_below(ax, 1)
        return ax

    def plot_residuals(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Residuals against fitted values. A band that widens or bends shows unequal scatter."""
        column, ax = self._column(output), style.axes(ax)
        fitted, residuals = self._fit.fitted[:, column], self._fit.residuals[:, column]
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.scatter(fitted, residuals, s=9, color=style.COLOURS[0], alpha=0.6, linewidths=0)
        bins = np.array_split(np.argsort(fitted), int(np.clip(len(fitted) // 20, 1, 10)))
        at, mean, sd = np.array(
            [[fitted[rows].mean(), residuals[rows].mean(), residuals[rows].std()] for rows in bins]
        ).T
        for side in (-2, 2):
            ax.plot(
                at,
                mean + side * sd,
                color=style.COLOURS[3],
                label="local mean ± 2 sd" if side > 0 else None,
            )
        ax.set(xlabel="linear fit", ylabel="residual")
        style.legend_below(ax, 1)
        name = (
            self.column_names[column]
            if self.column_names
            else self.about.output + liveliest(self.about.layout, self.variance)[1]
        )
        style.title(ax, f"Residuals of {name}", self.about)
        return ax
