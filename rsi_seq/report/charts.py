"""The report's charts, as images held in the page."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import matplotlib as mpl
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsi_seq.report import style
from rsi_seq.report.plot_population import draw_drift, draw_trend
from rsi_seq.report.subject import Subject
from rsi_seq.report.words import Words

BUDGET = 2_000_000  # bytes, for the charts of all rules
# Text stays text, which is small and lets the browser draw any script. The salt fixes the ids.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "rsi-seq", "font.sans-serif": ["DejaVu Sans"]}
_FONT = b"'DejaVu Sans'"


class RuleCharts(NamedTuple):
    subject: Subject
    trend: str
    drift: str


def rule_charts(words: Words, subjects: list[Subject], forecast: xr.Dataset) -> list[RuleCharts]:
    """Those of the first rules, as many as fit in the budget."""
    found, size = [], 0
    for subject in subjects:
        trend = image(partial(draw_trend, words=words, subject=subject, forecast=forecast))
        drifts = subject.model.gaussian and (subject.count("n_observed") > 0).sum() > 1
        drift = image(partial(draw_drift, words=words, subject=subject), 1.9) if drifts else ""
        if (size := size + len(trend) + len(drift)) > BUDGET:
            break
        found.append(RuleCharts(subject, trend, drift))
    return found


def marks(words: Words, subjects: list[Subject]) -> list[str]:
    """The lines that only some rulebooks put on a trend, for the page's key."""
    stated = {s.has_standard(p) for s in subjects if s.model.has_standard for p in s.periods}
    dated = any(s.events(words, s.periods[-1] + 1) for s in subjects)
    drawn = {"standard": True in stated, "benchmark": False in stated, "law": dated}
    return [name for name, is_drawn in drawn.items() if is_drawn]


def image(draw: Callable[..., object], height: float = 2.5) -> str:
    """A data address for an <img>, inside which no script can run and no request be made."""
    with mpl.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure = Figure(figsize=(4.4, height))
        figure.subplots_adjust(0.15, 0.3 / height, 0.96, 1 - 0.1 / height)
        ax = style.canvas(figure.add_subplot())
        draw(ax=ax)
        _fit(figure, ax)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    svg = buffer.getvalue().replace(_FONT, b"system-ui, Helvetica, Arial")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _fit(figure: Figure, ax: Axes) -> None:
    """The page gives the title and the law. Only a legend is worth the slow layout engine."""
    ax.set_title("", loc="left")
    if ax.get_legend():
        figure.set_layout_engine("constrained")
        return
    ax.set_xlabel("")
    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    inches = 0.12 + 0.085 * max([4, *map(len, ticks)]) + 0.17 * len(ax.get_ylabel().splitlines())
    figure.subplots_adjust(left=inches / figure.get_figwidth())
