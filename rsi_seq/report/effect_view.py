"""What the report's section on an action shows."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rsi_seq.analysis.effect import conclusions
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import tr
from rsi_seq.report import numerals, plot_effect, style
from rsi_seq.report.images import image
from rsi_seq.report.subject import expect
from rsi_seq.tracking import results

_MOST_CHARTS = 12
Figures = tuple[str, str]  # an estimate and its interval, as text


class EffectRow(NamedTuple):
    """One rule, or one of its groups and actions."""

    title: str
    verdict: str  # the class that colours the effect
    treated: int
    left_out: int
    effect: Figures
    amount: Figures
    silence: Figures
    other: Figures
    sentence: str
    cautions: list[str]
    chart: str | None


class EffectView(NamedTuple):
    """The rows with a clear effect come first."""

    rows: list[EffectRow]
    unmeasured: list[str]  # the titles of the rules that have no estimate
    chosen: str
    assumption: str
    by_chance: str


def view_of(result: xr.Dataset, found: xr.Dataset) -> EffectView:
    """`found` is what `effect` returned for this result. Its sentences are worded afresh."""
    splits = [dim for dim in ("group", "action") if dim in getattr(found, "dims", ())]
    expect(found, "effect", "by_lag", "rule", *splits, "lag")
    if strangers := [name for name in found["rule"].values if name not in result.get_index("rule")]:
        raise RsiError(
            tr(
                "The effect is for {names}, which this result does not have. Pass what effect "
                "returned for this result.",
                names=listing(strangers),
            )
        )
    each = conclusions.each_of(found)
    measured = [one for one in each if one["n_treated"]]
    measured.sort(key=lambda one: not conclusions.direction(conclusions.band(one, "effect")))
    rows = [_row(one, charted=rank < _MOST_CHARTS) for rank, one in enumerate(measured)]
    unmeasured = [conclusions.title_of(one) for one in each if not (one["n_treated"] or splits)]
    return EffectView(
        rows,
        unmeasured,
        found.attrs["chosen"],
        conclusions.assumption(found),
        conclusions.by_chance(found),
    )


def _row(one: xr.Dataset, charted: bool) -> EffectRow:
    book = results.rulebook_of(one)
    rule = book.rule(one["rule"].item())
    effect = conclusions.band(one, "effect")
    amount, lower, upper = conclusions.band(one, "amount")
    in_money = numerals.money(amount, book.currency if conclusions.is_money(one) else None)
    between = numerals.span(numerals.amount(lower), numerals.amount(upper))
    return EffectRow(
        conclusions.title_of(one),
        ("", "improved", "worsened")[conclusions.direction(effect) * int(rule.sign)],
        one["n_treated"].item(),
        one["n_left_out"].item(),
        _change(effect, rule.transform.is_share),
        (in_money, between if lower < upper else ""),
        _change(conclusions.band(one, "silence"), True),
        _change(conclusions.band(one, "other"), rule.transform.is_share),
        conclusions.sentence(one),
        [text[0].upper() + text[1:] for text in conclusions.cautions(one)],
        image(partial(_chart, one), 3.3, legend=True) if charted else None,
    )


def _chart(one: xr.Dataset, ax: Axes) -> None:
    plot_effect.draw(one, ax)
    style.legend(ax)


def _change(estimate: np.ndarray, is_share: bool) -> Figures:
    scale = numerals.Scale(is_share, conclusions.decimals_for(estimate * (100 if is_share else 1)))
    value, lower, upper = estimate
    return scale.change(value), scale.changes(lower, upper) if lower < upper else ""
