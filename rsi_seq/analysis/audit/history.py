"""Outcomes that need no audit: whether each entity's next signal fell short of the standard."""

import os
from collections.abc import Collection, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.audit import metrics
from rsi_seq.analysis.audit.learning import CATEGORY_SD, Learner, examples_of, learn
from rsi_seq.analysis.audit.outcomes import Outcomes, OutcomeSource, check_unsmoothed
from rsi_seq.analysis.audit.scores import Block, Scorer, weighted_total
from rsi_seq.analysis.unfiled.estimate import with_unfiled
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.language import period_label, tr
from rsi_seq.panel.sampling import sampled
from rsi_seq.tracking import results

# How much of a long or large panel is learnt from. These bound the time that it takes.
_MOST_PERIODS = 36
_MOST_OUTCOMES = 20_000
_MOST_IN_A_PERIOD = 5_000
# What tells entities apart changes over the years. So an outcome counts half as much for each
# _HALF_LIFE outcomes of later periods, and the held-out periods choose how far to trust categories.
_HALF_LIFE = 2_000
_CATEGORY_SDS = (CATEGORY_SD, CATEGORY_SD / 2, CATEGORY_SD / 4)
_HELD_OUT = 0.25  # the least share of the outcomes on which what was learnt is checked
# The learnt order replaces the plain one if its AUC there is higher by this many standard errors:
# about a one-sided test at 5%, for the best of those three.
_LEAST_ERRORS = 2.0
_NEARLY_ALL = 0.9  # a share of findings above which their chance tells entities apart too little


class Lesson(NamedTuple):
    """What a panel's own past has taught."""

    learner: Learner | None  # None if there is nothing to learn from
    helps: bool  # whether its order beat the plain one. If not, it has total shortfall alone
    note: str  # says which order is used, and why


def asks_for_history(outcomes: OutcomeSource | None) -> bool:
    """Whether `outcomes` is the word "history", and not a file of that name."""
    is_word = isinstance(outcomes, str | os.PathLike) and os.fspath(outcomes) == "history"
    return is_word and not os.path.isfile("history")  # noqa: PTH113


def learn_from_history(
    result: xr.Dataset, only: list[str], ignored: Collection[str], always: bool = False
) -> Lesson:
    """Learn which entities next fall short under the rules of `only`, from every rule.

    With `always`, the learner is the full one even if it does not help, or cannot be checked.
    """
    outcomes = history_of(result.sel(rule=only))
    latest = held_out(outcomes)
    if outcomes.all_alike() or (latest is None and not always):
        return Lesson(None, False, _too_little())
    examples = examples_of(result, outcomes, ignored, only)
    recency = _recency(outcomes.period)
    if latest is None:
        return Lesson(learn(examples, [recency]), False, _too_little())
    checked = outcomes.among(latest)
    rows = examples.rows[:, latest]
    plain = _places(checked, rows[0])
    earlier = np.r_[_recency(outcomes.period[~latest]), np.zeros(latest.sum())]
    comparisons = {}
    for sd in _CATEGORY_SDS if examples.features.categories else [CATEGORY_SD]:
        log_odds = learn(examples, [earlier], sd).log_odds_of(rows)[0]
        comparisons[sd] = metrics.compare_aucs(checked, _places(checked, log_odds), plain)
    sd, comparison = max(comparisons.items(), key=lambda item: item[1].first)
    gain = comparison.first - comparison.second
    helps = gain > _LEAST_ERRORS * comparison.error
    figures = {
        "period": period_label(result["period"].values[checked.period[0]]),
        "learnt": comparison.first,
        "plain": comparison.second,
    }
    if helps:
        note = tr(
            "The order is learnt from history. Tried on the periods after {period}, its AUC was "
            "{learnt:.2f}, against {plain:.2f} for the order by shortfall (0.5 is a random order).",
            **figures,
        )
    else:
        note = tr(
            "The plain order is kept, since history did not clearly help. Tried on the periods "
            "after {period}, the learnt order's AUC was {learnt:.2f}, against {plain:.2f} for the "
            "order by shortfall (0.5 is a random order).",
            **figures,
        )
    if (share := outcomes.finding.mean()) > _NEARLY_ALL:
        note = tr(
            "{note} But {share:.0%} of past signals were findings, so the chance of one says "
            "little. Name the rules that matter with only (--only), or check the standards.",
            note=note,
            share=share,
        )
    return Lesson(learn(examples, [recency], sd, plain=not (helps or always)), helps, note)


def _too_little() -> str:
    return tr(
        "There is too little history to learn from, so the plain order is kept. It takes "
        "three periods, with signals on both sides of the standard in the earlier and the later."
    )


def history_of(result: xr.Dataset) -> Outcomes:
    """The latest outcomes of `next_shortfalls`, as many as are worth learning from."""
    parts: list[Outcomes] = []
    for part in islice(next_shortfalls(result), _MOST_PERIODS):
        labels = result.get_index("entity")[part.entity]
        parts.append(part.among(sampled(labels, _MOST_IN_A_PERIOD)))
        if sum(len(part.value) for part in parts) >= _MOST_OUTCOMES:
            break
    return Outcomes.joined(parts[::-1])


def held_out(outcomes: Outcomes) -> Bools | None:
    """By outcome: it is of the latest periods. None if either side would be all of one class."""
    periods = np.unique(outcomes.period)
    if len(periods) < 2:
        return None
    first = outcomes.period[int((1 - _HELD_OUT) * len(outcomes.period))]
    latest = outcomes.period >= max(first, periods[1])
    if outcomes.among(latest).all_alike() or outcomes.among(~latest).all_alike():
        return None
    return latest


def next_shortfalls(result: xr.Dataset) -> Iterator[Outcomes]:
    """For each past period, the latest first: the shortfall that those due then reported next.

    Periods in which no rule fell due are skipped, so a yearly rule is followed from year to year.
    """
    check_unsmoothed(result)
    periods = np.flatnonzero(results.table(result, "n_due").any(axis=1))
    periods = periods[periods >= results.first_with_signals(result)]
    for following, t in pairwise(periods[::-1]):
        scorer = Scorer(result.isel(period=slice(following + 1)))
        seen = np.asarray(scorer.map(_reported_shortfall, {}))
        due = result.variables["applies"].isel(period=t).any("rule").values
        entities = np.flatnonzero(due & ~np.isnan(seen))
        if count := len(entities):
            yield Outcomes(entities, np.full(count, t), seen[entities], np.ones(count), False)


def next_unpaid(result: xr.Dataset, outcomes: Outcomes) -> Floats:
    """For each outcome of `next_shortfalls`, the money missing in that following period."""
    periods = np.flatnonzero(results.table(result, "n_due").any(axis=1))
    unpaid = np.zeros(len(outcomes.entity))
    for t in np.unique(outcomes.period):
        following = periods[np.searchsorted(periods, t, side="right")]
        scorer = Scorer(with_unfiled(result.isel(period=slice(following + 1))))
        own = outcomes.period == t
        unpaid[own] = np.asarray(scorer.map(_unpaid, {}, variables=AMOUNTS))[outcomes.entity[own]]
    return unpaid


def _unpaid(block: Block) -> Floats:
    """By entity: the amount at stake, with the share that was reported for the one expected."""
    unpaid = block.at_stake.copy()
    for k, rule in enumerate(block.rules):
        if not rule.part:  # an obligation's is already what the records show
            share = np.clip(block.signal[k], 0, 1)
            missing = np.abs(block.amount[k]) * (1 - share if rule.model.rule.sign > 0 else share)
            unpaid[k] = np.where(np.isnan(unpaid[k]), np.nan, missing)
    return np.nansum(unpaid, axis=0)


def _recency(periods: np.ndarray) -> Floats:
    """Each outcome's weight, from their periods in rising order."""
    later = len(periods) - np.searchsorted(periods, periods, side="right")
    return 0.5 ** (later / _HALF_LIFE)


def _reported_shortfall(block: Block) -> Floats:
    """By entity, over the signals of the last period. NaN for one that gave none."""
    gaps = []
    for rule, signal in zip(block.rules, block.signal, strict=True):
        # Under a yes-or-no rule the wrong answer counts as 1, as it does in `risk`.
        gaps.append(rule.gap(signal) if rule.model.has_standard else np.sign(rule.gap(signal)))
    return weighted_total(np.where(block.due, gaps, np.nan), block.importance)


def _places(outcomes: Outcomes, scores: Floats) -> metrics.Places:
    """Where each outcome's score stands among those of its own period."""
    places = np.empty((3, len(scores)))
    for t in np.unique(outcomes.period):
        own = outcomes.period == t
        places[:, own] = metrics.ranked([scores[own]], int(own.sum()))
    return metrics.Places(*places)
