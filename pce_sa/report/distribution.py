"""The output's distribution as tables and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.errors import InputError, listing
from pce_sa.report import share_plots, style
from pce_sa.report.text import Shown, Table, liveliest, number, position_columns
from pce_sa.sensitivity.distribution import DistributionValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
KINDS = ("density", "cdf", "fan", "map")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OutputDistribution(DistributionValues, Shown):
    def _liveliest(self) -> tuple[OutputDistribution, str]:
        column, where = liveliest(self.about.layout, self.std)
        return self._column(column), where

    def _table(self) -> Table:
        one, where = self._liveliest()
        sd = float(one.std)
        rows = [["mean", number(one.mean, sd)], ["sd", number(sd)]]
        rows += [
            [name, f"{round(float(value), 2) + 0.0:.2f}"]
            for name, value in (("skewness", one.skewness), ("excess kurtosis", one.kurtosis))
        ]
        rows += [
            [f"{level:.0%} quantile", number(value, sd)]
            for level, value in zip(LEVELS, one.quantile(LEVELS))
        ]
        notes = [f"From {self.samples:,} samples of the surrogate.", self.about.trust]
        return Table(
            f"Distribution of {self.about.output}{where}", ["statistic", "value"], rows, notes
        )

    def to_frame(self) -> DataFrame:
        """A row an instant: moments and quantiles."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("mean", "std", "skewness", "kurtosis")}
        columns |= {f"{level:.0%}": values for level, values in zip(LEVELS, self.quantile(LEVELS))}
        places = position_columns(self.about.layout)
        frame = pd.DataFrame(places | {name: np.ravel(values) for name, values in columns.items()})
        return frame.set_index(list(places)) if places else frame

    def plot(
        self, ax: Axes | None = None, *, kind: str | None = None, threshold: float | None = None
    ) -> Axes:
        """`kind` is "density", "cdf", "fan" (a series) or "map" (a field's standard deviation)."""
        kind = kind or {1: "fan", 2: "map"}.get(len(self.about.layout.shape), "density")
        if kind not in KINDS:
            raise InputError(f"kind must be one of {listing(KINDS)}; got {kind!r}.")
        if kind == "map":
            return share_plots.field_map(
                ax, self.about, self.std, f"Spread of {self.about.output}", "standard deviation"
            )
        ax = style.axes(ax)
        if kind == "fan":
            self._fan(ax)
        else:
            self._liveliest()[0]._curve(ax, kind, threshold)
        if threshold is not None:
            mark = ax.axhline if kind == "fan" else ax.axvline
            mark(threshold, color=style.COLOURS[3], linestyle="--", linewidth=1, label="threshold")
        if ax.get_legend_handles_labels()[0]:
            style.legend_below(ax, 5)
        where = "" if kind == "fan" else self._liveliest()[1]
        style.title(ax, f"Distribution of {self.about.output}{where}", self.about)
        return ax

    def _fan(self, ax: Axes) -> None:
        time, bands = style.abscissa(ax, self.about.layout), self.quantile(LEVELS)
        for k, shade in enumerate(("#D6E8F3", "#A6CDE4", "#66AAD1")):
            ax.fill_between(
                time,
                bands[k],
                bands[-1 - k],
                color=shade,
                linewidth=0,
                label=f"{1 - 2 * LEVELS[k]:.0%}",
            )
        ax.plot(time, bands[3], color=style.INK, linewidth=1, label="median")
        ax.set_ylabel(style.label(self.about.output))

    def _curve(self, ax: Axes, kind: str, threshold: float | None) -> None:
        low, high = self.quantile([0.001, 0.999])
        y = np.linspace(low - 0.05 * (high - low), high + 0.05 * (high - low), 400)
        height = self.pdf(y) if kind == "density" else self.cdf(y)
        ax.plot(y, height, color=style.COLOURS[0])
        if kind == "density":
            ax.fill_between(y, height, color=style.COLOURS[0], alpha=0.15, linewidth=0)
            if threshold is not None:
                ax.fill_between(
                    y, height, where=y > threshold, color=style.COLOURS[3], alpha=0.5, linewidth=0
                )
        ax.set_ylim(bottom=0)
        ax.set(
            xlabel=style.label(self.about.output),
            ylabel="density" if kind == "density" else "probability",
        )
