"""Plots of what `diagnose`, `compare_countries` and `silence_sensitivity` return."""

import re

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rsi_seq.language import localised, period_label, tr, trn
from rsi_seq.report import style, timeline
from rsi_seq.report.subject import expect, rule_position
from rsi_seq.tracking.results import rulebook_of

_MARKERS = "os^Dv<>"


@localised
def calibration(
    diagnostics: xr.Dataset, ax: Axes | None = None, *, language: str | None = None
) -> Axes:
    """How often each rule's intervals held the signal, against how often they should have.

    Binary rules have no intervals. Among many rules, those furthest from the diagonal are named.

    Args:
        diagnostics: What `diagnose` returned.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: `diagnostics` is not what `diagnose` returned.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.calibration(rsi.diagnose(result))
    """
    expect(diagnostics, "diagnose", "coverage", "rule", "nominal")
    ax = style.canvas(ax, height=5.0)
    style.label(
        ax,
        tr("Calibration of entity intervals"),
        tr("Stated probability of the interval"),
        tr("Share of signals inside it"),
    )
    coverage = diagnostics["coverage"].transpose("rule", "nominal").dropna("rule")
    nominal = coverage["nominal"].values
    rules = coverage["rule"].values
    if not len(rules):
        style.remark(ax, tr("No rule has intervals to check."))
        return ax
    ax.plot([0, 1], [0, 1], color=style.GREY, lw=1, dashes=(4, 2), label=tr("Perfect"))
    worst = np.argsort(-np.abs(coverage.values - nominal).max(axis=1), kind="stable")
    named = np.sort(worst[: len(style.SERIES)])
    rest = worst[len(style.SERIES) :]
    if rest.size:
        name = trn("One other rule", "{n:,} other rules", rest.size)
        ax.plot(nominal, coverage.values[rest].T, color="#c3cad1", linewidth=0.8, label=name)
    for k, colour, marker in zip(named, style.SERIES, _MARKERS, strict=False):
        # A legend skips a label that starts with an underscore.
        name = re.sub("^_", " _", style.plain(str(rules[k]), 40, lines=1))
        ax.plot(nominal, coverage.values[k], color=colour, marker=marker, ms=3.5, lw=1, label=name)
    for axis in "xy":
        style.scale(ax, True, axis)
    style.legend(ax)
    return ax


@localised
def countries(
    comparison: xr.Dataset,
    rule: str | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """Effective compliance with its 95% interval against the nominal standard, best gap first.

    Args:
        comparison: What `compare_countries` returned.
        rule: The rule's name. It may be left out when there is only one.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The rule is unknown, or `comparison` is something else.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.countries(rsi.compare_countries({"Togo": result}), "vat")
    """
    expect(comparison, "compare_countries", "effective", "country", "rule")
    one = comparison.isel(rule=rule_position(comparison, rule))
    one = one.isel(country=np.argsort(-one["gap"].values, kind="stable"))
    y = np.arange(one.sizes["country"])
    names = one["country"].values
    due = one["share_below"].notnull()
    level, lower, upper, nominal = (
        one[name].where(due).values
        for name in ("effective", "effective_lower", "effective_upper", "nominal")
    )
    ax = style.canvas(ax, height=1.7 + 0.34 * len(y))
    period = period_label(comparison.attrs.get("period", ""))
    style.label(
        ax,
        tr(
            "{rule}: effective against nominal compliance, {period}",
            rule=one["rule"].item(),
            period=period,
        ),
    )
    ax.hlines(y, lower, upper, color=style.BLUE, alpha=0.25, linewidth=9)
    ax.plot(level, y, "o", color=style.BLUE, label=tr("Effective, with 95% interval"))
    ax.plot(nominal, y, "|", color=style.RED, ms=13, mew=2, label=tr("Nominal (the standard)"))
    for row in y[~due.values]:
        place = ax.get_yaxis_transform()
        ax.text(
            0.01,
            row,
            tr("The rule applies to nobody."),
            transform=place,
            va="center",
            color=style.GREY,
        )
    ax.set_yticks(y, [style.plain(str(name), 28, lines=1) for name in names], color=style.INK)
    ax.set_ylim(len(y) - 0.4, -0.6)
    style.scale(ax, _are_shares(lower, upper, nominal), "x")
    style.legend(ax)
    return ax


@localised
def silence(
    sensitivity: xr.Dataset,
    rule: str | None = None,
    ax: Axes | None = None,
    *,
    language: str | None = None,
) -> Axes:
    """Compliance in the rule's latest period, by what is assumed about silence.

    Args:
        sensitivity: What `silence_sensitivity` returned.
        rule: The rule's name. It may be left out when there is only one.
        ax: The Axes to draw on. By default new ones.
        language: Of the labels. By default `RSI_SEQ_LANGUAGE`, or English.

    Returns:
        The matplotlib Axes.

    Raises:
        RsiError: The rule is unknown, or `sensitivity` is something else.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> ax = rsi.plot.silence(rsi.silence_sensitivity(result), "vat")
    """
    expect(sensitivity, "silence_sensitivity", "compliance", "slope", "period", "rule")
    one = sensitivity.isel(rule=rule_position(sensitivity, rule)).sortby("slope")
    ax = style.canvas(ax)
    due = np.flatnonzero(one["share_below"].notnull().any("slope"))
    one = one.isel(period=due[-1] if due.size else -1)
    title = tr(
        "{rule} in {period}, by what silence means",
        rule=one["rule"].item(),
        period=period_label(one["period"].item()),
    )
    style.label(
        ax,
        title,
        x=tr("Assumed slope of silence (0: random; higher: poor compliers go silent more)"),
    )
    if not due.size:
        style.remark(ax, tr("The rule applies to nobody."))
        return ax
    values = [one[f"compliance{end}"].values for end in ("", "_lower", "_upper")]
    timeline.band(ax, one["slope"].values, values, tr("Compliance, with 95% interval"))
    style.number(ax, axis="x")
    is_share = _are_shares(*values)
    if "rulebook" in sensitivity.attrs:
        is_share = rulebook_of(sensitivity).rule(one["rule"].item()).transform.is_share
    style.scale(ax, is_share)
    style.legend(ax)
    return ax


def _are_shares(*values: np.ndarray) -> bool:
    """In a table with no rulebook, values that all lie in [0, 1] read as percentages."""
    return not any(((row < 0) | (row > 1)).any() for row in values)
