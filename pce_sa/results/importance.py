"""Regression importance: each input's share of variance in the best linear fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import stats

from pce_sa.arrays import Array, share
from pce_sa.errors import InputError, suggest
from pce_sa.inputs.points import columns_of
from pce_sa.report import share_plots, style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table, fraction, input_frame, most_variable, number, percent, ranking
from pce_sa.results.base import MethodResult
from pce_sa.sensitivity.aggregation import Aggregation
from pce_sa.sensitivity.linear import LinearFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

LARGE_LAE = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionImportance(MethodResult):
    """The best linear fit, and each input's share of the variance in it.

    `Result.regression_importance` and `regression_importance` make one.

    Attributes
    ----------
    importance
        Shape (d, ...): slope^2 sd^2 over `variance`.
    slope
        Shape (d, ...): the output's change for one unit of the input.
    lae
        The linear approximation error: the share that no straight line explains.
    variance
        That of the linear terms and of the residuals together.
    column_names
        Of several outputs that were fitted side by side.

    Examples
    --------
    >>> linear = result.regression_importance()
    >>> linear.importance.round(3), linear.lae.round(3)
    (array([0.675, 0.3  ]), 0.025)
    """

    importance: Array
    slope: Array
    lae: Array
    variance: Array
    column_names: tuple[str, ...]
    _fit: LinearFit

    @classmethod
    def of(cls, info: OutputInfo, fit: LinearFit, column_names: tuple[str, ...] = ()) -> Self:
        left = (fit.residual_factor**2).sum(axis=0)
        variance, unfold = fit.explained.sum(axis=0) + left, info.layout.unfold
        return cls(
            _info=info,
            importance=unfold(share(fit.explained, variance)),
            slope=unfold(fit.slope),
            lae=unfold(share(left, variance)),
            variance=unfold(variance),
            column_names=column_names,
            _fit=fit,
        )

    @property
    def jacobian(self) -> Array:
        """The slopes with a row an output: shape (..., d).

        Examples
        --------
        >>> series.regression_importance().jacobian.shape
        (3, 2)
        """
        return np.moveaxis(self.slope, 0, -1)

    @property
    def intercept(self) -> Array:
        """The fit where every input is 0, in the output's shape.

        Examples
        --------
        >>> result.regression_importance().intercept.round(3)
        -6.0
        """
        return self._info.layout.unfold(
            self._fit.mean - self._fit.centre @ np.nan_to_num(self._fit.slope)
        )

    @property
    def residual_covariance(self) -> Array:
        """Between outputs or instants: the output's shape twice over.

        Examples
        --------
        >>> series.regression_importance().residual_covariance.shape
        (3, 3)
        """
        factor = self._fit.residual_factor
        return (factor.T @ factor).reshape(self._info.layout.shape * 2)

    @property
    def below_lae(self) -> Array:
        """Where an importance is smaller than the fit's own error, and so means little.

        Examples
        --------
        >>> result.regression_importance().below_lae
        array([False, False])
        """
        return self.importance < self.lae

    def prediction_interval(self, x: Any = None, *, level: float = 0.95) -> Array:
        """Where a run should fall by the linear fit, if its residuals are normal.

        Parameters
        ----------
        x
            Points (n, d), or a DataFrame or dict matched by name. Without them, a run at random
            inputs.
        level
            The share of runs that should lie within.

        Returns
        -------
        numpy.ndarray
            The low and the high ends: (2, n, ...), or (2, ...) with no `x`.

        Examples
        --------
        >>> result.regression_importance().prediction_interval([[2, 3]]).ravel().round(1)
        array([5.3, 6.7])
        """
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        fit, unfold = self._fit, self._info.layout.unfold
        factor = stats.t.ppf((1 + level) / 2, fit.runs - len(fit.centre) - 1)
        variance: Array
        if x is None:
            centre, variance = fit.mean, self.variance.ravel()
        else:
            offset = np.column_stack(columns_of(self._info.names, x)).astype(float) - fit.centre
            centre, extra = fit.mean + offset @ fit.slope, np.full(len(offset), 1 + 1 / fit.runs)
            if fit.leverage_factor is not None:
                extra += ((offset @ fit.leverage_factor) ** 2).sum(axis=1)
            variance = np.outer(extra, (fit.residual_factor**2).sum(axis=0))
        return unfold(
            np.array([centre - factor * np.sqrt(variance), centre + factor * np.sqrt(variance)])
        )

    def _column(self, output: str | None) -> int:
        if output is None:
            return 0 if self.column_names else most_variable(self._info.layout, self.variance)[0]
        if output not in self.column_names:
            raise InputError(
                f"There is no output {output!r}. "
                f"{suggest(output, self.column_names or [self._info.output])}"
            )
        return self.column_names.index(output)

    def _pooled(self) -> tuple[Array, Array]:
        """Importance (d, shown) and LAE (shown,): a column a named output, else one for all."""
        flat = np.vstack([self.importance.reshape(len(self.names), -1), self.lae.ravel()])
        if not self.column_names:
            flat = Aggregation(self._info.layout, self.variance.ravel(), "aggregated")(flat)[
                :, None
            ]
        return flat[:-1], flat[-1]

    def _table(self) -> Table:
        (importance, lae), digits = self._pooled(), self._info.digits
        header, order = (
            ["input", *(self.column_names or ["importance"])],
            ranking(importance.max(axis=1)),
        )
        rows = [
            [
                self.names[i],
                *(
                    fraction(v, digits) + (" *" if v < e else "  ")
                    for v, e in zip(importance[i], lae)
                ),
            ]
            for i in order
        ]
        rows.append(["(not linear)", *(fraction(e, digits) + "  " for e in lae)])
        if not self._info.layout.shape:
            header.append("slope")
            rows = [
                [*row, slope]
                for row, slope in zip(
                    rows, [*(number(self.slope[i], digits=digits) for i in order), ""]
                )
            ]
        notes = [
            "* Smaller than the share that is not linear (the LAE), so it means little."
            * bool((importance < lae).any())
        ]
        if (lae > LARGE_LAE).any():
            notes.append(
                f"The LAE is large: a straight line misses {percent(np.nanmax(lae))} "
                "of the variance. Use the Sobol' indices instead."
            )
        pooled = ", aggregated" * bool(self._info.layout.shape and not self.column_names)
        return Table(
            f"Regression importance for {self._info.output}{pooled}",
            header,
            rows,
            [*notes, self._info.trust],
        )

    def to_frame(self) -> DataFrame:
        """The importances and slopes as a table.

        Returns
        -------
        pandas.DataFrame
            A row an input, and for a series or several outputs one for each of those too.

        Examples
        --------
        >>> list(result.regression_importance().to_frame())
        ['importance', 'slope', 'lae', 'below_lae']
        """
        lae = np.broadcast_to(self.lae, self.importance.shape)
        frame = input_frame(
            self._info,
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
        """Plot bars with the LAE as a line; for a series, both over time.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        output
            Which of several outputs that were fitted side by side.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.regression_importance().plot()
        """
        if self._info.layout.is_series and not self.column_names:
            title = f"Regression importance for {self._info.output}"
            return share_plots.stack(
                ax, self._info, self.importance, np.sqrt(self.variance), title, "not linear"
            )
        k = self._column(output) if self.column_names else 0
        importance, lae = self._pooled()
        name = self.column_names[k] if self.column_names else self._info.output
        ax = share_plots.bars(
            ax,
            self._info.as_whole(),
            {"importance": (importance[:, k], None)},
            f"Regression importance for {name}",
        )
        ax.axvline(
            lae[k],
            color=style.INK,
            linestyle="--",
            linewidth=1,
            label=f"not linear (LAE), {percent(lae[k])}",
        )
        ax.set_xlim(0, 1.05 * np.nanmax([*importance[:, k], lae[k], 1e-3]))
        style.legend_below(ax, 1)
        return ax

    def plot_residuals(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Plot the residuals against the fitted values.

        A band that widens or bends shows a poor fit.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        output
            Which of several outputs that were fitted side by side.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.regression_importance().plot_residuals()
        """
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
        ax.set(
            xlabel=style.quantity(self._info, "linear fit"),
            ylabel=style.quantity(self._info, "residual"),
        )
        style.legend_below(ax, 1)
        name = (
            self.column_names[column]
            if self.column_names
            else self._info.output + most_variable(self._info.layout, self.variance)[1]
        )
        style.title(ax, f"Residuals of {name}", self._info.at(column))
        return ax
