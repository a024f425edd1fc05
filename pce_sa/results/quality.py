"""How far a result can be trusted, in words and in a picture."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pce_sa.arrays import Array
from pce_sa.errors import positive_number
from pce_sa.report import style
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table
from pce_sa.report.verdict import advice_on_fit
from pce_sa.results.base import MethodResult
from pce_sa.surrogate.fit import Fit
from pce_sa.surrogate.verdict import judge

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

#: Gives the model's values, the surrogate's for the same runs, and what the latter are.
Validation = Callable[[], tuple[Array, Array, str]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Quality(MethodResult):
    """How far a result can be trusted. `Result.quality` makes one.

    Attributes
    ----------
    trusted
        Whether no interval is wider than 0.04 on either side, `error` is at most 0.07, and nothing
        else speaks against it.
    aggregated_trusted
        The same verdict on the aggregated indices alone.
    advice
        Why, and what to try, in words.
    error
        The estimated share of the variance that the surrogate misses.
    error_by_instant
        The same in the output's shape.
    half_width
        Of the widest 95% interval on an index.
    method
        How the surrogate was fitted.
    terms
        The number of terms of its polynomial.
    output
        The output that this is about.

    Examples
    --------
    >>> quality = result.quality()
    >>> quality.trusted, quality.method
    (True, 'projection')
    """

    error: float
    trusted: bool
    aggregated_trusted: bool
    advice: str
    half_width: float
    error_by_instant: Array
    method: str
    terms: int
    output: str
    _validation: Validation
    _forecast: Callable[[float], int | None]

    @classmethod
    def of(
        cls,
        output: str,
        fit: Fit,
        validation: Validation,
        forecast: Callable[[float], int | None],
        units: Mapping[str, str],
    ) -> Quality:
        verdict, layout = judge(fit), fit.layout
        return cls(
            _info=OutputInfo(fit.surrogate.space.names, output, layout, units=units),
            error=verdict.error,
            trusted=verdict.trusted,
            aggregated_trusted=verdict.aggregated_trusted,
            advice=advice_on_fit(fit, verdict),
            half_width=verdict.half_width,
            error_by_instant=layout.unfold(fit.error.copy()),
            method=fit.method,
            terms=len(fit.surrogate.polynomial.expansion.indices),
            output=output,
            _validation=validation,
            _forecast=forecast,
        )

    def runs_needed(self, tolerance: float) -> int | None:
        """Forecast how many runs in all would make the result trusted and this precise.

        Read it as the least to plan for. From few runs, it is often several times too low.

        Parameters
        ----------
        tolerance
            The widest that an interval may be on either side.

        Returns
        -------
        int or None
            The present number if that is enough, and None where more runs would not get there.

        Examples
        --------
        >>> result.quality().runs_needed(0.02)
        16
        """
        return self._forecast(positive_number("tolerance", tolerance))

    def _table(self) -> Table:
        return Table(
            f"Surrogate of {self.output}: {self.terms:,} terms by {self.method}",
            [],
            [],
            [self.advice],
        )

    def to_frame(self) -> DataFrame:
        """The verdict as a table.

        Returns
        -------
        pandas.DataFrame
            One row.

        Examples
        --------
        >>> result.quality().to_frame()["trusted"].tolist()
        [True]
        """
        import pandas as pd

        names = (
            "trusted",
            "error",
            "half_width",
            "method",
            "terms",
            "advice",
            "aggregated_trusted",
        )
        return pd.DataFrame(
            {name: [getattr(self, name)] for name in names}, pd.Index([self.output], name="output")
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the surrogate against the model.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.quality().plot()
        """
        model, surrogate, what = self._validation()
        ax = style.axes(ax)
        if model.size:
            ends = [min(model.min(), surrogate.min()), max(model.max(), surrogate.max())]
            ax.plot(ends, ends, color=style.GREY, linewidth=0.8, zorder=1)
        ax.scatter(
            model,
            surrogate,
            s=10,
            color=style.COLOURS[0],
            alpha=0.6,
            linewidths=0,
            rasterized=model.size > 500,
        )
        ax.set(xlabel=style.quantity(self._info, "model"), ylabel=style.quantity(self._info, what))
        style.title(ax, f"Surrogate against model for {self.output}")
        return ax
