"""Totals with a third of the entities silent, and a period ahead beside the last value and ETS."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtr

import rsi_seq as rsi
from benchmarks.common import Bench, Row, Target, main
from benchmarks.nowcasts import SOURCES, own_record, read
from rsi_seq.panel.contract import CELL
from tests.synthetic import draw

# The most that the error may be, over that of the reporters' rate.
GOALS = {"nhs": 0.46, "california": 0.43, "india": 0.34, "connecticut": 0.20, "new_zealand": 1.0}
ORIGINS = {"isora": 2, "california": 5, "nhs": 12, "india": 18, "connecticut": 10, "new_zealand": 5}
PERIODS = 3  # the last ones, each of which takes its turn with entities silent
MIDPOINTS = (np.arange(20) + 0.5) / 20


def silent(bench: Bench) -> None:
    rows = pd.concat(
        bench.repeat(partial(_silent, read(bench, name)), max(2 * source.times, 5)).assign(
            panel=name
        )
        for name, source in SOURCES.items()
    )
    means = _errors(bench, rows, "panel")
    bench.targets(
        [Target(f"{name}: error", means.loc[name, "totals"], high=x) for name, x in GOALS.items()]
        + [Target(f"{name}: coverage", x, low=0.9) for name, x in means["95% coverage"].items()]
    )


def with_silent_entities(panel: xr.Dataset, seed: int) -> Iterator[tuple[xr.Dataset, np.ndarray]]:
    """The panel up to each of its last periods, with a third silent then; and the true signals."""
    for back in range(min(PERIODS, panel.sizes["period"] - 2)):
        known = panel.isel(period=slice(panel.sizes["period"] - back)).copy(deep=True)
        actual = known["signal"].values[-1].copy()
        known["applies"].values[-1] &= ~np.isnan(actual)  # the truth is of those who did report
        hidden = np.random.default_rng([seed, back]).random(len(actual)) < 1 / 3
        known["signal"].values[-1, hidden] = np.nan
        yield known, actual


def _silent(panel: xr.Dataset, seed: int) -> Iterator[Row]:
    for known, actual in with_silent_entities(panel, seed):
        yield from _judged(rsi.track(known), actual, known["denominator"].fillna(0).values[-1])


def _judged(
    result: xr.Dataset, actual: np.ndarray, weight: np.ndarray, by: str | None = None
) -> Iterator[Row]:
    """The errors of each rule's last total, or each group's. The arrays are by (entity, rule)."""
    total = rsi.totals(result, by=by).isel(period=-1)
    signal = result["signal"].transpose(*CELL).values[-1]
    filled = np.where(np.isnan(signal), own_record(result, MIDPOINTS).mean(axis=-1), signal)
    for group in total["group"].values if by else [None]:
        found = total.sel(group=group) if by else total
        counted = ~np.isnan(actual) & ((result[by].values == group)[:, None] if by else True)
        truth, own = (np.average(np.nan_to_num(s), 0, weight * counted) for s in (actual, filled))
        inside = (found["rate_lower"] <= truth + 1e-9) & (truth - 1e-9 <= found["rate_upper"])
        guesses = {"totals": found["rate"], "own record": own, "reporters": found["reported_rate"]}
        errors = {name: np.abs(guess - truth) for name, guess in guesses.items()}
        yield from pd.DataFrame(errors | {"95% coverage": inside}).to_dict("records")


def _errors(bench: Bench, rows: pd.DataFrame, by: str) -> pd.DataFrame:
    grouped = rows.drop(columns="seed").groupby(by, sort=False)
    means = grouped.mean().assign(count=grouped.size())
    means[["totals", "own record"]] /= means.pop("reporters").to_numpy()[:, None]
    bench.table("Mean absolute error over that of the reporters' rate", means.reset_index())
    return means


def synthetic(bench: Bench) -> None:
    """What real panels cannot show: giants, offices that move together, and strategic silence."""
    means = _errors(bench, bench.repeat(_synthetic, 20), "case")
    bench.targets(
        Target(f"{case}: coverage", x, low=0.9) for case, x in means["95% coverage"].items()
    )


def _synthetic(seed: int) -> Iterator[Row]:
    rng, truth = np.random.default_rng([seed, 1]), draw(seed, 600, 6, 3, nu=5)[1]
    y, office = truth["y"].values, np.arange(600) % 6
    random, last = rng.random(y.shape), (np.arange(6) == 5)[:, None, None]
    moved = y + rng.normal(0, 0.25, (6, 6, 3))[:, office]
    conduct = ((truth["c"] - truth["psi"]) / truth["c"].std("entity")).values
    strategic = random > ndtr(0.7 + 0.8 * conduct)
    cases = {
        "similar sizes": (y, random < 1 / 3, 0.5, {}),
        "a few giants": (y, random < 1 / 3, 3.0, {}),
        "nine in ten silent": (y, last & (random < 0.9), 1.0, {}),
        "offices move together": (moved, random < 1 / 3, 1.0, {}),
        "each office's own total": (moved, random < 1 / 3, 1.0, {}),
        "strategic silence, learnt": (y, strategic, 1.0, {"silence": "learn"}),
    }
    for case, (values, hidden, spread, keys) in cases.items():
        signal, size = expit(values), rng.lognormal(0, spread, 600)
        cells = {"signal": (CELL, np.where(hidden, np.nan, signal)), "amount_due": ("entity", size)}
        panel = xr.Dataset(cells | {"office": ("entity", office.astype(str))}, truth.coords)
        result = rsi.track(panel, {"rules": dict.fromkeys(panel["rule"].values.tolist(), keys)})
        by = "office" if case.startswith("each") else None
        yield from (row | {"case": case} for row in _judged(result, signal[-1], size[:, None], by))


def ahead(bench: Bench) -> None:
    rows = pd.DataFrame(row for name in SOURCES for row in _ahead(read(bench, name), name))
    for figure, title in ("total", "The total"), ("population", "The typical entity"):
        table = rows[rows["figure"] == figure].drop(columns="figure").set_index("panel")
        table.loc["mean"] = means = table.mean()
        bench.table(
            f"{title}: mean absolute error over that of the last value", table.reset_index()
        )
        if figure == "total":
            error = Target("error over the last value's", means["RSI"], high=1)
            bench.targets([error, Target("coverage", means["95% coverage"], low=0.9)])


def _ahead(panel: xr.Dataset, name: str) -> Iterator[Row]:
    origins, size = ORIGINS[name], panel.sizes["period"]
    found, result = rsi.backtest(panel, origins=origins), rsi.track(panel)
    season = 12 if name in ("nhs", "india") else 1
    # ETS reads the series that is scored. It was tracked with parameters from all periods.
    histories = {"total": rsi.totals(result)["rate"], "population": result["compliance"]}
    for figure, history in histories.items():
        series, actual = history.transpose("rule", "period").values, found[f"{figure}_actual"]
        ets = [[_ets(row[:t], season) for row in series] for t in range(size - origins, size)]
        ours, last, _ = np.abs(found[f"{figure}_forecast"] - actual).mean(["period", "rule"]).values
        yield {
            "panel": name,
            "figure": figure,
            "RSI": ours / last,
            "ETS": float(np.abs(actual - np.array(ets)).mean()) / last,
            "95% coverage": float(found[f"{figure}_coverage"].mean()),
        }


def _ets(past: np.ndarray, season: int) -> float:
    """The additive model with the best AIC. A series too short to fit keeps its last value."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    past = past[~np.isnan(past)]
    if len(past) < 4:
        return past[-1]
    forms: list[Row] = [{}, {"trend": "add", "damped_trend": True}][: 1 + (len(past) >= 10)]
    if season > 1 and len(past) >= 2 * season:
        forms.append({"seasonal": "add", "seasonal_periods": season})
    with warnings.catch_warnings(action="ignore"):  # a smoothing weight often ends at its bound
        # The optimiser stops early on a series whose moves are thousandths, so it is rescaled.
        fits = [ETSModel((past - past[-1]) / past.std(), **form).fit(disp=False) for form in forms]
    return float(past[-1] + past.std() * min(fits, key=lambda fit: fit.aic).forecast(1)[0])


if __name__ == "__main__":
    main("totals", {"silent": silent, "synthetic": synthetic, "ahead": ahead}, __doc__, seeds=1)
