"""Sobol' indices as tables and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pce_sa.errors import InputError, listing
from pce_sa.report import share_plots, style
from pce_sa.report.text import Shown, Table, fraction, input_frame, interval, ranking
from pce_sa.sensitivity.monte_carlo import MonteCarloValues
from pce_sa.sensitivity.sobol import SobolValues

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

KINDS = ("bars", "lines", "stacked", "interactions", "map")
KUCHERENKO_NOTE = (
    "Inputs are dependent, so these are Kucherenko's indices: first order is "
    "Var(E[Y | X_i]) / Var(Y), total is E[Var(Y | all others)] / Var(Y), and first order may "
    "exceed total."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolIndices(SobolValues, Shown):
    """Shares of variance, (d, ...), with 95% intervals, (2, d, ...). NaN where Y is constant."""

    @property
    def dependent(self) -> bool:
        """Whether these are Kucherenko's indices of dependent inputs."""
        return bool(self._source.space.blocks)

    def _heading(self, what: str = "") -> str:
        kind = what or ("Kucherenko indices" if self.dependent else "Sobol' indices")
        return f"{kind} of {self.about.output}{self._pooling.phrase}"

    def _table(self) -> Table:
        pooled = self.aggregated()
        rows = [
            [
                self.names[i],
                fraction(pooled.first_order[i]),
                interval(pooled.first_order_interval[:, i]),
                fraction(pooled.total_order[i]),
                interval(pooled.total_order_interval[:, i]),
            ]
            for i in ranking(pooled.total_order)
        ]
        header = ["input", "first order", "95% interval", "total", "95% interval"]
        notes = [KUCHERENKO_NOTE * self.dependent, self.about.trust]
        return Table(f"{pooled._heading()}, from {self.method}", header, rows, notes)

    def to_frame(self) -> DataFrame:
        columns = {"first_order": self.first_order, "total_order": self.total_order}
        for name in list(columns):
            columns[f"{name}_low"], columns[f"{name}_high"] = getattr(self, f"{name}_interval")
        return input_frame(self.about, columns)

    def to_salib(self) -> dict[str, Any]:
        """SALib's keys; a series is aggregated. `*_conf` is an interval's longer half."""
        pooled = self.aggregated()
        result: dict[str, Any] = {"names": self.names}
        for key, name in (("S1", "first_order"), ("ST", "total_order")):
            result[key] = getattr(pooled, name)
            result[f"{key}_conf"] = abs(getattr(pooled, f"{name}_interval") - result[key]).max(
                axis=0
            )
        if not self.dependent:
            upper = np.triu(np.ones((len(self.names),) * 2, bool), 1)
            result["S2"] = np.where(upper, pooled.second_order, np.nan)
            # A pair's terms are among those of each of its inputs' total index.
            result["S2_conf"] = np.where(
                upper, np.minimum.outer(*[result["ST_conf"] + result["S1_conf"]] * 2), np.nan
            )
        return result

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        order: str = "total",
        name: str | None = None,
    ) -> Axes:
        """`kind` is "bars", "lines", "stacked", "interactions" or "map"; the default suits.

        `order` ("first" or "total") is for lines and maps. `name` is the input to map, by default
        the most important.
        """
        about, pooled = self.about, self.aggregated()
        kind = kind or {1: "lines", 2: "map"}.get(len(about.layout.shape), "bars")
        if kind not in KINDS or order not in ("first", "total"):
            raise InputError(
                f"kind must be one of {listing(KINDS)} and order 'first' or "
                f"'total'; got {kind!r} and {order!r}."
            )
        values, bounds = getattr(self, f"{order}_order"), getattr(self, f"{order}_order_interval")
        words = "Total" if order == "total" else "First-order"
        words += " Kucherenko" * self.dependent
        spread = np.sqrt(self._source.variance)
        if kind == "lines":
            return share_plots.lines(
                ax, about, values, bounds, spread, self._heading(f"{words} indices")
            )
        if kind == "stacked":
            self._source.space.require_independent("A stack of first-order indices")
            return share_plots.stack(
                ax,
                about,
                self.first_order,
                spread,
                self._heading("First-order indices"),
                "interactions",
            )
        if kind == "interactions":
            return share_plots.heat_map(
                ax, pooled.about, pooled.second_order, f"Interactions in {about.output}"
            )
        if kind == "map":
            (i,) = self._source.space.positions(name) if name else ranking(pooled.total_order)[:1]
            return share_plots.field_map(
                ax, about, values[i], f"{words} index of {self.names[i]} in {about.output}"
            )
        series = {
            "first order": (pooled.first_order, pooled.first_order_interval),
            "total": (pooled.total_order, pooled.total_order_interval),
        }
        return share_plots.bars(ax, pooled.about, series, pooled._heading())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarloIndices(MonteCarloValues, SobolIndices):
    """Indices estimated by sampling. Their intervals cover the sampling error alone."""

    def plot_convergence(
        self, ax: Axes | None = None, *, known: Any = None, order: str = "total"
    ) -> Axes:
        """Estimates against sample size. `known` are values to compare with, or other indices."""
        if order not in ("first", "total"):
            raise InputError(f"order must be 'first' or 'total'; got {order!r}.")
        if isinstance(known, SobolValues):
            known = getattr(known.aggregated(), f"{order}_order")
        if known is not None and np.shape(known) != (len(self.names),):
            raise InputError(f"known must have shape ({len(self.names)},); got {np.shape(known)}.")
        ax = style.axes(ax, 4.2)
        estimate, low, high = self.history[:, int(order == "total")].transpose(1, 2, 0)
        for i in sorted(ranking(estimate[:, -1])[: share_plots.MAX_LINES]):
            colour = style.colour(self.about, i)
            ax.plot(
                self.sizes,
                estimate[i],
                "o-",
                color=colour,
                markersize=3,
                label=style.key(self.names[i]),
            )
            ax.fill_between(self.sizes, low[i], high[i], color=colour, alpha=0.15, linewidth=0)
            if known is not None:
                ax.axhline(known[i], color=colour, linestyle="--", linewidth=0.9)
        ax.set(xscale="log", xlabel="samples", ylabel=f"{order}-order index")
        style.legend_below(ax, style.legend_columns(self.names))
        style.title(
            ax,
            "Monte Carlo estimates" + (" and known values (dashed)" if known is not None else ""),
            self.about,
        )
        return ax
