"""`Comparison`: the same model on several designs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.front.result import Result
from pce_sa.report import comparison as views
from pce_sa.report.text import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One study on several designs. `compare` makes one.

    Differences are from the `reference` design, over all first-order and total indices. They are
    those of the best fit on each design's runs; a grid's projection is shown beside that.

    Attributes
    ----------
    results
        A `Result` for each design, by label.
    total_runs
        The distinct points over all designs.

    Examples
    --------
    >>> compare(model, inputs, {"small": FullGrid(3), "large": FullGrid(4)}).total_runs
    41
    """

    results: dict[str, Result]
    total_runs: int

    @property
    def runs(self) -> dict[str, int]:
        """The runs of each design, by label.

        Examples
        --------
        >>> comparison.runs
        {'FullGrid(3)': 16, 'FullGrid(4)': 25}
        """
        return {label: result.runs for label, result in self.results.items()}

    @property
    def reference(self) -> str:
        """The label of the design whose surrogate is estimated to miss least.

        Examples
        --------
        >>> comparison.reference in comparison.results
        True
        """
        return min(self.results, key=lambda label: self.results[label].quality().error)

    @property
    def projections(self) -> dict[str, Result]:
        """Each grid's result by projection alone, by label.

        Examples
        --------
        >>> list(comparison.projections)
        ['FullGrid(3)', 'FullGrid(4)']
        """
        pairs = self.results.items()
        return {label: each.projection for label, each in pairs if each._record.by_projection()}

    @property
    def recommended(self) -> str:
        """The label of the cheapest trusted design; or else of that with the narrowest intervals.

        Examples
        --------
        >>> comparison.recommended
        'FullGrid(3)'
        """
        qualities = {label: result.quality() for label, result in self.results.items()}
        if trusted := [label for label, quality in qualities.items() if quality.trusted]:
            return min(trusted, key=lambda label: (self.runs[label], qualities[label].half_width))
        return min(qualities, key=lambda label: (qualities[label].half_width, self.runs[label]))

    @property
    def advice(self) -> str:
        """Which design to use, in words.

        Examples
        --------
        >>> comparison.advice[:16]
        'Use FullGrid(3):'
        """
        qualities = {label: result.quality() for label, result in self.results.items()}
        return views.recommendation(self.recommended, self.runs, qualities)

    def difference(self, output: str | None = None) -> dict[str, Array]:
        """How far each design's indices lie from the reference's.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        dict
            By label, the largest difference at each instant.

        Examples
        --------
        >>> comparison.difference()["FullGrid(3)"].round(6)
        array([0., 0., 0.])
        """
        return {label: self._gap(result, output) for label, result in self.results.items()}

    def largest_difference(self, output: str | None = None) -> float:
        """The largest difference in an index.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        float
            Over all designs and instants.

        Examples
        --------
        >>> round(comparison.largest_difference(), 6)
        0.0
        """
        return max(self._largest(output).values())

    def to_frame(self, output: str | None = None) -> DataFrame:
        """The designs as a table.

        Parameters
        ----------
        output
            Which output, if there are several.

        Returns
        -------
        pandas.DataFrame
            A row a design: runs, trust, the largest difference, and the aggregated indices. A
            grid has the same of its projection, in columns that begin with "projection".

        Examples
        --------
        >>> comparison.to_frame()["runs"].tolist()
        [16, 25]
        """
        return views.frame(*self._entries(output))

    def plot(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Plot the total indices side by side.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        output
            Which output, if there are several.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = comparison.plot()
        """
        return views.plot_indices(ax, *self._entries(output))

    def plot_difference(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Plot the largest difference over time.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        output
            Which output, if there are several.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = comparison.plot_difference()
        """
        sobol = self.results[self.reference].sobol(output)
        return views.plot_difference(ax, sobol, self.difference(output), self.reference)

    def plot_convergence(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Plot the largest difference against the runs.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.
        output
            Which output, if there are several.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = comparison.plot_convergence()
        """
        return views.plot_convergence(ax, self.runs, self._largest(output), self.reference)

    def _gap(self, result: Result, output: str | None) -> Array:
        a, b = (each.sobol(output) for each in (result, self.results[self.reference]))
        gaps = np.abs([a.first_order - b.first_order, a.total_order - b.total_order])
        return np.asarray(gaps.max(axis=(0, 1)))

    def _largest_gap(self, result: Result, output: str | None) -> float:
        return float(np.fmax.reduce(np.ravel(self._gap(result, output)), initial=0))

    def _entry(self, result: Result, output: str | None) -> views.Entry:
        largest = self._largest_gap(result, output)
        return views.Entry(result.runs, result.sobol(output), result.quality(output), largest)

    def _entries(self, output: str | None) -> tuple[views.Entries, views.Entries]:
        """Of the best fits, and of the projections."""
        best, projections = (
            {label: self._entry(result, output) for label, result in results.items()}
            for results in (self.results, self.projections)
        )
        return best, projections

    def _largest(self, output: str | None) -> dict[str, float]:
        return {label: self._largest_gap(result, output) for label, result in self.results.items()}

    def _tables(self) -> list[Table]:
        tables = [
            views.table(name, *self._entries(name), self.reference, self.total_runs)
            for name in self.results[self.reference]._record.fits
        ]
        return [*tables, Table("", [], [], [self.advice])]

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())
