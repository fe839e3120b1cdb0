"""Plots of what `diagnose`, `compare_countries` and `silence_sensitivity` return."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rsi_seq.report import style, timeline
from rsi_seq.report.subject import expect, rule_position
from rsi_seq.report.words import words_in

_MARKERS = "os^Dv<>"


def calibration(diagnostics: xr.Dataset, ax: Axes | None = None, *, language: str = "en") -> Axes:
    """How often each rule's intervals held the signal, against how often they should have.

    Binary rules have no intervals. Among many rules, those furthest from the diagonal are named.
    """
    expect(diagnostics, "diagnose", "coverage", "rule", "nominal")
    words, ax = words_in(language), style.canvas(ax, height=5.0)
    style.label(ax, words("plot.calibration"), words("plot.nominal_share"), words("plot.held"))
    coverage = diagnostics["coverage"].transpose("rule", "nominal").dropna("rule")
    nominal, rules = coverage["nominal"].values, coverage["rule"].values
    if not len(rules):
        style.remark(ax, words("plot.no_intervals"))
        return ax
    ax.plot([0, 1], [0, 1], color=style.GREY, lw=1, dashes=(4, 2), label=words("plot.perfect"))
    worst = np.argsort(-np.abs(coverage.values - nominal).max(axis=1), kind="stable")
    named, rest = np.sort(worst[: len(style.SERIES)]), worst[len(style.SERIES) :]
    if rest.size:
        name = words("plot.other_rules", n=rest.size)
        ax.plot(nominal, coverage.values[rest].T, color="#c3cad1", linewidth=0.8, label=name)
    for k, colour, marker in zip(named, style.SERIES, _MARKERS, strict=False):
        # A legend skips a label that starts with an underscore.
        name = " " * str(rules[k]).startswith("_") + style.plain(str(rules[k]), 30, lines=1)
        ax.plot(nominal, coverage.values[k], color=colour, marker=marker, ms=3.5, lw=1, label=name)
    for axis in "xy":
        style.scale(ax, words, True, axis)
    style.legend(ax)
    return ax


def countries(
    comparison: xr.Dataset, rule: str | None = None, ax: Axes | None = None, *, language: str = "en"
) -> Axes:
    """Effective compliance with its 95% interval against the nominal standard, best gap first."""
    expect(comparison, "compare_countries", "effective", "country", "rule")
    one, words = comparison.isel(rule=rule_position(comparison, rule)), words_in(language)
    one = one.isel(country=np.argsort(-one["gap"].values, kind="stable"))
    y, names = np.arange(one.sizes["country"]), one["country"].values
    due = one["share_below"].notnull()
    level, lower, upper, nominal = (
        one[name].where(due).values
        for name in ("effective", "effective_lower", "effective_upper", "nominal")
    )
    ax = style.canvas(ax, height=1.7 + 0.34 * len(y))
    period = words.period(comparison.attrs.get("period", ""))
    style.label(ax, words("plot.countries", rule=one["rule"].item(), period=period))
    ax.hlines(y, lower, upper, color=style.BLUE, alpha=0.25, linewidth=9)
    ax.plot(level, y, "o", color=style.BLUE, label=words("plot.effective"))
    ax.plot(nominal, y, "|", color=style.RED, ms=13, mew=2, label=words("plot.nominal"))
    for row in y[~due.values]:
        place = ax.get_yaxis_transform()
        ax.text(0.01, row, words("plot.nobody"), transform=place, va="center", color=style.GREY)
    ax.set_yticks(y, [style.plain(str(name), 28, lines=1) for name in names], color=style.INK)
    ax.set_ylim(len(y) - 0.4, -0.6)
    style.scale(ax, words, _are_shares(lower, upper, nominal), "x")
    style.legend(ax)
    return ax


def silence(
    sensitivity: xr.Dataset,
    rule: str | None = None,
    ax: Axes | None = None,
    *,
    language: str = "en",
) -> Axes:
    """Compliance in the rule's latest period, by what is assumed about silence."""
    expect(sensitivity, "silence_sensitivity", "compliance", "slope", "period", "rule")
    one = sensitivity.isel(rule=rule_position(sensitivity, rule)).sortby("slope")
    words, ax = words_in(language), style.canvas(ax)
    due = np.flatnonzero(one["share_below"].notnull().any("slope"))
    one = one.isel(period=due[-1] if due.size else -1)
    title = words(
        "plot.silence", rule=one["rule"].item(), period=words.period(one["period"].item())
    )
    style.label(ax, title, x=words("plot.slope"))
    if not due.size:
        style.remark(ax, words("plot.nobody"))
        return ax
    values = [one[f"compliance{end}"].values for end in ("", "_lower", "_upper")]
    timeline.band(ax, one["slope"].values, values, words("plot.compliance"))
    style.number(ax, words, axis="x")
    style.scale(ax, words, _are_shares(*values))
    style.legend(ax)
    return ax


def _are_shares(*values: np.ndarray) -> bool:
    """These tables hold no rulebook, so values that all lie in [0, 1] read as percentages."""
    return not any(((row < 0) | (row > 1)).any() for row in values)
