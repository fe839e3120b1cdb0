"""One pass over the entities: their counts by bin in each period, and the leads among them."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.threshold import binning
from rsi_seq.analysis.threshold.binning import FINE, Bins
from rsi_seq.analysis.threshold.comparisons import unquoted
from rsi_seq.analysis.threshold.formulas import NO_PERIOD, Block, narrowed
from rsi_seq.analysis.threshold.question import Question, Terms
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError
from rsi_seq.language import period_label, tr
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.grammar import BY_GROUP, parse
from rsi_seq.tracking.entities import summarise_entities

JUST_BELOW = 0.9  # of the threshold, from which an entity is just below it
_FEWEST_PERIODS = 3  # in a row, for an entity to stay there; and a year at least
_UNMOVED = 0.05  # the change in z within which an entity repeats last period's evidence


class Totals(NamedTuple):
    """Numbers of entities in one period, but for the amount."""

    left_out: float  # in scope, with no value or no threshold
    unknown: float  # near the threshold, of whom `acts` cannot tell
    repeated: float  # near it, and as they were in the period before
    not_acting: float  # liable, and not acting so
    priced: float  # those of them whose amount is known
    at_stake: float  # their amount
    staying: float


class Tally(NamedTuple):
    """One period."""

    legal: float  # the median, if entities have different thresholds
    legal_varies: bool
    unit: float  # of which every value is a multiple, or 0
    bins: Bins
    totals: Totals


class Leads(NamedTuple):
    """The entities to look at in one period."""

    position: np.ndarray
    stays: Bools  # just below the threshold; the others are liable and do not act so
    value: Floats
    periods: np.ndarray  # in a row that it has been so
    amount: Floats

    def where(self, chosen: np.ndarray) -> "Leads":
        return Leads._make(column[chosen] for column in self)


class _Part(NamedTuple):
    """One block in one period."""

    entities: Floats
    acting: Floats
    limits: Floats  # the distinct thresholds
    limit_counts: np.ndarray
    unit: float
    totals: Totals


class _Values(NamedTuple):
    """One period's formulas, by entity. `value` is NaN for those who are out of scope."""

    value: Floats
    legal: Floats
    acts: Floats
    left_out: float


def periods_to_stay(question: Question) -> int:
    """How many periods in a row an entity must be just below the threshold, to be a lead."""
    labels = question.panel["period"].values[[terms is not None for terms in question.terms]]
    if labels.size < 2:
        return _FEWEST_PERIODS
    periods = list(map(Period.parse, labels))
    spacing = np.median(np.diff([period.index for period in periods]))
    return max(_FEWEST_PERIODS, round(periods[0].per_year / spacing))


def tally_entities(question: Question, listed: int) -> tuple[list[Tally | None], Leads]:
    """Each period's tally, and the leads of the period at position `listed`."""
    formulas = _formulas(question)
    cells = narrowed(question.panel, formulas)
    work = partial(_tally_block, question.terms, listed, periods_to_stay(question))
    if any(parse(formula).calls(*BY_GROUP) for formula in formulas):  # a group spans the blocks
        found = [
            work(cells.compute().assign(position=("entity", np.arange(cells.sizes["entity"]))))
        ]
    else:
        found = summarise_entities(work, cells)
    tallies = [
        None if terms is None else _joined([parts[t] for parts, _ in found], terms)
        for t, terms in enumerate(question.terms)
    ]
    columns = zip(*(leads for _, leads in found), strict=True)
    return tallies, Leads(*map(np.concatenate, columns))


def _formulas(question: Question) -> set[str]:
    return {formula for terms in filter(None, question.terms) for formula in terms.formulas}


def _values(block: Block, terms: Terms, t: int) -> _Values:
    legal = block.values(terms.at, t)
    in_scope = block.values(terms.scope, t) == 1
    value = np.where(in_scope & (legal > 0), block.values(terms.variable, t), np.nan)
    acts = block.values(terms.acts or "false", t)
    return _Values(value, legal, acts, _count(in_scope & np.isnan(value)))


def _tally_block(
    every: list[Terms | None], listed: int, to_stay: int, cells: xr.Dataset
) -> tuple[dict[int, _Part], Leads]:
    block = Block(cells.drop_vars("position").assign_coords(entity=cells["position"].values))
    parts = {}
    runs = np.zeros((2, block.size), np.int32)  # of not acting, and of being just below
    last_position = np.full(block.size, -1)
    last_acting = np.zeros(block.size, bool)
    for t, terms in enumerate(every):
        if terms is None:
            continue
        value, legal, acts, left_out = _values(block, terms, t)
        _check_condition(acts, terms)
        acting = acts == 1
        ratio = value / legal
        position = binning.positions(ratio, terms.equal_is_below)
        near = position >= 0
        below = value <= legal if terms.equal_is_below else value < legal
        liable = ~below & ~np.isnan(value) if terms.rising else below
        not_acting = liable & ~acting & (terms.acts is not None)
        # One that acts as liable all the same gains nothing by staying below.
        just_below = below & (ratio >= JUST_BELOW) & ~(acting & terms.rising)
        runs = (runs + 1) * np.array([not_acting, just_below])
        stays = (runs[1] >= to_stay) & ~not_acting
        amount = block.values(terms.amount, t) if terms.amount else np.full(block.size, np.nan)
        unmoved = (last_position >= 0) & (np.abs(position - last_position) <= _UNMOVED / FINE)
        totals = Totals(
            left_out,
            _count(near & np.isnan(acts)),
            _count(near & unmoved & (acting == last_acting)),
            _count(not_acting),
            _count(~np.isnan(amount[not_acting])),
            np.nansum(amount[not_acting]),
            _count(stays),
        )
        limits, limit_counts = np.unique(legal[~np.isnan(value)], return_counts=True)
        unit = binning.unit_of(value[near], limits[0]) if limits.size else np.inf
        counts = binning.counted(position), binning.counted(position[acting])
        parts[t] = _Part(*counts, limits, limit_counts, unit, totals)
        last_position = position
        last_acting = acting
        if t == listed:
            at = np.flatnonzero(not_acting | stays)
            periods = np.where(stays, runs[1], runs[0])[at]
            at_stake = np.where(stays, np.nan, amount)[at]
            leads = Leads(cells["position"].values[at], stays[at], value[at], periods, at_stake)
    return parts, leads


def _count(chosen: Bools) -> float:
    return float(np.count_nonzero(chosen))


def _check_condition(acts: Floats, terms: Terms) -> None:
    if (odd := (acts != 0) & (acts != 1) & ~np.isnan(acts)).any():
        raise RsiError(
            tr(
                "acts must be true or false, but {acts!r} is {value:g} for an entity. Compare it, "
                "as in {example!r}.",
                acts=terms.acts,
                value=acts[odd][0],
                example=f"{terms.acts} > 0",
            )
        )


def _joined(parts: list[_Part], terms: Terms) -> Tally:
    limits = np.concatenate([part.limits for part in parts])
    order = np.argsort(limits)
    counts = np.concatenate([part.limit_counts for part in parts])[order].cumsum()
    legal = limits[order][np.searchsorted(counts, counts[-1] / 2)] if limits.size else np.nan
    varies = bool((limits != legal).any())
    unit = 0.0 if varies or not limits.size else min(part.unit for part in parts)
    entities = np.sum([part.entities for part in parts], axis=0)
    acting = np.sum([part.acting for part in parts], axis=0)
    bins = binning.fine_bins(entities, acting, legal, unit, terms.equal_is_below)
    return Tally(
        legal, varies, unit, bins, Totals(*np.sum([part.totals for part in parts], axis=0))
    )


def tally_bands(question: Question) -> list[Tally | None]:
    """Each period's tally, from rows that give a band's lower edge and its number of entities."""
    block = Block(narrowed(question.panel, _formulas(question)).compute())
    labels = question.panel["period"].values
    return [
        None if terms is None else _tally_of_bands(block, terms, t, labels[t])
        for t, terms in enumerate(question.terms)
    ]


def _tally_of_bands(block: Block, terms: Terms, t: int, label: str) -> Tally:
    """`acts` is true or false for a whole row, or else is the number in it who act as liable."""
    edge, legal, acts, left_out = _values(block, terms, t)
    rows = ~np.isnan(edge)
    count = block.values(str(terms.counts), t)[rows]
    acts = acts[rows]
    is_condition = np.isin(acts[~np.isnan(acts)], (0, 1)).all()
    acting = np.nan_to_num(acts * count if is_condition else acts)
    are_shares = (count % 1 > 0) & (np.nanmax(count, initial=0) <= 1)
    if (wrong := are_shares | (count < 0) | (acting < 0) | (acting > count)).any():
        message = tr(
            "The band from {edge:,.10g} has {count:,.10g} entities, of whom {acting:,.10g} act as "
            "liable. Give numbers of entities in {column!r}, and no more than those in acts.",
            edge=edge[rows][wrong][0],
            count=count[wrong][0],
            acting=acting[wrong][0],
            column=unquoted(str(terms.counts)),
        )
        raise _in_period(message, label)
    limits = np.unique(legal[rows])
    if limits.size > 1:
        message = tr(
            "The bands have several thresholds. Read the rows of one with where= (--where)."
        )
        raise _in_period(message, label)
    totals = Totals(
        left_out + _count(np.isnan(count)), np.nansum(count[np.isnan(acts)]), 0, *[np.nan] * 4
    )
    if not limits.size:
        return Tally(np.nan, False, 0.0, Bins(*np.empty((5, 0))), totals)
    edges, band = np.unique(edge[rows], return_inverse=True)
    count, acting = (np.bincount(band, column).astype(float) for column in (count, acting))
    bins = binning.band_bins(edges, count, acting, limits[0])
    # A count that is withheld is unknown, and not 0.
    return Tally(limits[0], False, 0.0, bins.where(~np.isnan(bins.entities)), totals)


def _in_period(message: str, label: str) -> RsiError:
    dated = tr("{subject}: {remark}", subject=period_label(label), remark=message)
    return RsiError(message if label == NO_PERIOD else dated)
