"""The overall rate of a rule over time, beside the rate among those who reported."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsi_seq.errors import RsiError, listing
from rsi_seq.language import localised, tr
from rsi_seq.report import style, timeline
from rsi_seq.report.subject import expect, rule_position
from rsi_seq.tracking import results


@localised
def totals(
    total: xr.Dataset,
    rule: str | None = None,
    group: str | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """One rule's overall rate with its 95% band, the reporters' own rate, and any forecast.

    An office's latest periods are shaded while late returns or payments are still to come.

    Args:
        total: What `totals` returned.
        rule: The rule's name. It may be left out when there is only one.
        group: The group's name, if the totals are by group.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The rule or the group is unknown, or is needed and not named.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.totals(rsi.totals(result, steps=1), "vat")
    """
    grouped = group is not None or "group" in getattr(total, "dims", ())
    expect(total, "totals", "rate", "period", "rule", *(["group"] if grouped else []))
    one = total.isel(rule=rule_position(total, rule))
    if grouped and group is None:
        names = listing(total["group"].values)
        raise RsiError(tr("Say which group to draw: one of {names}.", names=names))
    if grouped:
        one = one.isel(group=results.position(total, "group", group))
    ax = style.canvas(ax)
    _draw(ax, one)
    style.legend(ax)
    return ax


def every_total(total: xr.Dataset) -> Figure:
    """Small multiples: one for each rule, and for each of its groups that has anyone due."""
    series = [total.isel(rule=k) for k in range(total.sizes["rule"])]
    if "group" in total.dims:
        groups = (one.isel(group=g) for one in series for g in range(total.sizes["group"]))
        series = [one for one in groups if one["weight"].any()] or [series[0].isel(group=0)]
        style.check_panel_count(len(series))
    figure, axes = style.panels(len(series), results.rulebook_of(total).local_title)
    for ax, one in zip(axes, series, strict=True):
        _draw(ax, one)
    style.shared_legend(figure)
    return figure


def _draw(ax: Axes, one: xr.Dataset) -> None:
    """`one` holds the totals of one rule and group, by period."""
    name = one["rule"].item()
    periods = results.periods_of(one)
    rule = results.rulebook_of(one).rule(name)
    title = rule.local_title or name
    if "group" in one.coords:
        title = tr("{rule}: {group}", rule=title, group=one["group"].item())
    style.label(ax, title, y=tr("Lower is better") if rule.sign < 0 else "")
    timeline.calendar(ax, periods[0], periods[-1])
    if not (due := one["weight"].values > 0).any():
        return style.remark(ax, tr("The rule applies to nobody."))
    x = np.array([period.index for period in periods])[due]
    coming = one["forecast"].values[due]
    band = np.array([one[key].values[due] for key in ("rate", "rate_lower", "rate_upper")])
    if (past := ~coming).any():
        timeline.band(ax, x[past], list(band[:, past]), tr("Everyone due, with 95% interval"))
        reported = one["reported_rate"].values[due][past]
        timeline.marks(ax, x[past], reported, "x", style.INK, tr("Those who reported"), 1.4)
    if coming.any():
        joined = slice(max(past.sum() - 1, 0), None)  # the forecast spreads from the last estimate
        ax.fill_between(x[joined], *band[1:, joined], color=style.ORANGE, alpha=0.2, linewidth=0)
        label = tr("Forecast, with 95% interval")
        ax.plot(x[joined], band[0, joined], color=style.ORANGE, linewidth=1.8, label=label)
    if "still_filling" in one.coords and (filling := one["still_filling"].values[due]).any():
        _shade_filling(ax, x[filling])
    style.scale(ax, rule.transform.is_share)


def _shade_filling(ax: Axes, x: np.ndarray) -> None:
    """The periods at `x` await late returns or payments. They are named even with no legend."""
    ax.axvspan(x[0] - 0.5, x[-1] + 0.5, color=style.GREY, alpha=0.15, linewidth=0, zorder=0)
    ax.annotate(
        tr("Still filling") + " →",
        (x[0] - 0.5, 0),
        (-3, 3),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        ha="right",
        color=style.GREY,
        fontsize=style.SMALL,
    )
