"""Plots of one entity."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsi_seq.analysis.profile import trajectories
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError
from rsi_seq.report import style, timeline
from rsi_seq.report.subject import Subject, subject_of, subjects_of
from rsi_seq.report.words import Words, words_in
from rsi_seq.tracking import results


def entity(
    result: xr.Dataset,
    entity: str,
    rule: str | None = None,
    forecast: xr.Dataset | None = None,
    ax: Axes | None = None,
    *,
    language: str = "en",
) -> Axes:
    """One entity under one rule: its level with a 95% band, its signals and its silences."""
    subject, words, record = subject_of(result, rule), words_in(language), _record(result, entity)
    timeline.check_forecast(forecast, [subject])
    ax = style.canvas(ax)
    title = words("plot.entity", entity=str(entity), rule=subject.title)
    _draw(ax, words, subject, record.isel(rule=subject.k), forecast, title)
    style.legend(ax)
    return ax


def profile(
    result: xr.Dataset, entity: str, forecast: xr.Dataset | None = None, *, language: str = "en"
) -> Figure:
    """One entity under every rule that has applied to it."""
    subjects, words, record = subjects_of(result), words_in(language), _record(result, entity)
    subjects = [s for s in subjects if record["level"].isel(rule=s.k).notnull().any()]
    if not subjects:
        raise RsiError(f"No rule has applied to {str(entity)!r}, so there is nothing to draw.")
    timeline.check_forecast(forecast, subjects)
    heading = " · ".join(filter(None, [str(entity), results.rulebook_of(result).title]))
    figure, axes = style.panels(len(subjects), heading)
    for ax, subject in zip(axes, subjects, strict=True):
        _draw(ax, words, subject, record.isel(rule=subject.k), forecast, subject.title)
    style.shared_legend(figure)
    return figure


def records(result: xr.Dataset) -> xr.Dataset:
    """Trajectories, with the periods due that have no signal: `nil` returns, and `silent`."""
    paths = trajectories(result)
    blank = paths["level"].notnull() & paths["signal"].isnull()
    nil = blank & (result.variables["nil"] == 1 if "nil" in result else False)
    return paths.assign(nil=nil, silent=blank & ~nil)


def _record(result: xr.Dataset, entity: str) -> xr.Dataset:
    one = result.isel(entity=[results.position(result, "entity", entity)])
    return records(one.compute()).isel(entity=0)


def _draw(
    ax: Axes,
    words: Words,
    subject: Subject,
    record: xr.Dataset,
    forecast: xr.Dataset | None,
    title: str,
) -> None:
    x, periods = subject.x, timeline.horizon(subject, forecast)
    timeline.frame(ax, words, subject, periods[-1], title, timeline.unit(words, subject))
    values = [record[name].values for name in ("level", "lower", "upper")]
    if np.isnan(values[0]).all():
        return style.remark(ax, words("plot.never_due"))
    timeline.band(ax, x, values, words("plot.level"))
    _returns(ax, words, x, record, subject.ratio)
    typical = subject.series("compliance")
    ax.plot(x, typical, ".-", color=style.GREY, lw=1, ms=3, zorder=1.5, label=words("plot.typical"))
    if forecast is not None:
        ahead = _ahead(subject, forecast, record["entity"].item())
        timeline.fan(ax, words, (x[-1], values[0][-1]), ahead)
    timeline.standard(ax, words, subject, periods)
    style.scale(ax, words, subject.ratio)


def _returns(ax: Axes, words: Words, x: Floats, record: xr.Dataset, ratio: bool) -> None:
    """Signals, and a ring round the estimate for a period without one."""
    level, signal = record["level"].values, record["signal"].values
    drawn = np.clip(signal, 0, 1) if ratio else signal
    marks = {
        "signal": (drawn == signal, drawn, "x", 1.3, style.INK),
        "capped": (np.abs(drawn - signal) > 0, drawn, "^", 1.3, style.INK),
        "silent": (record["silent"].values, level, "o", 2.6, style.RED),
        "nil": (record["nil"].values, level, "s", 2.3, style.GREY),
    }
    for name, (at, y, shape, size, colour) in marks.items():
        if at.any():
            timeline.marks(
                ax, x, np.where(at, y, np.nan), shape, colour, words(f"plot.{name}"), size
            )


def _ahead(subject: Subject, forecast: xr.Dataset, entity: str) -> xr.DataArray:
    one = forecast.isel(entity=results.position(forecast, "entity", entity)).sel(rule=subject.name)
    if not subject.model.link.discrete:
        return one["signal"]
    # The quantiles of a yes or no say little, so draw the chance of a yes as the centre line.
    yes = 1 - one["risk"] if subject.model.rule.sign > 0 else one["risk"]
    return yes.expand_dims(quantile=[0.5])
