"""Results as the flat tables that commands print and write."""

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.language import joined, period_label, tr

_LEVELS = {
    "n_due": "due",
    "n_observed": "observed",
    "compliance": "compliance",
    "compliance_lower": "lower",
    "compliance_upper": "upper",
    "raw_mean": "raw_mean",
    "like_for_like": "like_for_like",
    "share_below": "share_below",
}


def flat(data: xr.Dataset, *dims: str) -> pd.DataFrame:
    return data.reset_coords(drop=True).to_dataframe(dims).reset_index()


def in_currency(table: pd.DataFrame, result: xr.Dataset, *amounts: str) -> pd.DataFrame:
    """A table to print, with the rulebook's currency beside these amounts."""
    from rsi_seq.analysis.money import written
    from rsi_seq.tracking.results import rulebook_of

    if not (currency := rulebook_of(result).currency):
        return table
    table = table.copy()
    for name in table.columns.intersection(amounts):
        texts = ["" if np.isnan(amount) else written(amount, currency) for amount in table[name]]
        width = max(map(len, texts), default=0)
        table[name] = [text.rjust(width) for text in texts]
    return table


def gap_in_all(total: xr.Dataset) -> str:
    """The last period's gaps added over an office's rules, each amount once."""
    from rsi_seq.analysis.money import written
    from rsi_seq.analysis.titles import gap_titles
    from rsi_seq.tracking.results import rulebook_of

    past = total.isel(period=~total["forecast"], rule=total["counted"])
    has_weight = past["weight"].sum([dim for dim in past.dims if dim != "period"]).values > 0
    if past.sizes["rule"] < 2 or not has_weight.any():
        return ""
    last = past.isel(period=np.flatnonzero(has_weight)[-1])
    return tr(
        "Missing in {period}, in all: {amount} ({rules}). The gaps of returns and payments "
        "that were not on time overlap these, and are not added.",
        period=period_label(last["period"].item()),
        amount=written(float(last["gap"].sum()), rulebook_of(total).currency),
        rules=joined(gap_titles(last).values()),
    )


def levels(result: xr.Dataset) -> pd.DataFrame:
    return flat(result[list(_LEVELS)], "rule", "period").rename(columns=_LEVELS)


def latest_levels(result: xr.Dataset, rows: int) -> pd.DataFrame:
    """As many of the last periods as fit, so that every rule is seen."""
    return levels(result.isel(period=slice(-max(rows // result.sizes["rule"], 1), None)))


def scores(result: xr.Dataset, period: str | None = None, nowcast: bool = False) -> pd.DataFrame:
    """A row for each entity and rule that applies, the riskiest first."""
    from rsi_seq.analysis.audit.profile import trajectories
    from rsi_seq.analysis.audit.scores import score

    found = score(result, period, nowcast=nowcast)
    paths = trajectories(result.sel(period=[found["period"].item()])).isel(period=0)
    columns = found[["risk", "nc"]].assign(paths[["signal", "level", "lower", "upper"]])
    last = [name for name in ("shortfall", "at_stake") if name in found]
    table = flat(columns.assign(found[last]).compute(), "entity", "rule")
    return table.dropna(subset="risk").sort_values("risk", ascending=False, kind="stable")


def verdict(found: xr.Dataset) -> pd.DataFrame:
    """A row for each ranking that `evaluate` scored."""
    return flat(found[[name for name in found if found[name].dims == ("ranking",)]], "ranking")


def verdict_in_brief(found: xr.Dataset) -> pd.DataFrame:
    """The same to print, with each interval beside its figure."""
    table = verdict(found)
    for name in ("hit_rate", "lift", "auc"):
        table[name] = [
            tr("{value:.2f} ({lower:.2f} to {upper:.2f})", value=value, lower=lower, upper=upper)
            for value, lower, upper in table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        ]
    return table.filter(["ranking", "hit_rate", "lift", "auc", "caught", "caught_amount"])


def population_forecast(ahead: xr.Dataset) -> pd.DataFrame:
    return flat(_by_quantile(ahead["compliance"]), "rule", "period")


def entity_forecast(ahead: xr.Dataset) -> pd.DataFrame:
    columns = _by_quantile(ahead["signal"]).assign(risk=ahead["risk"])
    return flat(columns, "period", "entity", "rule").dropna(subset="risk")


def backtest(found: xr.Dataset) -> pd.DataFrame:
    names = ["mae", "pinball", "pinball_ratio", "coverage"]
    overall = flat(found[[f"overall_{name}" for name in names]], "model").set_axis(
        ["model", *names], axis="columns"
    )
    rules = flat(found[["n", *names]], "rule", "model")
    return pd.concat([rules, overall.assign(rule="(all)", n=int(found["n"].sum()))])


def movement(compared: xr.Dataset) -> pd.DataFrame:
    """The rules and periods that moved visibly."""
    table = flat(compared.drop_dims("entity"), "rule", "period")
    moved = table[["entered", "left", "signals"]].any(axis="columns")
    for name in ("compliance", "share_below"):
        before, after = (
            table[f"{name}_{side}"].map("{:.3g}".format) for side in ("before", "after")
        )
        moved |= before != after
    return table[moved].astype({"signals": "Int64"})


def moved_entities(compared: xr.Dataset) -> pd.DataFrame:
    """Those who entered or left scope in the latest period, or whose risk moved by a point."""
    table = flat(compared[["risk_before", "risk_after"]], "entity", "rule")
    before = table["risk_before"]
    after = table["risk_after"]
    moves = [before.isna() & after.notna(), before.notna() & after.isna()]
    table["scope"] = np.select(moves, ["entered", "left"], "")
    shift = (after.fillna(0) - before.fillna(0)).abs()
    return table.loc[
        shift[(table["scope"] != "") | (shift > 0.01)]
        .sort_values(ascending=False, kind="stable")
        .index
    ]


def _by_quantile(values: xr.DataArray) -> xr.Dataset:
    names = [f"{100 * level:g}%" for level in values["quantile"].values]
    return values.assign_coords(quantile=names).to_dataset("quantile")
