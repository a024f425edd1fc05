"""Main-effect curves and response surfaces, as users get them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report import style
from pce_sa.report.text import Table, most_variable, number, position_columns
from pce_sa.results.base import MethodResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Effect(MethodResult):
    """The output's mean, given one input or two.

    `Result.main_effect` and `Result.response_surface` make one.

    Attributes
    ----------
    inputs
        Their names.
    axes
        The values of each, or a `Choice`'s labels.
    values
        The mean at each combination: one axis an input, then the output's shape.

    Examples
    --------
    >>> effect = result.main_effect("span", points=3)
    >>> (effect.values / effect.axes[0]).round(3)
    array([2., 2., 2.])
    """

    inputs: tuple[str, ...]
    axes: tuple[Array, ...]
    values: Array

    def _shown(self) -> tuple[Array, str, str, int]:
        """The values at one instant, their title, the instant in words, and its column."""
        flat = self.values.reshape(*map(len, self.axes), -1)
        column, where = most_variable(
            self._info.layout, flat.reshape(-1, flat.shape[-1]).std(axis=0)
        )
        where = where.removesuffix(", where it varies most")
        title = f"Mean of {self._info.output} given {' and '.join(self.inputs)}{where}"
        return flat[..., column], title, where, column

    def _table(self) -> Table:
        values, title, *_ = self._shown()
        picks = [
            np.unique(
                np.linspace(0, len(axis) - 1, 30 if axis.dtype == object else 5).round().astype(int)
            )
            for axis in self.axes
        ]
        ticks = [
            [
                str(value) if axis.dtype == object else number(value, float(np.ptp(axis)))
                for value in axis[rows]
            ]
            for axis, rows in zip(self.axes, picks)
        ]
        header = [" \\ ".join(self.inputs), *(ticks[1] if len(ticks) > 1 else ["mean"])]
        cells = values[np.ix_(*picks)].reshape(len(picks[0]), -1)
        rows = [
            [tick, *(number(value, float(np.ptp(values))) for value in row)]
            for tick, row in zip(ticks[0], cells)
        ]
        return Table(title, header, rows, [self._info.trust])

    def to_frame(self) -> DataFrame:
        """The means as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each combination, and for a series each instant.

        Examples
        --------
        >>> result.main_effect("span", points=3).to_frame().shape
        (3, 1)
        """
        import pandas as pd

        places = position_columns(self._info.layout)
        *along, column = np.indices((*map(len, self.axes), int(np.prod(self._info.layout.shape))))
        keys = [axis[k.ravel()] for axis, k in zip(self.axes, along)] + [
            v[column.ravel()] for v in places.values()
        ]
        index = pd.MultiIndex.from_arrays(keys, names=[*self.inputs, *places])
        return pd.DataFrame(
            {"mean": self.values.ravel()}, index if len(keys) > 1 else index.get_level_values(0)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot a curve or a coloured surface; for a series, at the instant of the largest effect.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.response_surface("load", "span").plot()
        """
        (values, title, _, column), ax = self._shown(), style.axes(ax)
        places = [np.arange(len(axis)) if axis.dtype == object else axis for axis in self.axes]
        if len(places) == 1:
            look = "o" if self.axes[0].dtype == object else "o-" if len(values) < 20 else "-"
            ax.plot(
                places[0],
                values,
                look,
                color=style.colour(self._info, self.names.index(self.inputs[0])),
            )
            ax.set_ylabel(style.quantity(self._info))
        else:
            mesh = ax.pcolormesh(
                *places, values.T, cmap="viridis", shading="nearest", rasterized=True
            )
            ax.figure.colorbar(mesh, ax=ax, label=style.quantity(self._info))
        for side, name, axis, at in zip((ax.xaxis, ax.yaxis), self.inputs, self.axes, places):
            side.set_label_text(style.quantity(self._info, of=name))
            if axis.dtype == object:
                side.set_ticks(at, [style.label(value) for value in axis])
        style.title(ax, title, self._info.at(column))
        return ax
