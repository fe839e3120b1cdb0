"""One self-contained page for a director: it works offline and prints well."""

import math
import re
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import xarray as xr
from markupsafe import Markup

from rsi_seq import __version__
from rsi_seq.analysis.audit import audit
from rsi_seq.analysis.diagnostics import diagnose
from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.report import charts, findings, fit, plot, style
from rsi_seq.report.cases import HEIGHT, WIDTH, check_cases, described
from rsi_seq.report.figures import figures_of
from rsi_seq.report.plot_population import has_culture
from rsi_seq.report.segments import grouping_of, segments_of
from rsi_seq.report.words import Words, words_in
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import forecast

DEFAULT_CASES = 100
CASES_BUDGET = 1_500_000  # bytes; with the charts' budget it keeps the page under 5 MB
_SYNTHETIC = re.compile("synth[eé]ti", re.IGNORECASE)


def write_report(
    result: xr.Dataset,
    path: StrPath,
    *,
    language: str = "en",
    cases: pd.DataFrame | None = None,
    by: str | None = None,
    title: str | None = None,
) -> None:
    """Write the findings, trends, forecast, audit list and model fit as one HTML file.

    Args:
        language: "en" or "fr".
        cases: A list from `audit`; by default the 100 riskiest entities.
        by: The attribute that names segments; by default `segment`, if entities have one.
        title: By default the rulebook's.
    """
    words = words_in(language)
    results.check_whole(result)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise RsiError(f"The report is a web page, but '{path}' is not. End its name in '.html'.")
    cases = audit(result, DEFAULT_CASES) if cases is None else cases
    check_cases(result, cases)
    if by is None and "segment" in result.variables:
        by = "segment"
    templates = _templates(words)
    content = _heading(result, title) | _sections(words, result, by)
    listed = described(words, result, [rule.subject for rule in content["rules"]], cases)
    row = templates.get_template("case.html")
    columns = {"grouped": "group" in cases, "amounts": bool(cases["at_stake"].notna().any())}
    rows = _within_budget(row.render(columns, case=case) for case in listed)
    page = templates.get_template("report.html").render(
        content | columns, rows=rows, cases=len(cases)
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _templates(words: Words) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("rsi_seq.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(t=words, style=style, miniature=(WIDTH, HEIGHT), version=__version__)
    templates.tests["finite"] = math.isfinite
    return templates


def _heading(result: xr.Dataset, title: str | None) -> dict[str, Any]:
    own = results.rulebook_of(result).title
    return {
        "title": title or own,
        "synthetic": bool(_SYNTHETIC.search(f"{own} {title}")),
        "entities": result.sizes["entity"],
        "periods": results.periods_of(result),
    }


def _sections(words: Words, result: xr.Dataset, by: str | None) -> dict[str, Any]:
    grouping = None if by is None else grouping_of(words, result, by)
    # The population's forecast is the same whichever entities come with it.
    ahead = forecast(result.isel(entity=[0]).compute())
    rules = figures_of(result, ahead)
    subjects = [rule.subject for rule in rules]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RsiWarning)  # the page gives them
        diagnostics = diagnose(result)
    cautions = fit.cautions(words, subjects, diagnostics["fault"])
    coverage = diagnostics["coverage"].sel(nominal=0.9)
    drawn = charts.rule_charts(words, subjects, ahead)
    culture = partial(plot.culture, result, language=words.language)
    calibration = partial(plot.calibration, diagnostics, language=words.language)
    return {
        "rules": rules,
        "headline": findings.headline(words, rules),
        "findings": findings.by_rule(words, rules),
        "remarks": findings.in_general(words, rules, len(cautions)),
        "charts": drawn,
        "marks": charts.marks(words, subjects),
        "culture": charts.image(culture, 2.7) if has_culture(result) else None,
        "by": by,
        "segments": segments_of(result, grouping, rules[: len(drawn)]) if grouping else [],
        "coverage": coverage.values,
        "calibration": charts.image(calibration, 3.8) if coverage.notnull().any() else None,
        "cautions": cautions,
        "assumptions": fit.assumptions(words, subjects),
    }


def _within_budget(rendered: Iterable[str]) -> list[Markup]:
    """The first rows, which their template has already escaped."""
    rows, size = [], 0
    for row in rendered:
        if (size := size + len(row.encode())) > CASES_BUDGET:
            break
        rows.append(Markup(row))
    return rows
