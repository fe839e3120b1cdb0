"""The tax on returns that never came: filed returns are hidden, and their total is estimated."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import rsi_seq as rsi
from benchmarks.common import Bench, Row, Target, main
from rsi_seq.analysis.unfiled.estimate import unfiled_totals

# Each real panel's folder, and the rule whose denominator stands for the tax on a return.
PANELS = {
    "connecticut": ("ct_property_tax", "collected"),
    "credit cards": ("credit_cards", "share_paid"),
    "india": ("india_gst", "gstr1"),
    "isora": ("isora_tax", "file_cit"),
    "california": ("ca_school_vaccination", "dtp"),
    "nhs": ("nhs_ae", "within_4h_type_1"),
    "new zealand": ("nz_oia", "on_time"),
}
WAYS = ("returns at random", "firms that stop", "whole firms")
HIDDEN = 0.2  # of the returns, or of the firms
RULEBOOK = rsi.read_rulebook({"obligations": {"tax": {}}}).to_json()


def office(bench: Bench) -> xr.Dataset:
    """`amount` by (period, entity), with the register's attributes."""
    returns, register = (
        pd.read_csv(bench.data / "office" / name, sep=";", encoding="cp1252", dtype={"NIF": str})
        for name in ("declarations.csv", "registre.csv")
    )
    returns["period"] = returns["Période"].str[3:] + "-" + returns["Période"].str[:2]
    amounts = returns.pivot_table("TVA due", "period", "NIF").rename_axis(columns="entity")
    firms = register.set_index("NIF").loc[amounts.columns, ["Centre", "Secteur"]]
    known = {name: ("entity", column.to_numpy(object)) for name, column in firms.items()}
    return xr.Dataset({"amount": xr.DataArray(amounts)} | known)


def real(bench: Bench, folder: str, rule: str) -> xr.Dataset:
    panel = rsi.read_panel(bench.data / folder / "panel.csv").sel(rule=rule, drop=True)
    known = [name for name in ("county", "sector") if name in panel]
    return panel[known].assign(amount=panel["denominator"].clip(0).transpose("period", "entity"))


def hidden(bench: Bench) -> None:
    tables = {"office": office(bench)} | {k: real(bench, *source) for k, source in PANELS.items()}
    rows = pd.concat(
        bench.repeat(partial(_trial, table, way)).assign(panel=name, hidden=way)
        for name, table in tables.items()
        for way in WAYS
    )
    found = rows.groupby(["panel", "hidden"], sort=False).apply(_summary).reset_index()
    bench.table("The total of each period, with a fifth hidden", found)
    bench.targets(
        Target(f"coverage, {way}", own["95% coverage"].mean(), low=0.9)
        for way, own in found.groupby("hidden", sort=False)
    )


def _summary(rows: pd.DataFrame) -> pd.Series:
    truth = rows["truth"].sum()
    by_seed = rows.groupby("seed")[["estimate", "truth"]].sum()
    misses = by_seed["estimate"] - by_seed["truth"]
    figures = {
        "bias": misses.sum() / truth,
        "its standard error": misses.sem() / by_seed["truth"].mean(),
        "error": (rows["estimate"] - rows["truth"]).abs().sum() / truth,
        "error of the last return": (rows["last return"] - rows["truth"]).abs().sum() / truth,
        "95% coverage": rows["truth"].between(rows["lower"], rows["upper"]).mean(),
        "width": (rows["upper"] - rows["lower"]).sum() / truth,
        "coverage in tenths": rows["tenths"].mean(),
    }
    return pd.Series(figures)


def _trial(table: xr.Dataset, way: str, seed: int) -> Iterator[Row]:
    amounts = table["amount"].values
    hide = _hide(np.random.default_rng(seed), way, amounts.shape) & ~np.isnan(amounts)
    shown = np.where(hide, np.nan, amounts)
    cells = {"signal": 1.0 - hide, "applies": ~np.isnan(amounts), "amount_due": shown}
    panel = table.drop_vars("amount").assign(
        {name: (("period", "entity", "rule"), values[..., None]) for name, values in cells.items()}
    )
    panel = panel.assign_coords(rule=["tax_filed"]).assign_attrs(rulebook=RULEBOOK)
    lost = np.where(hide, amounts, 0.0)
    tenth = np.arange(amounts.shape[1]) % 10
    whole, parts = (
        unfiled_totals(panel, "tax_filed", xr.Variable("entity", group), group.max() + 1)
        for group in (0 * tenth, tenth)
    )
    assert whole is not None
    assert parts is not None
    in_tenths = lost @ np.eye(10)[tenth]
    covered = (parts[1].lower <= in_tenths) & (in_tenths <= parts[1].upper)
    # The plain alternative: the firm's last return, or else the mean of the period's filers.
    frame = pd.DataFrame(shown)
    plain = frame.ffill().T.fillna(frame.mean(axis=1)).T.where(hide).sum(axis=1)
    for t in np.flatnonzero(hide.any(axis=1)):
        yield dict(
            zip(("estimate", "lower", "upper"), np.ravel([x[t] for x in whole[1]]), strict=True)
        ) | {
            "truth": lost[t].sum(),
            "last return": plain[t],
            "tenths": covered[t, np.unique(tenth[hide[t]])].mean(),
        }


def _hide(rng: np.random.Generator, way: str, shape: tuple[int, ...]) -> np.ndarray:
    if way == "returns at random":
        return rng.random(shape) < HIDDEN
    first = rng.integers(1, shape[0], shape[1]) if way == "firms that stop" else 0
    return (rng.random(shape[1]) < HIDDEN) & (np.arange(shape[0])[:, None] >= first)


if __name__ == "__main__":
    main("unfiled", {"hidden": hidden}, __doc__, seeds=40)
