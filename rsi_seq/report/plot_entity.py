"""Plots of one entity."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsi_seq.analysis.audit.profile import trajectories
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError
from rsi_seq.language import localised, tr
from rsi_seq.report import style, timeline
from rsi_seq.report.subject import Subject, subject_of, subjects_of
from rsi_seq.tracking import results


class _Marks(NamedTuple):
    at: Bools  # by period, as is y
    y: Floats
    shape: str
    colour: str
    size: float = 1.3


@localised
def entity(
    result: xr.Dataset,
    entity: str,
    rule: str | None = None,
    forecast: xr.Dataset | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """One entity under one rule: its level with a 95% band, its signals and its silences.

    Args:
        result: What `track` returned.
        entity: The entity's label.
        rule: The rule's name. It may be left out when there is only one.
        forecast: What `forecast` returned for this result, drawn as a fan.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The entity or the rule is unknown, or the forecast is not of this result.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.entity(result, "SYN-00001", "delay")
    """
    subject = subject_of(result, rule)
    record = _record(result, entity)
    timeline.check_forecast(forecast, [subject])
    ax = style.canvas(ax)
    title = tr("{entity}: {rule}", entity=str(entity), rule=subject.title)
    _draw(ax, subject, record.isel(rule=subject.k, period=subject.rows), forecast, title)
    style.legend(ax)
    return ax


@localised
def profile(
    result: xr.Dataset,
    entity: str,
    forecast: xr.Dataset | None = None,
    *,
    language: str | None = None,
) -> Figure:
    """One entity under every rule that has applied to it.

    Args:
        result: What `track` returned.
        entity: The entity's label.
        forecast: What `forecast` returned for this result, drawn as a fan.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Figure.

    Raises:
        RsiError: The entity is unknown, or no rule has applied to it.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> rsi.plot.profile(result, "SYN-00001").savefig("profile.png")
    """
    subjects = subjects_of(result)
    record = _record(result, entity)
    subjects = [s for s in subjects if record["level"].isel(rule=s.k).notnull().any()]
    if not subjects:
        raise RsiError(
            tr(
                "No rule has applied to {entity!r}, so there is nothing to draw.",
                entity=str(entity),
            )
        )
    timeline.check_forecast(forecast, subjects)
    heading = " · ".join(filter(None, [str(entity), results.rulebook_of(result).local_title]))
    figure, axes = style.panels(len(subjects), heading)
    for ax, subject in zip(axes, subjects, strict=True):
        _draw(
            ax, subject, record.isel(rule=subject.k, period=subject.rows), forecast, subject.title
        )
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
    subject: Subject,
    record: xr.Dataset,
    forecast: xr.Dataset | None,
    title: str,
) -> None:
    x = subject.x
    periods = timeline.horizon(subject, forecast)
    timeline.frame(ax, subject, periods[-1], title, timeline.unit(subject))
    values = [record[name].values for name in ("level", "lower", "upper")]
    if np.isnan(values[0]).all():
        return style.remark(ax, tr("The rule has never applied to this entity."))
    timeline.band(ax, x, values, tr("Estimated level, with 95% interval"))
    _returns(ax, x, record, subject.ratio)
    typical = subject.series("compliance")
    ax.plot(x, typical, ".-", color=style.GREY, lw=1, ms=3, zorder=1.5, label=tr("Typical entity"))
    if forecast is not None:
        ahead = _ahead(subject, forecast, record["entity"].item())
        timeline.fan(ax, subject, values[0][-1], ahead)
    timeline.standard(ax, subject, periods)
    style.scale(ax, subject.ratio)


def _returns(ax: Axes, x: Floats, record: xr.Dataset, ratio: bool) -> None:
    """Signals, and a ring round the estimate for a period without one. All are by period."""
    level = record["level"].values
    signal = record["signal"].values
    drawn = np.clip(signal, 0, 1) if ratio else signal
    marks = {
        tr("Reported"): _Marks(drawn == signal, drawn, "x", style.INK),
        tr("Reported, beyond the scale"): _Marks(np.abs(drawn - signal) > 0, drawn, "^", style.INK),
        tr("Due but silent"): _Marks(record["silent"].values, level, "o", style.RED, 2.6),
        tr("Nil return"): _Marks(record["nil"].values, level, "s", style.GREY, 2.3),
    }
    for name, mark in marks.items():
        if mark.at.any():
            y = np.where(mark.at, mark.y, np.nan)
            timeline.marks(ax, x, y, mark.shape, mark.colour, name, mark.size)


def _ahead(subject: Subject, forecast: xr.Dataset, entity: str) -> xr.DataArray:
    one = forecast.isel(entity=results.position(forecast, "entity", entity)).sel(rule=subject.name)
    if not subject.model.link.discrete:
        return one["signal"]
    # The quantiles of a yes or no say little, so draw the chance of a yes as the centre line.
    yes = 1 - one["risk"] if subject.model.rule.sign > 0 else one["risk"]
    return yes.expand_dims(quantile=[0.5])
