"""The Dataset that `threshold` returns, in the variable's own units."""

from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.analysis.groups import NAME
from rsi_seq.analysis.threshold import remarks, verdicts
from rsi_seq.analysis.threshold.binning import Bins
from rsi_seq.analysis.threshold.comparisons import unquoted
from rsi_seq.analysis.threshold.question import Question
from rsi_seq.analysis.threshold.tally import (
    Leads,
    Tally,
    periods_to_stay,
    tally_bands,
    tally_entities,
)
from rsi_seq.analysis.threshold.verdicts import Judgement
from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr
from rsi_seq.panel.columns import carried_forward
from rsi_seq.rules.rulebook import title_of_obligation, title_of_rule

NOT_ACTING = "not acting"
STAYS_BELOW = "stays below"
BY_PERIOD = {
    "legal": "threshold in the law",
    "in_practice": "value at which the share that acts as liable is halfway through its step",
    "in_practice_lower": "lower end of the 95% interval of in_practice",
    "in_practice_upper": "upper end of the 95% interval of in_practice",
    "bunching": "entities just below the legal threshold, beyond those expected there",
    "bunching_lower": "lower end of the 95% interval of bunching",
    "bunching_upper": "upper end of the 95% interval of bunching",
    "bunching_from": "value from which bunching is counted",
    "cliff": "value at which the number of entities falls most clearly",
    "acting_below": "share that acts as liable, just below the step",
    "acting_above": "share that acts as liable, just above the step",
    "near": "entities within a factor of 3.3 of the legal threshold",
    "not_acting": "entities that are liable by law, and do not act so",
    "at_stake": "their amount, where it is known",
    "staying_below": "entities that have stayed just below the threshold",
}
_BY_BIN = {
    "bin_lower": "lower edge of the bin",
    "bin_upper": "upper edge of the bin",
    "bin_entities": "entities in the bin",
    "bin_expected": "entities expected in it without bunching",
    "bin_acting": "entities in it that act as liable",
    "bin_fitted": "the same, under the step that was fitted",
}
_SHOWN_WIDTH = 0.025  # of a bin, in z


def answer(question: Question, period: str | None = None, brief: bool = False) -> xr.Dataset:
    """Estimate every period, and list the leads of one. `attrs` hold cautions and notes.

    `brief` saves time by measuring bunching in that one period alone.
    """
    labels = question.panel["period"].values.tolist()
    in_force = {t: terms for t, terms in enumerate(question.terms) if terms is not None}
    listed = _position(period, {labels[t]: t for t in in_force})
    latest = in_force[listed]
    leads = None
    if latest.counts is None:
        tallies, leads = tally_entities(question, listed)
    else:
        tallies = tally_bands(question)
    has_values = [tally is not None and not np.isnan(tally.legal) for tally in tallies]
    if 0 < sum(has_values) < len(in_force):  # as where a yearly value falls in December alone
        terms = [
            own if held else None for own, held in zip(question.terms, has_values, strict=True)
        ]
        return answer(question._replace(terms=terms), period, brief)
    judgements = list(verdicts.judged(tallies, question.terms, listed if brief else None))
    known = {t: tally for t, tally in enumerate(tallies) if tally is not None}
    figures = {t: _figures(tally, judgements[t], question) for t, tally in known.items()}
    to_stay = periods_to_stay(question)
    for t in list(known)[: to_stay - 1 if question.has_entities else None]:
        del figures[t]["staying_below"]  # nobody has been followed for long enough
    shown = {t: _shown(tally, judgements[t]) for t, tally in known.items()}

    found = xr.Dataset(coords={"period": np.array(labels, object)})
    for name, meaning in BY_PERIOD.items():
        values = [figures.get(t, {}).get(name, np.nan) for t in range(len(labels))]
        found[name] = ("period", np.array(values, float), {"long_name": meaning})
    found["verdict"] = ("period", np.array([each.verdict for each in judgements], object))
    bins = np.full((len(_BY_BIN), len(labels), max(b.shape[1] for b in shown.values())), np.nan)
    for t, columns in shown.items():
        bins[:, t, : columns.shape[1]] = columns
    for (name, meaning), cells in zip(_BY_BIN.items(), bins, strict=True):
        found[name] = (("period", "bin"), cells, {"long_name": meaning})
    if leads is not None and question.has_entities:
        if judgements[listed].verdict in verdicts.MISDEFINED:
            leads = leads.where(leads.stays)
        found = found.merge(_leads(leads, question.panel, listed))

    cautions = {labels[t]: remarks.cautions(known[t], judgements[t]) for t in known}
    notes = {labels[t]: remarks.assumptions(known[t], judgements[t], in_force[t]) for t in known}
    found.attrs = {
        "rule": question.rule or "",
        "title": _title(question),
        "variable": unquoted(latest.variable),
        "liable": latest.sign,
        "acts": latest.acts or "",
        "currency": question.book.currency or "",
        "leads_period": labels[listed],
        "periods_to_stay": to_stay,
        "cautions": "\n".join(remarks.dated(cautions)),
        "notes": "\n".join(remarks.dated(notes)),
        "latest_remarks": "\n".join(map(tr, cautions[labels[listed]] + notes[labels[listed]])),
    }
    return found


def _position(period: str | None, in_force: dict[str, int]) -> int:
    if period is None:
        return max(in_force.values())
    if str(period) not in in_force:
        raise RsiError(
            tr(
                "There is no period {period!r} with a threshold and values. {hint}",
                period=str(period),
                hint=suggestion(str(period), in_force),
            )
        )
    return in_force[str(period)]


def _title(question: Question) -> str:
    if question.rule is None:
        return ""
    if owner := question.book.obligation_of(question.rule):
        return title_of_obligation(question.book, owner[0])
    return title_of_rule(question.book, question.rule)


def _figures(tally: Tally, judgement: Judgement, question: Question) -> dict[str, Any]:
    legal = tally.legal
    totals = tally.totals
    cliff = legal * np.exp(judgement.cliff)
    if tally.unit and judgement.cliff:  # the first value past the edge
        cliff = np.ceil(cliff / tally.unit) * tally.unit
    found = {"legal": legal, "cliff": cliff, "near": tally.bins.entities.sum()}
    names = ("in_practice", "in_practice_lower", "in_practice_upper")
    found |= zip(names, legal * np.exp(judgement.place), strict=True)
    if judgement.evidence:
        found |= zip(("acting_below", "acting_above"), judgement.evidence.best.levels, strict=True)
    if excess := judgement.excess:
        found |= zip(("bunching", "bunching_lower", "bunching_upper"), excess[:3], strict=True)
        found["bunching_from"] = legal * np.exp(-excess.window)
    if judgement.verdict not in verdicts.MISDEFINED:
        found["not_acting"] = totals.not_acting
        has_amount = any(terms and terms.amount for terms in question.terms)
        if has_amount and (totals.priced or not totals.not_acting):
            found["at_stake"] = totals.at_stake
    return found | {"staying_below": totals.staying}


def _shown(tally: Tally, judgement: Judgement) -> np.ndarray:
    """The rows of `_BY_BIN`, for a plot."""
    fine = tally.bins
    is_whole = 0 < tally.legal * _SHOWN_WIDTH / 2 < tally.unit  # then each value has its own bin
    is_banded = fine.lower.size <= 100 and fine.entities.all()

    def widened(bins: Bins) -> Bins:
        if is_whole or is_banded:
            return bins.where(bins.exposure > 0)
        return bins.widened(_SHOWN_WIDTH)

    bins = widened(fine)
    edges = tally.legal * np.exp([bins.lower, bins.upper])
    if is_whole:
        edges = np.rint(edges.mean(axis=0) / tally.unit) * tally.unit + [
            [-tally.unit / 2],
            [tally.unit / 2],
        ]
    expected = fitted = np.full(bins.lower.size, np.nan)
    if excess := judgement.excess:
        density = np.interp(bins.middle, excess.middles, excess.density, left=np.nan, right=np.nan)
        expected = density * bins.exposure
    if judgement.evidence:
        share = judgement.evidence.best.share(fine)
        fitted = widened(fine._replace(acting=fine.entities * share)).acting
    acting = bins.acting * (np.nan if judgement.verdict == verdicts.NOT_ASKED else 1)
    return np.array([*edges, bins.entities, expected, acting, fitted])


def _leads(leads: Leads, panel: xr.Dataset, listed: int) -> xr.Dataset:
    """Those who do not act come first, by amount and then by value. The others go by periods."""
    rank = np.where(leads.stays, leads.periods, np.nan_to_num(leads.amount, nan=-1))
    order = np.lexsort((-leads.value, -rank, leads.stays))
    leads = leads.where(order)
    columns = {
        "lead": np.where(leads.stays, STAYS_BELOW, NOT_ACTING).astype(object),
        "value": leads.value,
        "periods": leads.periods,
        "amount": leads.amount,
    }
    if NAME in panel and "entity" in panel[NAME].dims:
        names = carried_forward(panel.variables[NAME].isel(entity=leads.position).compute())
        columns[NAME] = names.isel(period=listed, missing_dims="ignore").values
    entities = panel.get_index("entity")[leads.position].to_numpy(object)
    return xr.Dataset({k: ("entity", cells) for k, cells in columns.items()}, {"entity": entities})
