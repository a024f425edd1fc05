"""An output at one point of the inputs: a number, a curve or a map, each with its band."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import ColumnDataSource, LinearColorMapper, Span
from bokeh.palettes import Oranges256, Viridis256

from pce_sa.arrays import Array
from pce_sa.explore import widgets
from pce_sa.explore.raster import Raster
from pce_sa.explore.scales import STEPS
from pce_sa.inference.observation import Observation
from pce_sa.instants import DATE, as_text
from pce_sa.meshes.view import view_of
from pce_sa.report.text import most_variable
from pce_sa.results.output import OutputResult

DRAWN = 1000  # points of a curve, and steps of a slider along it
_MEASURED = {"marker": "x", "size": 8, "color": "black", "legend_label": "measured"}


class Picture(ABC):
    """`column` is the one value that the page follows.

    Each axis of the output has a slider, unless it lies on a mesh; a tap picks a place.
    """

    drawn: tuple[int, ...] = ()  # the output's axes that the picture shows

    def __init__(self, output: OutputResult, on_pick: Callable[[], None]):
        self._output, self._layout, self._on_pick = output, output.layout, on_pick
        layout, start = output.layout, most_variable(output.layout, output.surrogate.variance)[0]
        self._columns = np.arange(len(output.fit.error)).reshape(layout.shape)
        self._index = [int(k) for k in np.unravel_index(start, layout.shape)]
        self._label = widgets.with_unit(output.info, output.output)
        self._sliders = {
            axis: self._slider(axis)
            for axis in range(len(layout.shape))
            if not (layout.places and axis == layout.place_axis)
        }
        self.parts: list[Any] = [*self._plots(), *(slider for slider, _ in self._sliders.values())]

    @property
    def column(self) -> int:
        return int(self._columns[tuple(self._index)])

    @property
    def band(self) -> Array:
        """The columns whose spread it shows."""
        return np.zeros(0, int)

    @abstractmethod
    def show(self, values: Array, bounds: Array) -> None:
        """At a point, by column."""

    def show_spread(self, quantiles: Array) -> None:  # noqa: B027
        """(low | high, `band`), if it has one."""

    def show_measured(self, seen: Observation) -> None:  # noqa: B027
        """If it has a place for them."""

    @abstractmethod
    def _plots(self) -> list[Any]: ...

    def _shown(self) -> Array:
        """The columns along the `drawn` axes."""
        place = (slice(None) if axis in self.drawn else k for axis, k in enumerate(self._index))
        return self._columns[tuple(place)].ravel()

    def _slider(self, axis: int) -> tuple[Any, Array]:
        layout, size = self._layout, self._layout.shape[axis]
        steps = np.union1d(_evenly(size, DRAWN), self._index[axis])
        title, texts = "component" if layout.places else "index", [str(k) for k in steps]
        if layout.time is not None and axis == layout.time_axis:
            title = widgets.with_unit(self._output.info, "time")
            texts = [as_text(t, layout.time_kind) for t in layout.time[steps]]
        elif layout.coordinates and not layout.places:
            title = layout.coordinates.dims[axis]
            if title in layout.coordinates.values:
                texts = [str(label) for label in layout.coordinates.values[title][1][steps]]
        slider = widgets.slider(title, texts, int(np.searchsorted(steps, self._index[axis])))
        slider.on_change("value", lambda attr, old, new: self._pick({axis: int(steps[round(new)])}))
        return slider, steps

    def _pick(self, index: dict[int, int]) -> None:
        for axis, k in index.items():
            self._index[axis] = k
            if axis in self._sliders:
                slider, steps = self._sliders[axis]
                slider.value = int(abs(steps - k).argmin())
        self._on_pick()


class Strip(Picture):
    """A scalar, among the values of the runs."""

    def _plots(self) -> list[Any]:
        self._figure = figure = widgets.plot(self._label, "", 150, y_range=(-1, 1))
        figure.yaxis.visible = figure.ygrid.visible = False
        runs = self._output.values[:DRAWN, 0]
        jitter = np.random.default_rng(0).uniform(-0.6, 0.6, len(runs))
        figure.scatter(runs, jitter, color=widgets.GREY, alpha=0.5, legend_label="runs")
        self._point = ColumnDataSource({key: [] for key in ("x", "low", "high")})
        look = {"color": widgets.BLUE, "source": self._point, "legend_label": "these inputs, 95%"}
        figure.segment("low", 0, "high", 0, line_width=4, **look)
        figure.scatter("x", 0, size=14, **look)
        widgets.legend_above(figure)
        return [figure]

    def show(self, values: Array, bounds: Array) -> None:
        self._point.data = {"x": values, "low": bounds[0], "high": bounds[1]}

    def show_measured(self, seen: Observation) -> None:
        self._figure.scatter(seen.values, 0, **_MEASURED)


class Curve(Picture):
    """A series, or a field along a straight line."""

    def _plots(self) -> list[Any]:
        layout, info, options = self._layout, self._output.info, {}
        if layout.places:
            view, self.drawn = view_of(layout.places.mesh), (layout.place_axis,)
            (self._order, self._along), name = view.along_line(layout.places), "xyz"[view.axes[0]]
        else:
            self.drawn, name = (layout.time_axis,), "index"
            self._order = self._along = np.arange(layout.shape[layout.time_axis])
        if not layout.places and layout.time is not None:
            self._along = layout.time
            name = "time (s)" if layout.time_kind else widgets.with_unit(info, "time")
            if layout.time_kind.startswith(DATE):
                self._along = layout.instants.tz_localize(None).as_unit("us").asi8 / 1000
                name, options = "", {"x_axis_type": "datetime"}
        self._figure = figure = widgets.plot(name, self._label, 300, **options)
        figure.x_range.range_padding = 0
        self._point = ColumnDataSource({key: [] for key in ("x", "y", "low", "high")}, name="curve")
        self._spread = ColumnDataSource({key: [] for key in ("x", "low", "high")}, name="spread")
        look = {"color": widgets.GREY, "alpha": 0.3, "legend_label": "90% of cases"}
        figure.varea("x", "low", "high", source=self._spread, **look)
        look = {"color": widgets.BLUE, "legend_label": "these inputs"}
        figure.varea("x", "low", "high", source=self._point, alpha=0.3, **look)
        figure.line("x", "y", source=self._point, line_width=2, **look)
        self._mark = Span(dimension="height", line_dash="dashed")
        figure.add_layout(self._mark)
        widgets.legend_above(figure)
        figure.on_event(Tap, self._tapped)
        return [figure]

    def _tapped(self, event: Any) -> None:
        self._pick({self.drawn[0]: int(self._order[abs(self._along - event.x).argmin()])})

    @property
    def band(self) -> Array:
        return self._shown()[self._order[_evenly(len(self._order), STEPS)]]

    def show(self, values: Array, bounds: Array) -> None:
        picks = _evenly(len(self._order), DRAWN)
        columns = self._shown()[self._order[picks]]
        low, high = bounds[:, columns]
        self._point.data = {"x": self._along[picks], "y": values[columns], "low": low, "high": high}
        self._mark.location = float(
            self._along[(self._order == self._index[self.drawn[0]]).argmax()]
        )

    def show_measured(self, seen: Observation) -> None:
        if seen.time is not None and self._layout.is_series:
            along = np.interp(seen.time, np.asarray(self._layout.time), self._along)
            self._figure.scatter(along, seen.values, **_MEASURED)

    def show_spread(self, quantiles: Array) -> None:
        along = self._along[_evenly(len(self._order), STEPS)]
        self._spread.data = {"x": along, "low": quantiles[0], "high": quantiles[1]}


class Map(Picture):
    """A field on a surface or a solid, or a plain array. Its band is a second map."""

    def _plots(self) -> list[Any]:
        layout = self._layout
        if layout.places:
            self.drawn, self._raster = (layout.place_axis,), Raster.of_mesh(layout.places)
        else:
            self.drawn, self._raster = (0, 1), Raster.of_grid(*layout.shape[:2])
        # One scale for all points of the inputs, so that a move shows as a change of colour.
        mean, sd = self._output.surrogate.mean, np.sqrt(self._output.surrogate.variance)
        self._ends = np.array([mean - 2 * sd, mean + 2 * sd]).clip(*self._output.surrogate.limits)
        self._images = ColumnDataSource({"value": [], "reach": []}, name="map")
        self._mark = ColumnDataSource({"x": [], "y": []})
        self._scales = [
            LinearColorMapper(palette=palette, nan_color=(0, 0, 0, 0))
            for palette in (Viridis256, Oranges256[::-1][30:])
        ]
        titles = self._label, "± its 95% interval"
        self._marked: int | None = None
        return [self._map(*each) for each in zip(("value", "reach"), self._scales, titles)]

    def _map(self, key: str, scale: Any, title: str) -> Any:
        raster = self._raster
        x, y, width, height = raster.box
        rows, columns = raster.corners.shape[:2] if self._layout.places else (2, 3)
        across, up = raster.labels or ("", "")
        figure = widgets.plot(
            across,
            up,
            int(np.clip(90 + 300 * rows / columns, 170, 330)),
            match_aspect=bool(self._layout.places)
            and abs(columns * height / rows / width - 1) < 0.1,
        )
        figure.axis.visible, figure.grid.visible = bool(raster.labels), False
        where = {"x": x, "y": y, "dw": width, "dh": height}
        image = figure.image(key, source=self._images, color_mapper=scale, **where)
        if raster.shade is not None:
            black = (255 * raster.shade).astype(np.uint32) << 24
            figure.image_rgba([black], **where)
        figure.scatter("x", "y", source=self._mark, size=11, fill_color="white", line_color="black")
        bar = image.construct_color_bar(
            title=widgets.inert(title), title_text_font_style="normal", height=8, padding=2
        )
        bar.ticker, bar.formatter = widgets.few_ticks(), widgets.short_numbers()
        figure.add_layout(bar, "above")
        figure.on_event(Tap, self._tapped)
        return figure

    def _tapped(self, event: Any) -> None:
        if (place := self._raster.place_at(event.x, event.y)) is not None:
            index = np.unravel_index(place, [self._layout.shape[axis] for axis in self.drawn])
            self._pick(dict(zip(self.drawn, map(int, index))))

    def show(self, values: Array, bounds: Array) -> None:
        columns = self._shown()
        both = {"value": values[columns], "reach": (bounds[1, columns] - bounds[0, columns]) / 2}
        usual = self._ends[0, columns].min(), self._ends[1, columns].max()
        images = {}
        for scale, ends, (key, shown) in zip(self._scales, (usual, (0, 0)), both.items()):
            low, high = _round_ends(np.fmin(ends[0], shown.min()), np.fmax(ends[1], shown.max()))
            scale.update(low=low, high=high)
            short = high - low > 1e-4 * max(abs(low), abs(high))  # half as much to send
            images[key] = [self._raster.image(shown).astype(np.float32 if short else float)]
        self._images.data = images
        if self._marked != self.column:
            self._marked, at = (
                self.column,
                self._raster.position(int((columns == self.column).argmax())),
            )
            self._mark.data = {key: [value] * bool(at) for key, value in zip("xy", at or (0, 0))}


def picture_of(output: OutputResult, on_pick: Callable[[], None]) -> Picture:
    layout = output.layout
    if not layout.shape:
        return Strip(output, on_pick)
    if layout.places:
        is_line = len(view_of(layout.places.mesh).axes) == 1
    else:
        is_line = len(layout.shape) == 1 or layout.time is not None
    return (Curve if is_line else Map)(output, on_pick)


def _round_ends(low: float, high: float) -> tuple[float, float]:
    """Of a colour scale. They seldom change, since that has the browser lay the map out anew."""
    step = 2 ** np.floor(np.log2((high - low) or abs(high) or 1) - 2)
    first = np.floor(low / step)
    return float(step * first), float(step * max(np.ceil(high / step), first + 1))


def _evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
