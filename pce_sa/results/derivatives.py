"""Derivative-based global measures, as users get them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from pce_sa.arrays import Array
from pce_sa.report import share_plots
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, fraction, input_frame, most_variable, number, ranking
from pce_sa.results.base import MethodResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_FIELDS = ("mean_gradient", "mean_square", "total_order_bound")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DerivativeMeasures(MethodResult):
    """Means of the output's derivatives over the inputs. `Result.dgsm` makes them.

    Each has the shape (d, ...), and is NaN for a discrete input.

    Attributes
    ----------
    mean_gradient
        The mean of dY/dx.
    mean_square
        The mean of its square.
    total_order_bound
        Poincare's upper bound on the total index.

    Examples
    --------
    >>> result.dgsm().total_order_bound.round(2)
    array([0.85, 0.4 ])
    """

    mean_gradient: Array
    mean_square: Array
    total_order_bound: Array
    _variance: Array

    @classmethod
    def of(cls, info: OutputInfo, measures: Array, variance: Array) -> Self:
        return cls(
            _info=info, _variance=variance, **dict(zip(_FIELDS, info.layout.unfold(measures)))
        )

    def _shown(self) -> tuple[list[Array], str]:
        column, where = most_variable(self._info.layout, self._variance)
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
        notes = ["Derivatives converge more slowly than the surrogate's values.", self._info.trust]
        return Table(
            f"Derivative-based measures of {self._info.output}{where}", header, rows, notes
        )

    def to_frame(self) -> DataFrame:
        """The measures as a table.

        Returns
        -------
        pandas.DataFrame
            A row an input, or for a series an input and instant.

        Examples
        --------
        >>> list(result.dgsm().to_frame())
        ['mean_gradient', 'mean_square', 'total_order_bound']
        """
        return input_frame(self._info, {name: getattr(self, name) for name in _FIELDS})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the upper bounds on the total indices.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.dgsm().plot()
        """
        values, where = self._shown()
        info = self._info.at(most_variable(self._info.layout, self._variance)[0])
        return share_plots.bars(
            ax, info, {"bound": (values[2], None)}, f"Bounds on the total indices{where}"
        )
