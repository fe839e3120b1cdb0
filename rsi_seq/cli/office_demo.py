"""The tour of a tax office: from synthetic extracts of its records to the report."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import rsi_seq as rsi
from rsi_seq.cli.display import say, show
from rsi_seq.language import current_language, period_label, tr, trc

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from rsi_seq.simulation.tax_office import Office

STATE = "demo-office.nc"  # a name of its own, since it marks the folder as the demo's
PAGE = "report.html"
# The days on which the two extracts are taken, and the first day that the second covers.
_TAKEN = "2026-01-31"
_TAKEN_NEXT = "2026-02-28"
_NEXT_FROM = "2026-01-20"


def file_names() -> dict[str, str]:
    """Those that the demo writes beside its state and its page, in the user's language."""
    return {
        "register": trc("file", "register.csv"),
        "returns": trc("file", "returns.csv"),
        "payments": trc("file", "payments.csv"),
        "imports": trc("file", "imports.csv"),
        "next_returns": trc("file", "returns-february.csv"),
        "next_payments": trc("file", "payments-february.csv"),
        "rules": trc("file", "rules.toml"),
        "audits": trc("file", "audits.csv"),
    }


def run(out: Path, seed: int) -> None:
    """Write the extracts, and read them back as a user's own would be."""
    from rsi_seq.io.rulebook_file import write_text
    from rsi_seq.simulation.tax_office import simulate_office

    paths = {key: out / name for key, name in file_names().items()}
    office = simulate_office(seed=seed)
    for key, table in _extracts(office).items():
        _write(table, paths[key])
    write_text(_rulebook(), paths["rules"])
    rules = rsi.read_rulebook(paths["rules"])
    panel = rsi.read_panel(
        paths["returns"],
        rules,
        register=paths["register"],
        payments=paths["payments"],
        join=paths["imports"],
    )
    with warnings.catch_warnings(action="ignore", category=rsi.RsiWarning):  # the report has them
        result = rsi.track(panel, rules)
        rsi.save(result, out / STATE)
        drawn = rsi.audit(result, 120, random_share=0.4, period="2025-06")
        rsi.write_report(result, out / PAGE)
    _write(_audits(drawn, office), paths["audits"])
    _tell_story(result, rules)
    say(
        tr(
            "The extracts and the state are in {folder}. Open {page} first.",
            folder=out if out.name else out.resolve(),
            page=out / PAGE,
        )
    )


def _headers() -> dict[str, str]:
    return {
        "entity": trc("header", "TIN"),
        "name": trc("header", "Name"),
        "office": trc("header", "Office"),
        "sector": trc("header", "Sector"),
        "liable": trc("header", "Regime"),
        "registered": trc("header", "Registration date"),
        "ceased": trc("header", "Cessation date"),
        "period": trc("header", "Period"),
        "turnover": trc("header", "Turnover"),
        "due": trc("header", "VAT due"),
        "filed_on": trc("header", "Filing date"),
        "receipt": trc("header", "Receipt"),
        "paid_on": trc("header", "Payment date"),
        "amount": trc("header", "Amount paid"),
        "year": trc("header", "Year"),
        "value": trc("header", "Imports"),
        "outcome": trc("header", "Outcome"),
    }


def _extracts(office: Office) -> dict[str, pd.DataFrame]:
    """Two extracts a month apart. They overlap by some days, as real ones often do."""
    regimes = {True: trc("regime", "Normal"), False: trc("regime", "Simplified")}
    tables = {
        "register": office.register.assign(liable=office.register["liable"].map(regimes)),
        "imports": office.imports,
    }
    for key, table, day in (
        ("returns", office.returns, "filed_on"),
        ("payments", office.payments, "paid_on"),
    ):
        tables[key] = table[table[day] <= _TAKEN]
        tables[f"next_{key}"] = table[table[day].between(_NEXT_FROM, _TAKEN_NEXT)]
    return tables


def _audits(drawn: pd.DataFrame, office: Office) -> pd.DataFrame:
    """What the inspectors found on a list drawn in the middle of 2025."""
    answers = {True: trc("answer", "yes"), False: trc("answer", "no")}
    found = drawn["entity"].map(office.evades).map(answers)
    return drawn[["entity", "period", "inclusion_probability"]].assign(outcome=found)


def _write(table: pd.DataFrame, path: Path) -> None:
    """As a spreadsheet in the user's language would save it."""
    is_french = current_language() == "fr"
    written = table.copy()
    for name, cells in table.items():
        if cells.dtype.kind == "M":
            written[name] = cells.dt.strftime("%d/%m/%Y" if is_french else "%Y-%m-%d")
        elif str(cells.dtype).startswith("period"):
            written[name] = cells.dt.strftime("%m/%Y" if is_french else "%Y-%m")
        elif cells.dtype.kind == "f" and not (cells % 1).any():
            written[name] = cells.astype("int64")
    rsi.write_table(written.rename(columns=_headers()), path, french=is_french, excel=True)


def _rulebook() -> str:
    from rsi_seq.simulation.tax_office import DEADLINE

    headers = _headers()
    liable = f'`{headers["liable"]}` == \\"{trc("regime", "Normal")}\\"'
    return f"""\
title = {{ en = "A VAT office (synthetic)", fr = "Un service de TVA (synthétique)" }}
currency = "FCFA"

[obligations.{trc("rule", "vat")}]
title = {{ en = "VAT", fr = "TVA" }}
applies = "{liable}"
amount_due = "`{headers["due"]}`"
deadline = {DEADLINE}

[rules.{trc("rule", "imports")}]
title = {{ en = "Turnover over imports", fr = "Chiffre d’affaires sur importations" }}
link = "log"
offset = 0.05
standard = 1
due_months = [12]
applies = "{liable} and not missing(`{headers["value"]}`)"
signal = "rolling_sum(`{headers["turnover"]}`, 12) / `{headers["value"]}`"
"""


def _tell_story(result: xr.Dataset, rules: rsi.Rulebook) -> None:
    import pandas as pd

    from rsi_seq.report.figures import grouping_of
    from rsi_seq.report.office_view import views_of

    [view] = views_of(result, grouping_of(result, _headers()["office"]))
    say(
        tr(
            "{title}: {firms:,} firms on the register.",
            title=rules.local_title,
            firms=result.sizes["entity"],
        )
        + "\n"
    )
    headings = {
        "label": _headers()["office"],
        "filed_rate": tr("Filed"),
        "on_time_rate": tr("Filed on time"),
        "value_on_time_rate": tr("Tax paid on time"),
        "unpaid": tr("Still unpaid") + f" ({rules.currency})",
    }
    start, end = map(period_label, view.span)
    show(
        pd.DataFrame(view.groups)[list(headings)].rename(columns=headings),
        tr("{title}, {start} to {end}", title=view.title, start=start, end=end),
    )
