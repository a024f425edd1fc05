"""Bokeh's parts as this page uses them. Users' text reaches the browser only through here."""

from collections.abc import Sequence
from typing import Any

from bokeh.models import BasicTicker, CustomJSTickFormatter, DatetimeAxis, Div, RangeSlider, Slider
from bokeh.plotting import figure

from pce_sa.report.output_info import OutputInfo
from pce_sa.report.style import COLOURS
from pce_sa.report.text import printable

LISTED = 12  # rows of inputs or outputs
BLUE, RED, GREY = COLOURS[0], COLOURS[3], "#999999"
_TEXT = """
:host { font: 15px/1.4 system-ui, sans-serif; overflow-wrap: anywhere; }
.bk-clearfix { display: block !important; }
p { margin: .25rem 0; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .4rem; border-bottom: 1px solid #ddd; text-align: right; }
td + td { white-space: nowrap; }
td:first-child { min-width: 5.5rem; }
@media (max-width: 30rem) { table { font-size: 12px; } .track { min-width: 2.5rem; } }
th:first-child, td:first-child { text-align: left; padding-left: 0; }
th { font-size: .8rem; font-weight: 400; color: #555; }
.doubtful { color: #a34200; }
.note { color: #555; font-size: .85rem; }
.track { position: relative; height: .9rem; min-width: 3.5rem; }
.track i { position: absolute; top: 0; bottom: 0; left: 0; }
.track .reach { top: 42%; bottom: 42%; background: #222; }
.track .before { width: 2px; top: -2px; bottom: -2px; background: #888; }
"""
_SLIDER = ":host { font-size: 14px; } .bk-slider-title { white-space: normal; }"


def inert(text: object) -> str:
    """Bokeh reads $$ and \\( as TeX, and then puts the whole text into the page as HTML."""
    return printable(str(text)).replace("$", "$\u200b").replace("\\", "\\\u200b")


def with_unit(info: OutputInfo, name: str) -> str:
    return f"{name} ({unit})" if (unit := info.units.get(name)) else name


def text(name: str) -> Any:
    """A box for HTML, in which the caller has escaped users' text."""
    return Div(
        css_classes=[name], disable_math=True, sizing_mode="stretch_width", stylesheets=[_TEXT]
    )


def slider(title: str, texts: Sequence[str], value: int | None = None) -> Any:
    """Over the positions of the `texts`; of a range, if it has no one `value`."""
    labels = CustomJSTickFormatter(
        args={"texts": [inert(label) for label in texts]}, code="return texts[Math.round(tick)]"
    )
    top, kind = len(texts) - 1, RangeSlider if value is None else Slider
    return kind(
        title=inert(title),
        start=0,
        end=max(top, 1),
        step=1,
        value=(0, top) if value is None else value,
        disabled=not top,
        format=labels,
        tooltips=False,
        bar_color=BLUE if value is None else "#e6e6e6",
        sizing_mode="stretch_width",
        margin=(4, 10),
        stylesheets=[_SLIDER],
    )


def plot(x: str, y: str, height: int = 260, **options: Any) -> Any:
    """With no tool that would keep a finger from scrolling."""
    usual = {"tools": "", "toolbar_location": None, "sizing_mode": "stretch_width"}
    plotted = figure(x_axis_label=inert(x), y_axis_label=inert(y), height=height, **usual | options)
    plotted.axis.axis_label_text_font_style = "normal"
    plotted.axis.minor_tick_line_color = plotted.outline_line_color = None
    plotted.xaxis.ticker.desired_num_ticks = 4
    for axis in *plotted.xaxis, *plotted.yaxis:
        if not isinstance(axis, DatetimeAxis):
            axis.formatter = short_numbers()
    return plotted


def short_numbers() -> Any:
    """Bokeh's own would write 2.000e-4."""
    code = """const value = Number(tick.toPrecision(12)), size = Math.abs(value)
        const both = [String(value), value.toExponential().replace("+", "")]
        return size < 1e-9 * Math.abs(ticks[0] - ticks.at(-1)) ? "0"
            : both[Number(both[1].length + 1 < both[0].length)]"""
    return CustomJSTickFormatter(code=code)


def few_ticks() -> Any:
    return BasicTicker(desired_num_ticks=4)


def legend_above(plotted: Any) -> None:
    legend = plotted.legend[0]
    legend.update(orientation="horizontal", border_line_color=None, margin=0, padding=2, spacing=8)
    plotted.add_layout(legend, "above")
