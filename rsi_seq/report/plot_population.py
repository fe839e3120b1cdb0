"""Plots of the population: trend, drift and culture."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from rsi_seq.language import localised, tr, translatable
from rsi_seq.report import style, timeline
from rsi_seq.report.subject import Subject, subject_of, subjects_of
from rsi_seq.tracking import results
from rsi_seq.tracking.results.notes import warn_of_yes_no
from rsi_seq.tracking.results.variables import INTERVAL

_REACH = ndtri(0.5 + INTERVAL / 2) * np.array([[0], [-1], [1]])  # in sds: centre, lower, upper
NO_CULTURE = translatable(
    "The data show no factor common to several rules, so culture cannot be told from what"
    " was expected."
)


@localised
def trend(
    result: xr.Dataset,
    rule: str | None = None,
    forecast: xr.Dataset | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """One rule's compliance with its 95% band, beside the raw and the like-for-like mean.

    Args:
        result: What `track` returned.
        rule: The rule's name. It may be left out when there is only one.
        forecast: What `forecast` returned for this result, drawn as a fan.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The rule is unknown, or the forecast is not of this result.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.trend(result, "vat", rsi.forecast(result))
    """
    subject = subject_of(result, rule)
    timeline.check_forecast(forecast, [subject])
    warn_of_yes_no(result.isel(rule=[subject.k]))
    ax = style.canvas(ax)
    draw_trend(ax, subject, forecast)
    style.legend(ax)
    return ax


@localised
def overview(
    result: xr.Dataset, forecast: xr.Dataset | None = None, *, language: str | None = None
) -> Figure:
    """The trend of every rule, as small multiples.

    Args:
        result: What `track` returned.
        forecast: What `forecast` returned for this result, drawn as a fan.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Figure.

    Raises:
        RsiError: The forecast is not of this result.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> rsi.plot.overview(result).savefig("overview.png")
    """
    subjects = subjects_of(result)
    timeline.check_forecast(forecast, subjects)
    warn_of_yes_no(result)
    figure, axes = style.panels(len(subjects), results.rulebook_of(result).local_title)
    for ax, subject in zip(axes, subjects, strict=True):
        draw_trend(ax, subject, forecast)
    style.shared_legend(figure)
    return figure


@localised
def drift(
    result: xr.Dataset,
    rule: str | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """How far each period stood from the lasting trend, on the signal's scale.

    Args:
        result: What `track` returned.
        rule: The rule's name. It may be left out when there is only one.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The rule is unknown.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.drift(result, "vat")
    """
    subject = subject_of(result, rule)
    ax = style.canvas(ax)
    draw_drift(ax, subject)
    style.legend(ax)
    return ax


@localised
def culture(result: xr.Dataset, ax: Axes | None = None, *, language: str | None = None) -> Axes:
    """The factor common to all rules, eta, against what the rulebook expected.

    Args:
        result: What `track` returned.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: `result` is not what `track` returned.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.culture(result)
    """
    results.check_result(result)
    periods = results.periods_of(result)
    ax = style.canvas(ax)
    caveat = "" if has_culture(result) else style.plain(tr(NO_CULTURE), style.letters(ax))
    style.label(ax, tr("Compliance culture"), caveat, tr("Standard deviations"))
    timeline.calendar(ax, periods[0], periods[-1])
    values = result["eta_mean"].values + _REACH * result["eta_sd"].values
    values[:, ~results.table(result, "n_due").any(axis=1)] = np.nan
    x = np.array([period.index for period in periods])
    timeline.band(ax, x, list(values), tr("Estimate, with 95% interval"))
    ax.axhline(0, color=style.GREY, linewidth=1, label=tr("As expected"))
    style.number(ax)
    style.legend(ax)
    return ax


def has_culture(result: xr.Dataset) -> bool:
    """Whether the data narrowed eta's prior, whose sd is 1."""
    return bool(result["eta_sd"].min() < 0.999)


def draw_trend(ax: Axes, subject: Subject, forecast: xr.Dataset | None) -> None:
    """The typical entity over time, beside the plain means, the standard and any forecast."""
    x = subject.x
    periods = timeline.horizon(subject, forecast)
    timeline.frame(ax, subject, periods[-1], subject.title, timeline.unit(subject))
    if not subject.count("n_due").any():
        return style.remark(ax, tr("The rule applies to nobody."))
    values = subject.band()
    timeline.band(ax, x, values, tr("Compliance, with 95% interval"))
    fair = subject.series("like_for_like")
    raw = subject.series("raw_mean")
    timeline.marks(ax, x, fair, "D", style.BLUE, tr("Like-for-like mean"), 1.4)
    timeline.marks(ax, x, raw, "x", style.INK, tr("Raw mean"), 1.4)
    if forecast is not None:
        ahead = forecast["compliance"].sel(rule=subject.name)
        timeline.fan(ax, subject, values[0][-1], ahead)
    timeline.standard(ax, subject, periods)
    style.scale(ax, subject.ratio)


def draw_drift(ax: Axes, subject: Subject) -> None:
    """How far each period stood from the lasting trend, on the signal's scale."""
    title = tr("{rule}: passing drift", rule=subject.title)
    unit = tr("Percentage points") if subject.ratio else ""
    timeline.frame(ax, subject, subject.periods[-1], title, unit)
    if subject.model.link.discrete:
        return style.remark(ax, tr("A yes-or-no rule has no passing drift."))
    if not subject.model.gaussian:
        return style.remark(ax, tr("A count has no passing drift."))
    if not subject.count("n_due").any():
        return style.remark(ax, tr("The rule applies to nobody."))
    inverse = subject.model.link.inverse
    phi = subject.series("phi_mean")
    x = subject.x
    delta = subject.series("delta_mean") + _REACH * subject.series("delta_sd")
    middle, lower, upper = inverse(phi + delta) - inverse(phi)
    size = timeline.dot(x)
    ax.vlines(x, lower, upper, color=style.BLUE, alpha=0.25, linewidth=size**2 / 2.2)
    ax.plot(
        x, middle, "o", color=style.BLUE, markersize=size, label=tr("Estimate, with 95% interval")
    )
    ax.axhline(0, color=style.GREY, linewidth=1, label=tr("Lasting trend"))
    style.number(ax, 100 if subject.ratio else 1)
