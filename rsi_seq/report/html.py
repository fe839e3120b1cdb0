"""One self-contained page for a director: it works offline and prints well."""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib as mpl
import pandas as pd
import xarray as xr
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsi_seq import __version__
from rsi_seq.analysis.audit import audit
from rsi_seq.analysis.diagnostics import diagnose
from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.language import (
    current_language,
    localised,
    period_label,
    tr,
    trn,
)
from rsi_seq.report import findings, plot, style
from rsi_seq.report.cases import HEIGHT, WIDTH, check_cases, described
from rsi_seq.report.figures import figures_of, grouping_of, segments_of
from rsi_seq.report.numerals import chance, decimal, percent, span
from rsi_seq.report.plot_population import NO_CULTURE, draw_drift, draw_trend, has_culture
from rsi_seq.report.subject import Subject, subjects_of
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import forecast

DEFAULT_CASES = 100
# In bytes. Together they keep the page under 5 MB.
CHARTS_BUDGET, CASES_BUDGET = 2_000_000, 1_500_000
_SYNTHETIC = re.compile("synth[eé]ti", re.IGNORECASE)
# Text stays text, which is small and lets the browser draw any script. The salt fixes the ids.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "rsi-seq", "font.sans-serif": ["DejaVu Sans"]}
_FONT = b"'DejaVu Sans'"


class RuleCharts(NamedTuple):
    subject: Subject
    trend: str
    drift: str


@localised
def write_report(
    result: xr.Dataset,
    path: StrPath,
    *,
    language: str | None = None,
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
    results.check_whole(result)
    check_name(path)
    cases = audit(result, DEFAULT_CASES) if cases is None else cases
    check_cases(result, cases)
    if by is None and "segment" in result.variables:
        by = "segment"
    templates = _templates()
    content = _heading(result, title) | _sections(result, by)
    listed = described(result, [rule.subject for rule in content["rules"]], cases)
    row = templates.get_template("case.html")
    columns = {"grouped": "group" in cases, "amounts": bool(cases["at_stake"].notna().any())}
    rows = _within_budget(row.render(columns, case=case) for case in listed)
    page = templates.get_template("report.html").render(
        content | columns, rows=rows, cases=len(cases)
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def check_name(path: StrPath) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise RsiError(
            tr(
                "The report is a web page, but '{path}' is not. End its name in '.html'; a browser "
                "prints it to PDF.",
                path=path,
            )
        )


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("rsi_seq.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    wording = tr, trn, period_label, chance, decimal, percent, span
    templates.globals.update({function.__name__: function for function in wording})
    templates.globals.update(language=current_language(), version=__version__)
    templates.globals.update(style=style, miniature=(WIDTH, HEIGHT), no_culture=tr(NO_CULTURE))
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
    # The population's forecast is the same whichever entities come with it.
    reach = max(subject.next_period for subject in subjects_of(result))
    steps = reach.index - results.periods_of(result)[-1].index
    ahead = forecast(result.isel(entity=[0]).compute(), steps)
    rules = figures_of(result, ahead)
    subjects = [rule.subject for rule in rules]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RsiWarning)  # the page gives them
        diagnostics = diagnose(result)
    cautions = findings.cautions(subjects, diagnostics["fault"])
    coverage = diagnostics["coverage"].sel(nominal=0.9)
    drawn = _rule_charts(subjects, ahead)
    culture = partial(plot.culture, result)
    calibration = partial(plot.calibration, diagnostics)
    return {
        "rules": rules,
        "headline": findings.headline(rules),
        "findings": findings.by_rule(rules),
        "remarks": findings.in_general(rules, len(cautions)),
        "charts": drawn,
        "marks": _marks(subjects),
        "culture": _image(culture, 2.7) if has_culture(result) else None,
        "by": by,
        "segments": segments_of(result, grouping, rules[: len(drawn)]) if grouping else [],
        "coverage": coverage.values,
        "calibration": _image(calibration, 3.8) if coverage.notnull().any() else None,
        "cautions": cautions,
        "assumptions": findings.assumptions(subjects),
    }


def _within_budget(rendered: Iterable[str]) -> list[Markup]:
    """The first rows, which their template has already escaped."""
    rows, size = [], 0
    for row in rendered:
        if (size := size + len(row.encode())) > CASES_BUDGET:
            break
        rows.append(Markup(row))
    return rows


def _rule_charts(subjects: list[Subject], forecast: xr.Dataset) -> list[RuleCharts]:
    """Those of the first rules, as many as fit in the budget."""
    found, size = [], 0
    for subject in subjects:
        coming = forecast.sel(period=[str(subject.next_period)])
        trend = _image(partial(draw_trend, subject=subject, forecast=coming))
        drifts = subject.model.gaussian and (subject.count("n_observed") > 0).sum() > 1
        drift = _image(partial(draw_drift, subject=subject), 1.9) if drifts else ""
        if (size := size + len(trend) + len(drift)) > CHARTS_BUDGET:
            break
        found.append(RuleCharts(subject, trend, drift))
    return found


def _marks(subjects: list[Subject]) -> list[str]:
    """The lines that only some rulebooks put on a trend, for the page's key."""
    stated = {s.has_standard(p) for s in subjects if s.model.has_standard for p in s.periods}
    dated = any(s.events(s.next_period) for s in subjects)
    drawn = {"standard": True in stated, "benchmark": False in stated, "law": dated}
    return [name for name, is_drawn in drawn.items() if is_drawn]


def _image(draw: Callable[..., object], height: float = 2.5) -> str:
    """A data address for an <img>, inside which no script can run and no request be made."""
    with mpl.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure = Figure(figsize=(4.4, height))
        figure.subplots_adjust(0.15, 0.3 / height, 0.96, 1 - 0.1 / height)
        ax = style.canvas(figure.add_subplot())
        draw(ax=ax)
        _fit(figure, ax)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    svg = buffer.getvalue().replace(_FONT, b"system-ui, Helvetica, Arial")
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _fit(figure: Figure, ax: Axes) -> None:
    """The page gives the title and the law. Only a legend is worth the slow layout engine."""
    ax.set_title("", loc="left")
    if ax.get_legend():
        figure.set_layout_engine("constrained")
        return
    ax.set_xlabel("")
    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    inches = 0.12 + 0.085 * max([4, *map(len, ticks)]) + 0.17 * len(ax.get_ylabel().splitlines())
    figure.subplots_adjust(left=inches / figure.get_figwidth())
