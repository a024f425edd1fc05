"""The terms of an expansion, as users get them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array, share_or_zero
from pce_sa.report import style
from pce_sa.report.text import Table, fraction, position_columns
from pce_sa.results.base import MethodResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coefficients(MethodResult):
    """The terms of the expansion. `Result.coefficients` makes them.

    Attributes
    ----------
    degrees
        Shape (terms, d): those of each term's orthonormal polynomials.
    values
        Shape (terms, ...). The first is the mean, and the squares of the others sum to the
        variance.

    Examples
    --------
    >>> (result.coefficients().values[1:] ** 2).sum().round(3)
    4.444
    """

    degrees: Array
    values: Array

    def _shares(self) -> Array:
        squares = self.values.reshape(len(self.values), -1) ** 2 @ self._info.layout.weights
        squares[0] = 0
        return share_or_zero(squares, squares.sum())

    def _table(self) -> Table:
        shares, scalar, rows = self._shares(), self.values.ndim == 1, []
        for k in np.argsort(-shares[1:], kind="stable")[:SHOWN] + 1:
            factors = (f"{n} ({p})" for n, p in zip(self.names, self.degrees[k]) if p)
            value = [f"{self.values[k]:.4g}"] if scalar else []
            rows.append([", ".join(factors), *value, fraction(shares[k])])
        header = ["inputs (degree)", *["coefficient"] * scalar, "share of variance"]
        title = f"The largest of the {len(shares):,} terms of {self._info.output}"
        return Table(title, header, rows, [self._info.trust])

    def to_frame(self) -> DataFrame:
        """The coefficients as a table.

        Returns
        -------
        pandas.DataFrame
            A row a term, indexed by its degrees, and a column for each place in the output.

        Examples
        --------
        >>> result.coefficients().to_frame().index.names
        FrozenList(['load', 'span'])
        """
        import pandas as pd

        places = position_columns(self._info.layout)
        columns = pd.DataFrame(places).set_index(list(places)).index if places else ["coefficient"]
        index = pd.MultiIndex.from_arrays(self.degrees.T, names=self.names)
        return pd.DataFrame(self.values.reshape(len(self.values), -1), index, columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each term's share of the variance against its degree, to show their decay.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.coefficients().plot()
        """
        ax, shares = style.axes(ax), self._shares()
        shown = shares > 1e-20
        ax.scatter(self.degrees.sum(axis=1)[shown], shares[shown], s=12, color=style.COLOURS[0])
        ax.set(
            xlabel="total degree",
            ylabel="share of variance",
            yscale="log" if shown.any() else "linear",
        )
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        style.title(ax, f"Terms of {self._info.output}", self._info)
        return ax
