"""A chart as an image that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsi_seq.report import style

# Text stays text, which is small and lets the browser draw any script. The salt fixes the ids.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "rsi-seq", "font.sans-serif": ["DejaVu Sans"]}
_FONT = b"'DejaVu Sans'"


def image(draw: Callable[..., object], height: float = 2.5, legend: bool = False) -> str:
    """A data address for an <img>, inside which no script can run and no request be made."""
    with mpl.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure = Figure(figsize=(4.4, height))
        figure.subplots_adjust(0.15, 0.3 / height, 0.96, 1 - 0.1 / height)
        ax = style.canvas(figure.add_subplot())
        draw(ax=ax)
        _fit(figure, ax, legend)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    svg = buffer.getvalue().replace(_FONT, b"system-ui, Helvetica, Arial")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _fit(figure: Figure, ax: Axes, legend: bool) -> None:
    """The page gives the title, the law and most keys. Only a legend is worth a layout engine."""
    ax.set_title("", loc="left")
    if legend:
        figure.set_layout_engine("constrained")
        return
    if key := ax.get_legend():
        key.remove()
    ax.set_xlabel("")
    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    inches = 0.12 + 0.085 * max([4, *map(len, ticks)]) + 0.17 * len(ax.get_ylabel().splitlines())
    # A label is centred on its tick, so half of the last one may reach past the Axes.
    labels = ax.xaxis.get_major_formatter().format_ticks(list(ax.get_xticks()))
    overhang = 0.04 * max([4, *map(len, labels)])
    width = figure.get_figwidth()
    figure.subplots_adjust(left=inches / width, right=1 - overhang / width)
