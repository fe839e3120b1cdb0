"""Check forecasts on a panel's own past, against two plain alternatives."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.checks.baselines import (
    LOSSES,
    MODELS,
    QUANTILES,
    sampled_signals,
    signal_scores,
)
from rsi_seq.analysis.silent.totals import totals_after
from rsi_seq.core.arrays import Floats
from rsi_seq.core.links import Link
from rsi_seq.errors import RsiError, RsiWarning, warn
from rsi_seq.language import localised, tr, translatable, trn
from rsi_seq.panel.contract import CELL
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.panel.records.handover import ready_to_track, rulebook_for
from rsi_seq.progress import progress
from rsi_seq.rules.rulebook import RulesLike
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import last_known
from rsi_seq.tracking.forecast import Outlook, forecast, outlooks
from rsi_seq.tracking.track import track_in_place

_KEPT = [0, 5, 10]  # the positions of the quantiles that the answer keeps: 5%, 50% and 95%
_CENTRAL = np.array([0.5, 0.025, 0.975])  # a forecast, then the ends of its interval


class _Figures(NamedTuple):
    """One figure of each rule as it stood at each origin, by (origin, rule)."""

    now: Floats  # NaN if the origin's own period had no signal
    latest: Floats  # in the last period that had one
    plain: Floats  # the plain mean of that period's signals
    centre: Floats  # the forecast, and its 95% interval
    lower: Floats
    upper: Floats


@localised
def backtest(
    panel: xr.Dataset,
    rules: RulesLike = None,
    origins: int | None = None,
    *,
    rho: float | None = None,
    estimate: bool = True,
    show_progress: bool | None = None,
    weight: str | None = None,
    language: str | None = None,
) -> xr.Dataset:
    """Forecast each of the last periods from a fit on the periods before it alone.

    Three things are forecast: each entity's signal, the typical entity's (`compliance`), and the
    total (`rate`). A signal is scored where it was observed, and had been at least once before.
    The other two are scored against the figure that was given once the period's signals were in.
    Each origin adds up its new period alone, and keeps the totals that the earlier ones gave.

    Args:
        panel: The signals, as for `track`.
        rules: The rulebook, as for `track`.
        origins: How many of the last periods to forecast. A third if left out, and at most six.
        rho: The dependence between rules. Estimated if left out.
        estimate: Whether to estimate the parameters at each origin.
        show_progress: Force the progress bar on or off.
        weight: The weight of the totals, as for `totals`.
        language: "en" or "fr", for errors and warnings.

    Returns:
        For signals: `mae`, `pinball` and `coverage` by (model, rule), on the signal's scale;
        `pinball_ratio` to the last value; the same over all cells as `overall_*`; the count `n`;
        and the forecasts as `signal`, which are lazy if the panel is. For the typical entity:
        `population_mae` and `population_mae_ratio` by (model, rule), `population_coverage` of 95%
        intervals by rule, and by period the `population_forecast` of each model beside
        `population_actual`. For the total: the same five as `total_*`.

    Raises:
        RsiError: If `origins` leaves no period to learn from, or the weight is unknown.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate(entities=100)
        >>> past = rsi.backtest(panel, rsi.scenario_rulebook(), origins=1, estimate=False)
        >>> past["total_mae"].dims
        ('model', 'rule')
    """
    book = rulebook_for(panel, rules)
    panel = apply_rulebook(ready_to_track(panel, book), book)
    periods = results.periods_of(panel)
    laws = [book.rule(name) for name in panel["rule"].values]
    origins = min(max(len(periods) // 3, 1), 6) if origins is None else origins
    if not isinstance(origins, Integral) or not 1 <= origins < len(periods):
        raise RsiError(
            tr(
                "A backtest of {origins} period(s) needs 1 or more to forecast and one before "
                "them, and the panel has {size}. Change origins, or add periods.",
                origins=origins,
                size=len(periods),
            )
        )
    signal, seen = _observed(panel, [law.transform for law in laws])
    samples = sampled_signals(signal, panel["entity"])
    targets = range(len(periods) - origins, len(periods))
    kept = []
    figures = []
    scores = []
    added = None
    for t in progress([*targets, len(periods)], translatable("Backtesting"), show=show_progress):
        steps = periods[t].index - periods[t - 1].index if t in targets else 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RsiWarning)  # each origin would repeat what track says
            result = track_in_place(panel.isel(period=slice(t)), book, rho, estimate)
            ahead = outlooks(result, steps, _CENTRAL)
            total, added = totals_after(added, result, weight, None, ahead, None)
        figures.append(_figures(result, total, ahead))
        if t in targets:
            # A rule that is slower than the panel takes the forecast on past this period.
            ours = forecast(result, steps, QUANTILES.tolist())["signal"]
            ours = ours.reindex(period=[str(periods[t])]).variable
            kept.append(ours[..., _KEPT])
            scores.append(signal_scores(signal[: t + 1], seen[: t + 1], samples, ours[0], laws))
    found = _summary(np.sum(scores, axis=0).T)
    for name, rows in zip(("population", "total"), np.swapaxes(figures, 0, 1), strict=True):
        found |= _figure_scores(name, _Figures(*rows.swapaxes(0, 1)))
    forecasts = xr.Variable.concat(kept, "period")
    forecasts.attrs = {"long_name": "forecast of the signal"}
    coords = {"model": MODELS, "quantile": QUANTILES[_KEPT]}
    coords |= {dim: panel[dim].values for dim in CELL} | {"period": panel["period"].values[targets]}
    return xr.Dataset(found | {"signal": forecasts}, coords)


def _observed(panel: xr.Dataset, links: list[Link]) -> tuple[xr.Variable, np.ndarray]:
    """The signals of those due, capped as tracking caps them, and where there are any.

    The signals are lazy if the panel is. Where there are any is by (period, rule).
    """
    signal = panel["signal"].where(panel["applies"]).transpose(*CELL).variable
    ends = np.transpose([link.domain for link in links])
    low, high = (xr.Variable("rule", end) for end in ends)
    outside = (signal < low) | (signal > high)
    counts = xr.Dataset({"capped": outside.sum(), "seen": signal.notnull().any("entity")}).compute()
    if capped := int(counts["capped"]):
        warn(
            trn(
                "{n:,} signal outside its link's range is scored at the nearest end.",
                "{n:,} signals outside their link's range are scored at its nearest end.",
                capped,
            )
        )
    return signal.clip(low, high) if capped else signal, counts["seen"].values


def _summary(sums: Floats) -> dict[str, Any]:
    """From sums by (losses then count, model, rule)."""
    found: dict[str, Any] = {"n": ("rule", sums[-1, 0].astype(int), {"long_name": "cells scored"})}
    for prefix, dims, pooled in ("", ("model", "rule"), sums), ("overall_", "model", sums.sum(-1)):
        with np.errstate(invalid="ignore", divide="ignore"):
            means = dict(zip(LOSSES, pooled[:-1] / pooled[-1], strict=True))
            means["pinball_ratio"] = means["pinball"] / means["pinball"][1]
        for name, values in means.items():
            text = LOSSES.get(name, "pinball loss over that of the last value")
            found[prefix + name] = dims, values, {"long_name": text}
    return found


def _figures(result: xr.Dataset, total: xr.Dataset, ahead: list[Outlook]) -> Floats:
    """The fields of `_Figures` at one origin, by (population then total, field, rule)."""
    level = result[["compliance", "raw_mean"]].where(result["n_observed"] > 0)
    level = level.transpose("period", "rule")
    typical = [outlook.model.link.inverse(outlook.quantiles[-1]) for outlook in ahead]
    coming = total[["rate", "rate_lower", "rate_upper"]].isel(period=-1).to_dataarray().values
    total = total.isel(period=slice(result.sizes["period"]))
    total = total[["rate", "reported_rate"]].where(total["share_reported"] > 0)
    found = []
    for past, forecasts in (level, np.transpose(typical)), (total, coming):
        figure, plain = past.to_dataarray().values
        found.append([figure[-1], last_known(figure), last_known(plain), *forecasts])
    return np.array(found)


def _figure_scores(name: str, figures: _Figures) -> dict[str, Any]:
    """Score each origin's forecasts against the next origin's figure."""
    forecasts = np.array([figures.centre, figures.latest, figures.plain])[:, :-1]
    actual = np.where(np.isnan(forecasts).any(axis=0), np.nan, figures.now[1:])
    count = np.count_nonzero(~np.isnan(actual), axis=0)
    inside = (figures.lower[:-1] <= actual + 1e-12) & (actual - 1e-12 <= figures.upper[:-1])
    with np.errstate(invalid="ignore", divide="ignore"):
        mae = np.nansum(np.abs(forecasts - actual), axis=1) / count
        found = {
            "mae": (("model", "rule"), mae, "mean absolute error"),
            "mae_ratio": (("model", "rule"), mae / mae[1], "error over that of the last value"),
            "coverage": ("rule", inside.sum(axis=0) / count, "share inside the 95% interval"),
            "forecast": (("model", "period", "rule"), forecasts, "forecast"),
            "actual": (("period", "rule"), actual, "figure once the period's signals were in"),
        }
    return {
        f"{name}_{key}": (dims, values, {"long_name": f"{name}: {text}"})
        for key, (dims, values, text) in found.items()
    }
