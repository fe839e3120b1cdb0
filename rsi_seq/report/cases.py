"""The rows of the audit list: each case's reasons, and its trajectory in miniature."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.audit.profile import by_entity, standing
from rsi_seq.analysis.audit.scores import until
from rsi_seq.analysis.reasons import Reasons
from rsi_seq.analysis.unfiled.estimate import with_unfiled
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import tr
from rsi_seq.report.plot_entity import records
from rsi_seq.report.subject import Subject
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import load_entities

# The size of a trajectory, in pixels.
WIDTH = 132
HEIGHT = 40
_MARGIN = 5
_BATCH = 250  # cases whose trajectories are computed together
_COLUMNS = (
    *("rank", "entity", "rule", "risk", "at_stake", "level", "lower", "upper", "standard"),
    *("direction", "periods_observed", "periods_due", "filing", "chosen_by"),
    "inclusion_probability",
)


class Case(NamedTuple):
    row: Any  # of the table that `audit` returned
    subject: Subject
    reason: str
    paths: dict[str, str]  # SVG path data by class, made of numbers alone


def check_cases(result: xr.Dataset, cases: pd.DataFrame, also: tuple[str, ...] = ()) -> None:
    """Refuse what is not a list of this result, or lacks the columns of `also`."""
    if not isinstance(cases, pd.DataFrame):
        raise RsiError(
            tr("Expected cases from audit, but received {kind}.", kind=type(cases).__name__)
        )
    if missing := [name for name in (*_COLUMNS, *also) if name not in cases]:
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
    known = _as_drawn(result, cases)
    for first in range(0, len(cases), _BATCH):
        batch = cases.iloc[first : first + _BATCH]
        chosen = _loaded(result, batch["entity"])
        found = records(chosen).transpose("entity", "rule", "period")
        arrays = {str(name): variable.values for name, variable in found.items()}
        for row, reason in zip(batch.itertuples(), _reasons(known, batch), strict=True):
            subject = named[str(row.rule)]
            j = results.position(found, "entity", row.entity)
            record = {name: values[j, subject.k, subject.rows] for name, values in arrays.items()}
            yield Case(row, subject, reason, _miniature(subject, record))


def _loaded(result: xr.Dataset, entities: pd.Series) -> xr.Dataset:
    """These entities in memory, each once."""
    positions = result.get_index("entity").get_indexer(entities.astype(str).unique())
    return load_entities(result, positions)


def _as_drawn(result: xr.Dataset, cases: pd.DataFrame) -> xr.Dataset:
    """The result as it was known when the list was drawn up."""
    periods = cases["period"].astype(str).unique().tolist() if "period" in cases else []
    is_known = len(periods) == 1 and periods[0] in result.get_index("period")
    return with_unfiled(until(result, periods[0] if is_known else None))


def _reasons(known: xr.Dataset, cases: pd.DataFrame) -> list[str]:
    """Written anew, since the list may have been drawn up in another language."""
    entities = cases["entity"].astype(str)
    every_rule = _loaded(known, entities)
    names = every_rule["rule"].values.tolist()
    considered = {*cases.attrs.get("rules", names), *cases["rule"].astype(str)}
    rules = [name for name in names if name in considered]
    few = every_rule.sel(rule=rules)
    standings = by_entity(standing(few, every_rule=every_rule), len(rules))
    rows = dict(zip(entities.unique(), standings, strict=True))
    writer = Reasons(few)
    return [
        writer.of(rows[entity][rules.index(str(rule))], rows[entity])
        for entity, rule in zip(entities, cases["rule"], strict=True)
    ]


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
