"""Where a random field matters, and which of its modes, as users get them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError
from pce_sa.inputs.karhunen_loeve import KarhunenLoeve
from pce_sa.instants import as_text
from pce_sa.report import maps, style
from pce_sa.report.text import Table, fraction, percent
from pce_sa.results.base import MethodResult
from pce_sa.sensitivity.fields import mode_indices, point_shares
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FieldSensitivity(MethodResult):
    """Inside one `RandomField`. A series or field among the outputs is aggregated.

    Attributes
    ----------
    by_point
        For each of its points, the share of the output's variance that a straight line in the
        value there explains, or in its logarithm. It is largest where a measurement tells most.
    modes
        Labels of its leading modes, and of all the others together.
    field_share, first_order, total_order
        For each of those, its share of the field's own variance, and its Sobol' indices.

    Examples
    --------
    >>> soil = result.field_sensitivity("soil")
    >>> best_borehole = points[soil.by_point.argmax()]
    """

    name: str
    _fit: Fit

    @property
    def _field(self) -> KarhunenLoeve:
        return self._fit.surrogate.space.fields[self.name]

    @cached_property
    def by_point(self) -> Array:
        return point_shares(self._fit, self.name)

    @cached_property
    def _indices(self) -> Array:
        return mode_indices(self._fit, self.name)

    @property
    def first_order(self) -> Array:
        return self._indices[0]

    @property
    def total_order(self) -> Array:
        return self._indices[1]

    @property
    def modes(self) -> list[str]:
        return [*(f"mode {k}" for k in range(1, len(self.first_order))), "the rest"]

    @property
    def field_share(self) -> Array:
        leading = self._field.variances[: len(self.modes) - 1]
        return np.append(leading, max(1 - leading.sum(), 0))

    def _sentence(self) -> str:
        if not np.nan_to_num(self.by_point).any():
            return f"No single value of {self.name} explains any of the variance on its own."
        field, best = self._field, int(self.by_point.argmax())
        where = field.places.label(best)
        if field.is_series:
            where = as_text(field.places.points[best, 0], field.time_kind)
        return (
            f"Of single values of {self.name}, the one at {where} tells most: it explains about "
            f"{percent(self.by_point[best])} of the variance."
        )

    def _table(self) -> Table:
        columns = self.field_share, self.first_order, self.total_order
        rows = [[mode, *(fraction(v, 2) for v in own)] for mode, *own in zip(self.modes, *columns)]
        header = ["mode", "share of the field", "first order", "total"]
        title = f"The modes of {self.name} in {self._info.output}"
        return Table(title, header, rows, [self._sentence(), self._info.trust])

    def to_frame(self) -> DataFrame:
        """A row a mode."""
        import pandas as pd

        columns = {n: getattr(self, n) for n in ("field_share", "first_order", "total_order")}
        return pd.DataFrame(columns, pd.Index(self.modes, name="mode"))

    def plot(self, ax: Axes | None = None, *, kind: str = "points") -> Axes:
        """`kind` is "points", for where or when the field matters, or "modes"."""
        field, info = self._field, self._info
        colour = style.colour(info, self.names.index(self.name))
        if kind == "modes":
            return self._plot_modes(style.axes(ax), colour)
        if kind != "points":
            raise InputError(f"kind must be 'points' or 'modes'; got {kind!r}.")
        title = f"Where {self.name} matters to {info.output}"
        if not field.is_series:
            return maps.value_map(ax, info, field.places, self.by_point, title)
        ax, order = style.axes(ax), np.argsort(field.places.points[:, 0])
        layout = Layout((len(order),), field.places.points[order, 0], 0, field.time_kind)
        along = style.abscissa(ax, replace(info, layout=layout))
        if not field.time_kind and "time" not in info.units:
            ax.set_xlabel("time or position")
        ax.plot(along, self.by_point[order], color=colour)
        ax.fill_between(along, self.by_point[order], color=colour, alpha=0.15, linewidth=0)
        ax.set(ylabel="share that this value explains", ylim=(0, None))
        style.title(ax, title, info)
        return ax

    def _plot_modes(self, ax: Axes, colour: str) -> Axes:
        places = np.arange(len(self.modes))
        ax.bar(
            places,
            self.total_order,
            color=colour,
            label=f"total index in {style.key(self._info.output)}",
        )
        ax.plot(
            places, self.field_share, "o", color=style.INK, markersize=4, label="share of the field"
        )
        ax.set_xticks(places, [*map(str, places[1:]), "rest"])
        ax.set(xlabel="mode", ylabel="share of variance")
        style.legend_below(ax, 2)
        style.title(ax, f"The modes of {self.name}", self._info)
        return ax
