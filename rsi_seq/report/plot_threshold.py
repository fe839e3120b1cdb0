"""The threshold in practice beside the law, and the two charts that it is read from."""

from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rsi_seq.analysis.threshold.formulas import NO_PERIOD
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import localised, period_label, tr
from rsi_seq.report import style, timeline
from rsi_seq.report.subject import expect
from rsi_seq.report.threshold_words import value
from rsi_seq.tracking import results

View = Literal["periods", "acts", "counts"]
_VIEWS = ("periods", "acts", "counts")
_FARTHEST = 2.0  # the factor around the thresholds that is drawn
_FEWEST = 15  # entities behind one dot of a share


@localised
def threshold(
    found: xr.Dataset,
    view: View | None = None,
    period: str | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """The threshold in practice over time, or the counts from which one period's is read.

    Args:
        found: What `threshold` returned.
        view: "periods" draws the threshold in practice beside the law. "acts" draws the share
            that acts as liable by value, and "counts" the number of entities, with any bunching.
            By default the first of these that has something to show.
        period: For the last two. By default the one whose leads were listed.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The view or the period is unknown.

    Example:
        >>> import rsi_seq as rsi
        >>> returns = rsi.simulate_returns("togo-threshold", entities=500).query("period == '2026'")
        >>> found = rsi.threshold(returns, variable="turnover", at=100e6, acts="vat_declared > 0")
        >>> ax = rsi.plot.threshold(found, "acts")
    """
    expect(found, "threshold", "in_practice", "period")
    if view not in (None, *_VIEWS):
        raise RsiError(
            tr("There is no view {view!r}. Choose from {views}.", view=view, views=listing(_VIEWS))
        )
    view = view or next(v for v in views_of(found) if period is None or v != "periods")
    ax = style.canvas(ax)
    _draw(ax, found, view, period)
    style.legend(ax)
    return ax


def views_of(found: xr.Dataset) -> list[View]:
    """Those that have something to show."""
    views: list[View] = ["periods"] if found["in_practice"].count() > 1 else []
    return [*views, "acts", "counts"] if found["bin_acting"].count() else ["counts"]


def every_view(found: xr.Dataset) -> Figure:
    """Side by side."""
    views = views_of(found)
    figure, axes = style.panels(len(views), found.attrs["title"])
    figure.set_size_inches(max(5.0 * len(views), 7.0), 4.6)
    for ax, view in zip(axes, views, strict=True):
        _draw(ax, found, view, None)
        style.legend(ax)
    return figure


def _draw(ax: Axes, found: xr.Dataset, view: View, period: str | None) -> None:
    scale = 1e6 if found["legal"].max() >= 5e6 else 1.0
    unit = found.attrs["variable"]
    unit = style.plain(tr("{variable}, in millions", variable=unit) if scale > 1 else unit, 45)
    if view == "periods":
        style.label(ax, tr("The threshold in practice"), y=unit)
        return _draw_periods(ax, found, scale)
    labels = found["period"].values.tolist()
    listed = found.attrs["leads_period"]
    period = period or (listed if listed in labels else labels[-1])
    one = found.isel(period=results.position(found, "period", period))
    title = tr("Who acts as liable") if view == "acts" else tr("Number of entities")
    if period != NO_PERIOD:
        title = tr("{title}, {period}", title=title, period=period_label(period))
    style.label(ax, title, x=unit)
    marks = one[["legal", "in_practice"]].to_dataarray()
    is_near = (one["bin_upper"] > marks.min() / _FARTHEST) & (
        one["bin_lower"] < marks.max() * _FARTHEST
    )
    one = one.isel(bin=is_near.values)
    if not one["bin_entities" if view == "counts" else "bin_acting"].count():
        return style.remark(ax, tr("There is nothing to draw near the threshold."))
    (_draw_acts if view == "acts" else _draw_counts)(ax, one)
    ax.axvline(one["legal"].item(), color=style.RED, lw=1.2, dashes=(4, 2), label=tr("In law"))
    style.number(ax, 1 / scale, axis="x")


def _draw_periods(ax: Axes, found: xr.Dataset, scale: float) -> None:
    found = found.isel(period=found["legal"].notnull().values)
    if not found["in_practice"].count() or NO_PERIOD in found["period"].values:
        return style.remark(ax, tr("There is no threshold in practice to draw over time."))
    periods = results.periods_of(found)
    x = np.array([period.index for period in periods])
    timeline.calendar(ax, periods[0], periods[-1])
    band = [found[f"in_practice{end}"].values for end in ("", "_lower", "_upper")]
    timeline.band(ax, x, band, tr("In practice, with 95% interval"))
    legal = found["legal"].values
    edges = [*(x - 0.5), x[-1] + 0.5]
    ax.stairs(legal, edges, baseline=None, color=style.RED, lw=1.2, ls="--", label=tr("In law"))
    style.number(ax, 1 / scale)


def _draw_acts(ax: Axes, one: xr.Dataset) -> None:
    """Neighbouring bins share a dot, until it has enough entities to be read."""
    middle = (one["bin_lower"] + one["bin_upper"]).values / 2
    entities = one["bin_entities"].values
    held = entities > 0
    side = middle > one["legal"].item()
    groups = np.unique((entities.cumsum() // _FEWEST + side)[held], return_inverse=True)[1]
    total, acting, weighted = (
        np.bincount(groups, column[held])
        for column in (entities, one["bin_acting"].values, entities * middle)
    )
    ax.plot(weighted / total, acting / total, "o", color=style.GREY, ms=3.5, label=tr("Observed"))
    if one["in_practice"].notnull():
        fitted = one["bin_fitted"].values[held] / entities[held]
        ax.plot(middle[held], fitted, color=style.BLUE, lw=1.8)
        name = tr("In practice, with 95% interval")
        ends = one["in_practice_lower"].item(), one["in_practice_upper"].item()
        ax.axvspan(*ends, color=style.BLUE, alpha=0.18, lw=0)
        ax.axvline(one["in_practice"].item(), color=style.BLUE, lw=1.2, label=name)
    ax.set_ylim(-0.05, 1.05)
    style.scale(ax, ratio=True)


def _draw_counts(ax: Axes, one: xr.Dataset) -> None:
    """Bins differ in width, so each count is scaled to a round width like theirs."""
    lower = one["bin_lower"].values
    width = one["bin_upper"].values - lower
    typical = np.median(width)
    common = MaxNLocator(1, steps=[1, 2, 5, 10]).tick_values(0, typical * 0.999)
    common = np.diff(common)[0] if np.ptp(width) > 1e-6 * typical else typical
    heights = one["bin_entities"].values * common / width
    middle = lower + width / 2
    bunched = (middle > one["bunching_from"].item()) & (middle < one["legal"].item())
    bunched &= bool(one["bunching_lower"] > 0)
    expected = one["bin_expected"].values * common / width
    ax.bar(middle, heights, width, color="#c3cad1")
    if bunched.any():
        excess = np.maximum(heights - expected, 0)[bunched]
        base = expected[bunched]
        ax.bar(
            middle[bunched], excess, width[bunched], base, color=style.ORANGE, label=tr("Bunching")
        )
    if one["bin_expected"].count():
        expected[middle >= one["legal"].item()] = np.nan
        ax.plot(middle, expected, color=style.INK, lw=1.3, label=tr("Expected without bunching"))
    ax.set_ylabel(tr("For each band of {width}", width=value(common)))
    style.number(ax)
