"""The tour: Togo's taxes from 2022 to 2025, on synthetic firms."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import rsi_seq as rsi
from rsi_seq.cli.decisions import show_cases
from rsi_seq.cli.display import say, show
from rsi_seq.language import tr

if TYPE_CHECKING:
    import xarray as xr


def demo(
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder to fill.")] = Path("demo"),
    seed: Annotated[int, typer.Option(help="Draws other firms.", min=0)] = 0,
) -> None:
    """Follow 2,000 synthetic Togolese firms from 2022 to 2025, and forecast 2026."""
    from rsi_seq.analysis.totals import CAVEAT
    from rsi_seq.cli import tables
    from rsi_seq.report.pictures import save_picture

    out.mkdir(parents=True, exist_ok=True)
    rules, returns = rsi.scenario_rulebook(), rsi.simulate_returns(seed=seed)
    result = rsi.track(rsi.read_panel(returns, rules), rules)
    ahead, cases = rsi.forecast(result), rsi.audit(result, 100)
    change = tables.flat(rsi.trend(result), "rule")
    with warnings.catch_warnings(action="ignore", category=rsi.RsiWarning):  # the report has them
        total = rsi.totals(result).to_dataframe(["rule", "period"]).reset_index()
    outlook = tables.population_forecast(ahead)

    firms, count = result.sizes["entity"], result.sizes["rule"]
    say(
        tr(
            "{title}: {firms:,} firms, {rules} rules.",
            title=rules.local_title,
            firms=firms,
            rules=count,
        )
        + "\n"
    )
    latest = total.query("period == '2025' and weighted_by == 'amount_due'")
    show(
        latest[["rule", "rate", "reported_rate", "gap", "gap_lower", "gap_upper"]],
        tr("Share of the tax due that was declared in 2025, and the gap in FCFA"),
    )
    say(tr(CAVEAT) + "\n")
    title = tr("Typical firm, 2022 to 2025: share declared (delay in days), with a 95% interval")
    show(change.loc[:, :"p_improved"], title)
    say(_vat_story(result) + "\n")
    show(outlook, tr("Forecast of the typical firm, by quantile"))
    show_cases(cases.head(10), tr("The ten firms with the largest expected shortfall in 2025"))

    rsi.save(result, out / "togo.nc")
    rsi.write_rulebook(rules, out / "rules.toml")
    written = {
        "returns": returns,
        "levels": tables.levels(result),
        "trend": change,
        "totals": total,
    }
    written |= {"forecast": outlook, "scores": tables.scores(result), "audit": cases}
    for name, table in written.items():
        rsi.write_table(table, out / f"{name}.csv")
    save_picture(rsi.plot.overview(result, ahead), out / "trends.png")
    save_picture(rsi.plot.drift(result, "vat"), out / "vat-drift.png")
    save_picture(rsi.plot.calibration(rsi.diagnose(result)), out / "calibration.png")
    save_picture(rsi.plot.profile(result, cases["entity"][0], ahead), out / "riskiest-firm.png")
    rsi.write_report(_with_segments_named(result), out / "report.html", cases=cases)
    where = tr(
        "The state, tables and pictures are in {folder}. Open {page} first.",
        folder=out,
        page=out / "report.html",
    )
    say("\n" + where)


def _with_segments_named(result: xr.Dataset) -> xr.Dataset:
    """The scenario's segments are English words, which the report would show as they are."""
    names = {
        "informal": tr("informal"),
        "small": tr("small"),
        "medium": tr("medium"),
        "large": tr("large"),
    }
    segment = result["segment"]
    return result.assign(segment=segment.copy(data=[names[code] for code in segment.values]))


def _vat_story(result: xr.Dataset) -> str:
    vat = result.sel(rule="vat", period=["2024", "2025"])
    raw, fair = (100 * vat[name].diff("period").item() for name in ("raw_mean", "like_for_like"))
    before, after = vat["n_due"].values
    return tr(
        "In 2025 the VAT threshold rose from 60M to 100M FCFA, and the firms due went from "
        "{before} to {after}.\nThe raw VAT mean moved by {raw:+.1f} points, and like for like by "
        "{fair:+.1f}. The difference comes from who left, not from conduct.",
        before=before,
        after=after,
        raw=raw,
        fair=fair,
    )
