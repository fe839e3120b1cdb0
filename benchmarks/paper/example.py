"""The worked example: a firm with a turnover of 72M FCFA that declares no VAT."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

import rsi_seq as rsi
from benchmarks.common import Bench, Row
from benchmarks.paper.cases import Case, paper_file, rule_table, togo

TURNOVER = 72e6
TAX_OF = {"R1_TVA": "vat", "R2_IS": "cit", "R3_IMF": "imf", "R5_IRPP": "irpp"}  # R4 is binary


def run(bench: Bench) -> None:
    title = "The paper's mcar file, period 1, with the paper's priors"
    bench.table(title, pd.DataFrame(_on_paper_file(bench.data)))
    bench.spread("Togo", bench.repeat(_on_togo), "fit", digits=2)


def _on_paper_file(data: Path) -> Iterator[Row]:
    case = paper_file(data, "mcar").until("1")
    for name, tax in TAX_OF.items():
        case = case.with_keys([name], standard=None, **rule_table()[tax])
    firm, panel = _nearest(case, "R1_TVA"), case.panel.copy(deep=True)
    panel["signal"].loc[{"entity": firm, "rule": "R1_TVA"}] = 0.0
    case = replace(case, panel=panel.sel(rule=list(TAX_OF)))
    for fit, result in _static_fits(case).items():
        yield {"fit": fit, **_reading(result, firm, "R1_TVA")}


def _on_togo(seed: int) -> Iterator[Row]:
    case = togo(seed)
    firm = _nearest(case.until("2024"), "vat")
    case.panel["turnover"].loc[{"entity": firm}] = TURNOVER
    case.panel["vat_declared"].loc[{"entity": firm}] = 0.0
    earlier = case.until("2024")
    for fit, result in (_static_fits(earlier) | {"sequential": earlier.track()}).items():
        yield {"fit": f"{fit}, 2024", **_reading(result, firm, "vat")}
    yield {"fit": "sequential, 2025 (not due)", **_reading(case.track(), firm, "vat")}


def _nearest(case: Case, rule: str) -> str:
    """The firm to play the part: always due, and the closest in turnover."""
    distance = abs(case.panel["turnover"][-1] - TURNOVER)
    return distance.where(case.panel["applies"].sel(rule=rule).all("period")).idxmin().item()


def _static_fits(case: Case) -> dict[str, xr.Dataset]:
    return {"published": case.static(method="published", estimate=False), "block": case.static()}


def _reading(result: xr.Dataset, firm: str, rule: str) -> Row:
    level = result.isel(period=-1).sel(rule=rule)
    scores = rsi.score(result).sel(entity=firm, rule=rule)
    names = ["active", "psi_mean", "compliance", "delta_mean", "delta_sd", "eta_mean", "rho"]
    return {name: level[name].item() for name in names} | {
        name: scores[name].item() for name in ("nc", "risk")
    }
