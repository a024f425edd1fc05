"""`Comparison`: the same model on several designs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.front.result import Result
from pce_sa.report import comparison as views
from pce_sa.report.text import Table
from pce_sa.results.sobol import SobolIndices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One study on several designs. `compare` makes one.

    Differences are from the `reference` design, over all first-order and total indices.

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
        indices = self._indices(output)
        stacked = {label: np.array([s.first_order, s.total_order]) for label, s in indices.items()}
        return {
            label: abs(shares - stacked[self.reference]).max(axis=(0, 1))
            for label, shares in stacked.items()
        }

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
            A row a design: runs, trust, the largest difference, and the aggregated indices.

        Examples
        --------
        >>> comparison.to_frame()["runs"].tolist()
        [16, 25]
        """
        qualities = {label: result.quality(output) for label, result in self.results.items()}
        return views.frame(self._indices(output), self.runs, qualities, self._largest(output))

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
        return views.plot_indices(ax, self._indices(output), self.runs)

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
        return views.plot_difference(
            ax, self._indices(output)[self.reference], self.difference(output), self.reference
        )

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

    def _indices(self, output: str | None) -> dict[str, SobolIndices]:
        return {label: result.sobol(output) for label, result in self.results.items()}

    def _largest(self, output: str | None) -> dict[str, float]:
        return {
            label: float(np.fmax.reduce(np.ravel(gap), initial=0))
            for label, gap in self.difference(output).items()
        }

    def _tables(self) -> list[Table]:
        return [
            views.table(name, self.to_frame(name), self.reference, self.total_runs)
            for name in self.results[self.reference]._record.fits
        ]

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())
