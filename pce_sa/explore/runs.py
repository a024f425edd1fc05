"""The runs as a scatter to brush, and the inputs of the runs that are brushed."""

from collections.abc import Sequence
from html import escape

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, Select
from scipy import stats

from pce_sa.arrays import Array
from pce_sa.explore import widgets
from pce_sa.explore.point import LEVEL, subject
from pce_sa.explore.widgets import LISTED
from pce_sa.report.text import in_words, number, ranking
from pce_sa.results.output import OutputResult
from pce_sa.surrogate.tuning import SHORTLIST

MOST_RUNS = 2000


class RunPanel:
    def __init__(self, first: OutputResult):
        assert first.x is not None
        self._space = space = first.space
        self._rows = np.sort(np.random.default_rng(0).permutation(len(first.x))[:MOST_RUNS])
        self._x = first.x[self._rows]
        self._scalars = [i for i, name in enumerate(space.names) if name not in space.fields]
        options = [(str(i), widgets.inert(space.names[i])) for i in self._scalars]
        self._across = Select(title="Across", options=options, sizing_mode="stretch_width")
        self._across.on_change("value", lambda attr, old, new: self._show_runs())
        self._runs = ColumnDataSource({"x": [], "y": []}, name="runs")
        self._runs.selected.on_change("indices", lambda attr, old, new: self._show_brushed())
        self._scatter = widgets.plot("", "", 320, tools="box_select", css_classes=["scatter"])
        look = {"color": widgets.BLUE, "alpha": 0.7, "size": 7, "line_color": None}
        look |= {"selection_fill_color": widgets.RED, "nonselection_fill_alpha": 0.25}
        self._scatter.scatter("x", "y", source=self._runs, **look)
        self._ranks = stats.rankdata(self._x[:, : len(space.names)], axis=0) / len(self._x)
        self._jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(self._x))
        self._all, self._brushed = (ColumnDataSource({"x": [], "y": []}) for _ in range(2))
        rows = min(len(self._scalars), LISTED)
        self._strips = widgets.plot(
            "from the lowest run to the highest", "", 60 + 28 * rows, y_range=(rows - 0.5, -0.5)
        )
        self._strips.xaxis.major_label_text_font_size, self._strips.grid.visible = "0px", False
        self._strips.yaxis.ticker = FixedTicker(ticks=list(range(rows)))
        self._strips.scatter("x", "y", source=self._all, size=4, color=widgets.GREY, alpha=0.4)
        self._strips.scatter("x", "y", source=self._brushed, size=6, color=widgets.RED, alpha=0.8)
        self._finding = widgets.text("brushed")
        self.controls, self.parts = [self._across, self._scatter], [self._finding, self._strips]

    def choose(self, output: OutputResult, column: int) -> None:
        self._output, self._column = output, column
        self._listed = [i for i in ranking(output.importance_shares) if i in self._scalars][:LISTED]
        names = (widgets.inert(self._space.names[i][:18]) for i in self._listed)
        self._strips.yaxis.major_label_overrides = dict(enumerate(names))
        self._all.data = self._strip_data(np.arange(len(self._x)))
        self._across.value = self._across.value or str(self._listed[0])
        self.follow(column)
        self._show_brushed()

    def follow(self, column: int) -> None:
        self._column = column
        self._show_runs()

    def _strip_data(self, rows: Array) -> dict[str, Array]:
        across = self._ranks[rows][:, self._listed]
        return {
            "x": across.ravel(),
            "y": np.add.outer(self._jitter[rows], range(len(self._listed))).ravel(),
        }

    def _show_runs(self) -> None:
        output, i = self._output, int(self._across.value)
        self._runs.data = {"x": self._x[:, i], "y": output.values[self._rows, self._column]}
        axis, labels = self._scatter.xaxis, self._space.labels(i)
        axis.axis_label = widgets.inert(widgets.with_unit(output.info, self._space.names[i]))
        axis.ticker = FixedTicker(ticks=[*range(len(labels))]) if labels else widgets.few_ticks()
        axis.major_label_overrides = dict(enumerate(map(widgets.inert, labels or ())))
        unit = output.info.units.get(output.output)
        label = subject(output, self._column) + (f" ({unit})" if unit else "")
        self._scatter.yaxis.axis_label = widgets.inert(label)

    def _show_brushed(self) -> None:
        rows = np.array(self._runs.selected.indices, int)
        self._brushed.data = self._strip_data(rows)
        total = len(self._output.values)
        of = f"{len(self._x):,} runs" + f" drawn from {total:,}" * (total > len(self._x))
        if not len(rows):
            self._finding.text = f"<p>Drag a box over some of the {of} to see their inputs.</p>"
            return
        apart = self._set_apart(rows)
        finding = f"They stand out by {in_words(apart)}." if apart else "No input sets them apart."
        self._finding.text = (
            f"<p><b>{len(rows):,}</b> of the {of} are chosen. {escape(finding)}</p>"
        )

    def _set_apart(self, rows: Array) -> Sequence[str]:
        """By Kolmogorov and Smirnov's test, as in regional sensitivity analysis."""
        others = np.setdiff1d(range(len(self._x)), rows)
        if not len(others):
            return []
        x, findings = self._x[:, self._scalars], []
        chances = stats.ks_2samp(x[rows], x[others], method="asymp").pvalue
        for k in np.argsort(chances)[:SHORTLIST]:
            if not chances[k] < (1 - LEVEL) / len(chances):
                break
            i, brushed = self._scalars[k], x[rows, k]
            if labels := self._space.labels(i):
                values = in_words([str(labels[int(code)]) for code in np.unique(brushed)], 3)
            else:
                values = " to ".join(
                    number(v, np.ptp(x[:, k]), 3) for v in (brushed.min(), brushed.max())
                )
                middle = self._ranks[rows, i].mean()
                values = f"{'high, ' * bool(middle > 0.6)}{'low, ' * bool(middle < 0.4)}{values}"
            findings.append(f"{self._space.names[i]} ({values})")
        return findings
