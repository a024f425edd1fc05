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
    """What matters inside one `RandomField`. `Result.field_sensitivity` makes one.

    A series or field among the outputs is aggregated.

    Attributes
    ----------
    name
        The input.

    Examples
    --------
    >>> within = result_of_rain.field_sensitivity("rain")
    >>> hours[within.by_point.argmax()]
    2.0
    """

    name: str
    _fit: Fit

    @property
    def _field(self) -> KarhunenLoeve:
        return self._fit.surrogate.space.fields[self.name]

    @cached_property
    def by_point(self) -> Array:
        """For each point, the share of variance that a straight line in its value explains.

        For a lognormal field, that is a line in the logarithm. It is largest where a measurement
        tells most.

        Examples
        --------
        >>> result_of_rain.field_sensitivity("rain").by_point.round(2)
        array([0.02, 0.37, 1.  ])
        """
        return point_shares(self._fit, self.name)

    @cached_property
    def _indices(self) -> Array:
        return mode_indices(self._fit, self.name)

    @property
    def first_order(self) -> Array:
        """The first-order index of each of the `modes`.

        Examples
        --------
        >>> result_of_rain.field_sensitivity("rain").first_order.round(2)
        array([0.47, 0.43, 0.09, 0.  ])
        """
        return self._indices[0]

    @property
    def total_order(self) -> Array:
        """The total index of each of the `modes`.

        Examples
        --------
        >>> result_of_rain.field_sensitivity("rain").total_order.round(2)
        array([0.47, 0.43, 0.09, 0.  ])
        """
        return self._indices[1]

    @property
    def modes(self) -> list[str]:
        """Labels of the field's leading modes, and of all the others together.

        Examples
        --------
        >>> result_of_rain.field_sensitivity("rain").modes
        ['mode 1', 'mode 2', 'mode 3', 'the rest']
        """
        return [*(f"mode {k}" for k in range(1, len(self.first_order))), "the rest"]

    @property
    def field_share(self) -> Array:
        """The share of each of the `modes` in the field's own variance.

        Examples
        --------
        >>> result_of_rain.field_sensitivity("rain").field_share.round(2)
        array([0.71, 0.22, 0.07, 0.  ])
        """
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
        """The modes' shares as a table.

        Returns
        -------
        pandas.DataFrame
            A row a mode.

        Examples
        --------
        >>> list(result_of_rain.field_sensitivity("rain").to_frame())
        ['field_share', 'first_order', 'total_order']
        """
        import pandas as pd

        columns = {n: getattr(self, n) for n in ("field_share", "first_order", "total_order")}
        return pd.DataFrame(columns, pd.Index(self.modes, name="mode"))

    def plot(self, ax: Axes | None = None, *, kind: str = "points") -> Axes:
        """Plot where or when the field matters, or which of its modes.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        kind
            "points" or "modes".

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result_of_rain.field_sensitivity("rain").plot()
        """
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
