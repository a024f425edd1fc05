"""Shapley effects, as users get them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from pce_sa.arrays import Array
from pce_sa.errors import InputError, suggest
from pce_sa.report import share_plots
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, input_frame, ranking, with_interval
from pce_sa.results.base import MethodResult
from pce_sa.results.mesh_plots import share_map
from pce_sa.sensitivity.aggregation import Aggregation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapleyEffects(MethodResult):
    """Shares of the variance that sum to 1 over the inputs. `Result.shapley` makes them.

    Attributes
    ----------
    effects
        Shape (d, ...); NaN where the output is constant.
    interval
        Shape (2, d, ...): at 95%, for the surrogate's error and the sampling.
    standard_error
        Of the sampling alone; 0 where none is needed.

    Examples
    --------
    >>> result.shapley().effects.sum().round(3)
    1.0
    """

    effects: Array
    interval: Array
    standard_error: Array
    _columns: Array  # effects, low, high and error, by column
    _aggregation: Aggregation

    @classmethod
    def of(cls, info: OutputInfo, columns: Array, aggregation: Aggregation) -> Self:
        found = aggregation(columns)
        fields = {"effects": found[0], "interval": found[1:3], "standard_error": found[3]}
        return cls(_info=info, _columns=columns, _aggregation=aggregation, **fields)

    def aggregated(self) -> Self:
        """One effect an input for a whole series or field, weighted as for Sobol' indices.

        Returns
        -------
        ShapleyEffects
            Of shape (d,).

        Examples
        --------
        >>> series.shapley().aggregated().effects.round(2)
        array([0.4, 0.6])
        """
        return self._as("aggregated")

    def cumulative(self) -> Self:
        """At each instant, the aggregated effects from the first instant to that one.

        Returns
        -------
        ShapleyEffects
            Of the same shape.

        Examples
        --------
        >>> series.shapley().cumulative().effects[0].round(2)
        array([1.  , 0.67, 0.4 ])
        """
        return self._as("cumulative")

    def _as(self, mode: Literal["aggregated", "cumulative"]) -> Self:
        if not self._info.layout.shape:
            return self
        aggregation = replace(self._aggregation, mode=mode)
        return self.of(self._info.as_mode(mode), self._columns, aggregation)

    def _heading(self) -> str:
        return f"Shapley effects of {self._info.output}{self._info.mode}"

    def _table(self) -> Table:
        pooled = self.aggregated()
        rows = [
            [self.names[i], *with_interval(pooled.effects[i], pooled.interval[:, i])]
            for i in ranking(pooled.effects)
        ]
        error = float(np.nan_to_num(pooled.standard_error).max())
        how = (
            f"Sampled on the surrogate, with a standard error of up to {error:.1g}."
            if error > 1e-12
            else ""
        )
        return Table(
            pooled._heading(), ["input", "effect", "95% interval"], rows, [how, self._info.trust]
        )

    def to_frame(self) -> DataFrame:
        """The effects and their intervals as a table.

        Returns
        -------
        pandas.DataFrame
            A row an input, or for a series an input and instant.

        Examples
        --------
        >>> list(result.shapley().to_frame())
        ['effect', 'low', 'high', 'standard_error']
        """
        low, high = self.interval
        return input_frame(
            self._info,
            {
                "effect": self.effects,
                "low": low,
                "high": high,
                "standard_error": self.standard_error,
            },
        )

    def plot(self, ax: Axes | None = None, *, name: str | None = None, time: Any = None) -> Axes:
        """Plot ranked bars; for a series, a stack over time; on a mesh, which input leads where.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        name
            The input whose effect to map.
        time
            The instant to map; without it, all are pooled.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.shapley().plot()
        """
        if self._info.layout.places or name is not None or time is not None:
            shares, title = self._columns[0], f"Which input leads {self._info.output}"
            if name is not None:
                if name not in self.names:
                    raise InputError(
                        f"{name!r} is not an uncertain input. {suggest(name, self.names)}"
                    )
                shares = shares[self.names.index(name)]
                title = f"Shapley effect of {name} in {self._info.output}"
            return share_map(ax, self._info, self._aggregation.variance, shares, title, time)
        if self._info.layout.is_series:
            return share_plots.stack(
                ax,
                self._info,
                self.effects,
                np.sqrt(self._aggregation.variance),
                self._heading(),
                None,
            )
        pooled = self.aggregated()
        return share_plots.bars(
            ax, pooled._info, {"effect": (pooled.effects, pooled.interval)}, pooled._heading()
        )
