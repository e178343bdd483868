"""Figures that are quick to draw: fixed margins, few ticks, no maths typesetting, no pyplot."""

import base64
import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from bayesfet.report.page import Picture

BLUE, RED, GREY = "#1f5fa8", "#b3261e", "#8a949e"
_WIDTH, _DPI = 11.0, 100


def panels(rows: int, columns: int, height: float = 2.9) -> tuple[Figure, list[Any]]:
    """A page-wide figure and its axes, row by row. `height` is one row's, in inches."""
    figure = Figure(figsize=(_WIDTH, height * rows), dpi=_DPI)
    cell = _WIDTH / columns
    size = ((cell - 0.92) / _WIDTH, (1 - 0.82 / height) / rows)
    axes = []
    for row, column in np.ndindex(rows, columns):
        left, bottom = column * cell + 0.78, (rows - 1 - row) * height + 0.5
        ax = figure.add_axes((left / _WIDTH, bottom / height / rows, *size))
        ax.tick_params(labelsize=8, length=2.5)
        ax.xaxis.set_major_locator(MaxNLocator(5))
        ax.yaxis.set_major_locator(MaxNLocator(5))
        ax.spines[["top", "right"]].set_visible(False)
        axes.append(ax)
    return figure, axes


def label(ax: Any, x: str, y: str, title: str = "") -> None:
    """Labels at fixed places, which spares matplotlib measuring every tick."""
    width, height = ax.get_position().size * ax.figure.get_size_inches()
    ax.set_xlabel(x, fontsize=9)
    ax.set_ylabel(y, fontsize=9)
    ax.xaxis.set_label_coords(0.5, -0.25 / height)
    ax.yaxis.set_label_coords(-0.56 / width, 0.5)
    ax.set_title(title, fontsize=9, loc="right", y=1.0)


def log_axis(ax: Any, which: str = "y") -> None:
    """Call it once the data are drawn."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = getattr(ax, f"get_{which}lim")()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def shades(count: int) -> Sequence[Any]:
    """Colours for the curves of a family, dark to light."""
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def picture(figure: Figure, caption: str) -> Picture:
    for text in figure.findobj(Text):
        if "\\mathdefault" not in text.get_text():
            # A dollar sign in a user's label is not a formula.
            text.set_parse_math(text.get_text() == "")
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes; the tables have it whole.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=3)
    return Picture(base64.b64encode(buffer.getvalue()).decode(), caption)


def correlation_picture(names: Sequence[str], matrix: np.ndarray, caption: str) -> Picture:
    size = min(2.0 + 0.42 * len(names), 9.0)
    figure = Figure(figsize=(size + 1, size), dpi=_DPI, layout="constrained")
    ax = figure.subplots()
    figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.7)
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=8)
    ax.set_yticks(range(len(names)), names, fontsize=8)
    if len(names) <= 16:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", size=7, color=colour)
    return picture(figure, caption)
