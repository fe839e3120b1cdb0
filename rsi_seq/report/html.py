"""One self-contained page for a director: it works offline and prints well."""

import math
import re
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jinja2
import pandas as pd
import xarray as xr
from markupsafe import Markup

from rsi_seq import __version__
from rsi_seq.analysis.audit.evaluation import evaluate
from rsi_seq.analysis.audit.holding_out import to_visit
from rsi_seq.analysis.audit.lists import audit
from rsi_seq.analysis.audit.outcomes import OutcomeSource
from rsi_seq.analysis.checks.diagnostics import diagnose
from rsi_seq.analysis.money import counted_rules
from rsi_seq.analysis.silent.totals import CAVEAT, totals
from rsi_seq.analysis.titles import gap_titles
from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.language import (
    current_language,
    joined,
    localised,
    period_label,
    tr,
    translatable,
    trn,
)
from rsi_seq.panel.columns import VISITED
from rsi_seq.panel.sampling import sampled
from rsi_seq.progress import working
from rsi_seq.report import effect_view, findings, glance, office_view, plot, style
from rsi_seq.report.cases import HEIGHT, WIDTH, check_cases, described
from rsi_seq.report.figures import figures_of, grouping_of, segments_of
from rsi_seq.report.images import image
from rsi_seq.report.numerals import amount, chance, day_label, decimal, money, percent, span
from rsi_seq.report.plot_population import NO_CULTURE, draw_drift, draw_trend, has_culture
from rsi_seq.report.subject import Subject, subjects_of
from rsi_seq.report.threshold_view import thresholds_of
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import forecast
from rsi_seq.tracking.results.notes import yes_no_rules

DEFAULT_CASES = 100
GAINS_SAMPLE = 20_000  # entities at most, for a curve that replays past lists
# In bytes. Together they keep the page under 5 MB.
CHARTS_BUDGET = 2_000_000
CASES_BUDGET = 1_500_000
_SYNTHETIC = re.compile("synth[eé]ti", re.IGNORECASE)


class RuleCharts(NamedTuple):
    subject: Subject
    total: str
    trend: str
    drift: str


@localised
@working(translatable("Writing the report"))
def write_report(
    result: xr.Dataset,
    path: StrPath,
    *,
    language: str | None = None,
    cases: pd.DataFrame | None = None,
    by: str | None = None,
    title: str | None = None,
    outcomes: OutcomeSource | None = None,
    effect: xr.Dataset | None = None,
) -> None:
    """Write the findings, totals, trends, forecast, audit list and model fit as one HTML file.

    Args:
        result: What `track`, `update` or `load` returned. If Dask backs it, it is not loaded.
        path: The file to write, ending in .html.
        language: Of the page, such as "fr". By default `RSI_SEQ_LANGUAGE`, or English.
        cases: A list from `audit`. By default 100 cases, by the amount at stake where amounts
            due are known, and otherwise by shortfall.
        by: The attribute that names segments. By default `segment`, or one called `office` or
            the like, which comes first where there are obligations.
        title: By default the rulebook's.
        outcomes: Finished audits, as `audit` takes them. The default list learns from them, and
            the gains curve is scored on them.
        effect: What `effect` found for this result. It gets a section of its own.

    Returns:
        Nothing.

    Raises:
        RsiError: The path is not that of a web page or cannot be written, `by` is no attribute,
            or the cases or outcomes are not of this result.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, truth = rsi.simulate(entities=100)
        >>> result = rsi.track(panel, rsi.scenario_rulebook(), estimate=False)
        >>> rsi.write_report(result.sel(rule=["vat"]), "rapport.html", language="fr")
    """
    results.check_whole(result)
    check_name(path)
    if cases is None:
        cases = audit(result, DEFAULT_CASES, rank=usual_rank(result), outcomes=outcomes)
    check_cases(result, cases)
    held_out = cases["entity"].drop(to_visit(cases).index).tolist()
    cases = to_visit(cases)
    by = by or _usual_attribute(result)
    templates = _templates(results.rulebook_of(result).currency)
    content = _heading(result, title) | _sections(result, by) | _gains(result, outcomes, len(cases))
    listed = described(result, [rule.subject for rule in content["rules"]], cases)
    content["columns"] = [name for name in cases if cases[name].notna().any()]
    content |= _first_cases(result, cases, held_out)
    content["effect"] = None if effect is None else effect_view.view_of(result, effect)
    # Denominators may be in different units, so only amounts due are added up.
    owed = any(rule.gap_in == "amount_due" for rule in content["rules"])
    content["at_stake"] = cases["at_stake"].sum() if owed else 0
    row = templates.get_template("case.html")
    rows = _within_budget(row.render(content, case=case) for case in listed)
    page = templates.get_template("report.html").render(content, rows=rows, cases=len(cases))
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def usual_rank(result: xr.Dataset) -> Literal["amount", "shortfall"]:
    """A director's list goes by money, wherever the amounts due are known."""
    return "amount" if "amount_due" in result and counted_rules(result) else "shortfall"


def _usual_attribute(result: xr.Dataset) -> str | None:
    office = office_view.office_attribute(result)
    if office and results.rulebook_of(result).obligations:
        return office
    return "segment" if "segment" in result else office


def _first_cases(result: xr.Dataset, cases: pd.DataFrame, held_out: list[str]) -> dict[str, Any]:
    """The head of the list, and that of the other order where there are two."""
    first = cases.nsmallest(glance.MOST, "rank")
    ranked = cases.loc[cases["chosen_by"] == "score", "at_stake"].fillna(0)
    has_money = usual_rank(result) == "amount" and bool(len(cases))
    by_money = has_money and ranked.is_monotonic_decreasing and ranked.nunique() > 1
    other = first.iloc[:0]
    if has_money:
        with warnings.catch_warnings(action="ignore", category=RsiWarning):
            other = audit(
                result, glance.MOST, rank="shortfall" if by_money else "amount", exclude=held_out
            )
    names = [
        row.get("name") or row["entity"] for row in other.fillna({"name": ""}).to_dict("records")
    ]
    return {"first_cases": first, "by_money": by_money, "other_first": names}


def check_name(path: StrPath) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise RsiError(
            tr(
                "The report is a web page, but '{path}' is not. End its name in '.html'; a browser "
                "prints it to PDF.",
                path=path,
            )
        )


def _templates(currency: str | None) -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("rsi_seq.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    wording = tr, trn, joined, period_label, day_label, amount, chance, decimal, percent, span
    templates.globals.update({function.__name__: function for function in wording})
    templates.globals.update(language=current_language(), version=__version__)
    templates.globals.update(style=style, miniature=(WIDTH, HEIGHT))
    templates.globals.update(no_culture=tr(NO_CULTURE), gap_caveat=tr(CAVEAT))
    templates.globals.update(money=partial(money, currency=currency), currency=currency)
    templates.filters["period"] = period_label
    templates.tests["finite"] = math.isfinite
    return templates


def _heading(result: xr.Dataset, title: str | None) -> dict[str, Any]:
    rules = results.rulebook_of(result)
    return {
        "title": title or rules.local_title,
        "synthetic": bool(_SYNTHETIC.search(f"{rules.title} {rules.local_title} {title}")),
        "entities": result.sizes["entity"],
        "periods": results.periods_of(result),
    }


def _sections(result: xr.Dataset, by: str | None) -> dict[str, Any]:
    grouping = None if by is None else grouping_of(result, by)
    reach = max(subject.next_period for subject in subjects_of(result))
    steps = reach.index - results.periods_of(result)[-1].index
    with warnings.catch_warnings(action="ignore", category=RsiWarning):  # the page gives them
        # The population's forecast is the same whichever entities come with it.
        ahead = forecast(result.isel(entity=[0]).compute(), steps)
        diagnostics = diagnose(result)
        total = totals(result)
        rules = figures_of(result, ahead, total)
    subjects = [rule.subject for rule in rules]
    cautions = findings.cautions(subjects, diagnostics["fault"])
    coverage = diagnostics["coverage"].sel(nominal=0.9)
    drawn = _rule_charts(subjects, ahead, total)
    titles = {subject.name: subject.title for subject in subjects}
    culture = partial(plot.culture, result)
    calibration = partial(plot.calibration, diagnostics.assign_coords(rule=[*titles.values()]))
    views = office_view.views_of(result, grouping)
    filed = glance.filed_rules(rules, results.rulebook_of(result))
    return {
        "obligations": views,
        "office_charts": [
            {title: image(draw, 2.6, legend=True) for title, draw in view.charts.items()}
            for view in views
        ],
        # Where there are obligations, the other rules are about the same returns.
        "returns": list(filed.values()) or rules,
        "filings": {name: rule.filing for name, rule in filed.items()},
        "thresholds": thresholds_of(result),
        "is_log": VISITED in result,
        "rules": rules,
        "headline": findings.headline(rules),
        "titles": titles,
        "gap_titles": gap_titles(result),
        "missing": glance.missing(rules, result),
        "moves": glance.moves(rules),
        "certainty": glance.certainty(rules, coverage.values, result),
        "findings": findings.listed(rules, yes_no_rules(result)),
        "total_notes": total.attrs["notes"].splitlines(),
        "charts": drawn,
        "marks": _marks(subjects),
        "culture": image(culture, 2.7, legend=True) if has_culture(result) else None,
        "by": by,
        "segments": segments_of(result, grouping, rules[: len(drawn)]) if grouping else [],
        "coverage": coverage.values,
        "calibration": image(calibration, 3.8, legend=True) if coverage.notnull().any() else None,
        "cautions": cautions,
        "assumptions": findings.assumptions(subjects),
    }


def _gains(result: xr.Dataset, outcomes: OutcomeSource | None, capacity: int) -> dict[str, Any]:
    """How well each ranking would have done, if there is anything to score it on."""
    sample = result
    if outcomes is None and result.sizes["entity"] > GAINS_SAMPLE:
        sample = result.isel(entity=sampled(result.get_index("entity"), GAINS_SAMPLE))
    # A list that takes much of the population finds much, however it is ranked.
    capacity = max(min(capacity, sample.sizes["entity"] // 10), 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RsiWarning)
        try:
            verdict = evaluate(sample, outcomes, capacity)
        except RsiError as reason:
            if outcomes is not None:
                raise
            return {"verdict": None, "verdict_notes": [str(reason)]}
    notes = [str(one.message) for one in caught if issubclass(one.category, RsiWarning)]
    if sample is not result:
        notes.append(
            tr("This was checked on a sample of {n:,} entities.", n=sample.sizes["entity"])
        )
    curve = image(partial(plot.gains, verdict), 4.0, legend=True)
    return {"verdict": verdict, "verdict_notes": notes, "gains": curve}


def _within_budget(rendered: Iterable[str]) -> list[Markup]:
    """The first rows, which their template has already escaped."""
    rows = []
    size = 0
    for row in rendered:
        if (size := size + len(row.encode())) > CASES_BUDGET:
            break
        rows.append(Markup(row))
    return rows


def _rule_charts(
    subjects: list[Subject], forecast: xr.Dataset, totals: xr.Dataset
) -> list[RuleCharts]:
    """Those of the first rules, as many as fit in the budget."""
    found = []
    size = 0
    for subject in subjects:
        coming = forecast.sel(period=[str(subject.next_period)])
        trend = image(partial(draw_trend, subject=subject, forecast=coming))
        drifts = subject.model.gaussian and (subject.count("n_observed") > 0).sum() > 1
        drift = image(partial(draw_drift, subject=subject), 1.9) if drifts else ""
        has_gap = totals["gap"].isel(rule=subject.k).notnull().any()
        total = image(partial(plot.totals, totals, subject.name), 1.9) if has_gap else ""
        if (size := size + len(total) + len(trend) + len(drift)) > CHARTS_BUDGET:
            break
        found.append(RuleCharts(subject, total, trend, drift))
    return found


def _marks(subjects: list[Subject]) -> list[str]:
    """The lines that only some rulebooks put on a trend, for the page's key."""
    stated = {s.has_standard(p) for s in subjects if s.model.has_standard for p in s.periods}
    dated = any(s.events(s.next_period) for s in subjects)
    drawn = {"standard": True in stated, "benchmark": False in stated, "law": dated}
    return [name for name, is_drawn in drawn.items() if is_drawn]
