"""Plots of the population: trend, drift and culture."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from rsi_seq.report import style, timeline
from rsi_seq.report.subject import Subject, subject_of, subjects_of
from rsi_seq.report.words import Words, words_in
from rsi_seq.tracking import results
from rsi_seq.tracking.results.variables import INTERVAL

_REACH = ndtri(0.5 + INTERVAL / 2) * np.array([[0], [-1], [1]])  # in sds: centre, lower, upper


def trend(
    result: xr.Dataset,
    rule: str | None = None,
    forecast: xr.Dataset | None = None,
    ax: Axes | None = None,
    *,
    language: str = "en",
) -> Axes:
    """One rule's compliance with its 95% band, beside the raw and the like-for-like mean."""
    subject, words = subject_of(result, rule), words_in(language)
    timeline.check_forecast(forecast, [subject])
    ax = style.canvas(ax)
    draw_trend(ax, words, subject, forecast)
    style.legend(ax)
    return ax


def overview(
    result: xr.Dataset, forecast: xr.Dataset | None = None, *, language: str = "en"
) -> Figure:
    """The trend of every rule, as small multiples."""
    subjects, words = subjects_of(result), words_in(language)
    timeline.check_forecast(forecast, subjects)
    figure, axes = style.panels(len(subjects), results.rulebook_of(result).title)
    for ax, subject in zip(axes, subjects, strict=True):
        draw_trend(ax, words, subject, forecast)
    style.shared_legend(figure)
    return figure


def drift(
    result: xr.Dataset, rule: str | None = None, ax: Axes | None = None, *, language: str = "en"
) -> Axes:
    """How far each period stood from the lasting trend, on the signal's scale."""
    subject, words = subject_of(result, rule), words_in(language)
    ax = style.canvas(ax)
    draw_drift(ax, words, subject)
    style.legend(ax)
    return ax


def culture(result: xr.Dataset, ax: Axes | None = None, *, language: str = "en") -> Axes:
    """The factor common to all rules, eta, against what the rulebook expected."""
    subject, words = subjects_of(result)[0], words_in(language)
    ax = style.canvas(ax)
    caveat = "" if has_culture(result) else style.plain(words("plot.no_culture"), style.letters(ax))
    style.label(ax, words("plot.culture"), caveat, words("plot.sds"))
    timeline.calendar(ax, words, subject.periods[0], subject.periods[-1])
    values = result["eta_mean"].values + _REACH * result["eta_sd"].values
    values[:, ~results.table(result, "n_due").any(axis=1)] = np.nan
    timeline.band(ax, subject.x, list(values), words("plot.estimate"))
    ax.axhline(0, color=style.GREY, linewidth=1, label=words("plot.expected"))
    style.number(ax, words)
    style.legend(ax)
    return ax


def has_culture(result: xr.Dataset) -> bool:
    """Whether the data narrowed eta's prior, whose sd is 1."""
    return bool(result["eta_sd"].min() < 0.999)


def draw_trend(ax: Axes, words: Words, subject: Subject, forecast: xr.Dataset | None) -> None:
    x, periods = subject.x, timeline.horizon(subject, forecast)
    timeline.frame(ax, words, subject, periods[-1], subject.title, timeline.unit(words, subject))
    if not subject.count("n_due").any():
        return style.remark(ax, words("plot.nobody"))
    values = subject.band()
    timeline.band(ax, x, values, words("plot.compliance"))
    for name, marker, colour in ("like_for_like", "D", style.BLUE), ("raw_mean", "x", style.INK):
        timeline.marks(ax, x, subject.series(name), marker, colour, words(f"plot.{name}"), 1.4)
    if forecast is not None:
        ahead = forecast["compliance"].sel(rule=subject.name)
        timeline.fan(ax, words, (x[-1], values[0][-1]), ahead)
    timeline.standard(ax, words, subject, periods)
    style.scale(ax, words, subject.ratio)


def draw_drift(ax: Axes, words: Words, subject: Subject) -> None:
    title, unit = words("plot.drift", rule=subject.title), words("plot.points") * subject.ratio
    timeline.frame(ax, words, subject, subject.periods[-1], title, unit)
    if not subject.model.gaussian:
        return style.remark(ax, words("plot.no_drift"))
    if not subject.count("n_due").any():
        return style.remark(ax, words("plot.nobody"))
    inverse, phi, x = subject.model.link.inverse, subject.series("phi_mean"), subject.x
    delta = subject.series("delta_mean") + _REACH * subject.series("delta_sd")
    middle, lower, upper = inverse(phi + delta) - inverse(phi)
    size = timeline.dot(x)
    ax.vlines(x, lower, upper, color=style.BLUE, alpha=0.25, linewidth=size**2 / 2.2)
    ax.plot(x, middle, "o", color=style.BLUE, markersize=size, label=words("plot.estimate"))
    ax.axhline(0, color=style.GREY, linewidth=1, label=words("plot.lasting"))
    style.number(ax, words, 100 if subject.ratio else 1)
