"""A plot as an image inside a page."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

DPI = 170
COLOURS = 64
PADDING = 0.04  # inches


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str


def picture(
    caption: str, draw: Callable[[Any], Any], height: float = 2.5, width: float = 4.3
) -> Picture:
    """The size is that of the axes, in inches. They are drawn once, on a canvas with room to spare.

    A layout engine would take three times as long, and a drawing's size would grow with its data.
    """
    left, right, below, above = 2.4, 1.6, 1.6, 0.7
    size = left + width + right, below + height + above
    with matplotlib.rc_context({"font.size": 10, "figure.facecolor": "white"}):
        figure = Figure(size, DPI)
        canvas = FigureCanvasAgg(figure)
        ax = figure.add_axes((left / size[0], below / size[1], width / size[0], height / size[1]))
        draw(ax)
        for own in figure.axes:  # this spares matplotlib measuring every label to place the title
            own._autotitlepos = False  # type: ignore[attr-defined]
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    ink, pad = image.convert("L").point(lambda grey: 255 - grey).getbbox(), round(PADDING * DPI)
    assert ink is not None
    image = image.crop(
        (
            max(ink[0] - pad, 0),
            max(ink[1] - pad, 0),
            min(ink[2] + pad, image.width),
            min(ink[3] + pad, image.height),
        )
    )
    buffer = io.BytesIO()
    small = image.quantize(COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(buffer, "png")
    return Picture(caption, "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode())
