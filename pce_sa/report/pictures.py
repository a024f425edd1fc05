"""A plot as an image inside a page."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageChops, ImageOps

DPI = 170
COLOURS = 64
PADDING = 0.04  # inches
# A fixed height for titles spares matplotlib measuring every label.
_SETTINGS: Any = {"font.size": 10, "figure.facecolor": "white", "axes.titley": 1.06}


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str


class Canvas:
    """Axes of a size in inches, with room around them that is then cropped.

    A layout engine would take three times as long. Images, unlike drawings, stay small however
    much data they show.
    """

    def __init__(self, height: float = 2.5, width: float = 4.3):
        left, right, below, above = 2.4, 1.6, 1.6, 0.7
        size = left + width + right, below + height + above
        with matplotlib.rc_context(_SETTINGS):
            self._canvas = FigureCanvasAgg(Figure(size, DPI))
            place = left / size[0], below / size[1], width / size[0], height / size[1]
            self._ax = self._canvas.figure.add_axes(place)

    def picture(self, caption: str, draw: Callable[[Any], Any], colours: int = COLOURS) -> Picture:
        """Several plots of one line can share a canvas, as making axes takes longest."""
        ax = self._ax
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for line in list(ax.lines):
                line.remove()
                ax.xaxis.set_major_locator(ticker.AutoLocator())
                ax.xaxis.set_major_formatter(ticker.ScalarFormatter())
                ax.relim()
            ax.set_title("", loc="right")
            draw(ax)
            self._canvas.draw()
        size, pixels = self._canvas.get_width_height(), self._canvas.buffer_rgba()
        return Picture(
            caption, _as_png(Image.frombuffer("RGBA", size, pixels).convert("RGB"), colours)
        )


def picture(
    caption: str,
    draw: Callable[[Any], Any],
    height: float = 2.5,
    width: float = 4.3,
    colours: int = COLOURS,
) -> Picture:
    return Canvas(height, width).picture(caption, draw, colours)


def _as_png(image: Image.Image, colours: int) -> str:
    ink = ImageChops.invert(image).getbbox()
    framed = ImageOps.expand(image.crop(ink), round(PADDING * DPI), "white")
    small = framed.quantize(colours, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # Quantising has made the background the mean of all near-white.
    small.putpalette([255 if level > 250 else level for level in small.getpalette() or ()])
    buffer = io.BytesIO()
    small.save(buffer, "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
