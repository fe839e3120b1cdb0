"""The treated, against what they would have reported without the action."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rsi_seq.analysis.effect.conclusions import band, each_of, title_of
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import localised, tr
from rsi_seq.report import style, timeline
from rsi_seq.report.subject import expect, rule_position
from rsi_seq.tracking import results


@localised
def effect(
    found: xr.Dataset,
    rule: str | None = None,
    group: str | None = None,
    action: str | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """The treated entities' mean signal by periods since the start, and what it would have been.

    The gap between the two lines is the effect. Before the start it is a placebo.

    Args:
        found: What `effect` returned.
        rule: The rule's name. It may be left out when there is only one.
        group: The group's name, if the effects are by group.
        action: The kind of action, if there are several.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The rule, the group or the action is unknown, or is needed and not named.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo-letters", entities=400)
        >>> result = rsi.track(panel.sel(rule=["irpp"]), estimate=False)
        >>> ax = rsi.plot.effect(rsi.effect(result, rsi.simulate_actions(entities=400)))
    """
    named = {"group": group, "action": action}
    dims = [dim for dim, name in named.items() if name or dim in getattr(found, "dims", ())]
    expect(found, "effect", "by_lag", "rule", *dims, "lag")
    one = found.isel(rule=rule_position(found, rule))
    for dim in dims:
        names = found[dim].values.tolist()
        name = named[dim] or (names[0] if len(names) == 1 else None)
        if name not in names:
            raise RsiError(
                tr("Give {argument} as one of {names}.", argument=dim, names=listing(names))
            )
        one = one.sel({dim: name})
    ax = style.canvas(ax)
    draw(one, ax)
    style.legend(ax)
    return ax


def every_effect(found: xr.Dataset) -> Figure:
    """Small multiples: one for each rule, group and action that has an effect."""
    measured = [one for one in each_of(found) if one["n_treated"]]
    style.check_panel_count(len(measured))
    figure, axes = style.panels(len(measured), results.rulebook_of(found).local_title)
    for ax, one in zip(axes, measured, strict=True):
        draw(one, ax)
    style.shared_legend(figure)
    return figure


def draw(one: xr.Dataset, ax: Axes) -> None:
    """`one` holds the effect of one rule, group and action, by lag."""
    rule = results.rulebook_of(one).rule(one["rule"].item())
    better = tr("Lower is better") if rule.sign < 0 else ""
    style.label(ax, title_of(one), tr("Periods since the start"), better)
    one = one.isel(lag=one["by_lag"].notnull().values)
    if not one.sizes["lag"]:
        return style.remark(ax, tr("No effect could be measured."))
    lag = one["lag"].values
    observed = one["observed"].values
    expected = observed - band(one, "by_lag")[[0, 2, 1]]
    label = tr("Expected without the action, with 95% interval")
    # Each side of the start is a separate prediction, so the two are not joined.
    for side in filter(np.any, (lag < 0, lag >= 0)):
        timeline.band(ax, lag[side], list(expected[:, side]), label)
        label = "_" + label  # which keeps it from a second place in the legend
    size = timeline.dot(lag)
    ax.plot(lag, observed, "s-", color=style.ORANGE, markersize=size, label=tr("The treated"))
    ax.axvline(-0.5, color=style.PURPLE, linewidth=1.2, label=tr("Start of the action"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlim(min(lag[0], -1) - 0.4, lag[-1] + 0.4)
    style.scale(ax, rule.transform.is_share)
