"""The look that all plots share. It is set on each Axes, and never in matplotlib's settings."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from rsi_seq.errors import RsiError
from rsi_seq.language import (
    keeping_language,
    tr,
)
from rsi_seq.report.numerals import Scale

# From the palette of Okabe and Ito. Marks also differ in shape, so none relies on colour alone.
BLUE, ORANGE, RED, PURPLE = "#0072b2", "#e69f00", "#c45200", "#a8558a"
INK, GREY, RULE = "#1f2933", "#66727f", "#e4e8ec"
SERIES = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", INK)
SMALL = 8.5  # points
_MOST_PANELS = 64
_PANEL = 4.0, 2.7  # inches, for each of several plots in a figure
_KEY: dict[str, Any] = {"frameon": False, "fontsize": SMALL, "labelcolor": INK}


def canvas(ax: Axes | None, height: float = 4.2) -> Axes:
    """The given Axes or new ones, in the shared style."""
    if ax is None:
        ax = _figure(7.0, height).add_subplot()
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(colors=GREY, labelsize=SMALL + 0.5, length=3)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=RULE, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def check_panel_count(count: int) -> None:
    """Refuse a picture by groups that has too many plots to read."""
    if count > _MOST_PANELS:
        raise RsiError(
            tr(
                "The picture would have {count:,} plots, past the limit of {most}. Draw it "
                "without --by, or by fewer groups.",
                count=count,
                most=_MOST_PANELS,
            )
        )


def panels(count: int, heading: str | None) -> tuple[Figure, list[Axes]]:
    """A figure of small multiples."""
    most = max(3, math.ceil(math.sqrt(count)))
    rows = math.ceil(count / most)
    columns = math.ceil(count / rows)
    figure = _figure(max(_PANEL[0] * columns, 7.0), _PANEL[1] * rows + 1.0)
    if heading:
        text = plain(heading, int(8 * figure.get_figwidth()))
        figure.suptitle(text, x=0.01, ha="left", color=INK, fontsize=14, fontweight="bold")
    grid = figure.add_gridspec(rows, columns)
    return figure, [canvas(figure.add_subplot(grid[divmod(k, columns)])) for k in range(count)]


def plain(text: str, width: int = 60, lines: int = 2) -> str:
    """Users' text, wrapped, which matplotlib will not read as mathematics."""
    printable = "".join(c if c.isprintable() or c in "\u00a0\u202f" else " " for c in text)
    wrapped = textwrap.wrap(printable, width, max_lines=lines, placeholder="…")
    return "\n".join(wrapped).replace("$", r"\$")


def letters(ax: Axes) -> int:
    """About how many small letters fit across the Axes."""
    return max(int(15 * ax.bbox.width / ax.figure.dpi), 16)


def label(ax: Axes, title: str, x: str = "", y: str = "") -> None:
    text = plain(title, int(0.75 * letters(ax)))
    ax.set_title(text, loc="left", color=INK, fontsize=11, fontweight="bold")
    ax.set_xlabel(x, color=GREY, fontsize=SMALL)
    ax.set_ylabel(y, color=GREY, fontsize=SMALL)


def remark(ax: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.set(yticks=[], ylabel="")
    wrapped = plain(text, int(0.85 * letters(ax)), lines=4)
    ax.text(0.5, 0.5, wrapped, transform=ax.transAxes, ha="center", va="center", color=GREY)


def legend(ax: Axes) -> None:
    """Under the Axes, where it hides no data."""
    handles, names = _entries([ax])
    if not handles:
        return
    below = 24 + 12 * len(ax.get_xlabel().splitlines())  # points
    anchor = ax.transAxes + ScaledTranslation(0, -below / 72, ax.figure.dpi_scale_trans)
    columns = max(letters(ax) // (max(map(len, names)) + 6), 1)
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (0, 0),
        "bbox_transform": anchor,
    }
    ax.legend(handles, names, ncols=columns, borderaxespad=0, **place, **_KEY)


def shared_legend(figure: Figure) -> None:
    """In the grid's first empty place, or else under it."""
    handles, names = _entries(figure.axes)
    last = figure.axes[-1].get_subplotspec()
    if not handles or last is None:
        return
    rows, columns, place, _ = last.get_geometry()
    if place + 1 < rows * columns:
        spare = figure.add_subplot(last.get_gridspec()[place + 1], frame_on=False)
        spare.set_axis_off()
        spare.legend(handles, names, loc="center left", **_KEY | {"fontsize": 10})
    else:
        figure.legend(handles, names, loc="outside lower center", ncols=max(columns, 2) + 1, **_KEY)


def scale(ax: Axes, ratio: bool, axis: str = "y") -> None:
    """Number an axis of signals. Ratios are percentages, on an axis that stops at 0 and 100."""
    number(ax, axis=axis, ratio=ratio)
    if ratio:
        low, high = getattr(ax, f"get_{axis}lim")()
        room = 0.05 * (min(high, 1) - max(low, 0))
        ax.set(**{f"{axis}lim": (max(low, -room), min(high, 1 + room))})


def number(ax: Axes, factor: float = 1, axis: str = "y", ratio: bool = False) -> None:
    """Put round ticks on an axis, and label each with its value times `factor`."""
    target = ax.yaxis if axis == "y" else ax.xaxis
    target.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    target.set_major_formatter(_Numbers(factor, ratio))


class _Numbers(Formatter):
    """Ticks with as many decimals as their step needs."""

    def __init__(self, factor: float, ratio: bool) -> None:
        self.factor = factor
        self.ratio = ratio
        # matplotlib labels ticks when the figure is shown, after the plot's function has returned.
        self._level = keeping_language(Scale.level)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._level(Scale(self.ratio, 2), self.factor * x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        step = self.factor * np.diff(values).min() if len(values) > 1 else 1.0
        decimals = -math.floor(math.log10(100 * step if self.ratio else step) + 1e-6)
        written = Scale(self.ratio, max(decimals, 0))
        return [self._level(written, self.factor * value) for value in values]


def _entries(axes: Sequence[Axes]) -> tuple[list[Any], list[str]]:
    """Each label once."""
    found = {
        name: handle
        for ax in axes
        for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    return list(found.values()), list(found)


def _figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt  # chooses a backend, which the report does without

    return plt.figure(figsize=(width, height), layout=ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1))
