"""The tour: Togo's taxes from 2022 to 2025, on synthetic firms."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import rsi_seq as rsi
from rsi_seq.cli import office_demo
from rsi_seq.cli.decisions import show_cases
from rsi_seq.cli.display import say, show
from rsi_seq.cli.files import titled
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import tr

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


_STATE = "togo.nc"
_RULES = "rules.toml"
_PAGE = "report.html"
_LIST = "list.xlsx"
_TABLES = ("returns", "levels", "trend", "totals", "offices", "forecast", "scores", "audit")
_GAP = ("gap", "gap_lower", "gap_upper")
_PICTURES = ("trends", "vat-drift", "calibration", "riskiest-firm")


def demo(
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder to fill.")] = Path("demo"),
    seed: Annotated[int, typer.Option(help="Draws other firms.", min=0)] = 0,
    office: Annotated[
        bool, typer.Option("--office", help="Go from a tax office's own records to its report.")
    ] = False,
) -> None:
    """Follow 2,000 synthetic Togolese firms from 2022 to 2025, and forecast 2026."""
    from rsi_seq.cli import tables
    from rsi_seq.report.pictures import save_picture

    if office:
        _check_folder(
            out, office_demo.STATE, [office_demo.PAGE, *office_demo.file_names().values()]
        )
        out.mkdir(parents=True, exist_ok=True)
        return office_demo.run(out, seed)
    names = [_RULES, _PAGE, _LIST]
    names += [f"{name}.csv" for name in _TABLES] + [f"{name}.png" for name in _PICTURES]
    _check_folder(out, _STATE, names)
    out.mkdir(parents=True, exist_ok=True)
    rules = rsi.scenario_rulebook()
    returns = rsi.simulate_returns(seed=seed)
    result = titled(rsi.track(rsi.read_panel(returns, rules), rules))
    ahead = rsi.forecast(result)
    cases = rsi.audit(result, 100, rank="amount")
    with warnings.catch_warnings(action="ignore", category=rsi.RsiWarning):  # the report has them
        totals = rsi.totals(result).to_dataframe(["rule", "period"]).reset_index()
        offices = rsi.totals(result, by="office").sel(rule="vat", period="2025")
    found = {
        "returns": returns,
        "levels": tables.levels(result),
        "trend": tables.flat(rsi.trend(result), "rule"),
        "totals": totals,
        "offices": tables.flat(offices[["rate", *_GAP]], "group"),
        "forecast": tables.population_forecast(ahead),
        "scores": tables.scores(result),
        "audit": cases,
    }
    _tell_story(rules.local_title, result, found)

    rsi.save(result, out / _STATE)
    rsi.write_rulebook(rules, out / _RULES)
    rsi.write_list(result, cases, out / _LIST)
    for name in _TABLES:
        rsi.write_table(found[name], out / f"{name}.csv")
    pictures: tuple[Any, ...] = (
        rsi.plot.overview(result, ahead),
        rsi.plot.drift(result, "vat"),
        rsi.plot.calibration(rsi.diagnose(result)),
        rsi.plot.profile(result, cases["entity"][0], ahead),
    )
    for name, picture in zip(_PICTURES, pictures, strict=True):
        save_picture(picture, out / f"{name}.png")
    rsi.write_report(result, page := out / _PAGE, cases=cases, by="office")
    say("")
    say(
        tr(
            "The state, tables and pictures are in {folder}. Open {page} first.",
            folder=out,
            page=page,
        )
    )


def _check_folder(out: Path, state: str, names: list[str]) -> None:
    """Only an earlier demo's files may be replaced. Its state shows that they are."""
    if (taken := [n for n in names if (out / n).exists()]) and not (out / state).exists():
        raise RsiError(
            tr(
                "'{path}' has files of your own that the demo would replace, such as {names}. "
                "Give --out an empty or new folder.",
                path=out,
                names=listing(taken[:3]),
            )
        )


def _tell_story(title: str | None, result: xr.Dataset, found: dict[str, pd.DataFrame]) -> None:
    from rsi_seq.analysis.silent.totals import CAVEAT

    firms = result.sizes["entity"]
    rules = result.sizes["rule"]
    say(
        tr("{title}: {firms:,} firms, {rules} rules.", title=title, firms=firms, rules=rules) + "\n"
    )
    taxes = found["totals"].query("period == '2025' and weighted_by == 'amount_due'")
    show(
        taxes[["rule", "rate", "reported_rate", *_GAP]],
        tr("Share of the tax due that was declared in 2025, and the gap in FCFA"),
    )
    show(found["offices"], tr("The same for VAT alone, office by office"))
    say(tr(CAVEAT) + "\n")
    show(
        found["trend"].loc[:, :"p_improved"],
        tr("Typical firm, 2022 to 2025: share declared (delay in days), with a 95% interval"),
    )
    say(_vat_story(result) + "\n")
    show(found["forecast"], tr("Forecast of the typical firm, by quantile"))
    show_cases(found["audit"].head(5), tr("The five firms with the most at stake in 2025"), result)


def _vat_story(result: xr.Dataset) -> str:
    vat = result.sel(rule="vat", period=["2024", "2025"])
    raw, fair = (100 * vat[name].diff("period").item() for name in ("raw_mean", "like_for_like"))
    before, after = vat["n_due"].values
    return tr(
        "In 2025 the VAT threshold rose from 60M to 100M FCFA, and the firms due went from "
        "{before} to {after}.\nThe raw VAT mean moved by {raw:+z.1f} points, and like for like by "
        "{fair:+z.1f}. The difference comes from who left, not from conduct.",
        before=before,
        after=after,
        raw=raw,
        fair=fair,
    )
