"""Sliders that narrow the inputs, and the spread, the risk and the indices within them."""

import time
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import numpy as np
from bokeh.models import CheckboxGroup, ColumnDataSource, NumericInput, Row, Select, Span

from pce_sa.arrays import Array
from pce_sa.explore import widgets
from pce_sa.explore.narrowing import Estimate, Narrowing, Sampled
from pce_sa.explore.pictures import Picture
from pce_sa.explore.point import subject
from pce_sa.explore.scales import Scale
from pce_sa.report import style
from pce_sa.report.plain import plain
from pce_sa.report.text import number, percent, ranking, with_interval
from pce_sa.report.verdict import advice
from pce_sa.results.distribution import OutputDistribution
from pce_sa.results.output import OutputResult
from pce_sa.sensitivity.sobol import sobol_bounds

REDRAW_SECONDS = 1.0  # between refinements; a browser that draws each falls behind the moves
BINS = 40
SIDES = ("above", "below")


class RangePanel:
    def __init__(
        self,
        first: OutputResult,
        scales: Mapping[int, Scale],
        on_move: Callable[[], None],
    ):
        self._scales, self._controls, self.controls = scales, dict[int, Any](), []
        for i, scale in scales.items():
            title = widgets.with_unit(first.info, first.space.names[i])
            if scale.is_choice:
                labels, every = list(map(widgets.inert, scale.texts)), [*range(len(scale.texts))]
                control: Any = CheckboxGroup(labels=labels, active=every, inline=True)
                control.stylesheets = [".bk-input-group { flex-wrap: wrap; white-space: normal; }"]
                self.controls.append(heading := widgets.text("choice"))
                heading.text = escape(title)
            else:
                control = widgets.slider(title, scale.texts)
            control.on_change(
                "active" if scale.is_choice else "value", lambda attr, old, new: on_move()
            )
            self._controls[i] = control
            self.controls.append(control)
        self._side = Select(title="Risk of a value", options=[*SIDES], value=SIDES[0], width=110)
        self._limit = NumericInput(title="this limit", mode="float", width=130)
        for control in self._side, self._limit:
            control.on_change("value", lambda attr, old, new: self._show_risk())
        self._bars = ColumnDataSource({"left": [], "right": [], "top": []}, name="histogram")
        self._whole = ColumnDataSource({"x": [], "y": []})
        self.figure = figure = widgets.plot("", "", 200)
        look = {"color": widgets.BLUE, "alpha": 0.6, "legend_label": "in these ranges"}
        figure.quad(left="left", right="right", top="top", bottom=0, source=self._bars, **look)
        look = {"color": "#555555", "legend_label": "in the whole ranges"}
        figure.step("x", "y", source=self._whole, mode="after", **look)
        figure.yaxis.visible, figure.ygrid.visible, figure.y_range.start = False, False, 0
        self._mark = Span(dimension="height", line_color=widgets.RED, line_dash="dashed")
        figure.add_layout(self._mark)
        widgets.legend_above(figure)
        self.spread, self._risk = widgets.text("spread"), widgets.text("risk")
        self._indices = widgets.text("indices")
        self.parts = [Row(self._side, self._limit), self._risk, self._indices]
        self._distribution: OutputDistribution | None = None
        self._sources: dict[str, Sampled] = {}

    def choose(self, output: OutputResult, picture: Picture, limit: tuple[str, float]) -> None:
        self._output, self._picture, self._distribution = output, picture, None
        self._source = self._sources.setdefault(output.output, Sampled(output.fit))
        self._bounds, self._compared = sobol_bounds(output.fit), -1
        self.figure.xaxis.axis_label = widgets.inert(widgets.with_unit(output.info, output.output))
        self._side.value, self._limit.value = limit

    def restart(self) -> None:
        """Give a first answer, after a change to the ranges or to the value that is followed."""
        self._ranges: dict[int, Array] = {}
        for i, control in self._controls.items():
            scale = self._scales[i]
            parts = (
                scale.among(control.active)
                if scale.is_choice
                else scale.between(*map(round, control.value))
            )
            self._ranges |= {} if parts is None else {i: parts}
        column = self._picture.column
        self._narrowing = Narrowing(self._source, self._ranges, column, self._picture.band)
        self._unchanged = None
        if self._ranges and self._compared != column:
            self._unchanged = Narrowing(self._source, {}, column, np.zeros(0, int))
            self._whole.data = {"x": [], "y": []}
        self._narrowing.step()
        self._show()

    @property
    def has_work(self) -> bool:
        return not self._narrowing.is_settled or self._unchanged is not None

    def refine(self) -> None:
        """Sample a little more."""
        if self._narrowing.is_settled and self._unchanged:
            self._unchanged.step()
            if self._unchanged.is_settled:
                self._show_whole(self._unchanged.estimate().sample.components[0])
                self._unchanged = None
        else:
            self._narrowing.step()
            if self._narrowing.is_settled or time.perf_counter() > self._shown_at + REDRAW_SECONDS:
                self._show()

    def _show(self) -> None:
        narrowing, output, column = self._narrowing, self._output, self._picture.column
        self._shown_at = time.perf_counter()
        working = "<span class='note working'> Refining…</span>" * (not narrowing.is_settled)
        if narrowing.is_too_rare:
            self._distribution, self._bars.data = None, {"left": [], "right": [], "top": []}
            rare = "The inputs hardly ever lie in these ranges." if narrowing.is_settled else ""
            self.spread.text = f"<p>{rare}{working}</p>"
            self._indices.text = self._risk.text = ""
            return
        estimate = narrowing.estimate()
        self._distribution = output.distribution_of(estimate.sample, column)
        values = estimate.sample.components[0]
        edges, heights = _histogram(values)
        self._bars.data = {"left": edges[:-1], "right": edges[1:], "top": heights}
        if not self._ranges:
            self._show_whole(values, narrowing.is_settled)
        if len(self._picture.band):
            self._picture.show_spread(narrowing.band(np.array([0.05, 0.95])))
        before = output.surrogate.mean[column], np.sqrt(output.surrogate.variance[column])
        mean, sd = (values.mean(), values.std()) if self._ranges else before
        unit = escape(f" {output.info.units.get(output.output, '')}".rstrip())
        change = f", {sd / before[1]:.0%} of before" if self._ranges and before[1] else ""
        self.spread.text = (
            f"<p>{escape(subject(output, column))} has mean "
            f"<b class='mean'>{number(mean, sd, 3)}</b>{unit} and sd "
            f"<b class='sd'>{number(sd, digits=3)}</b>{unit}{change}.{working}</p>"
        )
        self._indices.text = self._index_table(estimate)
        self._show_risk()

    def _show_whole(self, values: Array, is_final: bool = True) -> None:
        edges, heights = _histogram(values)
        self._whole.data = {"x": edges, "y": np.append(heights, 0)}
        self._compared = self._picture.column if is_final else -1

    def _show_risk(self) -> None:
        limit, distribution = self._limit.value, self._distribution
        self._mark.location = limit
        if limit is None or distribution is None:
            self._risk.text = ""
            return
        above = 1 - distribution.cdf(limit)
        chances = np.array([above, *distribution.exceedance_interval(limit)])
        chance, low, high = chances if self._side.value == SIDES[0] else 1 - chances[[0, 2, 1]]
        said = f"<b class='chance'>{percent(chance)}</b> ({percent(low)} to {percent(high)})"
        if chance == 0:
            said = f"<b class='chance'>below {percent(high)}</b>"
        elif chance == 1:
            said = f"<b class='chance'>above {100 * low:.4g}%</b>"
        lowest, highest = distribution._observed[:, 0]
        beyond = (
            "<p class='doubtful'>No run has reached that limit, so this is an extrapolation.</p>"
        )
        is_beyond = not lowest <= limit <= highest
        self._risk.text = f"<p>The chance of that is {said}.</p>{beyond * is_beyond}"

    def _index_table(self, estimate: Estimate) -> str:
        output, column = self._output, self._picture.column
        whole = output.surrogate.decomposition.shares[..., column]
        if self._ranges:
            indices, trust = estimate.indices, self._trust(estimate)
        else:
            indices = np.array([whole, *self._bounds[..., column].swapaxes(0, 1)])
            look = "note" if output.info.at(column).trusted else "doubtful"
            trust = f"<p class='{look}'>{escape(plain(output.info.trust))}</p>"
        if indices is None or np.isnan(indices).any():
            why = "It is constant here, so it has no indices."
            if self._ranges and not self._narrowing.has_indices:
                why = "There are no indices while a dependent input is narrowed."
            return f"<p class='note'>{why}</p>{trust}"
        rows = ""
        leading = ranking(indices[0, 1])[: widgets.LISTED]
        for i in (i for i in ranking(whole[1]) if i in leading):  # rows keep their order
            value, low, high = bounded = indices[:, 1, i]
            shown, interval = with_interval(value, bounded[1:])
            bar = (
                f"<i style='width:{value:.1%};background:{style.colour(output.info, i)}'></i>"
                f"<i class='before' style='left:{np.nan_to_num(whole[1, i]):.1%}'></i>"
                f"<i class='reach' style='left:{low:.1%};width:{high - low:.1%}'></i>"
            )
            rows += (
                f"<tr><td>{escape(output.space.names[i])}</td><td style='width:35%'><div class="
                f"'track'>{bar}</div></td><td class='total'>{shown}</td><td>{interval}</td></tr>"
            )
        kind = "total Kucherenko index" if output.space.blocks else "total index"
        head = f"<tr><th>input</th><th>grey: before</th><th>{kind}</th><th>95%</th></tr>"
        return f"<table>{head}{rows}</table>{trust}"

    def _trust(self, estimate: Estimate) -> str:
        verdict = estimate.verdict
        look = "note" if verdict.trusted else "doubtful"
        text = plain(advice(verdict, is_final=self._narrowing.is_settled))
        return f"<p class='{look}'>{escape(text)}</p>"


def _histogram(values: Array) -> tuple[Array, Array]:
    """The edges, and the density between them."""
    low, high = np.quantile(values, [0.001, 0.999])
    pad = 0 if high - low > 1e-12 * abs(high) else 0.01 * abs(high) or 1
    counts, edges = np.histogram(values, BINS, (low - pad, high + pad))
    return edges, counts / len(values) / np.diff(edges)
