"""Inputs against outputs: one answer for a whole study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pce_sa.arrays import Array
from pce_sa.report import style
from pce_sa.report.text import WIDTH, Table, in_words, ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from pce_sa.results.output import OutputResult

FIXABLE = 0.01  # the most of any output's variance that all fixable inputs may hold together
MAX_DRAWN = 30  # inputs
MAX_WRITTEN = 400  # cells that show their number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Overview:
    """Every input against every output. `Result.overview` makes one.

    Attributes
    ----------
    names, outputs
        The inputs and the outputs.
    shares
        Shape (outputs, d): total indices, or Shapley effects under dependence. A series or field is
        aggregated, and a constant output has NaN.
    kind
        Which of those they are.
    verdicts
        For each output "trusted", "trusted in aggregate" or "not trusted".
    fixable
        The inputs that no output needs; none unless every output is trusted in aggregate.

    Examples
    --------
    >>> result.overview().verdicts
    ['trusted']
    """

    names: list[str]
    outputs: list[str]
    shares: Array
    verdicts: list[str]
    fixable: list[str]
    kind: str
    _unconnected: Sequence[str] = ()

    @classmethod
    def of(cls, results: Sequence[OutputResult], unconnected: Sequence[str] = ()) -> Overview:
        names, dependent = list(results[0].space.names), bool(results[0].space.blocks)
        return cls(
            names=names,
            outputs=[found.output for found in results],
            shares=np.array([found.importance_shares for found in results]),
            verdicts=[_verdict(found) for found in results],
            fixable=[names[i] for i in _fixable(results) if names[i] not in unconnected],
            kind="Shapley effects" if dependent else "Total indices",
            _unconnected=[name for name in unconnected if name in names],
        )

    def _order(self) -> list[int]:
        return ranking(np.nan_to_num(self.shares).max(axis=0))

    def _fixable_sentence(self) -> str:
        several = len(self.outputs) > 1
        if self._unconnected and not self.fixable:
            return f"Before you fix {in_words(self._unconnected)}, check that the model uses it."
        if not self.fixable:
            so_far = " on this evidence" * ("not trusted" in self.verdicts)
            return f"No input can safely be fixed{' for all outputs' * several}{so_far}."
        together = "it holds" if len(self.fixable) == 1 else "together they hold"
        return (
            f"{in_words(self.fixable, 30)} can be fixed{' for all outputs' * several}: {together} "
            f"under {FIXABLE:.0%} of the variance{' of each' * several}."
        )

    def _table(self) -> Table:
        """As many of the leading inputs as fit a line."""
        order = self._order()
        room = WIDTH - 4 - max(map(len, [*self.outputs, "output"])) - max(map(len, self.verdicts))
        used = np.cumsum([max(len(self.names[i]), 4) + 2 for i in order])
        shown, rest = np.split(order, [max(int((used <= room).sum()), 1)])
        rows = [
            [output, *map(cell, own[shown]), verdict]
            for output, own, verdict in zip(self.outputs, self.shares, self.verdicts)
        ]
        largest = np.nan_to_num(self.shares[:, rest]).max(initial=0)
        others = in_words([self.names[i] for i in rest], 5)
        notes = [f"Not shown, and at most {largest:.2f} each: {others}." * bool(len(rest))]
        header = ["output", *(self.names[i] for i in shown), "verdict"]
        return Table(f"{self.kind} by output", header, rows, [*notes, self._fixable_sentence()])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def to_frame(self) -> DataFrame:
        """The shares as a table.

        Returns
        -------
        pandas.DataFrame
            A row an output, with a column for each input and one for the verdict.

        Examples
        --------
        >>> result.overview().to_frame().shape
        (1, 3)
        """
        import pandas as pd

        frame = pd.DataFrame(self.shares, pd.Index(self.outputs, name="output"), self.names)
        frame.insert(len(self.names), "verdict", self.verdicts, allow_duplicates=True)
        return frame

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot a heat map, with the leading inputs on the left.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on; by default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = result.overview().plot()
        """
        return self._heat_map(ax, MAX_DRAWN, len(self.outputs))

    def _heat_map(self, ax: Axes | None, most: int, rows: int) -> Axes:
        order = self._order()[:most]
        ax, table = style.axes(ax, style.height_for(rows + 2)), self.shares[:rows, order]
        image = ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        if not (is_small := table.size <= MAX_WRITTEN and len(order) <= 12):
            ax.figure.colorbar(image, ax=ax, label="share of variance", shrink=0.8)
        names = [style.key(self.names[i]) for i in order]
        ax.set_xticks(range(len(order)), names, rotation=45, ha="right", rotation_mode="anchor")
        marks = [f" ({verdict})" * (verdict == "not trusted") for verdict in self.verdicts[:rows]]
        ax.set_yticks(range(len(table)), [style.label(n) + m for n, m in zip(self.outputs, marks)])
        for label, mark in zip(ax.get_yticklabels(), marks):
            label.set_color(style.COLOURS[3] if mark else style.INK)
        written = (table >= 0.005) & is_small
        for row, column in zip(*np.nonzero(written)):
            ink = "white" if table[row, column] > 0.6 else style.INK
            ax.text(
                column,
                row,
                cell(table[row, column]),
                ha="center",
                va="center",
                color=ink,
                size="x-small",
            )
        cut = [f"top {len(order)} inputs"] * (len(order) < len(self.names))
        cut += [f"first {rows} outputs"] * (rows < len(self.outputs))
        style.title(ax, self.kind + f" ({', '.join(cut)})" * bool(cut))
        return ax


def cell(share: float) -> str:
    return "-" if np.isnan(share) else f"{max(share, 0):.2f}"


def _verdict(found: OutputResult) -> str:
    if found.quality.trusted:
        return "trusted"
    return "trusted in aggregate" if found.quality.aggregated_trusted else "not trusted"


def _fixable(results: Sequence[OutputResult]) -> list[int]:
    """Judged by the upper ends of the intervals, at the instant where each input matters most."""
    varying = [found for found in results if found.surrogate.variance.any()]
    if not varying or not all(found.quality.aggregated_trusted for found in varying):
        return []
    worst = []
    for found in varying:
        variance = found.surrogate.variance
        upper = np.nan_to_num(found.sobol().total_order_interval[1]).reshape(
            len(found.info.names), -1
        )
        worst.append((upper * variance).max(axis=1) / variance.max())
        if found.space.blocks:  # an input that its neighbours can stand in for still matters
            worst[-1] = np.maximum(worst[-1], found.shapley().aggregated().interval[1])
    order = ranking(np.max(worst, axis=0))[::-1]
    within = (np.cumsum(np.array(worst)[:, order], axis=1) <= FIXABLE).all(axis=0)
    return sorted(np.array(order)[within].tolist())
