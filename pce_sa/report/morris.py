"""Morris screening as tables and plots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report import style
from pce_sa.report.text import Shown, Table, input_frame, number, ranking
from pce_sa.sensitivity.morris import LINEAR_BELOW, MorrisValues, classify

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

MAX_LABELS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MorrisEffects(MorrisValues, Shown):
    """Mean, mean size and standard deviation of the elementary effects, each (d, ...)."""

    #: After `pce_sa.morris`, the effects on every output by name.
    outputs: Mapping[str, MorrisEffects] = field(default_factory=dict)

    def _averaged(self) -> Array:
        """mu, mu*, sigma and mu*'s interval, (5, d), as means over a series."""
        stacked = np.array([self.mu, self.mu_star, self.sigma, *self.mu_star_interval])
        return np.average(
            stacked.reshape(5, len(self.names), -1), axis=2, weights=self.about.layout.weights
        )

    def _heading(self) -> str:
        return f"Morris screening of {self.about.output}" + ", averaged" * bool(
            self.about.layout.shape
        )

    def _table(self) -> Table:
        mu, mu_star, sigma, low, high = self._averaged()
        classes = classify(mu_star, sigma)

        def shown(value: float) -> str:
            return number(value, mu_star.max())

        rows = [
            [
                self.names[i],
                shown(mu[i]),
                shown(mu_star[i]),
                f"[{shown(low[i])}, {shown(high[i])}]",
                shown(sigma[i]),
                str(classes[i]),
            ]
            for i in ranking(mu_star / (mu_star.max() or 1))
        ]
        others = [name for name in self.outputs if name != self.about.output]
        notes = [
            f"{self.trajectories} trajectories; sigma has the divisor r - 1.",
            self.about.trust,
        ]
        notes.append(f"See .outputs for {', '.join(others)}." * bool(others))
        return Table(
            self._heading(), ["input", "mu", "mu*", "95% interval", "sigma", "class"], rows, notes
        )

    def to_frame(self) -> DataFrame:
        low, high = self.mu_star_interval
        columns = {"mu": self.mu, "mu_star": self.mu_star, "sigma": self.sigma}
        return input_frame(
            self.about, columns | {"mu_star_low": low, "mu_star_high": high, "class": self.classes}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The Morris plane: important inputs lie right, non-linear or interacting ones high."""
        _, mu_star, sigma, low, high = self._averaged()
        ax, right = style.axes(ax, 4.2), 1.08 * high.max() or 1.0
        for rank, i in enumerate(ranking(mu_star / right)):
            named = rank < MAX_LABELS
            ax.errorbar(
                mu_star[i],
                sigma[i],
                xerr=[[mu_star[i] - low[i]], [high[i] - mu_star[i]]],
                marker="osD^vP<X>*"[rank % 10] if named else ".",
                linestyle="none",
                color=style.colour(self.about, i) if named else style.GREY,
                elinewidth=0.8,
                clip_on=False,
                zorder=3 if named else 2,
                label=style.key(self.names[i]) if named else None,
            )
        top = max(1.1 * sigma.max(), 0.3 * right)
        for slope, text in ((LINEAR_BELOW, "linear below"), (1.0, "sigma = mu*")):
            end = min(right, top / slope)
            ax.plot(
                [0, end],
                [0, slope * end],
                color=style.GREY,
                linewidth=0.8,
                linestyle="--",
                zorder=1,
            )
            ax.annotate(
                text,
                (end, slope * end),
                (-8, 0),
                textcoords="offset points",
                ha="right",
                va="top" if slope == 1 else "bottom",
                fontsize="x-small",
                color="#666666",
            )
        ax.set(
            xlim=(0, right),
            ylim=(0, top),
            xlabel="mu* (size of the effect)",
            ylabel="sigma (its variation)",
        )
        style.legend_below(ax, style.legend_columns(self.names))
        style.title(ax, self._heading(), self.about)
        return ax
