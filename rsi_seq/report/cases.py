"""The rows of the audit list: each case's reasons, and its trajectory in miniature."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.profile import by_entity, standing
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import joined, tr, translatable, trn
from rsi_seq.report.numerals import chance
from rsi_seq.report.plot_entity import records
from rsi_seq.report.subject import Subject
from rsi_seq.tracking import results

WIDTH, HEIGHT, _MARGIN = 132, 40, 5  # of a trajectory, in pixels
_BATCH = 250  # cases whose trajectories are computed together
_LEAST_SHARE = 0.1  # of a shortfall, for a rule to be named in it
_COLUMNS = (
    *("rank", "entity", "rule", "risk", "at_stake", "level", "lower", "upper", "standard"),
    *("direction", "periods_observed", "periods_due", "filing", "chosen_by"),
    "inclusion_probability",
)
_DIRECTIONS = {
    "improving": translatable("Improving."),
    "slipping": translatable("Slipping."),
    "steady": translatable("Steady."),
}
_FILING = {
    "nil return": translatable("Nil return."),
    "stopped filing": translatable("Stopped filing."),
    "never filed": translatable("Never filed."),
}


class Case(NamedTuple):
    row: Any  # of the table that `audit` returned
    subject: Subject
    reason: str
    paths: dict[str, str]  # SVG path data by class, made of numbers alone


def check_cases(result: xr.Dataset, cases: pd.DataFrame) -> None:
    if not isinstance(cases, pd.DataFrame):
        raise RsiError(
            tr("Expected cases from audit, but received {kind}.", kind=type(cases).__name__)
        )
    if missing := [name for name in _COLUMNS if name not in cases]:
        raise RsiError(
            tr(
                "The cases lack the columns {names}. Pass what audit returned.",
                names=listing(missing),
            )
        )
    for dim in ("entity", "rule"):
        labels = cases[dim].astype(str)
        for label in labels[result.get_index(dim).get_indexer(labels) < 0]:
            results.position(result, dim, label)


def described(result: xr.Dataset, subjects: list[Subject], cases: pd.DataFrame) -> Iterator[Case]:
    """A batch at a time, since the page may be full long before the list ends."""
    named = {subject.name: subject for subject in subjects}
    for first in range(0, len(cases), _BATCH):
        batch = cases.iloc[first : first + _BATCH]
        chosen = result.sel(entity=batch["entity"].astype(str).unique().tolist()).compute()
        found = records(chosen).transpose("entity", "rule", "period")
        arrays = {str(name): variable.values for name, variable in found.items()}
        standings = by_entity(standing(chosen), len(subjects))
        for row in batch.itertuples():
            subject, j = named[str(row.rule)], results.position(found, "entity", row.entity)
            record = {name: values[j, subject.k, subject.rows] for name, values in arrays.items()}
            filing = standings[j][subject.k].filing_sentence
            parts = [reason(subject, row, filing), _makeup(subjects, standings[j])]
            yield Case(row, subject, " ".join(filter(None, parts)), _miniature(subject, record))


def reason(subject: Subject, row: Any, filing: str = "") -> str:
    """Written anew, since the list may have been drawn up in another language.

    `filing` says which returns came, where there are obligations.
    """
    record = filing or trn(
        "Observed in {seen:,} of {n:,} period due.",
        "Observed in {seen:,} of {n:,} periods due.",
        row.periods_due,
        seen=row.periods_observed,
    )
    if row.filing == "not due":
        return " ".join([tr("Not due in this period."), record])
    if not subject.model.has_standard:
        sentence = translatable("Chance of a “yes” {level} ({span}).")
    elif not subject.has_standard(subject.periods[-1]):
        sentence = translatable("Level {level} ({span}) against a benchmark of {standard}.")
    elif subject.model.rule.sign > 0:
        sentence = translatable("Level {level} ({span}) against a standard of at least {standard}.")
    else:
        sentence = translatable("Level {level} ({span}) against a standard of at most {standard}.")
    scale = subject.scale
    level, standard = scale.level(row.level), scale.level(row.standard)
    parts = [tr(sentence, level=level, span=scale.levels(row.lower, row.upper), standard=standard)]
    if row.direction in _DIRECTIONS:
        parts.append(tr(_DIRECTIONS[row.direction]))
    parts.append(record)
    if row.filing in _FILING and not filing:
        parts.append(tr(_FILING[row.filing]))
    return " ".join(parts)


def _makeup(subjects: list[Subject], rows: list[Any]) -> str:
    """The rules that make up a shortfall, by title. `rows` has one of `standing` for each."""
    least = _LEAST_SHARE * np.nansum([row.shortfall for row in rows])
    large = [pair for pair in zip(subjects, rows, strict=True) if pair[1].shortfall > least]
    parts = [
        tr(
            "{distance} for {rule}",
            rule=subject.title,
            distance=subject.scale.distance(row.distance),
        )
        if subject.model.has_standard
        else tr("a risk of {risk} for {rule}", rule=subject.title, risk=chance(row.risk))
        for subject, row in sorted(large, key=lambda pair: -pair[1].shortfall)
    ]
    return tr("Expected shortfall: {parts}.", parts=joined(parts)) if parts else ""


def _miniature(subject: Subject, record: dict[str, Floats]) -> dict[str, str]:
    """SVG paths by class, from the variables of `records`, each by period."""
    standard = subject.series("standard") if subject.model.has_standard else np.nan * subject.x
    lines = np.array([*(record[name] for name in ("level", "lower", "upper", "signal")), standard])
    known = lines[np.isfinite(lines)]
    low, high = (0, 1) if subject.ratio or not known.size else (known.min(), known.max())
    level, lower, upper, signal, standard = _pixels(lines, low, high, HEIGHT - _MARGIN, _MARGIN)
    x = _pixels(subject.x, subject.x[0], subject.x[-1], _MARGIN, WIDTH - _MARGIN)
    runs = [
        np.arange(run.start, run.stop) for run in np.ma.clump_unmasked(np.ma.masked_invalid(level))
    ]
    outlines = [(np.r_[x[r], x[r[::-1]]], np.r_[lower[r], upper[r[::-1]]]) for r in runs]
    line = "standard" if subject.has_standard(subject.periods[-1]) else "benchmark"
    return {
        "band": "".join(f"{_line(*outline)}z" for outline in outlines),
        line: _line(np.r_[0, x, WIDTH], np.pad(standard, 1, "edge")),
        "level": "".join(f"{_line(x[run], level[run])}h0" for run in runs),
        "signal": _dots(x, signal),
        "silent": _dots(x, np.where(record["silent"], level, np.nan), "m-2 0a2 2 0 1 0 0-.1z"),
    }


def _pixels(values: Floats, low: float, high: float, start: float, end: float) -> Floats:
    """Map `low` to `start` and `high` to `end`, for values of any shape."""
    share = np.clip((values - low) / (high - low), 0, 1) if high > low else 0 * values + 0.5
    return start + share * (end - start)


def _points(x: Floats, y: Floats) -> list[str]:
    return [f"{a:.0f} {b:.1f}" for a, b in zip(x, y, strict=True) if np.isfinite(b)]


def _line(x: Floats, y: Floats) -> str:
    return "M" + " ".join(points) if (points := _points(x, y)) else ""


def _dots(x: Floats, y: Floats, shape: str = "h0") -> str:
    return "".join(f"M{point}{shape}" for point in _points(x, y))
